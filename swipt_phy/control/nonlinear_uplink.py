"""P7 with a rectenna that is not linear: a good plan, and a proven bound on what it misses.

    maximise Σ_m r_m(P_m)   such that   Σ_m P_m ≤ p_t,      r_m(P) = ln(1 + max(f(P G′_m) − p_c, 0) G_m / N)

P_m is the power of mobile m's tone, G′ that tone's gain, G the gain of its data, f the rectenna, and p_c the
circuit power. r_m is not concave, so the search has three steps:

1. Find the price λ of power at which the mobiles' own best choices, of r_m(P) − λ P, fit the budget.
2. Divide anew, by dynamic programming, the power of those that are nearest to turning on or off.
3. Move small amounts of power from one mobile to another.

For any λ, no plan exceeds the dual function λ p_t + Σ_m max_P (r_m(P) − λ P). That is the bound.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.harvest import HarvestCurve
from swipt_phy.control.problem import Problem

# The rows of `table_w`, (2, n_points): the RF input, and the surplus f − p_c, from where that is zero.
_INPUT = 0
_SURPLUS = 1
# The rows of `gains`, (2, K): G′, and G / N.
_TONE_GAIN = 0
_SNR_PER_W = 1

# Step 1. A mobile chooses among this many powers, evenly spaced in dB over its useful range. The finest is at
# most this share of the range, and this share of 1 / K of it.
_GRID_POINTS = 64
_FINEST_OF_RANGE = 1e-3
_FINEST_OF_EVEN_SHARE = 0.02
_PRICE_RANGE = 1e-18  # the lowest price tried, over the highest
_PRICE_BISECTIONS = 20
# Step 2 shares the power of this many mobiles, in this many equal parts.
_POOLED_MOBILES = 12
_POOL_PARTS = 96
# Step 3 starts with this share of the largest power, and ends at this share of that first amount.
_FIRST_TRANSFER = 1 / 32
_LAST_TRANSFER = 1e-4
_MAX_TRANSFERS = 120


def share_tones(
    problem: Problem, curve: HarvestCurve, downlink: Floats, uplink: Floats
) -> tuple[Floats, Floats]:
    """Return the tones' powers (n_draws, K), and a bound in nats on what a better plan could add."""
    n_draws, n_mobiles = downlink.shape
    powers_w = np.zeros(downlink.shape)
    gaps_nats = np.zeros(n_draws)
    has_surplus = curve.output_w > problem.circuit_power_w
    if not has_surplus.any():
        return powers_w, gaps_nats
    last_without_surplus_w = curve.needed_input(np.nextafter(problem.circuit_power_w, np.inf))
    inputs_w = np.append(last_without_surplus_w, curve.input_w[has_surplus])
    surpluses_w = np.append(0.0, curve.output_w[has_surplus] - problem.circuit_power_w)
    table_w = np.array([inputs_w, surpluses_w])
    finest = min(_FINEST_OF_RANGE, _FINEST_OF_EVEN_SHARE / n_mobiles)
    grid = np.append(0.0, np.geomspace(finest, 1, _GRID_POINTS - 1))
    # The strongest come first, so that ties do not depend on how the mobiles are numbered.
    for draw, order in enumerate(np.lexsort((-uplink, -downlink))):
        gains = np.array([downlink[draw, order], uplink[draw, order] / problem.noise_w])
        powers_w[draw, order], gaps_nats[draw] = _plan_draw(table_w, gains, problem.power_w, grid)
    return powers_w, gaps_nats


def _plan_draw(table_w: Floats, gains: Floats, budget_w: float, grid: Floats) -> tuple[Floats, float]:
    """Return the powers, (K,), and how far their rate lies below the bound."""
    powers_w = np.zeros(gains.shape[1])
    profits = np.zeros(gains.shape[1])
    price = _allocate_by_price(table_w, gains, budget_w, grid, powers_w, profits)
    if price == 0:
        return powers_w, 0.0
    pooled = np.argsort(np.abs(profits), kind="stable")[:_POOLED_MOBILES]
    _redivide(table_w, gains, budget_w, pooled, powers_w)
    rate = _transfer(table_w, gains, budget_w, powers_w)
    return powers_w, max(_dual_bound(table_w, gains, budget_w, price) - rate, 0.0)


