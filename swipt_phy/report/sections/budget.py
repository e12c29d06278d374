"""The report of an impairment budget."""

from collections.abc import Iterator

from swipt_phy.base.units import watts
from swipt_phy.report.blocks import Block, Columns, Section, tabulate
from swipt_phy.report.view.text import link_kind, number
from swipt_phy.scenario.response.warnings import describe_response
from swipt_phy.study.budget import BudgetResult, BudgetRow, costed_rows

_NOTHING_ENABLED = """\
No effect is enabled, so there is no loss to show. Switch some on in the
scenario's [impairments] and [rectenna] tables (`swipt init` lists the keys), or:
  --set impairments.radio=hackrf --set impairments.pa_backoff_db=8
  --set rectenna.model=diode --set rectenna.aware=true"""
_GOODPUT_KEY = """\
If powered: the goodput if every mobile had harvested enough for its circuit.
With margin: that goodput with rate.margin_db covering the worst stream's loss.
Aware plan: the goodput with impairments.aware = true."""


def _heading(result: BudgetResult) -> Iterator[Block]:
    ideal = result.ideal
    signal = "no stream is served" if ideal.snr_db is None else f"mean SNR {ideal.snr_db:.2f} dB"
    yield (
        f"{link_kind(result.scenario)}, policy {result.scenario.policy}\n"
        f"With ideal hardware: {signal}, harvest {watts(ideal.harvest_w)}"
    )
    yield describe_response(result.scenario)


def _losses(result: BudgetResult) -> Iterator[Block]:
    columns: Columns[BudgetRow] = {
        "Effect\n": lambda row: row.name,
        "SNR loss dB\npredicted": lambda row: number(row.predicted_snr_loss_db, "z.2f"),
        "\nmeasured": lambda row: number(row.snr_loss_db, "z.2f"),
        "Harvest loss dB\npredicted": lambda row: number(row.predicted_harvest_loss_db, "z.2f"),
        # The space keeps this heading apart from the other "measured".
        " \nmeasured": lambda row: number(row.harvest_loss_db, "z.2f"),
    }
    yield tabulate("Losses", [result.ideal, *costed_rows(result)], columns)


def _goodputs(result: BudgetResult) -> Iterator[Block]:
    columns: Columns[BudgetRow] = {
        "Effect": lambda row: row.name,
        "Streams": lambda row: str(row.streams),
        "Mobiles\npowered": lambda row: f"{row.powered_mobiles} of {row.active_mobiles}",
        "Goodput\nb/s/Hz": lambda row: number(row.goodput),
        "If\npowered": lambda row: number(row.goodput_if_powered),
        "With\nmargin": lambda row: number(row.goodput_with_margin),
        "Aware\nplan": lambda row: number(row.aware_goodput),
    }
    yield tabulate("Goodputs", [result.ideal, *costed_rows(result)], columns)


def _notes(result: BudgetResult) -> Iterator[Block]:
    rows = costed_rows(result)
    lines = []
    if result.ideal.streams == 0:
        lines.append("Even ideal hardware carries no data here; `swipt allocate` says what power is needed.")
    lines.append(_GOODPUT_KEY if rows else _NOTHING_ENABLED)
    if any(row.goodput_if_powered is None for row in rows):
        lines.append(
            "An uplink mobile that stays off sends nothing, so If powered and With margin are then unknown."
        )
    yield "\n".join([*lines, *result.warnings])


SECTIONS = (Section(_heading), Section(_losses), Section(_goodputs), Section(_notes))
