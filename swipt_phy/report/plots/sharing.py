"""What every mobile gets of every stream."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from swipt_phy.base.arrays import Floats
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import FEW_SUBCHANNELS, legend_above, mark_size, stream_axis
from swipt_phy.report.plots.style import BLUE, ORANGE
from swipt_phy.report.view.model import beam_gains
from swipt_phy.report.view.sharing import data_power_w, interfered

_DEPTH_DB = 40.0  # of a colour scale
_BELOW_NOISE_DB = 20.0  # interference so much weaker takes under 0.05 dB


def gain_map(ax: Axes, result: AllocationResult) -> Axes:
    """Draw the gain of each stream's beam at each mobile; where there are tones, of theirs."""
    return _map(ax, result, beam_gains(result, tones=result.scenario.has_tones), "Gain (dB)")


def feeding_map(ax: Axes, result: AllocationResult) -> Axes:
    """Draw what each stream, or its tone, brings to each mobile's rectenna."""
    return _map(ax, result, 1e3 * np.array([m.fed_by_w for m in result.mobiles]), "RF input (dBm)")


def interference(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each stream's signal, interference and noise at its mobile's combiner."""
    heard, size = interfered(result), mark_size(len(result.subchannels))
    places = np.array(list(heard))
    signal, others, noise = _decibels(1e3 * np.array(list(heard.values())).T)
    floor = noise - _BELOW_NOISE_DB
    ax.plot(places, signal, "o", color=BLUE, ms=size, label="signal")
    ax.plot(places, noise, "_", color="black", ms=3 * size, mew=size / 4, label="noise")
    for where, marker, fill, label in (
        (others > floor, "D", ORANGE, "interference"),
        (others <= floor, "v", "none", "interference below this"),
    ):
        if where.any():
            levels = np.maximum(others, floor)[where]
            ax.plot(places[where], levels, marker, color=ORANGE, mfc=fill, ms=size, label=label)
    stream_axis(ax, result.subchannels)
    ax.set_ylabel("Power (dBm)")
    ax.margins(y=0.1)
    legend_above(ax)
    return ax


def _decibels(ratios: Floats) -> Floats:
    return 10 * np.log10(np.maximum(ratios, 1e-300))


def _map(ax: Axes, result: AllocationResult, ratios: Floats, label: str) -> Axes:
    """Draw (n_mobiles, n_streams) in decibels, and mark who has data on each stream."""
    levels_db, streams = np.ma.masked_where(ratios <= 0, _decibels(ratios)), result.subchannels
    top_db = levels_db.max() if ratios.any() else 0.0
    bottom_db = np.clip(levels_db.filled(top_db).min(), top_db - _DEPTH_DB, top_db - 3)
    colours = colormaps["YlGnBu"].with_extremes(bad="white")
    image = ax.imshow(levels_db, colours, aspect="auto", interpolation="none", vmin=bottom_db, vmax=top_db)
    extend = "min" if (levels_db < bottom_db).any() else "neither"
    ax.figure.colorbar(image, ax.inset_axes((1.015, 0, 0.015, 1)), label=label, extend=extend)
    is_few = max(ratios.shape) <= FEW_SUBCHANNELS
    for m, k in np.argwhere(ratios > 0) if is_few else ():
        ink = "white" if levels_db[m, k] > 0.4 * bottom_db + 0.6 * top_db else "black"
        text = f"{levels_db[m, k]:z.1f}" if levels_db[m, k] > top_db - 3 * _DEPTH_DB else "null"
        ax.text(k, m, text, color=ink, ha="center", va="center", fontsize="x-small")
    owned = [(k, s.mobile) for k, s in enumerate(streams) if s.mobile is not None and data_power_w(s)]
    if owned:
        places, mobiles = np.array(owned).T
        # A frame would hide a narrow cell.
        height, look = (0.9, {"fill": False, "linewidth": 1.5}) if is_few else (0.25, {"linewidth": 0})
        ax.bar(places, height, 0.96, mobiles - height / 2, color=ORANGE, ec=ORANGE, label="has data", **look)
    stream_axis(ax, streams)
    ax.set(xlim=(-0.5, len(streams) - 0.5), ylim=(len(ratios) - 0.5, -0.5), ylabel="Mobile")
    ax.set_yticks(range(0, len(ratios), -(-len(ratios) // FEW_SUBCHANNELS)))
    ax.grid(visible=False)
    legend_above(ax)
    return ax
