"""Plots of a sweep: a curve for each policy, and on a grid a family of them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import prefixed_unit
from swipt_phy.report.plots import style
from swipt_phy.report.plots.drawing import (
    curve_legend,
    evenly_picked,
    explain_empty,
    require,
    set_title,
    verbatim_legend,
)
from swipt_phy.report.plots.policies import POLICY_STYLES, RATE_LABEL, CurveStyle, styles_of
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.report.view.keys import SI_UNITS, name_and_unit, point_in_words
from swipt_phy.report.view.text import counted, link_kind
from swipt_phy.study.sweep.axis import Value, is_numeric, value_text
from swipt_phy.study.sweep.policies import choice
from swipt_phy.study.sweep.results import SweepResult, SweepRow, has_outage, is_waterfall, swept_policies


class _Quantity(NamedTuple):
    """What a plot can show, and the fields of a `SweepRow` that hold it."""

    label: str
    line_field: str
    marker_field: str  # as measured, at waveform level
    ci95_field: str | None = None
    scale: float = 1.0  # from the fields' unit to the label's
    is_error_rate: bool = False  # it is only measured

    @property
    def is_probability(self) -> bool:
        """It then has a logarithmic axis, and its interval is in the fields that end in _low and _high."""
        return self.is_error_rate or self is _OUTAGE


_RATE = _Quantity(RATE_LABEL, "spectral_efficiency", "measured_spectral_efficiency", "ci95")
_HARVEST = _Quantity("Mean harvest of a mobile", "harvest_w", "measured_harvest_w", "harvest_ci95_w")
_OUTAGE = _Quantity("Outage probability", "outage", "measured_outage")
_QUANTITIES = {
    "rate": _RATE,
    "harvest": _HARVEST,
    "snr": _Quantity("Mean SNR (dB)", "snr_db", "measured_snr_db"),
    "outage": _OUTAGE,
    "ber": _Quantity("Uncoded BER", "bit_error_rate", "bit_error_rate", is_error_rate=True),
    "bler": _Quantity("BLER", "block_error_rate", "block_error_rate", is_error_rate=True),
}
_GOODPUT_STYLE: dict[str, Any] = {"marker": "x", "markersize": 4, "linewidth": 0.5}
# The fields of a row that count faulty plans, each with its label and marker.
_FAULTS = {"over_budget": ("Plans over the budget", "X"), "unpowered": ("Required mobile not powered", "P")}
_FAULT_STYLE: dict[str, Any] = {"color": "#cc0000", "linestyle": "none", "zorder": 4}
MOST_NAMED_MEMBERS = 8  # of a family, in the legend
_LEAST_SNR_STEP_DB = 1e-3  # a smaller one is no change
_LEAST_LOG_AXIS_RATIO = 30  # of the greatest value to the least


def sweep(ax: Axes, result: SweepResult, quantity: str = "rate") -> Axes:
    """Draw each policy's mean with its 95 % band; at waveform level, what was measured too.

    Of a grid, the numeric key with the most values runs along the axis, and the others make a family
    of curves. Error rates are drawn against the predicted SNR, if that rises or falls along the key.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `sweep`.
        quantity: "rate" (bit/s/Hz), "harvest", "snr" (dB), "outage" or, at waveform level, "ber" or "bler".

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.sweep("single-downlink-variable", "mobile.circuit_power_dbm", [0, 10], draws=5)
        >>> ax = sp.plots.sweep(Figure().subplots(), result)
    """
    handles = _draw(ax, require(result, SweepResult), quantity)
    set_title(ax, *_title_phrases(result))
    curve_legend(ax, handles)
    return ax


def outage(ax: Axes, result: SweepResult) -> Axes:
    """Draw each policy's outage probability on a logarithmic axis, with its 95 % band.

    A point with no outage is left out. At waveform level, markers show what was measured.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `sweep`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.sweep("single-downlink-fixed", "mobile.distances_m", [150, 200, 250], draws=50)
        >>> ax = sp.plots.outage(Figure().subplots(), result)
    """
    return sweep(ax, result, "outage")


def save_sweep_plot(result: SweepResult, path: Path) -> None:
    style.save(sweep_figure(result), path)


def sweep_figure(result: SweepResult) -> Figure:
    """Draw the rate, beside the waterfalls of a fixed MCS or else the harvest and any outage."""
    if not is_waterfall(result):
        quantities = ["rate", "harvest"]
        if has_outage(result):
            quantities.append("outage")
    elif any(row.block_error_rate is not None for row in result.rows):
        quantities = ["rate", "ber", "bler"]
    else:
        quantities = ["rate", "ber"]
    with style.figure(4.2 * len(quantities) + 2, 4.0) as figure:
        panels = figure.subplots(1, len(quantities))
        handles = [_draw(ax, result, quantity) for ax, quantity in zip(panels, quantities, strict=True)]
        verbatim_legend(panels[-1], handles[0], loc="upper left", bbox_to_anchor=(1.02, 1))
        figure.suptitle(", ".join(_title_phrases(result)), fontsize=10)
        return figure


def _draw(ax: Axes, result: SweepResult, name: str) -> list[Line2D]:
    """Draw one quantity, and return the legend's entries."""
    quantity = _QUANTITIES[choice("quantity", name, tuple(_QUANTITIES))]
    is_measured = result.level == "waveform"
    if quantity.is_error_rate and not is_measured:
        raise InputError(f'quantity: {name} needs a sweep with level="waveform"')
    if quantity is _HARVEST:
        unit, unit_w = prefixed_unit(max(row.harvest_w or 0 for row in result.rows), "W")
        quantity = quantity._replace(label=f"{quantity.label} ({unit})", scale=1 / unit_w)
    key, x_of_value = _x_axis(result)
    curves = _curves(result, key, x_of_value)

    values = list(x_of_value)
    is_against_snr = (
        quantity.is_error_rate and is_numeric(values) and all(map(_has_monotonic_snr, curves.values()))
    )
    if is_against_snr:
        ax.set_xlabel("Mean predicted SNR (dB)")
        _hold_on_x_axis(ax, np.array([row.snr_db for row in result.rows if row.snr_db is not None]))
    else:
        _label_x_axis(ax, key, values)
    if is_numeric(values) and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)  # the default leaves no room for labels such as -64.75

    # In a family, the colour tells the member, and dashes and markers still tell the policy.
    styles = styles_of(swept_policies(result))
    member_colours = colours_of_members([member for _, member in curves])
    for (policy, member), rows in curves.items():
        curve_style = replace(styles[policy], colour=member_colours.get(member, styles[policy].colour))
        xs = [row.snr_db if is_against_snr else x_of_value[row.point[key]] for row in rows]
        _draw_curve(ax, curve_style, np.array(xs, float), rows, quantity, is_measured=is_measured)
    _scale_y_axis(ax, result, quantity)
    return _legend_handles(result, quantity, styles, member_colours)


