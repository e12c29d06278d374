"""Many short complex64 FFTs, read from and written to rows that may begin with a cyclic prefix.

SciPy's FFT would take over half of a link's time, and the faster libraries are GPL. So powers of two
go through this radix-4 Stockham transform, and only other sizes go to SciPy.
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
    add_scaled,
    aligned,
    doubled,
    load,
    multiply_by,
    scale_rails,
    store,
    store_interleaved,
    subtract,
    swap_rails,
)

_SMALLEST = 16


@kernel
def _butterfly(source: Samples, at: int, quarter: int, turn: Any) -> tuple[Any, Any, Any, Any]:
    a, b = load(source, at), load(source, at + quarter)
    c, d = load(source, at + 2 * quarter), load(source, at + 3 * quarter)
    even, odd, difference, crossed = add(a, c), add(b, d), subtract(a, c), swap_rails(subtract(b, d))
    up, down = add_scaled(difference, crossed, turn), add_scaled(difference, crossed, swap_rails(turn))
    return add(even, odd), up, subtract(even, odd), down


@kernel
def _stage(work: Samples, here: int, size: int, stride: int, factors: Samples, factor: int) -> int:
    """Go from one half of `work` to the other, and return the place of the next stage's twiddles."""
    quarter, turn, there = size // 4, load(factors, 0), size - here
    for i in range(0, quarter, 4):
        a, b, c, d = _butterfly(work, here + i, quarter, turn)
        in_group = i & (stride - 1)
        # In 32 bits it stays one index. LLVM would otherwise work out each of the four addresses anew.
        at = np.int64(np.uint32(4 * i - 3 * in_group))
        store(work, there + at, a)
        store(work, there + stride + at, multiply_by(b, factors, factor))
        store(work, there + 2 * stride + at, multiply_by(c, factors, factor + 8))
        store(work, there + 3 * stride + at, multiply_by(d, factors, factor + 16))
        factor += 24 * (in_group == stride - 4)
    return factor


@kernel
def transform_rows(source: Samples, skip: int, target: Samples, prefix: int, factors: Samples) -> None:
    keep_apart()
    n_rows, size = target.shape[0], target.shape[1] - prefix
    quarter = size // 4
    turn, scale = load(factors, 0), load(factors, 4)
    work = np.empty(2 * size, np.complex64)
    for row in range(n_rows):
        start, factor = row * (skip + size) + skip, 8
        for i in range(0, quarter, 4):
            a, b, c, d = _butterfly(source, start + i, quarter, turn)
            b, c = multiply_by(b, factors, factor), multiply_by(c, factors, factor + 8)
            store_interleaved(work, 4 * i, a, b, c, multiply_by(d, factors, factor + 16))
            factor += 24

        stride, here = 4, 0
        while stride < quarter:
            factor = _stage(work, here, size, stride, factors, factor)
            stride, here = 4 * stride, size - here

        start = row * (prefix + size) + prefix
        for i in range(0, stride, 4):
            if stride == quarter:
                a, b, c, d = _butterfly(work, here + i, quarter, turn)
                store(target, start + i + 2 * stride, scale_rails(c, scale))
                store(target, start + i + 3 * stride, scale_rails(d, scale))
            else:
                c, d = load(work, here + i), load(work, here + i + stride)
                a, b = add(c, d), subtract(c, d)
            store(target, start + i, scale_rails(a, scale))
            store(target, start + i + stride, scale_rails(b, scale))
        for i in range(0, prefix - 3, 4):
            store(target, start - prefix + i, load(target, start - prefix + size + i))
        for i in range(prefix - prefix % 4, prefix):
            target[row, i] = target[row, size + i]


@kernel
def _transformed(rows: Samples, skip: int, prefix: int, factors: Samples) -> Samples:
    # numba's arrays start on a whole vector. NumPy's need not, which costs a tenth.
    target = np.empty((len(rows), prefix + rows.shape[1] - skip), np.complex64)
    transform_rows(rows, skip, target, prefix, factors)
    return target


@functools.lru_cache(maxsize=32)
def twiddles(size: int, sign: int) -> Samples:
    """Return, four values each: the quarter turn, the scale, then the twiddles in their order of use."""
    parts = [np.full(4, -sign + 1j * sign), np.full(4, (1 + 1j) / (size if sign < 0 else 1))]
    stride = 1
    while stride < size // 4:
        steps = np.arange(0, size // 4, stride)
        lanes = steps.reshape(-1, 1, 4) if stride == 1 else np.repeat(steps, 4).reshape(-1, 1, 4)
        parts.append(doubled(np.exp(sign * 2j * np.pi * lanes * np.arange(1, 4)[:, None] / size).ravel()))
        stride *= 4
    return np.concatenate(parts, out=aligned((sum(map(len, parts)),)), casting="same_kind")


def is_native(size: int) -> bool:
    return size >= _SMALLEST and size.bit_count() == 1


def transform(rows: Samples, *, inverse: bool, skip: int = 0, prefix: int = 0) -> Samples:
    """Transform each row after its first `skip` values, and put a cyclic `prefix` before each result.

    (n_rows, skip + size) -> (n_rows, prefix + size). Only the forward transform is scaled, by 1 / size.
    """
    size = rows.shape[1] - skip
    if not (skip >= 0 and 0 <= prefix <= size and size > 0):
        raise ValueError(f"a cyclic prefix must be from 0 to the FFT size, got {skip or prefix} and {size}")
    if is_native(size):
        factors = twiddles(size, 2 * inverse - 1)
        return _transformed(np.ascontiguousarray(rows, np.complex64), skip, prefix, factors)
    done = (scipy.fft.ifft if inverse else scipy.fft.fft)(rows[:, skip:], norm="forward")
    return np.ascontiguousarray(np.hstack([done[:, size - prefix :], done]) if prefix else done, np.complex64)
