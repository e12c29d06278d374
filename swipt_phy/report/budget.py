"""An impairment budget as a table and as bar charts."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from swipt_phy.errors import InputError
from swipt_phy.report.terminal import console, number, table
from swipt_phy.study.budget import BudgetResult, BudgetRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Quantity = Literal["snr", "harvest", "goodput"]

_HEADINGS = (
    "Effect",
    "SNR\nloss dB",
    "Harvest\nloss dB",
    "Streams",
    "Mobiles\npowered",
    "Goodput\nb/s/Hz",
    "If\npowered",
    "With\nmargin",
)
_AXIS_LABELS = {"snr": "SNR loss (dB)", "harvest": "Harvest loss (dB)", "goodput": "Goodput lost (bit/s/Hz)"}
# Losses too small to matter must not fill the axis.
_LEAST_SPAN = 0.5
_NOTHING_ENABLED = """\
No effect is enabled, so there is nothing to cost. Switch some on in the
scenario's [impairments] and [rectenna] tables (`swipt init` lists the keys), or:
  --set impairments.radio=hackrf --set impairments.pa_backoff_db=8
  --set rectenna.model=diode --set rectenna.aware=true"""


def print_budget(result: BudgetResult) -> None:
    out, ideal = console(), result.ideal
    signal = "no stream is served" if ideal.snr_db is None else f"mean SNR {ideal.snr_db:.2f} dB"
    out.print(f"{result.scenario.configuration}, policy {result.scenario.policy}")
    out.print(f"With ideal parts: {signal}, harvest {1e3 * ideal.harvest_w:.4g} mW\n")
    out.print(table(_HEADINGS, map(_cells, [ideal, *_costed_rows(result)])))
    out.print()
    for note in _notes(result):
        out.print(note)


def plot_budget(axes: "Axes", result: BudgetResult, quantity: Quantity = "snr") -> None:
    """Draw a bar for what each effect, and all together, costs in "snr", "harvest" or "goodput"."""
    from swipt_phy.report.style import COLOURS

    if quantity not in _AXIS_LABELS:
        raise InputError(f"quantity: must be one of {', '.join(_AXIS_LABELS)}, not {quantity!r}")
    rows = _costed_rows(result) or [result.ideal]
    series = _series(rows, result.ideal, quantity)
    height = 0.8 / len(series)
    for index, (label, losses) in enumerate(series.items()):
        places = [row + (index + 0.5) * height - 0.4 for row in range(len(rows))]
        bars = axes.barh(places, [loss or 0 for loss in losses], height, label=label, color=COLOURS[index])
        axes.bar_label(bars, [number(loss, "z.2f") for loss in losses], padding=2, fontsize=7)
    ends = [loss or 0 for losses in series.values() for loss in losses]
    least, most = min(0, *ends), max(_LEAST_SPAN, *ends)
    room = 0.2 * (most - least)
    axes.set_xlim(least - room if least < 0 else 0, most + room)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_yticks(range(len(rows)), [row.name for row in rows])
    axes.set_xlabel(_AXIS_LABELS[quantity])
    axes.grid(visible=False, axis="y")
    if len(series) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize=7, borderaxespad=0)


def save_budget_chart(result: BudgetResult, path: str | Path) -> None:
    """Write the three charts side by side, as PNG, PDF or SVG."""
    from swipt_phy.report.style import figure, save

    quantities: tuple[Quantity, ...] = ("snr", "harvest", "goodput")
    with figure(8.5, 1.7 + 0.36 * len(result.effects)) as drawing:
        for axes, quantity in zip(drawing.subplots(1, 3, sharey=True), quantities, strict=True):
            plot_budget(axes, result, quantity)
        drawing.suptitle(f"What each effect costs: {result.scenario.configuration}")
        save(drawing, path)


def _costed_rows(result: BudgetResult) -> list[BudgetRow]:
    return [*result.effects, result.together] if result.effects else []


def _series(rows: Sequence[BudgetRow], ideal: BudgetRow, quantity: Quantity) -> dict[str, list[float | None]]:
    if quantity == "snr":
        return {"SNR": [row.snr_loss_db for row in rows]}
    if quantity == "harvest":
        return {"harvest": [row.harvest_loss_db for row in rows]}
    return {
        "as planned": [row.goodput_loss for row in rows],
        "if powered, with a rate margin": [
            None if row.goodput_with_margin is None else ideal.goodput - row.goodput_with_margin
            for row in rows
        ],
    }


def _cells(row: BudgetRow) -> list[str]:
    return [
        row.name,
        number(row.snr_loss_db, "z.2f"),
        number(row.harvest_loss_db, "z.2f"),
        str(row.streams),
        f"{row.powered_mobiles} of {row.active_mobiles}",
        number(row.goodput),
        number(row.goodput_if_powered),
        number(row.goodput_with_margin),
    ]


def _notes(result: BudgetResult) -> Iterator[str]:
    scenario, rows = result.scenario, _costed_rows(result)
    if result.ideal.streams == 0:
        yield "Even ideal parts carry no data here; `swipt allocate` says what power is needed."
    if not rows:
        yield _NOTHING_ENABLED
        return
    yield "If powered: the goodput had no mobile fallen short of its circuit's power."
    yield "With margin: that goodput with rate.margin_db covering the worst stream's loss."
    if any(row.goodput_if_powered is None for row in rows):
        yield "An uplink mobile that stays off sends nothing, so those two are then unknown."
    if any(row.powered_mobiles < row.active_mobiles for row in rows):
        can_be_aware = scenario.rectenna.model != "ideal" and not scenario.rectenna.aware
        remedy = "set rectenna.aware = true or " if can_be_aware else ""
        yield f"To keep mobiles powered, {remedy}raise mobile.power_margin_db."
