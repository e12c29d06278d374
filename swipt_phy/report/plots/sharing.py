"""What every mobile gets of every stream."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import FEW_SUBCHANNELS, legend_above, marker_size, stream_axis
from swipt_phy.report.plots.style import BLUE, ORANGE
from swipt_phy.report.view.model import beam_gains
from swipt_phy.report.view.sharing import data_power_w, levels_under_interference

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_SCALE_DB = 40.0  # of a map's colours
_NARROWEST_SCALE_DB = 3.0
_NULL_DEPTH_DB = 120.0  # a cell so far below the strongest reads "null"
_BELOW_NOISE_DB = 20.0  # interference so much weaker than the noise takes under 0.05 dB
_LEAST_RATIO = 1e-300  # keeps 0 finite in decibels


def gain_map(ax: Axes, result: AllocationResult) -> Axes:
    """Draw the gain of each stream's beam at each mobile; where there are tones, of theirs."""
    return _draw_map(ax, result, beam_gains(result), "Gain (dB)")


def rf_input_map(ax: Axes, result: AllocationResult) -> Axes:
    """Draw what each stream, or its tone, brings to each mobile's rectenna."""
    inputs_mw = 1e3 * np.array([mobile.fed_by_w for mobile in result.mobiles])
    return _draw_map(ax, result, inputs_mw, "RF input (dBm)")


def map_height_in(result: AllocationResult) -> float:
    """Return the height that suits either map, which has a row for each mobile."""
    return min(1.3 + 0.2 * len(result.mobiles), 4.5)


def interference(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each stream's signal, interference and noise at its mobile's combiner."""
    levels = levels_under_interference(result)
    indices = np.array(list(levels))
    signal_dbm, interference_dbm, noise_dbm = _decibels(1e3 * np.array(list(levels.values())).T)
    size = marker_size(len(result.subchannels))
    ax.plot(indices, signal_dbm, "o", color=BLUE, ms=size, label="signal")
    ax.plot(indices, noise_dbm, "_", color="black", ms=3 * size, mew=size / 4, label="noise")
    floor_dbm = noise_dbm - _BELOW_NOISE_DB
    drawn_dbm = np.maximum(interference_dbm, floor_dbm)
    for selected, marker, fill, label in (
        (interference_dbm > floor_dbm, "D", ORANGE, "interference"),
        (interference_dbm <= floor_dbm, "v", "none", "interference below this"),
    ):
        if selected.any():
            ax.plot(
                indices[selected], drawn_dbm[selected], marker, color=ORANGE, mfc=fill, ms=size, label=label
            )
    stream_axis(ax, result.subchannels)
    ax.set_ylabel("Power (dBm)")
    ax.margins(y=0.1)
    legend_above(ax)
    return ax


def _decibels(ratios: Floats) -> Floats:
    return 10 * np.log10(np.maximum(ratios, _LEAST_RATIO))


def _draw_map(ax: Axes, result: AllocationResult, ratios: Floats, label: str) -> Axes:
    """Draw ratios, (n_mobiles, n_streams), as colours on a scale of decibels. A ratio of 0 is white."""
    from matplotlib import colormaps

    n_mobiles, n_streams = ratios.shape
    levels_db = np.ma.masked_where(ratios <= 0, _decibels(ratios))
    top_db = levels_db.max() if ratios.any() else 0.0
    lowest_db = levels_db.filled(top_db).min()
    bottom_db = np.clip(lowest_db, top_db - _WIDEST_SCALE_DB, top_db - _NARROWEST_SCALE_DB)
    colours = colormaps["YlGnBu"].with_extremes(bad="white")
    image = ax.imshow(levels_db, colours, aspect="auto", interpolation="none", vmin=bottom_db, vmax=top_db)
    extend = "min" if (levels_db < bottom_db).any() else "neither"
    ax.figure.colorbar(image, ax.inset_axes((1.015, 0, 0.015, 1)), label=label, extend=extend)

    has_large_cells = max(n_mobiles, n_streams) <= FEW_SUBCHANNELS
    if has_large_cells:
        dark_above_db = 0.4 * bottom_db + 0.6 * top_db
        for m, k in np.argwhere(ratios > 0):
            ink = "white" if levels_db[m, k] > dark_above_db else "black"
            text = f"{levels_db[m, k]:z.1f}" if levels_db[m, k] > top_db - _NULL_DEPTH_DB else "null"
            ax.text(k, m, text, color=ink, ha="center", va="center", fontsize="x-small")
    _mark_owners(ax, result, with_frames=has_large_cells)

    stream_axis(ax, result.subchannels)
    ax.set(xlim=(-0.5, n_streams - 0.5), ylim=(n_mobiles - 0.5, -0.5), ylabel="Mobile")
    ax.set_yticks(range(0, n_mobiles, math.ceil(n_mobiles / FEW_SUBCHANNELS)))
    ax.grid(visible=False)
    legend_above(ax)
    return ax


def _mark_owners(ax: Axes, result: AllocationResult, *, with_frames: bool) -> None:
    """Mark the cell of each stream that has data, at its owner: by a frame or, if narrow, a stripe."""
    cells = [
        (k, stream.mobile)
        for k, stream in enumerate(result.subchannels)
        if stream.mobile is not None and data_power_w(stream)
    ]
    if not cells:
        return
    indices, owners = np.array(cells).T
    height = 0.9 if with_frames else 0.25
    look: dict[str, Any] = {"fill": False, "linewidth": 1.5} if with_frames else {"linewidth": 0}
    ax.bar(indices, height, 0.96, owners - height / 2, color=ORANGE, ec=ORANGE, label="has data", **look)
