"""One mobile's link budget, line by line: from transmit power to harvest, and then to SNR.

A level is a power in dBm, summed over the streams that the plan counts. A step is a gain in dB, and the
steps between two levels add up to their difference. A value that does not apply is not finite.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.link.results import AllocationResult, SubchannelPlan
from swipt_phy.report.view.link import circuit_share, harvesting_share
from swipt_phy.report.view.model import path_terms_db, planned_harvest_w
from swipt_phy.report.view.sharing import counts_all_streams, data_power_w, stream_levels
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile

CIRCUIT_NEED = "circuit's need"  # the last line about the harvest
_IMPAIRMENTS = "hardware impairments"


class BudgetLine(NamedTuple):
    name: str
    value_db: float
    is_step: bool


def planned_budget(result: AllocationResult, m: int, gains: Floats, best_gains: Floats) -> list[BudgetLine]:
    """Return the budget of mobile m under the plan.

    Args:
        result: the plan.
        m: the mobile's index.
        gains: from each stream's power beam to this mobile, with ideal hardware. (n_streams,).
        best_gains: the same, had each stream this mobile's best beam.
    """
    scenario = result.scenario
    mobile = result.mobiles[m]
    streams = result.subchannels
    # Mobiles live on the tones where there are any, and then their splitter takes nothing from them.
    if scenario.has_tones:
        sent_name = "tones sent"
        powers_w = np.array([stream.tone_power_w for stream in streams])
        split_ratio = 0.0
    else:
        sent_name = "all streams sent" if counts_all_streams(result) else "data sent"
        powers_w = np.array([stream.downlink_power_w for stream in streams])
        split_ratio = mobile.split_ratio or 0.0
    is_counted = np.array([counts_all_streams(result) or stream.mobile == m for stream in streams])
    sent_w = float(powers_w[is_counted].sum())
    best_w = float(powers_w @ best_gains)
    ideal_w = float(powers_w @ gains)
    # The plan states only the rectenna's input, which tells nothing if the receiver takes all.
    received_w = mobile.predicted_rf_input_w / (1 - split_ratio) if split_ratio < 1 else ideal_w

    lines = [
        _level(sent_name, sent_w),
        *_propagation(scenario, m, _ratio(best_w, sent_w)),
        _step(_beams_name(scenario), _ratio_db(ideal_w, best_w)),
        _step(_impairments_name(scenario), _ratio_db(received_w, ideal_w)),
        _level("received", received_w),
        _step("share for the rectenna", to_db(1 - split_ratio)),
        *_rectenna_to_circuit(result, m),
    ]
    if scenario.has_tones:
        return [*lines, *_separate_data_to_snr(result, m)]
    return [*lines, *_split_data_to_snr(result, m, received_w, ideal_w)]


def best_case_budget(result: AllocationResult, m: int, best_gain: float) -> Iterator[BudgetLine]:
    """Yield what mobile m would harvest with the whole power budget on its best sub-channel."""
    scenario = result.scenario
    budget_w = scenario.total_power_w
    received_w = budget_w * best_gain
    harvest_w = planned_harvest_w(result, received_w)
    yield _level("all on the best sub-channel", budget_w)
    yield from _propagation(scenario, m, best_gain)
    yield _level("received, with ideal hardware", received_w)
    if scenario.plans_for_rectenna:
        yield _step("rectenna", _ratio_db(harvest_w, received_w))
        yield _level("harvest", harvest_w)
    yield from _margin_and_need(result, m, harvest_w)


def _propagation(scenario: Scenario, m: int, gain: float, *, uplink: bool = False) -> list[BudgetLine]:
    """Split a power gain into steps, in the order in which the signal meets them.

    Fading is what remains of the gain after the path's terms and the combining of the mobile's antennas.
    """
    if scenario.has_geometry:
        *path_terms, antenna_term = path_terms_db(scenario, m, uplink=uplink).items()
        mobile_terms = [antenna_term, ("its second antenna", to_db(scenario.n_antennas))]
        terms = [*mobile_terms, *reversed(path_terms)] if uplink else [*path_terms, *mobile_terms]
        terms.append(("fading", to_db(gain) - sum(term_db for _, term_db in terms)))
    else:
        terms = [("measured channel", to_db(gain))]
    return [_step(name, term_db if gain else math.nan) for name, term_db in terms]


def _rectenna_to_circuit(result: AllocationResult, m: int) -> Iterator[BudgetLine]:
    """While it runs, a mobile can spend its harvest times the ratio of its charging and running times."""
    mobile = result.mobiles[m]
    supply_w = mobile.predicted_harvest_w
    yield _step("rectenna", _ratio_db(supply_w, mobile.predicted_rf_input_w))
    yield _level("harvest", supply_w)
    time_ratio = harvesting_share(result) / circuit_share(result, m)
    if time_ratio != 1:
        supply_w *= time_ratio
        yield _step("charging time / running time", to_db(time_ratio))
        yield _level("available while running", supply_w)
    yield from _margin_and_need(result, m, supply_w)


def _margin_and_need(result: AllocationResult, m: int, supply_w: float) -> Iterator[BudgetLine]:
    """Yield the supply less any power margin, then the circuit's power, which is 0 with a battery."""
    margin_db = result.scenario.mobile.power_margin_db
    if margin_db:
        yield _step("power margin", -margin_db)
        yield BudgetLine("harvest after the margin", w_to_dbm(supply_w) - margin_db, is_step=False)
    has_battery = result.mobiles[m].role == "data"
    yield _level(
        CIRCUIT_NEED, 0.0 if has_battery else per_mobile(result.scenario, "mobile.circuit_power_w")[m]
    )


