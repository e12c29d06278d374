"""The highest weighted sum rate over powers v ≥ 0, by a primal-dual interior-point method.

    maximise   Σ_k w_k ln(1 + g_k v_k / (n_k + l_k / β + Σ_i C[k, i] v_i))
    such that  c_j = offset_j + scale_j f(Σ_i feeds[j, i] v_i) − Σ_i spends[j, i] v_i ≥ 0

A row is a budget, or a mobile whose rectenna is f. Where a mobile splits its input R, c = R − p_c and β = c /
R. The Hessian is taken as a diagonal plus a term for each row, so a step solves only as many equations as
there are rows. Where the problem is not concave the optimum is a local one.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import keep_apart

_MOST_STEPS, _MOST_HALVINGS = 80, 20


class Programme(NamedTuple):
    # By stream:
    weights: Floats
    gains: Floats
    noise_w: Floats
    late_w: Floats
    places: Ints  # of its power in v
    rows: Ints  # whose β it has, or -1
    coupling: Floats  # (n_streams or 0, v.size)
    # By row:
    offsets_w: Floats
    scales: Floats
    feeds: Floats
    spends: Floats
    curve: Floats  # f: its inputs and its outputs, (2, n_points)


@fast_kernel
def _measure(p: Programme, v: Floats, by_power: Floats, by_row: Floats) -> float:
    """Return the rate, or -1 outside the limits.

    Fills in each power's gradient and curvature; and each row's c, slope of f, spending and worth through β.
    """
    keep_apart()
    weights, gains, own_noise_w, late_w, places, rows, coupling, offsets_w, scales, feeds, spends, curve = p
    for i in range(v.size):
        by_power[0, i] = by_power[1, i] = 0.0
    is_inside = True
    for j in range(offsets_w.size):
        input_w = spent_w = 0.0
        for i in range(v.size):
            input_w += feeds[j, i] * v[i]
            spent_w += spends[j, i] * v[i]
        low, high = 0, curve.shape[1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if curve[0, middle] <= input_w else (low, middle)
        slope = (curve[1, high] - curve[1, low]) / (curve[0, high] - curve[0, low])
        output_w = curve[1, low] + slope * (min(input_w, curve[0, high]) - curve[0, low])
        by_row[0, j] = offsets_w[j] + scales[j] * output_w - spent_w
        by_row[1, j] = scales[j] * slope * (input_w < curve[0, high])
        by_row[2, j], by_row[3, j] = spent_w, 0.0
        is_inside &= by_row[0, j] > 0
    if not is_inside:
        return -1.0
    rate = 0.0
    for k in range(gains.size):
        i, j, noise_w = places[k], rows[k], own_noise_w[k] + late_w[k]
        split_w = -late_w[k] * offsets_w[j] / by_row[0, j] if j >= 0 else 0.0
        for other in range(v.size if coupling.size else 0):
            noise_w += coupling[k, other] * v[other]
        signal_w, noise_w = gains[k] * v[i], noise_w + split_w
        rate += weights[k] * math.log1p(signal_w / noise_w)
        benefit, harm = gains[k] / (noise_w + signal_w), signal_w / (noise_w * (noise_w + signal_w))
        by_power[0, i] += weights[k] * benefit
        by_power[1, i] += weights[k] * benefit**2
        for other in range(v.size if coupling.size else 0):
            by_power[0, other] -= weights[k] * harm * coupling[k, other]
        if j >= 0:
            by_row[3, j] += weights[k] * harm * split_w / by_row[0, j]
    return rate


@fast_kernel
def climb(p: Programme, v: Floats, tolerance: float, prices: Floats) -> float:
    """Move `v` from within the limits to the optimum, and return its rate in nats; -1 if it was outside.

    `prices` gets what a watt more in each row is worth.
    """
    n, n_rows = v.size, prices.size
    by_power, by_row, tried_power, tried_row = (
        np.empty((2, n)),
        np.empty((4, n_rows)),
        np.empty((2, n)),
        np.empty((4, n_rows)),
    )
    jacobian, system = np.empty((n_rows, n)), np.empty((n_rows, n_rows + 1))
    pull, ease, step, tried, row_steps = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n_rows)
    refusals = np.empty(n)  # the multipliers of v ≥ 0
    rate = _measure(p, v, by_power, by_row)
    if not rate > 0:
        return rate
    barrier = 0.1 * rate / (n + n_rows)
    for i in range(n):
        refusals[i] = barrier / v[i]
    for j in range(n_rows):
        prices[j] = barrier / by_row[0, j]
    for _ in range(_MOST_STEPS):
        # Newton's step on the rate plus the barrier, by the matrix inversion lemma.
        for i in range(n):
            pull[i], ease[i] = by_power[0, i] + barrier / v[i], 1 / (by_power[1, i] + refusals[i] / v[i])
        for j in range(n_rows):
            for i in range(n):
                jacobian[j, i] = by_row[1, j] * p.feeds[j, i] - p.spends[j, i]
                pull[i] += jacobian[j, i] * (barrier / by_row[0, j] + by_row[3, j])
        for j in range(n_rows):
            for other in range(j, n_rows + 1):
                total, row = 0.0, jacobian[other] if other < n_rows else pull
                for i in range(n):
                    total += jacobian[j, i] * ease[i] * row[i]
                system[j, other] = total
            system[j, j] = system[j, j] * (1 + 1e-14) + by_row[0, j] / (prices[j] + 2 * by_row[3, j])
        _solve_symmetric(system)
        length, promise = 1.0, 0.0
        for i in range(n):
            step[i] = pull[i]
            for j in range(n_rows):
                step[i] -= jacobian[j, i] * system[j, n_rows]
            step[i] *= ease[i]
            promise += step[i] * pull[i]
            length = min(length, -0.99 * v[i] / step[i]) if step[i] < 0 else length
        for j in range(n_rows):
            row_steps[j] = system[j, n_rows] * by_row[0, j] / (prices[j] + 2 * by_row[3, j])
            length = min(length, -0.99 * by_row[0, j] / row_steps[j]) if row_steps[j] < 0 else length

        is_better = False
        for _ in range(_MOST_HALVINGS):
            for i in range(n):
                tried[i] = v[i] + length * step[i]
            tried_rate = _measure(p, tried, tried_power, tried_row)
            if p.curve.shape[1] > 2:
                # A curved f gives more or less than its slope promised. The mobile's own streams make that
                # up.
                for j in range(n_rows):
                    missed_w = tried_row[0, j] - by_row[0, j] - length * row_steps[j]
                    share = (
                        max(missed_w / tried_row[2, j], -0.9) if p.scales[j] * tried_row[2, j] > 0 else 0.0
                    )
                    for i in range(n):
                        tried[i] *= 1 + share * p.spends[j, i]
                tried_rate = _measure(p, tried, tried_power, tried_row)
            if tried_rate >= 0:
                logs = 0.0
                for i in range(n):
                    logs += math.log(tried[i] / v[i])
                for j in range(n_rows):
                    logs += math.log(tried_row[0, j] / by_row[0, j])
                is_better = tried_rate + barrier * logs > rate
                if is_better:
                    break
            length /= 2
        if is_better:
            for i in range(n):
                refusals[i] = max(
                    (barrier - refusals[i] * step[i]) / v[i], 0.01 * refusals[i], 1e-3 * barrier / tried[i]
                )
                v[i] = tried[i]
            for j in range(n_rows):
                price = (barrier - prices[j] * row_steps[j]) / by_row[0, j]
                prices[j] = max(price, 0.01 * prices[j], 1e-3 * barrier / tried_row[0, j])
            rate, by_power, tried_power, by_row, tried_row = (
                tried_rate,
                tried_power,
                by_power,
                tried_row,
                by_row,
            )
        if not is_better or promise < (n + n_rows) * barrier:
            if (n + n_rows) * barrier < tolerance * rate:
                break
            barrier *= 0.1
    for j in range(n_rows):
        prices[j] += by_row[3, j]
    return rate


@fast_kernel
def _solve_symmetric(system: Floats) -> None:
    """Gaussian elimination on the upper triangle of a positive definite [A | b]. b becomes the solution."""
    n = system.shape[0]
    for j in range(n):
        for below in range(j + 1, n):
            factor = system[j, below] / system[j, j]
            for other in range(below, n + 1):
                system[below, other] -= factor * system[j, other]
    for j in range(n - 1, -1, -1):
        for other in range(j + 1, n):
            system[j, n] -= system[j, other] * system[other, n]
        system[j, n] /= system[j, j]
