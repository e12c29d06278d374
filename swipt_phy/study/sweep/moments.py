"""A mean and its confidence interval, built up batch by batch in constant memory."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import scipy

# The ends of a two-sided 95 % interval.
_LOWER_QUANTILE = 0.025
_UPPER_QUANTILE = 0.975


class Moments(NamedTuple):
    """Of some values x: their count n, their mean m, and S = Σ (x − m)²."""

    size: int = 0
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: npt.ArrayLike) -> "Moments":
        array = np.asarray(values, dtype=np.float64)
        # Counting from the first value makes the spread of equal values exactly zero.
        offsets = array - array[0]
        mean_offset = offsets.mean()
        squares = np.square(offsets - mean_offset).sum()
        return cls(array.size, float(array[0] + mean_offset), float(squares))

    def joined(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of values together.

        With δ = m₂ − m₁ and n = n₁ + n₂: m = m₁ + δ n₂ / n, and S = S₁ + S₂ + δ² n₁ n₂ / n.
        """
        size = self.size + other.size
        delta = other.mean - self.mean
        other_share = other.size / size
        mean = self.mean + delta * other_share
        squares = self.squares + other.squares + delta**2 * self.size * other_share
        return Moments(size, mean, squares)

    @property
    def total(self) -> float:
        return self.mean * self.size

    @property
    def ci95(self) -> float | None:
        """The half-width of Student's 95 % interval for the mean, t √(S / (n − 1) / n); None if n < 2."""
        if self.size < 2:
            return None
        standard_error = math.sqrt(self.squares / (self.size - 1) / self.size)
        return float(scipy.special.stdtrit(self.size - 1, _UPPER_QUANTILE)) * standard_error


# The moments of each quantity at one point, by the names in `quantities`.
Tally = dict[str, Moments]


def share_interval(shares: Moments) -> tuple[float, float]:
    """Return a 95 % interval for the mean of n independent values from 0 to 1, of any distribution.

    A draw's share of mobiles in outage is such a value, however its mobiles depend on each other. Each end
    allows for one more draw of the most extreme kind, 0 or 1, even if none was seen. The n + 1 values get
    random weights, uniform over all that sum to 1, and the end is the 2.5 % or 97.5 % point of their weighted
    mean. Where all values are 0 or 1, this is exactly Clopper and Pearson's interval.
    """
    low = _weighted_mean_quantile(shares.joined(Moments(size=1, mean=0.0)), _LOWER_QUANTILE)
    high = _weighted_mean_quantile(shares.joined(Moments(size=1, mean=1.0)), _UPPER_QUANTILE)
    return min(low, shares.mean), max(high, shares.mean)


def _weighted_mean_quantile(values: Moments, probability: float) -> float:
    """Over N values, the weighted mean has the mean m and the variance v = S / (N (N + 1)).

    It is taken to follow the beta distribution with those: Beta(m c, (1 − m) c), for c = m (1 − m) / v − 1.
    """
    mean = values.mean
    if not values.squares:
        return mean
    variance = values.squares / (values.size * (values.size + 1))
    concentration = mean * (1 - mean) / variance - 1
    return float(scipy.special.betaincinv(mean * concentration, (1 - mean) * concentration, probability))


def error_rate_interval(errors: Moments, trials: Moments, sums: Moments, fades: bool) -> tuple[float, float]:
    """Return a 95 % interval for the rate p = all errors / all trials.

    Errors come in clumps, above all where the channel changes from run to run. So this is Clopper and
    Pearson's interval for as many independent trials, N, as would scatter like the runs did (the method
    of Korn and Graubard). With k = p N, it reaches from the 2.5 % point of Beta(k, N − k + 1) to the
    97.5 % point of Beta(k + 1, N − k).

    Args:
        errors: the moments of each run's count of errors.
        trials: those of each run's count of bits or blocks.
        sums: those of each run's errors + trials.
        fades: whether the channel changes from run to run.
    """
    rate = errors.mean / trials.mean
    n_effective = _effective_trials(rate, errors, trials, sums, fades)
    n_wrong = rate * n_effective
    n_right = (1 - rate) * n_effective
    low = float(scipy.special.betaincinv(n_wrong, n_right + 1, _LOWER_QUANTILE)) if rate > 0 else 0.0
    high = float(scipy.special.betaincinv(n_wrong + 1, n_right, _UPPER_QUANTILE)) if rate < 1 else 1.0
    return low, high


def _effective_trials(rate: float, errors: Moments, trials: Moments, sums: Moments, fades: bool) -> float:
    """Return N = p (1 − p) / var(p) · (z / t)², but no more than the trials that there were.

    Over n runs with e_i errors in b_i trials, a ratio of means has
        var(p) = Σ (e_i − p b_i)² / (n (n − 1) mean(b)²).
    z and t are the normal's and Student's 97.5 % points; their ratio allows for var(p) being an estimate.
    Where the runs show no scatter, each fading run counts as one trial.
    """
    n_runs = trials.size
    # Σ (e − mean e)(b − mean b), from S(e + b) = S(e) + S(b) + twice that.
    cross_products = (sums.squares - errors.squares - trials.squares) / 2
    residual_squares = errors.squares - 2 * rate * cross_products + rate**2 * trials.squares
    if not (n_runs > 1 and 0 < rate < 1 and residual_squares > 0):
        return n_runs if fades else trials.total
    variance = residual_squares / (n_runs - 1) / n_runs / trials.mean**2
    t_over_z = float(
        scipy.special.stdtrit(n_runs - 1, _UPPER_QUANTILE) / scipy.special.ndtri(_UPPER_QUANTILE)
    )
    return min(rate * (1 - rate) / variance / t_over_z**2, trials.total)