@kernel
def _rate(table_w: Floats, gains: Floats, mobile: int, tone_w: float) -> float:
    """Return r_m(P) in nats. The table is linear between its points, and flat past the last."""
    input_w = tone_w * gains[_TONE_GAIN, mobile]
    low = 0
    high = table_w.shape[1] - 1
    if input_w <= table_w[_INPUT, low]:
        return 0.0
    if input_w >= table_w[_INPUT, high]:
        return math.log1p(table_w[_SURPLUS, high] * gains[_SNR_PER_W, mobile])
    while high - low > 1:
        middle = (low + high) // 2
        if table_w[_INPUT, middle] < input_w:
            low = middle
        else:
            high = middle
    share = (input_w - table_w[_INPUT, low]) / (table_w[_INPUT, high] - table_w[_INPUT, low])
    surplus_w = table_w[_SURPLUS, low] + share * (table_w[_SURPLUS, high] - table_w[_SURPLUS, low])
    return math.log1p(surplus_w * gains[_SNR_PER_W, mobile])


@kernel
def _allocate_by_price(
    table_w: Floats, gains: Floats, budget_w: float, grid: Floats, powers_w: Floats, profits: Floats
) -> float:
    """Return the least price, in nats per watt, at which the mobiles' choices fit; 0 if nobody can send.

    Fills `powers_w` with those choices, and `profits` with each mobile's best r − λ P if it were on. `grid`
    runs from 0 to 1, over the powers from a mobile's turning on to the table's end or the budget.
    """
    n_mobiles = powers_w.size
    choices_w = np.empty((n_mobiles, grid.size))
    rates = np.empty((n_mobiles, grid.size))
    # At twice the best rate per watt, nobody buys.
    high = 0.0
    for m in range(n_mobiles):
        tone_gain = gains[_TONE_GAIN, m]
        start_w = min(table_w[_INPUT, 0] / tone_gain, budget_w) if tone_gain > 0 else budget_w
        span_w = min(table_w[_INPUT, -1] / tone_gain, budget_w) - start_w
        for point in range(grid.size):
            choices_w[m, point] = start_w + grid[point] * span_w
            rates[m, point] = _rate(table_w, gains, m, choices_w[m, point])
            if rates[m, point] > 0:
                high = max(high, 2 * rates[m, point] / choices_w[m, point])
    if high == 0:
        return 0.0

    # Bisect on ln λ. One more pass, at the upper end, leaves choices that fit.
    low = high * _PRICE_RANGE
    for step in range(_PRICE_BISECTIONS + 1):
        price = math.sqrt(low) * math.sqrt(high) if step < _PRICE_BISECTIONS else high
        spent_w = 0.0
        for m in range(n_mobiles):
            best_w = 0.0
            best_profit = -math.inf
            for point in range(grid.size):
                profit = rates[m, point] - price * choices_w[m, point]
                if profit > best_profit and rates[m, point] > 0:
                    best_w = choices_w[m, point]
                    best_profit = profit
            profits[m] = best_profit
            powers_w[m] = best_w if best_profit > 0 else 0.0
            spent_w += powers_w[m]
        if spent_w > budget_w:
            low = price
        else:
            high = price

    # Choices that tie at this price all stayed out. Let in as many as fit, if they pay at the lower end.
    spent_w = 0.0
    for m in range(n_mobiles):
        spent_w += powers_w[m]
    for m in range(n_mobiles):
        for point in range(grid.size):
            extra_w = choices_w[m, point] - powers_w[m]
            if extra_w > 0:
                extra_rate = rates[m, point] - _rate(table_w, gains, m, powers_w[m])
                if extra_rate > low * extra_w and spent_w + extra_w <= budget_w:
                    powers_w[m] += extra_w
                    spent_w += extra_w
    return high


