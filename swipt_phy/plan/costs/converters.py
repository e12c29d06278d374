"""DACs and ADCs: a limiter, plus white noise of Δ²/12 on each rail.

That holds while the signal's random part spans a step or more. Levels count in a rail's RMS.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.plan.costs.amplifier import QAM_VARIANCE_DEFICIT
from swipt_phy.plan.costs.ledger import TINY

_HERMITE_TERMS = 100  # odd orders of the limiter's series that are summed
_CORRELATIONS = np.linspace(-1, 1, 1025)  # at which that series is tabulated
_NEGLIGIBLE_CLIPPING = 1e-4  # of the steps' noise
_MIN_CLIP_CHANCE = 1e-30  # keeps the kurtosis finite
_SAWTOOTH_HARMONICS = 16  # of the quantisation error, which are summed
_CLIP_FREE_SIGMAS = 6  # a Gaussian this far from the limit never reaches it


@dataclass(frozen=True)
class ConverterCost:
    """A mid-rise quantiser on each rail, whose full scale lies `headroom_db` above the rail's RMS."""

    bits: int
    headroom_db: float

    @property
    def step(self) -> float:
        """Δ, over a rail's RMS."""
        return float(2 * 10 ** (self.headroom_db / 20) / 2**self.bits)

    @property
    def limit(self) -> float:
        """The highest level, over a rail's RMS."""
        return self.step * (2.0**self.bits - 1) / 2

    @functools.cached_property
    def _inside_chance(self) -> float:
        """α: a unit Gaussian's chance of lying within the limit, which is also Bussgang's amplitude gain."""
        _, inside, _ = _limited(np.zeros(1), 1.0, self.limit)
        return float(inside[0])

    @property
    def gain(self) -> float:
        """α², on a Gaussian signal's power."""
        return self._inside_chance**2

    @property
    def granular(self) -> float:
        """The steps' noise over the input's power: α Δ² / 12, since clipped samples have none."""
        return self._inside_chance * self.step**2 / 12

    @functools.cached_property
    def clipped(self) -> float:
        """The limiter's distortion, over a Gaussian input's power: its output's variance less α²."""
        _, inside, variance = _limited(np.zeros(1), 1.0, self.limit)
        return max(float(variance[0] - inside[0] ** 2), 0.0)

    @property
    def clips(self) -> bool:
        """Whether the limiter's distortion counts beside the steps' noise."""
        return self.clipped > _NEGLIGIBLE_CLIPPING * self.granular

    @property
    def kurtosis(self) -> float:
        """Of the complex clipping error: a rail's rare excess is nearly exponential."""
        return 3 / max(1 - self._inside_chance, _MIN_CLIP_CHANCE)

    def clipping_w(self, spectra_w: Floats) -> Floats:
        """Return the spectrum of a Gaussian signal's clipping. (..., n_bins) -> the same.

        Where the input has the correlation ρ, the distortion has `_limiter_series` of ρ. That maps
        the input's autocorrelation to the distortion's, whose FFT is the spectrum.
        """
        total_w = spectra_w.sum(axis=-1, keepdims=True)
        shares = spectra_w / np.maximum(total_w, TINY)
        correlations = np.fft.ifft(shares, norm="forward")
        series = _limiter_series(self.limit)
        distortion_lags = np.interp(correlations.real, _CORRELATIONS, series) + 1j * np.interp(
            correlations.imag, _CORRELATIONS, series
        )
        distortion_lags[..., 0] = self.clipped
        # A few QAM subcarriers reach the limit less often than a Gaussian does (Edgeworth's first term).
        # The normalised fourth cumulant of one rail is 3/2 of that of the circular complex signal.
        cumulant = -1.5 * QAM_VARIANCE_DEFICIT * (shares**2).sum(axis=-1, keepdims=True)
        density = math.exp(-(self.limit**2) / 2) / math.sqrt(2 * math.pi)
        squared_error = self.clipped + (1 - self._inside_chance) ** 2  # E (output − input)²
        edgeworth_factor = np.exp(cumulant * self.limit * density / (6 * squared_error))
        spectrum: Floats = (
            edgeworth_factor * total_w * np.maximum(np.fft.fft(distortion_lags, norm="forward").real, 0)
        )
        return spectrum

    def periodic(self, period: Complexes) -> Complexes:
        """Return what becomes of one period of steady tones, whose error is no noise but spurs."""
        rails = np.stack([period.real, period.imag])
        step = self.step * math.sqrt(np.mean(rails**2))
        if step == 0:
            return period
        top = (2.0**self.bits - 1) / 2
        tie_break = min(1e-6 * top, 0.01)  # in steps; what lies on a threshold goes up, despite rounding
        levels = step * np.clip(np.floor(rails / step + tie_break) + 0.5, -top, top)
        return np.asarray(levels[0] + 1j * levels[1])

    def steady_line_w(self, period: Complexes, random_w: Floats, dither_w: float) -> Floats:
        """Return the mean error on one line of tones under a dither, with the level set for `random_w` more.

        The error is a sawtooth of the input. Its harmonic h has the power Δ² / (2π² h²) on a rail, of which
        a Gaussian dither of complex power D leaves exp(−2π² h² D / Δ²) steady. Samples of equal magnitude err
        alike, so the error of a line is an average over only the distinct magnitudes.
        """
        power_w = float(np.vdot(period, period).real) / period.size
        harmonics = np.arange(1, _SAWTOOTH_HARMONICS + 1)
        squared_steps_w = self.step**2 * (power_w + random_w[..., None]) / 2
        harmonic_shares = (
            np.exp(-2 * np.pi**2 * harmonics**2 * dither_w / squared_steps_w) / (np.pi * harmonics) ** 2
        )
        magnitudes = np.unique(np.round(abs(np.array([period.real, period.imag])) / math.sqrt(power_w), 6))
        return np.asarray(2 * (squared_steps_w * harmonic_shares).sum(axis=-1) / magnitudes.size)

    def under_tones(
        self, period: Complexes, random_w: Floats
    ) -> tuple[Floats, Floats, Floats, Complexes | None]:
        """Return what the converter does to a Gaussian signal that lies under steady tones.

        Each sample of the tones' `period`, (n_receivers, n_samples), is the mean of a Gaussian of the power
        `random_w`, (..., n_receivers). The limiter's moments are averaged over the period.

        Returns:
            The Gaussian's power gain, the steps' noise, the clipping's power, and the tones' own mean
            error on each sample, or None if nothing clips.
        """
        rails = np.concatenate([period.real, period.imag], axis=-1)
        deviation = np.sqrt(random_w / 2)[..., None]
        rms = np.sqrt(deviation**2 + np.mean(rails**2, axis=-1, keepdims=True))
        granular_w = (self.step * rms[..., 0]) ** 2 / 6
        if (abs(rails).max(axis=-1, keepdims=True) + _CLIP_FREE_SIGMAS * deviation < self.limit * rms).all():
            return np.ones_like(random_w), granular_w, np.zeros_like(granular_w), None
        mean, inside, variance = _limited(rails, deviation, self.limit * rms)
        gain = inside.mean(axis=-1)
        clipped_w = np.maximum(2 * variance.mean(axis=-1) - gain**2 * random_w, 0)
        real, imag = np.split(mean - rails, 2, axis=-1)
        return gain**2, gain * granular_w, clipped_w, real + 1j * imag


