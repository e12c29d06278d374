"""An impairment budget as a table."""

from collections.abc import Iterator

from swipt_phy.report.tables.rows import Columns, tabulate
from swipt_phy.report.tables.terminal import show
from swipt_phy.report.view.text import link_kind, number
from swipt_phy.scenario.response.warnings import how_read
from swipt_phy.study.budget import BudgetResult, BudgetRow, costed_rows

_LOSSES: Columns[BudgetRow] = {
    "Effect\n": lambda row: row.name,
    "SNR loss dB\npredicted": lambda row: number(row.predicted_snr_loss_db, "z.2f"),
    "\nmeasured": lambda row: number(row.snr_loss_db, "z.2f"),
    "Harvest loss dB\npredicted": lambda row: number(row.predicted_harvest_loss_db, "z.2f"),
    " \nmeasured": lambda row: number(row.harvest_loss_db, "z.2f"),
}
_GOODPUTS: Columns[BudgetRow] = {
    "Effect": lambda row: row.name,
    "Streams": lambda row: str(row.streams),
    "Mobiles\npowered": lambda row: f"{row.powered_mobiles} of {row.active_mobiles}",
    "Goodput\nb/s/Hz": lambda row: number(row.goodput),
    "If\npowered": lambda row: number(row.goodput_if_powered),
    "With\nmargin": lambda row: number(row.goodput_with_margin),
    "Aware\nplan": lambda row: number(row.aware_goodput),
}
_NOTHING_ENABLED = """\
No effect is enabled, so there is no loss to show. Switch some on in the
scenario's [impairments] and [rectenna] tables (`swipt init` lists the keys), or:
  --set impairments.radio=hackrf --set impairments.pa_backoff_db=8
  --set rectenna.model=diode --set rectenna.aware=true"""


def print_budget(result: BudgetResult) -> None:
    scenario, ideal = result.scenario, result.ideal
    signal = "no stream is served" if ideal.snr_db is None else f"mean SNR {ideal.snr_db:.2f} dB"
    show(
        f"{link_kind(scenario)}, policy {scenario.policy}\n"
        f"With ideal parts: {signal}, harvest {1e3 * ideal.harvest_w:.4g} mW",
        how_read(scenario),
        *(tabulate([ideal, *costed_rows(result)], columns) for columns in (_LOSSES, _GOODPUTS)),
        "\n".join([*_notes(result), *result.warnings]),
    )


def _notes(result: BudgetResult) -> Iterator[str]:
    rows = costed_rows(result)
    if result.ideal.streams == 0:
        yield "Even ideal parts carry no data here; `swipt allocate` says what power is needed."
    if not rows:
        yield _NOTHING_ENABLED
        return
    yield "If powered: the goodput if every mobile had harvested enough for its circuit."
    yield "With margin: that goodput with rate.margin_db covering the worst stream's loss."
    yield "Aware plan: the goodput with impairments.aware = true."
    if any(row.goodput_if_powered is None for row in rows):
        yield "An uplink mobile that stays off sends nothing, so If powered and With margin are then unknown."
