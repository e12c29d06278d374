"""Each hardware impairment's share of each stream's loss of SNR."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.report.plots.drawing import explain_empty, legend_beside, marker_size, require, stream_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def losses(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each stream's ideal SNR, each impairment's share of the loss and, in a run, what was measured.

    A share is not what the impairment would cost alone, which `budget` gives.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `allocate` or `run`, with `impairments.aware`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.allocate({"impairments": {"aware": True, "dac_bits": 8}})
        >>> ax = sp.plots.losses(Figure().subplots(), result)
    """
    streams = require(result, AllocationResult).subchannels
    stream_axis(ax, streams)
    ax.set_ylabel("SNR (dB)")
    indices = np.array([k for k, stream in enumerate(streams) if stream.losses_db])
    if not indices.size:
        explain_empty(ax, "No impairment's loss was predicted; set impairments.aware")
        return ax
    ideal_db = np.array([streams[k].ideal_snr_db for k in indices])
    ax.hlines(ideal_db, indices - 0.4, indices + 0.4, color="black", lw=1.5, label="ideal hardware")
    by_stream = [stream.losses_db for stream in streams if stream.losses_db]
    by_impairment = {name: np.array([losses_db[name] for losses_db in by_stream]) for name in by_stream[0]}
    _stack_bars(ax, indices, ideal_db, by_impairment)
    if isinstance(result, RunResult):
        measured_db = np.array([result.subchannels[k].measured_snr_db for k in indices], float)
        size = marker_size(len(streams))
        ax.plot(indices, measured_db, "o", color="white", mec="black", ms=size, label="measured", zorder=3)
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    legend_beside(ax, "Bars: shares of the\ntotal loss, not each\npart's cost alone")
    return ax


def _stack_bars(ax: Axes, indices: Ints, ideal_db: Floats, by_impairment: dict[str, Floats]) -> None:
    """Lead from each stream's ideal SNR to its predicted SNR. All arrays are by stream.

    A loss can be negative, as where an echo helps. Such gains are stacked upward from the ideal SNR, in
    a thin bar at the left. The true losses then hang from the top of that stack.
    """
    from matplotlib import colormaps

    gains_top_db = ideal_db
    losses_bottom_db = ideal_db + sum(np.maximum(-loss_db, 0) for loss_db in by_impairment.values())
    for index, (name, loss_db) in enumerate(by_impairment.items()):
        # The map has ten pairs of a dark and a light colour. The dark ones are taken first.
        colour = colormaps["tab20"](2 * index % 20 + index // 10)
        is_gain = loss_db < 0
        centres = np.where(is_gain, indices - 0.36, indices)
        widths = np.where(is_gain, 0.1, 0.6)
        starts_db = np.where(is_gain, gains_top_db, losses_bottom_db)
        ax.bar(centres, -loss_db, widths, starts_db, color=colour, label=name)
        gains_top_db = gains_top_db - np.minimum(loss_db, 0)
        losses_bottom_db = losses_bottom_db - np.maximum(loss_db, 0)