def _x_axis(result: SweepResult) -> tuple[str, dict[Value, float]]:
    """Choose the key that runs along the x axis, and return it with the position of each of its values."""
    values_of = {key: list(dict.fromkeys(row.point[key] for row in result.rows)) for key in result.swept_keys}

    def preference(key: str) -> tuple[bool, bool, int]:
        return len(values_of[key]) > 1, is_numeric(values_of[key]), len(values_of[key])

    key = max(values_of, key=preference)
    if is_numeric(values_of[key]):
        return key, {value: float(value) for value in values_of[key]}
    return key, {value: index for index, value in enumerate(values_of[key])}


def _curves(
    result: SweepResult, key: str, x_of_value: dict[Value, float]
) -> dict[tuple[str, str], list[SweepRow]]:
    """Return each curve's rows from left to right, by its policy and its member of the family.

    A member is named by the values of the swept keys other than `key`.
    """
    curves = defaultdict(list)
    for row in sorted(result.rows, key=lambda row: x_of_value[row.point[key]]):
        member = point_in_words({other: value for other, value in row.point.items() if other != key})
        curves[row.policy, member].append(row)
    return curves


def _has_monotonic_snr(rows: list[SweepRow]) -> bool:
    """Whether the SNR can stand for the key: not for a code rate, nor an impairment that a plan ignores."""
    steps_db = np.diff([row.snr_db for row in rows if row.snr_db is not None])
    if not steps_db.size:
        return False
    return bool((steps_db > _LEAST_SNR_STEP_DB).all() or (steps_db < -_LEAST_SNR_STEP_DB).all())


def _label_x_axis(ax: Axes, key: str, values: list[Value]) -> None:
    """Words get a tick each. Numbers that span decades and crowd at the low end get a log axis."""
    name, unit = name_and_unit(key)
    ax.set_xlabel(f"{name} ({unit})" if unit else name)
    if not is_numeric(values):
        ax.set_xticks(range(len(values)), list(map(value_text, values)), parse_math=False)
        ax.set_xlim(-0.3, len(values) - 0.7)
        return
    numbers = np.array(values, float)
    spans_decades = 0 < _LEAST_LOG_AXIS_RATIO * numbers.min() <= numbers.max()
    if spans_decades and np.median(numbers) < numbers.max() / 4:
        ax.set_xscale("log")
    elif unit in SI_UNITS:
        # Only the ticks are scaled, so that a user's own curve can be added in the key's unit.
        unit, unit_size = prefixed_unit(abs(numbers).max(), unit)
        ax.set_xlabel(f"{name} ({unit})")
        ax.xaxis.set_major_formatter(lambda x, _: f"{x / unit_size:z.10g}".replace("-", "−"))
    _hold_on_x_axis(ax, numbers)


def _hold_on_x_axis(ax: Axes, xs: Floats) -> None:
    """Keep these positions in view, even those where no error was counted and so nothing is drawn."""
    ax.update_datalim(np.column_stack([xs, xs]), updatey=False)


