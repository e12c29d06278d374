"""What is said of an allocation, of a run, and of several runs."""

from collections.abc import Iterable, Sequence
from typing import Literal

from swipt_phy.link.results import AllocationResult, MobileResult, RunResult
from swipt_phy.report.view.streams import bler, block_counts
from swipt_phy.units import to_db

# Codes are chosen to lose a block now and then; only more than this share belongs in the verdict.
_NOTABLE_LOSS = 0.05


def title(result: AllocationResult) -> str:
    scenario = result.scenario
    policy = "own allocation" if result.own_allocation else f"policy {scenario.policy}"
    return f"{scenario.configuration}, {policy}, seed {scenario.seed}"


def takes_turns(result: AllocationResult) -> bool:
    """Say whether tones and data each have half of the time."""
    return result.scenario.policy == "td-ipt"


def state(mobile: MobileResult) -> Literal["on", "off", "short"]:
    """A mobile is short if the plan turns it on, but its harvest does not."""
    return "off" if not mobile.active else "on" if mobile.powered else "short"


def total_harvest_w(mobiles: Iterable[MobileResult]) -> float:
    return sum(mobile.measured_harvest_w for mobile in mobiles)


def largest_harvest_gap_percent(result: RunResult) -> float | None:
    # Neglected power is RF, so it adds to the DC prediction only for an ideal rectenna.
    is_ideal = result.scenario.rectenna.model == "ideal"
    gaps = [
        100 * (m.measured_harvest_w / (m.predicted_harvest_w + is_ideal * m.neglected_harvest_w) - 1)
        for m in result.mobiles
        if m.active and m.predicted_harvest_w
    ]
    return max(gaps, key=abs, default=None)


def notes(result: AllocationResult) -> list[str]:
    budget_w = result.scenario.base_station.power_w
    if result.feasible:
        if result.scenario.policy == "optimal" and not result.provably_optimal and not result.own_allocation:
            bound = f"; it is within {result.optimality_gap:.2g} bit/s/Hz" if result.optimality_gap else ""
            return [f"This plan is not proven optimal{bound}."]
        return []
    if result.required_power_w is None:
        cause = (
            "this allocation serves no stream"
            if result.own_allocation
            else "no transmit power serves a stream"
        )
        return [f"Infeasible: {cause}."]
    step = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
    return [
        f"Infeasible: the first stream needs {result.required_power_w:.4g} W, "
        f"{result.extra_power_w:.4g} W more{step} than the budget of {budget_w:.4g} W."
    ]


def caveats(result: RunResult) -> list[str]:
    """Return what a reader should know even of a run that passes."""
    found = notes(result)
    lost, sent = block_counts(result.subchannels)
    if lost > _NOTABLE_LOSS * sent:
        found.append(f"{lost:,} of {sent:,} code blocks were lost: a BLER of {bler(lost, sent)}.")
    if result.feasible and not result.goodput and not sent and result.verdict == "pass":
        found.append("No MCS fits the streams, so they carry filler.")
    return found


def pass_count(results: Sequence[RunResult]) -> str:
    return f"{sum(result.verdict == 'pass' for result in results)} of {len(results)} configurations pass"


def all_failures(results: Sequence[RunResult]) -> list[str]:
    return [f"{r.scenario.configuration}: {failure}" for r in results for failure in r.failures]
