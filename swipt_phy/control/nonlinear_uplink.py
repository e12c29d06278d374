"""P7 with a rectenna that is not linear: a good plan, and a proven bound on what it misses.

A mobile's rate is then no longer concave in its tone's power. The search prices power so that the
mobiles' own best choices fit the budget, re-divides the power of those nearest to turning on or off
by dynamic programming, and ends with small transfers. The Lagrangian at that price is the bound.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.harvest import HarvestCurve
from swipt_phy.control.problem import Problem

_GRID_POINTS = 64
_POOLED_MOBILES = 12
_POOL_STEPS = 96
_TRANSFERS = 120


def share_tones(
    problem: Problem, curve: HarvestCurve, downlink: Floats, uplink: Floats
) -> tuple[Floats, Floats]:
    """Return the tones' powers (n_draws, K), and a bound in nats on what a better plan could add."""
    powers_w, gaps = np.zeros(downlink.shape), np.zeros(len(downlink))
    running = curve.output_w > problem.circuit_power_w
    if not running.any():
        return powers_w, gaps
    # Rows: RF input, and the DC left after the circuit, from the last input that leaves none.
    start_w = curve.needed_input(np.nextafter(problem.circuit_power_w, np.inf))
    table = np.array(
        [
            np.r_[start_w, curve.input_w[running]],
            np.r_[0.0, curve.output_w[running] - problem.circuit_power_w],
        ]
    )
    grid = np.r_[0.0, np.geomspace(min(1e-3, 0.02 / downlink.shape[1]), 1, _GRID_POINTS - 1)]
    for draw, order in enumerate(np.lexsort((-uplink, -downlink))):
        gains = np.array([downlink[draw, order], uplink[draw, order] / problem.noise_w])
        powers_w[draw, order], gaps[draw] = _plan(table, gains, problem.power_w, grid)
    return powers_w, gaps


def _plan(table: Floats, gains: Floats, power_w: float, grid: Floats) -> tuple[Floats, float]:
    """Plan one draw. `gains` is (2, K): downlink gain, and uplink SNR per watt."""
    powers_w, profits = np.zeros((2, gains.shape[1]))
    price = _price(table, gains, power_w, grid, powers_w, profits)
    if price == 0:
        return powers_w, 0.0
    pooled = np.argsort(np.abs(profits), kind="stable")[:_POOLED_MOBILES]
    _redivide(table, gains, power_w, pooled, powers_w)
    rate = _transfer(table, gains, power_w, powers_w)
    return powers_w, max(_lagrangian(table, gains, power_w, price) - rate, 0.0)


@kernel
def _rate(table: Floats, gains: Floats, mobile: int, power_w: float) -> float:
    rf_w = power_w * gains[0, mobile]
    low, high = 0, table.shape[1] - 1
    if rf_w <= table[0, low]:
        return 0.0
    if rf_w >= table[0, high]:
        return math.log1p(table[1, high] * gains[1, mobile])
    while high - low > 1:
        middle = (low + high) // 2
        if table[0, middle] < rf_w:
            low = middle
        else:
            high = middle
    share = (rf_w - table[0, low]) / (table[0, high] - table[0, low])
    return math.log1p((table[1, low] + share * (table[1, high] - table[1, low])) * gains[1, mobile])


@kernel
def _price(
    table: Floats, gains: Floats, power_w: float, grid: Floats, powers_w: Floats, profits: Floats
) -> float:
    """Return the least price, in nats per watt, at which the choices fit; 0 if nobody can send."""
    menu = np.empty((2, powers_w.size, grid.size))  # each mobile's choices of power, and their rates
    high = 0.0
    for n in range(powers_w.size):
        start_w = min(table[0, 0] / gains[0, n], power_w) if gains[0, n] > 0 else power_w
        span_w = min(table[0, -1] / gains[0, n], power_w) - start_w
        for point in range(grid.size):
            menu[0, n, point] = start_w + grid[point] * span_w
            menu[1, n, point] = _rate(table, gains, n, menu[0, n, point])
            if menu[1, n, point] > 0:
                high = max(high, 2 * menu[1, n, point] / menu[0, n, point])
    if high == 0:
        return 0.0
    low = high * 1e-18
    for step in range(21):
        price = math.sqrt(low) * math.sqrt(high) if step < 20 else high
        spent_w = 0.0
        for n in range(powers_w.size):
            best_w, best_profit = 0.0, -math.inf
            for point in range(grid.size):
                profit = menu[1, n, point] - price * menu[0, n, point]
                if profit > best_profit and menu[1, n, point] > 0:
                    best_w, best_profit = menu[0, n, point], profit
            profits[n] = best_profit
            powers_w[n] = best_w if best_profit > 0 else 0.0
            spent_w += powers_w[n]
        if spent_w > power_w:
            low = price
        else:
            high = price
    # Mobiles that tie at this price all stayed out: let in as many as fit.
    spent_w = 0.0
    for n in range(powers_w.size):
        spent_w += powers_w[n]
    for n in range(powers_w.size):
        for point in range(grid.size):
            more_w = menu[0, n, point] - powers_w[n]
            gain = menu[1, n, point] - _rate(table, gains, n, powers_w[n]) if more_w > 0 else 0.0
            if more_w > 0 and gain > low * more_w and spent_w + more_w <= power_w:
                powers_w[n] += more_w
                spent_w += more_w
    return high


