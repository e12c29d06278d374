"""Soft decisions for the square Gray QAM of `dsp.qam`, one axis at a time."""

import math
from typing import TypeVar

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import flat, keep_apart
from swipt_phy.dsp.qam import axis_bits

SoftBits = npt.NDArray[np.int8]
T = TypeVar("T", bound=np.generic)

# The LDPC decoder's check rule is built for this scale.
STEPS_PER_NAT = 6
# Short of the decoder's 127, so that its checks can overrule a value that is confident and wrong.
MAX_STEPS = 90

_TILE_SYMBOLS = 1024
_MAX_SLOPE = 1e30
_EVEN = np.empty(0, np.float32)


def soft_bits(
    symbols: Samples, bits_per_symbol: int, noise_variance: float, weights: Singles | None = None
) -> SoftBits:
    """Return max-log ln(P(0) / P(1)) of each bit, in `STEPS_PER_NAT`. (n,) -> (bits_per_symbol, n).

    Row i is bit b(i) of TS 38.211 5.1. The symbols are equalised to unit energy, and symbol j has complex
    noise of `noise_variance / weights[j]`. A symbol or weight that is not finite gives zeros: an erasure.
    """
    bits = 2 * axis_bits(bits_per_symbol)
    if not noise_variance >= 0:
        raise InputError(f"noise_variance: must be zero or more, got {noise_variance}")
    symbols = _plain(symbols, np.complex64)
    if symbols.ndim != 1:
        raise InputError(f"symbols: must have shape (n,), got {symbols.shape}")
    if weights is not None and np.shape(weights) != symbols.shape:
        raise InputError(f"weights: must have shape {symbols.shape}, got {np.shape(weights)}")
    weights = _EVEN if weights is None else _plain(weights, np.float32)

    energy = 2 * ((1 << bits) - 1) / 3  # of the grid whose points are the odd integers
    slope = 4 * STEPS_PER_NAT / max(float(noise_variance) * energy, 1 / _MAX_SLOPE)
    planes = np.empty((bits, symbols.size), np.int8)
    _demap(symbols, weights, math.sqrt(energy), slope, planes)
    return planes


def _plain(values: npt.ArrayLike, dtype: type[T]) -> npt.NDArray[T]:
    """Return a contiguous, writable array. Any other kind would be compiled anew."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


@fast_kernel
def _demap(symbols: Samples, weights: Singles, to_grid: float, steepness: float, planes: SoftBits) -> None:
    rails, scale, slope = flat(symbols, np.float32), np.float32(to_grid), np.float32(steepness)
    axes = np.empty((2, _TILE_SYMBOLS), np.float32)
    slopes = np.empty(_TILE_SYMBOLS, np.float32)
    zero = np.float32(0)
    for first in range(0, planes.shape[1], _TILE_SYMBOLS):
        count = min(_TILE_SYMBOLS, planes.shape[1] - first)
        tile, tile_weights = rails[2 * first :], weights[first:]
        for i in range(count):
            real, imaginary = tile[2 * i] * scale, tile[2 * i + 1] * scale
            weighted = slope * tile_weights[i] if weights.size else slope
            usable = (abs(real) + abs(imaginary) < np.float32(1e9)) & (weighted > 0) & (weighted < np.inf)
            axes[0, i] = real if usable else zero
            axes[1, i] = imaginary if usable else zero
            slopes[i] = weighted if usable else zero
        for plane in range(planes.shape[0]):
            n_levels = 1 << (planes.shape[0] // 2 - 1 - plane // 2)
            _peel_bit(axes[plane % 2], slopes, n_levels, planes[plane, first : first + count])


@fast_kernel
def _peel_bit(axis: Singles, slopes: Singles, n_levels: int, plane: SoftBits) -> None:
    """Rate the sign bit of an axis with `n_levels` a side, then fold it so that the next bit is its sign."""
    keep_apart()
    half, one = np.float32(0.5), np.float32(1)
    outermost, fold = np.float32(n_levels - 1), np.float32(n_levels)
    for i in range(plane.size):
        distance = abs(axis[i])
        # The nearest point is at 2 level + 1, and the nearest of the other sign at -1.
        level = np.floor(min(distance * half, outermost))
        steps = min((level + one) * (distance - level) * slopes[i] + half, np.float32(MAX_STEPS))
        plane[i] = np.int32(np.copysign(steps, axis[i]))
        axis[i] = fold - distance
