"""A timeline's warnings: where its model is stretched, and why a mobile delivered nothing."""

from collections.abc import Iterable, Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import watts
from swipt_phy.channel.motion import doppler_hz
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import left_empty, too_narrow
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import is_always_on
from swipt_phy.study.timeline.options import Options
from swipt_phy.study.timeline.results import MobileTimeline
from swipt_phy.study.timeline.steps import table_times
from swipt_phy.study.timeline.store import SLEEP, Stores

# The longest slot, in periods of the Doppler shift. After it, the fading's correlation is 0.9.
_MAX_SLOT_PERIODS = 0.1
# The times of all slots add up to the duration only to about this share.
_DUTY_ROUNDING = 1e-9


def of_model(scenario: Scenario, slot_s: float, validity_warnings: Iterable[Notice]) -> Iterator[Notice]:
    for line in (*of_scenario(scenario), *left_empty(scenario)):
        yield Notice(line, "model")
    shift_hz = doppler_hz(scenario)
    if shift_hz * slot_s > _MAX_SLOT_PERIODS:
        yield Notice(
            "The channel is held for each slot, but at this speed it would change within one. "
            f"Shorten the slot to {_MAX_SLOT_PERIODS / shift_hz:.2g} s.",
            "model",
            code="fading-within-slot",
        )
    times = table_times(scenario)
    if times and times.assumed_unit:
        yield Notice(
            f"The table's times have no unit, and were read in {times.assumed_unit}. Name the unit in the "
            "column's heading, as time_s or time_ms does.",
            "model",
            code="time-unit-assumed",
        )
    for warning in sorted(validity_warnings):
        yield warning.reworded(f"In some slots, {warning}.")


def of_own_policy(snr_shortfalls_db: dict[int, float]) -> Iterator[Notice]:
    if snr_shortfalls_db:
        listed = ", ".join(
            f"stream {stream} by up to {shortfall_db:.3g} dB"
            for stream, shortfall_db in sorted(snr_shortfalls_db.items())
        )
        yield Notice(
            f"In some slots, the policy misses the SNR threshold on {listed}.",
            "allocation",
            code="snr-below-threshold",
        )


def of_always_on(scenario: Scenario, mobiles: tuple[MobileTimeline, ...]) -> Iterator[Notice]:
    """Name each mobile that must always be on, and whose capacitor did not keep it on."""
    always_on = is_always_on(scenario)
    for index, mobile in enumerate(mobiles):
        if always_on[index] and mobile.duty < 1 - _DUTY_ROUNDING:
            yield Notice(
                f"Infeasible: mobile {index} must always be on, but is off for "
                f"{100 * (1 - mobile.duty):.3g} % of the time. Raise its harvest or storage.start_v.",
                "infeasible",
                code="always-on-interrupted",
            )


def of_silent_mobiles(
    scenario: Scenario,
    mobiles: tuple[MobileTimeline, ...],
    stores: Stores,
    options: Options,
    seconds: float,
    has_own_policy: bool,
) -> Iterator[Notice]:
    """Say why mobiles delivered nothing. Sub-channels that are too narrow are the reason for all."""
    if narrow := [Notice(line, "infeasible") for line in too_narrow(scenario)]:
        yield from narrow
        return
    for index, mobile in enumerate(mobiles):
        has_subchannels = options.data_subchannels[index].size > 0
        if not mobile.wakes:
            yield _never_wakes(index, mobile.harvested_j / seconds, stores)
        elif options.has_data[index] and not has_subchannels and not has_own_policy:
            yield Notice(
                f"Mobile {index} owns no sub-channel, so it has no data; raise channel.subchannels.",
                "infeasible",
                code="no-subchannel-for-data",
            )
        elif has_subchannels and not mobile.delivered_bits:
            key_sets_power = scenario.link == "uplink" and not has_own_policy
            cure = " Raise mobile.transmit_power_w." if key_sets_power else ""
            yield Notice(
                f"Mobile {index} wakes, but its SNR is too low to carry data.{cure}",
                "infeasible",
                code="wakes-without-data",
            )


def _never_wakes(index: int, mean_harvest_w: float, stores: Stores) -> Notice:
    """Name the cause: the policy, a harvest that sleep uses up, or too short a time."""
    if stores.may_run[index]:
        return Notice(
            f"Mobile {index} never wakes. It has the energy, but the policy does not run it.",
            "infeasible",
            code="never-scheduled",
        )
    sleep_w = stores.levels[index, SLEEP]
    if mean_harvest_w <= sleep_w:
        drain = f", and storage.sleep_power_w drains {watts(sleep_w, 3)}" if sleep_w else ""
        return Notice(
            f"Mobile {index} never wakes. It harvests {watts(mean_harvest_w, 3)} on average{drain}, "
            "so its capacitor does not charge.",
            "infeasible",
            code="never-charges",
        )
    return Notice(
        f"Mobile {index} never wakes. Follow it for longer, or raise its harvest or storage.start_v.",
        "infeasible",
        code="still-charging",
    )
