"""One mobile, downlink data: the paper's problems P1 (variable rate) and P2 (fixed rate).

The powers P_k and the split ratio β must meet

    Σ_k P_k ≤ p_t   and   (1 − β) Σ_k P_k H_k ≥ q,      and give   SNR_k = P_k H_k / (N (a + (1 − a) / β)).

Here p_t is the budget, q the RF input that powers the circuit, N the noise, and a the share of it that enters
ahead of the splitter. H₁ is the largest gain. P1 maximises Σ ln(1 + SNR_k), and P2 the number of streams with
SNR_k ≥ θ. Gains and powers are (n_draws, K), unless said otherwise.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.control.problem import FIT_SLACK, MIN_SPLIT, Problem, over_gain

# The rate is flat at its maximum, so this leaves an error far below rounding.
_BISECTIONS = 44
# What a stream's received power may be worth to the rectenna, from nothing to all that it could save.
_HARVEST_CREDITS = np.linspace(0, 1, 5)[:, None]


def variable_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Solve P1 if `exact`, or else the paper's lower bound P1.1, which is P1 with a = 0."""
    order = np.argsort(-gains, kind="stable")
    sorted_gains = np.take_along_axis(gains, order, axis=1)
    noise_share = problem.noise_before_splitter if exact else 0.0
    sorted_w = np.zeros(gains.shape)
    _variable_rate(sorted_gains, problem.power_w, problem.turn_on_w, problem.noise_w, noise_share, sorted_w)
    return np.take_along_axis(sorted_w, np.argsort(order), axis=1)


def fixed_rate(problem: Problem, gains: Floats, *, exact: bool) -> Floats:
    """Solve P2 if `exact`. Or else follow the paper's Proposition 1, which keeps to balanced reception."""
    order = np.argsort(-gains, kind="stable")
    powers_w, _ = _serve_in_order(problem, over_gain(1.0, gains), np.ones(gains.shape[1]), order, exact)
    return powers_w


@np.errstate(all="ignore")
def uneven_fixed_rate(problem: Problem, gains: Floats, threshold_factors: Floats, *, exact: bool) -> Floats:
    """Solve P2 for one draw, (K,), where stream k must reach ν_k θ for its factor ν_k.

    A stream costs ν_k / H_k. Where the harvest binds, it also saves up to ν_k / H₁ of the power that is sent
    only to be harvested. So the orders of ν_k (1 / H_k − c / H₁) are tried for several credits c. The most
    streams win, and among those the least power.
    """
    losses = np.tile(over_gain(1.0, gains), (len(_HARVEST_CREDITS), 1))
    orders = np.argsort(threshold_factors * (losses - _HARVEST_CREDITS * losses.min()), kind="stable")
    powers_w, n_streams = _serve_in_order(problem, losses, threshold_factors, orders, exact)
    best = np.lexsort((powers_w.sum(axis=1), -n_streams))[0]
    return np.asarray(powers_w[best])


def balanced_reception_w(problem: Problem, rf_share_w: Floats | float) -> Floats:
    """Return the least received power t at which a stream reaches θ and leaves q′ = `rf_share_w` to harvest.

    Both limits are then just met: t = θN (a + (1 − a) / β) and (1 − β) t = q′. Eliminating β gives
    t (t − θN) = q′ (t − aθN), whose root has no cancellation and holds for a = 0 and q′ = 0:

        t = (θN + q′ + √((θN − q′)² + 4 (1 − a) θN q′)) / 2.

    t is raised if β would be below `MIN_SPLIT`.
    """
    threshold_w = problem.threshold_w
    cross_w = 2 * np.sqrt((1 - problem.noise_before_splitter) * threshold_w) * np.sqrt(rf_share_w)
    root_w = (threshold_w + rf_share_w + np.hypot(threshold_w - rf_share_w, cross_w)) / 2
    return np.asarray(np.fmax(root_w, rf_share_w / (1 - MIN_SPLIT)))


def _serve_in_order(
    problem: Problem, losses: Floats, threshold_factors: Floats, orders: Ints, exact: bool
) -> tuple[Floats, Ints]:
    """Return each row's powers, and how many streams of its order they serve. `losses` is 1 / H."""
    # Stream k receives ν_k t. So if the first n streams supply q, each t must leave q / Σ ν.
    balanced_w = balanced_reception_w(problem, problem.turn_on_w / threshold_factors[orders].cumsum(axis=1))
    powers_w = np.zeros(losses.shape)
    n_streams = np.zeros(len(losses), np.int64)
    _fixed_rate(
        losses,
        threshold_factors,
        orders,
        balanced_w,
        problem.power_w,
        problem.turn_on_w,
        problem.threshold_w,
        problem.noise_before_splitter,
        exact,
        powers_w,
        n_streams,
    )
    return powers_w, n_streams


