"""The power density in the mobiles' plane."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.link.power_map import power_map as densities_of
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import (
    explain_empty,
    legend_above,
    require,
    small_print_points,
    wrap_labels,
)
from swipt_phy.report.view.floor_plan import FloorPlan, floor_plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The few points right at an array would take up the whole scale, so the colours end at this percentile.
_TOP_PERCENTILE = 99.5
_RANGE = 1e4  # of the colours: 40 dB
_MOST_NUMBERED_MOBILES = 12


def power_map(ax: Axes, result: AllocationResult) -> Axes:
    """Draw the power density in free space, in the horizontal plane at the mobiles' mean height.

    The larger the array, the coarser the grid. For another plane or grid, call `swipt_phy.power_map`.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `allocate` or `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.allocate("multi-downlink-variable")
        >>> ax = sp.plots.power_map(Figure().subplots(), result)
    """
    from matplotlib.colors import LogNorm

    plane = floor_plan(require(result, AllocationResult).scenario)
    densities_w_per_m2 = densities_of(result, plane.points_m)
    ax.set_xlabel(f"x (m), at a height of {plane.height_m:.3g} m" if plane.height_m else "x (m)")
    ax.set_ylabel("y (m)")
    ax.grid(visible=False)
    lit_w_per_m2 = densities_w_per_m2[densities_w_per_m2 > 0]
    if not lit_w_per_m2.size:
        explain_empty(ax, "No power is sent into this plane.")
        return ax

    at_mobiles_w_per_m2 = [mobile.power_density_w_per_m2 or 0.0 for mobile in result.mobiles]
    top_w_per_m2 = max(float(np.percentile(lit_w_per_m2, _TOP_PERCENTILE)), *at_mobiles_w_per_m2)
    bottom_w_per_m2 = top_w_per_m2 / _RANGE
    half_step_m = (plane.x_m[1] - plane.x_m[0]) / 2
    image = ax.imshow(
        np.maximum(densities_w_per_m2, bottom_w_per_m2),
        norm=LogNorm(bottom_w_per_m2, top_w_per_m2),
        cmap="viridis",
        origin="lower",
        extent=(
            plane.x_m[0] - half_step_m,
            plane.x_m[-1] + half_step_m,
            plane.y_m[0] - half_step_m,
            plane.y_m[-1] + half_step_m,
        ),
    )
    scale_ax = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=scale_ax, extend="both", label="Power density (W/m²)")
    _mark_radios(ax, plane)
    wrap_labels(ax)
    legend_above(ax)
    return ax


def _mark_radios(ax: Axes, plane: FloorPlan) -> None:
    from matplotlib.patheffects import withStroke

    for positions_m, marker, label in ((plane.sites_m, "s", "site"), (plane.mobiles_m, "o", "mobile")):
        ax.plot(positions_m[:, 0], positions_m[:, 1], marker, mfc="white", mec="black", ms=4, label=label)
    if not 1 < len(plane.mobiles_m) <= _MOST_NUMBERED_MOBILES:
        return
    for mobile, (x_m, y_m, _) in enumerate(plane.mobiles_m):
        ax.annotate(
            str(mobile),
            (x_m, y_m),
            xytext=(3, 3),
            textcoords="offset points",
            color="white",
            fontsize=small_print_points(ax),
            path_effects=[withStroke(linewidth=1.5, foreground="black")],
        )
