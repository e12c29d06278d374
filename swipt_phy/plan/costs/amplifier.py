"""Rapp amplifiers on a Gaussian signal: the Bussgang gain, and the distortion as a Laguerre series.

Term n turns the correlation ρ of two amplifiers' inputs into c_n c'_n ρ |ρ|^2n at their outputs.
"""

import functools
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

_TERMS = 60
# The variance of |x|² is 1 for a Gaussian symbol, and about this much less for QAM with pilots:
# 1 less for QPSK, 0.68 for 16-QAM, and 0.6 for the densest.
STEADIER = 0.65
# Series are worked out at drives this far apart, and down to this far below the array's mean.
_STEP_DB, _LEAST_DRIVE = 0.2, 1e-8


@dataclass(frozen=True)
class Elements:
    """The amplifiers that are worked out, each of which may stand for several. The mean one sends 1."""

    weights: Complexes  # (n_layers, n_subchannels, n_elements)
    paths: Complexes  # of each one's output, (n_mobiles, n_elements, n_bins or 1 where they are alike)


def compression(drive: Floats, smoothness: float) -> Floats:
    """Return the amplitude gain at an input of `drive` times the saturation power."""
    finite = np.minimum(drive, 10 ** (300 / max(smoothness, 1)))
    return np.asarray((1 + finite**smoothness) ** (-0.5 / smoothness))


@dataclass(frozen=True)
class Series:
    """Of one amplifier, or of many on the leading axes."""

    values: Floats  # the distortion's kurtosis, and c_n from n = 0; the last takes in all that follow

    @property
    def kurtosis(self) -> Floats:
        return self.values[..., 0]

    @property
    def gain(self) -> Floats:
        """Of the signal's amplitude."""
        return self.values[..., 1]

    @property
    def amplitudes(self) -> Floats:
        """c_n, from n = 1."""
        return self.values[..., 2:]

    @property
    def terms(self) -> Floats:
        return self.amplitudes**2


@functools.cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    """Return a Gaussian's powers, their chances, and on them the orthonormal polynomials from n = 1."""
    amplitudes = (np.arange(4000) + 0.5) * (7 / 4000)
    powers: Floats = np.square(amplitudes, dtype=np.float64)
    rows = [np.ones_like(powers), 2 - powers]
    for n in range(1, _TERMS - 1):
        rows.append(((2 * n + 2 - powers) * rows[n] - (n + 1) * rows[n - 1]) / (n + 1))
    polynomials = np.array(rows[1:]) / np.sqrt(np.arange(2, _TERMS + 1))[:, None]
    return powers, 2 * amplitudes * np.exp(-powers) * (7 / 4000), polynomials


@functools.lru_cache(maxsize=2048)
def series_of(backoff: float, smoothness: float) -> Series:
    powers, weights, polynomials = _quadrature()
    # What the gain falls short of 1 keeps its digits far below saturation.
    shortfall = compression(powers / backoff, smoothness) - 1
    linear = (weights * powers) @ shortfall
    errors = powers * (shortfall - linear) ** 2
    total = max(float(weights @ errors), 1e-300)
    amplitudes = polynomials @ (weights * powers * (shortfall - linear))
    rest = np.sqrt(max(total - float(amplitudes @ amplitudes), 0.0))
    return Series(np.array([weights @ (errors / total) ** 2, 1 + linear, *amplitudes, rest]))


def series_at(drives: Floats, backoff: float, smoothness: float) -> Series:
    """Return the series of amplifiers whose inputs are `drives` times that of the back-off."""
    places = 10 / _STEP_DB * np.log10(np.maximum(drives, _LEAST_DRIVE))
    below = np.floor(places)
    steps, rows = np.unique([below, below + 1], return_inverse=True)
    table = np.array([series_of(backoff / 10 ** (step * _STEP_DB / 10), smoothness).values for step in steps])
    low, high = table[rows.reshape(2, *drives.shape)]
    return Series(low + (high - low) * (places - below)[..., None])
