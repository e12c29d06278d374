"""The distribution of what the mobiles get, over a sweep's kept draws."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import prefixed_unit
from swipt_phy.report.plots.drawing import curve_legend, evenly_picked, explain_empty, require, set_title
from swipt_phy.report.plots.policies import RATE_LABEL, styles_of
from swipt_phy.report.plots.style import GREY
from swipt_phy.report.plots.sweep import MOST_NAMED_MEMBERS, colours_of_members
from swipt_phy.report.view.keys import point_in_words
from swipt_phy.report.view.text import counted
from swipt_phy.study.sweep.results import SweepResult, draws_by_row, swept_policies

_LABELS = {
    "draw": "Draw",
    "mobile": "Mobile",
    "outage": "Outage",
    "spectral_efficiency": RATE_LABEL,
    "snr_db": "SNR (dB)",
    "rf_input_w": "RF input",
    "harvest_w": "Harvest",
}
_LEAST_LOG_AXIS_RATIO = 100  # of the greatest power to the least
_MOST_STEPS = 2000  # of a curve, evenly spread; and as many again that crowd toward its lower tail
_LEAST_RELATIVE_SPAN = 1e-6  # values that differ by less differ only by rounding


def cdf(ax: Axes, result: SweepResult, column: str) -> Axes:
    """Draw a column's empirical CDF over all draws and mobiles, with a curve for each point and policy.

    A mobile that has no SNR counts as below every SNR, so such a curve starts above zero. Powers are drawn in
    watts, on a logarithmic axis if they span decades and none is zero.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `sweep` with `keep_draws=True`.
        column: a column of numbers in `result.per_draw`, such as "harvest_w" or "snr_db".

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.sweep("single-downlink-variable", "mobile.distances_m", [50, 100], keep_draws=True)
        >>> ax = sp.plots.cdf(Figure().subplots(), result, "spectral_efficiency")
    """
    values_by_row = draws_by_row(require(result, SweepResult), column)
    styles = styles_of(swept_policies(result))
    members = [point_in_words(row.point) for row in result.rows]
    colours = colours_of_members(members)
    for row, member, values in zip(result.rows, members, values_by_row, strict=True):
        policy_style = styles[row.policy]
        curve_style = replace(policy_style, colour=colours.get(member, policy_style.colour))
        ax.plot(*_steps(values), drawstyle="steps-post", **curve_style.line)
    ax.set_ylim(-0.02, 1.02)
    ax.set_ylabel("Cumulative probability")
    _scale_x_axis(ax, column)

    handles = []
    if len(styles) > 1 or not colours:
        for policy_style in styles.values():
            colour = GREY if colours else policy_style.colour
            handles.append(replace(policy_style, colour=colour).legend_handle(with_marker=False))
    for member in evenly_picked(list(colours), MOST_NAMED_MEMBERS):
        handles.append(Line2D([], [], label=member, color=colours[member], linewidth=4))
    set_title(ax, f"Distribution over {counted(result.rows[0].draws, 'draw')}")
    curve_legend(ax, handles)
    return ax


def _steps(values: Floats) -> tuple[Floats, Floats]:
    """Return the corners (x, share of the values ≤ x), from the foot of the first step. NaN counts as −∞."""
    ordered = np.sort(values[~np.isnan(values)])
    if not ordered.size:
        return ordered, ordered
    n_missing = values.size - ordered.size
    even_ranks = np.linspace(1, ordered.size, _MOST_STEPS)
    tail_ranks = np.geomspace(1, ordered.size, _MOST_STEPS)
    ranks = np.unique(np.rint([even_ranks, tail_ranks]).astype(int))
    xs = np.append(ordered[0], ordered[ranks - 1])
    return xs, (n_missing + np.append(0, ranks)) / values.size


def _scale_x_axis(ax: Axes, column: str) -> None:
    predicted_column = column.removeprefix("measured_")
    label = _LABELS[predicted_column]
    if column != predicted_column:
        name, bracket, unit = label.partition(" (")
        label = f"{name}, measured{bracket}{unit}"
    ax.set_xlabel(label)
    least, greatest = ax.dataLim.intervalx
    if least > greatest:
        explain_empty(ax, "No stream arrived")
        return
    if greatest > 0 and greatest - least < _LEAST_RELATIVE_SPAN * greatest:
        ax.set_xlim(0, 2 * greatest)
    if not column.endswith("_w"):
        return
    if 0 < _LEAST_LOG_AXIS_RATIO * least <= greatest:
        ax.set_xscale("log")
        ax.set_xlabel(f"{label} (W)")
        return
    # Only the ticks are scaled, so that a user's own curve can be added in watts.
    unit, unit_w = prefixed_unit(greatest, "W")
    ax.set_xlabel(f"{label} ({unit})")
    ax.xaxis.set_major_formatter(lambda x, _: f"{x / unit_w:z.10g}".replace("-", "−"))
    ax.locator_params(axis="x", nbins=5)
