"""From a channel draw to a design and its prediction. Makes no samples, so it takes any K."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.control.outcome import affordable_shares
from swipt_phy.plan import aware, ideal_parts, rectennas, sdma, shared_links
from swipt_phy.plan.allocation import Allocation, design_of, streams_of, tones_of
from swipt_phy.plan.costs.link import RealLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.problem import PAPERS, counts_all, problem_of
from swipt_phy.plan.tones import ToneWaveform, tone_waveform, useful_shares
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.mobiles import UNEVEN_OWNERS, beyond_paper, per_mobile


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
    def needed_harvest_w(self) -> Floats:
        """What each mobile must harvest, while it does, to run its circuit."""
        circuits_w = per_mobile(self.scenario, "mobile.circuit_power_w")
        return np.where(self.problem.has_battery, 0.0, self.prediction.least_harvest_w(circuits_w))


def scenario_for(source: ScenarioSource, allocation: Allocation | None) -> Scenario:
    """Load a scenario. An own allocation divides the slot only if it says so, whatever the policy."""
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    if not isinstance(allocation, Allocation | None):
        raise InputError("allocation: must be written Allocation(downlink_power_w=[...])")
    if allocation is not None and scenario.divides_slot != (allocation.tone_share is not None):
        return load_scenario(scenario, {"policy": "paper" if scenario.divides_slot else "time-switching"})
    return scenario


def make_plan(channel: Channel, allocation: Allocation | None = None) -> Plan:
    if allocation is None:
        return Plan(by_policy(channel))
    scenario, streams = channel.scenario, streams_of(channel, allocation)
    shares = streams is not channel.streams or counts_all(scenario, is_own=True)
    channel, problem = channel.under(streams), problem_of(scenario, counts_all=shares)
    waveform = tone_waveform(channel, problem, tones_of(allocation, scenario.link, streams.owners.size)[0])
    link = link_model_of(channel, problem, shares, waveform)
    return Plan(rectennas.planned(link, lambda link: design_of(link, allocation)), allocation)


def check_policy(scenario: Scenario) -> None:
    if scenario.policy in PAPERS and (cause := beyond_paper(scenario)):
        cure = '"optimal"' if scenario.policy == "paper" else '"time-switching" or "optimal"'
        limit = (
            "needs exactly one sub-channel for each mobile"
            if cause == UNEVEN_OWNERS
            else f"cannot plan {cause}"
        )
        raise InputError(f"policy: {scenario.policy} is the paper's algorithm, which {limit}; use {cure}")
    if scenario.policy == "sdma":
        sdma.check(scenario)


def by_policy(channel: Channel, **changes: Any) -> Prediction:
    """Plan by the scenario's policy. `changes` are to its problem."""
    scenario = channel.scenario
    check_policy(scenario)
    shares = counts_all(scenario)
    problem = replace(problem_of(scenario, counts_all=shares), **changes)
    waveform = tone_waveform(channel, problem)
    tone_gains = waveform.gains if waveform else channel.tone_gains

    def design(link: LinkModel) -> Design:
        if scenario.policy == "sdma":
            found = sdma.solve(link)
        elif isinstance(link, RealLink):
            found = aware.solve(link, tone_gains)
        else:
            found = (shared_links if shares else ideal_parts).solve(link, tone_gains)
        if shares or not scenario.may_overdrive:
            return found
        return replace(found, tones_w=found.tones_w * useful_shares(channel, link.arrival(found).counted_w))

    return rectennas.planned(link_model_of(channel, problem, shares, waveform), design)


def link_model_of(
    channel: Channel, problem: control.Problem, shares: bool, tones: ToneWaveform | None = None
) -> LinkModel:
    model = RealLink if channel.scenario.plans_for_parts else LinkModel
    return model(channel, tones.problem if tones else problem, shares, tones.amplitudes if tones else None)


def with_real_parts(plan: Plan, problem: control.Problem) -> tuple[Floats, Floats]:
    """Return the effective SNRs and the whole RF inputs that real parts leave of a plan for ideal ones.

    Nothing is kept in reserve, and a downlink mobile that falls short of its need is still measured.
    """
    ideal, design = plan.prediction.link, plan.design
    link = RealLink(plan.channel, problem, ideal.counts_all, ideal.tone_shape)
    arrival = link.arrival(design)
    if design.is_uplink:
        asked_w = design.per_mobile(design.powers_w)
        shares = affordable_shares(link.supply(design.tone_odds), arrival.all_w, asked_w)
        design = replace(design, powers_w=design.powers_w * shares[design.owners])
    real = Prediction(link, design, arrival, np.zeros(link.trusted.size, np.bool_))
    return real.effective_snrs, real.rf_input_w + real.neglected_w
