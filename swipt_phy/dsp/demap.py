"""Soft decisions for the square Gray QAM of `dsp.qam`, one axis at a time.

Symbols are scaled so that the points of an axis lie at the odd integers ±1, ±3, ..., ±(2 L − 1), where the
complex noise has the variance σ². The axis's first bit is its sign. For a received x, let the nearest point
on its side be at 2 l + 1; the nearest on the other side is at −1. The max-log LLR is then

    sign(x) ((|x| + 1)² − (|x| − 2 l − 1)²) / σ² = sign(x) 4 (l + 1) (|x| − l) / σ²

In a Gray code, the next bit is the sign of L − |x|, on an axis with L / 2 points a side, and so on.
"""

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

# A soft bit is an LLR in whole steps. The LDPC decoder's check rule is built for this scale.
STEPS_PER_NAT = 6
# Short of the decoder's 127, so that its checks can overrule a value that is confident and wrong.
MAX_STEPS = 90

_TILE_SYMBOLS = 1024  # worked on at a time, which stay in the cache
_MAX_PRECISION = 1e30  # 1 / σ² where there is no noise, which single precision still holds
_MAX_MAGNITUDE = 1e9  # on the scale of odd integers; a symbol beyond this is erased
_NO_WEIGHTS = np.empty(0, np.float32)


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
    symbols = _kernel_array(symbols, np.complex64)
    if symbols.ndim != 1:
        raise InputError(f"symbols: must have shape (n,), got {symbols.shape}")
    if weights is not None and np.shape(weights) != symbols.shape:
        raise InputError(f"weights: must have shape {symbols.shape}, got {np.shape(weights)}")
    weights = _NO_WEIGHTS if weights is None else _kernel_array(weights, np.float32)

    grid_energy = 2 * ((1 << bits) - 1) / 3  # the mean, of the constellation on the odd integers
    grid_variance = max(float(noise_variance) * grid_energy, 1 / _MAX_PRECISION)  # σ²
    llr_scale = 4 * STEPS_PER_NAT / grid_variance
    planes = np.empty((bits, symbols.size), np.int8)
    _demap(symbols, weights, math.sqrt(grid_energy), llr_scale, planes)
    return planes


def _kernel_array(values: npt.ArrayLike, dtype: type[T]) -> npt.NDArray[T]:
    """Return a contiguous, writable array. Any other kind would be compiled anew."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


@fast_kernel
def _demap(symbols: Samples, weights: Singles, to_grid: float, llr_scale: float, planes: SoftBits) -> None:
    """Fill `planes`, whose rows are the bits of I and of Q in turn. Empty `weights` are all 1."""
    rails = flat(symbols, np.float32)
    to_grid_32 = np.float32(to_grid)
    llr_scale_32 = np.float32(llr_scale)
    axes = np.empty((2, _TILE_SYMBOLS), np.float32)  # I and Q
    scales = np.empty(_TILE_SYMBOLS, np.float32)
    zero = np.float32(0)
    for first in range(0, planes.shape[1], _TILE_SYMBOLS):
        count = min(_TILE_SYMBOLS, planes.shape[1] - first)
        tile = rails[2 * first :]
        tile_weights = weights[first:]
        for i in range(count):
            real = tile[2 * i] * to_grid_32
            imag = tile[2 * i + 1] * to_grid_32
            scale = llr_scale_32 * tile_weights[i] if weights.size else llr_scale_32
            # NaN fails each comparison. `&` vectorises, where `and` would branch.
            is_usable = (abs(real) + abs(imag) < np.float32(_MAX_MAGNITUDE)) & (scale > 0) & (scale < np.inf)
            axes[0, i] = real if is_usable else zero
            axes[1, i] = imag if is_usable else zero
            scales[i] = scale if is_usable else zero
        for plane in range(planes.shape[0]):
            later_bits = planes.shape[0] // 2 - 1 - plane // 2  # of this axis
            _demap_sign_and_fold(
                axes[plane % 2], scales, 1 << later_bits, planes[plane, first : first + count]
            )


@fast_kernel
def _demap_sign_and_fold(axis: Singles, scales: Singles, n_levels: int, plane: SoftBits) -> None:
    """Fill `plane` with the sign's LLRs, for L = `n_levels`. Then replace each x in `axis` by L − |x|."""
    keep_apart()
    half = np.float32(0.5)
    one = np.float32(1)
    outermost = np.float32(n_levels - 1)
    fold = np.float32(n_levels)
    for i in range(plane.size):
        magnitude = abs(axis[i])
        level = np.floor(min(magnitude * half, outermost))  # l
        llr = (level + one) * (magnitude - level) * scales[i]
        steps = min(llr + half, np.float32(MAX_STEPS))  # the half makes the cast below round
        plane[i] = np.int32(np.copysign(steps, axis[i]))
        axis[i] = fold - magnitude
