"""Which bytes of a payload a capture held."""

from __future__ import annotations

from typing import TYPE_CHECKING

from swipt_phy.report.plots.drawing import legend_above
from swipt_phy.report.plots.style import BLUE, ORANGE
from swipt_phy.sdr.results import ReceiveResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VECTOR_BARS = 500  # more are drawn as pixels, to keep a page small


def payload_map(ax: Axes, result: ReceiveResult) -> Axes:
    n_bytes = result.payload_bytes or 1
    gaps = [(start, stop - start) for start, stop in result.missing]
    ax.broken_barh([(0, n_bytes)], (0, 1), color=BLUE, lw=0, label="arrived")
    # The outline keeps a gap of a few bytes visible.
    ax.broken_barh(
        gaps, (0, 1), color=ORANGE, lw=0.3, label="missing", rasterized=len(gaps) > _MOST_VECTOR_BARS
    )
    ax.set(xlim=(0, n_bytes), ylim=(0, 1), yticks=[], xlabel="Byte of the payload")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.spines["left"].set_visible(False)
    legend_above(ax)
    return ax
