"""The highest weighted sum rate over powers x ≥ 0, by a primal-dual interior-point method.

    maximise   F(x) = Σ_k w_k ln(1 + S_k / D_k)
    such that  c_j(x) = b_j + a_j f(Σ_i A[j, i] x_i) − Σ_i B[j, i] x_i ≥ 0   for each row j

x holds the transmit powers, of data and of power tones. Stream k has the weight w_k and the power x_i(k).
Its signal, and its noise with interference, are

    S_k = g_k x_i(k),      D_k = n_k + l_k / β + Σ_i C[k, i] x_i.

g is the channel's power gain, n the noise before the mobile's power splitter, and l the noise behind it. β is
the share of the RF input that the splitter gives to the receiver. C turns powers into interference.

A row is the budget or a mobile's harvest, and c_j is its slack. A holds the RF gains, so a mobile's RF input
is R = Σ_i A[j, i] x_i. f is the rectenna, and a scales its output. B marks the powers that the row pays for.

    row                          c                                            b                 a f(R)
    the budget                   budget − Σ B x                               the budget        0
    a mobile that sends          harvest − circuit power − Σ B x              −circuit power    its harvest
    one that sends on a battery  battery's power − Σ B x                      battery's power   0
    a mobile that splits         R − q, for the input q that turns it on      −q                R

The last takes the largest split ratio that leaves it q, β = c / R, which gives l / β = l + l q / c.
All rows share one f. Mobiles split only in a downlink, where none sends, and there f(R) = R and a = 1.

For a falling barrier parameter μ, Newton's method maximises

    φ(x) = F(x) + μ (Σ_i ln x_i + Σ_j ln c_j).

With z the multipliers of x ≥ 0, λ those of c ≥ 0, and the Jacobian J = ∂c/∂x, the step Δx solves

    (diag(h + z / x) + Jᵀ diag((λ + 2ρ) / c) J) Δx = ∇φ,      ∇φ = γ + μ / x + Jᵀ (μ / c + ρ).

There F is taken as a function of both x and c:

    γ_i = ∂F/∂x_i at fixed c
    h_i = w_k (g_k / (D_k + S_k))², which is −∂²F/∂x_i² from the signal of x_i's stream alone
    ρ_j = ∂F/∂c_j, since a slack raises β; and 2ρ_j / c_j is −∂²F/∂c_j² from the curvature of q / c alone

The other second derivatives, of F and of f, are left out. So the matrix is positive definite, and every step
leads uphill. Where the problem is not concave, the optimum that is found is a local one.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import keep_apart

_INFEASIBLE = -1.0  # in place of a rate
_MAX_STEPS = 80
_MAX_HALVINGS = 20  # of a step's length
_FIRST_GAP = 0.1  # the duality gap to start with, over the rate
_BARRIER_FACTOR = 0.1  # by which μ falls
_TO_BOUNDARY = 0.99  # the most of any x_i or c_j that one step may take away
# A multiplier keeps at least this share of its last value, and this share of its central value, μ / slack.
_LEAST_OF_LAST = 0.01
_LEAST_OF_CENTRAL = 1e-3
_RIDGE = 1e-14  # raises the diagonal by this share, so that rows that are alike leave no zero pivot
_MAX_CUT = 0.9  # the most of a mobile's data power that the second-order correction may take away


class RateProgramme(NamedTuple):
    """The problem of this module's head, in its symbols."""

    weights: Floats  # w, (n_streams,)
    gains: Floats  # g, (n_streams,)
    noise_w: Floats  # n, (n_streams,)
    processing_noise_w: Floats  # l, (n_streams,)
    power_indices: Ints  # i(k), (n_streams,): which x_i is the stream's power
    split_rows: Ints  # (n_streams,): the row whose slack sets the stream's β; negative if β = 1
    coupling: Floats  # C, (n_streams, n_powers); (0, n_powers) if there is none
    offsets_w: Floats  # b, (n_rows,)
    output_scales: Floats  # a, (n_rows,)
    rf_gains: Floats  # A, (n_rows, n_powers)
    spending: Floats  # B, (n_rows, n_powers), of zeros and ones
    rectenna_w: Floats  # f as a table, (2, n_points): inputs and outputs. It is flat past the last


class _Evaluation(NamedTuple):
    """The derivatives and the rows at one x."""

    gradient: Floats  # γ, (n_powers,)
    curvature: Floats  # h, (n_powers,)
    slacks_w: Floats  # c, (n_rows,)
    harvest_slopes: Floats  # a f′, (n_rows,)
    spent_w: Floats  # B x, (n_rows,)
    split_prices: Floats  # ρ, (n_rows,)


