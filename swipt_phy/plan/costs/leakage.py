"""Power that leaks between subcarriers: from offsets, phase noise, cut symbols and IQ imbalance.

A kernel is what an effect and the FFT window do to the autocorrelation, at each lag of a period.
"""

import cmath
import math
from typing import TypeVar

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.plan.costs.ledger import TINY
from swipt_phy.rf.echoes import Taps

S = TypeVar("S", Floats, Complexes)


def kernel(
    n_bins: int, offset_bins: Floats | float = 0.0, linewidth_bins: float = 0.0, cut: Floats | float = 0.0
) -> Complexes:
    """Return the kernel of a carrier offset ε, a Lorentzian line of width Δν, and a symbol boundary.

    With ε and Δν in bins, and a window of N samples of which `cut` = c belong to another symbol, lag τ has

        ((N − c − |τ|)⁺ + (c − |τ|)⁺) / N × exp((2πj ε τ − π Δν |τ|) / N).

    The first factor counts the pairs of samples within one symbol. The FFT cannot tell τ from τ − N, so the
    two are added. Arrays of offsets or cuts give a kernel for each. -> (..., n_bins // 2 + 1)
    """
    offset_bins = np.asarray(offset_bins)[..., None]
    cut = np.asarray(cut)[..., None]
    total = np.zeros(1, complex)
    for lags in (np.arange(n_bins // 2 + 1), np.arange(n_bins // 2 + 1) - n_bins):
        overlap = np.maximum(n_bins - cut - abs(lags), 0) + np.maximum(cut - abs(lags), 0)
        exponent = np.pi * (2j * offset_bins * lags - linewidth_bins * abs(lags)) / n_bins
        total = total + overlap * np.exp(exponent)
    return np.asarray(total / n_bins, np.complex128)


def to_lags(spectra_w: Floats) -> Complexes:
    """Return the autocorrelation, over n_bins, at the lags from 0 to n_bins // 2."""
    return np.asarray(scipy.fft.ihfft(spectra_w))


def to_spectra(lags: Complexes, n_bins: int) -> Floats:
    """Undo `to_lags`. Rounding may not make a power negative."""
    return np.asarray(np.maximum(scipy.fft.hfft(lags, n_bins), 0))


def without_centre(kernels: Complexes, n_bins: int) -> tuple[Floats, Complexes]:
    """Return the share that stays on its own bin, and the kernel of the rest, scaled to keep its power."""
    own_share = scipy.fft.hfft(kernels, n_bins)[..., :1] / n_bins
    return own_share, (kernels - own_share) / np.maximum(1 - own_share, TINY)


def offset_loss(offset_bins: Floats, n_bins: int) -> Floats:
    """Return the share of a subcarrier's power that an offset moves to other bins (Dirichlet)."""
    return np.asarray(1 - (np.sinc(offset_bins) / np.sinc(offset_bins / n_bins)) ** 2)


def cuts(lateness: Floats, prefix: int, n_bins: int) -> Floats:
    """Return how many samples of an FFT window lie outside a symbol that starts this late against it.

    The window fits from a lateness of −`prefix` to 0.
    """
    late = np.ceil(lateness)
    return np.asarray(np.minimum(np.maximum(late, 0) + np.maximum(-late - prefix, 0), n_bins))


def echo_split(taps: Taps, missing: Floats, n_bins: int) -> tuple[Complexes, Floats]:
    """Return each bin's useful response, and the power gain of its inter-symbol and -carrier interference.

    Path p has the response h_p, and the window misses the share m_p = `missing` / N of its symbol. Then

        useful = Σ h_p (1 − m_p),     interference = 2 Σ_p Σ_q h_p h_q* min(m_p, m_q) − |Σ h_p m_p|².
    """
    paths = taps.gains * np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(n_bins), taps.delays_samples))
    lost = paths @ (missing / n_bins)
    # Where a path still holds the last symbol, this one's is missing and that one's is there.
    overlap = np.minimum.outer(missing, missing) / n_bins
    interference = 2 * ((paths @ overlap) * paths.conj()).sum(axis=1).real - abs(lost) ** 2
    return paths.sum(axis=1) - lost, interference


def mixer(gain_db: float, phase_deg: float) -> tuple[complex, complex]:
    """Return a and b of y = a x + b x*, for an IQ mixer that keeps a proper signal's power.

    With s = (ln of the rails' amplitude ratio − j × their phase error) / 2, a : b = cosh s : sinh s.
    """
    skew = complex(gain_db * math.log(10) / 40, -math.radians(phase_deg) / 2)
    norm = math.sqrt(math.cosh(2 * skew.real))
    return cmath.cosh(skew) / norm, cmath.sinh(skew) / norm


def mirrored(spectra: S) -> S:
    """Return bin −k in the place of bin k."""
    return np.roll(spectra[..., ::-1], 1, axis=-1)
