"""The channel's gains, and the powers that were allocated on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import prefixed_unit, to_db, watts
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import (
    FEW_SUBCHANNELS,
    explain_empty,
    legend_above,
    marker_size,
    require,
    stream_axis,
    widen_db_axis,
)
from swipt_phy.report.plots.style import BLUE, GREEN, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR_GROUP_WIDTH = 0.76  # of a stream's bars together, where streams lie 1 apart
_MOST_LABELLED_BARS = 10


class _Series(NamedTuple):
    name: str
    colour: str
    powers_w: list[float]  # by stream
    slot: int  # its place among a stream's bars, from the left

    @property
    def label(self) -> str:
        return f"{self.name}: {watts(sum(self.powers_w))}"


def channel_gains(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each stream's effective gain to its owner, in dB.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `allocate` or `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.allocate("multi-downlink-variable")
        >>> ax = sp.plots.channel_gains(Figure().subplots(), result)
    """
    streams = require(result, AllocationResult).subchannels
    size = marker_size(len(streams))
    owned = [k for k, stream in enumerate(streams) if stream.mobile is not None]
    downlink_db = [to_db(streams[k].downlink_gain) for k in owned]
    ax.plot(owned, downlink_db, "v", color=BLUE, ms=size, label="downlink")
    if result.scenario.link == "uplink":
        uplink_db = [to_db(streams[k].uplink_gain or 0) for k in owned]
        ax.plot(owned, uplink_db, "^", color=GREEN, ms=size, label="uplink")
    if not owned:
        explain_empty(ax, "No stream has an owner")
    stream_axis(ax, streams)
    ax.set_ylabel("Channel gain (dB)")
    ax.margins(y=0.1)
    widen_db_axis(ax)
    legend_above(ax)
    return ax


def allocation(
    ax: Axes, result: AllocationResult, sender: Literal["base_station", "mobiles"] = "base_station"
) -> Axes:
    """Draw the power planned for each stream.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `allocate` or `run`.
        sender: whose powers: "base_station" or, in an uplink, "mobiles".

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.allocate("multi-downlink-variable")
        >>> ax = sp.plots.allocation(Figure().subplots(), result)
    """
    all_series = _series_of(require(result, AllocationResult), sender)
    peak_w = max(max(series.powers_w) for series in all_series)
    unit, unit_w = prefixed_unit(peak_w, "W")
    if len(result.subchannels) > FEW_SUBCHANNELS:
        _draw_steps(ax, all_series, unit_w)
    else:
        _draw_bars(ax, all_series, unit_w)
    stream_axis(ax, result.subchannels)
    ax.set_ylabel(f"{'Mobile' if sender == 'mobiles' else 'Base station'} power ({unit})")
    ax.set_ylim(0, 1.12 * peak_w / unit_w if peak_w else 1)
    if not peak_w:
        explain_empty(ax, "Nothing is sent")
    legend_above(ax)
    return ax


def _series_of(result: AllocationResult, sender: str) -> list[_Series]:
    """Return each kind of signal that the sender transmits."""
    streams = result.subchannels
    is_uplink = result.scenario.link == "uplink"
    if sender == "mobiles":
        if not is_uplink:
            raise InputError("sender: mobiles send nothing in a downlink")
        return [_Series("uplink data", GREEN, [stream.uplink_power_w or 0.0 for stream in streams], 0)]
    if sender != "base_station":
        raise InputError(f'sender: must be "base_station" or "mobiles", not {sender!r}')

    all_series = []
    if not is_uplink:
        data_w = [0.0 if stream.mobile is None else stream.downlink_power_w for stream in streams]
        energy_w = [stream.downlink_power_w if stream.mobile is None else 0.0 for stream in streams]
        all_series.append(_Series("data", BLUE, data_w, 0))
        if any(energy_w):
            # A stream has data or only energy, so those two share a slot.
            all_series.append(_Series("only energy", GREEN, energy_w, 0))
    if streams[0].tone_power_w is not None:
        tones_w = [stream.tone_power_w or 0.0 for stream in streams]
        all_series.append(_Series("power tones", ORANGE, tones_w, 0 if is_uplink else 1))
    return all_series


def _draw_steps(ax: Axes, all_series: list[_Series], unit_w: float) -> None:
    """The first slot is filled, and any other is an outline over it."""
    for series in all_series:
        heights = np.array(series.powers_w) / unit_w
        edges = np.arange(heights.size + 1) - 0.5
        ax.stairs(heights, edges, fill=series.slot == 0, color=series.colour, label=series.label)


def _draw_bars(ax: Axes, all_series: list[_Series], unit_w: float) -> None:
    n_streams = len(all_series[0].powers_w)
    n_slots = len({series.slot for series in all_series})
    width = _BAR_GROUP_WIDTH / n_slots
    is_any_sent = any(any(series.powers_w) for series in all_series)
    # Where two series share a slot, the label "0" of one would lie on the bar of the other.
    labels_zeros = n_slots == len(all_series)
    for series in all_series:
        heights = np.array(series.powers_w) / unit_w
        centres = np.arange(n_streams) + (series.slot + 0.5) * width - _BAR_GROUP_WIDTH / 2
        bars = ax.bar(centres, heights, width, color=series.colour)
        bars.set_label(series.label)
        if is_any_sent and n_streams * n_slots <= _MOST_LABELLED_BARS:
            labels = [f"{height:.3g}" if height or labels_zeros else "" for height in heights]
            ax.bar_label(bars, labels, fontsize="x-small", padding=2)
