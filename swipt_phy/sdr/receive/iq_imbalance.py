"""The receiver's IQ imbalance from the capture's own spectrum, for a signal that must be mixed down.

Mixing moves the image from where the frames' known cells would find it. But a radio signal is proper: its
spectrum at f says nothing of that at −f. So if y = s + k s*, then E[Y(f) Y(−f)] / (P(f) + P(−f)) is
k / (1 + |k|²) at every f, and is the more exact the emptier one of the two is.
"""

import math
from itertools import islice

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, abs_squared
from swipt_phy.iq import Capture

_FFT_SIZE = 256
_KAISER_BETA = 10
_BINS_PER_READING = 3  # that window makes three neighbouring bins worth one independent reading
_DYNAMIC_RANGE = 1e7  # of that window
_PIECE_SAMPLES = 2**14
_MAX_PIECES = 64  # spread over the capture
_MIN_TRANSFORMS = 32
_DC_BINS = 4  # left out, since DC is its own mirror
_SIGNIFICANCE = 25.0  # |estimate|² over its variance, from which an image is real
_MIN_IMAGE = 3e-4  # a rejection of 70 dB
_OUTLIER_SIGMAS = 5.0
_WEIGHT_CAP_QUANTILE = 0.8  # so that a few bins cannot decide the median


def receiver_image(capture: Capture, overlap_hz: float) -> complex:
    """Return k, or 0 if no image stands out. Signal and image overlap within ±`overlap_hz`.

    The measured ratio r = k / (1 + |k|²) is solved as k = 2 r / (1 + √(1 − 4 |r|²)).
    """
    bins = np.arange(_DC_BINS, _FFT_SIZE // 2 - _DC_BINS)
    products, powers, n_transforms = _mirror_spectra(capture, bins)
    if n_transforms < _MIN_TRANSFORMS or not powers.any():
        return 0j
    powers += powers.max() / _DYNAMIC_RANGE
    sums = powers[bins] + powers[-bins]
    ratios = products / sums
    # Of each ratio, from M transforms: B (P(f) P(−f) − |Σ Y(f) Y(−f)|²) / (P(f) + P(−f))² / M,
    # where B is _BINS_PER_READING.
    variances = (
        _BINS_PER_READING * (powers[bins] * powers[-bins] - abs_squared(products)) / sums**2 / n_transforms
    )
    ratio, variance = _robust_mean(ratios, variances)
    # An imbalance that varies with frequency must be right where the image does harm.
    is_overlap = bins * capture.sample_rate_hz / _FFT_SIZE < overlap_hz
    if is_overlap.any():
        overlap_ratio, overlap_variance = _robust_mean(ratios[is_overlap], variances[is_overlap])
        if abs(overlap_ratio - ratio) ** 2 > _SIGNIFICANCE / 2 * overlap_variance:
            ratio = overlap_ratio
            variance = overlap_variance
    if abs(ratio) ** 2 < _SIGNIFICANCE * variance or abs(ratio) < _MIN_IMAGE:
        return 0j
    return 2 * ratio / (1 + math.sqrt(max(1 - 4 * abs(ratio) ** 2, 0)))


def _mirror_spectra(capture: Capture, bins: Ints) -> tuple[Complexes, Floats, int]:
    """Return Σ Y(f) Y(−f) on `bins`, Σ |Y(f)|² on all bins, and the count of transforms summed."""
    window = np.kaiser(_FFT_SIZE, _KAISER_BETA).astype(np.float32)
    products = np.zeros(bins.size, np.complex128)
    powers = np.zeros(_FFT_SIZE)
    n_transforms = 0
    stride = math.ceil(capture.n_samples / (_PIECE_SAMPLES * _MAX_PIECES))
    for piece in islice(capture.blocks(_PIECE_SAMPLES), 0, None, stride):
        segments = piece[: piece.size - piece.size % _FFT_SIZE].reshape(-1, _FFT_SIZE) - piece.mean()
        spectra = scipy.fft.fft(segments * window).astype(np.complex128)
        products += (spectra[:, bins] * spectra[:, -bins]).sum(axis=0)
        powers += abs_squared(spectra).sum(axis=0)
        n_transforms += len(segments)
    return products, powers, n_transforms


def _robust_mean(values: Complexes, variances: Floats) -> tuple[complex, float]:
    """Return the inverse-variance weighted mean and its variance, without values far from the median.

    Those come from a real-valued spur, which is its own image.
    """
    weights = 1 / variances
    capped = np.minimum(weights, np.quantile(weights, _WEIGHT_CAP_QUANTILE))
    median = complex(
        np.quantile(values.real, 0.5, weights=capped, method="inverted_cdf"),
        np.quantile(values.imag, 0.5, weights=capped, method="inverted_cdf"),
    )
    squared_sigmas = abs_squared(values - median) * weights
    is_inlier = squared_sigmas <= max(_OUTLIER_SIGMAS**2, squared_sigmas.min())
    weights = np.where(is_inlier, weights, 0.0)
    return complex(np.average(values, weights=weights)), float(1 / weights.sum())
