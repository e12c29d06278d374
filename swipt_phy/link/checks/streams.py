"""Each stream: its frames, SINR, signal, clipped symbols, bit errors and lost blocks."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.meter import SnrMeter
from swipt_phy.dsp.qam_theory import bit_error_rate, chance_of_count
from swipt_phy.link.checks.observation import Observation, side
from swipt_phy.link.checks.signal import SignalCheck
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.reception import Reception

_MOST_BLER = 0.1
# An MCS must bear this much less than it was chosen for.
_MCS_SLACK_DB = 0.1
# The model's error in the height of a signal's peaks.
_PEAK_ERROR_DB = 0.25
# These parts' noise comes with the peaks too, so the unclipped symbols may have less of it.
_WITH_PEAKS = ("amplifier", "other mobiles")


@dataclass(frozen=True, kw_only=True)
class StreamCheck:
    measured_snr_db: float | None = None
    effective_snr: float = 0.0
    tolerance_db: float | None = None  # None: too few symbols to tell the stream from noise
    expected_bit_errors: float | None = None
    meets_threshold: bool = False  # the effective SNR reaches θ; within the tolerance, if it was planned to
    resolution_db: float = math.inf
    failures: tuple[str, ...] = ()


def check_stream(plan: Plan, given: Plan, seen: Observation, k: int) -> StreamCheck:
    """`given` is the plan under the beams that were formed."""
    mobile, expected = int(plan.design.owners[k]), given.prediction
    name, tally = f"stream {k} (mobile {mobile})", seen.data.streams.get(k)
    predicted = float(expected.snrs[k])
    share = _excused_share(plan, seen, mobile)
    # Chance may have left the mobile no power, or a beam so poor that the receiver cannot find the stream.
    is_due = share > 0 and predicted > 0
    if tally is None or tally.meter.n_symbols == 0:
        cause = "the mobile had no power left to send it" if tally is None else "the receiver found no frame"
        return StreamCheck(failures=(f"{name}: {cause}",) if is_due else ())
    measured_db, effective = to_db(tally.meter.snr), tally.subcarriers.effective_snr(tally.meter.snr)
    if not is_due:
        return StreamCheck(measured_snr_db=measured_db, effective_snr=effective)

    faults: list[str | None] = []
    if (found := tally.meter.n_symbols // seen.transmitter.layout.stream_symbols) < seen.n_frames:
        faults.append(f"the receiver found only {found} of {seen.n_frames} frames")
    sigmas, error_db = -scipy.special.ndtri(seen.miss_chance / 2), float(expected.snr_error_db[k])
    impulsive_db = to_db(expected.reception.noise_rise(k, tally.subcarriers.n_rows, sigmas))
    nearest = _nearest(plan, expected.reception, k, predicted, tally.meter.snr)
    tolerance_db, snr_fault = _check_snr(tally.meter, seen, nearest, impulsive_db, error_db, share)
    signal, luck = SignalCheck.of(given, seen, k, share), predicted / plan.prediction.snrs[k]
    expected_errors, bit_fault = _check_bit_errors(given, seen, k, share, error_db)
    # One fault shows in several checks, so the later ones speak only if the earlier ones have not.
    faults += [snr_fault or signal.fault or _check_clipping(given, seen, k, share), bit_fault]
    if not any(faults):
        faults.append(_check_blocks(plan, seen, k, share * luck))

    reach = effective
    if plan.prediction.served[k]:
        # A stream that is jammed has a wide tolerance, which must not lift it to the threshold.
        scatter = sigmas * math.sqrt((1 + 2 / predicted) / tally.meter.n_symbols)
        most_db = 2 * to_db(1 + scatter) + impulsive_db + error_db - to_db(share)
        reach *= from_db(min(tolerance_db, most_db)) / min(luck, 1)
    # Users hold the tolerance against the plan's own figure.
    moved_db = abs(to_db(nearest / plan.prediction.snrs[k]))
    return StreamCheck(
        measured_snr_db=measured_db,
        effective_snr=effective,
        tolerance_db=tolerance_db + moved_db if math.isfinite(tolerance_db) else None,
        expected_bit_errors=expected_errors,
        meets_threshold=bool(reach >= plan.prediction.least_snrs[k]),
        resolution_db=signal.resolution_db,
        failures=tuple(f"{name}: {fault}" for fault in faults if fault),
    )


def _nearest(
    plan: Plan, reception: Reception, k: int, snr: float, measured: float, spared: tuple[str, ...] = ()
) -> float:
    """Return the SINR nearest to the measured one, where the model knows only a range around `snr`.

    The noise of the `spared` parts may be missing. So may the leak's spurs and others' IQ images, which the
    pilot receiver removes where it finds them; its own errors then fall with the noise. And the prediction
    leaves out what those errors take from a weak signal.
    """
    spared += ("tone leakage", "leak estimate") * plan.channel.parts.uses_pilots
    share = reception.noise_share(*spared) + reception.removable_w / reception.mean_noise_w
    rest = max(1 - reception.noise_share("pilot estimates")[k], 1e-9)
    most = snr / max(1 - share[k] / rest, 1e-9)
    return float(min(max(measured, snr / (1 + reception.blur(k))), most))


def _check_snr(
    meter: SnrMeter, seen: Observation, predicted: float, impulsive_db: float, error_db: float, share: float
) -> tuple[float, str | None]:
    """Return the tolerance, and what is wrong with the measured SNR."""
    measured_db, (low, high) = to_db(meter.snr), meter.interval(seen.miss_chance)
    # Near the noise the lower bound runs away, which must not excuse a stream that is too weak.
    below_db = 0.0 if 0 < 4 * low < meter.snr < predicted else measured_db - to_db(low)
    chance_db = math.hypot(max(below_db, to_db(high) - measured_db), impulsive_db)
    tolerance_db, gap_db = chance_db + error_db - to_db(share), measured_db - to_db(predicted)
    if is_bounded := math.isfinite(tolerance_db):
        is_off = abs(gap_db) > tolerance_db
    else:
        is_off = not low / from_db(error_db) <= predicted * share <= high * from_db(error_db)
    if not is_off:
        return tolerance_db, None
    return tolerance_db, (
        f"SNR {measured_db:.2f} dB is {abs(gap_db):.2f} dB {side(gap_db)} the predicted "
        f"{to_db(predicted):.2f} dB" + (f" (tolerance {tolerance_db:.2f} dB)" if is_bounded else "")
    )


def _check_clipping(plan: Plan, seen: Observation, k: int, share: float) -> str | None:
    """Rare peaks scatter an SINR by decibels. So count the symbols that they spoil, and judge the others."""
    reception, tally, layout = plan.prediction.reception, seen.data.streams[k], seen.transmitter.layout
    if (clean := reception.unclipped) is None:
        return None
    # Each mobile that sends has a DAC, and so has each layer of a downlink.
    is_on, layers = seen.transmitter.powers_w > 0, seen.transmitter.layers
    n_dacs = int((is_on[layers] & (layers >= 0)).any(axis=1).sum())
    if plan.design.is_uplink:
        n_dacs = np.unique(plan.design.owners[list(seen.data.streams)]).size
    # Each mixer ahead of the ADC can lift one rail by half of its imbalance.
    parts = plan.channel.parts
    lift_db = abs(parts.iq_gain_db) / (1 if parts.iq_side == "both" else 2)
    at_dac = reception.clip_chances("DAC", _PEAK_ERROR_DB)[k]
    at_adc = reception.clip_chances("ADC", _PEAK_ERROR_DB + lift_db)[k]
    # An upper bound: a peak can clip several samples, and in both converters.
    chance = 2 * (n_dacs * layout.numerology.fft_size * at_dac + layout.numerology.symbol_samples * at_adc)
    n_rows = tally.subcarriers.n_rows
    if _is_too_many(tally.clipped, n_rows, chance, seen):
        return (
            f"{tally.clipped} of {n_rows} symbols clipped, where at most {chance * n_rows:.1f} were expected"
        )
    if not (meter := tally.unclipped):
        return None
    snr = float(clean.signal_w[k].mean() / clean.mean_noise_w[k])
    nearest = _nearest(plan, clean, k, snr, meter.snr, _WITH_PEAKS)
    n_clean = n_rows * meter.n_symbols / tally.meter.n_symbols
    impulsive_db = to_db(clean.noise_rise(k, n_clean, -scipy.special.ndtri(seen.miss_chance / 2)))
    fault = _check_snr(meter, seen, nearest, impulsive_db, float(plan.prediction.snr_error_db[k]), share)[1]
    return fault and f"without the clipped symbols, {fault}"


def _check_blocks(plan: Plan, seen: Observation, k: int, share: float) -> str | None:
    """The plan answers for an MCS of its own choice, unless chance left too small a `share` of the SNR."""
    rate, tally = plan.scenario.rate, seen.data.streams[k]
    if not _is_too_many(tally.block_errors, tally.blocks, _MOST_BLER, seen):
        return None
    is_unlucky = share * from_db(_MCS_SLACK_DB) < plan.prediction.luck.snr_share[plan.design.owners[k]]
    if rate.qam is not None or rate.margin_db < 0 or is_unlucky:
        return None
    return (
        f"{tally.block_errors} of {tally.blocks} code blocks were lost, "
        f"where the planned MCS may lose {100 * _MOST_BLER:.0f} %"
    )


def _is_too_many(count: int, n_trials: int, chance: float, seen: Observation) -> bool:
    return count > chance * n_trials and scipy.special.bdtrc(count - 1, n_trials, chance) < seen.miss_chance


def _check_bit_errors(
    plan: Plan, seen: Observation, k: int, share: float, error_db: float
) -> tuple[float, str | None]:
    """Return the count that QAM theory expects, and what is wrong with the measured one."""
    tally, bits = seen.data.streams[k], seen.transmitter.codecs[k].format.bits_per_symbol
    snrs = plan.prediction.subcarrier_snrs[k] * share
    expected = tally.bits * bit_error_rate(snrs, bits)
    # Most counts are plainly right, and the exact bound is slow.
    if not plan.prediction.is_gaussian[k] or abs(tally.bit_errors - expected) <= 2 * math.sqrt(expected):
        return expected, None
    # The count is held against the nearest SNR that the model's error allows.
    is_high = tally.bit_errors > expected
    nearest = snrs * from_db(-error_db if is_high else error_db)
    is_beyond = (tally.bit_errors > tally.bits * bit_error_rate(nearest, bits)) == is_high
    chance = chance_of_count(tally.bit_errors, tally.meter.n_symbols, nearest, bits)
    if not (is_beyond and chance < seen.miss_chance / 2):
        return expected, None
    theory = f"{2**bits}-QAM theory expects {expected:.1f}"
    return expected, f"{tally.bit_errors} uncoded bit errors, where {theory}"


def _excused_share(plan: Plan, seen: Observation, mobile: int) -> float:
    """Return the share of its planned power that a mobile sent, if chance explains the rest; else 1."""
    share = float(seen.sent_shares[mobile])
    planned_w = plan.design.powers_w[plan.design.owners == mobile].sum() / plan.design.harvest_time
    return share if (1 - share) * planned_w <= seen.harvests[mobile].dc_tolerance_w else 1.0
