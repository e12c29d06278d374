"""Where each watt of a run went."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swipt_phy.base.units import watts
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.drawing import (
    POINTS_PER_INCH,
    is_narrow,
    legend_above,
    require,
    small_print_points,
)
from swipt_phy.report.plots.style import BLUE, GREEN, GREY, ORANGE
from swipt_phy.report.view.flows import Flow, power_flows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROLE_COLOURS = {"source": "black", "passed on": BLUE, "used": GREEN, "lost": ORANGE}
_ROLE_LABELS = {"source": "source", "passed on": "passed on", "used": "put to use", "lost": "lost or unused"}
_MOST_DECADES = 15
_LEAST_SHARE_IN_PERCENT = 1e-4  # a smaller share is given in ppm
_MOST_NARROW_TICKS = 3
_INDENT_EM = 1.2
_LABELS_WIDTH_EM = 10.5


def power_flow(ax: Axes, result: RunResult) -> Axes:
    """Draw where each watt went, on a logarithmic scale. A hollow mark is planned, not measured.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> ax = sp.plots.power_flow(Figure().subplots(), result)
    """
    flows = power_flows(require(result, RunResult))
    sent_w = flows[0].power_w
    label_points = small_print_points(ax)
    # The axis is linear in log10(power / 1 W), so that a power of zero still has its row.
    exponents = [math.log10(flow.power_w) for flow in flows if flow.power_w > 0] or [0.0]
    highest = max(exponents)
    left = math.floor(max(min(exponents), highest - _MOST_DECADES) - 0.5)
    for row, flow in enumerate(flows):
        end: float = left
        if flow.power_w > 0:
            end = max(math.log10(flow.power_w), left)
            colour = _ROLE_COLOURS[flow.role]
            fill = "white" if flow.basis == "planned" else colour
            ax.plot([left, end], [row, row], "-o", color=colour, mfc=fill, lw=2, ms=6.5, markevery=[1])
        label = watts(flow.power_w)
        if not is_narrow(ax):
            label += _share_text(flow.power_w, sent_w)
        ax.annotate(label, (end, row), (7, 0), textcoords="offset points", va="center", fontsize=label_points)

    # Empty lines, for the legend.
    for role, label in _ROLE_LABELS.items():
        ax.plot([], [], color=_ROLE_COLOURS[role], lw=2, label=label)
    ax.plot([], [], "o", color=GREY, mfc="white", label="not measured")
    if is_narrow(ax):
        ax.tick_params(labelsize=label_points)
    _name_rows(ax, flows)
    _power_axis(ax, left, highest)
    legend_above(ax, flush_right=is_narrow(ax))
    return ax


def _share_text(power_w: float, sent_w: float) -> str:
    if power_w <= 0 or not sent_w:
        return ""
    share = power_w / sent_w
    return f" ({100 * share:.4g} %)" if share >= _LEAST_SHARE_IN_PERCENT else f" ({1e6 * share:.3g} ppm)"


def _power_axis(ax: Axes, left: int, highest: float) -> None:
    """Label an axis of exponents with powers, and leave room at the right for the highest flow's label."""
    n_decades = highest - left
    right = highest + (0.5 if is_narrow(ax) else 0.25) * n_decades
    if is_narrow(ax):
        decades_per_tick = math.ceil((right - left) / _MOST_NARROW_TICKS)
    elif n_decades < 4:
        decades_per_tick = 1
    elif n_decades <= 9:
        decades_per_tick = 2
    else:
        decades_per_tick = 3
    ax.set_xlim(left, right)
    ax.set_xticks(
        [exponent for exponent in range(left, math.ceil(right)) if exponent % decades_per_tick == 0]
    )
    ax.xaxis.set_major_formatter(lambda exponent, _: watts(10.0**exponent))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("Mean power (logarithmic)")


def _name_rows(ax: Axes, flows: Sequence[Flow]) -> None:
    """Set the flows' names flush left, each indented by its depth."""
    from matplotlib.transforms import ScaledTranslation

    ax.set_yticks(range(len(flows)), [flow.name for flow in flows], ha="left")
    ax.set_ylim(len(flows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(visible=False, axis="y")
    for label, flow in zip(ax.get_yticklabels(), flows, strict=True):
        shift_in = (
            (flow.depth * _INDENT_EM - _LABELS_WIDTH_EM) * float(label.get_fontsize()) / POINTS_PER_INCH
        )
        label.set_transform(label.get_transform() + ScaledTranslation(shift_in, 0, ax.figure.dpi_scale_trans))
