"""The two classic ways to spend a budget: water-filling and greedy channel inversion."""

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import FIT_SLACK


def water_fill(floors_w: Floats, budget_w: npt.ArrayLike) -> Floats:
    """Maximise Σ log(1 + power / floor) in each row. An infinite floor gets nothing. (n_draws, K)."""
    powers_w = np.zeros(floors_w.shape)
    _water_fill(floors_w, np.argsort(floors_w), _per_draw(budget_w, floors_w), powers_w)
    return powers_w


def cheapest(costs_w: Floats, budget_w: npt.ArrayLike) -> Bools:
    """Mark as many items in each row as its budget pays for. (n_draws, K)."""
    chosen = np.zeros(costs_w.shape, dtype=np.bool_)
    _cheapest(costs_w, np.argsort(costs_w, kind="stable"), _per_draw(budget_w, costs_w), chosen)
    return chosen


def invert_greedily(costs_w: Floats, budget_w: npt.ArrayLike) -> Floats:
    """Give the cheapest streams exactly their cost, and the others nothing. (n_draws, K)."""
    return np.where(cheapest(costs_w, budget_w), costs_w, 0.0)


def on_strongest(gains: Floats, power_w: npt.ArrayLike) -> Floats:
    """Put each row's power on its strongest sub-channel. (n_draws, K)."""
    powers_w = np.zeros(gains.shape)
    powers_w[np.arange(len(gains)), gains.argmax(axis=1)] = power_w
    return powers_w


def _per_draw(budget_w: npt.ArrayLike, rows: Floats) -> Floats:
    return np.full(len(rows), budget_w, dtype=np.float64)


@kernel
def _water_fill(floors_w: Floats, order: Ints, budgets_w: Floats, powers_w: Floats) -> None:
    for draw in range(floors_w.shape[0]):
        # Heights count from the lowest floor, so that a tiny budget is not lost to rounding.
        lowest_w = floors_w[draw, order[draw, 0]]
        volume_w = level_w = budgets_w[draw]
        wet = 0
        while wet < floors_w.shape[1]:
            height_w = floors_w[draw, order[draw, wet]] - lowest_w
            if not height_w < level_w:
                break
            wet += 1
            volume_w += height_w
            level_w = volume_w / wet
        for rank in range(wet):
            n = order[draw, rank]
            powers_w[draw, n] = max(level_w - (floors_w[draw, n] - lowest_w), 0.0)


@kernel
def _cheapest(costs_w: Floats, order: Ints, budgets_w: Floats, chosen: Bools) -> None:
    for draw in range(costs_w.shape[0]):
        spent_w = 0.0
        for rank in range(costs_w.shape[1]):
            n = order[draw, rank]
            spent_w += costs_w[draw, n]
            if not spent_w <= budgets_w[draw] * (1 + FIT_SLACK):
                break
            chosen[draw, n] = True
