"""The report of a sweep."""

from collections.abc import Iterator, Sequence

from swipt_phy.report.blocks import Block, Columns, Section, Table
from swipt_phy.report.view.text import counted, link_kind, number, quantity
from swipt_phy.scenario.response.warnings import describe_response
from swipt_phy.study.sweep.axis import scenario_at, value_text
from swipt_phy.study.sweep.results import SweepResult, SweepRow, has_outage, is_waterfall, swept_policies

_MOST_ROWS = 48
# Few draws can put an interval's lower end dozens of decades down, where its digits say nothing.
_LEAST_LOW_OVER_HIGH = 1e-4
_PREDICTED_COLUMNS: Columns[SweepRow] = {
    "harvest\n": lambda row: quantity(row.harvest_w, "W"),
    "SNR\ndB": lambda row: number(row.snr_db),
}
_MEASURED_COLUMNS: Columns[SweepRow] = {
    "predicted\nbit/s/Hz": lambda row: number(row.spectral_efficiency),
    "measured\nbit/s/Hz": lambda row: _mean_text(row.measured_spectral_efficiency, row.measured_ci95),
    "goodput\nbit/s/Hz": lambda row: _mean_text(row.goodput, row.goodput_ci95),
    "harvested\n": lambda row: quantity(row.measured_harvest_w, "W"),
    "runs\npassed": lambda row: f"{row.passed}/{row.draws}",
}
_WATERFALL_COLUMNS: Columns[SweepRow] = {
    "SNR\ndB": lambda row: number(row.measured_snr_db),
    "uncoded\nBER": lambda row: number(row.bit_error_rate, ".1e"),
    "BLER": lambda row: number(row.block_error_rate, ".3g"),
    "BLER's\ninterval": lambda row: interval_text(row.block_error_rate_low, row.block_error_rate_high),
    "goodput\nbit/s/Hz": lambda row: number(row.goodput),
    "runs\npassed": lambda row: f"{row.passed}/{row.draws}",
}
_Cells = dict[str, list[str]]  # each column's heading, and its cells


def _heading(result: SweepResult) -> Iterator[Block]:
    lines = [f"{link_kind(result.scenario)}, over {', '.join(result.swept_keys)}"]
    if describe_response(result.scenario) or "channel.response_file" in result.swept_keys:
        # A swept key may change how the response is read, so both ends are shown if they differ.
        first_reading = describe_response(scenario_at(result.scenario, result.rows[0].point, "paper"))
        last_reading = describe_response(scenario_at(result.scenario, result.rows[-1].point, "paper"))
        lines.append(first_reading)
        if last_reading != first_reading:
            lines.append(f"At the last point: {last_reading}")
    draws = counted(result.rows[0].draws, "channel draw")
    lines.append(f"Means over {draws}, +- their 95 % confidence intervals")
    yield "\n".join(lines)


def _means(result: SweepResult) -> Iterator[Block]:
    sweep_rows, cells = _analytic_cells(result) if result.level == "analytic" else _waveform_cells(result)
    yield from _table("Means", result, sweep_rows, cells)


def _outage(result: SweepResult) -> Iterator[Block]:
    if not has_outage(result):
        return
    columns: Columns[SweepRow] = {}
    if len(swept_policies(result)) > 1:
        columns["policy"] = lambda row: row.policy
    columns["outage"] = lambda row: number(row.outage, ".4g")
    columns["95 % interval"] = lambda row: interval_text(row.outage_low, row.outage_high, digits=4)
    if result.level == "waveform":
        columns["measured"] = lambda row: number(row.measured_outage, ".4g")
    yield from _table("Outage", result, result.rows, _cells(result.rows, columns))


def _table(title: str, result: SweepResult, sweep_rows: Sequence[SweepRow], cells: _Cells) -> Iterator[Block]:
    """Put the swept keys' values ahead of the cells."""
    keys = result.swept_keys
    key_headings = [key.rpartition(".")[2].replace("_", "\n") for key in keys] if len(keys) > 1 else ["value"]
    rows = [
        [*map(value_text, sweep_row.point.values()), *(column[index] for column in cells.values())]
        for index, sweep_row in enumerate(sweep_rows[:_MOST_ROWS])
    ]
    yield Table(title, [*key_headings, *cells], rows, n_text_columns=0)
    if len(sweep_rows) > _MOST_ROWS:
        yield f"... and {len(sweep_rows) - _MOST_ROWS:,} more lines"


def _analytic_cells(result: SweepResult) -> tuple[Sequence[SweepRow], _Cells]:
    """Return a row for each point, and a column of rates for each policy. One policy leaves room for more."""
    policies = swept_policies(result)
    rows = result.curve(policies[0])
    cells = {
        f"{policy}\nbit/s/Hz": [_mean_text(row.spectral_efficiency, row.ci95) for row in result.curve(policy)]
        for policy in policies
    }
    if len(policies) == 1:
        cells |= _cells(rows, _PREDICTED_COLUMNS)
    return rows, cells


def _waveform_cells(result: SweepResult) -> tuple[Sequence[SweepRow], _Cells]:
    """Return a row for each point and policy, and the columns of what was measured."""
    columns: Columns[SweepRow] = {}
    if len(swept_policies(result)) > 1:
        columns["policy"] = lambda row: row.policy
    columns |= _WATERFALL_COLUMNS if is_waterfall(result) else _MEASURED_COLUMNS
    return result.rows, _cells(result.rows, columns)


def _cells(rows: Sequence[SweepRow], columns: Columns[SweepRow]) -> _Cells:
    return {heading: [cell(row) for row in rows] for heading, cell in columns.items()}


def _mean_text(mean: float | None, ci95: float | None) -> str:
    return number(mean) if ci95 is None else f"{number(mean)} +-{ci95:.2f}"


def interval_text(low: float | None, high: float | None, digits: int = 2) -> str:
    if low is None or high is None:
        return "-"
    if low <= _LEAST_LOW_OVER_HIGH * high:
        low = 0
    return f"{low:.{digits}g} to {high:.{digits}g}"


SECTIONS = (Section(_heading), Section(_means), Section(_outage))
