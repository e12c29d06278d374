"""The channel, the powers that were allocated on it, and where they went."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import ScaledTranslation

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import to_db
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.report.plots.drawing import (
    FEW_SUBCHANNELS,
    legend_above,
    mark_size,
    require,
    say,
    stream_axis,
    widen_y,
)
from swipt_phy.report.plots.style import BLUE, GREEN, GREY, ORANGE
from swipt_phy.report.view.flows import power_flows
from swipt_phy.report.view.text import unit_of, watts

_ROLE_COLOURS = {"source": "black", "passed on": BLUE, "used": GREEN, "lost": ORANGE}
_ROLE_LABELS = {"source": "source", "passed on": "passed on", "used": "put to use", "lost": "lost or unused"}
_ONLY_ENERGY = "only energy"
_MOST_DECADES = 15
_INDENT_EM = 1.2
_LABELS_WIDTH_EM = 10.5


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
    subchannels = require(result, AllocationResult).subchannels
    size, owned = (
        mark_size(len(subchannels)),
        {k: s for k, s in enumerate(subchannels) if s.mobile is not None},
    )
    down_db = [to_db(s.downlink_gain) for s in owned.values()]
    ax.plot(list(owned), down_db, "v", color=BLUE, ms=size, label="downlink")
    if result.scenario.link == "uplink":
        up_db = [to_db(s.uplink_gain or 0) for s in owned.values()]
        ax.plot(list(owned), up_db, "^", color=GREEN, ms=size, label="uplink")
    if not owned:
        say(ax, "No stream has an owner")
    stream_axis(ax, subchannels)
    ax.set_ylabel("Channel gain (dB)")
    ax.margins(y=0.1)
    widen_y(ax, 2.0)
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
    series = _allocated(require(result, AllocationResult), sender)
    count, peak_w = len(result.subchannels), max(max(powers_w) for _, _, powers_w in series)
    unit, unit_w = unit_of(peak_w)
    # A stream has data or only energy, so those two share a place.
    n_places = len({name for name, _, _ in series} - {_ONLY_ENERGY})
    width, has_energy = 0.76 / n_places, n_places < len(series)
    for index, (name, colour, powers_w) in enumerate(series):
        heights, label = np.array(powers_w) / unit_w, f"{name}: {watts(sum(powers_w))}"
        if count > FEW_SUBCHANNELS:
            edges = np.arange(count + 1) - 0.5
            ax.stairs(heights, edges, fill=index == 0 or name == _ONLY_ENERGY, color=colour, label=label)
            continue
        place = 0 if name == _ONLY_ENERGY else min(index, n_places - 1)
        bars = ax.bar(np.arange(count) + (place + 0.5) * width - 0.38, heights, width, color=colour)
        bars.set_label(label)
        if peak_w and count * n_places <= 10:
            labels = [f"{height:.3g}" if height or not has_energy else "" for height in heights]
            ax.bar_label(bars, labels, fontsize="x-small", padding=2)
    stream_axis(ax, result.subchannels)
    ax.set_ylabel(f"{'Mobile' if sender == 'mobiles' else 'Base station'} power ({unit})")
    ax.set_ylim(0, 1.12 * peak_w / unit_w or 1)
    if not peak_w:
        say(ax, "Nothing is sent")
    legend_above(ax)
    return ax


def power_flow(ax: Axes, result: RunResult) -> Axes:
    """Draw where each watt went, on a logarithmic scale. A hollow mark is planned, not measured.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> ax = sp.plots.power_flow(Figure().subplots(), result)
    """
    flows = power_flows(require(result, RunResult))
    decades = [math.log10(flow.power_w) for flow in flows if flow.power_w > 0] or [0.0]
    top = max(decades)
    bottom = math.floor(max(min(decades), top - _MOST_DECADES) - 0.5)
    # The axis holds exponents, so that a power of zero still has its row.
    for row, flow in enumerate(flows):
        colour = _ROLE_COLOURS[flow.role]
        end = max(math.log10(flow.power_w), bottom) if flow.power_w > 0 else bottom
        if flow.power_w > 0:
            fill = "white" if flow.basis == "planned" else colour
            ax.plot([bottom, end], [row, row], "-o", color=colour, mfc=fill, lw=2, ms=6.5, markevery=[1])
        label = watts(flow.power_w) + _share(flow.power_w, flows[0].power_w)
        ax.annotate(label, (end, row), (7, 0), textcoords="offset points", va="center", fontsize="small")
    for role, label in _ROLE_LABELS.items():
        ax.plot([], [], color=_ROLE_COLOURS[role], lw=2, label=label)
    ax.plot([], [], "o", color=GREY, mfc="white", label="not measured")
    _indented_labels(ax, [flow.name for flow in flows], [flow.depth for flow in flows])
    right = top + 0.25 * (top - bottom)
    ax.set_xlim(bottom, right)
    step = 1 if top - bottom < 4 else 3 if top - bottom > 9 else 2
    ax.set_xticks([decade for decade in range(bottom, math.ceil(right)) if decade % step == 0])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda decade, _: watts(10.0**decade)))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("Mean power (logarithmic)")
    legend_above(ax)
    return ax


def _allocated(result: AllocationResult, sender: str) -> list[tuple[str, str, list[float]]]:
    subchannels, is_uplink = result.subchannels, result.scenario.link == "uplink"
    if sender == "mobiles":
        if not is_uplink:
            raise InputError("sender: mobiles send nothing in a downlink")
        return [("uplink data", GREEN, [s.uplink_power_w or 0.0 for s in subchannels])]
    if sender != "base_station":
        raise InputError(f'sender: must be "base_station" or "mobiles", not {sender!r}')
    data_w = [s.downlink_power_w * (s.mobile is not None) for s in subchannels]
    energy_w = [s.downlink_power_w * (s.mobile is None) for s in subchannels]
    series = [] if is_uplink else [("data", BLUE, data_w)]
    if any(energy_w) and not is_uplink:
        series.append((_ONLY_ENERGY, GREEN, energy_w))
    if subchannels[0].tone_power_w is not None:
        series.append(("power tones", ORANGE, [s.tone_power_w or 0.0 for s in subchannels]))
    return series


def _share(power_w: float, sent_w: float) -> str:
    if power_w <= 0 or not sent_w:
        return ""
    ratio = power_w / sent_w
    return f" ({100 * ratio:.4g} %)" if ratio >= 1e-4 else f" ({1e6 * ratio:.3g} ppm)"


def _indented_labels(ax: Axes, names: Sequence[str], depths: Sequence[int]) -> None:
    ax.set_yticks(range(len(names)), names, ha="left")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(visible=False, axis="y")
    for label, depth in zip(ax.get_yticklabels(), depths, strict=True):
        shift_in = (depth * _INDENT_EM - _LABELS_WIDTH_EM) * float(label.get_fontsize()) / 72
        label.set_transform(label.get_transform() + ScaledTranslation(shift_in, 0, ax.figure.dpi_scale_trans))
