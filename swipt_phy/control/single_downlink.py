"""One mobile, downlink data: the paper's problems P1 (variable rate) and P2 (fixed rate).

In this file q is the RF input that powers the circuit, a the share of the noise N that comes
before the splitter, and H the gains, which P1's kernels take in descending order.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import FIT_SLACK, MIN_SPLIT, Problem, inverted

# The rate is flat at its maximum, so this leaves an error far below rounding.
_BISECTIONS = 44
# What a stream's received power may be worth to the rectenna, from nothing to all that it could save.
_CREDITS = np.linspace(0, 1, 5)[:, None]


def variable_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Solve P1, or the paper's lower bound P1.1, which is P1 with a = 0. (n_draws, K)."""
    order = np.argsort(-gains, kind="stable")
    sorted_gains = np.take_along_axis(gains, order, axis=1)
    noise_before = problem.noise_before_splitter if exact else 0.0
    sorted_w = np.zeros(gains.shape)
    _variable_rate(sorted_gains, problem.power_w, problem.turn_on_w, problem.noise_w, noise_before, sorted_w)
    return np.take_along_axis(sorted_w, np.argsort(order), axis=1)


def fixed_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Solve P2, or follow Proposition 1, which keeps the splitter at β*(k). (n_draws, K)."""
    order = np.argsort(-gains, kind="stable")
    return _serve_in_order(problem, inverted(1.0, gains), np.ones(gains.shape[1]), order, exact)[0]


@np.errstate(all="ignore")
def uneven_fixed_rate(problem: Problem, gains: Floats, needs: Floats, *, exact: bool) -> Floats:
    """Solve P2 where each stream needs its own multiple of θ, while the rectenna gets the mean gain. (K,).

    The cheapest streams then depend on how far the harvest binds, so several orders are tried.
    """
    losses = np.tile(inverted(1.0, gains), (len(_CREDITS), 1))
    orders = np.argsort(needs * (losses - _CREDITS * losses.min()), kind="stable")
    powers_w, n_streams = _serve_in_order(problem, losses, needs, orders, exact)
    return np.asarray(powers_w[np.lexsort((powers_w.sum(axis=1), -n_streams))[0]])


def _serve_in_order(
    problem: Problem, losses: Floats, needs: Floats, orders: Ints, exact: bool
) -> tuple[Floats, Ints]:
    """Return each row's powers, and how many streams of its order they serve. Each counts `needs` times."""
    balanced_w = balanced_reception_w(problem, problem.turn_on_w / needs[orders].cumsum(axis=1))
    powers_w, n_streams = np.zeros(losses.shape), np.zeros(len(losses), np.int64)
    limits = (problem.power_w, problem.turn_on_w, problem.threshold_w, problem.noise_before_splitter)
    _fixed_rate(losses, needs, orders, balanced_w, *limits, exact, powers_w, n_streams)
    return powers_w, n_streams


def balanced_reception_w(problem: Problem, rf_share_w: Floats | float) -> Floats:
    """Return the least received power t at which a stream reaches θ and leaves `rf_share_w` to harvest.

    Eliminating β from the paper's quadratic gives t (t - θN) = q (t - aθN), whose root has no
    cancellation and holds for a = 0 and q = 0.
    """
    threshold_w = problem.threshold_w
    cross_w = 2 * np.sqrt((1 - problem.noise_before_splitter) * threshold_w) * np.sqrt(rf_share_w)
    root_w = (threshold_w + rf_share_w + np.hypot(threshold_w - rf_share_w, cross_w)) / 2
    return np.asarray(np.fmax(root_w, rf_share_w / (1 - MIN_SPLIT)))


