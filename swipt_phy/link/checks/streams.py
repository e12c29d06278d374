"""Each stream: its frames, SINR, signal, clipped symbols, bit errors and lost blocks.

α is the chance that a correct link fails one check, and z the Gaussian quantile that is exceeded with the
chance α / 2. A meter's `n_symbols` counts QAM symbols, and `n_rows` OFDM symbols. `sent_share` is what an
uplink mobile sent of its planned power, where the scatter of its harvest explains the rest.

`plan` is the plan that users see. `realised` is its design predicted again under the beams that this run's
training formed, or `plan` itself without training. The checks of clipping and of bit errors are given
`realised` as their `plan`. An `snr` is an SINR as a power ratio, and θ is the least that serves a stream.
The *effective* SNR is the flat one of equal capacity: exp(mean over the subcarriers of ln(1 + SINR)) − 1.
All but the checks of lost blocks leave out the OFDM symbols on which cancellation failed.
A check's fault is a text, or None if it passes.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.units import from_db, to_db
from swipt_phy.dsp.meter import SnrMeter
from swipt_phy.dsp.qam_theory import bit_error_rate, error_count_tail_bound
from swipt_phy.link.checks.observation import Observation, above_or_below
from swipt_phy.link.checks.signal import SignalCheck
from swipt_phy.plan.impairment_names import (
    ADC,
    AMPLIFIER,
    DAC,
    LEAK_ESTIMATE,
    OTHER_MOBILES,
    PILOT_ESTIMATES,
    TONE_LEAKAGE,
)
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.reception import Reception

_MAX_BLER = 0.1
# An MCS must bear this much less SNR than it was chosen for.
_MCS_SLACK_DB = 0.1
# The model's error in the height of a signal's peaks.
_PEAK_ERROR_DB = 0.25
# These sources' noise comes with the peaks too, so the unclipped symbols may have less of it.
_NOISE_OF_PEAKS = (AMPLIFIER, OTHER_MOBILES)
# The pilot receiver removes these where it finds them.
_REMOVABLE_NOISE = (TONE_LEAKAGE, LEAK_ESTIMATE)
_MIN_NOISE_SHARE = 1e-9  # keeps an SINR finite where all the noise may be missing
# A confidence interval that reaches down to a quarter of the SNR (−6 dB) is ruled by the noise.
_RUNAWAY_INTERVAL = 4
_PLAINLY_RIGHT_SIGMAS = 2  # of a Poisson count


@dataclass(frozen=True, kw_only=True)
class StreamCheck:
    measured_snr_db: float | None = None
    effective_snr: float = 0.0
    tolerance_db: float | None = None  # None: too few symbols to tell the stream from noise
    expected_bit_errors: float | None = None
    meets_threshold: bool = False  # the effective SNR reaches θ; within the tolerance, if it was planned to
    resolution_db: float = math.inf  # the least loss of signal that `SignalCheck` is all but sure to fail
    failures: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _SnrAllowances:
    """What an SINR may be off by, beside the meter's own confidence interval."""

    impulsive_db: float  # how far bursts of noise lift its mean over the run, at z standard deviations
    model_error_db: float  # the prediction's stated error; 0 for ideal hardware
    sent_share: float


