"""Power that leaks between subcarriers: from offsets, phase noise, cut symbols and IQ imbalance.

A kernel is what an effect and the FFT window do to the autocorrelation, at each lag of a period.
"""

import cmath
import math
from typing import TypeVar

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.rf.echoes import Taps

S = TypeVar("S", Floats, Complexes)


def kernel(
    n_bins: int, offset_bins: Floats | float = 0.0, linewidth_bins: float = 0.0, cut: Floats | float = 0.0
) -> Complexes:
    """Return the kernel of a carrier offset, a Lorentzian line, and `cut` samples of another symbol.

    Arrays of offsets or cuts give a kernel for each. -> (..., n_bins // 2 + 1)
    """
    offset_bins, cut = np.asarray(offset_bins)[..., None], np.asarray(cut)[..., None]
    total = np.zeros(1, complex)
    for lags in (np.arange(n_bins // 2 + 1), np.arange(n_bins // 2 + 1) - n_bins):
        overlap = np.maximum(n_bins - cut - abs(lags), 0) + np.maximum(cut - abs(lags), 0)
        exponent = np.pi * (2j * offset_bins * lags - linewidth_bins * abs(lags)) / n_bins
        total = total + overlap * np.exp(exponent)
    return np.asarray(total / n_bins, np.complex128)


def to_lags(spectra_w: Floats) -> Complexes:
    return np.asarray(scipy.fft.ihfft(spectra_w))


def to_spectra(lags: Complexes, n_bins: int) -> Floats:
    return np.asarray(np.maximum(scipy.fft.hfft(lags, n_bins), 0))


def without_centre(kernels: Complexes, n_bins: int) -> tuple[Floats, Complexes]:
    """Return the share that stays on its own bin, and the kernel of the rest, scaled to keep its power."""
    stays = scipy.fft.hfft(kernels, n_bins)[..., :1] / n_bins
    return stays, (kernels - stays) / np.maximum(1 - stays, 1e-300)


def offset_loss(offset_bins: Floats, n_bins: int) -> Floats:
    """Return the share of a subcarrier's power that an offset moves to other bins (Dirichlet)."""
    return np.asarray(1 - (np.sinc(offset_bins) / np.sinc(offset_bins / n_bins)) ** 2)


def cuts(lateness: Floats, prefix: int, n_bins: int) -> Floats:
    """Return how much of a window lies outside a symbol that starts this late against the window."""
    late = np.ceil(lateness)
    return np.asarray(np.minimum(np.maximum(late, 0) + np.maximum(-late - prefix, 0), n_bins))


def echo_split(taps: Taps, missing: Floats, n_bins: int) -> tuple[Complexes, Floats]:
    """Return each bin's useful response, and its power that becomes ISI and ICI, as windows cut paths."""
    paths = taps.gains * np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(n_bins), taps.delays_samples))
    lost = paths @ (missing / n_bins)
    # Where a path still holds the last symbol, this one's is missing and that one's is there.
    overlap = np.minimum.outer(missing, missing) / n_bins
    return paths.sum(axis=1) - lost, 2 * ((paths @ overlap) * paths.conj()).sum(axis=1).real - abs(lost) ** 2


def mixer(gain_db: float, phase_deg: float) -> tuple[complex, complex]:
    """Return a and b of y = a x + b x*, for an IQ mixer that keeps a proper signal's power."""
    skew = complex(gain_db * math.log(10) / 40, -math.radians(phase_deg) / 2)
    norm = math.sqrt(math.cosh(2 * skew.real))
    return cmath.cosh(skew) / norm, cmath.sinh(skew) / norm


def mirrored(spectra: S) -> S:
    return np.roll(spectra[..., ::-1], 1, axis=-1)
