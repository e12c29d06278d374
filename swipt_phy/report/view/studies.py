"""What tables and plots both say of budgets and sweeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swipt_phy.study.budget import BudgetResult, BudgetRow
    from swipt_phy.study.sweep.results import SweepResult


def costed_rows(result: BudgetResult) -> list[BudgetRow]:
    return [*result.effects, result.together] if result.effects else []


def swept_policies(result: SweepResult) -> list[str]:
    return list(dict.fromkeys(row.policy for row in result.rows))


def is_waterfall(result: SweepResult) -> bool:
    """Tell whether a sweep measured a fixed MCS, whose error rates are then what it is for."""
    return result.level == "waveform" and bool(result.scenario.rate.qam or "rate.qam" in result.swept_keys)
