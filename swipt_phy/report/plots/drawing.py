"""What many plots share: checks of their argument, axes and legends."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.style import GREY
from swipt_phy.report.view.sharing import is_by_subchannel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# With more sub-channels than this, markers shrink and lose their labels.
FEW_SUBCHANNELS = 16
POINTS_PER_INCH = 72
# Differences too small to matter must not fill an axis.
_LEAST_SPAN_DB = 2.0
# Narrower axes, as in one column of a paper, get smaller legends.
_NARROW_IN = 3.0
_NARROW_PRINT_POINTS = 7.0
_MOST_ENTRIES_INSIDE = 4  # of a legend among the curves of narrow axes
_BELOW_X_LABEL_EM = 3.6  # from the axes, past the ticks' labels and one line of the axis's own
_LEGEND_HANDLE_EM = 3.2  # with its gaps
_DASHES_EM = 3.0  # a handle that shows a curve's dashes
_DASHES_WITH_GAPS_EM = 4.3
T = TypeVar("T")


def require(result: object, kind: type[T]) -> T:
    if not isinstance(result, kind):
        raise InputError(f"result: this plot needs a {kind.__name__}, not {type(result).__name__}")
    return result


def kept_stages(result: RunResult) -> dict[str, Samples]:
    if not result.stages:
        raise InputError("result: this plot needs samples; make it with run(..., keep_samples=True)")
    return result.stages


def evenly_picked(items: Sequence[T], count: int) -> list[T]:
    """Return at most `count` of the items, evenly spread from the first to the last."""
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, min(len(items), count))]


def stream_axis(ax: Axes, streams: Sequence[object]) -> None:
    """Lay the streams' indices along the x axis."""
    from matplotlib.ticker import MaxNLocator

    count = max(len(streams), 1)
    margin = max(0.6, 0.015 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.set_xlabel("Sub-channel" if is_by_subchannel(streams) else "Stream")
    ax.grid(visible=False, axis="x")


def marker_size(n_streams: int) -> float:
    """In points."""
    return 5.0 if n_streams <= FEW_SUBCHANNELS else 2.2


def axes_size_points(ax: Axes) -> tuple[float, float]:
    """Return the axes' width and height, before a layout engine has moved them."""
    points_per_pixel = POINTS_PER_INCH / ax.figure.dpi
    return ax.bbox.width * points_per_pixel, ax.bbox.height * points_per_pixel


def is_narrow(ax: Axes) -> bool:
    return axes_size_points(ax)[0] < _NARROW_IN * POINTS_PER_INCH


def _width_points(text: str, size: float | str) -> float:
    """Return the width of the longest line, in the present font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))


def _wrapped(text: str, size: float | str, room_points: float) -> str:
    """Break lines that are wider than the room, between words, into as few and as even lines as will do."""
    lines = []
    for line in text.split("\n"):
        n_lines = math.ceil(_width_points(line, size) / room_points)
        if n_lines <= 1:
            lines.append(line)
            continue
        lengths = range(1, len(line) + 1)
        wrappings = (textwrap.wrap(line, length, break_long_words=False) for length in lengths)
        lines += next(pieces for pieces in wrappings if len(pieces) <= n_lines)
    return "\n".join(lines)


def set_title(ax: Axes, *phrases: str) -> None:
    """Set a title, with a line for each phrase on narrow axes, and wrap it and the labels."""
    ax.set_title((",\n" if is_narrow(ax) else ", ").join(phrases))
    wrap_labels(ax)


def wrap_labels(ax: Axes) -> None:
    """Break the title and the axes' labels where they are longer than the axes."""
    width_points, height_points = axes_size_points(ax)
    if is_narrow(ax):
        ax.title.set_fontsize("medium")
    for text, room_points in (
        (ax.title, width_points),
        (ax.xaxis.label, width_points),
        (ax.yaxis.label, height_points),
    ):
        text.set_text(_wrapped(text.get_text(), text.get_fontsize(), room_points))


def small_print_points(ax: Axes) -> float:
    """Return the font size of a legend, or of labels among the data."""
    from matplotlib.font_manager import FontProperties

    small_points = FontProperties(size="small").get_size_in_points()
    return min(small_points, _NARROW_PRINT_POINTS) if is_narrow(ax) else small_points


def _legend_columns(ax: Axes, labels: list[str], handle_em: float) -> int:
    """Return the most columns that fit the axes' width. A legend is filled column by column."""
    size = small_print_points(ax)
    handle_points = handle_em * size
    widths_points = [handle_points + _width_points(label, size) for label in labels]
    for n_columns in range(len(labels), 1, -1):
        columns = np.array_split(widths_points, n_columns)
        if sum(column.max() for column in columns) <= axes_size_points(ax)[0]:
            return n_columns
    return 1


def legend_above(ax: Axes, *, flush_right: bool = False) -> None:
    """Put the legend where it can hide no data, in as few rows as the width allows.

    `flush_right` lets it reach over long labels of the y axis, which leave the axes themselves little width.
    """
    _, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    ax.legend(
        loc="lower right" if flush_right else "lower left",
        bbox_to_anchor=(1 if flush_right else 0, 1),
        ncols=_legend_columns(ax, labels, _LEGEND_HANDLE_EM),
        frameon=False,
        fontsize=small_print_points(ax),
        borderaxespad=0.4,
        borderpad=0,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.6,
    )


def legend_beside(ax: Axes, title: str | None = None) -> None:
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=small_print_points(ax),
        title=title,
        title_fontsize=small_print_points(ax),
    )


