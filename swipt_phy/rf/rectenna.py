"""Rectennas whose DC output follows the mean RF input, and what all rectennas have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import watts

# A model that needs samples gets them at this many times the signal's rate.
ENVELOPE_OVERSAMPLING = 4

# A planning table of output against input spans this many decades below its largest input, or more if it
# takes more to reach the least input.
_TABLE_DECADES = 9
_TABLE_MIN_INPUT_W = 1e-8
_TABLE_POINTS_PER_DECADE = 10
# Its intervals are halved until linear interpolation is within this relative error. An output below the
# negligible efficiency counts as that much.
_TABLE_TOLERANCE = 3e-4
_TABLE_REFINEMENTS = 24
_NEGLIGIBLE_EFFICIENCY = 1e-12
# It goes on downward at these fractions of its first input, which are close enough for a square law.
_TABLE_TAIL = np.geomspace(1e-3, 1, 91)[:-1]

_MAX_EXPONENT = 100  # keeps exp() finite


class Rectenna(ABC):
    """Turns RF power into DC power. No model gives out more than it takes in."""

    # Whether the shape of the envelope matters, and not just its mean power.
    needs_samples: ClassVar[bool] = False
    _corners_w: npt.ArrayLike = ()  # inputs at which the output has a kink

    def output_w(self, input_w: float) -> float:
        """Return the DC power for a steady tone of this power."""
        return float(self._outputs_w(np.array([input_w], dtype=np.float64))[0])

    def outputs_w(self, inputs_w: Floats) -> Floats:
        """Return `output_w` of each power, in an array of any shape."""
        return self._outputs_w(inputs_w.ravel()).reshape(inputs_w.shape)

    def harvest_w(self, samples_sqrt_w: Samples, sample_rate_hz: float) -> float:
        """Return the mean DC power of this block in steady state. (n_samples,) -> float."""
        if samples_sqrt_w.size == 0:
            return 0.0
        return self.output_w(float(np.mean(np.abs(samples_sqrt_w) ** 2, dtype=np.float64)))

    def transfer_curve(
        self, envelope: Samples, sample_rate_hz: float, max_input_w: float
    ) -> tuple[Floats, Floats]:
        """Return (input_w, output_w) for a unit-power envelope: a non-decreasing table from (0, 0).

        Where more input gives less output, the table holds the best output so far.
        """
        return tabulate(self._outputs_w, max_input_w, self._corners_w)

    def best_input_w(self, max_input_w: float) -> float:
        """Return the power of a steady tone, up to this one, that gives the most DC power."""
        return max_input_w

    @abstractmethod
    def _outputs_w(self, inputs_w: Floats) -> Floats:
        """The model itself: the DC power for steady tones of these powers. (n,) -> (n,)."""


@dataclass(frozen=True, kw_only=True)
class Linear(Rectenna):
    """P_dc = efficiency × P."""

    efficiency: float

    def __post_init__(self) -> None:
        if not 0 <= self.efficiency <= 1:
            raise InputError(f"rectenna.efficiency: must be a fraction from 0 to 1, got {self.efficiency:g}")

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        return self.efficiency * inputs_w


@dataclass(frozen=True, kw_only=True)
class Ideal(Linear):
    """The paper's harvester: P_dc = P."""

    efficiency: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Logistic(Rectenna):
    """P_dc = M (1 − exp(−a P)) / (1 + exp(−a (P − b))), of the mean input P.

    The model of Boshkovska, Ng, Zlatanov and Schober (2015), rearranged to keep its digits at small P.
    """

    saturation_w: float  # M
    steepness_per_w: float  # a
    midpoint_w: float  # b

    def __post_init__(self) -> None:
        """Refuse parameters for which the efficiency exceeds 1 anywhere on a fine grid of inputs."""
        # Only an input below M can be exceeded. A steep curve comes closest just past its midpoint.
        around_midpoint_w = self.midpoint_w + np.linspace(-20, 40, 6001) / self.steepness_per_w
        below_saturation_w = self.saturation_w * np.geomspace(1e-12, 1, 6001)
        inputs_w = np.concatenate([below_saturation_w, around_midpoint_w])
        inputs_w = inputs_w[inputs_w > 0]
        efficiencies = self._outputs_w(inputs_w) / inputs_w
        peak = np.argmax(efficiencies)
        if not efficiencies[peak] <= 1:
            raise InputError(
                f"rectenna.saturation_w: with this steepness_per_w and midpoint_w the rectenna gives out "
                f"more than it takes in ({100 * efficiencies[peak]:.4g} % at {watts(inputs_w[peak], 3)}); "
                f"it must be below {watts(self.saturation_w / efficiencies[peak], 3)}"
            )

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        # 1 / (1 + exp(−a (P − b))), in a form that cannot overflow.
        sigmoid = np.exp(-np.logaddexp(0, self.steepness_per_w * (self.midpoint_w - inputs_w)))
        return np.asarray(-self.saturation_w * np.expm1(-self.steepness_per_w * inputs_w) * sigmoid)


