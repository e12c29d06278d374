"""An impairment budget as bar charts."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swipt_phy.base.errors import InputError
from swipt_phy.report.plots import style
from swipt_phy.report.plots.drawing import axes_size_points, require
from swipt_phy.report.plots.style import COLOURS
from swipt_phy.report.view.text import link_kind, number
from swipt_phy.study.budget import BudgetResult, BudgetRow, costed_rows

Quantity = Literal["snr", "harvest", "goodput"]

_AXIS_LABELS = {"snr": "SNR loss (dB)", "harvest": "Harvest loss (dB)", "goodput": "Goodput lost (bit/s/Hz)"}
# Losses too small to matter must not fill the axis.
_LEAST_SPAN = 0.5
_LABEL_POINTS = 7
_BAR_GROUP_HEIGHT = 0.8  # of an effect's bars together, where effects lie 1 apart


def budget(ax: Axes, result: BudgetResult, quantity: Quantity = "snr") -> Axes:
    """Draw a bar for what each effect, and all together, costs.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `budget`.
        quantity: "snr" or "harvest", in dB, or "goodput", in bit/s/Hz.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = {"run": {"symbols": 20}, "impairments": {"dac_bits": 8}}
        >>> result = sp.budget(scenario)
        >>> ax = sp.plots.budget(Figure().subplots(), result)
    """
    if quantity not in _AXIS_LABELS:
        raise InputError(f"quantity: must be one of {', '.join(_AXIS_LABELS)}, not {quantity!r}")
    rows = costed_rows(require(result, BudgetResult)) or [result.ideal]
    series = _series(rows, result.ideal, quantity)
    height = _BAR_GROUP_HEIGHT / len(series)
    has_room_for_labels = height * axes_size_points(ax)[1] / len(rows) >= _LABEL_POINTS
    for index, (label, losses) in enumerate(series.items()):
        centres = [row + (index + 0.5) * height - _BAR_GROUP_HEIGHT / 2 for row in range(len(rows))]
        bars = ax.barh(centres, [loss or 0 for loss in losses], height, label=label, color=COLOURS[index])
        if has_room_for_labels:
            ax.bar_label(bars, [number(loss, "z.2f") for loss in losses], padding=2, fontsize=_LABEL_POINTS)
    ends = [loss or 0 for losses in series.values() for loss in losses]
    least = min(0, *ends)
    most = max(_LEAST_SPAN, *ends)
    label_room = 0.2 * (most - least)
    ax.set_xlim(least - label_room if least < 0 else 0, most + label_room)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_yticks(range(len(rows)), [row.name for row in rows])
    ax.set_xlabel(_AXIS_LABELS[quantity])
    ax.grid(visible=False, axis="y")
    if len(series) > 1:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize=_LABEL_POINTS, borderaxespad=0)
    return ax


def save_budget_chart(result: BudgetResult, path: str | Path) -> None:
    """Write the three charts side by side, as PNG, PDF or SVG."""
    style.save(budget_figure(result), path)


def budget_figure(result: BudgetResult) -> Figure:
    with style.figure(8.5, 1.7 + 0.45 * len(result.effects)) as figure:
        for ax, quantity in zip(figure.subplots(1, 3, sharey=True), get_args(Quantity), strict=True):
            budget(ax, result, quantity)
        figure.suptitle(f"What each effect costs: {link_kind(result.scenario)}")
        return figure


def _series(rows: Sequence[BudgetRow], ideal: BudgetRow, quantity: Quantity) -> dict[str, list[float | None]]:
    """Return the losses of each row, by the label of their bars. None is not known."""
    if quantity == "snr":
        return {
            "measured": [row.snr_loss_db for row in rows],
            "predicted": [row.predicted_snr_loss_db for row in rows],
        }
    if quantity == "harvest":
        return {
            "measured": [row.harvest_loss_db for row in rows],
            "predicted": [row.predicted_harvest_loss_db for row in rows],
        }

    def lost(goodput: float | None) -> float | None:
        return None if goodput is None else ideal.goodput - goodput

    return {
        "planned for ideal hardware": [row.goodput_loss for row in rows],
        "if powered, with a rate margin": [lost(row.goodput_with_margin) for row in rows],
        "aware plan": [lost(row.aware_goodput) for row in rows],
    }
