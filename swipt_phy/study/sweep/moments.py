"""A mean and its confidence interval, built up batch by batch in constant memory."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import scipy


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
        if self.size < 2:
            return None
        return float(scipy.special.stdtrit(self.size - 1, 0.975)) * math.sqrt(
            self.squares / (self.size - 1) / self.size
        )


# The moments of each quantity, by name, at one point.
Tally = dict[str, Moments]


def tally_of(**quantities: npt.ArrayLike) -> Tally:
    """Return the moments of each quantity that has any values."""
    return {name: Moments.of(values) for name, values in quantities.items() if np.size(values)}


def error_rate_interval(errors: Moments, trials: Moments, sums: Moments, fades: bool) -> tuple[float, float]:
    """Return a 95 % interval for all errors over all trials. Each run gave its two counts and their sum.

    Errors come in clumps, above all where the channel `fades` from run to run. So this is Clopper and
    Pearson's interval for as many independent trials as would scatter like the runs did (the method
    of Korn and Graubard). Where the runs show no scatter, each fading run counts as one trial.
    """
    rate, runs = errors.mean / trials.mean, trials.size
    products = (sums.squares - errors.squares - trials.squares) / 2
    residual_squares = errors.squares - 2 * rate * products + rate**2 * trials.squares
    if runs > 1 and 0 < rate < 1 and residual_squares > 0:
        variance = residual_squares / (runs - 1) / runs / trials.mean**2
        widening = float(scipy.special.stdtrit(runs - 1, 0.975) / scipy.special.ndtri(0.975))
        count = min(rate * (1 - rate) / variance / widening**2, trials.total)
    else:
        count = runs if fades else trials.total
    wrong, right = rate * count, (1 - rate) * count
    low = float(scipy.special.betaincinv(wrong, right + 1, 0.025)) if rate > 0 else 0.0
    return low, float(scipy.special.betaincinv(wrong + 1, right, 0.975)) if rate < 1 else 1.0
