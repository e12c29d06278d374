"""From a channel draw to a design and its prediction. Makes no samples, so it takes any K."""

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.channel import Channel
from swipt_phy.control.outcome import affordable_shares, checked_allocation
from swipt_phy.plan import aware, ideal_parts
from swipt_phy.plan.costs.link import RealLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction, predict, with_even_surplus
from swipt_phy.plan.problem import problem_of
from swipt_phy.plan.tones import ToneWaveform, tone_waveform, useful_shares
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


@dataclass(frozen=True)
class Plan:
    """A design, and what it is predicted to achieve on its channel."""

    prediction: Prediction
    own: Allocation | None = None  # that stood in for the policy

    @property
    def design(self) -> Design:
        return self.prediction.design

    @property
    def channel(self) -> Channel:
        return self.prediction.link.channel

    @property
    def problem(self) -> control.Problem:
        return self.prediction.link.problem

    @property
    def scenario(self) -> Scenario:
        return self.channel.scenario

    @property
    def needed_harvest_w(self) -> float:
        """What a mobile must harvest, while it does, to run its circuit."""
        return self.scenario.mobile.circuit_power_w / self.design.harvest_time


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
    link, design = _given(channel, problem, allocation) if allocation else by_policy(channel, problem)
    return Plan(predict(link, design), allocation)


def by_policy(channel: Channel, problem: control.Problem) -> tuple[LinkModel, Design]:
    waveform = tone_waveform(channel, problem)
    link, tone_gains = (
        _link_model(channel, problem, waveform),
        waveform.gains if waveform else channel.tone_gains,
    )
    design = (
        aware.solve(link, tone_gains) if isinstance(link, RealLink) else ideal_parts.solve(link, tone_gains)
    )
    if channel.scenario.may_overdrive:
        shares = useful_shares(channel, link.arrival(design).counted_w)
        design = replace(design, tones_w=design.tones_w * shares)
    return link, design


def _given(channel: Channel, problem: control.Problem, own: Allocation) -> tuple[LinkModel, Design]:
    checked = checked_allocation(problem, (1, channel.owners.size), **vars(own))
    downlink_w, uplink_w, splits = (None if rows is None else rows[0] for rows in checked)
    assert downlink_w is not None
    if downlink_w.max() > MAX_POWER_W:
        raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g}")
    tones_w = downlink_w * (problem.link == "uplink")
    link = _link_model(channel, problem, tone_waveform(channel, problem, tones_w))
    if problem.link == "downlink":
        return link, replace(link.design(downlink_w, tones_w), split_ratios=splits)
    design = link.design(0 * tones_w if uplink_w is None else uplink_w, tones_w)
    return link, with_even_surplus(link, design) if uplink_w is None else design


def _link_model(channel: Channel, problem: control.Problem, tones: ToneWaveform | None) -> LinkModel:
    model = RealLink if channel.scenario.plans_for_parts else LinkModel
    return model(channel, tones.problem, tones.amplitudes) if tones else model(channel, problem)


def at_draw(scenario: Scenario, draw: int) -> Scenario:
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update={"draw": draw})})


def with_real_parts(plan: Plan, problem: control.Problem) -> tuple[Floats, Floats]:
    """Return the effective SNRs and the whole RF inputs that real parts leave of a plan for ideal ones.

    Nothing is kept in reserve, and a downlink mobile that falls short of its need is still measured.
    """
    link, design = RealLink(plan.channel, problem, plan.prediction.link.tone_shape), plan.design
    arrival = link.arrival(design)
    if design.is_uplink:
        asked_w = design.per_mobile(design.powers_w)
        shares = affordable_shares(link.supply(design.tone_odds), arrival.all_w, asked_w)
        design = replace(design, powers_w=design.powers_w * shares[design.owners])
    real = Prediction(
        link, design, arrival, np.zeros(link.trusted.size, np.bool_), link.reception(design, arrival)
    )
    return real.effective_snrs, real.rf_input_w + real.neglected_w
