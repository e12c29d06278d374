"""A link budget, line by line: from transmit power to harvest and SNR, with a column for each mobile."""

import math
from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.link.results import AllocationResult
from swipt_phy.plan.problem import problem_of
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.view.link import running_share, slot_shares
from swipt_phy.report.view.model import antenna_gains_db, counted_gains
from swipt_phy.report.view.sharing import counts_all, data_power_w, heard, starved
from swipt_phy.report.view.text import number
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile

NEED = "circuit's need"  # the last line about the harvest
_Lines = Iterator[tuple[str, float]]


def link_budget_rows(result: AllocationResult, most_mobiles: int = 5) -> Rows:
    """Levels are in dBm, over the streams that count. The indented lines lead from one to the next, in dB.

    If no mobile gets power, the budget shows what would arrive at best.
    """
    reached = {s.mobile for s in result.subchannels if s.predicted_snr_db is not None}
    fed = [m for m, mobile in enumerate(result.mobiles) if mobile.predicted_rf_input_w > 0 or m in reached]
    mobiles = fed or range(len(result.mobiles))
    # Those that make a plan infeasible must not be left out.
    short = set(starved(result))
    shown = sorted(sorted(mobiles, key=lambda m: m not in short)[:most_mobiles])
    by_mobile = zip(shown, *counted_gains(result, shown, tones=result.scenario.has_tones), strict=True)
    columns = [
        list(_planned(result, m, gains, best) if fed else _at_best(result, m, float(best.max())))
        for m, gains, best in by_mobile
    ]
    rows = [
        [
            name,
            *(
                number(value if math.isfinite(value) else None, "+z.2f" if name[0] == " " else "z.2f")
                for _, value in cells
            ),
        ]
        for cells in zip(*columns, strict=True)
        if (name := cells[0][0])[0] != " " or any(0.005 <= abs(value) < math.inf for _, value in cells)
    ]
    left_out = f"\n{len(mobiles) - len(shown):,} more mobiles not shown" if len(mobiles) > len(shown) else ""
    return Rows([f"link budget, dBm and dB{left_out}", *(f"mobile {m}" for m in shown)], rows)


def _at_best(result: AllocationResult, m: int, gain: float) -> _Lines:
    scenario, budget_w = result.scenario, result.scenario.base_station.power_w
    yield "all on the best sub-channel", w_to_dbm(budget_w)
    yield from _path(scenario, m, gain)
    yield "received, with ideal parts", w_to_dbm(budget_w * gain)
    problem = problem_of(scenario, counts_all=counts_all(result))
    harvest_w = float(problem.harvest_w(np.array(budget_w * gain)))
    if scenario.plans_for_rectenna:
        yield "  rectenna", to_db(harvest_w) - to_db(budget_w * gain)
        yield "harvest", w_to_dbm(harvest_w)
    yield from _need(result, m, harvest_w)


def _need(result: AllocationResult, m: int, supply_w: float) -> _Lines:
    if margin_db := result.scenario.mobile.power_margin_db:
        yield "  power margin", -margin_db
        yield "harvest after the margin", w_to_dbm(supply_w) - margin_db
    need_w = per_mobile(result.scenario, "mobile.circuit_power_w")[m]
    yield NEED, math.nan if result.mobiles[m].role == "data" else w_to_dbm(need_w)


def _planned(result: AllocationResult, m: int, gains: Floats, best_gains: Floats) -> _Lines:
    """The gains are those of the streams or tones that feed, under their beams and under the best ones."""
    scenario, mobile, streams = result.scenario, result.mobiles[m], result.subchannels
    has_tones, is_up = scenario.has_tones, scenario.link == "uplink"
    parts = "trained beam, real parts" if scenario.impairments.beam == "trained" else "real parts"

    is_own = np.array([stream.mobile == m for stream in streams])
    powers_w = np.array([s.tone_power_w if has_tones else s.downlink_power_w for s in streams])
    sent_w = float(powers_w @ (is_own | counts_all(result)))
    ideal_w, best_w = float(powers_w @ gains), float(powers_w @ best_gains)
    split = 0.0 if has_tones else mobile.split_ratio or 0.0
    received_w = mobile.predicted_rf_input_w / (1 - split) if split < 1 else ideal_w
    yield (
        "tones sent" if has_tones else "all streams sent" if counts_all(result) else "data sent",
        w_to_dbm(sent_w),
    )
    yield from _path(scenario, m, best_w / (sent_w or 1.0))
    yield "  beam mismatch", _ratio_db(ideal_w, best_w)
    yield f"  {parts}", _ratio_db(received_w, ideal_w)
    yield "received", w_to_dbm(received_w)
    yield "  share for the rectenna", to_db(1 - split)
    yield "  rectenna", _ratio_db(mobile.predicted_harvest_w, mobile.predicted_rf_input_w)
    yield "harvest", w_to_dbm(mobile.predicted_harvest_w)
    odds = slot_shares(result)[0] / running_share(result, mobile)
    if odds != 1:
        yield "  charging time / running time", to_db(odds)
        yield "available while running", w_to_dbm(odds * mobile.predicted_harvest_w)
    yield from _need(result, m, odds * mobile.predicted_harvest_w)

    own = [s for s in streams if s.mobile == m and s.predicted_snr_db is not None]
    levels = [heard(result, stream) for stream in own]
    own_w = signal_w = sum(level.signal_w for level in levels)
    if has_tones:
        sent_w, split = sum(map(data_power_w, own)), 1.0
        yield "data sent", w_to_dbm(sent_w)
        yield from _path(scenario, m, own_w / (sent_w or 1.0), is_up=is_up)
    else:
        signal_w, parts = split * received_w * own_w / (ideal_w or 1.0), "real parts"
        yield "received", w_to_dbm(received_w)
        yield "  its own streams' share", _ratio_db(own_w, ideal_w)
        yield "  share for the receiver", to_db(split)
    noise_w = split * sum(level.noise_w for level in levels)
    sinrs = sum(level.signal_w / (level.noise_w + level.interference_w) for level in levels)
    interference_db = _ratio_db(sinrs, sum(level.signal_w / level.noise_w for level in levels))
    snr = sum(from_db(s.predicted_snr_db or 0.0) for s in own) / (len(own) or 1)
    yield "signal at the receiver", w_to_dbm(signal_w)
    yield "noise at the receiver", w_to_dbm(noise_w)
    yield "  interference", interference_db
    yield (
        f"  {parts}" if scenario.plans_for_parts else "  data subcarriers over the mean",
        _ratio_db(snr * noise_w, signal_w) - interference_db,
    )
    yield "mean SNR, dB", to_db(snr)


def _ratio_db(after: float, before: float) -> float:
    """Not finite if either is 0, which shows as a dash."""
    return to_db(after) - to_db(before)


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