class _Step(NamedTuple):
    """Newton's step, and the room to compute it in."""

    powers_w: Floats  # Δx, (n_powers,)
    slacks_w: Floats  # Δc = J Δx, (n_rows,)
    barrier_gradient: Floats  # ∇φ, (n_powers,)
    inverse_diagonal: Floats  # E = 1 / (h + z / x), (n_powers,)
    jacobian: Floats  # J, (n_rows, n_powers)
    system: Floats  # a matrix and its right-hand side, (n_rows, n_rows + 1)


@fast_kernel
def maximise_rate(programme: RateProgramme, powers_w: Floats, tolerance: float, prices: Floats) -> float:
    """Move `powers_w` to the optimum, and return its rate F in nats.

    After `_MAX_STEPS` it returns the point reached, which is feasible. If the rate at the start is not
    positive, that is returned, and neither array is changed.

    Args:
        programme: the problem.
        powers_w: x, (n_powers,). It must start with every x_i and c_j above zero, or the rate returned
            is negative.
        tolerance: the search ends once the duality gap, μ (n_powers + n_rows), is this share of the rate.
        prices: (n_rows,), to be filled with λ + ρ: the nats that a watt more of each row's slack is worth.
    """
    n_powers = powers_w.size
    n_rows = prices.size
    n_constraints = n_powers + n_rows
    current = _new_evaluation(n_powers, n_rows)
    rate = _evaluate(programme, powers_w, current)
    if not rate > 0:
        return rate
    trial = _new_evaluation(n_powers, n_rows)
    trial_w = np.empty(n_powers)
    step = _new_step(n_powers, n_rows)

    # The multipliers start at their central values: z x = μ and λ c = μ. Until the end, `prices` is λ.
    barrier = _FIRST_GAP * rate / n_constraints
    bound_multipliers = np.empty(n_powers)
    for i in range(n_powers):
        bound_multipliers[i] = barrier / powers_w[i]
    for j in range(n_rows):
        prices[j] = barrier / current.slacks_w[j]

    for _ in range(_MAX_STEPS):
        decrement, length = _newton_step(
            programme, powers_w, current, bound_multipliers, prices, barrier, step
        )
        # Halve the step until φ rises.
        is_better = False
        for _ in range(_MAX_HALVINGS):
            for i in range(n_powers):
                trial_w[i] = powers_w[i] + length * step.powers_w[i]
            trial_rate = _evaluate(programme, trial_w, trial)
            if programme.rectenna_w.shape[1] > 2:  # f is curved: a table of two points is a straight line
                _correct_for_curvature(programme, current, step, length, trial, trial_w)
                trial_rate = _evaluate(programme, trial_w, trial)
            if trial_rate >= 0:
                log_change = 0.0
                for i in range(n_powers):
                    log_change += math.log(trial_w[i] / powers_w[i])
                for j in range(n_rows):
                    log_change += math.log(trial.slacks_w[j] / current.slacks_w[j])
                is_better = trial_rate + barrier * log_change > rate
                if is_better:
                    break
            length /= 2

        if is_better:
            _update_multipliers(bound_multipliers, powers_w, step.powers_w, trial_w, barrier)
            _update_multipliers(prices, current.slacks_w, step.slacks_w, trial.slacks_w, barrier)
            for i in range(n_powers):
                powers_w[i] = trial_w[i]
            rate = trial_rate
            current, trial = trial, current

        # Once this μ has less to give than its duality gap, stop or lower it.
        duality_gap = n_constraints * barrier
        if not is_better or decrement < duality_gap:
            if duality_gap < tolerance * rate:
                break
            barrier *= _BARRIER_FACTOR

    for j in range(n_rows):
        prices[j] += current.split_prices[j]
    return rate