@kernel
def _variable_rate(
    gains: Floats,
    budget_w: float,
    turn_on_w: float,
    noise_w: float,
    antenna_noise_share: float,
    powers_w: Floats,
) -> None:
    """Fill `powers_w` with the optimum of P1, for gains in falling order. It stays 0 if q is out of reach.

    P1 is convex in u = β / (βa + 1 − a) and x = u P. With λ and μ the multipliers of the budget and the
    harvest, the KKT conditions leave one unknown, the tilt s = μ H₁ / λ, between 0 and 1. Stationarity in u
    gives

        (1 − u)² = (1 − a) ℓ / (1 − a ℓ),      ℓ = s q / (p_t H₁),      1 − β = (1 − u) / (1 − a + a (1 − u)),

    and stationarity in x gives `_tilted_fill`. Bisection finds the least tilt that powers the circuit.
    """
    a = antenna_noise_share
    for draw in range(gains.shape[0]):
        most_received_w = budget_w * gains[draw, 0]
        if not (most_received_w > 0 and most_received_w * (1 - MIN_SPLIT) * (1 + FIT_SLACK) >= turn_on_w):
            continue
        draw_gains = gains[draw]
        out_w = powers_w[draw]
        low = 0.0
        high = 1.0
        noise_at_high_w = math.inf
        for _ in range(_BISECTIONS):
            tilt = (low + high) / 2
            load = turn_on_w * tilt / most_received_w  # ℓ
            # Work in 1 − u and 1 − β, which keep their digits when the circuit needs little.
            one_minus_u = math.sqrt((1 - a) * load / (1 - a * load))
            harvested_share = one_minus_u / (1 - a + a * one_minus_u)
            if not harvested_share < 1 - MIN_SPLIT:
                harvested_share = 1 - MIN_SPLIT
            effective_noise_w = noise_w * (a + (1 - a) / (1 - harvested_share))
            received_w = _tilted_fill(draw_gains, budget_w, effective_noise_w, tilt, out_w)
            if harvested_share * received_w >= turn_on_w:
                high = tilt
                noise_at_high_w = effective_noise_w
            else:
                low = tilt
        if high < 1:
            _tilted_fill(draw_gains, budget_w, noise_at_high_w, high, out_w)
        else:
            # The limit of full tilt: everything goes on the strongest sub-channel.
            for k in range(draw_gains.size):
                out_w[k] = budget_w if k == 0 else 0.0


@kernel
def _tilted_fill(gains: Floats, budget_w: float, noise_w: float, tilt: float, powers_w: Floats) -> float:
    """Water-fill with a tilt s toward the strong sub-channels, and return Σ P H. Gains are in falling order.

        P_k = max(W − N (1 / H_k − 1 / H₁), 0) / (1 − s H_k / H₁)

    The level W spends the budget. N is here the noise with the splitter's effect.
    """
    volume_w = level_w = budget_w
    total_width = 0.0
    n_active = 0
    while n_active < gains.size:
        height_w = noise_w * (1 / gains[n_active] - 1 / gains[0]) if n_active else 0.0
        if not height_w < level_w:
            break
        width = 1 / (1 - tilt * (gains[n_active] / gains[0]))
        total_width += width
        volume_w += width * height_w
        level_w = volume_w / total_width
        n_active += 1
    # The strongest takes what the others leave, since its own formula loses digits as s nears 1.
    received_w = 0.0
    left_w = budget_w
    for k in range(gains.size - 1, 0, -1):
        powers_w[k] = 0.0
        if k < n_active:
            depth_w = level_w - noise_w * (1 / gains[k] - 1 / gains[0])
            powers_w[k] = max(depth_w, 0.0) / (1 - tilt * (gains[k] / gains[0]))
            left_w -= powers_w[k]
            received_w += powers_w[k] * gains[k]
    powers_w[0] = left_w
    return float(received_w + left_w * gains[0])


@kernel
def _fixed_rate(
    losses: Floats,
    threshold_factors: Floats,
    orders: Ints,
    balanced_w: Floats,
    budget_w: float,
    turn_on_w: float,
    threshold_w: float,
    antenna_noise_share: float,
    exact: bool,
    powers_w: Floats,
    n_streams: Ints,
) -> None:
    """In each row, serve the first n streams of its order, for the largest n that fits the budget.

    Stream k receives ν_k t, and `balanced_w[row, n − 1]` is the t at which n streams just power the circuit.
    A larger β lets t be less, if the strongest sub-channel also brings the missing input. With the ratio
    r = β / (1 − β), and sums over the n streams,

        t = θN (1 + (1 − a) / r),      missing = q (1 + r) − t Σ ν,      cost = t Σ ν / H + missing / H₁.

    That cost is least at r = √(θN (1 − a) Σ ν (H₁ / H − 1) / q). If `exact`, this r is taken wherever its t
    is below the balanced one.
    """
    for row in range(losses.shape[0]):
        strongest = losses[row].argmin()
        least_loss = losses[row, strongest]
        factor_sum = 0.0  # Σ ν
        loss_sum = 0.0  # Σ ν / H
        excess_loss_sum = 0.0  # Σ ν (H₁ / H − 1)
        best_received_w = 0.0
        best_missing_w = 0.0
        for rank, k in enumerate(orders[row]):
            factor_sum += threshold_factors[k]
            loss_sum += threshold_factors[k] * losses[row, k]
            excess_loss_sum += threshold_factors[k] * (losses[row, k] / least_loss - 1)
            received_w = balanced_w[row, rank]
            missing_w = 0.0
            if exact and turn_on_w > 0:
                ratio = math.sqrt(threshold_w * (1 - antenna_noise_share) * excess_loss_sum / turn_on_w)
                ratio = max(ratio, MIN_SPLIT / (1 - MIN_SPLIT))
                unbalanced_w = threshold_w * (1 + (1 - antenna_noise_share) / ratio)
                if unbalanced_w < received_w:
                    received_w = unbalanced_w
                    missing_w = max(turn_on_w * (1 + ratio) - factor_sum * unbalanced_w, 0.0)
            if received_w * loss_sum + missing_w * least_loss <= budget_w * (1 + FIT_SLACK):
                n_streams[row] = rank + 1
                best_received_w = received_w
                best_missing_w = missing_w
        for k in orders[row, : n_streams[row]]:
            powers_w[row, k] = best_received_w * threshold_factors[k] * losses[row, k]
        if best_missing_w:
            powers_w[row, strongest] += best_missing_w * least_loss
