"""The least power that feeds each mobile and brings each stream to its threshold.

    minimise Σ x   such that   (1 − β_m) Σ_k H[m, k] x_k ≥ 1   and   x_k ≥ u_k + v_k / β_m for m's streams

Without v this is a linear programme. With it, each mobile mixes columns of fixed β, and convexity makes any
mix feasible. The simplex method then needs only the best column at the present prices, which has a closed
form (column generation, Dantzig and Wolfe).
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel

_PIVOTS_PER_ROW = 60
_MOST_ODDS = 1e5  # of β against 1 − β, and the reverse
# A basic column is a sub-channel's spare power, by its number, or one of these.
_SURPLUS, _SPLIT, _ALONE = -1, -2, -3


def least_powers(
    gains: Floats, floors_w: Floats, late_w: Floats, rows: Ints, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Return x, each row's price in watts, and each row's β. `gains` is H, with something in every row.

    `floors_w` is u and `late_w` is v. `rows` is the row of each stream that has a v.
    """
    powers_w, prices, splits = floors_w.copy(), np.zeros(2 * len(gains)), np.zeros(len(gains))
    if len(gains) == 1 and not late_w.any():
        # A lone mobile is fed on its best sub-channel. That spares most first runs the simplex's compiling.
        best = gains.argmax()
        if (lacking := 1 - gains[0] @ floors_w) > 0:
            prices[0] = 1 / gains[0, best]
            powers_w[best] += lacking * prices[0]
    elif len(gains):
        _solve(np.ascontiguousarray(gains), late_w, rows, tolerance, powers_w, prices, splits)
    return powers_w, prices[: len(gains)], splits


@kernel
def _solve(
    gains: Floats,
    late_w: Floats,
    rows: Ints,
    tolerance: float,
    powers_w: Floats,
    prices: Floats,
    splits: Floats,
) -> None:
    """The first n rows balance each mobile's input; in the next n, the shares of its columns add up to 1."""
    n, size = gains.shape[0], 2 * gains.shape[0]
    # What each mobile's v costs, and what it brings to every row.
    lates_w, brought, best = np.zeros(n), np.zeros((n, n)), np.zeros(n, np.int64)
    inverse, values, costs = np.zeros((size, size)), np.ones(size), np.zeros(size)
    kinds, owners, betas = np.full(size, _SURPLUS), np.arange(size) % n, np.full(size, 0.5)
    for m in range(n):
        values[m] = 0.0
        for k in range(powers_w.size):
            values[m] += gains[m, k] * powers_w[k]
            brought[max(rows[k], 0), m] += gains[m, k] * late_w[k]
            lates_w[m] += late_w[k] * (rows[k] == m)
            best[m] = k if gains[m, k] > gains[m, best[m]] else best[m]
        # It starts as if alone: β = 1/2, fed on its best sub-channel. Twice the cost drives that column out.
        inverse[m, m], inverse[n + m, n + m] = -1.0, 1.0
        kinds[n + m], costs[n + m] = _ALONE, 4 * (lates_w[m] + 1 / gains[m, best[m]])

    column, moved, worths = np.empty(size), np.empty(size), np.empty(powers_w.size)
    for _ in range(_PIVOTS_PER_ROW * size):
        total_w = 0.0
        prices[:], worths[:] = 0.0, 0.0
        for i in range(size):
            total_w += costs[i] * values[i]
            for j in range(size):
                prices[j] += costs[i] * inverse[i, j]
        # Find the column that saves most. A price is in watts, so a sub-channel's saving is scaled to them.
        saving, kind, owner, beta = tolerance * total_w, _ALONE, 0, 0.0
        for m in range(n):
            late_price = lates_w[m]
            for j in range(n):
                late_price -= prices[j] * brought[m, j]
            for k in range(worths.size):
                worths[k] += prices[m] * gains[m, k]
            odds = math.sqrt(max(late_price, 0.0) / max(prices[m], 1e-300))
            odds = min(max(odds, 1 / _MOST_ODDS), _MOST_ODDS) if lates_w[m] > 0 else 0.0
            saved = prices[n + m] - prices[m] * (1 + odds) - late_price * (1 + 1 / max(odds, 1e-300))
            if saved > saving:
                saving, kind, owner, beta = saved, _SPLIT, m, odds / (1 + odds)
            if -prices[m] > saving:
                saving, kind, owner = -prices[m], _SURPLUS, m
        for k in range(worths.size):
            if (worths[k] - 1) * total_w > saving:
                saving, kind = (worths[k] - 1) * total_w, k
        if kind == _ALONE:
            break
        column[:], cost, scale = 0.0, 0.0, 1 / beta if beta > 0 else 0.0
        for m in range(n):
            column[m] = gains[m, kind] if kind >= 0 else brought[owner, m] * scale * (kind == _SPLIT)
        if kind >= 0:
            cost = 1.0
        elif kind == _SURPLUS:
            column[owner] = -1.0
        else:
            column[owner] -= 1 / (1 - beta)
            column[n + owner], cost = 1.0, lates_w[owner] * scale
        leaving = _pivot(inverse, values, column, moved)
        if leaving < 0:
            break
        kinds[leaving], owners[leaving], betas[leaving], costs[leaving] = kind, owner, beta, cost

    # Whatever rounding did to the basis, the powers are made to fit a β for each mobile, and then its need.
    shares, inverse_splits = np.zeros(n), np.zeros(n)
    for i in range(size):
        m, value = owners[i], max(values[i], 0.0)
        if kinds[i] >= 0:
            powers_w[kinds[i]] += value
        elif kinds[i] != _SURPLUS and lates_w[m] > 0:
            shares[m] += value
            inverse_splits[m] += value / betas[i]
        if kinds[i] == _ALONE:
            powers_w[best[m]] += 2 * value / gains[m, best[m]]
    for m in range(n):
        splits[m] = shares[m] / inverse_splits[m] if lates_w[m] > 0 else 0.0
    for k in range(powers_w.size):
        powers_w[k] += late_w[k] / splits[rows[k]] if late_w[k] > 0 else 0.0
    factor = 1.0
    for m in range(n):
        received = 0.0
        for k in range(powers_w.size):
            received += gains[m, k] * powers_w[k]
        factor = max(factor, 1 / ((1 - splits[m]) * received))
    for k in range(powers_w.size):
        powers_w[k] *= factor


@kernel
def _pivot(inverse: Floats, values: Floats, column: Floats, moved: Floats) -> int:
    """Bring a column into the basis, and return the place that it takes; -1 if there is none."""
    size, leaving, step = values.size, -1, math.inf
    for i in range(size):
        moved[i] = bulk = 0.0
        for j in range(size):
            moved[i] += inverse[i, j] * column[j]
            bulk += abs(inverse[i, j] * column[j])
        if moved[i] > 1e-11 * bulk and max(values[i], 0.0) / moved[i] < step:
            leaving, step = i, max(values[i], 0.0) / moved[i]
    if leaving >= 0:
        for j in range(size):
            inverse[leaving, j] /= moved[leaving]
        for i in range(size):
            if i != leaving:
                values[i] -= step * moved[i]
                for j in range(size):
                    inverse[i, j] -= moved[i] * inverse[leaving, j]
        values[leaving] = step
    return leaving
