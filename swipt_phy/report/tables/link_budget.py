"""A link budget, line by line: from transmit power to harvest and SNR, with a column for each mobile."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.link.results import AllocationResult
from swipt_phy.plan.problem import problem_of
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.view.model import antenna_gains_db
from swipt_phy.report.view.text import number
from swipt_phy.scenario import Scenario

NEED = "circuit's need"  # the last line about the harvest
_MOST_MOBILES = 5
_Lines = Iterator[tuple[str, float]]


def link_budget_rows(result: AllocationResult) -> Rows:
    """Levels are in dBm, over a mobile's sub-channels. The indented lines lead from one to the next, in dB.

    If no mobile gets power, the budget shows what would arrive at best.
    """
    fed = [m for m, mobile in enumerate(result.mobiles) if mobile.predicted_rf_input_w > 0]
    mobiles = fed or range(len(result.mobiles))
    shown = mobiles[:_MOST_MOBILES]
    columns = [list((_planned if fed else _at_best)(result, m)) for m in shown]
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
    left_out = f"\n{len(mobiles) - len(shown):,} more mobiles not shown" if len(mobiles) > len(shown) else ""
    return Rows([f"link budget, dBm and dB{left_out}", *(f"mobile {m}" for m in shown)], rows)


def _at_best(result: AllocationResult, m: int) -> _Lines:
    scenario, budget_w = result.scenario, result.scenario.base_station.power_w
    gain = max(stream.downlink_gain for stream in result.subchannels if stream.mobile == m)
    yield "all on the best sub-channel", w_to_dbm(budget_w)
    yield from _path(scenario, m, gain)
    yield "received, with ideal parts", w_to_dbm(budget_w * gain)
    harvest_w = float(problem_of(scenario).harvest_w(np.array(budget_w * gain)))
    if scenario.plans_for_rectenna:
        yield "  rectenna", to_db(harvest_w) - to_db(budget_w * gain)
        yield "harvest", w_to_dbm(harvest_w)
    yield from _need(scenario, harvest_w)


def _need(scenario: Scenario, supply_w: float) -> _Lines:
    if margin_db := scenario.mobile.power_margin_db:
        yield "  power margin", -margin_db
        yield "to count on", w_to_dbm(supply_w) - margin_db
    yield NEED, w_to_dbm(scenario.mobile.circuit_power_w)


def _planned(result: AllocationResult, m: int) -> _Lines:
    scenario, mobile = result.scenario, result.mobiles[m]
    own = [stream for stream in result.subchannels if stream.mobile == m]
    has_tones, is_up = scenario.has_tones, scenario.link == "uplink"
    parts = "trained beam, real parts" if scenario.impairments.beam == "trained" else "real parts"

    powers_w = [s.tone_power_w or 0.0 if has_tones else s.downlink_power_w for s in own]
    gain = _mean([s.downlink_gain for s in own], powers_w)
    split = 0.0 if has_tones else mobile.split_ratio or 0.0
    received_w = mobile.predicted_rf_input_w / (1 - split) if split < 1 else sum(powers_w) * gain
    # A downlink's gains are means over each sub-channel, which a tone need not meet.
    causes = ["tones over the mean"] * (has_tones and not is_up and scenario.is_selective)
    causes += [parts] * scenario.plans_for_parts
    yield "tones sent" if has_tones else "data sent", w_to_dbm(sum(powers_w))
    yield from _path(scenario, m, gain)
    yield f"  {', '.join(causes)}", to_db(received_w) - to_db(sum(powers_w) * gain)
    yield "received", w_to_dbm(received_w)
    yield "  share for the rectenna", to_db(1 - split)
    yield "  rectenna", to_db(mobile.predicted_harvest_w / mobile.predicted_rf_input_w)
    yield "harvest", w_to_dbm(mobile.predicted_harvest_w)
    odds = 1.0
    if scenario.policy == "time-switching" and result.tone_share:
        odds = result.tone_share / (1 - result.tone_share)
        yield "  tones' time over the data's", to_db(odds)
        yield "to spend", w_to_dbm(odds * mobile.predicted_harvest_w)
    yield from _need(scenario, odds * mobile.predicted_harvest_w)

    heard = [stream for stream in own if stream.predicted_snr_db is not None]
    if has_tones:
        powers_w = [s.uplink_power_w or 0.0 if is_up else s.downlink_power_w for s in heard]
        gain = _mean([s.uplink_gain or 0.0 if is_up else s.downlink_gain for s in heard], powers_w)
        share, signal_w = 1.0, sum(powers_w) * gain
        yield "data sent", w_to_dbm(sum(powers_w))
        yield from _path(scenario, m, gain, is_up=is_up)
    else:
        share, signal_w, parts = split, split * received_w, "real parts"
        yield "received", w_to_dbm(received_w)
        yield "  share for the receiver", to_db(split)
    channel = scenario.channel
    noise_w = len(heard) * channel.noise_w * (1 - channel.noise_before_splitter * (1 - share))
    snr = sum(from_db(s.predicted_snr_db or 0.0) for s in heard) / len(heard) if heard else 0.0
    yield "signal at the receiver", w_to_dbm(signal_w)
    yield "noise at the receiver", w_to_dbm(noise_w)
    yield (
        f"  {parts}" if scenario.plans_for_parts else "  data subcarriers over the mean",
        to_db(snr * noise_w / signal_w) if heard else math.nan,
    )
    yield "mean SNR, dB", to_db(snr)


def _mean(gains: Sequence[float], powers_w: Sequence[float]) -> float:
    return sum(g * w for g, w in zip(gains, powers_w, strict=True)) / (sum(powers_w) or 1.0)


def _path(scenario: Scenario, m: int, gain: float, *, is_up: bool = False) -> _Lines:
    """Split a gain into its terms, in the order in which the signal meets them."""
    if not scenario.has_geometry:
        yield "  measured channel", to_db(gain) if gain else math.nan
        return
    terms = [*antenna_gains_db(scenario, m).items(), ("its second antenna", to_db(scenario.n_antennas))]
    if is_up:
        terms = [*terms[-2:], *reversed(terms[:-2])]
    terms.append(("fading", to_db(gain) - sum(term_db for _, term_db in terms)))
    for name, term_db in terms:
        yield f"  {name}", term_db if gain else math.nan
