"""The two classic ways to spend a budget: water-filling and greedy channel inversion.

Arrays are (n_draws, K). A budget is one value, or one for each draw.
"""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import FIT_SLACK


def water_fill(floors_w: Floats, budget_w: npt.ArrayLike) -> Floats:
    """Maximise Σ_k ln(1 + P_k / f_k) in each draw, where a floor f_k is the noise over the gain.

    The powers are P_k = max(W − f_k, 0), at the water level W that spends the budget. An infinite floor
    gets nothing.
    """
    powers_w = np.zeros(floors_w.shape)
    _water_fill(floors_w, np.argsort(floors_w), _per_draw(budget_w, floors_w), powers_w)
    return powers_w


def water_fill_after_costs(
    is_chosen: Bools, costs_w: Floats, floors_w: Floats, budget_w: float
) -> tuple[Floats, Floats]:
    """Pay each chosen mobile's cost, and water-fill what is left among them. Return those two powers."""
    paid_w = np.where(is_chosen, costs_w, 0.0)
    filled_w = water_fill(np.where(is_chosen, floors_w, np.inf), budget_w - paid_w.sum(axis=1))
    return paid_w, filled_w


def cheapest(costs_w: Floats, budget_w: npt.ArrayLike) -> Bools:
    """Mark in each draw as many items as the budget pays for, the cheapest first."""
    is_chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    _cheapest(costs_w, np.argsort(costs_w, kind="stable"), _per_draw(budget_w, costs_w), is_chosen)
    return is_chosen


def invert_greedily(costs_w: Floats, budget_w: npt.ArrayLike) -> Floats:
    """Give the cheapest streams exactly their cost, and the others nothing."""
    return np.where(cheapest(costs_w, budget_w), costs_w, 0.0)


def on_strongest(gains: Floats, power_w: npt.ArrayLike) -> Floats:
    """Put each draw's power on its strongest sub-channel."""
    powers_w = np.zeros(gains.shape)
    powers_w[np.arange(len(gains)), gains.argmax(axis=1)] = power_w
    return powers_w


def _per_draw(budget_w: npt.ArrayLike, rows: Floats) -> Floats:
    return np.full(len(rows), budget_w, dtype=np.float64)


@kernel
def _water_fill(floors_w: Floats, order: Ints, budgets_w: Floats, powers_w: Floats) -> None:
    """Take the floors in rising `order` while they lie below the level, W = (budget + Σ f) / their count."""
    for draw in range(floors_w.shape[0]):
        # Heights count from the lowest floor, so that a tiny budget is not lost to rounding.
        lowest_w = floors_w[draw, order[draw, 0]]
        volume_w = level_w = budgets_w[draw]
        n_active = 0
        while n_active < floors_w.shape[1]:
            height_w = floors_w[draw, order[draw, n_active]] - lowest_w
            if not height_w < level_w:
                break
            n_active += 1
            volume_w += height_w
            level_w = volume_w / n_active
        for rank in range(n_active):
            k = order[draw, rank]
            powers_w[draw, k] = max(level_w - (floors_w[draw, k] - lowest_w), 0.0)


@kernel
def _cheapest(costs_w: Floats, order: Ints, budgets_w: Floats, is_chosen: Bools) -> None:
    for draw in range(costs_w.shape[0]):
        spent_w = 0.0
        for rank in range(costs_w.shape[1]):
            k = order[draw, rank]
            spent_w += costs_w[draw, k]
            if not spent_w <= budgets_w[draw] * (1 + FIT_SLACK):
                break
            is_chosen[draw, k] = True
