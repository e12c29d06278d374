"""The receiver's IQ imbalance from the capture's own spectrum, for a signal that must be mixed down.

Mixing moves the image from where the frames' known cells would find it. But a radio signal is proper: its
spectrum at f says nothing of that at −f. So if y = s + k s*, then E[Y(f) Y(−f)] / (P(f) + P(−f)) is
k / (1 + |k|²) at every f, and is the more exact the emptier one of the two is.
"""

import math
from itertools import islice

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.iq import Capture

_FFT_SIZE = 256
_PIECE_SAMPLES, _MOST_PIECES = 2**14, 64  # spread over the capture
_FEWEST_TRANSFORMS = 32
_DC_BINS = 4  # DC is its own mirror
_EVIDENCE = 25.0  # nats
_LEAST = 3e-4  # a rejection of 70 dB
_DYNAMIC_RANGE = 1e7  # of the window
_OUTLIER_SIGMAS = 5.0


def receiver_image(capture: Capture, overlap_hz: float) -> complex:
    """Return k, or 0 if no image stands out. Signal and image overlap within ±`overlap_hz`."""
    window = np.kaiser(_FFT_SIZE, 10).astype(np.float32)
    bins = np.arange(_DC_BINS, _FFT_SIZE // 2 - _DC_BINS)
    products, powers, count = np.zeros(bins.size, np.complex128), np.zeros(_FFT_SIZE), 0
    stride = math.ceil(capture.n_samples / (_PIECE_SAMPLES * _MOST_PIECES))
    for piece in islice(capture.blocks(_PIECE_SAMPLES), 0, None, stride):
        rows = piece[: piece.size - piece.size % _FFT_SIZE].reshape(-1, _FFT_SIZE) - piece.mean()
        spectra = scipy.fft.fft(rows * window).astype(np.complex128)
        products += (spectra[:, bins] * spectra[:, -bins]).sum(axis=0)
        powers += abs_squared(spectra).sum(axis=0)
        count += len(rows)
    if count < _FEWEST_TRANSFORMS or not powers.any():
        return 0j
    powers += powers.max() / _DYNAMIC_RANGE
    sums = powers[bins] + powers[-bins]
    # The window makes three neighbours worth one.
    variances = 3 * (powers[bins] * powers[-bins] - abs_squared(products)) / sums**2 / count
    ratios = products / sums
    ratio, variance = _robust_mean(ratios, variances)
    # An imbalance that varies with frequency must be right where the image does harm.
    if (overlap := bins * capture.sample_rate_hz / _FFT_SIZE < overlap_hz).any():
        own, own_variance = _robust_mean(ratios[overlap], variances[overlap])
        if abs(own - ratio) ** 2 > _EVIDENCE / 2 * own_variance:
            ratio, variance = own, own_variance
    if abs(ratio) ** 2 < _EVIDENCE * variance or abs(ratio) < _LEAST:
        return 0j
    return 2 * ratio / (1 + math.sqrt(max(1 - 4 * abs(ratio) ** 2, 0)))


def _robust_mean(values: Complexes, variances: Floats) -> tuple[complex, float]:
    """Return the weighted mean and its variance, without the bins of a spur that is real, and so improper."""
    weights = 1 / variances
    votes = np.minimum(weights, np.quantile(weights, 0.8))
    real, imag = (
        np.quantile(part, 0.5, weights=votes, method="inverted_cdf") for part in (values.real, values.imag)
    )
    misses = abs_squared(values - complex(real, imag)) * weights
    weights = weights * (misses <= max(_OUTLIER_SIGMAS**2, misses.min()))
    return complex(np.average(values, weights=weights)), float(1 / weights.sum())
