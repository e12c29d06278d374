"""The least power that supplies each mobile and brings each stream to its threshold.

    minimise   Σ_k x_k
    such that  (1 − β_m) Σ_k H[m, k] x_k ≥ 1     for each of n mobiles, with H divided by the mobile's need
               x_k ≥ u_k + v_k / β_m             for each stream k, whose owner is m

x_k is the power on sub-channel k, and H[m, k] its gain to mobile m. That mobile's splitter gives the share
β_m to its receiver, and the rest to its rectenna. The power u_k overcomes the noise before the splitter, and
v_k / β_m the noise behind it. Below, [j = m] is 1 if j = m, and otherwise 0.

Without v, β = 0 and this is a linear programme. With v, write x_k = u_k + v_k / β_m + x′_k for an extra power
x′_k ≥ 0, and let each mobile take a mix of fixed values of β, with weights that sum to 1. That is linear
again. Since 1 / (1 − β) is convex in 1 / β, the single β whose 1 / β is the mix's mean does at least as well.

The programme has 2n equations. Row j balances mobile j's input, with the right-hand side −Σ_k H[j, k] u_k,
and row n + m sums mobile m's weights to 1. With V_m = Σ v_k and U[m, j] = Σ H[j, k] v_k over m's streams:

    column                  cost                               in row j                           in row n + m
    extra power on k        1                                  H[j, k]                            0
    surplus of mobile m     0                                  −[j = m]                           0
    split β of mobile m     V_m / β                            U[m, j] / β − [j = m] / (1 − β)    1
    start of mobile m       4 (V_m + 1 / max_k H[m, k])        0                                  1

A start stands for β = 1/2 and a supply of the mobile's own on its best sub-channel, at twice the true cost so
that it is driven out. There is a split column for every β, but the revised simplex method needs only the best
one at the present prices, and that has a closed form (column generation, after Dantzig and Wolfe).
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.sharing.link import NO_ROW, NOBODY

# Keeps a divisor above zero. A cached kernel would miss a change to a constant of another package.
_TINY = 1e-300
_PIVOTS_PER_ROW = 60  # at most; the result is feasible even if that ends the search
_MAX_RATIO = 1e5  # of β to 1 − β, and the reverse
_LEAST_PIVOT = 1e-11  # over the magnitudes that were summed for it; anything less may be rounding
# The kinds of column. That of an extra power is its sub-channel's number.
_SURPLUS = -1
_SPLIT = -2
_START = -3
_NO_COLUMN = -4


class StreamFloors(NamedTuple):
    """The least power of each sub-channel, u + v / β for its owner's β. All are (K,)."""

    owners: Ints
    antenna_w: Floats  # u, which overcomes the antenna noise
    processing_w: Floats  # v, which overcomes the processing noise at β = 1


class Supply(NamedTuple):
    powers_w: Floats  # x, (K,); infinite if a mobile in need cannot be reached
    rf_prices: Floats  # (M,): the watts that it takes to raise each mobile's RF input by one
    splits: Floats  # β, (M,); 1 for a mobile that needs no input, or whose streams have no v


class _Basis(NamedTuple):
    """The 2n basic columns. All but the inverse are (2n,)."""

    inverse: Floats  # of their matrix, (2n, 2n)
    values: Floats  # of their variables
    costs_w: Floats
    kinds: Ints
    mobiles: Ints  # whose surplus, split or start each is
    splits: Floats  # β, of a split or a start


def least_supply(
    rf_gains: Floats, needs_w: Floats, tolerance: float, floors: StreamFloors | None = None
) -> Supply:
    """Return the least powers that leave each rectenna the input that it needs.

    Args:
        rf_gains: from each sub-channel to each mobile, (M, K).
        needs_w: (M,). A mobile that needs nothing has no row, and its streams have β = 1.
        tolerance: the search ends once no column saves more than this share of the cost.
        floors: what the streams need, if the same powers carry data.
    """
    n_mobiles, n_subchannels = rf_gains.shape
    harvesting = np.flatnonzero(needs_w)
    gains = rf_gains[harvesting] / needs_w[harvesting, None]
    rf_prices = np.zeros(n_mobiles)
    splits = np.ones(n_mobiles)
    if not gains.any(axis=1).all():
        return Supply(np.full(n_subchannels, math.inf), rf_prices, splits)

    # The powers start as u.
    if floors is None:
        stream_rows = np.full(n_subchannels, NO_ROW)
        powers_w = np.zeros(n_subchannels)
        processing_w = np.zeros(n_subchannels)
    else:
        row_of_mobile = np.full(n_mobiles, NO_ROW)
        row_of_mobile[harvesting] = np.arange(harvesting.size)
        stream_rows = np.where(floors.owners == NOBODY, NO_ROW, row_of_mobile[floors.owners])
        has_row = stream_rows != NO_ROW
        powers_w = np.where(has_row, floors.antenna_w, floors.antenna_w + floors.processing_w)
        processing_w = np.where(has_row, floors.processing_w, 0.0)

    row_prices = np.zeros(2 * harvesting.size)
    row_splits = np.zeros(harvesting.size)
    if harvesting.size == 1 and not processing_w.any():
        # A lone mobile is supplied on its best sub-channel. That spares most first runs the compiling.
        best = gains.argmax()
        shortfall = 1 - gains[0] @ powers_w
        if shortfall > 0:
            row_prices[0] = 1 / gains[0, best]
            powers_w[best] += shortfall * row_prices[0]
    elif harvesting.size:
        gains = np.ascontiguousarray(gains)
        _simplex(gains, processing_w, stream_rows, tolerance, powers_w, row_prices, row_splits)
    rf_prices[harvesting] = row_prices[: harvesting.size] / needs_w[harvesting]
    splits[harvesting] = np.where(row_splits == 0, 1.0, row_splits)
    return Supply(powers_w, rf_prices, splits)