def check_stream(plan: Plan, realised: Plan, observed: Observation, k: int) -> StreamCheck:
    """Judge stream k, which the plan expects to arrive.

    Beside the faults, say whether its effective SNR reaches θ. A stream that the plan serves does so if

        effective SNR · tolerance / min(g, 1) ≥ θ,

    where g is the realised over the planned SINR. The tolerance, as a ratio, is the smaller of those of
    `_check_snr` and `_tolerance_at_db`.
    """
    mobile = int(plan.design.owners[k])
    name = f"stream {k} (mobile {mobile})"
    tally = observed.data.streams.get(k)
    reception = realised.prediction.reception
    expected_snr = float(realised.prediction.snrs[k])
    sent_share = _excused_share(plan, observed, mobile)
    # Chance may have left the mobile no power, or a beam so poor that the receiver cannot find the stream.
    should_arrive = sent_share > 0 and expected_snr > 0
    if tally and tally.uncancelled_symbols and tally.meter.n_symbols == 0:
        return StreamCheck(failures=(f"{name}: cancellation failed on every symbol, so it has no SINR",))
    if tally is None or tally.meter.n_symbols == 0:
        cause = "the mobile had no power left to send it" if tally is None else "the receiver found no frame"
        return StreamCheck(failures=(f"{name}: {cause}",) if should_arrive else ())
    measured_db = to_db(tally.meter.snr)
    effective_snr = tally.subcarriers.effective_snr(tally.meter.snr)
    if not should_arrive:
        return StreamCheck(measured_snr_db=measured_db, effective_snr=effective_snr)

    allowances = _SnrAllowances(
        impulsive_db=to_db(reception.noise_rise(k, tally.subcarriers.n_rows, _sigmas(observed))),
        model_error_db=float(realised.prediction.snr_error_db[k]),
        sent_share=sent_share,
    )
    nearest_snr = _nearest_possible_snr(plan, reception, k, expected_snr, tally.meter.snr)
    tolerance_db, snr_fault = _check_snr(tally.meter, observed, nearest_snr, allowances)
    signal = SignalCheck.of(realised, observed, k, sent_share)
    expected_errors, bit_fault = _check_bit_errors(realised, observed, k, allowances)
    training_gain = expected_snr / plan.prediction.snrs[k]  # of this run's beams, over the plan's

    # One fault shows in several checks, so the later ones speak only if the earlier ones have not.
    level_fault = snr_fault or signal.fault or _check_clipping(realised, observed, k, sent_share)
    faults = [_check_frames(observed, k), level_fault, bit_fault]
    if not any(faults):
        faults.append(_check_blocks(plan, observed, k, sent_share * training_gain))

    # A stream that was planned to reach its threshold gets the benefit of its tolerance.
    credited_snr = effective_snr
    if plan.prediction.served[k]:
        # One that is jammed has a wide tolerance, which must not lift it to the threshold.
        usual_db = _tolerance_at_db(expected_snr, tally.meter.n_symbols, observed, allowances)
        credited_snr *= from_db(min(tolerance_db, usual_db)) / min(training_gain, 1)
    # Users compare with the plan's SINR, so the tolerance grows by its distance from the one judged against.
    offset_db = abs(to_db(nearest_snr / plan.prediction.snrs[k]))
    return StreamCheck(
        measured_snr_db=measured_db,
        effective_snr=effective_snr,
        tolerance_db=tolerance_db + offset_db if math.isfinite(tolerance_db) else None,
        expected_bit_errors=expected_errors,
        meets_threshold=bool(credited_snr >= plan.prediction.least_snrs[k]),
        resolution_db=signal.resolution_db,
        failures=tuple(f"{name}: {fault}" for fault in faults if fault),
    )


def _sigmas(observed: Observation) -> float:
    """Return z."""
    return float(-scipy.special.ndtri(observed.miss_chance / 2))


def _excused_share(plan: Plan, observed: Observation, mobile: int) -> float:
    """Return the share of its planned power that a mobile sent, if chance explains the rest; else 1.

    Chance explains it if the DC power that was lacking is within the tolerance of the harvest. That power is
    the unsent one over `harvest_time`, which is the time of harvesting over that of sending.
    """
    share = float(observed.sent_shares[mobile])
    planned_w = plan.design.powers_w[plan.design.owners == mobile].sum() / plan.design.harvest_time
    unsent_w = (1 - share) * planned_w
    return share if unsent_w <= observed.harvests[mobile].dc_tolerance_w else 1.0


def _check_frames(observed: Observation, k: int) -> str | None:
    tally = observed.data.streams[k]
    n_found = (
        tally.meter.n_symbols + tally.uncancelled_symbols
    ) // observed.transmitter.layout.stream_symbols
    if n_found < observed.n_frames:
        return f"the receiver found only {n_found} of {observed.n_frames} frames"
    return None


def _nearest_possible_snr(
    plan: Plan, reception: Reception, k: int, snr: float, measured_snr: float, optional: tuple[str, ...] = ()
) -> float:
    """Return the SINR nearest to the measured one, where the model knows only a range around `snr`.

    The noise of the `optional` sources may be missing. So may the leak's spurs and others' IQ images, which
    the pilot receiver removes where it finds them. Let all these be the share m of the noise. The receiver's
    estimation errors, the share e, fall in step with the rest. They also weaken the signal by the share b,
    which the prediction leaves out. The range is

        snr / (1 + b) ≤ SINR ≤ snr / (1 − m / (1 − e)).
    """
    if plan.channel.impairments.uses_pilots:
        optional += _REMOVABLE_NOISE
    missing_shares = reception.noise_share(*optional) + reception.removable_w / reception.mean_noise_w
    share_without_estimates = max(1 - reception.noise_share(PILOT_ESTIMATES)[k], _MIN_NOISE_SHARE)
    highest = snr / max(1 - missing_shares[k] / share_without_estimates, _MIN_NOISE_SHARE)
    lowest = snr / (1 + reception.estimation_error_share(k))
    return float(min(max(measured_snr, lowest), highest))


