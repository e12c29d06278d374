"""Power control on a scenario's channel draw. Makes no samples, so it takes any K."""

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.control import time_switching
from swipt_phy.control.outcome import stacked
from swipt_phy.plan import aware, ideal_parts
from swipt_phy.plan.forecast import Forecast
from swipt_phy.plan.prediction import Predictor
from swipt_phy.plan.problem import problem_of
from swipt_phy.plan.tones import tone_waveform, useful_shares
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """Your own powers, one per sub-channel, to stand in for a policy.

    In an uplink, `downlink_power_w` holds the power tones. Without `split_ratio` (one per mobile),
    a mobile takes the largest that powers its circuit. Without `uplink_power_w`, it spreads its
    surplus evenly.
    """

    downlink_power_w: npt.ArrayLike
    uplink_power_w: npt.ArrayLike | None = None
    split_ratio: npt.ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A scenario's draw and its allocation, in arrays whose first axis has length 1."""

    channel: Channel
    problem: control.Problem
    allocations: control.Allocations
    forecast: Forecast
    own: Allocation | None = None  # that stood in for the policy
    tone_shape: Complexes | None = None  # None: the tones are in phase, with the policy's own powers

    @property
    def scenario(self) -> Scenario:
        return self.channel.scenario

    @property
    def data_powers_w(self) -> Floats:
        is_uplink = self.scenario.link == "uplink"
        return (self.allocations.uplink_power_w if is_uplink else self.allocations.downlink_power_w).ravel()

    @property
    def tone_powers_w(self) -> Floats:
        return self.allocations.tone_power_w.ravel()

    @property
    def tone_phases_rad(self) -> Floats:
        return np.zeros(self.snrs.size) if self.tone_shape is None else np.angle(self.tone_shape)

    @property
    def time_share(self) -> float:
        """The share of the slot that carries data."""
        return float(np.mean(self.allocations.time_share))

    @property
    def tone_odds(self) -> float:
        """How long the mobiles harvest, over how long they run."""
        return 1 / self.time_share - 1 if self.scenario.divides_slot else 1.0

    @property
    def needed_harvest_w(self) -> float:
        """What a mobile must harvest, while it does, to run its circuit."""
        return self.scenario.mobile.circuit_power_w / self.tone_odds

    @property
    def snrs(self) -> Floats:
        return self.allocations.snr.ravel()


def scenario_for(source: ScenarioSource, allocation: Allocation | None) -> Scenario:
    """Load a scenario. An own allocation never divides the slot, whatever the policy."""
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    if not isinstance(allocation, Allocation | None):
        raise InputError("allocation: must be written Allocation(downlink_power_w=[...])")
    if allocation is not None and scenario.divides_slot:
        return load_scenario(scenario, {"policy": "paper"})
    return scenario


def make_plan(channel: Channel, allocation: Allocation | None = None) -> Plan:
    problem = problem_of(channel.scenario)
    return solve(channel, problem) if allocation is None else _evaluate(channel, problem, allocation)


def solve(channel: Channel, problem: control.Problem) -> Plan:
    """Plan by the scenario's policy."""
    scenario, gains, shape = channel.scenario, channel.tone_gains, None
    if waveform := tone_waveform(channel, problem):
        problem, gains, shape = waveform.problem, waveform.gains(), waveform.amplitudes
    if not scenario.plans_for_parts:
        allocations, forecast = ideal_parts.solve(channel, problem, gains)
        allocations = _as_sent(channel, allocations, shape)
    elif scenario.policy == "time-switching":
        ideal_odds = 1 / float(np.mean(ideal_parts.solve(channel, problem, gains)[0].time_share)) - 1
        allocations, forecast = aware.solve_switching(Predictor(channel, problem, shape), ideal_odds)
    else:
        allocations, forecast = aware.solve(Predictor(channel, problem, shape))
    return Plan(
        channel=channel, problem=problem, allocations=allocations, forecast=forecast, tone_shape=shape
    )


def _as_sent(channel: Channel, found: control.Allocations, shape: Complexes | None) -> control.Allocations:
    """Give the tones their shape, and no more power than their rectennas gain by."""
    if shape is not None:
        tones_w = found.tone_power_w.sum() * squared(shape)[None]
        found = replace(found, tone_power_w=tones_w)
    # Another waveform could always harvest more, and the proofs know only the power.
    if shape is not None or (channel.owners.size > 1 and channel.scenario.shapes_tones(is_own=True)):
        found = replace(found, optimality_gap=np.full(1, np.nan))
    if channel.scenario.may_overdrive:
        shares = useful_shares(channel, found.rf_input_w[0])
        inputs_w = found.rf_input_w * shares[: channel.scenario.n_mobiles]
        found = replace(found, tone_power_w=found.tone_power_w * shares, rf_input_w=inputs_w)
    return replace(found, downlink_power_w=found.tone_power_w) if channel.scenario.link == "uplink" else found


def _evaluate(channel: Channel, problem: control.Problem, own: Allocation) -> Plan:
    gains = channel.tone_gains if channel.scenario.has_tones else channel.downlink_gains
    given, shape = control.evaluate(problem, gains, channel.uplink_gains, **vars(own)), None
    if given.downlink_power_w.max() > MAX_POWER_W:
        raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g}")
    if waveform := tone_waveform(channel, problem, given.tone_power_w[0]):
        problem, shape = waveform.problem, waveform.amplitudes
        given = control.evaluate(problem, waveform.gains(), channel.uplink_gains, **vars(own))
    if not channel.scenario.plans_for_parts:
        allocations, forecast = ideal_parts.with_subcarriers(channel, problem, given)
    else:
        predictor, powers = Predictor(channel, problem, shape), aware.powers_of(given, problem)
        if problem.link == "uplink" and own.uplink_power_w is None:
            prediction = aware.spread_evenly(predictor, powers.tones_w)
        else:
            splits = None if own.split_ratio is None else given.split_ratio[0]
            prediction = predictor.predict(powers, split_ratios=splits)
        allocations, forecast = predictor.outcome(prediction)
    return Plan(
        channel=channel,
        problem=problem,
        allocations=allocations,
        forecast=forecast,
        own=own,
        tone_shape=shape,
    )


def at_draw(scenario: Scenario, draw: int) -> Scenario:
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update={"draw": draw})})


def plan_draws(scenario: Scenario, draws: range, allocation: Allocation | None = None) -> control.Allocations:
    """Plan each draw by itself. `allocation` has a row for each."""
    given = vars(allocation) if allocation else {}
    plans = []
    for row, draw in enumerate(draws):
        own = {name: np.asarray(rows)[row] for name, rows in given.items() if rows is not None}
        channel = draw_channel(at_draw(scenario, draw))
        plans.append(make_plan(channel, Allocation(**own) if own else None).allocations)
    return stacked(plans)


def predict_blind(plan: Plan) -> tuple[Floats, Floats]:
    """Return the effective SNRs and the whole RF inputs that real parts leave of a plan for ideal ones."""
    problem = plan.problem if plan.tone_odds == 1 else time_switching.stretched(plan.problem, plan.tone_odds)
    predictor = Predictor(plan.channel, problem, plan.tone_shape)
    powers, splits = aware.powers_of(plan.allocations, plan.problem), plan.allocations.split_ratio[0]
    allocations, forecast = predictor.outcome(predictor.predict(powers, split_ratios=splits, is_blind=True))
    return forecast.effective_snrs, allocations.rf_input_w[0] + forecast.neglected_w
