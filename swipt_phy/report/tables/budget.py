"""An impairment budget as a table."""

from collections.abc import Iterator

from swipt_phy.report.tables.terminal import console, table
from swipt_phy.report.view.studies import costed_rows
from swipt_phy.report.view.text import number
from swipt_phy.study.budget import BudgetResult, BudgetRow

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
    out.print(table(_HEADINGS, map(_cells, [ideal, *costed_rows(result)])))
    out.print()
    for note in _notes(result):
        out.print(note)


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
    scenario, rows = result.scenario, costed_rows(result)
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
