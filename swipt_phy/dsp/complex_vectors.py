"""Four complex64 values in one SIMD vector, for use inside kernels.

The vector's eight float32 lanes are the values' rails: real, imaginary, real, imaginary, and so on.
Offsets count complex values from the start of a contiguous array of any shape, and nothing checks bounds.

Each `operation` emits LLVM code through `builder`. A kernel calls it without that first argument.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from swipt_phy.base.arrays import Complexes, Samples
from swipt_phy.compute.simd import address, machine_type, operation, shuffle, vector_type

_QUAD = vector_type("float32", 8)
_VECTOR = machine_type(_QUAD)
# Lanes for `shuffle`, where 8 to 15 are those of a second vector.
_SWAP_RAILS = (1, 0, 3, 2, 5, 4, 7, 6)
_REAL_TWICE = (0, 0, 2, 2, 4, 4, 6, 6)
_IMAGINARY_TWICE = (1, 1, 3, 3, 5, 5, 7, 7)
_REAL_OF_FIRST_IMAGINARY_OF_SECOND = (0, 9, 2, 11, 4, 13, 6, 15)
_FUSE = ("contract",)  # lets a product and a sum become one fused multiply-add
_CACHE_LINE_BYTES = 64


@operation(_QUAD)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _VECTOR), align=4)


@operation(_QUAD)
def fill(builder: Any, value: Any) -> Any:
    """Put one float32 on all eight rails."""
    return shuffle(builder, [0] * 8, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)))


@operation(types.none)
def store(builder: Any, data: Any, offset: Any, quad: Any) -> None:
    builder.store(quad, address(builder, data, offset, _VECTOR), align=4)


@operation(types.none)
def store_interleaved(builder: Any, data: Any, offset: Any, a: Any, b: Any, c: Any, d: Any) -> None:
    """Store a[0], b[0], c[0], d[0], a[1], ..., d[3]."""
    # As doubles, each a whole complex value, they take the fewest shuffles.
    a, b, c, d = (builder.bitcast(quad, ir.VectorType(ir.DoubleType(), 4)) for quad in (a, b, c, d))
    for lane, zip_lanes in enumerate([(0, 4, 2, 6), (1, 5, 3, 7)]):
        ab = shuffle(builder, zip_lanes, a, b)  # a[lane], b[lane], a[lane + 2], b[lane + 2]
        cd = shuffle(builder, zip_lanes, c, d)
        for index, halves in ((lane, (0, 1, 4, 5)), (lane + 2, (2, 3, 6, 7))):
            pointer = address(builder, data, builder.add(offset, offset.type(4 * index)), a.type)
            abcd = shuffle(builder, halves, ab, cd)  # a[index], b[index], c[index], d[index]
            builder.store(abcd, pointer, align=4)


@operation(_QUAD)
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSE)


@operation(types.complex64)
def horizontal_sum(builder: Any, a: Any) -> Any:
    """Return the sum of the four values."""
    pair = builder.fadd(shuffle(builder, range(4), a), shuffle(builder, range(4, 8), a))
    rails = builder.fadd(pair, shuffle(builder, (2, 3, 0, 1), pair))
    value = ir.LiteralStructType([ir.FloatType()] * 2)(None)
    for rail in range(2):
        value = builder.insert_value(value, builder.extract_element(rails, ir.IntType(32)(rail)), rail)
    return value


@operation(_QUAD)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=_FUSE)


@operation(_QUAD)
def multiply_rails(builder: Any, a: Any, b: Any) -> Any:
    """Multiply real part by real part, and imaginary by imaginary."""
    return builder.fmul(a, b, flags=_FUSE)


@operation(_QUAD)
def multiply_add_rails(builder: Any, a: Any, b: Any, scale: Any) -> Any:
    """Return a + multiply_rails(b, scale), in one instruction even where the product is used again."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    multiply_add = builder.module.declare_intrinsic("llvm.fmuladd.v8f32", fnty=signature)
    return builder.call(multiply_add, [b, scale, a])


@operation(_QUAD)
def swap_rails(builder: Any, a: Any) -> Any:
    """Exchange each value's real and imaginary part."""
    return shuffle(builder, _SWAP_RAILS, a)


@operation(_QUAD)
def add_times_j(builder: Any, a: Any, b: Any) -> Any:
    """Return a + j b = (Re a − Im b) + j (Im a + Re b)."""
    swapped = shuffle(builder, _SWAP_RAILS, b)
    real = builder.fsub(a, swapped)
    imag = builder.fadd(a, swapped)
    return shuffle(builder, _REAL_OF_FIRST_IMAGINARY_OF_SECOND, real, imag)


@operation(_QUAD)
def multiply(builder: Any, a: Any, b: Any) -> Any:
    """Return the four complex products."""
    reals = shuffle(builder, _REAL_TWICE, b)
    imags = shuffle(builder, _IMAGINARY_TWICE, b)
    return _complex_product(builder, a, reals, imags)


def aligned(shape: tuple[int, ...]) -> Samples:
    """Return an empty array in which no vector straddles two lines of the cache."""
    size = math.prod(shape)
    item_bytes = np.dtype(np.complex64).itemsize
    padded = np.empty(size + _CACHE_LINE_BYTES // item_bytes, np.complex64)
    start_address = padded.__array_interface__["data"][0]
    bytes_to_next_line = -start_address % _CACHE_LINE_BYTES
    first = bytes_to_next_line // item_bytes
    return padded[first : first + size].reshape(shape)


def unpack_factors(factors: Complexes | Samples) -> Samples:
    """Lay out factors that are used many times as `multiply_unpacked` takes them. (..., n) -> (..., 2 n).

    Each four become two vectors: their real parts, each on both rails, and then their imaginary parts.
    That saves the two shuffles of `multiply`.
    """
    quads = factors.reshape(-1, 1, 4)
    components = np.hstack([quads.real, quads.imag])  # (n_quads, 2, 4)
    unpacked = aligned((*factors.shape[:-1], 2 * factors.shape[-1]))
    lanes = unpacked.view(np.float32).reshape(-1, 2, 4, 2)
    lanes[:] = components[..., None]
    return unpacked


@operation(_QUAD)
def multiply_unpacked(builder: Any, a: Any, factors: Any, offset: Any) -> Any:
    """Multiply by four factors from `unpack_factors`. Factor i lies at the offset 2 i."""
    imag_offset = builder.add(offset, offset.type(4))
    reals = builder.load(address(builder, factors, offset, _VECTOR), align=4)
    imags = builder.load(address(builder, factors, imag_offset, _VECTOR), align=4)
    return _complex_product(builder, a, reals, imags)


def _complex_product(builder: Any, a: Any, reals: Any, imags: Any) -> Any:
    """Return a b, given Re b and Im b each on both rails."""
    straight = builder.fmul(a, reals, flags=_FUSE)  # Re a Re b, Im a Re b
    crossed = builder.fmul(shuffle(builder, _SWAP_RAILS, a), imags)  # Im a Im b, Re a Im b
    real = builder.fsub(straight, crossed, flags=_FUSE)
    imag = builder.fadd(straight, crossed, flags=_FUSE)
    return shuffle(builder, _REAL_OF_FIRST_IMAGINARY_OF_SECOND, real, imag)
