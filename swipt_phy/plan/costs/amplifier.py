"""Rapp amplifiers on a Gaussian signal: the Bussgang gain, and where the distortion goes.

In a Laguerre series, term n turns the input's correlation ρ into c_n² ρ |ρ|^2n. Under one beam that gives the
distortion's spectrum. Under many, term n is a sum of products of n + 1 beams and n conjugated ones, each of
which is a beam of its own, on a band of its own.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.sparse import csr_array
from scipy.special import factorial

from swipt_phy.base.arrays import Complexes, Floats, Ints, squared
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.rf.responses import Beams

_TERMS = 60
_OVERSAMPLING = 3
_SQUARES = np.linspace(0, 1, 513)
# The variance of |x|² is 1 for a Gaussian symbol, and about this much less for QAM with pilots:
# 1 less for QPSK, 0.68 for 16-QAM, and 0.6 for the densest.
STEADIER = 0.65
# Terms beyond the last one worked out for many beams may hold this share of the distortion.
_NEGLIGIBLE_TAIL = 0.05
_MOST_PRODUCTS = 2**22  # times mobiles


def compression(drive: Floats, smoothness: float) -> Floats:
    """Return the amplitude gain at an input of `drive` times the saturation power."""
    finite = np.minimum(drive, 10 ** (300 / max(smoothness, 1)))
    return np.asarray((1 + finite**smoothness) ** (-0.5 / smoothness))


@dataclass(frozen=True)
class Series:
    gain: float  # of the signal's power
    terms: Floats  # c_n², from n = 1; the last takes in all that follow
    kurtosis: float  # of the distortion
    table: Floats  # Σ c_n² s^n at each of `_SQUARES`


@functools.lru_cache(maxsize=64)
def series_of(backoff: float, smoothness: float) -> Series:
    amplitudes = (np.arange(4000) + 0.5) * (7 / 4000)
    powers: Floats = np.square(amplitudes, dtype=np.float64)
    weights = 2 * amplitudes * np.exp(-powers) * (7 / 4000)
    # What the gain falls short of 1 keeps its digits far below saturation.
    shortfall = compression(powers / backoff, smoothness) - 1
    linear = (weights * powers) @ shortfall
    errors = powers * (shortfall - linear) ** 2
    total = max(float(weights @ errors), 1e-300)
    before, current, terms = np.ones_like(powers), 2 - powers, np.zeros(_TERMS)
    for n in range(1, _TERMS):
        terms[n - 1] = ((weights * powers * (shortfall - linear)) @ current) ** 2 / (n + 1)
        before, current = current, ((2 * n + 2 - powers) * current - (n + 1) * before) / (n + 1)
    terms[-1] = max(total - terms.sum(), 0.0)
    table = (_SQUARES[:, None] ** np.arange(1, _TERMS + 1)) @ terms
    return Series(float((1 + linear) ** 2), terms, float(weights @ (errors / total) ** 2), table)


def one_beam_w(series: Series, spectra_w: Floats) -> Floats:
    """Return the distortion's spectrum. (..., n_bins) -> the same."""
    n_bins, total_w = spectra_w.shape[-1], spectra_w.sum(axis=-1, keepdims=True)
    size, bins = scipy.fft.next_fast_len(_OVERSAMPLING * n_bins), signed_bins(n_bins)
    wide = np.zeros((*spectra_w.shape[:-1], size))
    wide[..., bins] = spectra_w / np.maximum(total_w, 1e-300)
    lags = scipy.fft.ihfft(wide, norm="forward")
    bent = lags * np.interp(squared(lags), _SQUARES, series.table)
    spectrum: Floats = total_w * scipy.fft.hfft(bent, size, norm="forward")[..., bins]
    return spectrum


def steadiness(series: Series, spectra_w: Floats) -> Floats:
    """Return the distortion that QAM spares, over the signal's power. (..., n_bins) -> (..., 1).

    A Gaussian model has each symbol's power, and with it the gain, wander more than QAM's does.
    """
    shares = spectra_w / np.maximum(spectra_w.sum(axis=-1, keepdims=True), 1e-300)
    spared: Floats = 2 * series.terms[0] * STEADIER * (shares**2).sum(axis=-1, keepdims=True)
    return spared


@dataclass(frozen=True)
class ThinArray:
    """Every few elements of each column, which stand for their neighbours: beams change slowly upward."""

    beams: Complexes  # unit magnitude, (n_subchannels, n_elements)
    responses: Complexes  # weighted, so that a perfect beam sums to 1, (n_mobiles, n_elements)

    @classmethod
    def of(cls, beams: Beams, beam_of: Ints, n_rows: int) -> "ThinArray":
        n_elements = beams.weights.shape[1]
        rows = np.arange(n_elements) % n_rows
        both = np.vstack([beams.weights[:, :n_rows], beams.responses[:, :n_rows]])
        step_rad = abs(np.angle(both[:, 1:] * both[:, :-1].conj())).max(initial=0.0)
        stride = 2 * int(min(0.125 / (step_rad + 1e-9), n_rows / 8)) + 1
        firsts = np.flatnonzero(rows % stride == 0)
        counts = np.diff(firsts, append=n_elements)
        kept, scale = firsts + counts // 2, math.sqrt(n_elements)
        return cls(scale * beams.weights[beam_of][:, kept], beams.responses[:, kept] * counts / scale)