@kernel
def _redivide(table_w: Floats, gains: Floats, budget_w: float, pooled: Ints, powers_w: Floats) -> None:
    """Share among the `pooled` mobiles all the power that the others do not hold, if that raises the rate.

    The pool is cut into equal parts. The best rate of the first i mobiles on t parts is
    V_i(t) = max_n (V_{i−1}(t − n) + r_i(n parts)).
    """
    pool_w = budget_w
    old_rate = 0.0
    for m in range(powers_w.size):
        pool_w -= powers_w[m]
    for i in range(pooled.size):
        pool_w += powers_w[pooled[i]]
        old_rate += _rate(table_w, gains, pooled[i], powers_w[pooled[i]])

    best_rates = np.zeros(_POOL_PARTS + 1)  # V(t)
    rates = np.zeros(_POOL_PARTS + 1)  # r_i(n)
    best_parts = np.zeros((pooled.size, _POOL_PARTS + 1), np.int64)  # the n that gives V_i(t)
    for i in range(pooled.size):
        for n in range(_POOL_PARTS + 1):
            rates[n] = _rate(table_w, gains, pooled[i], pool_w * (n / _POOL_PARTS))
        # Downward, so that the entries below t still hold V_{i−1}.
        for total in range(_POOL_PARTS, 0, -1):
            best_rate = best_rates[total]
            best_n = 0
            for n in range(1, total + 1):
                if best_rates[total - n] + rates[n] > best_rate:
                    best_rate = best_rates[total - n] + rates[n]
                    best_n = n
            best_rates[total] = best_rate
            best_parts[i, total] = best_n

    if best_rates[_POOL_PARTS] > old_rate:
        parts_left = _POOL_PARTS
        for i in range(pooled.size - 1, -1, -1):
            powers_w[pooled[i]] = pool_w * (best_parts[i, parts_left] / _POOL_PARTS)
            parts_left -= best_parts[i, parts_left]


@kernel
def _transfer(table_w: Floats, gains: Floats, budget_w: float, powers_w: Floats) -> float:
    """Move power to who gains most, from the spare budget or from who loses least. Return the sum rate.

    The amount is quartered whenever no such move helps. In the end, a mobile without a rate gets no tone.
    """
    n_mobiles = powers_w.size
    spare_w = budget_w
    amount_w = 0.0
    for m in range(n_mobiles):
        spare_w -= powers_w[m]
        amount_w = max(amount_w, powers_w[m] * _FIRST_TRANSFER)
    smallest_w = amount_w * _LAST_TRANSFER
    for _ in range(_MAX_TRANSFERS):
        taker = -1
        best_gain = 0.0
        for m in range(n_mobiles):
            gain = _rate(table_w, gains, m, powers_w[m] + amount_w) - _rate(table_w, gains, m, powers_w[m])
            if gain > best_gain:
                taker = m
                best_gain = gain
        giver = -1  # the spare budget
        least_loss = 0.0 if spare_w >= amount_w else math.inf
        for m in range(n_mobiles):
            if m != taker and powers_w[m] >= amount_w:
                loss = _rate(table_w, gains, m, powers_w[m]) - _rate(
                    table_w, gains, m, powers_w[m] - amount_w
                )
                if loss < least_loss:
                    giver = m
                    least_loss = loss
        if best_gain > least_loss:
            powers_w[taker] += amount_w
            if giver < 0:
                spare_w -= amount_w
            else:
                powers_w[giver] -= amount_w
        elif amount_w > smallest_w:
            amount_w /= 4
        else:
            break
    sum_rate = 0.0
    for m in range(n_mobiles):
        rate = _rate(table_w, gains, m, powers_w[m])
        sum_rate += rate
        if rate == 0:
            powers_w[m] = 0.0
    return sum_rate


@kernel
def _dual_bound(table_w: Floats, gains: Floats, budget_w: float, price: float) -> float:
    """Return λ p_t + Σ_m max_P (r_m(P) − λ P), with the exact maximum over every segment of the table.

    On a segment the SNR is s + σ x, at an RF input x past the segment's start. That input has the price
    λ′ = λ / G′. So the profit rises at the start if σ > (1 + s) λ′, and peaks at x = 1 / λ′ − (1 + s) / σ.
    If it does not rise there, the segment before has already reached as much.
    """
    bound = price * budget_w
    for m in range(gains.shape[1]):
        most_input_w = budget_w * gains[_TONE_GAIN, m]
        input_price = price / gains[_TONE_GAIN, m]
        snr_per_w = gains[_SNR_PER_W, m]
        best_profit = 0.0
        for segment in range(table_w.shape[1] - 1):
            start_w = table_w[_INPUT, segment]
            width_w = table_w[_INPUT, segment + 1] - start_w
            if start_w >= most_input_w:
                break
            snr = table_w[_SURPLUS, segment] * snr_per_w
            slope = (table_w[_SURPLUS, segment + 1] - table_w[_SURPLUS, segment]) * snr_per_w / width_w
            if width_w > 0 and slope > (1 + snr) * input_price:
                peak_w = 1 / input_price - (1 + snr) / slope
                along_w = min(peak_w, min(width_w, most_input_w - start_w))
                profit = math.log1p(snr + slope * along_w) - input_price * (start_w + along_w)
                best_profit = max(best_profit, profit)
        bound += best_profit
    return bound
