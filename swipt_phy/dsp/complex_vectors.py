"""Four complex64 values in one vector, for use inside kernels. Offsets count complex values."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from swipt_phy.base.arrays import Complexes, Samples
from swipt_phy.compute.simd import address, machine_type, operation, shuffle, vector_type

_QUAD = vector_type("float32", 8)
_VECTOR = machine_type(_QUAD)
_SWAP_RAILS = (1, 0, 3, 2, 5, 4, 7, 6)
_ALTERNATE = (0, 9, 2, 11, 4, 13, 6, 15)
_FUSE = ("contract",)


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
    for first, lanes in enumerate([(0, 4, 2, 6), (1, 5, 3, 7)]):
        left, right = shuffle(builder, lanes, a, b), shuffle(builder, lanes, c, d)
        for value, halves in ((first, (0, 1, 4, 5)), (first + 2, (2, 3, 6, 7))):
            place = address(builder, data, builder.add(offset, offset.type(4 * value)), a.type)
            builder.store(shuffle(builder, halves, left, right), place, align=4)


@operation(_QUAD)
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSE)


@operation(types.complex64)
def total(builder: Any, a: Any) -> Any:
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
def scale_rails(builder: Any, a: Any, b: Any) -> Any:
    """Multiply real part by real part, and imaginary by imaginary."""
    return builder.fmul(a, b, flags=_FUSE)


@operation(_QUAD)
def add_scaled(builder: Any, a: Any, b: Any, scale: Any) -> Any:
    """Return a + scale_rails(b, scale), in one instruction even where the product is used again."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fmuladd.v8f32", fnty=kind), [b, scale, a])


@operation(_QUAD)
def swap_rails(builder: Any, a: Any) -> Any:
    return shuffle(builder, _SWAP_RAILS, a)


@operation(_QUAD)
def add_turned(builder: Any, a: Any, b: Any) -> Any:
    """Return a + j b."""
    crossed = shuffle(builder, _SWAP_RAILS, b)
    return shuffle(builder, _ALTERNATE, builder.fsub(a, crossed), builder.fadd(a, crossed))


@operation(_QUAD)
def multiply(builder: Any, a: Any, b: Any) -> Any:
    reals, imags = (
        shuffle(builder, (0, 0, 2, 2, 4, 4, 6, 6), b),
        shuffle(builder, (1, 1, 3, 3, 5, 5, 7, 7), b),
    )
    return _product(builder, a, reals, imags)


def aligned(shape: tuple[int, ...]) -> Samples:
    """Return an empty array in which no vector straddles two lines of the cache."""
    size = math.prod(shape)
    spare = np.empty(size + 8, np.complex64)
    return spare[-spare.__array_interface__["data"][0] % 64 // 8 :][:size].reshape(shape)


def doubled(factors: Complexes | Samples) -> Samples:
    """Lay out factors that are used many times as `multiply_by` takes them. (..., n) -> (..., 2 n).

    Each four become a vector of their real parts and one of their imaginary parts, which saves two shuffles.
    """
    quads = factors.reshape(-1, 1, 4)
    laid_out = aligned((*factors.shape[:-1], 2 * factors.shape[-1]))
    laid_out.view(np.float32).reshape(-1, 2, 4, 2)[:] = np.hstack([quads.real, quads.imag])[..., None]
    return laid_out


@operation(_QUAD)
def multiply_by(builder: Any, a: Any, factors: Any, offset: Any) -> Any:
    """Multiply by four of the `doubled` factors. `offset` counts the values of that array."""
    places = (offset, builder.add(offset, offset.type(4)))
    return _product(
        builder, a, *(builder.load(address(builder, factors, at, _VECTOR), align=4) for at in places)
    )


def _product(builder: Any, a: Any, reals: Any, imags: Any) -> Any:
    straight, crossed = (
        builder.fmul(a, reals, flags=_FUSE),
        builder.fmul(shuffle(builder, _SWAP_RAILS, a), imags),
    )
    real, imag = builder.fsub(straight, crossed, flags=_FUSE), builder.fadd(straight, crossed, flags=_FUSE)
    return shuffle(builder, _ALTERNATE, real, imag)
