"""A link budget, line by line: from transmit power to harvest and SNR, with a column for each mobile."""

import math
from collections.abc import Iterator

from swipt_phy.link.results import AllocationResult
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.view.model import antenna_gains_db
from swipt_phy.report.view.text import number
from swipt_phy.units import from_db, to_db, w_to_dbm

_MOST_MOBILES = 5
_Lines = Iterator[tuple[str, float]]


def link_budget_rows(result: AllocationResult) -> Rows | str:
    """Levels are in dBm, and the indented lines between them in dB.

    Powers are over a mobile's sub-channels.
    """
    shown = [m for m, mobile in enumerate(result.mobiles) if mobile.predicted_rf_input_w > 0][:_MOST_MOBILES]
    if not shown:
        return ""
    columns = [list(_lines(result, m)) for m in shown]
    rows = [
        [
            name,
            *(
                number(value if math.isfinite(value) else None, "+z.2f" if name[0] == " " else "z.2f")
                for _, value in cells
            ),
        ]
        for cells in zip(*columns, strict=True)
        if (name := cells[0][0])[0] != " " or any(abs(value) >= 0.005 for _, value in cells)
    ]
    return Rows(["link budget, dBm and dB", *(f"mobile {m}" for m in shown)], rows)


def _lines(result: AllocationResult, m: int) -> _Lines:
    scenario, mobile = result.scenario, result.mobiles[m]
    own = [stream for stream in result.subchannels if stream.mobile == m]
    heard = [stream for stream in own if stream.predicted_snr_db is not None]
    sent_w = sum(s.tone_power_w or 0 if scenario.has_tones else s.downlink_power_w for s in own)
    split = 0.0 if scenario.has_tones else mobile.split_ratio or 0.0
    arriving_w = mobile.predicted_rf_input_w / (1 - split) if split < 1 else _arriving_w(result, m)

    yield "tones sent" if scenario.has_tones else "data sent", w_to_dbm(sent_w)
    yield from _path(result, m, to_db(arriving_w / sent_w) if sent_w else -math.inf, is_up=False)
    yield "received", w_to_dbm(arriving_w)
    yield "  share for the rectenna", to_db(1 - split)
    yield "  rectenna", to_db(mobile.predicted_harvest_w / mobile.predicted_rf_input_w)
    yield "harvest", w_to_dbm(mobile.predicted_harvest_w)
    yield "circuit's need", w_to_dbm(scenario.mobile.circuit_power_w)

    is_up = scenario.link == "uplink"
    powers_w = [(s.uplink_power_w or 0.0) if is_up else s.downlink_power_w for s in heard]
    signal_w = sum(
        w * ((s.uplink_gain or 0.0) if is_up else s.downlink_gain)
        for w, s in zip(powers_w, heard, strict=True)
    )
    if scenario.has_tones:
        yield "data sent", w_to_dbm(sum(powers_w))
        yield from _path(result, m, to_db(signal_w / sum(powers_w)) if heard else math.nan, is_up=is_up)
    channel, share = scenario.channel, 1.0 if scenario.has_tones else split
    noise_w = len(heard) * channel.noise_w * (1 - channel.noise_before_splitter * (1 - share))
    snr = sum(from_db(s.predicted_snr_db or 0.0) for s in heard) / len(heard) if heard else 0.0
    yield "signal at the receiver", w_to_dbm(share * signal_w)
    yield "noise at the receiver", w_to_dbm(noise_w)
    yield (
        "  real parts" if scenario.plans_for_parts else "  data subcarriers over the mean",
        to_db(snr * noise_w / (share * signal_w)) if heard else math.nan,
    )
    yield "mean SNR, dB", to_db(snr)


def _arriving_w(result: AllocationResult, m: int) -> float:
    return sum(s.downlink_power_w * s.downlink_gain for s in result.subchannels if s.mobile == m)


def _path(result: AllocationResult, m: int, total_db: float, *, is_up: bool) -> _Lines:
    if not result.scenario.has_geometry:
        yield "  measured channel", total_db
        return
    steps = antenna_gains_db(result.scenario, m)
    for name, step_db in reversed(steps.items()) if is_up else steps.items():
        yield f"  {name}", step_db if math.isfinite(total_db) else math.nan
    rest = "fading, combiner, parts" if result.scenario.plans_for_parts else "fading and combiner"
    yield f"  {rest}", total_db - sum(steps.values())
