"""What many plots share: checks of their argument, axes and legends."""

from __future__ import annotations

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
_LETTER_WIDTH_EM = 0.55
_LEGEND_HANDLE_EM = 3.2  # with its gaps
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


def legend_above(ax: Axes) -> None:
    """Put the legend where it can hide no data, in as few rows as the width allows."""
    from matplotlib.font_manager import FontProperties

    _, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    widths_em = [_LETTER_WIDTH_EM * len(label) + _LEGEND_HANDLE_EM for label in labels]
    em_points = FontProperties(size="small").get_size_in_points()
    room_em = POINTS_PER_INCH * ax.bbox.width / ax.figure.dpi / em_points
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(labels) if sum(widths_em) <= room_em else max(int(room_em / max(widths_em)), 1),
        frameon=False,
        fontsize="small",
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
        fontsize="small",
        title=title,
        title_fontsize="small",
    )


def verbatim_legend(ax: Axes, handles: list[Line2D], **position: Any) -> None:
    """Add a legend whose labels may be users' names, which stay as they are written."""
    # They are set afterwards, or one with a leading underscore would be dropped.
    legend = ax.legend(handles, ["-"] * len(handles), handlelength=3, **position)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def explain_empty(ax: Axes, message: str) -> None:
    """Write across a plot that has nothing to show."""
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
