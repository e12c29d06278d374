"""Rapp amplifiers on a Gaussian signal: the Bussgang gain, and the distortion as a Laguerre series.

Let x be complex Gaussian with unit power, and u = |x|², which has the density exp(−u). An amplifier puts out
y = g(u) x. The functions x φ_n(u), with φ_n = L_n⁽¹⁾ / √(n + 1) and L⁽¹⁾ the generalised Laguerre
polynomials, are orthonormal. So

    y = Σ_n c_n x φ_n(u),    c_n = E[u g(u) φ_n(u)].

c_0 is the Bussgang gain, and term n ≥ 1 is distortion of the order 2n + 1, with the power c_n². If the inputs
of two amplifiers have the correlation ρ, their outputs have the correlation Σ_n c_n c'_n ρ |ρ|^2n.
"""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

LEAST_POWER = 1e-300  # keeps 0 / 0 at 0, where there is no drive or no distortion
# The variance of |x|² is 1 for a Gaussian symbol, and about this much less for QAM with pilots:
# 1 less for QPSK, 0.68 for 16-QAM, and 0.6 for the densest.
QAM_VARIANCE_DEFICIT = 0.65

_TERMS = 60  # of distortion; the last one takes in all higher orders
# Expectations are taken by the midpoint rule, over |x| from 0 to this many times its RMS.
_HIGHEST_AMPLITUDE = 7
_QUADRATURE_POINTS = 4000
# Series are tabulated at drives this far apart, and down to this share of the array's mean drive.
_STEP_DB = 0.2
_LEAST_DRIVE = 1e-8
_HIGHEST_EXPONENT = 300  # of ten, that a double holds with room to spare


@dataclass(frozen=True)
class AmplifierArray:
    """The amplifiers that are worked out, each of which may stand for several.

    The weights are scaled so that the mean of |w|² over the elements is 1, and the paths inversely.
    """

    weights: Complexes  # (n_layers, n_subchannels, n_elements)
    paths: Complexes  # of each one's output, (n_mobiles, n_elements, n_bins or 1 where they are alike)


def compression(drive: Floats, smoothness: float) -> Floats:
    """Return Rapp's amplitude gain (1 + d^p)^(−1/2p), where d = `drive` is input over saturation power."""
    bounded_drive = np.minimum(drive, 10 ** (_HIGHEST_EXPONENT / max(smoothness, 1)))
    return np.asarray((1 + bounded_drive**smoothness) ** (-0.5 / smoothness))


@dataclass(frozen=True)
class Series:
    """Of one amplifier, or of many on the leading axes."""

    values: Floats  # the kurtosis, and then c_n from n = 0: in one array, to be interpolated together

    @property
    def kurtosis(self) -> Floats:
        """E|d|⁴ / (E|d|²)² of the distortion d = y − c_0 x."""
        return self.values[..., 0]

    @property
    def gain(self) -> Floats:
        """c_0, the gain of the signal's amplitude."""
        return self.values[..., 1]

    @property
    def amplitudes(self) -> Floats:
        """c_n, from n = 1."""
        return self.values[..., 2:]

    @property
    def terms(self) -> Floats:
        """c_n², from n = 1."""
        return self.amplitudes**2


@functools.cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    """Return values of u, the probability that each stands for, and φ_n(u) for n from 1 to `_TERMS` − 1.

    With L_0 = 1 and L_1 = 2 − u, the recurrence is (n + 1) L_{n+1} = (2n + 2 − u) L_n − (n + 1) L_{n−1}.
    """
    step = _HIGHEST_AMPLITUDE / _QUADRATURE_POINTS
    amplitudes = (np.arange(_QUADRATURE_POINTS) + 0.5) * step
    powers: Floats = np.square(amplitudes, dtype=np.float64)
    probabilities = 2 * amplitudes * np.exp(-powers) * step  # Rayleigh's density
    laguerre = [np.ones_like(powers), 2 - powers]
    for n in range(1, _TERMS - 1):
        laguerre.append(((2 * n + 2 - powers) * laguerre[n] - (n + 1) * laguerre[n - 1]) / (n + 1))
    orthonormal = np.array(laguerre[1:]) / np.sqrt(np.arange(2, _TERMS + 1))[:, None]
    return powers, probabilities, orthonormal


@functools.lru_cache(maxsize=2048)
def series_of(backoff: float, smoothness: float) -> Series:
    """Return the series of an amplifier that saturates at `backoff` times its mean input power."""
    powers, probabilities, polynomials = _quadrature()
    # Working with g − 1 keeps the digits far below saturation.
    gain_errors = compression(powers / backoff, smoothness) - 1
    mean_gain_error = (probabilities * powers) @ gain_errors  # c_0 − 1
    distortion_gains = gain_errors - mean_gain_error  # g − c_0
    distortion_powers = powers * distortion_gains**2  # |d|²
    mean_distortion = max(float(probabilities @ distortion_powers), LEAST_POWER)
    kurtosis = probabilities @ (distortion_powers / mean_distortion) ** 2
    coefficients = polynomials @ (probabilities * powers * distortion_gains)
    remainder = np.sqrt(max(mean_distortion - float(coefficients @ coefficients), 0.0))
    return Series(np.array([kurtosis, 1 + mean_gain_error, *coefficients, remainder]))


def series_at(drives: Floats, backoff: float, smoothness: float) -> Series:
    """Return the series of amplifiers whose mean inputs are `drives` times that for which `backoff` holds.

    Each is interpolated, linearly in decibels, between the two tabulated drives around it.
    """
    positions = 10 / _STEP_DB * np.log10(np.maximum(drives, _LEAST_DRIVE))  # in steps of the table
    steps_below = np.floor(positions)
    steps, table_rows = np.unique([steps_below, steps_below + 1], return_inverse=True)
    table = np.array([series_of(backoff / 10 ** (step * _STEP_DB / 10), smoothness).values for step in steps])
    below, above = table[table_rows.reshape(2, *drives.shape)]
    return Series(below + (above - below) * (positions - steps_below)[..., None])
