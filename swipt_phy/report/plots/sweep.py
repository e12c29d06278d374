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
from swipt_phy.report.plots.drawing import require, say, spread_picks
from swipt_phy.report.plots.policies import LOOKS, RATE_LABEL, Look, looks_of
from swipt_phy.report.plots.style import COLOURS, GREY, figure, save
from swipt_phy.report.view.text import counted, link_kind
from swipt_phy.study.sweep.axis import Value, described, is_numeric, value_text
from swipt_phy.study.sweep.policies import choice
from swipt_phy.study.sweep.results import SweepResult, SweepRow, is_waterfall, swept_policies


class _Quantity(NamedTuple):
    label: str
    line: str  # a row's fields
    measured: str | None = None  # None: the line itself is measured, and is an error rate
    ci95: str | None = None
    scale: float = 1.0


_QUANTITIES = {
    "rate": _Quantity(RATE_LABEL, "spectral_efficiency", "measured_spectral_efficiency", "ci95"),
    "harvest": _Quantity(
        "Mean harvest of a mobile (mW)", "harvest_w", "measured_harvest_w", "harvest_ci95_w", 1e3
    ),
    "snr": _Quantity("Mean SNR (dB)", "snr_db", "measured_snr_db"),
    "ber": _Quantity("Uncoded BER", "bit_error_rate"),
    "bler": _Quantity("BLER", "block_error_rate"),
}
_GOODPUT: dict[str, Any] = {"marker": "x", "markersize": 4, "linewidth": 0.5}
_FAULTS = {"over_budget": ("Plans over the budget", "X"), "unpowered": ("Energy mobile not powered", "P")}
_FAULT: dict[str, Any] = {"color": "#cc0000", "linestyle": "none", "zorder": 4}
_MOST_NAMED = 8
_LEAST_STEP_DB = 1e-3


def sweep(ax: Axes, result: SweepResult, quantity: str = "rate") -> Axes:
    """Draw each policy's mean with its 95 % band; at waveform level, what was measured too.

    Of a grid, the numeric key with the most values runs along the axis, and the others make a family
    of curves. Error rates are drawn against the predicted SNR, if that rises or falls along the key.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `sweep`.
        quantity: "rate" (bit/s/Hz), "harvest" (mW), "snr" (dB) or, at waveform level, "ber" or "bler".

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.sweep("single-downlink-variable", "mobile.circuit_power_dbm", [0, 10], draws=5)
        >>> ax = sp.plots.sweep(Figure().subplots(), result)
    """
    named_legend(ax, _draw(ax, require(result, SweepResult), quantity))
    ax.set_title(_title(result))
    return ax


def save_sweep_plot(result: SweepResult, path: Path) -> None:
    save(sweep_figure(result), path)


def sweep_figure(result: SweepResult) -> Figure:
    """Draw the rate, beside the waterfalls of a fixed MCS or else the harvest."""
    has_blocks = any(row.block_error_rate is not None for row in result.rows)
    quantities = ["rate", "ber", *["bler"] * has_blocks] if is_waterfall(result) else ["rate", "harvest"]
    with figure(4.2 * len(quantities) + 2, 4.0) as drawing:
        panels = drawing.subplots(1, len(quantities))
        handles = [_draw(ax, result, quantity) for ax, quantity in zip(panels, quantities, strict=True)]
        named_legend(panels[-1], handles[0], loc="upper left", bbox_to_anchor=(1.02, 1))
        drawing.suptitle(_title(result), fontsize=10)
        return drawing


def _draw(ax: Axes, result: SweepResult, name: str) -> list[Line2D]:
    """Draw one quantity, and return the legend's entries."""
    quantity = _QUANTITIES[choice("quantity", name, tuple(_QUANTITIES))]
    is_measured = result.level == "waveform"
    if quantity.measured is None and not is_measured:
        raise InputError(f'quantity: {name} needs a sweep with level="waveform"')
    key, places = _places(result)
    curves: dict[tuple[str, str], list[SweepRow]] = defaultdict(list)
    for row in sorted(result.rows, key=lambda row: places[row.point[key]]):
        curves[row.policy, described({k: v for k, v in row.point.items() if k != key})].append(row)

    is_against_snr = (
        quantity.measured is None and is_numeric(places) and all(map(_moves_snr, curves.values()))
    )
    if is_against_snr:
        snrs_db = [row.snr_db for row in result.rows if row.snr_db is not None]
        ax.set_xlabel("Mean predicted SNR (dB)")
        ax.update_datalim(np.c_[snrs_db, snrs_db], updatey=False)
    else:
        _lay_axis(ax, key, list(places))
    if is_numeric(places) and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)  # the default leaves no room for labels such as -64.75
    looks, colours = looks_of(swept_policies(result)), _colours([member for _, member in curves])
    for (policy, member), rows in curves.items():
        look = replace(looks[policy], colour=colours[member]) if colours else looks[policy]
        along = [row.snr_db if is_against_snr else places[row.point[key]] for row in rows]
        _curve(ax, look, np.array(along, float), rows, quantity, is_measured)
    ax.set_ylabel(quantity.label)
    if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        say(ax, "Nothing to show" if quantity.measured else "No errors were counted")
    elif quantity.measured is None:
        ax.set_yscale("log")
        # A band may reach far below anything that was counted.
        least = min(rate for row in result.rows if (rate := getattr(row, quantity.line)))
        ax.set_ylim(least / 4, 1.5 * ax.dataLim.y1)
    elif quantity.ci95:
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    return _handles(result, quantity, looks, colours)


