"""A timeline's traces against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import prefixed_unit
from swipt_phy.report.plots.drawing import evenly_picked, legend_above, require
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile
from swipt_phy.study.timeline.results import TimelineResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Quantity = Literal["voltage", "on", "data"]
_MOST_GROUPS = 1500
_ON_HEIGHT = 0.55  # of a mobile's row, where rows lie 1 apart
_FEW_ROWS = 4  # more get smaller labels


class _SlotGroups(NamedTuple):
    """Runs of slots, each drawn as one step."""

    first_slots: Ints  # (n_groups,)
    edges_s: Floats  # (n_groups + 1,)


def timeline(ax: Axes, result: TimelineResult, quantity: Quantity = "voltage") -> Axes:
    """Draw up to eight mobiles against time. Long traces are drawn in groups of slots.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `timeline`, with its traces.
        quantity: "voltage" (V), "on" (the share of the time) or "data" (the bits delivered so far).

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.timeline("single-downlink-variable", 0.1)
        >>> ax = sp.plots.timeline(Figure().subplots(), result)
    """
    slot_ends_s = require(result, TimelineResult).times_s
    traces = {"voltage": result.voltages_v, "on": result.duties, "data": result.bits}
    if quantity not in traces:
        raise InputError(f"quantity: must be one of {', '.join(traces)}, not {quantity!r}")
    trace = traces[quantity]  # (n_slots, n_mobiles)
    if slot_ends_s is None or trace is None:
        raise InputError("result: has no traces; make it with traces=True")

    first_slots = np.unique(np.linspace(0, slot_ends_s.size, _MOST_GROUPS, endpoint=False).astype(np.int64))
    slot_starts_s = np.append(0, slot_ends_s)
    groups = _SlotGroups(first_slots, np.append(slot_starts_s[first_slots], result.seconds))
    by_mobile = {m: trace[:, m] for m in evenly_picked(range(len(result.mobiles)), len(COLOURS))}
    if quantity == "voltage":
        _draw_voltages(ax, by_mobile, groups, result.scenario)
    elif quantity == "on":
        _draw_duties(ax, by_mobile, groups)
    else:
        _draw_delivered(ax, by_mobile, groups)

    handles, _ = ax.get_legend_handles_labels()
    if len(handles) > 1:
        legend_above(ax)
    ax.set_xlim(0, result.seconds)
    ax.set_xlabel("Time (s)")
    return ax


def _draw_voltages(ax: Axes, voltages_v: dict[int, Floats], groups: _SlotGroups, scenario: Scenario) -> None:
    """Draw a band from each group's lowest voltage to its highest, and the thresholds of the switch."""
    for (m, trace_v), colour in zip(voltages_v.items(), COLOURS, strict=False):
        if per_mobile(scenario, "mobile.roles")[m] == "data":  # it has a battery, not a capacitor
            continue
        start_v = per_mobile(scenario, "storage.start_v")[m]
        lows_v = np.append(start_v, np.minimum.reduceat(trace_v, groups.first_slots))
        highs_v = np.append(start_v, np.maximum.reduceat(trace_v, groups.first_slots))
        ax.fill_between(groups.edges_s, lows_v, highs_v, linewidth=1, color=colour, label=f"mobile {m}")
    for threshold_v in {*per_mobile(scenario, "storage.on_v"), *per_mobile(scenario, "storage.off_v")}:
        ax.axhline(threshold_v, color=GREY, linewidth=0.6, linestyle=":")
    ax.set_ylabel("Voltage (V)")


def _draw_duties(ax: Axes, duties: dict[int, Floats], groups: _SlotGroups) -> None:
    """Draw a row for each mobile, whose height, from off to on, is each group's mean duty cycle."""
    ticks = {}
    for row, ((m, trace), colour) in enumerate(zip(duties.items(), COLOURS, strict=False)):
        n_slots = np.diff(groups.first_slots, append=trace.size)
        means = np.add.reduceat(trace, groups.first_slots) / n_slots
        ax.stairs(row + _ON_HEIGHT * means, groups.edges_s, baseline=row, fill=True, color=colour)
        ticks[float(row)] = "off"
        ticks[row + _ON_HEIGHT] = "on" if len(duties) == 1 else f"{m}: on"
    ax.set_yticks(list(ticks), list(ticks.values()))
    if len(duties) > _FEW_ROWS:
        ax.tick_params(axis="y", labelsize="x-small")
    ax.set_ylim(-0.05, max(ticks) + 0.05)
    ax.set_ylabel("Mobile on")


def _draw_delivered(ax: Axes, bits: dict[int, Floats], groups: _SlotGroups) -> None:
    unit, unit_bits = prefixed_unit(max(trace.sum() for trace in bits.values()), "bit")
    for (m, trace), colour in zip(bits.items(), COLOURS, strict=False):
        totals = np.append(0, np.add.reduceat(trace, groups.first_slots).cumsum())
        ax.plot(groups.edges_s, totals / unit_bits, color=colour, label=f"mobile {m}")
    ax.set_ylabel(f"Delivered ({unit})")
