"""Power control on a scenario's channel draw. Makes no samples, so it takes any K."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.channel import Channel, draw_channel
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_POWER_W
from swipt_phy.plan import aware, papers
from swipt_phy.plan.forecast import Forecast
from swipt_phy.plan.prediction import Predictor
from swipt_phy.plan.problem import problem_of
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
    def snrs(self) -> Floats:
        return self.allocations.snr.ravel()


def scenario_for(source: ScenarioSource, allocation: Allocation | None) -> Scenario:
    """Load a scenario. An own allocation never divides the slot, whatever the policy."""
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    if not isinstance(allocation, Allocation | None):
        raise InputError("allocation: must be written Allocation(downlink_power_w=[...])")
    if allocation is not None and scenario.policy == "td-ipt":
        return load_scenario(scenario, {"policy": "paper"})
    return scenario


def make_plan(channel: Channel, allocation: Allocation | None = None) -> Plan:
    problem = problem_of(channel.scenario)
    return solve(channel, problem) if allocation is None else _evaluate(channel, problem, allocation)


def solve(channel: Channel, problem: control.Problem) -> Plan:
    """Plan by the scenario's policy."""
    if channel.scenario.plans_for_parts:
        allocations, forecast = aware.solve(Predictor(channel, problem), problem.power_w)
    else:
        allocations, forecast = papers.solve(channel, problem, channel.tone_gains)
    return Plan(channel=channel, problem=problem, allocations=allocations, forecast=forecast)


def _evaluate(channel: Channel, problem: control.Problem, own: Allocation) -> Plan:
    given = control.evaluate(problem, channel.downlink_gains, channel.uplink_gains, **vars(own))
    if given.downlink_power_w.max() > MAX_POWER_W:
        raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g}")
    if not channel.scenario.plans_for_parts:
        allocations, forecast = papers.with_subcarriers(channel, problem, given)
    else:
        predictor, powers = Predictor(channel, problem), aware.powers_of(given, problem)
        if problem.link == "uplink" and own.uplink_power_w is None:
            prediction = aware.spread_evenly(predictor, powers.tones_w)
        else:
            prediction = predictor.predict(
                powers, split_ratios=None if own.split_ratio is None else given.split_ratio[0]
            )
        allocations, forecast = predictor.outcome(prediction)
    return Plan(channel=channel, problem=problem, allocations=allocations, forecast=forecast, own=own)


def plan_draws(scenario: Scenario, draws: range, allocation: Allocation | None = None) -> control.Allocations:
    """Plan each draw by itself. `allocation` has a row for each."""
    plans = []
    for row, draw in enumerate(draws):
        drawn = scenario.model_copy(update={"channel": scenario.channel.model_copy(update={"draw": draw})})
        fields = (
            {name: np.asarray(value)[row] for name, value in vars(allocation).items() if value is not None}
            if allocation
            else {}
        )
        plans.append(make_plan(draw_channel(drawn), Allocation(**fields) if fields else None).allocations)
    stacked: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in plans])
        for name, value in vars(plans[0]).items()
        if isinstance(value, np.ndarray)
    }
    return replace(plans[0], **stacked)


def predict_blind(plan: Plan) -> tuple[Floats, Floats]:
    """Return the effective SNRs and the whole RF inputs that real parts leave of a plan for ideal ones."""
    predictor = Predictor(plan.channel, plan.problem)
    powers, splits = aware.powers_of(plan.allocations, plan.problem), plan.allocations.split_ratio[0]
    allocations, forecast = predictor.outcome(predictor.predict(powers, split_ratios=splits, is_blind=True))
    return forecast.effective_snrs, allocations.rf_input_w[0] + forecast.neglected_w
