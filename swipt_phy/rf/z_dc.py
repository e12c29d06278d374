"""The small-signal diode model of Clerckx and Bayguzina (2016), and the tones that maximise it.

    z_dc = k2 R E|x|² + 1.5 k4 R² E|x|⁴

It has the unit ampere, but only rises and falls with the load's current, and only below about −20 dBm.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.compute.jit import fast_kernel

_PER_W = 0.0034 * 50  # k2 R
_PER_W2 = 1.5 * 0.3829 * 50**2
_MOST_STEPS = 300
_SETTLED = 1e-12


def z_dc_a(magnitudes: Floats) -> tuple[float, Floats]:
    """Return z_dc of an envelope's magnitudes in √W, and its derivative by each. (n_samples,)."""
    powers_w = magnitudes**2
    slopes = magnitudes * (2 * _PER_W + 4 * _PER_W2 * powers_w) / magnitudes.size
    return float(np.mean(powers_w * (_PER_W + _PER_W2 * powers_w))), slopes


def best_shape(gains: Floats, power_w: float, starts: Floats) -> Floats:
    """Return the amplitudes of unit norm with the highest z_dc that a climb from any of `starts` finds.

    The tones arrive in phase with the amplitude `gains`, (n_tones,). Every start, (n_starts, n_tones), has
    unit norm and includes the strongest tone.
    """
    strongest = float(gains.max())
    weight = min(max(_PER_W2 / _PER_W * power_w * strongest**2, 1e-30), 1e30)
    shapes = starts.copy()
    return np.asarray(shapes[np.argmax(_climb(gains / strongest, weight, shapes))])


@fast_kernel
def _climb(gains: Floats, weight: float, shapes: Floats) -> Floats:
    """Raise E|x|² + weight E|x|⁴ for each row, in place, and return what each reaches, less 1.

    The fourth moment is convex, so it lies above its tangent. Each step maximises the second moment plus
    that tangent on the sphere, and so never descends.
    """
    n_tones = gains.size
    gaps = 1 - gains * gains
    arrived, pulls, lags = np.empty(n_tones), np.empty(n_tones), np.empty(2 * n_tones - 1)
    heights = np.empty(len(shapes))
    for row in range(len(shapes)):
        shape = shapes[row]
        for _ in range(_MOST_STEPS):
            for n in range(n_tones):
                arrived[n] = gains[n] * shape[n]
            for lag in range(n_tones):
                total = 0.0
                for n in range(n_tones - lag):
                    total += arrived[n] * arrived[np.uint64(n + lag)]
                lags[n_tones - 1 + lag] = lags[n_tones - 1 - lag] = total
            heights[row] = shift = 0.0
            for n in range(n_tones):
                total = 0.0
                for m in range(n_tones):
                    total += lags[np.uint64(n_tones - 1 - n + m)] * arrived[m]
                heights[row] += weight * total * arrived[n] - gaps[n] * shape[n] ** 2
                pulls[n] = 2 * weight * gains[n] * total
                shift = max(shift, pulls[n] - gaps[n])
            if _step(pulls, gaps, shift, shape) < _SETTLED:
                break
    return heights


@fast_kernel
def _step(pulls: Floats, gaps: Floats, shift: float, shape: Floats) -> float:
    """Set shape = pulls / (gaps + shift), with the shift that gives unit norm. Return the squared move."""
    # Newton's method on 1 / norm, which is nearly straight, from a shift that is too small.
    for _ in range(50):
        square = slope = 0.0
        for n in range(shape.size):
            inverse = 1 / (gaps[n] + shift)
            square += (pulls[n] * inverse) ** 2
            slope += (pulls[n] * inverse) ** 2 * inverse
        if square < 1 + _SETTLED:
            break
        shift += (math.sqrt(square) - 1) * square / slope
    move = 0.0
    for n in range(shape.size):
        amplitude = pulls[n] / (gaps[n] + shift)
        move += (amplitude - shape[n]) ** 2
        shape[n] = amplitude
    return move
