"""Paths of different delays between two antennas."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


@dataclass(frozen=True, slots=True)
class Taps:
    delays_samples: Floats  # exact: not whole numbers
    gains: Complexes

    @classmethod
    def of_echoes(
        cls, delays_samples: Sequence[float], gains_db: Sequence[float], rng: np.random.Generator
    ) -> "Taps":
        """Return the direct path, then each echo with a random phase. Their energies add up to 1."""
        echoes = [cmath.rect(10 ** (gain_db / 20), rng.uniform(0, 2 * math.pi)) for gain_db in gains_db]
        gains = np.array([1, *echoes], np.complex128)
        return cls(np.array([0.0, *delays_samples]), gains / np.linalg.norm(gains))

    @property
    def span_samples(self) -> int:
        return int(np.ceil(self.delays_samples.max()))

    def response(self, fft_size: int) -> Complexes:
        """Return the gain on each bin."""
        turns = np.outer(np.fft.fftfreq(fft_size), self.delays_samples)
        return np.asarray(np.exp(-2j * np.pi * turns) @ self.gains, np.complex128)

    def by_lag(self, fft_size: int) -> dict[int, Complexes]:
        """Group the paths by whole delay, rounded up. Return each group's response less that delay."""
        lags = np.ceil(self.delays_samples)
        return {
            int(lag): Taps(self.delays_samples[lags == lag] - lag, self.gains[lags == lag]).response(fft_size)
            for lag in np.unique(lags)
        }
