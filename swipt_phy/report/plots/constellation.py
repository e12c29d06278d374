"""Equalised symbols: whole, or folded onto one point so that dense QAM stays legible."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import qam
from swipt_phy.inputs import shown
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.drawing import kept_stages, require, say
from swipt_phy.report.plots.style import BLUE, GREY, ORANGE
from swipt_phy.report.view.sharing import has_plain_owners
from swipt_phy.sdr.results import ReceiveResult

GALLERY_COLUMNS = 5
# Up to here a frame's few thousand symbols show every point of the grid.
_LARGEST_LEGIBLE_QAM = 256
_MOST_SYMBOLS = 4096
Measured = RunResult | ReceiveResult


def constellation(ax: Axes, result: Measured, stream: int | None = None, *, folded: bool = False) -> Axes:
    """Draw a frame of one stream's equalised symbols.

    In a run's folded view, orange symbols lie nearer to a wrong point. In a capture, the nearest
    point is taken for the right one.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run(..., keep_samples=True)` or `receive`.
        stream: an index of `result.subchannels`; by default, the first stream received.
        folded: whether to draw each symbol's offset from its own point, in point spacings.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario, keep_samples=True)
        >>> ax = sp.plots.constellation(Figure().subplots(), result)
    """
    streams = received_streams(result)
    if stream is not None and stream not in streams:
        choice = f"choose from {shown(streams)}" if streams else "nor was any other"
        raise InputError(f"stream: {shown(stream)} was not received; {choice}")
    unit = " (point spacings)" if folded else ""
    ax.set(xlabel=f"In-phase{unit}", ylabel=f"Quadrature{unit}", aspect="equal")
    if not streams:
        say(ax, "No stream was received")
        ax.set_xticks([])
        return ax
    stream = streams[0] if stream is None else stream
    _scatter(ax, result, stream, folded=folded)
    ax.set_title(_title(result, stream, ", "), fontsize="medium")
    return ax


def gallery(drawing: Figure, result: Measured, streams: list[int]) -> None:
    """Fill a figure with small constellations, each above its folded view."""
    margins = {"left": 0.025, "right": 0.995, "bottom": 0.01, "top": 1 - 0.4 / drawing.get_figheight()}
    grid = drawing.add_gridspec(2, GALLERY_COLUMNS, hspace=0.06, wspace=0.06, **margins)
    for column, stream in enumerate(streams):
        for row in range(2):
            ax = drawing.add_subplot(grid[row, column], xticks=[], yticks=[], aspect="equal")
            ax.spines[:].set(visible=True, color="#c4c9d0")
            _scatter(ax, result, stream, folded=row == 1)
            if row == 0:
                ax.set_title(_title(result, stream, "\n"), fontsize=8.5, y=1, pad=4)
            if column == 0:
                ax.set_ylabel(("whole", "folded")[row], color=GREY)


def received_streams(result: Measured) -> list[int]:
    if isinstance(result, ReceiveResult):
        return sorted(result.symbols)
    stages = kept_stages(require(result, RunResult))
    return [k for k in range(len(result.subchannels)) if f"stream{k}/received" in stages]


def _title(result: Measured, stream: int, separator: str) -> str:
    part = result.subchannels[stream]
    name = "QPSK filler" if part.filler else "QPSK" if part.qam == 4 else f"{part.qam}-QAM"
    snr = "" if part.measured_snr_db is None else f", SNR {part.measured_snr_db:z.1f} dB"
    whose = "" if isinstance(result, ReceiveResult) or has_plain_owners(result) else f", mobile {part.mobile}"
    return f"Stream {stream}{whose}{separator}{name}{snr}"


def _symbols(result: Measured, stream: int, bits: int) -> tuple[Samples, Samples]:
    """Return some received symbols, and the point that each belongs to."""
    if isinstance(result, ReceiveResult):
        received = result.symbols[stream][:_MOST_SYMBOLS]
        return received, qam.modulate(qam.decide(received, bits), bits)
    received, sent = (result.stages[f"stream{stream}/{end}"][:_MOST_SYMBOLS] for end in ("received", "sent"))
    return received, sent


def _scatter(ax: Axes, result: Measured, stream: int, *, folded: bool) -> None:
    order = result.subchannels[stream].qam or 4
    bits, side = order.bit_length() - 1, math.isqrt(order)
    received, own = _symbols(result, stream, bits)
    is_wrong = qam.decide(received, bits) != qam.decide(own, bits)
    spacing = 2 * qam.half_spacing(bits)
    if folded:
        points, levels, least_reach = (received - own) / spacing, np.arange(-1.0, 2.0), 1.2
        ax.add_patch(Rectangle((-0.5, -0.5), 1, 1, fill=False, ec="black", lw=0.6, zorder=3))
    else:
        points, levels = received, spacing * (np.arange(side) - (side - 1) / 2)
        least_reach = 1.06 * spacing * side / 2
    size = max(ax.bbox.height / ax.figure.dpi / 2, 1.0) * (1 if points.size > 500 else 2.5)
    for colour, part in ((BLUE, points[~is_wrong]), (ORANGE, points[is_wrong])):
        # Squares snap to pixels and so compress well, which keeps a page small enough to mail.
        ax.plot(part.real, part.imag, "s", color=colour, ms=size, mew=0, snap=True, rasterized=True)
    if folded or order <= _LARGEST_LEGIBLE_QAM:
        across, up = np.meshgrid(levels, levels)
        ax.plot(across.ravel(), up.ravel(), "+", color="black", ms=min(28 / levels.size, 6), mew=0.8)
    extents = np.maximum(abs(points.real), abs(points.imag))
    reach = max(least_reach, 1.05 * float(np.quantile(np.nan_to_num(extents), 0.995)))
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.grid(visible=False)