def _draw_curve(
    ax: Axes,
    curve_style: CurveStyle,
    xs: Floats,
    rows: list[SweepRow],
    quantity: _Quantity,
    *,
    is_measured: bool,
) -> None:
    """Draw a line with its 95 % band, markers at what was measured, and a red mark at each faulty point."""

    def column(field: str) -> Floats:
        values = quantity.scale * np.array([getattr(row, field) for row in rows], float)
        if quantity.is_probability:
            # Zero has no place on a logarithmic axis.
            return np.where(values > 0, values, np.nan)
        return np.asarray(values)

    means = column(quantity.line_field)
    if quantity.is_probability:
        # Where the lower end is left out, so is the band.
        lows = column(f"{quantity.line_field}_low")
        highs = column(f"{quantity.line_field}_high")
    else:
        ci95 = np.nan_to_num(column(quantity.ci95_field)) if quantity.ci95_field else 0.0
        lows = means - ci95
        highs = means + ci95
    curve_style.draw(ax, xs, means, lows, highs)
    if quantity is _OUTAGE:
        # A point between two without outage makes no line.
        ax.plot(xs, means, color=curve_style.colour, linestyle="none", marker=".")
    if is_measured:
        ax.plot(xs, column(quantity.marker_field), **curve_style.markers)
    if is_measured and quantity is _RATE:
        ax.plot(xs, column("goodput"), color=curve_style.colour, **_GOODPUT_STYLE)
    for field, (_, marker) in _faults_of(quantity).items():
        faulty = [index for index, row in enumerate(rows) if getattr(row, field)]
        if faulty:
            ax.plot(xs[faulty], means[faulty], clip_on=False, marker=marker, **_FAULT_STYLE)


def _faults_of(quantity: _Quantity) -> dict[str, tuple[str, str]]:
    """An unpowered mobile is what an outage curve shows, so it needs no mark there."""
    return {"over_budget": _FAULTS["over_budget"]} if quantity is _OUTAGE else _FAULTS


def _empty_message(result: SweepResult, quantity: _Quantity) -> str:
    if quantity.is_error_rate:
        return "No errors were counted"
    if quantity is _OUTAGE and all(row.outage == 0 for row in result.rows):
        return "No mobile was in outage"
    return "Nothing to show"


def _scale_y_axis(ax: Axes, result: SweepResult, quantity: _Quantity) -> None:
    ax.set_ylabel(quantity.label)
    if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        explain_empty(ax, _empty_message(result, quantity))
    elif quantity.is_probability:
        ax.set_yscale("log")
        # A band may reach far below anything that was counted.
        fields = (quantity.line_field, quantity.marker_field)
        rates = [getattr(row, field) for row in result.rows for field in fields]
        ax.set_ylim(min(rate for rate in rates if rate) / 4, 1.5 * ax.dataLim.y1)
    elif quantity.ci95_field:
        highest = ax.dataLim.y1
        ax.set_ylim(0, 1.05 * highest if highest else 1)


def colours_of_members(members: list[str]) -> dict[str, Any]:
    """Return a colour for each member of a family; nothing if there is only one."""
    members = list(dict.fromkeys(members))
    if len(members) == 1:
        return {}
    if len(members) < len(COLOURS):
        return dict(zip(members, COLOURS, strict=False))
    return dict(zip(members, colormaps["viridis"](np.linspace(0, 0.9, len(members))), strict=True))


def _legend_handles(
    result: SweepResult, quantity: _Quantity, styles: dict[str, CurveStyle], member_colours: dict[str, Any]
) -> list[Line2D]:
    """Return an entry for each policy, for some members of a family, and for each kind of marker."""
    is_measured = result.level == "waveform"
    handles = []
    for policy, curve_style in styles.items():
        colour = GREY if member_colours else curve_style.colour
        handle = replace(curve_style, colour=colour).legend_handle(with_marker=is_measured)
        if len(styles) == 1 and policy in POLICY_STYLES:
            handle.set_label(f"Policy: {policy}")  # with none to compare, "Paper" does not read as a policy
        handles.append(handle)
    for member in evenly_picked(list(member_colours), MOST_NAMED_MEMBERS):
        handles.append(Line2D([], [], label=member, color=member_colours[member], linewidth=4))
    if is_measured and not quantity.is_error_rate:
        handles.append(Line2D([], [], label="Measured", **CurveStyle("", GREY, "-", 1, "o").markers))
    if is_measured and quantity is _RATE:
        handles.append(Line2D([], [], label="Goodput", color=GREY, **_GOODPUT_STYLE))
    for field, (label, marker) in _faults_of(quantity).items():
        if any(getattr(row, field) for row in result.rows):
            handles.append(Line2D([], [], label=label, marker=marker, **_FAULT_STYLE))
    return handles


def _title_phrases(result: SweepResult) -> list[str]:
    draws = f"mean of {counted(result.rows[0].draws, 'draw')}, 95 % bands"
    sweeps_link_kind = {"users", "link", "coding"} & set(result.swept_keys)
    return [draws] if sweeps_link_kind else [link_kind(result.scenario), draws]