def _check_snr(
    meter: SnrMeter, observed: Observation, expected_snr: float, allowances: _SnrAllowances
) -> tuple[float, str | None]:
    """Return the tolerance in dB, and what is wrong with the measured SINR.

    With c the wider side of the meter's 1 − α confidence interval, and all terms in dB,

        tolerance = √(c² + impulsive²) + model error − sent share.

    The first two are independent and random, and the others are not. The sent share is at most 0 dB, so it
    widens the tolerance. If the SINR is below the expected one and the lower bound has run away, c is the
    upper side. Where the interval reaches 0 or infinity, the tolerance is infinite. The expected SINR times
    the sent share must then lie in the interval itself, widened by the model error.
    """
    measured_db = to_db(meter.snr)
    low, high = meter.interval(observed.miss_chance)
    # Near the noise the lower bound runs away, which must not excuse a stream that is too weak.
    has_runaway_bound = 0 < _RUNAWAY_INTERVAL * low < meter.snr
    below_db = 0.0 if has_runaway_bound and meter.snr < expected_snr else measured_db - to_db(low)
    above_db = to_db(high) - measured_db
    statistical_db = math.hypot(max(below_db, above_db), allowances.impulsive_db)
    tolerance_db = statistical_db + allowances.model_error_db - to_db(allowances.sent_share)
    gap_db = measured_db - to_db(expected_snr)
    if math.isfinite(tolerance_db):
        is_off = abs(gap_db) > tolerance_db
    else:
        model_error = from_db(allowances.model_error_db)
        is_off = not low / model_error <= expected_snr * allowances.sent_share <= high * model_error
    if not is_off:
        return tolerance_db, None
    fault = (
        f"SNR {measured_db:.2f} dB is {abs(gap_db):.2f} dB {above_or_below(gap_db)} the predicted "
        f"{to_db(expected_snr):.2f} dB"
    )
    if math.isfinite(tolerance_db):
        fault += f" (tolerance {tolerance_db:.2f} dB)"
    return tolerance_db, fault


def _tolerance_at_db(snr: float, n_symbols: int, observed: Observation, allowances: _SnrAllowances) -> float:
    """Return a generous tolerance for a stream whose SINR is as planned.

    An SNR estimated from n symbols has the relative variance (1 + 2 / SNR) / n. Here z standard deviations
    count twice in dB, and the allowances add to them.
    """
    relative_error = _sigmas(observed) * math.sqrt((1 + 2 / snr) / n_symbols)
    statistical_db = 2 * to_db(1 + relative_error) + allowances.impulsive_db
    return statistical_db + allowances.model_error_db - to_db(allowances.sent_share)


def _check_clipping(plan: Plan, observed: Observation, k: int, sent_share: float) -> str | None:
    """Rare peaks scatter an SINR by decibels. So count the symbols that they spoil, and judge the others."""
    unclipped = plan.prediction.reception.unclipped
    if unclipped is None:
        return None
    tally = observed.data.streams[k]
    n_rows = tally.subcarriers.n_rows
    chance = _symbol_clip_chance(plan, observed, k)
    if _is_too_many(tally.clipped, n_rows, chance, observed):
        return (
            f"{tally.clipped} of {n_rows} symbols clipped, where at most {chance * n_rows:.1f} were expected"
        )
    meter = tally.unclipped
    if not meter:
        return None
    expected_snr = float(unclipped.signal_w[k].mean() / unclipped.mean_noise_w[k])
    nearest_snr = _nearest_possible_snr(plan, unclipped, k, expected_snr, meter.snr, _NOISE_OF_PEAKS)
    n_unclipped_rows = n_rows * meter.n_symbols / tally.meter.n_symbols
    allowances = _SnrAllowances(
        impulsive_db=to_db(unclipped.noise_rise(k, n_unclipped_rows, _sigmas(observed))),
        model_error_db=float(plan.prediction.snr_error_db[k]),
        sent_share=sent_share,
    )
    _, fault = _check_snr(meter, observed, nearest_snr, allowances)
    return f"without the clipped symbols, {fault}" if fault else None


