"""A mobile on each sub-channel, downlink data: P5 (variable rate) and P6 (fixed rate).

A mobile that receives q + y, where q powers its circuit, has SNR = (y + aq y / (y + (1 - a) q)) / N.
The kernels measure received power in units of N, and take the gains in descending order.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import MIN_SPLIT, Problem, inverted
from swipt_phy.control.scheduling import best_prefix
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.water_filling import invert_greedily, water_fill

_MAX_STEPS = 200


def fixed_rate(problem: Problem, gains: Floats, needs: Floats | float = 1.0) -> Floats:
    """Solve P6 by greedy channel inversion. A stream may need its own multiple of θ. (n_draws, K)."""
    received_w = needs * balanced_reception_w(problem, problem.turn_on_w / needs)
    return invert_greedily(inverted(received_w, gains), problem.power_w)


def variable_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Solve P5, or the paper's lower bound P5.1, which is P5 with a = 0. (n_draws, K)."""
    order = np.argsort(-gains, kind="stable")
    if exact and problem.noise_before_splitter * problem.turn_on_w > 0:
        sorted_w = np.zeros(gains.shape)
        snrs_per_w = np.take_along_axis(gains, order, axis=1) / problem.noise_w
        turn_on = problem.turn_on_w / problem.noise_w
        _variable_rate(snrs_per_w, problem.power_w, turn_on, problem.noise_before_splitter, sorted_w)
        return np.take_along_axis(sorted_w, np.argsort(order), axis=1)
    least_surplus_w = problem.turn_on_w * MIN_SPLIT / (1 - MIN_SPLIT)
    costs_w = inverted(problem.turn_on_w + least_surplus_w, gains)
    floors_w = inverted(problem.noise_w + least_surplus_w, gains)
    entry_rate = math.log1p(least_surplus_w / problem.noise_w)
    chosen = best_prefix(costs_w, floors_w, order, problem.power_w, entry_rate)
    paid_w = np.where(chosen, costs_w, 0.0)
    return paid_w + water_fill(np.where(chosen, floors_w, np.inf), problem.power_w - paid_w.sum(axis=1))


@kernel
def _variable_rate(
    gains: Floats, power_w: float, turn_on: float, noise_before: float, powers_w: Floats
) -> None:
    """Bisect on L, the number of strongest mobiles served: the best sum rate is concave in L."""
    for draw in range(gains.shape[0]):
        row, out = gains[draw], powers_w[draw]
        low, high = 1, 0
        spent_w = 0.0
        while high < row.size:
            spent_w += turn_on / (1 - MIN_SPLIT) / row[high]
            if not spent_w <= power_w:
                break
            high += 1
        if high == 0:
            continue
        while low < high:
            middle = (low + high) // 2
            rate = _share(row, middle, power_w, turn_on, noise_before, out)
            if _share(row, middle + 1, power_w, turn_on, noise_before, out) > rate:
                low = middle + 1
            else:
                high = middle
        _share(row, high, power_w, turn_on, noise_before, out)
        for n in range(high, row.size):
            out[n] = 0.0


@kernel
def _share(
    gains: Floats, count: int, power_w: float, turn_on: float, noise_before: float, powers_w: Floats
) -> float:
    """Share the budget among the first `count` mobiles at equal marginal rate. Return nats."""
    least = turn_on * MIN_SPLIT / (1 - MIN_SPLIT)
    before, after = noise_before * turn_on, (1 - noise_before) * turn_on
    spare_w = power_w
    for n in range(count):
        spare_w -= (turn_on + least) / gains[n]
    spare_w = max(spare_w, 0.0)
    low_w = _level(least, before, after) / gains[0]
    level_w = high_w = _level(least + spare_w * gains[0], before, after) / gains[0]
    used_w = 0.0
    for _ in range(_MAX_STEPS):
        used_w = slope = 0.0
        for n in range(count):
            surplus, growth = _surplus(level_w * gains[n], least, before, after)
            powers_w[n] = (surplus - least) / gains[n]
            used_w += powers_w[n]
            slope += growth
        if abs(used_w - spare_w) <= 1e-8 * spare_w or high_w - low_w <= 1e-14 * high_w:
            break
        if used_w > spare_w:
            high_w = level_w
        else:
            low_w = level_w
        level_w -= (used_w - spare_w) / slope
        if not low_w < level_w < high_w:
            level_w = math.sqrt(low_w) * math.sqrt(high_w)
    if not used_w > 0:
        used_w = powers_w[0] = 1.0
    rate = 0.0
    for n in range(count):
        surplus = least + spare_w * (powers_w[n] / used_w) * gains[n]
        powers_w[n] = (turn_on + surplus) / gains[n]
        rate += math.log1p(surplus + before * (surplus / (surplus + after)))
    return rate


@kernel
def _level(surplus: float, before: float, after: float) -> float:
    """Return 1 / (d rate / d surplus)."""
    total = surplus + after
    return (1 + surplus + before * (surplus / total)) / (1 + (before / total) * (after / total))


@kernel
def _surplus(level: float, least: float, before: float, after: float) -> tuple[float, float]:
    """Invert `_level`, and return the derivative too.

    The residual is rising and concave, so Newton's method climbs to the root from below.
    """
    surplus = max(least, level - 1 - before)
    growth = 0.0
    for _ in range(_MAX_STEPS):
        inverse = 1 / (surplus + after)
        bend = (before * inverse) * (after * inverse)
        residual = 1 + surplus + before * (surplus * inverse) - level * (1 + bend)
        if residual > 0 and surplus == least:
            break
        flatness = 1 / (1 + bend + 2 * level * inverse * bend)
        growth = (1 + bend) * flatness
        step = -residual * flatness
        surplus = max(surplus + step, least)
        if not step > 1e-6 * surplus:
            break
    return surplus, growth
