"""The one place where predictions meet measurements."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from swipt_phy.base.arrays import Bools, Floats, Samples
from swipt_phy.base.units import from_db, to_db
from swipt_phy.chain.harvesting import Harvest
from swipt_phy.chain.measurement import Measurement
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp.meter import PowerMeter
from swipt_phy.dsp.qam_theory import bit_error_rate, chance_of_count
from swipt_phy.plan.planning import Plan

# The chance that a correct link fails, shared evenly among a run's checks.
FALSE_ALARM_CHANCE = 2e-4


@dataclass(frozen=True, kw_only=True)
class Observation:
    """All that a run measured."""

    transmitter: Transmitter
    n_frames: int
    miss_chance: float  # of each check
    tones: Measurement | None
    data: Measurement
    harvests: list[Harvest]
    powered: Bools
    beam_gains: Floats  # of each mobile's transmit beam, over a perfect one's
    sent_shares: Floats  # what each uplink mobile sent of its planned power
    stages: dict[str, Samples]

    @property
    def transmits(self) -> list[PowerMeter]:
        """The base station's power while it sent tones, and while it sent data."""
        return [part.transmit for part in (self.tones, self.data) if part and part.transmit.n_readings]


@dataclass(frozen=True, kw_only=True)
class StreamCheck:
    measured_snr_db: float | None = None
    effective_snr: float = 0.0
    tolerance_db: float | None = None  # None: too few symbols to tell the stream from noise
    expected_bit_errors: float | None = None
    meets_threshold: bool = False  # the effective SNR reaches θ; within the tolerance, if it was planned to
    failures: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Verdict:
    streams: dict[int, StreamCheck]  # of each that should have arrived
    failures: tuple[str, ...]


def miss_chance_of(plan: Plan) -> float:
    return FALSE_ALARM_CHANCE / float(2 * (plan.prediction.snrs > 0).sum() + 2 * plan.scenario.n_mobiles + 2)


def judge(plan: Plan, seen: Observation) -> Verdict:
    streams = {int(k): _check_stream(plan, seen, int(k)) for k in np.flatnonzero(plan.prediction.snrs > 0)}
    failures = _check_budget(plan, seen)
    for mobile in range(plan.scenario.n_mobiles):
        failures += _check_harvest(plan, seen, mobile)
    failures += [failure for check in streams.values() for failure in check.failures]
    return Verdict(streams=streams, failures=tuple(failures))


def _check_budget(plan: Plan, seen: Observation) -> list[str]:
    budget_w, width = plan.scenario.base_station.power_w, seen.transmitter.layout.width
    if (planned_w := plan.design.downlink_w.sum()) > budget_w * (1 + 1e-6):
        return [f"the planned {planned_w:.7g} W is over the budget of {budget_w:.7g} W"]
    return [
        f"transmit power {meter.mean_w:.5g} W is {meter.mean_w - budget_w:.3g} W "
        f"over the budget of {budget_w:.5g} W"
        for meter in seen.transmits
        if meter.mean_w - meter.tolerance_w(seen.miss_chance, terms=width)
        > budget_w * (1 + plan.prediction.link.power_error)
    ]


def _check_harvest(plan: Plan, seen: Observation, mobile: int) -> list[str]:
    harvest, predicted, failures = seen.harvests[mobile], plan.prediction, []
    is_ideal, error = plan.scenario.rectenna.model == "ideal", plan.prediction.link.power_error
    expected_w = predicted.rf_input_w[mobile] + predicted.neglected_w[mobile]
    reach_w = predicted.to_rectenna[mobile] * predicted.luck.arrival_reach_w[mobile]
    tolerance_w = harvest.rf_tolerance_w + (error + 1e-6) * expected_w + reach_w
    if abs(harvest.rf_input_w - expected_w) > tolerance_w:
        what = "harvest" if is_ideal else "rectenna input"
        failures.append(_power_gap(mobile, what, harvest.rf_input_w, expected_w, tolerance_w))
    # A plan for a real rectenna keeps a reserve, so its output can only fail by being too low.
    predicted_w, is_active = predicted.harvest_w[mobile], predicted.active[mobile]
    least_w = predicted_w
    if error:
        least_w = plan.problem.harvest_w(predicted.rf_input_w / (1 + error) - reach_w)[mobile]
    if is_active and not is_ideal and harvest.dc_w + harvest.dc_tolerance_w < least_w:
        tolerance_w = harvest.dc_tolerance_w + predicted_w - least_w
        failures.append(_power_gap(mobile, "harvest", harvest.dc_w, predicted_w, tolerance_w))
    needed_w = plan.needed_harvest_w
    is_surely_short = harvest.is_steady or harvest.dc_w + harvest.dc_tolerance_w < needed_w
    if is_active and not seen.powered[mobile] and is_surely_short:
        failures.append(
            f"mobile {mobile}: stays off, {1e3 * (needed_w - harvest.dc_w):.3g} mW short of the "
            f"{1e3 * needed_w:.4g} mW that its circuit needs"
        )
    return failures