@kernel
def _simplex(
    gains: Floats,
    processing_w: Floats,
    stream_rows: Ints,
    tolerance: float,
    powers_w: Floats,
    prices: Floats,
    splits: Floats,
) -> None:
    """Solve the programme of this module's head by the revised simplex method.

    Args:
        gains: H, (n, K), with a positive gain in every row.
        processing_w: v, (K,).
        stream_rows: the owner m of each stream that has a v, (K,).
        tolerance: as in `least_supply`.
        powers_w: u, (K,), which becomes x.
        prices: (2n,), to be filled with the rows' dual prices π, in watts.
        splits: (n,), to be filled with β; 0 for a mobile without v.
    """
    n, n_subchannels = gains.shape
    n_rows = 2 * n
    totals_w = np.zeros(n)  # V
    inputs = np.zeros((n, n))  # U
    best_subchannels = np.zeros(n, np.int64)
    for m in range(n):
        for k in range(n_subchannels):
            if stream_rows[k] != NO_ROW:
                inputs[stream_rows[k], m] += gains[m, k] * processing_w[k]
            if stream_rows[k] == m:
                totals_w[m] += processing_w[k]
            if gains[m, k] > gains[m, best_subchannels[m]]:
                best_subchannels[m] = k
    basis = _first_basis(gains, powers_w, totals_w, best_subchannels)

    column = np.empty(n_rows)
    direction = np.empty(n_rows)
    harvest_values = np.empty(n_subchannels)
    for _ in range(_PIVOTS_PER_ROW * n_rows):
        # The cost so far, and the prices π = costsᵀ × inverse.
        cost_w = 0.0
        prices[:] = 0.0
        for i in range(n_rows):
            cost_w += basis.costs_w[i] * basis.values[i]
            for j in range(n_rows):
                prices[j] += basis.costs_w[i] * basis.inverse[i, j]
        kind, mobile, split = _best_column(gains, totals_w, inputs, prices, cost_w, tolerance, harvest_values)
        if kind == _NO_COLUMN:
            break

        column[:] = 0.0
        if kind == _SURPLUS:
            column[mobile] = -1.0
            column_cost_w = 0.0
        elif kind == _SPLIT:
            inverse_split = 1 / split if split > 0 else 0.0
            for j in range(n):
                column[j] = inputs[mobile, j] * inverse_split
            column[mobile] -= 1 / (1 - split)
            column[n + mobile] = 1.0
            column_cost_w = totals_w[mobile] * inverse_split
        else:
            for j in range(n):
                column[j] = gains[j, kind]
            column_cost_w = 1.0

        position = _pivot(basis.inverse, basis.values, column, direction)
        if position < 0:
            break
        basis.kinds[position] = kind
        basis.mobiles[position] = mobile
        basis.splits[position] = split
        basis.costs_w[position] = column_cost_w

    _read_solution(basis, gains, totals_w, best_subchannels, powers_w, splits)
    for k in range(n_subchannels):
        if processing_w[k] > 0:
            powers_w[k] += processing_w[k] / splits[stream_rows[k]]
    _scale_to_needs(gains, splits, powers_w)


@kernel
def _first_basis(gains: Floats, floors_w: Floats, totals_w: Floats, best_subchannels: Ints) -> _Basis:
    """Return the basis of each mobile's surplus, Σ_k H[m, k] u_k, and then each one's start, of weight 1."""
    n, n_subchannels = gains.shape
    basis = _Basis(
        inverse=np.zeros((2 * n, 2 * n)),
        values=np.ones(2 * n),
        costs_w=np.zeros(2 * n),
        kinds=np.full(2 * n, _SURPLUS),
        mobiles=np.arange(2 * n) % n,
        splits=np.full(2 * n, 0.5),
    )
    for m in range(n):
        basis.inverse[m, m] = -1.0
        basis.values[m] = 0.0
        for k in range(n_subchannels):
            basis.values[m] += gains[m, k] * floors_w[k]
        basis.inverse[n + m, n + m] = 1.0
        basis.kinds[n + m] = _START
        basis.costs_w[n + m] = 4 * (totals_w[m] + 1 / gains[m, best_subchannels[m]])
    return basis


