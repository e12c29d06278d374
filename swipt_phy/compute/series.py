"""Elementary functions in plain arithmetic, for kernels, good to single precision.

The C library's are calls, which stop a loop from vectorising. numba has vector versions only with Intel's
SVML, which is not free software and serves x86 alone; NumPy's cannot be called inside a kernel.
"""

import math

import numpy as np

from swipt_phy.compute.jit import fast_kernel


@fast_kernel
def log2(value: np.float32) -> np.float32:
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa from 1/√2 to √2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    square = ratio * ratio
    series = np.float32(0.9617967) + square * (np.float32(0.5770780) + square * np.float32(0.4121986))
    return np.float32(np.float32(exponent) + ratio * (np.float32(2.8853901) + square * series))


@fast_kernel
def half_to_the(power: np.float32) -> np.float32:
    """Return 2^−power, for a power that is not negative."""
    power = min(power, np.float32(120))
    whole = np.int32(power + np.float32(0.5))
    rest = (np.float32(whole) - power) * np.float32(math.log(2))
    series = np.float32(1 / 24) + rest * (np.float32(1 / 120) + rest * np.float32(1 / 720))
    series = np.float32(1) + rest * (np.float32(1 / 2) + rest * (np.float32(1 / 6) + rest * series))
    return np.float32((np.float32(1) + rest * series) * np.int32((127 - whole) << 23).view(np.float32))


@fast_kernel
def inverse_fourth_root(value: np.float32) -> np.float32:
    """Return value^(−1/4), for a value from 1 to 1e30."""
    # A float's bits are nearly its logarithm, which gives a guess within 3 %. Each step cubes the error.
    root = np.int32(0x4F58CAE5 - (np.float32(value).view(np.int32) >> 2)).view(np.float32)
    for _ in range(2):
        square = root * root
        miss = np.float32(1) - value * square * square
        root += root * miss * (np.float32(1 / 4) + miss * np.float32(5 / 32))
    return np.float32(root)


@fast_kernel
def cosine_and_sine(angle_rad: float) -> tuple[np.float32, np.float32]:
    # Half turns go in double precision, and leave an angle within ±90°.
    halves = angle_rad * (1 / math.pi)
    whole = np.rint(halves)
    sign = np.float32(1 - 4 * abs(whole / 2 - np.rint(whole / 2)))
    x, f = np.float32((halves - whole) * math.pi), np.float32
    x2 = x * x
    sine = f(-1 / 5040) + x2 * (f(1 / 362880) + x2 * f(-1 / 39916800))
    sine = x * (f(1) + x2 * (f(-1 / 6) + x2 * (f(1 / 120) + x2 * sine)))
    cosine = f(-1 / 720) + x2 * (f(1 / 40320) + x2 * (f(-1 / 3628800) + x2 * f(1 / 479001600)))
    cosine = f(1) + x2 * (f(-1 / 2) + x2 * (f(1 / 24) + x2 * cosine))
    return sign * cosine, sign * sine