def _power_gap(mobile: int, what: str, measured_w: float, expected_w: float, tolerance_w: float) -> str:
    share = f"{100 * abs(measured_w / expected_w - 1):.3g} % " if expected_w else ""
    return (
        f"mobile {mobile}: {what} {1e3 * measured_w:.5g} mW is {share}{_side(measured_w - expected_w)} the "
        f"expected {1e3 * expected_w:.5g} mW (tolerance {1e3 * tolerance_w:.2g} mW)"
    )


def _check_stream(plan: Plan, seen: Observation, k: int) -> StreamCheck:
    mobile, predicted = int(plan.design.owners[k]), float(plan.prediction.snrs[k])
    name, tally = f"stream {k} (mobile {mobile})", seen.data.streams.get(k)
    share = _excused_share(plan, seen, mobile)
    if tally is None or tally.meter.n_symbols == 0:
        cause = "the mobile had no power left to send it" if tally is None else "the receiver found no frame"
        return StreamCheck(failures=(f"{name}: {cause}",) if share > 0 else ())

    failures, measured_db = [], to_db(tally.meter.snr)
    if (found := tally.meter.n_symbols // seen.transmitter.layout.stream_symbols) < seen.n_frames:
        failures.append(f"{name}: the receiver found only {found} of {seen.n_frames} frames")
    low, high = tally.meter.interval(seen.miss_chance)
    expected, sigmas = plan.prediction, -ndtri(seen.miss_chance / 2)
    impulsive_db = to_db(expected.reception.noise_rise(k, tally.subcarriers.n_rows, sigmas))
    error_db = float(expected.snr_error_db[k]) + to_db(expected.luck.snr_reach[mobile])
    # Near the noise the lower bound runs away, which must not excuse a stream that is too weak.
    below_db = 0.0 if 0 < 4 * low < tally.meter.snr < predicted else measured_db - to_db(low)
    chance_db = math.hypot(max(below_db, to_db(high) - measured_db), impulsive_db)
    tolerance_db = chance_db + error_db - to_db(share)
    gap_db = measured_db - to_db(predicted)
    is_bounded = math.isfinite(tolerance_db)
    if is_bounded:
        is_off = abs(gap_db) > tolerance_db
    else:
        is_off = not low / from_db(error_db) <= predicted * share <= high * from_db(error_db)
    if is_off:
        failures.append(
            f"{name}: SNR {measured_db:.2f} dB is {abs(gap_db):.2f} dB {_side(gap_db)} the predicted "
            f"{to_db(predicted):.2f} dB" + (f" (tolerance {tolerance_db:.2f} dB)" if is_bounded else "")
        )

    expected_errors, fault = _check_bit_errors(plan, seen, k, share, error_db)
    if fault:
        failures.append(f"{name}: {fault}")
    reach = effective = tally.subcarriers.effective_snr(tally.meter.snr)
    if expected.served[k]:
        # A stream that is jammed has a wide tolerance, which must not lift it to the threshold.
        scatter = sigmas * math.sqrt((1 + 2 / predicted) / tally.meter.n_symbols)
        reach *= from_db(min(tolerance_db, 2 * to_db(1 + scatter) + impulsive_db + error_db - to_db(share)))
    return StreamCheck(
        measured_snr_db=measured_db,
        effective_snr=effective,
        tolerance_db=tolerance_db if is_bounded else None,
        expected_bit_errors=expected_errors,
        meets_threshold=reach >= plan.problem.snr_threshold,
        failures=tuple(failures),
    )


def _check_bit_errors(
    plan: Plan, seen: Observation, k: int, share: float, error_db: float
) -> tuple[float, str | None]:
    """Return the count that QAM theory expects, and what is wrong with the measured one."""
    tally, bits = seen.data.streams[k], seen.transmitter.codecs[k].format.bits_per_symbol
    snrs = plan.prediction.subcarrier_snrs[k] * share
    expected = tally.bits * bit_error_rate(snrs, bits)
    # The count is held against the nearest SNR that the model's error allows.
    is_high = tally.bit_errors > expected
    nearest = snrs * from_db(-error_db if is_high else error_db)
    is_beyond = (tally.bit_errors > tally.bits * bit_error_rate(nearest, bits)) == is_high
    chance = chance_of_count(tally.bit_errors, tally.meter.n_symbols, nearest, bits)
    if not (plan.prediction.is_gaussian[k] and is_beyond and chance < seen.miss_chance / 2):
        return expected, None
    theory = f"{2**bits}-QAM theory expects {expected:.1f}"
    return expected, f"{tally.bit_errors} uncoded bit errors, where {theory}"


def _excused_share(plan: Plan, seen: Observation, mobile: int) -> float:
    """Return the share of its planned power that a mobile sent, if chance explains the rest; else 1."""
    share = float(seen.sent_shares[mobile])
    planned_w = plan.design.powers_w[plan.design.owners == mobile].sum() / plan.design.harvest_time
    return share if (1 - share) * planned_w <= seen.harvests[mobile].dc_tolerance_w else 1.0


def _side(difference: float) -> str:
    return "above" if difference > 0 else "below"
