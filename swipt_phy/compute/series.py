"""Elementary functions in plain arithmetic, for kernels, good to single precision.

The C library's are calls, which stop a loop from vectorising. numba has vector versions only with Intel's
SVML, which is not free software and serves x86 alone; NumPy's cannot be called inside a kernel.
"""

import math

import numpy as np

from swipt_phy.compute.jit import fast_kernel

# A float32 is a sign, 8 bits of exponent and 23 bits of mantissa.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_SQRT_HALF_BITS = 0x3F3504F3  # 1/√2
_MOST_HALVINGS = 120  # more would leave the normal floats
_FOURTH_ROOT_BITS = 0x4F58CAE5  # about 5/4 of the bits of 1.0, and set for the least error


@fast_kernel
def log2(value: np.float32) -> np.float32:
    """Return log2 of a positive, normal float.

    Write it as 2^e m, with m from 1/√2 to √2, and let r = (m − 1) / (m + 1). Then |r| < 0.18, and
    log2 m = (2 / ln 2) (r + r³/3 + r⁵/5 + r⁷/7 + ...). The four numbers below are those coefficients.
    """
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    square = ratio * ratio
    series = np.float32(0.9617967) + square * (np.float32(0.5770780) + square * np.float32(0.4121986))
    return np.float32(np.float32(exponent) + ratio * (np.float32(2.8853901) + square * series))


@fast_kernel
def half_to_the(power: np.float32) -> np.float32:
    """Return 2^−power, for a power that is not negative. The least result is 2^−120.

    With n the nearest integer, that is 2^−n e^x, where x = (n − power) ln 2 lies within ±0.35. The first
    factor is built from its bits, and the second is its Taylor series up to x⁶.
    """
    power = min(power, np.float32(_MOST_HALVINGS))
    whole = np.int32(power + np.float32(0.5))
    x = (np.float32(whole) - power) * np.float32(math.log(2))
    series = np.float32(1 / 24) + x * (np.float32(1 / 120) + x * np.float32(1 / 720))
    series = np.float32(1) + x * (np.float32(1 / 2) + x * (np.float32(1 / 6) + x * series))
    exponential = np.float32(1) + x * series
    scale = np.int32((_EXPONENT_BIAS - whole) << _MANTISSA_BITS).view(np.float32)
    return np.float32(exponential * scale)


@fast_kernel
def inverse_fourth_root(value: np.float32) -> np.float32:
    """Return value^(−1/4), for a value from 1 to 1e30.

    A float's bits are nearly its logarithm, so a quarter of them, negated, gives a guess r within 3 %.
    With the residual e = 1 − value r⁴, the root is r (1 − e)^(−1/4) ≈ r (1 + e/4 + 5e²/32). Each such
    step cubes the error.
    """
    root = np.int32(_FOURTH_ROOT_BITS - (np.float32(value).view(np.int32) >> 2)).view(np.float32)
    for _ in range(2):
        square = root * root
        residual = np.float32(1) - value * square * square
        root += root * residual * (np.float32(1 / 4) + residual * np.float32(5 / 32))
    return np.float32(root)


@fast_kernel
def cosine_and_sine(angle_rad: float) -> tuple[np.float32, np.float32]:
    """Return the cosine and the sine of the angle, in single precision.

    With the angle written nπ + x, for x within ±π/2, they are (−1)^n cos x and (−1)^n sin x.
    n is taken off in double precision, so a large angle keeps its accuracy. The sine and cosine of x are
    their Taylor series up to x¹¹ and x¹², by Horner's rule.
    """
    single = np.float32
    half_turns = angle_rad * (1 / math.pi)
    n = np.rint(half_turns)
    # n/2 lies 0 from an integer if n is even, and 1/2 if it is odd.
    sign = single(1 - 4 * abs(n / 2 - np.rint(n / 2)))
    x = single((half_turns - n) * math.pi)
    x2 = x * x
    sine = single(-1 / 5040) + x2 * (single(1 / 362880) + x2 * single(-1 / 39916800))
    sine = x * (single(1) + x2 * (single(-1 / 6) + x2 * (single(1 / 120) + x2 * sine)))
    cosine = single(-1 / 3628800) + x2 * single(1 / 479001600)
    cosine = single(-1 / 720) + x2 * (single(1 / 40320) + x2 * cosine)
    cosine = single(1) + x2 * (single(-1 / 2) + x2 * (single(1 / 24) + x2 * cosine))
    return sign * cosine, sign * sine
