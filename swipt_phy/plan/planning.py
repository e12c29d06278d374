"""From a channel draw to a design and its prediction. Makes no samples, so it takes any K."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.channel import Channel
from swipt_phy.control.outcome import affordable_shares
from swipt_phy.plan import aware, rectennas, sdma, shared_links
from swipt_phy.plan.accounting import ALL_STREAMS, PAPER_POLICIES, Accounting, accounting_for
from swipt_phy.plan.allocation import Allocation, design_of, streams_of, tones_of
from swipt_phy.plan.costs.link import ImpairedLink
from swipt_phy.plan.design import Design
from swipt_phy.plan.harvests import useful_shares
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.problem import problem_of
from swipt_phy.plan.tones import ToneWaveform, tone_waveform
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.last_scenario import KeptForLastScenario
from swipt_phy.scenario.mobiles import UNEVEN_OWNERS, feature_beyond_paper, per_mobile


@dataclass(frozen=True)
class Plan:
    """A design, and what it is predicted to achieve on its channel."""

    prediction: Prediction
    own: Allocation | None = None  # the user's allocation, if one stood in for the policy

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

    @cached_property
    def site_powers_w(self) -> Floats:
        return self.design.site_powers_w(self.channel)

    @property
    def needed_harvest_w(self) -> Floats:
        """What each mobile must harvest, while it does, to run its circuit. It holds no power margin."""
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
    """Plan by the scenario's policy, or predict the user's own allocation."""
    if allocation is None:
        return Plan(by_policy(channel))
    scenario = channel.scenario
    streams = streams_of(channel, allocation)
    if streams is channel.streams:
        accounting, problem = _own_powers_problem(scenario)
    else:
        accounting = ALL_STREAMS
        problem = problem_of(scenario, accounting)
    channel = channel.with_streams(streams)
    waveform = None
    if scenario.has_tones:
        tones_w, _ = tones_of(allocation, scenario.link, streams.owners.size)
        waveform = tone_waveform(channel, problem, tones_w)
    link = link_model_of(channel, problem, accounting, waveform)
    return Plan(rectennas.planned(link, lambda link: design_of(link, allocation)), allocation)


@KeptForLastScenario
def _own_powers_problem(scenario: Scenario) -> tuple[Accounting, control.Problem]:
    """Return the accounting and the problem for a user's own powers on the default streams."""
    accounting = accounting_for(scenario, is_own=True)
    return accounting, problem_of(scenario, accounting)


def check_policy(scenario: Scenario) -> None:
    """Raise `InputError` if the policy cannot plan this scenario."""
    if scenario.policy == "sdma":
        sdma.check(scenario)
    cause = feature_beyond_paper(scenario) if scenario.policy in PAPER_POLICIES else None
    if not cause:
        return
    cure = '"optimal"' if scenario.policy == "paper" else '"time-switching" or "optimal"'
    limit = f"cannot plan {cause}"
    if cause == UNEVEN_OWNERS:
        limit = "needs exactly one sub-channel for each mobile"
    raise InputError(f"policy: {scenario.policy} is the paper's algorithm, which {limit}; use {cure}")


def by_policy(channel: Channel, **problem_changes: Any) -> Prediction:
    """Plan by the scenario's policy, with these fields of its `control.Problem` replaced."""
    scenario = channel.scenario
    check_policy(scenario)
    accounting = accounting_for(scenario)
    problem = replace(problem_of(scenario, accounting), **problem_changes)
    waveform = tone_waveform(channel, problem)
    tone_gains = waveform.gains if waveform else channel.tone_gains

    def solve(link: LinkModel) -> Design:
        if scenario.policy == "sdma":
            design = sdma.solve(link)
        elif isinstance(link, ImpairedLink):
            design = aware.solve(link, tone_gains)
        else:
            design = shared_links.solve_ideal(link, tone_gains)
        if accounting.couples_mobiles or not scenario.may_overdrive:
            return design
        # Each tone feeds one rectenna, so it can be lowered to the peak of that one's curve.
        shares = useful_shares(channel, link.arrival(design).counted_w)
        return replace(design, tones_w=design.tones_w * shares)

    return rectennas.planned(link_model_of(channel, problem, accounting, waveform), solve)


def link_model_of(
    channel: Channel, problem: control.Problem, accounting: Accounting, tones: ToneWaveform | None = None
) -> LinkModel:
    """Choose the link model: with the hardware impairments, if the plan is to know them."""
    model = ImpairedLink if channel.scenario.plans_for_parts else LinkModel
    if tones is None:
        return model(channel, problem, accounting)
    return model(channel, tones.problem, accounting, tones.amplitudes)


def with_impairments(plan: Plan, aware_scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the effective SNRs and whole harvests that impairments leave of a plan for ideal hardware.

    `aware_scenario` gives the rectenna's table and the circuits' needs. No harvest margin is kept, and a
    downlink mobile that falls short of its need is still measured.
    """
    ideal = plan.prediction.link
    design = plan.design
    problem = problem_of(aware_scenario, ideal.accounting)
    link = ImpairedLink(plan.channel, problem, ideal.accounting, ideal.tone_shape)
    arrival = link.arrival(design)
    if design.is_uplink:
        asked_w = design.per_mobile(design.powers_w)
        shares = affordable_shares(link.supply_problem(design.time_ratio), arrival.all_w, asked_w)
        design = replace(design, powers_w=design.powers_w * shares[design.owners])
    impaired = Prediction(link, design, arrival, active=np.zeros(design.n_mobiles, np.bool_))
    return impaired.effective_snrs, problem.harvest_w(impaired.rf_input_w + impaired.neglected_w)