@fast_kernel
def _evaluate(programme: RateProgramme, powers_w: Floats, out: _Evaluation) -> float:
    """Fill `out` for these powers, and return F; `_INFEASIBLE` if a slack is not positive.

    The rows' c, a f′ and B x are filled even then, for `_correct_for_curvature`.

    A stream's rate ln(1 + S / D) rises with its own power by g / (D + S), and falls with its noise by
    S / (D (D + S)). That noise rises with x_i by C[k, i], and falls with its owner's slack by l q / c².
    """
    keep_apart()  # only tells the compiler not to inline this kernel
    n_powers = powers_w.size
    for i in range(n_powers):
        out.gradient[i] = 0.0
        out.curvature[i] = 0.0

    table_w = programme.rectenna_w
    is_feasible = True
    for j in range(programme.offsets_w.size):
        input_w = 0.0
        spent_w = 0.0
        for i in range(n_powers):
            input_w += programme.rf_gains[j, i] * powers_w[i]
            spent_w += programme.spending[j, i] * powers_w[i]
        # Find the input's segment of f by bisection, and interpolate.
        low = 0
        high = table_w.shape[1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            if table_w[0, middle] <= input_w:
                low = middle
            else:
                high = middle
        slope = (table_w[1, high] - table_w[1, low]) / (table_w[0, high] - table_w[0, low])
        output_w = table_w[1, low] + slope * (min(input_w, table_w[0, high]) - table_w[0, low])
        is_saturated = input_w >= table_w[0, high]
        out.slacks_w[j] = programme.offsets_w[j] + programme.output_scales[j] * output_w - spent_w
        out.harvest_slopes[j] = 0.0 if is_saturated else programme.output_scales[j] * slope
        out.spent_w[j] = spent_w
        out.split_prices[j] = 0.0
        is_feasible &= out.slacks_w[j] > 0
    if not is_feasible:
        return _INFEASIBLE

    weights = programme.weights
    coupling = programme.coupling
    n_coupled = n_powers if coupling.size else 0
    rate = 0.0
    for k in range(programme.gains.size):
        i = programme.power_indices[k]
        j = programme.split_rows[k]
        noise_w = programme.noise_w[k] + programme.processing_noise_w[k]
        split_noise_w = 0.0  # l q / c
        if j >= 0:
            split_noise_w = -programme.processing_noise_w[k] * programme.offsets_w[j] / out.slacks_w[j]
        for other in range(n_coupled):
            noise_w += coupling[k, other] * powers_w[other]
        signal_w = programme.gains[k] * powers_w[i]
        noise_w += split_noise_w
        rate += weights[k] * math.log1p(signal_w / noise_w)

        gain_per_power = programme.gains[k] / (noise_w + signal_w)
        loss_per_noise = signal_w / (noise_w * (noise_w + signal_w))
        out.gradient[i] += weights[k] * gain_per_power
        out.curvature[i] += weights[k] * gain_per_power**2
        for other in range(n_coupled):
            out.gradient[other] -= weights[k] * loss_per_noise * coupling[k, other]
        if j >= 0:
            out.split_prices[j] += weights[k] * loss_per_noise * split_noise_w / out.slacks_w[j]
    return rate


@fast_kernel
def _newton_step(
    programme: RateProgramme,
    powers_w: Floats,
    current: _Evaluation,
    bound_multipliers: Floats,
    row_multipliers: Floats,
    barrier: float,
    step: _Step,
) -> tuple[float, float]:
    """Fill `step` with the solution of (E⁻¹ + Jᵀ W J) Δx = ∇φ, where W = diag((λ + 2ρ) / c).

    By the matrix inversion lemma, that takes only as many equations as there are rows:

        (J E Jᵀ + W⁻¹) y = J E ∇φ,      Δx = E (∇φ − Jᵀ y),      Δc = W⁻¹ y.

    Returns:
        The squared Newton decrement ∇φᵀ Δx, which is twice the rise of φ that the step predicts; and the
        greatest length, up to 1, at which the step keeps clear of x = 0 and c = 0.
    """
    n_powers = powers_w.size
    n_rows = row_multipliers.size
    slacks_w = current.slacks_w
    split_prices = current.split_prices
    gradient = step.barrier_gradient
    inverse_diagonal = step.inverse_diagonal
    jacobian = step.jacobian
    system = step.system

    for i in range(n_powers):
        power_w = powers_w[i]
        gradient[i] = current.gradient[i] + barrier / power_w
        inverse_diagonal[i] = 1 / (current.curvature[i] + bound_multipliers[i] / power_w)
    for j in range(n_rows):
        for i in range(n_powers):
            jacobian[j, i] = current.harvest_slopes[j] * programme.rf_gains[j, i] - programme.spending[j, i]
            gradient[i] += jacobian[j, i] * (barrier / slacks_w[j] + split_prices[j])

    # The upper triangle of J E Jᵀ + W⁻¹, and J E ∇φ as a last column, which then becomes y.
    for j in range(n_rows):
        for column in range(j, n_rows + 1):
            right_factor = jacobian[column] if column < n_rows else gradient
            total = 0.0
            for i in range(n_powers):
                total += jacobian[j, i] * inverse_diagonal[i] * right_factor[i]
            system[j, column] = total
        system[j, j] = system[j, j] * (1 + _RIDGE) + slacks_w[j] / (row_multipliers[j] + 2 * split_prices[j])
    _solve_symmetric(system)

    decrement = 0.0
    length = 1.0
    for i in range(n_powers):
        step.powers_w[i] = gradient[i]
        for j in range(n_rows):
            step.powers_w[i] -= jacobian[j, i] * system[j, n_rows]
        step.powers_w[i] *= inverse_diagonal[i]
        decrement += step.powers_w[i] * gradient[i]
        if step.powers_w[i] < 0:
            length = min(length, -_TO_BOUNDARY * powers_w[i] / step.powers_w[i])
    for j in range(n_rows):
        step.slacks_w[j] = system[j, n_rows] * slacks_w[j] / (row_multipliers[j] + 2 * split_prices[j])
        if step.slacks_w[j] < 0:
            length = min(length, -_TO_BOUNDARY * slacks_w[j] / step.slacks_w[j])
    return decrement, length


@fast_kernel
def _correct_for_curvature(
    programme: RateProgramme,
    current: _Evaluation,
    step: _Step,
    length: float,
    trial: _Evaluation,
    trial_w: Floats,
) -> None:
    """Scale the powers that each mobile sends from its harvest, so that its slack is the one predicted.

    The trial's slack exceeds the prediction by e = c_trial − (c + length × Δc). Multiplying the powers that
    the row pays for by 1 + e / (B x) spends just that. They reach no rectenna, so no other slack moves.

    This is a second-order correction. A curved f gives more or less than its slope predicts, and near a
    limit that would leave room only for very short steps.
    """
    for j in range(trial.slacks_w.size):
        excess_w = trial.slacks_w[j] - current.slacks_w[j] - length * step.slacks_w[j]
        # a = 0 for the budget and for a battery, whose rows are linear.
        sends_from_harvest = programme.output_scales[j] * trial.spent_w[j] > 0
        change = max(excess_w / trial.spent_w[j], -_MAX_CUT) if sends_from_harvest else 0.0
        for i in range(trial_w.size):
            trial_w[i] *= 1 + change * programme.spending[j, i]


@fast_kernel
def _update_multipliers(
    multipliers: Floats, slacks_w: Floats, steps_w: Floats, new_slacks_w: Floats, barrier: float
) -> None:
    """Take Newton's step on z x = μ, which is z ← (μ − z Δx) / x, and keep z positive. Likewise for λ, c."""
    for i in range(multipliers.size):
        newton = (barrier - multipliers[i] * steps_w[i]) / slacks_w[i]
        multipliers[i] = max(
            newton, _LEAST_OF_LAST * multipliers[i], _LEAST_OF_CENTRAL * barrier / new_slacks_w[i]
        )


@fast_kernel
def _solve_symmetric(system: Floats) -> None:
    """Solve a positive definite system by Gaussian elimination on its upper triangle, in place.

    The last column of `system`, (n, n + 1), is the right-hand side, and becomes the solution.
    """
    n = system.shape[0]
    for row in range(n):
        for below in range(row + 1, n):
            factor = system[row, below] / system[row, row]
            for column in range(below, n + 1):
                system[below, column] -= factor * system[row, column]
    for row in range(n - 1, -1, -1):
        for column in range(row + 1, n):
            system[row, n] -= system[row, column] * system[column, n]
        system[row, n] /= system[row, row]


@fast_kernel
def _new_evaluation(n_powers: int, n_rows: int) -> _Evaluation:
    return _Evaluation(
        gradient=np.empty(n_powers),
        curvature=np.empty(n_powers),
        slacks_w=np.empty(n_rows),
        harvest_slopes=np.empty(n_rows),
        spent_w=np.empty(n_rows),
        split_prices=np.empty(n_rows),
    )


@fast_kernel
def _new_step(n_powers: int, n_rows: int) -> _Step:
    return _Step(
        powers_w=np.empty(n_powers),
        slacks_w=np.empty(n_rows),
        barrier_gradient=np.empty(n_powers),
        inverse_diagonal=np.empty(n_powers),
        jacobian=np.empty((n_rows, n_powers)),
        system=np.empty((n_rows, n_rows + 1)),
    )
