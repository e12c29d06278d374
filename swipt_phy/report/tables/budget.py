"""An impairment budget as a table."""

from collections.abc import Iterator

from swipt_phy.report.tables.rows import Columns, tabulate
from swipt_phy.report.tables.terminal import show
from swipt_phy.report.view.studies import costed_rows
from swipt_phy.report.view.text import number
from swipt_phy.study.budget import BudgetResult, BudgetRow

_COLUMNS: Columns[BudgetRow] = {
    "Effect": lambda row: row.name,
    "SNR\nloss dB": lambda row: number(row.snr_loss_db, "z.2f"),
    "Harvest\nloss dB": lambda row: number(row.harvest_loss_db, "z.2f"),
    "Streams": lambda row: str(row.streams),
    "Mobiles\npowered": lambda row: f"{row.powered_mobiles} of {row.active_mobiles}",
    "Goodput\nb/s/Hz": lambda row: number(row.goodput),
    "If\npowered": lambda row: number(row.goodput_if_powered),
    "With\nmargin": lambda row: number(row.goodput_with_margin),
}
_NOTHING_ENABLED = """\
No effect is enabled, so there is nothing to cost. Switch some on in the
scenario's [impairments] and [rectenna] tables (`swipt init` lists the keys), or:
  --set impairments.radio=hackrf --set impairments.pa_backoff_db=8
  --set rectenna.model=diode --set rectenna.aware=true"""


def print_budget(result: BudgetResult) -> None:
    scenario, ideal = result.scenario, result.ideal
    signal = "no stream is served" if ideal.snr_db is None else f"mean SNR {ideal.snr_db:.2f} dB"
    show(
        f"{scenario.configuration}, policy {scenario.policy}\n"
        f"With ideal parts: {signal}, harvest {1e3 * ideal.harvest_w:.4g} mW",
        tabulate([ideal, *costed_rows(result)], _COLUMNS),
        "\n".join([*_notes(result), *result.warnings]),
    )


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
