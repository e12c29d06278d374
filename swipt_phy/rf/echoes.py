"""Paths of different delays between two antennas."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats


@dataclass(frozen=True, slots=True)
class Taps:
    """The impulse response Σ_p g_p δ(t − τ_p)."""

    delays_samples: Floats  # τ, which need not be whole numbers, (n_paths,)
    gains: Complexes  # g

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
        """Return H(f) = Σ_p g_p exp(−j 2π f τ_p) on each bin, in FFT order."""
        cycles = np.outer(np.fft.fftfreq(fft_size), self.delays_samples)
        return np.asarray(np.exp(-2j * np.pi * cycles) @ self.gains, np.complex128)

    def by_lag(self, fft_size: int) -> dict[int, Complexes]:
        """Group the paths by their lag, which is the delay rounded up to whole samples.

        Return each lag's H_lag, the response of its paths with that lag taken out, so that
        H(f) = Σ_lag H_lag(f) exp(−j 2π f lag).
        """
        lags = np.ceil(self.delays_samples)
        responses = {}
        for lag in np.unique(lags):
            in_group = lags == lag
            group = Taps(self.delays_samples[in_group] - lag, self.gains[in_group])
            responses[int(lag)] = group.response(fft_size)
        return responses
