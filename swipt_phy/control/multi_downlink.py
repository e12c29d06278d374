"""A mobile on each sub-channel, downlink data: the paper's problems P5 (variable rate) and P6 (fixed rate).

A mobile needs the RF input q to run, and the share a of its noise N enters ahead of the splitter. If it
receives q + y, it takes the largest split ratio, β = y / (q + y). With q and the surplus y in units of N,

    SNR(y) = y + A y / (y + B),      A = a q,      B = (1 − a) q.

That is concave in y. β ≥ `MIN_SPLIT` sets a least surplus. Gains H and powers are (n_draws, K).
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import MIN_SPLIT, Problem, over_gain
from swipt_phy.control.scheduling import best_prefix
from swipt_phy.control.single_downlink import balanced_reception_w
from swipt_phy.control.water_filling import invert_greedily, water_fill_after_costs

_MAX_NEWTON_STEPS = 200
# Newton's method ends within these shares: of the spare budget, of the water level, and of a surplus.
_BUDGET_TOLERANCE = 1e-8
_LEVEL_TOLERANCE = 1e-14
_SURPLUS_TOLERANCE = 1e-6


def fixed_rate(problem: Problem, gains: Floats, threshold_factors: Floats | float = 1.0) -> Floats:
    """Solve P6 by greedy channel inversion. A stream's threshold is θ times its factor, (K,)."""
    # The least reception scales with θ and q together.
    received_w = threshold_factors * balanced_reception_w(problem, problem.turn_on_w / threshold_factors)
    return invert_greedily(over_gain(received_w, gains), problem.power_w)