@kernel
def _variable_rate(
    gains: Floats, power_w: float, turn_on_w: float, noise_w: float, noise_before: float, powers_w: Floats
) -> None:
    """Bisect on the tilt s = μ H₁ / λ, the one unknown left in the KKT conditions.

    With u = β / (βa + 1 - a), stationarity in u gives (1 - u)² = (1 - a) / (p_t H₁ / (q s) - a).
    The optimum is the tilt whose allocation just powers the circuit at that u.
    """
    for draw in range(gains.shape[0]):
        most_w = power_w * gains[draw, 0]
        if not (most_w > 0 and most_w * (1 - MIN_SPLIT) * (1 + FIT_SLACK) >= turn_on_w):
            continue
        row, out = gains[draw], powers_w[draw]
        low, high = 0.0, 1.0
        best_noise_w = math.inf
        for _ in range(_BISECTIONS):
            tilt = (low + high) / 2
            load = turn_on_w * tilt / most_w
            # Work in 1 - u and 1 - β, which keep their digits when the circuit needs little.
            rest = math.sqrt((1 - noise_before) * load / (1 - noise_before * load))
            harvested = rest / (1 - noise_before + noise_before * rest)
            if not harvested < 1 - MIN_SPLIT:
                harvested = 1 - MIN_SPLIT
            effective_noise_w = noise_w * (noise_before + (1 - noise_before) / (1 - harvested))
            if harvested * _tilted_fill(row, power_w, effective_noise_w, tilt, out) >= turn_on_w:
                high, best_noise_w = tilt, effective_noise_w
            else:
                low = tilt
        if high < 1:
            _tilted_fill(row, power_w, best_noise_w, high, out)
        else:
            for n in range(row.size):
                out[n] = power_w if n == 0 else 0.0


@kernel
def _tilted_fill(gains: Floats, power_w: float, noise_w: float, tilt: float, powers_w: Floats) -> float:
    """Water-fill under a level that goes as 1 / (1 - tilt H / H₁). Return the received power."""
    volume_w = level_w = power_w
    width = 0.0
    wet = 0
    while wet < gains.size:
        height_w = noise_w * (1 / gains[wet] - 1 / gains[0]) if wet else 0.0
        if not height_w < level_w:
            break
        weight = 1 / (1 - tilt * (gains[wet] / gains[0]))
        width += weight
        volume_w += weight * height_w
        level_w = volume_w / width
        wet += 1
    received_w = 0.0
    left_w = power_w
    for n in range(gains.size - 1, 0, -1):
        powers_w[n] = 0.0
        if n < wet:
            depth_w = level_w - noise_w * (1 / gains[n] - 1 / gains[0])
            powers_w[n] = max(depth_w, 0.0) / (1 - tilt * (gains[n] / gains[0]))
            left_w -= powers_w[n]
            received_w += powers_w[n] * gains[n]
    powers_w[0] = left_w
    return float(received_w + left_w * gains[0])


@kernel
def _fixed_rate(
    losses: Floats,
    needs: Floats,
    orders: Ints,
    balanced_w: Floats,
    power_w: float,
    turn_on_w: float,
    threshold_w: float,
    noise_before: float,
    exact: bool,
    powers_w: Floats,
    n_streams: Ints,
) -> None:
    """Serve the first k streams of each order, for the largest k that fits the budget.

    Past β*(k) the strongest sub-channel carries the missing harvest, and the cost is a constant
    plus A / β + q / ((1 - β) H₁), least at (1 - β) / β = sqrt(q / (A H₁)).
    """
    for row in range(losses.shape[0]):
        strongest = losses[row].argmin()
        least_loss = losses[row, strongest]
        count = total_loss = spread = stream_w = extra_w = 0.0
        for k, n in enumerate(orders[row]):
            count += needs[n]
            total_loss += needs[n] * losses[row, n]
            spread += needs[n] * (losses[row, n] / least_loss - 1)
            each_w, missing_w = balanced_w[row, k], 0.0
            if exact and turn_on_w > 0:
                odds = math.sqrt(threshold_w * (1 - noise_before) * spread / turn_on_w)
                odds = max(odds, MIN_SPLIT / (1 - MIN_SPLIT))
                raised_w = threshold_w * (1 + (1 - noise_before) / odds)
                if raised_w < each_w:
                    each_w, missing_w = raised_w, max(turn_on_w * (1 + odds) - count * raised_w, 0.0)
            if each_w * total_loss + missing_w * least_loss <= power_w * (1 + FIT_SLACK):
                n_streams[row], stream_w, extra_w = k + 1, each_w, missing_w
        for n in orders[row, : n_streams[row]]:
            powers_w[row, n] = stream_w * needs[n] * losses[row, n]
        powers_w[row, strongest] += extra_w * least_loss if extra_w else 0.0
