"""A mean and its confidence interval, built up batch by batch in constant memory."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt


class Moments(NamedTuple):
    size: int = 0
    mean: float = 0.0
    squares: float = 0.0  # the sum of squared deviations from the mean

    @classmethod
    def of(cls, values: npt.ArrayLike) -> "Moments":
        array = np.asarray(values, dtype=np.float64)
        # Counting from the first value makes the spread of equal values exactly zero.
        offsets = array - array[0]
        mean = offsets.mean()
        return cls(array.size, float(array[0] + mean), float(np.square(offsets - mean).sum()))

    def joined(self, other: "Moments") -> "Moments":
        size, step = self.size + other.size, other.mean - self.mean
        share = other.size / size
        return Moments(
            size, self.mean + step * share, self.squares + other.squares + step**2 * self.size * share
        )

    @property
    def total(self) -> float:
        return self.mean * self.size

    @property
    def ci95(self) -> float | None:
        """The half-width of Student's 95 % interval for the mean; None for a single value."""
        from scipy.special import stdtrit

        if self.size < 2:
            return None
        return float(stdtrit(self.size - 1, 0.975)) * math.sqrt(self.squares / (self.size - 1) / self.size)
