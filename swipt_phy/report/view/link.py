"""Figures and sentences about an allocation or a run as a whole.

A slot is *divided* if power tones take the share `tone_share` of it, and data the remainder.
"""

import math
from collections.abc import Iterable
from typing import Literal

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import with_unit
from swipt_phy.link.results import AllocationResult, MobileResult, RunResult
from swipt_phy.report.view.text import link_kind, ranges
from swipt_phy.scenario.mobiles import must_be_powered

_MOBILE_LIST_WIDTH = 60  # characters


def title(result: AllocationResult) -> str:
    scenario = result.scenario
    policy = "own allocation" if result.own_allocation else f"policy {scenario.policy}"
    return f"{link_kind(scenario)}, {policy}, seed {scenario.seed}"


def harvesting_share(result: AllocationResult) -> float:
    """Return the share of the slot in which mobiles harvest: all of it, unless it is divided."""
    return 1.0 if result.tone_share is None else result.tone_share


def running_share(result: AllocationResult) -> float:
    """Return the share of the slot in which data is sent."""
    return 1.0 if result.tone_share is None else 1 - result.tone_share


def circuit_share(result: AllocationResult, mobile: int) -> float:
    """Return the share of the slot in which a mobile's circuit runs: all of it, if it must be powered."""
    return 1.0 if must_be_powered(result.scenario)[mobile] else running_share(result)


def mobile_state(mobile: MobileResult) -> Literal["on", "off", "short"]:
    """A mobile is short if the plan turns it on, but its measured harvest does not power it."""
    if not mobile.active:
        return "off"
    return "on" if mobile.powered else "short"


def total_harvest_w(mobiles: Iterable[MobileResult]) -> float:
    return sum(mobile.measured_harvest_w for mobile in mobiles)


def largest_harvest_gap_percent(result: RunResult) -> float | None:
    """Return 100 (measured / expected harvest − 1) for the active mobile where its magnitude is largest."""
    gaps_percent = []
    for mobile in result.mobiles:
        if not (mobile.active and mobile.predicted_harvest_w):
            continue
        expected_w = mobile.predicted_harvest_w
        # The power that a plan neglects is RF, so it adds to the DC prediction only for an ideal rectenna.
        if result.scenario.rectenna.model == "ideal":
            expected_w += mobile.neglected_harvest_w
        gaps_percent.append(100 * (mobile.measured_harvest_w / expected_w - 1))
    return max(gaps_percent, key=abs, default=None)


# Each sentence below is empty where it does not apply.


def time_sharing(result: AllocationResult) -> str:
    """Say how a divided slot is shared between tones and data."""
    if result.tone_share is None:
        return ""
    shares = (harvesting_share(result), running_share(result))
    # Enough decimals for the shorter part, so that the longer never reads as 100 %.
    decimals = max(1, 1 - math.floor(math.log10(100 * min(shares))))
    tones_percent, data_percent = (f"{100 * share:.{decimals}f}".removesuffix(".0") for share in shares)
    sentence = (
        f"Power tones are sent for {tones_percent} % of the time; data and circuits run for {data_percent} %."
    )
    if must_be_powered(result.scenario).any():
        return f"{sentence} A mobile that must be powered runs all the time."
    return sentence


def why_mobiles_are_off(result: AllocationResult) -> str:
    """Say why a policy leaves mobiles off, unless a warning does."""
    if result.own_allocation or any(Notice(warning).kind == "infeasible" for warning in result.warnings):
        return ""
    owners = {stream.mobile for stream in result.subchannels}
    mobiles_by_reason: dict[str, list[int]] = {}
    for m, mobile in enumerate(result.mobiles):
        if mobile.active:
            continue
        if m not in owners:
            reason = "no sub-channel is assigned to {them}"
        elif result.scenario.policy == "equal":
            reason = "an equal share of the power is too little to serve {them}"
        else:
            reason = "the policy found no gain in rate from serving {them} within the power budget"
        mobiles_by_reason.setdefault(reason, []).append(m)

    sentences = []
    for reason, mobiles in mobiles_by_reason.items():
        noun = "mobiles" if len(mobiles) > 1 else "mobile"
        because = reason.format(them="them" if len(mobiles) > 1 else "it")
        sentences.append(f"The plan leaves {noun} {ranges(mobiles, _MOBILE_LIST_WIDTH)} off: {because}.")
    return "\n".join(sentences)


def training_cost(result: AllocationResult) -> str:
    snrs_db = [mobile.training_snr_db for mobile in result.mobiles if mobile.training_snr_db is not None]
    if not snrs_db:
        return ""
    or_more = " or more" if len(snrs_db) > 1 else ""
    return (
        f"Training costs each mobile {with_unit(result.mobiles[0].training_energy_j or 0, 'J', 3)}. "
        f"An element's estimate has an SNR of {min(snrs_db):.1f} dB{or_more}."
    )


def converter_headroom(dac_db: float | None, adc_db: float | None) -> str:
    headrooms_db = {"DAC": dac_db, "ADC": adc_db}
    phrases = [f"{value:g} dB at the {name}" for name, value in headrooms_db.items() if value is not None]
    return f"The headroom is {' and '.join(phrases)}." if phrases else ""


def verdict_resolution(result: RunResult) -> str:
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