def variable_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Maximise Σ ln(1 + SNR): P5 if `exact`, or else the paper's lower bound P5.1, which takes A = 0.

    Either way, the mobiles served are the strongest.
    """
    order = np.argsort(-gains, kind="stable")
    if exact and problem.noise_before_splitter * problem.turn_on_w > 0:
        sorted_w = np.zeros(gains.shape)
        snrs_per_w = np.take_along_axis(gains, order, axis=1) / problem.noise_w
        turn_on = problem.turn_on_w / problem.noise_w
        _variable_rate(snrs_per_w, problem.power_w, turn_on, problem.noise_before_splitter, sorted_w)
        return np.take_along_axis(sorted_w, np.argsort(order), axis=1)

    # With A = 0 the SNR is y. So a mobile costs (q + y_least) / H and earns the rate of y_least, and any
    # further power is water-filled over the floor (N + y_least) / H.
    least_surplus_w = problem.turn_on_w * MIN_SPLIT / (1 - MIN_SPLIT)
    costs_w = over_gain(problem.turn_on_w + least_surplus_w, gains)
    floors_w = over_gain(problem.noise_w + least_surplus_w, gains)
    entry_nats = math.log1p(least_surplus_w / problem.noise_w)
    is_chosen = best_prefix(costs_w, floors_w, order, problem.power_w, entry_nats)
    paid_w, filled_w = water_fill_after_costs(is_chosen, costs_w, floors_w, problem.power_w)
    return paid_w + filled_w


@kernel
def _variable_rate(
    snrs_per_w: Floats, budget_w: float, turn_on: float, antenna_noise_share: float, powers_w: Floats
) -> None:
    """Fill `powers_w`, by bisection on the number of mobiles served. The best sum rate is concave in it.

    `snrs_per_w` is H / N, in falling order in each draw. `turn_on` is q / N, and `antenna_noise_share` is a.
    """
    for draw in range(snrs_per_w.shape[0]):
        gains = snrs_per_w[draw]
        out_w = powers_w[draw]
        n_affordable = 0
        spent_w = 0.0
        while n_affordable < gains.size:
            spent_w += turn_on / (1 - MIN_SPLIT) / gains[n_affordable]
            if not spent_w <= budget_w:
                break
            n_affordable += 1
        if n_affordable == 0:
            continue
        low = 1
        high = n_affordable
        while low < high:
            middle = (low + high) // 2
            rate = _share_budget(gains, middle, budget_w, turn_on, antenna_noise_share, out_w)
            rate_with_one_more = _share_budget(
                gains, middle + 1, budget_w, turn_on, antenna_noise_share, out_w
            )
            if rate_with_one_more > rate:
                low = middle + 1
            else:
                high = middle
        _share_budget(gains, high, budget_w, turn_on, antenna_noise_share, out_w)
        for m in range(high, gains.size):
            out_w[m] = 0.0


@kernel
def _share_budget(
    gains: Floats,
    n_served: int,
    budget_w: float,
    turn_on: float,
    antenna_noise_share: float,
    powers_w: Floats,
) -> float:
    """Share the budget among the first `n_served` mobiles, and return their sum rate in nats.

    At the optimum all have the same marginal rate, 1 / W nats per watt, unless they are at the least surplus.
    So `_level`(y_m) = W H_m / N, with `gains` holding H / N. Newton's method finds the water level W that
    spends the budget, and bisection takes over if a step leaves the bracket.
    """
    least_surplus = turn_on * MIN_SPLIT / (1 - MIN_SPLIT)
    antenna_term = antenna_noise_share * turn_on  # A
    processing_term = (1 - antenna_noise_share) * turn_on  # B
    spare_w = budget_w
    for m in range(n_served):
        spare_w -= (turn_on + least_surplus) / gains[m]
    spare_w = max(spare_w, 0.0)

    # The strongest mobile gets between none and all of the spare power.
    low_w = _level(least_surplus, antenna_term, processing_term) / gains[0]
    high_w = _level(least_surplus + spare_w * gains[0], antenna_term, processing_term) / gains[0]
    level_w = high_w
    used_w = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        # Until the end, `powers_w` holds only each mobile's part of the spare power.
        used_w = 0.0
        used_per_level = 0.0
        for m in range(n_served):
            surplus, slope = _surplus_at_level(
                level_w * gains[m], least_surplus, antenna_term, processing_term
            )
            powers_w[m] = (surplus - least_surplus) / gains[m]
            used_w += powers_w[m]
            used_per_level += slope
        if (
            abs(used_w - spare_w) <= _BUDGET_TOLERANCE * spare_w
            or high_w - low_w <= _LEVEL_TOLERANCE * high_w
        ):
            break
        if used_w > spare_w:
            high_w = level_w
        else:
            low_w = level_w
        level_w -= (used_w - spare_w) / used_per_level
        if not low_w < level_w < high_w:
            level_w = math.sqrt(low_w) * math.sqrt(high_w)

    # Scale those parts to the spare power exactly. If it was lost in rounding, the strongest gets it all.
    if not used_w > 0:
        used_w = powers_w[0] = 1.0
    rate = 0.0
    for m in range(n_served):
        surplus = least_surplus + spare_w * (powers_w[m] / used_w) * gains[m]
        powers_w[m] = (turn_on + surplus) / gains[m]
        rate += math.log1p(surplus + antenna_term * (surplus / (surplus + processing_term)))
    return rate


@kernel
def _level(surplus: float, antenna_term: float, processing_term: float) -> float:
    """Return the inverse of the marginal rate, (1 + SNR(y)) / SNR′(y), where SNR′ = 1 + A B / (y + B)²."""
    denominator = surplus + processing_term
    snr_slope = 1 + (antenna_term / denominator) * (processing_term / denominator)
    return (1 + surplus + antenna_term * (surplus / denominator)) / snr_slope


@kernel
def _surplus_at_level(
    level: float, least_surplus: float, antenna_term: float, processing_term: float
) -> tuple[float, float]:
    """Invert `_level`: return y and dy/dL at the level L. If L is too low, return the least surplus and 0.

    The residual r(y) = 1 + SNR(y) − L SNR′(y) is rising and concave, and not positive at y = L − 1 − A. So
    Newton's method climbs from there to the root. Then dy/dL = SNR′ / r′.
    """
    surplus = max(least_surplus, level - 1 - antenna_term)
    surplus_per_level = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        reciprocal = 1 / (surplus + processing_term)
        extra_slope = (antenna_term * reciprocal) * (processing_term * reciprocal)  # SNR′ − 1
        residual = 1 + surplus + antenna_term * (surplus * reciprocal) - level * (1 + extra_slope)
        if residual > 0 and surplus == least_surplus:
            break
        inverse_derivative = 1 / (1 + extra_slope + 2 * level * reciprocal * extra_slope)  # 1 / r′
        surplus_per_level = (1 + extra_slope) * inverse_derivative
        step = -residual * inverse_derivative
        surplus = max(surplus + step, least_surplus)
        if not step > _SURPLUS_TOLERANCE * surplus:
            break
    return surplus, surplus_per_level