class Curve(Rectenna):
    """Efficiency against mean input power, straight between points on a decibel axis.

    Below the first point efficiency falls in proportion to the input, as a square-law detector's does.
    Above the last point the output stays at that point's.
    """

    def __init__(self, *, input_w: npt.ArrayLike, efficiency: npt.ArrayLike) -> None:
        inputs_w = np.asarray(input_w, dtype=np.float64)
        efficiencies = np.asarray(efficiency, dtype=np.float64)
        if inputs_w.shape != efficiencies.shape:
            raise InputError(
                f"rectenna.curve_efficiency: has {efficiencies.size} values "
                f"for the {inputs_w.size} of rectenna.curve_input_w"
            )
        fault = curve_fault(inputs_w, efficiencies)
        if fault is not None:
            raise InputError(f"rectenna.curve_input_w, rectenna.curve_efficiency: {fault}")
        self.input_w, first_indices = np.unique(inputs_w, return_index=True)
        self.efficiency = efficiencies[first_indices]
        self._corners_w = self.input_w

    def best_input_w(self, max_input_w: float) -> float:
        """Return the best of the limit, the curve's points, and the maxima between them.

        From point i on, the efficiency is η = η_i + s ln(P / P_i). If it falls, the output η P peaks where
        η = −s, which is at ln(P / P_i) = −η_i / s − 1.
        """
        slopes = np.diff(self.efficiency) / np.diff(np.log(self.input_w))
        falling = np.flatnonzero(slopes < 0)
        log_ratios = -self.efficiency[falling] / slopes[falling] - 1
        peaks_w = self.input_w[falling] * np.exp(np.minimum(log_ratios, _MAX_EXPONENT))
        candidates_w = np.minimum(np.concatenate([[max_input_w], self.input_w, peaks_w]), max_input_w)
        return float(candidates_w[np.argmax(self._outputs_w(candidates_w))])

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        clamped_w = np.clip(inputs_w, self.input_w[0], self.input_w[-1])
        efficiencies = np.interp(np.log(clamped_w), np.log(self.input_w), self.efficiency)
        square_law = np.minimum(inputs_w / clamped_w, 1) ** 2  # 1 from the first point on
        return np.asarray(efficiencies * clamped_w * square_law)


def curve_fault(inputs_w: Floats, efficiencies: Floats) -> str | None:
    """Return why these points, in any order, are no efficiency curve, or None if they are one."""
    if not np.all(np.isfinite(inputs_w) & (inputs_w > 0)):
        return "every input power must be finite and above 0 W"
    if np.unique(inputs_w).size < 2:
        return "a curve needs at least two input powers"
    if not np.all(efficiencies >= 0):
        return f"an efficiency cannot be negative, got {efficiencies.min():g}"
    if efficiencies.max() > 1:
        return f"an efficiency of {100 * efficiencies.max():g} % gives out more than it takes in"
    order = np.argsort(inputs_w)
    clashes = (np.diff(inputs_w[order]) == 0) & (np.diff(efficiencies[order]) != 0)
    if clashes.any():
        return f"the input power {watts(inputs_w[order][np.argmax(clashes)])} has two different efficiencies"
    return None


def table_inputs_w(max_input_w: float, per_decade: int) -> Floats:
    """Return the inputs, even on a decibel axis, from which a planning table is refined."""
    decades = max(_TABLE_DECADES, math.ceil(math.log10(max_input_w / _TABLE_MIN_INPUT_W)))
    return max_input_w * np.geomspace(10.0**-decades, 1, decades * per_decade + 1)


def tabulate(
    outputs_w: Callable[[Floats], Floats], max_input_w: float, corners_w: npt.ArrayLike = ()
) -> tuple[Floats, Floats]:
    """Return a non-decreasing table of `outputs_w` from (0, 0), dense enough for straight lines."""
    if max_input_w <= 0:
        return np.array([0.0, 1.0]), np.zeros(2)
    even_inputs_w = table_inputs_w(max_input_w, _TABLE_POINTS_PER_DECADE)
    inputs_w = np.union1d(even_inputs_w, np.asarray(corners_w, dtype=float))
    inputs_w = inputs_w[inputs_w <= max_input_w]
    for _ in range(_TABLE_REFINEMENTS):
        tabulated_w = outputs_w(inputs_w)
        interpolated_w = (tabulated_w[1:] + tabulated_w[:-1]) / 2
        midpoints_w = (inputs_w[1:] + inputs_w[:-1]) / 2
        exact_w = outputs_w(midpoints_w)
        allowed_w = _TABLE_TOLERANCE * np.maximum(exact_w, _NEGLIGIBLE_EFFICIENCY * midpoints_w)
        is_coarse = np.abs(interpolated_w - exact_w) > allowed_w
        if not is_coarse.any():
            break
        inputs_w = np.union1d(inputs_w, midpoints_w[is_coarse])
    inputs_w = np.append(inputs_w[0] * _TABLE_TAIL, inputs_w)
    best_outputs_w = np.maximum.accumulate(np.append(0.0, outputs_w(inputs_w)))
    return np.append(0.0, inputs_w), best_outputs_w
