"""Sweeps and the paper's claims on a terminal."""

from typing import TYPE_CHECKING

from swipt_phy.report.tables.terminal import console, table
from swipt_phy.report.view.studies import swept_policies
from swipt_phy.report.view.text import number
from swipt_phy.study.sweeps import SweepResult, SweepRow

if TYPE_CHECKING:
    from swipt_phy.study.paper import PaperResult

_MOST_LINES = 48


def print_sweep(result: SweepResult) -> None:
    out = console()
    out.print(f"{result.scenario.configuration} over {result.key}")
    out.print(f"Draws a point: {result.rows[0].draws:,}. Means, +- their 95 % intervals\n")
    policies = swept_policies(result)
    if result.level == "waveform":
        rates = (f"{name}\nbit/s/Hz" for name in ("predicted", "measured", "goodput"))
        headings, lines = ["value", "policy", *rates, "runs\npassed"], list(map(_measured_line, result.rows))
    else:
        headings = ["value", *(f"{policy}\nbit/s/Hz" for policy in policies)]
        lines = [
            [f"{rows[0].value:.10g}", *(_interval(row.spectral_efficiency, row.ci95) for row in rows)]
            for rows in zip(*map(result.curve, policies), strict=True)
        ]
    out.print(table(headings, lines[:_MOST_LINES], left=0))
    if len(lines) > _MOST_LINES:
        out.print(f"... and {len(lines) - _MOST_LINES:,} more lines")


def print_claims(result: "PaperResult") -> None:
    out = console()
    out.print(f"The paper's claims, on {result.draws:,} channel draws a point\n")
    grid = table(["stated", "measured", "holds"], [], left=3)
    grid.leading = 1
    for claim in result.claims:
        grid.add_row(claim.stated, claim.measured, "yes" if claim.holds else "NO")
    out.print(grid)
    passed = result.waveform_runs - result.waveform_failures
    out.print(f"\n{passed} of {result.waveform_runs} waveform runs agree with their predictions.")
    if result.waveform_failures:
        out.print(
            f"That is {'within' if result.verdict == 'pass' else 'beyond'} the verdict's false-alarm rate."
        )


def _measured_line(row: SweepRow) -> list[str]:
    return [
        f"{row.value:.10g}",
        row.policy,
        _interval(row.spectral_efficiency, row.ci95),
        _interval(row.measured_spectral_efficiency, row.measured_ci95),
        _interval(row.goodput, row.goodput_ci95),
        f"{row.passed}/{row.draws}",
    ]


def _interval(mean: float | None, ci95: float | None) -> str:
    return number(mean) + ("" if ci95 is None else f" +-{ci95:.2f}")
