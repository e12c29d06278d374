"""Each stream's SNR and gain, from the frames of a capture that nothing disturbed."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.base.units import to_db

_BEST_QUANTILE = 0.95  # the quantile of SNR that stands for an undisturbed frame; the very best is luck
_DISTURBED_RATIO = 2.0  # a frame with this many times less SNR was hit by something
_UNEVEN_RATIO = 1.15  # a mean SNR this far below an undisturbed frame's is worth a warning: 0.6 dB
_SAME_GAIN = 0.07  # 0.3 dB
_CHANCE_SIGMAS = 6.0  # allowed beside these, so that no frame of a long capture is left out by chance
_CLEAN_SNR = 1e5  # above this the SNR is set by rounding and resampling, and varies with the timing
_HIGHEST_SNR = 1e14  # single precision's
_DETECTION_THRESHOLD = 6.0  # a signal summed over a frame's readings, over the noise; less may be noise alone
_TOLERANCE_SIGMAS = 3.0
_TINY = 1e-300  # keeps a silent stream from dividing by zero


@dataclass(frozen=True, kw_only=True, slots=True)
class Level:
    """Powers over one sub-channel, in the capture's units."""

    signal: float
    noise: float
    tolerance_db: float
    evm: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Levels:
    streams: dict[int, Level] = field(default_factory=dict)  # of those that stand out of the noise
    noisy_frames: int = 0  # left out of some stream, though no fault was found in them
    gain_range_db: float = 0.0  # if the gain changes between frames
    snr_range_db: float = 0.0  # if the frames that are kept differ by more than chance


def tolerance_db(relative_variance: float) -> float:
    return to_db(1 + _TOLERANCE_SIGMAS * math.sqrt(relative_variance))


def stream_levels(readings: dict[int, Floats], is_disturbed: Bools, n_subcarriers: int) -> Levels:
    """Average each stream's readings, which have a row with the fields of a `FrameReading` for each frame.

    Disturbed frames count only if there are no others. Then frames with far less SNR than the best are
    left out, and then those away from the median gain, which is common to all streams.
    """
    if not (readings and is_disturbed.size):
        return Levels()
    is_used = is_disturbed if is_disturbed.all() else ~is_disturbed
    # Each is (n_streams, n_frames).
    signals, noises, errors, variances, cells = np.transpose(
        [rows[is_used] for rows in readings.values()], (2, 0, 1)
    )
    noises = np.maximum(noises, signals / _HIGHEST_SNR + _TINY)
    snrs = np.minimum(signals / noises, _CLEAN_SNR)
    is_detected, undisturbed_snrs, is_quiet = _compare_with_best_frames(snrs, variances, cells)

    n_quiet_streams = is_quiet.sum(axis=0)
    is_quietest = n_quiet_streams == n_quiet_streams.max()
    has_median_gain = _has_median_gain(signals, noises, cells, is_quietest)
    gain_range_db = 0.0
    if not has_median_gain[is_quietest].all():
        gain_range_db = _range_db(signals.sum(axis=0)[is_quietest])

    streams = {}
    snr_range_db = 0.0
    for row, stream in enumerate(readings):
        is_kept = has_median_gain & is_quiet[row]
        if not is_kept.any():
            is_kept = has_median_gain
        signal = float(signals[row, is_kept].mean())
        noise = float(noises[row, is_kept].mean())
        if is_detected[row] and signal > 0:
            streams[stream] = Level(
                signal=n_subcarriers * signal,
                noise=n_subcarriers * noise,
                tolerance_db=tolerance_db(variances[row, is_kept].mean() / is_kept.sum()),
                evm=math.sqrt(errors[row, is_kept].mean()),
            )
            if _UNEVEN_RATIO * signal / noise < undisturbed_snrs[row]:
                snr_range_db = max(snr_range_db, _range_db(snrs[row, is_kept | is_quiet[row]]))
    return Levels(
        streams=streams,
        noisy_frames=int(np.count_nonzero(~is_quiet.all(axis=0))),
        gain_range_db=gain_range_db,
        snr_range_db=snr_range_db,
    )


def _compare_with_best_frames(snrs: Floats, variances: Floats, cells: Floats) -> tuple[Bools, Floats, Bools]:
    """Hold each frame's SNR against one of its stream's best. The arguments are (n_streams, n_frames).

    An SNR γ read on N cells has a variance of about 2γ / N while it is low, and a difference of two 4γ / N.

    Returns:
        Whether each stream stands out of the noise, a lower bound on its undisturbed SNR, and whether each
        of its frames is quiet: not far below that bound, or as near to the best as chance allows.
    """
    best = (np.arange(len(snrs)), _quantile_index(snrs, _BEST_QUANTILE))
    best_snrs = snrs[best][:, None]
    is_detected = snrs[best] * cells[best] > _DETECTION_THRESHOLD
    confidence_factors = 1 + _TOLERANCE_SIGMAS * np.sqrt(variances)
    undisturbed_snrs = (snrs / confidence_factors)[best]
    is_near_best = snrs * confidence_factors * _DISTURBED_RATIO >= undisturbed_snrs[:, None]
    is_within_chance = (best_snrs - snrs) ** 2 < _CHANCE_SIGMAS**2 * 4 * best_snrs / cells
    return is_detected, undisturbed_snrs, is_near_best | is_within_chance | ~is_detected[:, None]


def _has_median_gain(signals: Floats, noises: Floats, cells: Floats, is_quietest: Bools) -> Bools:
    """Return whether each frame's total signal is the median of the quietest frames', within its error.

    For a signal S and a noise σ² on N cells, a difference of two has the variance 4 S σ² / N + (σ² / N)².
    """
    totals = signals.sum(axis=0)
    median = totals[is_quietest][_quantile_index(totals[is_quietest], 0.5)]
    deviations = np.sqrt((4 * np.abs(signals) * noises / cells + (noises / cells) ** 2).sum(axis=0))
    return np.asarray(np.abs(totals - median) <= _SAME_GAIN * abs(median) + _CHANCE_SIGMAS * deviations)


def _quantile_index(values: Floats, share: float) -> Ints:
    """Return the index along the last axis of the lowest value that is not below this share of them."""
    return np.argsort(values, kind="stable")[..., math.ceil(share * (values.shape[-1] - 1))]


def _range_db(powers: Floats) -> float:
    """Return the highest over the lowest, which noise may have made zero or negative."""
    highest = abs(powers.max())
    return to_db(highest / max(powers.min(), highest / _HIGHEST_SNR))
