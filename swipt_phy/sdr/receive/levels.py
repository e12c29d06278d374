"""Each stream's SNR and gain, from the frames of a capture that nothing disturbed."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.base.units import to_db

_BEST_FRAMES = 0.95  # the quantile of SNR that stands for an undisturbed frame; the very best is luck
_DISTURBED = 2.0  # a frame with this many times less SNR was hit by something
_UNEVEN = 1.15  # a mean SNR this far below an undisturbed frame's is worth a warning: 0.6 dB
_SAME_GAIN = 0.07  # 0.3 dB
_CHANCE_SIGMAS = 6.0  # allowed beside these, so that no frame of a long capture is left out by chance
_CLEAN_SNR = 1e5  # above this the SNR is set by rounding and resampling, and varies with the timing
_HIGHEST_SNR = 1e14  # single precision's
_FAINTEST = 6.0  # a signal summed over a frame's readings, over the noise; less may be noise alone
_TOLERANCE_SIGMAS = 3.0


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
    """Average each stream's readings, which are a `frames.Reading` for each frame.

    Disturbed frames count only if there are no others. Then frames with far less SNR than the best are
    left out, and then those away from the median gain, which is common to all streams.
    """
    if not (readings and is_disturbed.size):
        return Levels()
    frames = is_disturbed if is_disturbed.all() else ~is_disturbed
    signals, noises, errors, variances, cells = np.transpose(
        [each[frames] for each in readings.values()], (2, 0, 1)
    )
    noises = np.maximum(noises, signals / _HIGHEST_SNR + 1e-300)
    snrs, spreads = np.minimum(signals / noises, _CLEAN_SNR), 1 + _TOLERANCE_SIGMAS * np.sqrt(variances)
    best = (np.arange(len(snrs)), _quantile_at(snrs, _BEST_FRAMES))
    is_heard = snrs[best] * cells[best] > _FAINTEST
    undisturbed = (snrs / spreads)[best]
    is_quiet = (snrs * spreads * _DISTURBED >= undisturbed[:, None]) | ~is_heard[:, None]
    is_quiet |= (snrs[best][:, None] - snrs) ** 2 < _CHANCE_SIGMAS**2 * 4 * snrs[best][:, None] / cells

    totals, is_quietest = signals.sum(axis=0), is_quiet.sum(axis=0) == is_quiet.sum(axis=0).max()
    usual = totals[is_quietest][_quantile_at(totals[is_quietest], 0.5)]
    scatter = np.sqrt((4 * np.abs(signals) * noises / cells + (noises / cells) ** 2).sum(axis=0))
    is_usual = np.abs(totals - usual) <= _SAME_GAIN * abs(usual) + _CHANCE_SIGMAS * scatter

    streams, snr_range_db = {}, 0.0
    for i, k in enumerate(readings):
        kept = is_usual & is_quiet[i] if (is_usual & is_quiet[i]).any() else is_usual
        signal, noise = float(signals[i, kept].mean()), float(noises[i, kept].mean())
        if is_heard[i] and signal > 0:
            streams[k] = Level(
                signal=n_subcarriers * signal,
                noise=n_subcarriers * noise,
                tolerance_db=tolerance_db(variances[i, kept].mean() / kept.sum()),
                evm=math.sqrt(errors[i, kept].mean()),
            )
            if _UNEVEN * signal / noise < undisturbed[i]:
                snr_range_db = max(snr_range_db, _range_db(snrs[i, kept | is_quiet[i]]))
    return Levels(
        streams=streams,
        noisy_frames=int(np.count_nonzero(~is_quiet.all(axis=0))),
        gain_range_db=0.0 if is_usual[is_quietest].all() else _range_db(totals[is_quietest]),
        snr_range_db=snr_range_db,
    )


def _quantile_at(values: Floats, share: float) -> Ints:
    """Return the place along the last axis of the lowest value that is not below this share of them."""
    return np.argsort(values, kind="stable")[..., math.ceil(share * (values.shape[-1] - 1))]


def _range_db(powers: Floats) -> float:
    return to_db(abs(powers.max()) / max(powers.min(), abs(powers.max()) / _HIGHEST_SNR))