class ManyBeams:
    """The distortion that leaves toward each mobile on each sub-channel, when each of those has a beam."""

    def __init__(self, series: Series, array: ThinArray, layout: FrameLayout) -> None:
        n_beams, tails = len(array.beams), np.cumsum(series.terms[::-1])[::-1]
        orders = [n for n in (1, 2, 3) if _n_products(n_beams, n) * len(array.responses) <= _MOST_PRODUCTS]
        if not orders:
            raise InputError(
                f"impairments.aware: cannot predict the distortion of amplifiers under {n_beams} beams; "
                "use fewer sub-channels, or leave out impairments.pa_backoff_db"
            )
        orders = [n for n in orders if n == 1 or tails[n - 1] > _NEGLIGIBLE_TAIL * tails[0]]
        top = orders[-1]
        # Higher terms are taken to fall like the last, but thinner, as they spread over more bands and beams.
        weights = series.terms[:top].copy()
        weights[-1] += series.terms[top:] @ ((top + 1) / np.arange(top + 2, _TERMS + 2))
        self._n_mobiles, self.guessed_share = len(array.responses), float(tails[top] / tails[0])
        self._terms = [(weights[n - 1], *_products(array, n, layout.width)) for n in orders]

    def __call__(self, powers_w: Floats) -> Floats:
        """(..., n_subchannels) -> (..., n_mobiles, n_subchannels)."""
        total_w = powers_w.sum(axis=-1, keepdims=True)
        shares = np.atleast_2d(powers_w / np.maximum(total_w, 1e-300))
        result = np.zeros((*powers_w.shape[:-1], self._n_mobiles, powers_w.shape[-1]))
        for weight, plain, conjugated, patterns, bands in self._terms:
            left, right = shares[:, plain].prod(axis=-1), shares[:, conjugated].prod(axis=-1)
            products = left[:, :, None] * right[:, None]
            by_centre = (patterns @ products.reshape(len(shares), -1).T).T
            result += weight * by_centre.reshape(*result.shape[:-1], -1) @ bands
        return np.asarray(result * total_w[..., None])


def _n_products(n_beams: int, n: int) -> int:
    return math.comb(n_beams + n, n + 1) * math.comb(n_beams + n - 1, n)


@functools.lru_cache(maxsize=16)
def _choices(n_beams: int, count: int) -> tuple[Ints, Floats]:
    """Return each way to pick `count` beams, and in how many orders it can be picked."""
    picks = np.array(list(itertools.combinations_with_replacement(range(n_beams), count)))
    repeats = (picks[..., None] == np.arange(n_beams)).sum(axis=1)
    return picks, math.factorial(count) / factorial(repeats).prod(axis=1)


@functools.lru_cache(maxsize=16)
def _bands(n_beams: int, n: int, width: int) -> Floats:
    """Return the share of a product of order 2n + 1 in each sub-channel, for each centre that it can have."""
    lags = np.fft.ifft(np.ones(width) / width, (2 * n + 4) * width, norm="forward")
    spectrum = np.fft.fft(lags * abs(lags) ** (2 * n), norm="forward").real
    shares = np.maximum(spectrum.reshape(-1, width).sum(axis=1), 0)
    steps = np.arange(n_beams) - np.arange(-n * (n_beams - 1), (n + 1) * (n_beams - 1) + 1)[:, None]
    return np.where(abs(steps) <= n, shares[steps % shares.size], 0.0)


def _products(array: ThinArray, n: int, width: int) -> tuple[Ints, Ints, csr_array, Floats]:
    """Return each product's beams, its power toward each mobile by its centre, and the centres' bands."""
    n_beams, n_mobiles, beams = len(array.beams), len(array.responses), array.beams.astype(np.complex64)
    (plain, plain_ways), (conjugated, conjugated_ways) = _choices(n_beams, n + 1), _choices(n_beams, n)
    left, right = beams[plain].prod(axis=1), beams[conjugated].prod(axis=1).conj()
    powers = [abs(left @ (right * response).T) ** 2 for response in array.responses.astype(np.complex64)]
    values = (np.array(powers) * np.outer(plain_ways, conjugated_ways)).reshape(n_mobiles, -1)
    bands = _bands(n_beams, n, width)
    centres = (plain.sum(axis=1)[:, None] - conjugated.sum(axis=1) + n * (n_beams - 1)).ravel()
    rows = centres[:, None] + len(bands) * np.arange(n_mobiles)
    by_product = (values.T.ravel(), rows.ravel(), np.arange(0, values.size + 1, n_mobiles))
    return plain, conjugated, csr_array(by_product, shape=(centres.size, n_mobiles * len(bands))).T, bands