def _separate_data_to_snr(result: AllocationResult, m: int) -> Iterator[BudgetLine]:
    """Yield the data's budget where it is sent apart from the tones: in an uplink, or in a divided slot."""
    scenario = result.scenario
    streams = _served_streams(result, m)
    sent_w = sum(data_power_w(stream) for stream in streams)
    signal_w = sum(stream_levels(result, stream).signal_w for stream in streams)
    yield _level("data sent", sent_w)
    yield from _propagation(scenario, m, _ratio(signal_w, sent_w), uplink=scenario.link == "uplink")
    yield from _receiver_to_snr(result, m, signal_w, 1.0, _impairments_name(scenario))


def _split_data_to_snr(
    result: AllocationResult, m: int, received_w: float, ideal_w: float
) -> Iterator[BudgetLine]:
    """Yield the data's budget where a splitter divides one signal between rectenna and receiver.

    The mobile gets `received_w` of all streams, and would get `ideal_w` with ideal hardware. Its own streams
    are taken to lose as much as all do: signal = split ratio × their ideal power × received_w / ideal_w.
    """
    split_ratio = result.mobiles[m].split_ratio or 0.0
    ideal_signal_w = sum(stream_levels(result, stream).signal_w for stream in _served_streams(result, m))
    signal_w = _ratio(split_ratio * received_w * ideal_signal_w, ideal_w)
    yield _level("received", received_w)
    yield _step("its own streams' share", _ratio_db(ideal_signal_w, ideal_w))
    yield _step("share for the receiver", to_db(split_ratio))
    # A trained beam's loss is already in `received_w`.
    yield from _receiver_to_snr(result, m, signal_w, split_ratio, _IMPAIRMENTS)


def _receiver_to_snr(
    result: AllocationResult, m: int, signal_w: float, split_ratio: float, impairments_name: str
) -> Iterator[BudgetLine]:
    """Yield the lines from the receiver's input to the mean of the streams' predicted SNRs.

    With each stream's signal S, noise N and interference I, the interference step is
    Σ S / (N + I) over Σ S / N. The last step is whatever then remains up to the prediction.
    """
    streams = _served_streams(result, m)
    levels = [stream_levels(result, stream) for stream in streams]
    noise_w = split_ratio * sum(level.noise_w for level in levels)
    sinr_sum = sum(level.signal_w / (level.noise_w + level.interference_w) for level in levels)
    snr_sum = sum(level.signal_w / level.noise_w for level in levels)
    interference_db = _ratio_db(sinr_sum, snr_sum)
    mean_snr = _ratio(sum(from_db(stream.predicted_snr_db or 0.0) for stream in streams), len(streams))
    remainder_name = impairments_name if result.scenario.plans_for_parts else "data subcarriers over the mean"
    yield _level("signal at the receiver", signal_w)
    yield _level("noise at the receiver", noise_w)
    yield _step("interference", interference_db)
    yield _step(remainder_name, _ratio_db(mean_snr * noise_w, signal_w) - interference_db)
    yield BudgetLine("mean SNR, dB", to_db(mean_snr), is_step=False)


def _served_streams(result: AllocationResult, m: int) -> list[SubchannelPlan]:
    return [
        stream for stream in result.subchannels if stream.mobile == m and stream.predicted_snr_db is not None
    ]


def _beams_name(scenario: Scenario) -> str:
    """Beams that weight the sites unequally can bring more than the policies' own."""
    return "beam mismatch" if scenario.n_sites == 1 else "beams over its own joint beam"


def _impairments_name(scenario: Scenario) -> str:
    return "trained beam, impairments" if scenario.impairments.beam == "trained" else _IMPAIRMENTS


def _level(name: str, power_w: float) -> BudgetLine:
    return BudgetLine(name, w_to_dbm(power_w), is_step=False)


def _step(name: str, gain_db: float) -> BudgetLine:
    return BudgetLine(name, gain_db, is_step=True)


def _ratio(numerator: float, denominator: float) -> float:
    """Return 0 where there is nothing to divide by: a mobile that is sent nothing gets nothing."""
    return numerator / denominator if denominator else 0.0


def _ratio_db(output_w: float, input_w: float) -> float:
    """Not finite if either is 0."""
    return to_db(output_w) - to_db(input_w)
