"""What power control knows of a rectenna: DC output against mean RF input."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError

_STRAIGHT_WITHIN = 1e-13  # a table this near a line, relatively, differs from it only by rounding


@dataclass(frozen=True, eq=False)
class HarvestCurve:
    """DC output against mean RF input: a table, (n_points,), that starts at (0, 0) and never falls.

    It is linear between its points, and flat past the last.
    """

    input_w: Floats
    output_w: Floats

    def __post_init__(self) -> None:
        input_w = np.array(self.input_w, dtype=np.float64)
        output_w = np.array(self.output_w, dtype=np.float64)
        if input_w.ndim != 1 or input_w.shape != output_w.shape or input_w.size < 2:
            raise InputError("harvester: needs two or more inputs and as many outputs")
        if not (np.isfinite(input_w).all() and np.isfinite(output_w).all()):
            raise InputError("harvester: powers must be finite")
        if input_w[0] != 0 or output_w[0] != 0:
            raise InputError("harvester: the curve must start at (0, 0)")
        if (np.diff(input_w) <= 0).any() or (np.diff(output_w) < 0).any():
            raise InputError("harvester: inputs must rise and outputs must not fall")
        object.__setattr__(self, "input_w", input_w)
        object.__setattr__(self, "output_w", output_w)

    def output(self, rf_w: npt.ArrayLike) -> Floats:
        """Return the DC power for each mean RF input."""
        return np.asarray(np.interp(np.asarray(rf_w, dtype=np.float64), self.input_w, self.output_w))

    def needed_input(self, dc_w: npt.ArrayLike) -> Floats:
        """Return the least RF input that gives each DC power; infinity if none does."""
        wanted_w = np.asarray(dc_w, dtype=np.float64)
        # The segment in which the output first reaches what is wanted.
        above = np.searchsorted(self.output_w, wanted_w).clip(1, self.output_w.size - 1)
        below = above - 1
        with np.errstate(all="ignore"):
            share = (wanted_w - self.output_w[below]) / (self.output_w[above] - self.output_w[below])
            rf_w = self.input_w[below] + share * (self.input_w[above] - self.input_w[below])
        rf_w = np.where(wanted_w > self.output_w[-1], np.inf, rf_w)
        return np.where(wanted_w <= 0, 0.0, rf_w)

    def constant_efficiency(self) -> float | None:
        """Return the slope if the whole table is one rising straight line."""
        slope = float(self.output_w[-1] / self.input_w[-1])
        is_straight = np.allclose(self.output_w, slope * self.input_w, rtol=_STRAIGHT_WITHIN, atol=0)
        return slope if is_straight and slope > 0 else None