def _handles(
    result: SweepResult, quantity: _Quantity, looks: dict[str, Look], colours: dict[str, Any]
) -> list[Line2D]:
    is_measured = result.level == "waveform"
    handles = [
        replace(look, colour=GREY if colours else look.colour).handle(is_measured) for look in looks.values()
    ]
    if len(looks) == 1 and (name := next(iter(looks))) in LOOKS:
        handles[0].set_label(f"policy = {name}")  # with none to compare, "Paper" does not read as a policy
    members = list(colours)
    for index in spread_picks(list(range(len(members))), _MOST_NAMED):
        handles.append(Line2D([], [], label=members[index], color=colours[members[index]], linewidth=4))
    if is_measured and quantity.measured:
        handles.append(Line2D([], [], label="Measured", **Look("", GREY, "-", 1, "o").marks))
    if is_measured and quantity.label == RATE_LABEL:
        handles.append(Line2D([], [], label="Goodput", color=GREY, **_GOODPUT))
    for name, (label, marker) in _FAULTS.items():
        if any(getattr(row, name) for row in result.rows):
            handles.append(Line2D([], [], label=label, marker=marker, **_FAULT))
    return handles


def _curve(
    ax: Axes, look: Look, places: Floats, rows: list[SweepRow], quantity: _Quantity, is_measured: bool
) -> None:
    def column(name: str) -> Floats:
        return np.asarray(quantity.scale * np.array([getattr(row, name) for row in rows], float))

    means = column(quantity.line)
    if quantity.measured is None:
        # A rate of zero has no place on a logarithmic axis.
        blank = np.where(means > 0, 0, np.nan)
        means += blank
        look.draw(ax, places, means, *(column(f"{quantity.line}_{end}") + blank for end in ("low", "high")))
    else:
        ci95 = np.nan_to_num(column(quantity.ci95)) if quantity.ci95 else 0.0
        look.draw(ax, places, means, means - ci95, means + ci95)
    if is_measured:
        ax.plot(places, column(quantity.measured) if quantity.measured else means, **look.marks)
    if is_measured and quantity.label == RATE_LABEL:
        ax.plot(places, column("goodput"), color=look.colour, **_GOODPUT)
    for name, (_, marker) in _FAULTS.items():
        if faulty := [index for index, row in enumerate(rows) if getattr(row, name)]:
            ax.plot(places[faulty], means[faulty], clip_on=False, marker=marker, **_FAULT)


def _moves_snr(rows: list[SweepRow]) -> bool:
    """Whether the SNR can stand for the key: it cannot for a code rate, or a part that the plan ignores."""
    steps_db = np.diff([row.snr_db for row in rows if row.snr_db is not None])
    return bool(steps_db.size and ((steps_db > _LEAST_STEP_DB).all() or (steps_db < -_LEAST_STEP_DB).all()))


def _places(result: SweepResult) -> tuple[str, dict[Value, float]]:
    """Choose the key that runs along the axis, and return the place of each of its values."""
    axes = {key: list(dict.fromkeys(row.point[key] for row in result.rows)) for key in result.swept_keys}
    key = max(axes, key=lambda key: (len(axes[key]) > 1, is_numeric(axes[key]), len(axes[key])))
    is_number = is_numeric(axes[key])
    return key, {value: float(value) if is_number else index for index, value in enumerate(axes[key])}


def _lay_axis(ax: Axes, key: str, values: list[Value]) -> None:
    ax.set_xlabel(key)
    if not is_numeric(values):
        ax.set_xticks(range(len(values)), list(map(value_text, values)), parse_math=False)
        ax.set_xlim(-0.3, len(values) - 0.7)
        return
    numbers = np.array(values, float)
    if 0 < 30 * numbers.min() <= numbers.max() and np.median(numbers) < numbers.max() / 4:
        ax.set_xscale("log")
    # Every value has its place, though nothing was counted there.
    ax.update_datalim(np.c_[numbers, numbers], updatey=False)


def _colours(members: list[str]) -> dict[str, Any]:
    """Return a colour for each member of a family; nothing if there is only one."""
    members = list(dict.fromkeys(members))
    if len(members) == 1:
        return {}
    if len(members) < len(COLOURS):
        return dict(zip(members, COLOURS, strict=False))
    return dict(zip(members, colormaps["viridis"](np.linspace(0, 0.9, len(members))), strict=True))


def named_legend(ax: Axes, handles: list[Line2D], **place: Any) -> None:
    # Users' names are set afterwards, or one with a leading underscore would be dropped.
    legend = ax.legend(handles, ["-"] * len(handles), handlelength=3, **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def _title(result: SweepResult) -> str:
    draws = f"mean of {counted(result.rows[0].draws, 'draw')}, 95 % bands"
    is_mixed = {"users", "link", "coding"} & set(result.swept_keys)
    return draws if is_mixed else f"{link_kind(result.scenario)}, {draws}"
