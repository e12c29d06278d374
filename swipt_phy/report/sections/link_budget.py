"""The link budget as a table, with a column for each mobile."""

import math
from collections.abc import Iterator

from swipt_phy.link.results import AllocationResult
from swipt_phy.report.blocks import Block, Note, SideBySide, Table
from swipt_phy.report.view.link_budget import CIRCUIT_NEED, BudgetLine, best_case_budget, planned_budget
from swipt_phy.report.view.model import counted_gains
from swipt_phy.report.view.sharing import counts_all_streams, unpowered_mobiles
from swipt_phy.report.view.text import number

_MOBILES_ON_A_TERMINAL = 5
_MOBILES_ACROSS_A_PAGE = 8
_MOBILES_ACROSS_HALF_A_PAGE = 2
_LEAST_STEP_DB = 0.005  # a smaller one would read as 0.00


def link_budget_table(result: AllocationResult, most_mobiles: int = _MOBILES_ON_A_TERMINAL) -> Table:
    """Return the budgets of the mobiles that the plan reaches; if it reaches none, their best cases."""
    served = {stream.mobile for stream in result.subchannels if stream.predicted_snr_db is not None}
    reached = [m for m, mobile in enumerate(result.mobiles) if mobile.predicted_rf_input_w > 0 or m in served]
    mobiles = reached or range(len(result.mobiles))
    # Those that make a plan infeasible must not be left out.
    unpowered = set(unpowered_mobiles(result))
    by_priority = sorted(mobiles, key=lambda m: m not in unpowered)
    shown = sorted(by_priority[:most_mobiles])

    gains, best_gains = counted_gains(result, shown, tones=result.scenario.has_tones)
    if reached:
        budgets = [planned_budget(result, m, gains[i], best_gains[i]) for i, m in enumerate(shown)]
    else:
        budgets = [list(best_case_budget(result, m, float(best_gains[i].max()))) for i, m in enumerate(shown)]
    rows = [_row(lines) for lines in zip(*budgets, strict=True) if any(map(_is_worth_showing, lines))]

    corner = "link budget, dBm and dB"
    if len(mobiles) > len(shown):
        corner += f"\n{len(mobiles) - len(shown):,} more mobiles not shown"
    return Table("Link budget", [corner, *(f"mobile {m}" for m in shown)], rows)


def link_budget_for_a_page(result: AllocationResult) -> Iterator[Block]:
    """Cut the table in two, to the harvest and to the SNR, and into as many mobiles as fit across."""
    table = link_budget_table(result, 2 * _MOBILES_ACROSS_A_PAGE)
    n_mobiles = len(table.headings) - 1
    n_harvest_rows = [row[0] for row in table.rows].index(CIRCUIT_NEED) + 1
    halves = {"To the harvest": table.rows[:n_harvest_rows], "To the SNR": table.rows[n_harvest_rows:]}
    pieces = []
    for first in range(1, 1 + n_mobiles, _MOBILES_ACROSS_A_PAGE):
        columns = slice(first, first + _MOBILES_ACROSS_A_PAGE)
        headings = [table.headings[0], *table.headings[columns]]
        for name, rows in halves.items():
            if rows:
                pieces.append(Table(name, headings, [[row[0], *row[columns]] for row in rows]))
    if n_mobiles <= _MOBILES_ACROSS_HALF_A_PAGE:
        yield SideBySide(pieces)
    else:
        yield from pieces
    extent = "all that is sent" if counts_all_streams(result) else "each mobile’s sub-channels"
    yield Note(f"As planned, over {extent}. Indented lines lead from one level to the next.")


def _is_worth_showing(line: BudgetLine) -> bool:
    return not line.is_step or _LEAST_STEP_DB <= abs(line.value_db) < math.inf


def _row(lines: tuple[BudgetLine, ...]) -> list[str]:
    """Return one line of every mobile's budget. A step is indented, and has a sign."""
    if lines[0].is_step:
        return [f"  {lines[0].name}", *(number(line.value_db, "+z.2f") for line in lines)]
    return [lines[0].name, *(number(line.value_db, "z.2f") for line in lines)]
