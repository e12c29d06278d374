"""What the plots of a link share."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.style import GREY
from swipt_phy.report.view.sharing import is_by_subchannel

# With more sub-channels than this, marks shrink and lose their labels.
FEW_SUBCHANNELS = 16
R = TypeVar("R")


def require(result: object, kind: type[R]) -> R:
    if not isinstance(result, kind):
        raise InputError(f"result: this plot needs a {kind.__name__}, not {type(result).__name__}")
    return result


def kept_stages(result: RunResult) -> dict[str, Samples]:
    if not result.stages:
        raise InputError("result: this plot needs samples; make it with run(..., keep_samples=True)")
    return result.stages


def spread_picks(items: Sequence[R], count: int) -> list[R]:
    """Return at most `count` of the items, evenly spread from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(len(items), count))]


def stream_axis(ax: Axes, streams: Sequence[object]) -> None:
    count = len(streams) or 1
    margin = max(0.6, 0.015 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.set_xlabel("Sub-channel" if is_by_subchannel(streams) else "Stream")
    ax.grid(visible=False, axis="x")


def mark_size(count: int) -> float:
    return 5.0 if count <= FEW_SUBCHANNELS else 2.2


def legend_above(ax: Axes) -> None:
    """Put the legend where it can hide no data, in as few rows as the width allows."""
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    # Text is about 0.55 em a letter; a handle and its gaps take 3.2 em.
    widths_em = [0.55 * len(label) + 3.2 for label in labels]
    room_em = 72 * ax.bbox.width / ax.figure.dpi / FontProperties(size="small").get_size_in_points()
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


def say(ax: Axes, message: str) -> None:
    """Write across a plot that has nothing to show."""
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY, parse_math=False)
    ax.set_yticks([])


def widen_y(ax: Axes, least_span: float) -> None:
    """Keep differences too small to matter from filling the axis."""
    low, high = ax.get_ylim()
    room = max(least_span - (high - low), 0) / 2
    set_y_for_now(ax, low - room, high + room)


def set_y_for_now(ax: Axes, low: float, high: float) -> None:
    """Leave autoscaling on, so that a later plot on a shared axis widens it to hold its own points."""
    ax.set_ylim(low, high, auto=None)