def verbatim_legend(ax: Axes, handles: list[Line2D], **position: Any) -> None:
    """Add a legend whose labels may be users' names, which stay as they are written."""
    # They are set afterwards, or one with a leading underscore would be dropped.
    legend = ax.legend(handles, ["-"] * len(handles), handlelength=_DASHES_EM, **position)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def curve_legend(ax: Axes, handles: list[Line2D]) -> None:
    """Name curves: among them or, where narrow axes have many, below the x axis."""
    from matplotlib.transforms import ScaledTranslation

    if not is_narrow(ax):
        verbatim_legend(ax, handles)
        return
    size = small_print_points(ax)
    for handle in handles:
        handle.set_label(_wrapped(str(handle.get_label()), size, 0.8 * axes_size_points(ax)[0]))
    if len(handles) <= _MOST_ENTRIES_INSIDE:
        verbatim_legend(ax, handles, fontsize=size)
        return
    # The legend takes its height from the axes, and so from the label beside them.
    y_label = ax.yaxis.label
    y_label.set_text(_wrapped(y_label.get_text(), y_label.get_fontsize(), 0.65 * axes_size_points(ax)[1]))
    extra_lines = ax.get_xlabel().count("\n")
    drop_in = (_BELOW_X_LABEL_EM + extra_lines) * float(ax.xaxis.label.get_fontsize()) / POINTS_PER_INCH
    verbatim_legend(
        ax,
        handles,
        loc="upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop_in, ax.figure.dpi_scale_trans),
        ncols=_legend_columns(ax, [str(handle.get_label()) for handle in handles], _DASHES_WITH_GAPS_EM),
        fontsize=size,
        frameon=False,
        borderaxespad=0,
        borderpad=0,
        columnspacing=0.8,
        handletextpad=0.5,
        labelspacing=0.25,
    )


def explain_empty(ax: Axes, message: str) -> None:
    """Write across a plot that has nothing to show."""
    message = _wrapped(message, "medium", 0.9 * axes_size_points(ax)[0])
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY, parse_math=False)
    ax.set_yticks([])


def widen_db_axis(ax: Axes) -> None:
    """Widen a y axis in decibels about its middle, if it spans too little."""
    low_db, high_db = ax.get_ylim()
    padding_db = max(_LEAST_SPAN_DB - (high_db - low_db), 0) / 2
    set_provisional_ylim(ax, low_db - padding_db, high_db + padding_db)


def set_provisional_ylim(ax: Axes, low: float, high: float) -> None:
    """Leave autoscaling on, so that a later plot on a shared axis widens it to hold its own points."""
    ax.set_ylim(low, high, auto=None)
