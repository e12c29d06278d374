"""What tables and plots both say of budgets and sweeps."""

from swipt_phy.study.budget import BudgetResult, BudgetRow


def costed_rows(result: BudgetResult) -> list[BudgetRow]:
    return [*result.effects, result.together] if result.effects else []