def _limited(
    centre: Floats, deviation: Floats | float, limit: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """Return the mean of a Gaussian limited to ±limit, its chance of lying within, and its variance."""
    # The moments are those of a unit Gaussian, limited to [low, high].
    low = (-limit - centre) / deviation
    high = (limit - centre) / deviation
    chance_below = scipy.special.ndtr(low)
    chance_above = scipy.special.ndtr(-high)
    density_low = np.exp(-(low**2) / 2) / math.sqrt(2 * math.pi)
    density_high = np.exp(-(high**2) / 2) / math.sqrt(2 * math.pi)
    inside = 1 - chance_below - chance_above
    mean = low * chance_below + high * chance_above + density_low - density_high
    mean_square = (
        low**2 * chance_below + high**2 * chance_above + inside + low * density_low - high * density_high
    )
    return centre + deviation * mean, inside, deviation**2 * np.maximum(mean_square - mean**2, 0)


@functools.lru_cache(maxsize=32)
def _limiter_series(limit: float) -> Floats:
    """Return Σ h_n² ρ^n over the odd n from 3, at each ρ of `_CORRELATIONS`.

    h_n are the limiter's coefficients in the orthonormal Hermite polynomials. With the unit Gaussian's
    density φ, h_{n+2}² = 4 (φ(limit) He_n(limit))² / (n + 2)!.
    """
    density = math.exp(-(limit**2) / 2) / math.sqrt(2 * math.pi)
    # He_n(limit) / sqrt(n!), times the density.
    previous = density
    current = limit * density
    total = np.zeros_like(_CORRELATIONS)
    for n in range(1, 2 * _HERMITE_TERMS):
        if n % 2:
            total += 4 * current**2 / ((n + 1) * (n + 2)) * _CORRELATIONS ** (n + 2)
        following = (limit * current - math.sqrt(n) * previous) / math.sqrt(n + 1)
        previous = current
        current = following
    return total
