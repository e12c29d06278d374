"""Logarithm and exponential in plain arithmetic, for kernels, good to single precision.

The C library's are calls, which stop a loop from vectorising. numba has vector versions only with Intel's
SVML, which is not free software and serves x86 alone; NumPy's cannot be called inside a kernel.
"""

import math

import numpy as np

from swipt_phy.jit import fast_kernel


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
