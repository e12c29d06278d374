"""What is said of an allocation, of a run, and of several runs."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from swipt_phy.base.notices import Notice
from swipt_phy.link.results import AllocationResult, MobilePlan, MobileResult, RunResult
from swipt_phy.report.view.text import link_kind, ranges


def title(result: AllocationResult) -> str:
    scenario = result.scenario
    policy = "own allocation" if result.own_allocation else f"policy {scenario.policy}"
    return f"{link_kind(scenario)}, {policy}, seed {scenario.seed}"


def slot_shares(result: AllocationResult) -> tuple[float, float]:
    """Return the share of the time in which mobiles harvest, and that in which they run."""
    return (1.0, 1.0) if result.tone_share is None else (result.tone_share, 1 - result.tone_share)


def running_share(result: AllocationResult, mobile: MobilePlan) -> float:
    """Return the share of the time in which a mobile's circuit runs."""
    return 1.0 if mobile.role == "energy" else slot_shares(result)[1]


def turns(result: AllocationResult) -> str:
    if result.tone_share is None:
        return ""
    tones, data = slot_shares(result)
    # Enough places for the shorter part, so that the longer never reads as 100 %.
    places = max(1, 1 - math.floor(math.log10(100 * min(tones, data))))
    tones_percent, data_percent = (f"{100 * share:.{places}f}".removesuffix(".0") for share in (tones, data))
    shares = (
        f"Power tones are sent for {tones_percent} % of the time; data and circuits run for {data_percent} %."
    )
    if any(mobile.role == "energy" for mobile in result.mobiles):
        return f"{shares} A mobile whose role is energy runs all the time."
    return shares


def why_off(result: AllocationResult) -> str:
    """Say why a policy leaves mobiles off, unless a warning does."""
    if result.own_allocation or any(Notice(line).kind == "infeasible" for line in result.warnings):
        return ""
    owners, off = {stream.mobile for stream in result.subchannels}, dict[str, list[int]]()
    unserved = "the policy found no gain in rate from serving {them} within the power budget"
    if result.scenario.policy == "equal":
        unserved = "an equal share of the power is too little to serve {them}"
    for m, mobile in enumerate(result.mobiles):
        if not mobile.active:
            off.setdefault(unserved if m in owners else "no sub-channel is assigned to {them}", []).append(m)
    return "\n".join(
        f"The plan leaves mobile{'s' * (len(each) > 1)} {ranges(each, 60)} off: "
        f"{reason.format(them='them' if len(each) > 1 else 'it')}."
        for reason, each in off.items()
    )


def training_cost(result: AllocationResult) -> str:
    snrs_db = [mobile.training_snr_db for mobile in result.mobiles if mobile.training_snr_db is not None]
    if not snrs_db:
        return ""
    return (
        f"Training costs each mobile {1e6 * (result.mobiles[0].training_energy_j or 0):.3g} µJ. "
        f"An element's estimate has an SNR of {min(snrs_db):.1f} dB{' or more' * (len(snrs_db) > 1)}."
    )


def headroom(dac_db: float | None, adc_db: float | None) -> str:
    each = [f"{db:g} dB at the {name}" for name, db in (("DAC", dac_db), ("ADC", adc_db)) if db is not None]
    return f"The headroom is {' and '.join(each)}." if each else ""


def resolution(result: RunResult) -> str:
    if result.resolution_db is None:
        return ""
    # Rounded up, so that the sentence stays true.
    least_db = math.ceil(100 * result.resolution_db) / 100
    return f"A hidden loss of signal of {least_db:.2f} dB or more would fail this check."


def harvest_reserve(result: RunResult) -> str:
    scenario = result.scenario
    if not scenario.plans_for_rectenna or scenario.rectenna.model == "linear":
        return ""
    return (
        f"The predicted harvest is a lower bound: the plan keeps a reserve for the {scenario.rectenna.model} "
        "rectenna. A harvest above it passes, even by more than the tolerance."
    )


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


def pass_count(results: Sequence[RunResult]) -> str:
    return f"{sum(result.verdict == 'pass' for result in results)} of {len(results)} configurations pass"


def all_failures(results: Sequence[RunResult]) -> list[str]:
    return [f"{r.scenario.configuration}: {failure}" for r in results for failure in r.failures]