@kernel
def _redivide(table: Floats, gains: Floats, power_w: float, pooled: Ints, powers_w: Floats) -> None:
    """Share out, in equal steps, all the power that mobiles outside `pooled` do not hold."""
    steps = _POOL_STEPS
    best, rates = np.zeros(steps + 1), np.zeros(steps + 1)
    picks = np.zeros((pooled.size, steps + 1), np.int64)
    pool_w, old_rate = power_w, 0.0
    for n in range(powers_w.size):
        pool_w -= powers_w[n]
    for place in range(pooled.size):
        pool_w += powers_w[pooled[place]]
        old_rate += _rate(table, gains, pooled[place], powers_w[pooled[place]])
    for place in range(pooled.size):
        for own in range(steps + 1):
            rates[own] = _rate(table, gains, pooled[place], pool_w * (own / steps))
        for total in range(steps, 0, -1):
            top, pick = best[total], 0
            for own in range(1, total + 1):
                if best[total - own] + rates[own] > top:
                    top, pick = best[total - own] + rates[own], own
            best[total], picks[place, total] = top, pick
    if best[steps] > old_rate:
        left = steps
        for place in range(pooled.size - 1, -1, -1):
            powers_w[pooled[place]] = pool_w * (picks[place, left] / steps)
            left -= picks[place, left]


@kernel
def _transfer(table: Floats, gains: Floats, power_w: float, powers_w: Floats) -> float:
    """Move ever smaller amounts from who loses least to who gains most. Return the sum rate."""
    spare_w, amount_w = power_w, 0.0
    for n in range(powers_w.size):
        spare_w -= powers_w[n]
        amount_w = max(amount_w, powers_w[n] / 32)
    smallest_w = amount_w * 1e-4
    for _ in range(_TRANSFERS):
        taker, gain = -1, 0.0
        for n in range(powers_w.size):
            more = _rate(table, gains, n, powers_w[n] + amount_w) - _rate(table, gains, n, powers_w[n])
            if more > gain:
                taker, gain = n, more
        giver, loss = -1, (0.0 if spare_w >= amount_w else math.inf)
        for n in range(powers_w.size):
            if n != taker and powers_w[n] >= amount_w:
                less = _rate(table, gains, n, powers_w[n]) - _rate(table, gains, n, powers_w[n] - amount_w)
                if less < loss:
                    giver, loss = n, less
        if gain > loss:
            powers_w[taker] += amount_w
            if giver < 0:
                spare_w -= amount_w
            else:
                powers_w[giver] -= amount_w
        elif amount_w > smallest_w:
            amount_w /= 4
        else:
            break
    total = 0.0
    for n in range(powers_w.size):
        rate = _rate(table, gains, n, powers_w[n])
        total += rate
        if rate == 0:
            powers_w[n] = 0.0
    return total


@kernel
def _lagrangian(table: Floats, gains: Floats, power_w: float, price: float) -> float:
    """Return an upper bound on the sum rate, maximising exactly over every segment of the table."""
    bound = price * power_w
    for n in range(gains.shape[1]):
        reach_w, rf_price = power_w * gains[0, n], price / gains[0, n]
        best = 0.0
        for segment in range(table.shape[1] - 1):
            start_w, width_w = table[0, segment], table[0, segment + 1] - table[0, segment]
            if start_w >= reach_w:
                break
            snr = table[1, segment] * gains[1, n]
            slope = (table[1, segment + 1] - table[1, segment]) * gains[1, n] / width_w
            if width_w > 0 and slope > (1 + snr) * rf_price:
                along_w = min(1 / rf_price - (1 + snr) / slope, min(width_w, reach_w - start_w))
                best = max(best, math.log1p(snr + slope * along_w) - rf_price * (start_w + along_w))
        bound += best
    return bound
