"""Each real part's share of each stream's loss of SNR."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.report.plots.drawing import legend_beside, mark_size, require, say, stream_axis


def losses(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each stream's ideal SNR, each part's share of the loss and, in a run, what was measured.

    A share is not what the part would cost alone, which `budget` gives.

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
    known = {k: stream.losses_db for k, stream in enumerate(streams) if stream.losses_db}
    if not known:
        say(ax, "No part's loss was predicted; set impairments.aware")
        return ax
    places, size = list(known), mark_size(len(streams))
    ideal_db = np.array([streams[k].ideal_snr_db for k in places])
    lefts, rights = np.subtract(places, 0.4), np.add(places, 0.4)
    ax.hlines(ideal_db, lefts, rights, color="black", lw=1.5, label="ideal parts")
    # A part that helps, as an echo can, stands on the line; the others hang from the top of those.
    parts = {part: np.array([each[part] for each in known.values()]) for part in known[places[0]]}
    raised_db = ideal_db.copy()
    lowered_db = ideal_db + sum(np.maximum(-loss_db, 0) for loss_db in parts.values())
    for index, (part, loss_db) in enumerate(parts.items()):
        colour = colormaps["tab20"](2 * index % 20 + index // 10)
        helps = loss_db < 0
        tops_db, shifts = np.where(helps, raised_db, lowered_db), np.where(helps, -0.36, 0.0)
        ax.bar(places + shifts, -loss_db, np.where(helps, 0.1, 0.6), tops_db, color=colour, label=part)
        raised_db, lowered_db = raised_db - loss_db * helps, lowered_db - loss_db * ~helps
    if isinstance(result, RunResult):
        measured_db = np.array([result.subchannels[k].measured_snr_db for k in places], float)
        ax.plot(places, measured_db, "o", color="white", mec="black", ms=size, label="measured", zorder=3)
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    legend_beside(ax, "Bars: shares of the\ntotal loss, not each\npart's cost alone")
    return ax
