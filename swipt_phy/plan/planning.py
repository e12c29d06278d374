"""Power control on a scenario's channel draw. Makes no samples, so it takes any K."""

from dataclasses import dataclass

import numpy.typing as npt

from swipt_phy import control
from swipt_phy.arrays import Floats
from swipt_phy.channel import Channel
from swipt_phy.errors import InputError
from swipt_phy.limits import MAX_POWER_W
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
    is_own: bool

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
    problem, gains = problem_of(channel.scenario), (channel.downlink_gains, channel.uplink_gains)
    if allocation is None:
        allocations = control.solve(problem, channel.scenario.policy, *gains)
    else:
        allocations = control.evaluate(problem, *gains, **vars(allocation))
        if allocations.downlink_power_w.max() > MAX_POWER_W:
            raise InputError(f"downlink_power_w: must be at most {MAX_POWER_W:g}")
    return Plan(channel=channel, problem=problem, allocations=allocations, is_own=allocation is not None)
