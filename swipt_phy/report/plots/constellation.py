"""Equalised symbols: whole, or folded onto one point so that dense QAM stays legible."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import qam
from swipt_phy.inputs import shown
from swipt_phy.link.results import RunResult
from swipt_phy.report.plots.drawing import explain_empty, kept_stages, require, wrap_labels
from swipt_phy.report.plots.style import BLUE, GREY, ORANGE
from swipt_phy.report.view.sharing import has_obvious_owners
from swipt_phy.sdr.results import ReceiveResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GALLERY_COLUMNS = 5
# Up to here a frame's few thousand symbols show every point of the grid.
_LARGEST_LEGIBLE_QAM = 256
_MOST_SYMBOLS = 4096
_FEW_SYMBOLS = 500  # which get larger dots
_SHARE_IN_VIEW = 0.995  # of the symbols, so that a few outliers do not set the scale
_QPSK = 4  # the order of filler
MeasuredResult = RunResult | ReceiveResult


def constellation(
    ax: Axes, result: MeasuredResult, stream: int | None = None, *, folded: bool = False
) -> Axes:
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
        explain_empty(ax, "No stream was received")
        ax.set_xticks([])
        return ax
    if stream is None:
        stream = streams[0]
    _scatter(ax, result, stream, folded=folded)
    ax.set_title(_title(result, stream, ", "), fontsize="medium")
    wrap_labels(ax)
    return ax


def gallery(figure: Figure, result: MeasuredResult, streams: list[int]) -> None:
    """Fill a figure with small constellations, each above its folded view."""
    margins = {"left": 0.025, "right": 0.995, "bottom": 0.01, "top": 1 - 0.4 / figure.get_figheight()}
    grid = figure.add_gridspec(2, GALLERY_COLUMNS, hspace=0.06, wspace=0.06, **margins)
    for column, stream in enumerate(streams):
        for row, view in enumerate(("whole", "folded")):
            ax = figure.add_subplot(grid[row, column], xticks=[], yticks=[], aspect="equal")
            ax.spines[:].set(visible=True, color="#c4c9d0")
            _scatter(ax, result, stream, folded=view == "folded")
            if row == 0:
                ax.set_title(_title(result, stream, "\n"), fontsize=8.5, y=1, pad=4)
            if column == 0:
                ax.set_ylabel(view, color=GREY)


def received_streams(result: MeasuredResult) -> list[int]:
    """Return the indices of the streams whose equalised symbols the result holds."""
    if isinstance(result, ReceiveResult):
        return sorted(result.symbols)
    stages = kept_stages(require(result, RunResult))
    return [k for k in range(len(result.subchannels)) if f"stream{k}/received" in stages]


def _title(result: MeasuredResult, k: int, separator: str) -> str:
    stream = result.subchannels[k]
    modulation = "QPSK" if stream.qam == _QPSK else f"{stream.qam}-QAM"
    if stream.filler:
        modulation = "QPSK filler"
    snr = "" if stream.measured_snr_db is None else f", SNR {stream.measured_snr_db:z.1f} dB"
    names_owner = isinstance(result, RunResult) and not has_obvious_owners(result)
    owner = f", mobile {stream.mobile}" if names_owner else ""
    return f"Stream {k}{owner}{separator}{modulation}{snr}"


def _symbols(result: MeasuredResult, k: int, bits_per_symbol: int) -> tuple[Samples, Samples]:
    """Return some received symbols, and the point that was sent for each; in a capture, the nearest."""
    if isinstance(result, ReceiveResult):
        received = result.symbols[k][:_MOST_SYMBOLS]
        return received, qam.modulate(qam.decide(received, bits_per_symbol), bits_per_symbol)
    received = result.stages[f"stream{k}/received"][:_MOST_SYMBOLS]
    return received, result.stages[f"stream{k}/sent"][:_MOST_SYMBOLS]


def _scatter(ax: Axes, result: MeasuredResult, k: int, *, folded: bool) -> None:
    """Draw stream k's symbols over crosses at the grid's points. Folded, a symbol is (y − x) / spacing."""
    from matplotlib.patches import Rectangle

    order = result.subchannels[k].qam or _QPSK
    bits_per_symbol = order.bit_length() - 1
    received, sent = _symbols(result, k, bits_per_symbol)
    is_wrong = qam.decide(received, bits_per_symbol) != qam.decide(sent, bits_per_symbol)
    spacing = 2 * qam.half_spacing(bits_per_symbol)
    if folded:
        points = (received - sent) / spacing
        grid_levels = np.arange(-1.0, 2.0)
        least_limit = 1.2
        decision_cell = Rectangle((-0.5, -0.5), 1, 1, fill=False, ec="black", lw=0.6, zorder=3)
        ax.add_patch(decision_cell)
    else:
        points = received
        n_levels = math.isqrt(order)
        grid_levels = spacing * (np.arange(n_levels) - (n_levels - 1) / 2)
        least_limit = 1.06 * spacing * n_levels / 2

    dot_size = max(ax.bbox.height / ax.figure.dpi / 2, 1.0)
    if points.size <= _FEW_SYMBOLS:
        dot_size *= 2.5
    for colour, dots in ((BLUE, points[~is_wrong]), (ORANGE, points[is_wrong])):
        # Squares snap to pixels and so compress well, which keeps a page small enough to mail.
        ax.plot(dots.real, dots.imag, "s", color=colour, ms=dot_size, mew=0, snap=True, rasterized=True)
    if folded or order <= _LARGEST_LEGIBLE_QAM:
        in_phase, quadrature = np.meshgrid(grid_levels, grid_levels)
        cross_size = min(28 / grid_levels.size, 6)
        ax.plot(in_phase.ravel(), quadrature.ravel(), "+", color="black", ms=cross_size, mew=0.8)

    extents = np.maximum(abs(points.real), abs(points.imag))
    limit = max(least_limit, 1.05 * float(np.quantile(np.nan_to_num(extents), _SHARE_IN_VIEW)))
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit))
    ax.grid(visible=False)