def _symbol_clip_chance(plan: Plan, observed: Observation, k: int) -> float:
    """Return a union bound on the chance that an OFDM symbol clips: over rails, samples and converters.

    A sample has two rails, I and Q. With the chance p that one rail of one sample clips, the bound is

        2 (DACs × FFT size × p_DAC + (FFT size + cyclic prefix) × p_ADC).
    """
    reception = plan.prediction.reception
    transmitter = observed.transmitter
    # Each mobile that sends has a DAC, and so has each layer of a downlink.
    if plan.design.is_uplink:
        n_dacs = np.unique(plan.design.owners[list(observed.data.streams)]).size
    else:
        layers = transmitter.layers  # their streams, or −1
        is_sent = (transmitter.powers_w > 0)[layers] & (layers >= 0)
        n_dacs = int(is_sent.any(axis=1).sum())
    # Each mixer ahead of the ADC can lift one rail by half of its imbalance.
    impairments = plan.channel.impairments
    n_mixers = 2 if impairments.iq_side == "both" else 1
    rail_lift_db = n_mixers * abs(impairments.iq_gain_db) / 2
    dac_chance = reception.clip_chances(DAC, _PEAK_ERROR_DB)[k]
    adc_chance = reception.clip_chances(ADC, _PEAK_ERROR_DB + rail_lift_db)[k]
    # At the DAC the cyclic prefix repeats other samples. At the ADC it has noise of its own.
    numerology = transmitter.layout.numerology
    chance_per_rail = n_dacs * numerology.fft_size * dac_chance + numerology.symbol_samples * adc_chance
    return float(2 * chance_per_rail)


def _check_blocks(plan: Plan, observed: Observation, k: int, snr_share: float) -> str | None:
    """Fail a stream whose block error rate is significantly above `_MAX_BLER`.

    Two cases are excused. The user chose the QAM or a negative margin. Or `snr_share`, the share of the
    planned SINR that this run's training and harvest left, is below what the MCS was chosen to bear.
    The blocks that its mobile decodes to cancel them are held to the same rate. Its own blocks are not
    judged where that failed.
    """
    rate = plan.scenario.rate
    tally = observed.data.streams[k]
    n_blocks = tally.blocks - tally.uncancelled_blocks.blocks
    n_lost = tally.block_errors - tally.uncancelled_blocks.lost
    others = tally.others_blocks
    if _is_too_many(others.lost, others.blocks, _MAX_BLER, observed):
        loss = f"{others.lost} of {others.blocks} code blocks that were to be cancelled"
    elif _is_too_many(n_lost, n_blocks, _MAX_BLER, observed):
        loss = f"{n_lost} of {n_blocks} code blocks"
    else:
        return None
    is_users_choice = rate.qam is not None or rate.margin_db < 0
    planned_share = plan.prediction.training_spread.snr_share[plan.design.owners[k]]
    if is_users_choice or snr_share * from_db(_MCS_SLACK_DB) < planned_share:
        return None
    return f"{loss} were lost, where the planned MCS may lose {100 * _MAX_BLER:.0f} %"


def _is_too_many(count: int, n_trials: int, chance: float, observed: Observation) -> bool:
    """Test one side of a binomial count: whether P(X ≥ count) < α."""
    if count <= chance * n_trials:
        return False
    return bool(scipy.special.bdtrc(count - 1, n_trials, chance) < observed.miss_chance)


def _check_bit_errors(
    plan: Plan, observed: Observation, k: int, allowances: _SnrAllowances
) -> tuple[float, str | None]:
    """Return the count of uncoded bit errors that QAM theory expects, and what is wrong with the true one.

    The test has two sides. A count fails if a bound on its tail's chance is below α / 2, even at the SNR
    nearest to it that the model's error allows. It is made only where the noise is Gaussian.
    """
    tally = observed.data.streams[k]
    bits_per_symbol = observed.transmitter.codecs[k].format.bits_per_symbol
    snrs = plan.prediction.subcarrier_snrs[k] * allowances.sent_share
    expected = tally.bits * bit_error_rate(snrs, bits_per_symbol)
    # Most counts are plainly right, and the bound is slow.
    is_plainly_right = abs(tally.bit_errors - expected) <= _PLAINLY_RIGHT_SIGMAS * math.sqrt(expected)
    if is_plainly_right or not plan.prediction.is_gaussian[k]:
        return expected, None
    is_high = tally.bit_errors > expected
    nearest_snrs = snrs * from_db(-allowances.model_error_db if is_high else allowances.model_error_db)
    nearest_count = tally.bits * bit_error_rate(nearest_snrs, bits_per_symbol)
    is_beyond_model = tally.bit_errors > nearest_count if is_high else tally.bit_errors <= nearest_count
    tail_chance = error_count_tail_bound(
        tally.bit_errors, tally.meter.n_symbols, nearest_snrs, bits_per_symbol
    )
    if not (is_beyond_model and tail_chance < observed.miss_chance / 2):
        return expected, None
    theory = f"{2**bits_per_symbol}-QAM theory expects {expected:.1f}"
    return expected, f"{tally.bit_errors} uncoded bit errors, where {theory}"
