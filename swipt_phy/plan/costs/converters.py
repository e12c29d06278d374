"""DACs and ADCs: a limiter, plus white noise of Δ²/12 on each rail.

That holds while the signal's random part spans a step or more. Levels count in a rail's RMS.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.plan.costs.amplifier import STEADIER

_HERMITE_TERMS = 100
_CORRELATIONS = np.linspace(-1, 1, 1025)


@dataclass(frozen=True)
class ConverterCost:
    bits: int
    headroom_db: float

    @property
    def step(self) -> float:
        return float(2 * 10 ** (self.headroom_db / 20) / 2**self.bits)

    @property
    def limit(self) -> float:
        return self.step * (2.0**self.bits - 1) / 2

    @functools.cached_property
    def _gaussian(self) -> tuple[float, float]:
        """A unit Gaussian's chance of lying within the limit, and its distortion."""
        _, inside, variance = _limited(np.zeros(1), 1.0, self.limit)
        return float(inside[0]), max(float(variance[0] - inside[0] ** 2), 0.0)

    @property
    def gain(self) -> float:
        """Of a Gaussian signal's power (Bussgang)."""
        return self._gaussian[0] ** 2

    @property
    def granular(self) -> float:
        """The steps' noise, over the input's power."""
        return self._gaussian[0] * self.step**2 / 12

    @property
    def clipped(self) -> float:
        """The limiter's distortion, over a Gaussian input's power."""
        return self._gaussian[1]

    @property
    def clips(self) -> bool:
        """Whether the limiter's distortion counts beside the steps' noise."""
        return self.clipped > 1e-4 * self.granular

    @property
    def kurtosis(self) -> float:
        """Of the complex clipping error: a rail's rare excess is nearly exponential."""
        return 3 / max(1 - self._gaussian[0], 1e-30)

    def clipping_w(self, spectra_w: Floats) -> Floats:
        """Return the spectrum of a Gaussian signal's clipping. (..., n_bins) -> the same."""
        total_w = spectra_w.sum(axis=-1, keepdims=True)
        shares = spectra_w / np.maximum(total_w, 1e-300)
        lags = np.fft.ifft(shares, norm="forward")
        table = _limiter_series(self.limit)
        bent = np.interp(lags.real, _CORRELATIONS, table) + 1j * np.interp(lags.imag, _CORRELATIONS, table)
        bent[..., 0] = self.clipped
        # A few QAM subcarriers reach the limit less often than a Gaussian does (Edgeworth's first term).
        cumulant = -1.5 * STEADIER * (shares**2).sum(axis=-1, keepdims=True)
        density = math.exp(-(self.limit**2) / 2) / math.sqrt(2 * math.pi)
        rarer = np.exp(cumulant * self.limit * density / (6 * (self.clipped + (1 - self._gaussian[0]) ** 2)))
        spectrum: Floats = rarer * total_w * np.maximum(np.fft.fft(bent, norm="forward").real, 0)
        return spectrum

    def periodic(self, period: Complexes) -> Complexes:
        """Return what becomes of one period of steady tones, whose error is no noise but spurs."""
        rails = np.stack([period.real, period.imag])
        step = self.step * math.sqrt(np.mean(rails**2))
        if step == 0:
            return period
        top = (2.0**self.bits - 1) / 2
        # What lies on a threshold goes up.
        levels = step * np.clip(np.floor(rails / step + min(1e-6 * top, 0.01)) + 0.5, -top, top)
        return np.asarray(levels[0] + 1j * levels[1])

    def steady_line_w(self, period: Complexes, random_w: Floats, dither_w: float) -> Floats:
        """Return the mean error on one line of tones under a dither, with the level set for `random_w` more.

        The error is a sawtooth, whose harmonics the dither damps. Samples of equal size err alike.
        """
        power_w, harmonics = float(np.vdot(period, period).real) / period.size, np.arange(1, 17)
        steps_w = self.step**2 * (power_w + random_w[..., None]) / 2
        damped = np.exp(-2 * np.pi**2 * harmonics**2 * dither_w / steps_w) / (np.pi * harmonics) ** 2
        sizes = np.unique(np.round(abs(np.array([period.real, period.imag])) / math.sqrt(power_w), 6))
        return np.asarray(2 * (steps_w * damped).sum(axis=-1) / sizes.size)

    def under_tones(
        self, period: Complexes, random_w: Floats
    ) -> tuple[Floats, Floats, Floats, Complexes | None]:
        """Return a Gaussian's gain under tones, the steps' and clipping's power, and the tones' error.

        `period` is (n_receivers, n_samples) and `random_w` (..., n_receivers).
        """
        rails = np.concatenate([period.real, period.imag], axis=-1)
        deviation = np.sqrt(random_w / 2)[..., None]
        rms = np.sqrt(deviation**2 + np.mean(rails**2, axis=-1, keepdims=True))
        granular_w = (self.step * rms[..., 0]) ** 2 / 6
        if (abs(rails).max(axis=-1, keepdims=True) + 6 * deviation < self.limit * rms).all():
            return np.ones_like(random_w), granular_w, 0 * granular_w, None
        mean, inside, variance = _limited(rails, deviation, self.limit * rms)
        gain = inside.mean(axis=-1)
        clipped_w = np.maximum(2 * variance.mean(axis=-1) - gain**2 * random_w, 0)
        real, imag = np.split(mean - rails, 2, axis=-1)
        return gain**2, gain * granular_w, clipped_w, real + 1j * imag


def _limited(
    centre: Floats, deviation: Floats | float, limit: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """Return the mean of a Gaussian limited to ±limit, its chance of lying within, and its variance."""
    low, high = (-limit - centre) / deviation, (limit - centre) / deviation
    below, above = scipy.special.ndtr(low), scipy.special.ndtr(-high)
    at_low, at_high = (np.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) for edge in (low, high))
    inside = 1 - below - above
    mean = low * below + high * above + at_low - at_high
    square = low**2 * below + high**2 * above + inside + low * at_low - high * at_high
    return centre + deviation * mean, inside, deviation**2 * np.maximum(square - mean**2, 0)


@functools.lru_cache(maxsize=32)
def _limiter_series(limit: float) -> Floats:
    """Return Σ h_n² ρ^n over the odd n from 3, where h_n are the limiter's Hermite coefficients."""
    density = math.exp(-(limit**2) / 2) / math.sqrt(2 * math.pi)
    # He_n(limit) / sqrt(n!), times the density.
    before, current, total = density, limit * density, np.zeros_like(_CORRELATIONS)
    for n in range(1, 2 * _HERMITE_TERMS):
        if n % 2:
            total += 4 * current**2 / ((n + 1) * (n + 2)) * _CORRELATIONS ** (n + 2)
        before, current = current, (limit * current - math.sqrt(n) * before) / math.sqrt(n + 1)
    return total
