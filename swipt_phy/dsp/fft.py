"""Many short complex64 FFTs, read from and written to rows that may begin with a cyclic prefix.

SciPy's FFT would take over half of a link's time, and the faster libraries are GPL. So powers of two
go through this radix-4 Stockham transform, and only other sizes go to SciPy.

The transform of size N is X[k] = Σ_n x[n] w^(k n), with w = exp(σ j 2π / N) for the sign σ. Its stages have
the strides s = 1, 4, 16, ... Each copies from one buffer to another, so that no bits need reversing. For
every i = s p + q below N / 4, with q < s, and for m from 0 to 3,

    y[4 s p + s m + q] = w^(m s p) Σ_{k<4} (σ j)^(m k) x[i + k N / 4]

The sum is the butterfly, and the factor before it the twiddle. The last stage has no twiddles, and is of
radix 2 if N is no power of 4. All loops take four values of i at a time, in one SIMD vector. Its rails
are the real and imaginary parts, and `multiply_rails` multiplies them one by one, as real numbers.
"""

import functools
from typing import Any

import numpy as np
import scipy

from swipt_phy.base.arrays import Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.compute.simd import keep_apart
from swipt_phy.dsp.complex_vectors import (
    add,
    aligned,
    load,
    multiply_add_rails,
    multiply_rails,
    multiply_unpacked,
    store,
    store_interleaved,
    subtract,
    swap_rails,
    unpack_factors,
)

FORWARD = -1  # σ
INVERSE = 1

_MIN_SIZE = 16  # a quarter of it fills a vector

# Offsets in the table of `twiddles`.
_QUARTER_TURN = 0
_SCALE = 4
_FIRST_TWIDDLE = 8
_TWIDDLE = 8  # the room that a vector of twiddles takes
_TWIDDLE_SET = 3 * _TWIDDLE  # those for m = 1, 2 and 3


@kernel
def _butterfly(source: Samples, offset: int, quarter: int, quarter_turn: Any) -> tuple[Any, Any, Any, Any]:
    """Return the 4-point DFT of the vectors that lie `quarter` apart, from `offset` on.

    `quarter_turn` has the rails (−σ, σ). Times z with its rails swapped, it gives σ j z.
    """
    x0 = load(source, offset)
    x1 = load(source, offset + quarter)
    x2 = load(source, offset + 2 * quarter)
    x3 = load(source, offset + 3 * quarter)
    even_sum = add(x0, x2)
    odd_sum = add(x1, x3)
    even_difference = subtract(x0, x2)
    odd_swapped = swap_rails(subtract(x1, x3))
    y1 = multiply_add_rails(even_difference, odd_swapped, quarter_turn)  # x0 − x2 + σ j (x1 − x3)
    y3 = multiply_add_rails(even_difference, odd_swapped, swap_rails(quarter_turn))  # x0 − x2 − σ j (x1 − x3)
    y0 = add(even_sum, odd_sum)
    y2 = subtract(even_sum, odd_sum)
    return y0, y1, y2, y3


@kernel
def _middle_stage(buffers: Samples, source: int, size: int, stride: int, table: Samples, twiddle: int) -> int:
    """Go from the half of `buffers` at the offset `source` to the other half.

    `twiddle` is the offset of this stage's twiddles in `table`. Return that of the next stage's.
    """
    quarter = size // 4
    quarter_turn = load(table, _QUARTER_TURN)
    target = size - source
    for i in range(0, quarter, 4):
        y0, y1, y2, y3 = _butterfly(buffers, source + i, quarter, quarter_turn)
        q = i & (stride - 1)
        # 4 s p + q. In 32 bits it stays one index; LLVM would otherwise work out each of four addresses anew.
        index = np.int64(np.uint32(4 * i - 3 * q))
        store(buffers, target + index, y0)
        store(buffers, target + stride + index, multiply_unpacked(y1, table, twiddle))
        store(buffers, target + 2 * stride + index, multiply_unpacked(y2, table, twiddle + _TWIDDLE))
        store(buffers, target + 3 * stride + index, multiply_unpacked(y3, table, twiddle + 2 * _TWIDDLE))
        is_last_of_p = q == stride - 4
        twiddle += _TWIDDLE_SET if is_last_of_p else 0
    return twiddle


