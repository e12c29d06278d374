"""The small-signal diode model of Clerckx and Bayguzina (2016), and the tones that maximise it.

    z_dc = k2 R E|x|² + 1.5 k4 R² E|x|⁴

for the envelope x in √W, the antenna's resistance R and the diode's Taylor coefficients k2 and k4.
It has the unit ampere, but only rises and falls with the load's current, and only below about −20 dBm.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.compute.jit import fast_kernel

_K2_A_PER_V2 = 0.0034
_K4_A_PER_V4 = 0.3829
_ANTENNA_OHM = 50
_SECOND_ORDER_A_PER_W = _K2_A_PER_V2 * _ANTENNA_OHM
_FOURTH_ORDER_A_PER_W2 = 1.5 * _K4_A_PER_V4 * _ANTENNA_OHM**2

# Beyond these weights of the fourth moment, one of the two moments is lost in rounding anyway.
_MIN_WEIGHT = 1e-30
_MAX_WEIGHT = 1e30
_MAX_ASCENT_STEPS = 300
_MAX_NEWTON_STEPS = 50
_TOLERANCE = 1e-12  # of a step's squared length, and of a shape's squared norm


def z_dc_a(magnitudes: Floats) -> tuple[float, Floats]:
    """Return z_dc of an envelope's magnitudes in √W, and its derivative by each. (n_samples,)."""
    powers_w = magnitudes**2
    z_dc = np.mean(powers_w * (_SECOND_ORDER_A_PER_W + _FOURTH_ORDER_A_PER_W2 * powers_w))
    derivatives = magnitudes * (2 * _SECOND_ORDER_A_PER_W + 4 * _FOURTH_ORDER_A_PER_W2 * powers_w)
    return float(z_dc), derivatives / magnitudes.size


def best_shape(gains: Floats, power_w: float, starts: Floats) -> Floats:
    """Return the amplitudes of unit norm with the highest z_dc that an ascent from any of `starts` finds.

    The tones are evenly spaced, share `power_w`, and arrive in phase with the amplitude `gains`, (n_tones,).
    Every start, (n_starts, n_tones), has unit norm and includes the strongest tone.
    """
    strongest = float(gains.max())
    # With the power and the strongest gain scaled to 1, z_dc is in proportion to E|x|² + weight E|x|⁴.
    weight = _FOURTH_ORDER_A_PER_W2 / _SECOND_ORDER_A_PER_W * power_w * strongest**2
    weight = min(max(weight, _MIN_WEIGHT), _MAX_WEIGHT)
    shapes = starts.copy()
    objectives = _ascend(gains / strongest, weight, shapes)
    return np.asarray(shapes[np.argmax(objectives)])


@fast_kernel
def _ascend(gains: Floats, weight: float, shapes: Floats) -> Floats:
    """Raise J = E|x|² + w E|x|⁴ for each row u of `shapes`, in place, over |u| = 1. Return each J − 1.

    Tone n arrives with c_n = g_n u_n, where the largest gain is 1. With the deficits d_n = 1 − g_n² and the
    autocorrelation r_k = Σ_n c_n c_{n+k},

        E|x|² = 1 − Σ d_n u_n²        E|x|⁴ = Σ c_n t_n        t_n = Σ_m r_{m−n} c_m = ¼ ∂E|x|⁴ / ∂c_n

    The fourth moment is convex, so it lies above its tangent. Each step maximises the second moment plus
    that tangent on the sphere, and so never descends. With the Lagrange multiplier 1 + μ, that maximum is

        u_n = b_n / (d_n + μ),    b_n = 2 w g_n t_n
    """
    n_tones = gains.size
    deficits = 1 - gains * gains
    received = np.empty(n_tones)  # c
    half_gradient = np.empty(n_tones)  # b
    autocorrelation = np.empty(2 * n_tones - 1)  # r, with lag 0 at n_tones − 1
    objectives = np.empty(len(shapes))
    # Unsigned indices spare numba its test for negative ones.
    for row in range(len(shapes)):
        shape = shapes[row]
        for _ in range(_MAX_ASCENT_STEPS):
            for n in range(n_tones):
                received[n] = gains[n] * shape[n]
            for lag in range(n_tones):
                correlation = 0.0
                for n in range(n_tones - lag):
                    correlation += received[n] * received[np.uint64(n + lag)]
                autocorrelation[n_tones - 1 + lag] = correlation
                autocorrelation[n_tones - 1 - lag] = correlation
            objectives[row] = 0.0
            min_multiplier = 0.0  # no u_n exceeds 1, so μ ≥ b_n − d_n
            for n in range(n_tones):
                third_order = 0.0  # t_n
                for m in range(n_tones):
                    third_order += autocorrelation[np.uint64(n_tones - 1 - n + m)] * received[m]
                objectives[row] += weight * third_order * received[n] - deficits[n] * shape[n] ** 2
                half_gradient[n] = 2 * weight * gains[n] * third_order
                min_multiplier = max(min_multiplier, half_gradient[n] - deficits[n])
            if _step_on_sphere(half_gradient, deficits, min_multiplier, shape) < _TOLERANCE:
                break
    return objectives


@fast_kernel
def _step_on_sphere(half_gradient: Floats, deficits: Floats, multiplier: float, shape: Floats) -> float:
    """Set `shape` to u_n = b_n / (d_n + μ), with the μ that gives unit norm. Return the squared step.

    Newton's method solves 1 / |u| = 1, which is nearly linear in μ, from a `multiplier` that is too small:

        μ ← μ + (|u| − 1) |u|² / Σ (u_n² / (d_n + μ))
    """
    for _ in range(_MAX_NEWTON_STEPS):
        squared_norm = 0.0
        slope = 0.0
        for n in range(shape.size):
            inverse = 1 / (deficits[n] + multiplier)
            squared_norm += (half_gradient[n] * inverse) ** 2
            slope += (half_gradient[n] * inverse) ** 2 * inverse
        if squared_norm < 1 + _TOLERANCE:
            break
        multiplier += (math.sqrt(squared_norm) - 1) * squared_norm / slope
    squared_step = 0.0
    for n in range(shape.size):
        amplitude = half_gradient[n] / (deficits[n] + multiplier)
        squared_step += (amplitude - shape[n]) ** 2
        shape[n] = amplitude
    return squared_step
