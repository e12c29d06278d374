"""Power measured on samples, with a tolerance from the readings' own statistics."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import flat

# Single-precision samples cannot vouch for a power more finely than this.
POWER_RESOLUTION = 1e-5

_NO_GAINS = np.empty(0, np.float32)


@fast_kernel
def _row_energies(grid: Samples, gains: Singles, energies: Floats) -> None:
    """Fill `energies` with each row's Σ gain × |bin|². Empty `gains` are all 1."""
    rail_gains = np.empty(2 * gains.size, np.float32)  # each gain twice: for the real and the imaginary part
    for i in range(gains.size):
        gain = gains[i]
        rail_gains[2 * i] = gain
        rail_gains[2 * i + 1] = gain
    for row in range(len(grid)):
        rails = flat(grid[row], np.float32)
        energy = np.float32(0)
        for i in range(rails.size):
            weighted = rail_gains[i] * rails[i] if gains.size else rails[i]
            energy += weighted * rails[i]
        energies[row] = energy


def symbol_powers_w(grid: Samples, gains: Singles | None = None) -> Floats:
    """Return each symbol's sum of |bin|², or of gain × |bin|². (n_symbols, fft_size) -> (n_symbols,)."""
    if gains is not None and gains.shape != grid.shape[1:]:
        raise ValueError(f"gains {gains.shape} do not fit the grid {grid.shape}")
    powers_w = np.empty(len(grid))
    _row_energies(np.ascontiguousarray(grid, np.complex64), _NO_GAINS if gains is None else gains, powers_w)
    return powers_w


@fast_kernel
def _sum_and_squares(values: Floats) -> tuple[float, float]:
    total = 0.0
    squares = 0.0
    for value in values:
        total += value
        squares += value * value
    return total, squares


@dataclass(slots=True)
class PowerMeter:
    """The mean and variance of independent power readings."""

    n_readings: int = 0
    total_w: float = 0.0
    squares_w2: float = 0.0  # the sum of the readings' squares

    @classmethod
    def of(cls, readings_w: Floats) -> "PowerMeter":
        return cls(readings_w.size, *_sum_and_squares(readings_w))

    def __add__(self, other: "PowerMeter") -> "PowerMeter":
        return PowerMeter(
            self.n_readings + other.n_readings,
            self.total_w + other.total_w,
            self.squares_w2 + other.squares_w2,
        )

    @property
    def mean_w(self) -> float:
        return self.total_w / self.n_readings

    @property
    def variance_w2(self) -> float:
        """The sample variance of one reading; 0 until there are two."""
        return max(self.squares_w2 - self.total_w * self.mean_w, 0.0) / max(self.n_readings - 1, 1)

    def tolerance_w(self, miss_chance: float, terms: float) -> float:
        """Return how far the true mean may lie from `mean_w`, except with `miss_chance`.

        That is the lesser of two bounds, for n readings. One is Student's t interval, which says little
        about a handful. The other holds because each reading sums at least `terms` independent energies, none
        more variable than an exponential one. The mean is then off by at most r = z / √(terms n) of the true
        mean, for the Gaussian quantile z, which is r / (1 − r) ≈ r + r² of the measured one.
        """
        gaussian_quantile = -scipy.special.ndtri(miss_chance / 2)
        relative_error = gaussian_quantile / math.sqrt(terms * self.n_readings)
        tolerance_w = self.mean_w * (relative_error + relative_error**2)
        if self.n_readings > 1:
            t_quantile = -scipy.special.stdtrit(self.n_readings - 1, miss_chance / 2)
            standard_error_w = math.sqrt(self.variance_w2 / self.n_readings)
            tolerance_w = min(tolerance_w, t_quantile * standard_error_w)
        return float(tolerance_w + POWER_RESOLUTION * self.mean_w)
