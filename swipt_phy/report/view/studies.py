"""What tables and plots both say of budgets and sweeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swipt_phy.study.budget import BudgetResult, BudgetRow
    from swipt_phy.study.sweeps import SweepResult


def costed_rows(result: BudgetResult) -> list[BudgetRow]:
    return [*result.effects, result.together] if result.effects else []


def swept_policies(result: SweepResult) -> list[str]:
    return list(dict.fromkeys(row.policy for row in result.rows))
