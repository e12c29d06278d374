"""Sweeps and the paper's claims on a terminal."""

from typing import TYPE_CHECKING

from swipt_phy.report.tables.rows import Columns
from swipt_phy.report.tables.terminal import console, table
from swipt_phy.report.view.text import counted, link_kind, milliwatts, number
from swipt_phy.scenario.response.warnings import how_read
from swipt_phy.study.sweep.axis import scenario_at, value_text
from swipt_phy.study.sweep.results import SweepResult, SweepRow, is_waterfall, swept_policies

if TYPE_CHECKING:
    from swipt_phy.study.paper.reproduction import PaperResult

_MOST_LINES = 48
_PREDICTED: Columns[SweepRow] = {
    "harvest\nmW": lambda row: milliwatts(row.harvest_w),
    "SNR\ndB": lambda row: number(row.snr_db),
}
_MEASURED: Columns[SweepRow] = {
    "predicted\nbit/s/Hz": lambda row: number(row.spectral_efficiency),
    "measured\nbit/s/Hz": lambda row: _interval(row.measured_spectral_efficiency, row.measured_ci95),
    "goodput\nbit/s/Hz": lambda row: _interval(row.goodput, row.goodput_ci95),
    "harvested\nmW": lambda row: milliwatts(row.measured_harvest_w),
    "runs\npassed": lambda row: f"{row.passed}/{row.draws}",
}
_WATERFALL: Columns[SweepRow] = {
    "SNR\ndB": lambda row: number(row.measured_snr_db),
    "uncoded\nBER": lambda row: number(row.bit_error_rate, ".1e"),
    "BLER": lambda row: number(row.block_error_rate, ".3g"),
    "BLER's\ninterval": lambda row: _range(row.block_error_rate_low, row.block_error_rate_high),
    "goodput\nbit/s/Hz": lambda row: number(row.goodput),
    "runs\npassed": lambda row: f"{row.passed}/{row.draws}",
}


def print_sweep(result: SweepResult) -> None:
    out, keys, policies = console(), result.swept_keys, swept_policies(result)
    out.print(f"{link_kind(result.scenario)}, over {', '.join(keys)}")
    if result.scenario.channel.response or "channel.response_file" in keys:
        # A swept key may change how it is read, so both ends are shown if they differ.
        ends = (scenario_at(result.scenario, result.rows[end].point, "paper") for end in (0, -1))
        out.print("\nAt the last point: ".join(dict.fromkeys(map(how_read, ends))))
    out.print(
        f"Means over {counted(result.rows[0].draws, 'channel draw')}, +- their 95 % confidence intervals\n"
    )
    if result.level == "analytic":
        points, cells = result.curve(policies[0]), _PREDICTED if len(policies) == 1 else {}
        columns = {f"{policy}\nbit/s/Hz": list(map(_rate, result.curve(policy))) for policy in policies}
    else:
        points, cells = result.rows, _WATERFALL if is_waterfall(result) else _MEASURED
        columns = {"policy": [row.policy for row in points]} if len(policies) > 1 else {}
    columns |= {heading: list(map(cell, points)) for heading, cell in cells.items()}
    headings = [key.rpartition(".")[2].replace("_", "\n") for key in keys] if len(keys) > 1 else ["value"]
    lines = [
        [*map(value_text, row.point.values()), *line]
        for row, *line in zip(points, *columns.values(), strict=True)
    ]
    out.print(table([*headings, *columns], lines[:_MOST_LINES], left=0))
    if len(lines) > _MOST_LINES:
        out.print(f"... and {len(lines) - _MOST_LINES:,} more lines")


def print_claims(result: "PaperResult") -> None:
    out = console()
    out.print(f"The paper's claims, on {result.draws:,} channel draws at each point\n")
    rows = [[claim.stated, claim.measured, "yes" if claim.holds else "NO"] for claim in result.claims]
    grid = table(["stated", "measured", "holds"], rows, left=3)
    grid.leading = 1
    out.print(grid)
    passed = result.waveform_runs - result.waveform_failures
    out.print(f"\n{passed} of {result.waveform_runs} waveform runs agree with their predictions.")
    if result.waveform_failures:
        out.print(
            f"That is {'within' if result.verdict == 'pass' else 'beyond'} the verdict's false-alarm rate."
        )


def _rate(row: SweepRow) -> str:
    return _interval(row.spectral_efficiency, row.ci95)


def _interval(mean: float | None, ci95: float | None) -> str:
    return number(mean) + ("" if ci95 is None else f" +-{ci95:.2f}")


def _range(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return "-"
    # Few draws can put the lower end dozens of decades down, where its digits say nothing.
    return f"{low if low > 1e-4 * high else 0:.2g} to {high:.2g}"
