"""A timeline's traces against time."""

from __future__ import annotations

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.errors import InputError
from swipt_phy.report.plots.drawing import legend_above, require, spread_picks
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.scenario.mobiles import per_mobile
from swipt_phy.study.timeline.results import TimelineResult

Quantity = Literal["voltage", "on", "data"]
_MOST_STEPS = 1500


def timeline(ax: Axes, result: TimelineResult, quantity: Quantity = "voltage") -> Axes:
    """Draw up to eight mobiles against time. Long traces are drawn in groups of slots.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `timeline`, with its traces.
        quantity: "voltage" (V), "on" (the share of the time) or "data" (Mbit delivered so far).

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.timeline("single-downlink-variable", 0.1)
        >>> ax = sp.plots.timeline(Figure().subplots(), result)
    """
    times_s, scenario = require(result, TimelineResult).times_s, result.scenario
    traces = {"voltage": result.voltages_v, "on": result.duties, "data": result.bits}
    if quantity not in traces:
        raise InputError(f"quantity: must be one of {', '.join(traces)}, not {quantity!r}")
    if times_s is None or (trace := traces[quantity]) is None:
        raise InputError("result: has no traces; make it with traces=True")
    mobiles = spread_picks(range(len(result.mobiles)), len(COLOURS))
    firsts = np.unique(np.linspace(0, times_s.size, _MOST_STEPS, endpoint=False).astype(np.int64))
    edges_s = np.append(np.append(0, times_s)[firsts], result.seconds)
    for row, (m, colour) in enumerate(zip(mobiles, COLOURS, strict=False)):
        values, label = trace[:, m], f"mobile {m}"
        if quantity == "on":
            shares = np.add.reduceat(values, firsts) / np.diff(firsts, append=values.size)
            ax.stairs(row + 0.8 * shares, edges_s, baseline=row, fill=True, color=colour)
        elif quantity == "data":
            ax.plot(
                edges_s,
                np.append(0, np.add.reduceat(values, firsts).cumsum()) / 1e6,
                color=colour,
                label=label,
            )
        elif per_mobile(scenario, "mobile.roles")[m] != "data":
            start_v = per_mobile(scenario, "storage.start_v")[m]
            low, high = (
                np.append(start_v, pick.reduceat(values, firsts)) for pick in (np.minimum, np.maximum)
            )
            ax.fill_between(edges_s, low, high, linewidth=1, color=colour, label=label)
    if quantity == "on":
        ax.set_yticks(np.arange(len(mobiles)) + 0.4, list(map(str, mobiles)))
        ax.set_ylim(-0.1, len(mobiles) - 0.1)
        ax.grid(visible=False, axis="y")
    elif quantity == "voltage":
        for level_v in {*per_mobile(scenario, "storage.on_v"), *per_mobile(scenario, "storage.off_v")}:
            ax.axhline(level_v, color=GREY, linewidth=0.6, linestyle=":")
    if len(ax.get_legend_handles_labels()[0]) > 1:
        legend_above(ax)
    ax.set_xlim(0, result.seconds)
    ax.set_xlabel("Time (s)")
    ax.set_ylabel({"voltage": "Voltage (V)", "on": "Mobile on", "data": "Delivered (Mbit)"}[quantity])
    return ax