@kernel
def _best_column(
    gains: Floats,
    totals_w: Floats,
    inputs: Floats,
    prices: Floats,
    cost_w: float,
    tolerance: float,
    harvest_values: Floats,
) -> tuple[int, int, float]:
    """Return the kind, mobile and β of the column that saves most; `_NO_COLUMN` if none saves enough.

    A column saves its entries at the prices π, less its cost. With L = V_m − Σ_j π_j U[m, j] and the ratio
    r = β / (1 − β), a split saves π_{n+m} − π_m (1 + r) − L (1 + 1 / r), which is most at r = √(L / π_m).
    A surplus saves −π_m. A watt of extra power saves Σ_m π_m H[m, k] − 1, which is multiplied by the whole
    cost to compare with the others. `harvest_values`, (K,), is room for those sums.
    """
    n, n_subchannels = gains.shape
    best_saving_w = tolerance * cost_w
    kind = _NO_COLUMN
    mobile = 0
    split = 0.0
    harvest_values[:] = 0.0
    for m in range(n):
        net_cost_w = totals_w[m]  # L
        for j in range(n):
            net_cost_w -= prices[j] * inputs[m, j]
        for k in range(n_subchannels):
            harvest_values[k] += prices[m] * gains[m, k]
        ratio = 0.0  # a mobile without v gives its receiver nothing, and has L = 0
        if totals_w[m] > 0:
            ratio = math.sqrt(max(net_cost_w, 0.0) / max(prices[m], _TINY))
            ratio = min(max(ratio, 1 / _MAX_RATIO), _MAX_RATIO)
        saving_w = prices[n + m] - prices[m] * (1 + ratio) - net_cost_w * (1 + 1 / max(ratio, _TINY))
        if saving_w > best_saving_w:
            best_saving_w = saving_w
            kind = _SPLIT
            mobile = m
            split = ratio / (1 + ratio)
        if -prices[m] > best_saving_w:
            best_saving_w = -prices[m]
            kind = _SURPLUS
            mobile = m
    for k in range(n_subchannels):
        saving_w = (harvest_values[k] - 1) * cost_w
        if saving_w > best_saving_w:
            best_saving_w = saving_w
            kind = k
    return kind, mobile, split


@kernel
def _pivot(inverse: Floats, values: Floats, column: Floats, direction: Floats) -> int:
    """Bring a column into the basis, and return the position that it takes; -1 if there is none.

    As the new variable rises by one, the basic ones fall by `direction` = inverse × column. The first to
    reach zero leaves (the ratio test). `inverse` and `values` are updated in place.
    """
    n_rows = values.size
    leaving = -1
    step = math.inf
    for i in range(n_rows):
        direction[i] = 0.0
        magnitude = 0.0
        for j in range(n_rows):
            direction[i] += inverse[i, j] * column[j]
            magnitude += abs(inverse[i, j] * column[j])
        if direction[i] > _LEAST_PIVOT * magnitude and max(values[i], 0.0) / direction[i] < step:
            leaving = i
            step = max(values[i], 0.0) / direction[i]
    if leaving < 0:
        return leaving
    for j in range(n_rows):
        inverse[leaving, j] /= direction[leaving]
    for i in range(n_rows):
        if i != leaving:
            values[i] -= step * direction[i]
            for j in range(n_rows):
                inverse[i, j] -= direction[i] * inverse[leaving, j]
    values[leaving] = step
    return leaving


@kernel
def _read_solution(
    basis: _Basis, gains: Floats, totals_w: Floats, best_subchannels: Ints, powers_w: Floats, splits: Floats
) -> None:
    """Add the basis's extra powers to `powers_w`, and set each 1 / β to the weighted mean of its mix."""
    n = splits.size
    weight_sums = np.zeros(n)
    inverse_split_sums = np.zeros(n)
    for i in range(basis.values.size):
        kind = basis.kinds[i]
        m = basis.mobiles[i]
        value = max(basis.values[i], 0.0)
        if kind >= 0:
            powers_w[kind] += value
        elif kind != _SURPLUS and totals_w[m] > 0:
            weight_sums[m] += value
            inverse_split_sums[m] += value / basis.splits[i]
        if kind == _START:
            # At β = 1/2, the mobile needs an input of 2.
            powers_w[best_subchannels[m]] += 2 * value / gains[m, best_subchannels[m]]
    for m in range(n):
        splits[m] = weight_sums[m] / inverse_split_sums[m] if totals_w[m] > 0 else 0.0


@kernel
def _scale_to_needs(gains: Floats, splits: Floats, powers_w: Floats) -> None:
    """Raise all powers alike until every (1 − β_m) Σ_k H[m, k] x_k ≥ 1, whatever rounding has done."""
    factor = 1.0
    for m in range(splits.size):
        received = 0.0
        for k in range(powers_w.size):
            received += gains[m, k] * powers_w[k]
        factor = max(factor, 1 / ((1 - splits[m]) * received))
    for k in range(powers_w.size):
        powers_w[k] *= factor