@kernel
def transform_rows(source: Samples, skip: int, target: Samples, prefix: int, table: Samples) -> None:
    """Do `transform` into `target`, for a native size. `table` is from `twiddles`. Nothing is checked."""
    keep_apart()
    n_rows = target.shape[0]
    size = target.shape[1] - prefix
    quarter = size // 4
    quarter_turn = load(table, _QUARTER_TURN)
    scale = load(table, _SCALE)
    buffers = np.empty(2 * size, np.complex64)
    for row in range(n_rows):
        # The first stage reads the row. With a stride of 1, each lane has its own p.
        start = row * (skip + size) + skip
        twiddle = _FIRST_TWIDDLE
        for i in range(0, quarter, 4):
            y0, y1, y2, y3 = _butterfly(source, start + i, quarter, quarter_turn)
            y1 = multiply_unpacked(y1, table, twiddle)
            y2 = multiply_unpacked(y2, table, twiddle + _TWIDDLE)
            y3 = multiply_unpacked(y3, table, twiddle + 2 * _TWIDDLE)
            store_interleaved(buffers, 4 * i, y0, y1, y2, y3)
            twiddle += _TWIDDLE_SET

        stride = 4
        current = 0  # the offset of the buffer that holds the values
        while stride < quarter:
            twiddle = _middle_stage(buffers, current, size, stride, table, twiddle)
            stride = 4 * stride
            current = size - current

        # The last stage scales, and writes the row behind its prefix.
        start = row * (prefix + size) + prefix
        for i in range(0, stride, 4):
            if stride == quarter:
                y0, y1, y2, y3 = _butterfly(buffers, current + i, quarter, quarter_turn)
                store(target, start + i + 2 * stride, multiply_rails(y2, scale))
                store(target, start + i + 3 * stride, multiply_rails(y3, scale))
            else:
                x0 = load(buffers, current + i)
                x1 = load(buffers, current + i + stride)
                y0 = add(x0, x1)
                y1 = subtract(x0, x1)
            store(target, start + i, multiply_rails(y0, scale))
            store(target, start + i + stride, multiply_rails(y1, scale))

        # The cyclic prefix: whole vectors, then up to three single values.
        for i in range(0, prefix - 3, 4):
            store(target, start - prefix + i, load(target, start - prefix + size + i))
        for i in range(prefix - prefix % 4, prefix):
            target[row, i] = target[row, size + i]


@kernel
def _transformed(rows: Samples, skip: int, prefix: int, table: Samples) -> Samples:
    # numba's arrays start on a whole vector. NumPy's need not, which costs a tenth.
    target = np.empty((len(rows), prefix + rows.shape[1] - skip), np.complex64)
    transform_rows(rows, skip, target, prefix, table)
    return target


@functools.lru_cache(maxsize=32)
def twiddles(size: int, sign: int) -> Samples:
    """Return a transform's table: a vector of the quarter turn, one of the scale, then the twiddles.

    The twiddles w^(m s p) stand in their order of use: by stage, then by p, then by m.
    """
    quarter_turn = np.full(4, -sign + 1j * sign)
    scale = np.full(4, (1 + 1j) / (size if sign == FORWARD else 1))  # on both rails
    sections = [quarter_turn, scale]
    m = np.arange(1, 4)[:, None]
    stride = 1
    while stride < size // 4:
        exponents = np.arange(0, size // 4, stride)  # s p
        if stride > 1:
            exponents = np.repeat(exponents, 4)  # the four lanes share a p
        factors = np.exp(sign * 2j * np.pi * exponents.reshape(-1, 1, 4) * m / size)  # (n_sets, 3, 4)
        sections.append(unpack_factors(factors.ravel()))
        stride *= 4
    table = aligned((sum(map(len, sections)),))
    return np.concatenate(sections, out=table, casting="same_kind")


def is_native(size: int) -> bool:
    """Return whether this module's own kernel does this size."""
    is_power_of_two = size.bit_count() == 1
    return is_power_of_two and size >= _MIN_SIZE


def transform(rows: Samples, *, inverse: bool, skip: int = 0, prefix: int = 0) -> Samples:
    """Transform each row after its first `skip` values, and put a cyclic `prefix` before each result.

    (n_rows, skip + size) -> (n_rows, prefix + size). Only the forward transform is scaled, by 1 / size.
    """
    size = rows.shape[1] - skip
    if not (skip >= 0 and 0 <= prefix <= size and size > 0):
        raise ValueError(f"a cyclic prefix must be from 0 to the FFT size, got {skip or prefix} and {size}")
    if is_native(size):
        table = twiddles(size, INVERSE if inverse else FORWARD)
        return _transformed(np.ascontiguousarray(rows, np.complex64), skip, prefix, table)
    scipy_transform = scipy.fft.ifft if inverse else scipy.fft.fft
    results = scipy_transform(rows[:, skip:], norm="forward")
    if prefix > 0:
        results = np.hstack([results[:, size - prefix :], results])
    return np.ascontiguousarray(results, np.complex64)
