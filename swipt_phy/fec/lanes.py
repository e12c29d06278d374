"""A vector of `WIDTH` bytes, for use inside kernels.

numba widens small integers and has no saturating arithmetic, so its own vectoriser cannot give the decoder
many values an instruction. No result depends on the width.

Nothing here checks bounds. An array needs `WIDTH` bytes of slack past the last offset that is used.

Each `operation` emits LLVM code through `builder`. A kernel calls it without that first argument.
"""

from typing import Any

from llvmlite import ir
from numba import types

from swipt_phy.compute.simd import address, machine_type, operation, shuffle, vector_type

# Two of AVX2's vectors: one alone leaves the processor waiting for each result, and takes a third longer.
WIDTH = 64

_LANES = vector_type("int8", WIDTH)
_BYTE = ir.IntType(8)
_WORD = ir.IntType(WIDTH)  # one bit for each lane
_VECTOR = machine_type(_LANES)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_ZERO = ir.Constant(_VECTOR, None)


def _intrinsic(builder: Any, name: str, a: Any, b: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}i8", fnty=signature)
    return builder.call(function, [a, b])


def _reverse_eights(builder: Any, vector: Any) -> Any:
    """A byte's first bit is its highest, but LLVM puts the first lane in the lowest."""
    return shuffle(builder, [lane ^ 7 for lane in range(WIDTH)], vector)


def _signs(builder: Any, vector: Any) -> Any:
    """Return a word whose bit i is set if lane i is negative."""
    return builder.bitcast(builder.icmp_signed("<", vector, _ZERO), _WORD)


def _first_bits(builder: Any, count: Any) -> Any:
    """Return a word whose lowest `count` bits are set."""
    return builder.lshr(_WORD(-1), builder.sub(_WORD(WIDTH), builder.trunc(count, _WORD)))


@operation(_LANES)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _VECTOR), align=1)


@operation(types.none)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, address(builder, data, offset, _VECTOR), align=1)


@operation(_LANES)
def load_bits(builder: Any, data: Any, offset: Any) -> Any:
    """Spread the bits of `WIDTH` / 8 bytes over the lanes, as 0 and -1."""
    flags = builder.bitcast(builder.load(address(builder, data, offset, _WORD), align=1), _FLAGS)
    return _reverse_eights(builder, builder.sext(flags, _VECTOR))


@operation(types.none)
def store_signs(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    """Pack the lanes into `WIDTH` / 8 bytes, with a 1 for each negative lane."""
    word = _signs(builder, _reverse_eights(builder, vector))
    builder.store(word, address(builder, data, offset, _WORD), align=1)


@operation(types.none)
def store_pairs(builder: Any, data: Any, offset: Any, low: Any, high: Any) -> None:
    """Store `WIDTH` 16-bit words, from their low and their high bytes."""
    pairs = shuffle(builder, [lane + side for lane in range(WIDTH) for side in (0, WIDTH)], low, high)
    builder.store(pairs, address(builder, data, offset, pairs.type), align=1)


@operation(types.int64)
def count_negative(builder: Any, vector: Any, n_lanes: Any) -> Any:
    """Count the negative ones among the first `n_lanes`, from 1 to `WIDTH`."""
    wanted = builder.and_(_signs(builder, vector), _first_bits(builder, n_lanes))
    return builder.zext(builder.ctpop(wanted), n_lanes.type)


@operation(_LANES)
def without_first(builder: Any, vector: Any, n_lanes: Any) -> Any:
    """Zero the first `n_lanes`, from 1 to `WIDTH`."""
    return builder.select(builder.bitcast(_first_bits(builder, n_lanes), _FLAGS), _ZERO, vector)


@operation(_LANES)
def fill(builder: Any, value: Any) -> Any:
    """Put one value in every lane."""
    first = builder.insert_element(_ZERO, builder.trunc(value, _BYTE), ir.IntType(32)(0))
    return shuffle(builder, [0] * WIDTH, first)


@operation(_LANES)
def xor(builder: Any, a: Any, b: Any) -> Any:
    return builder.xor(a, b)


@operation(_LANES)
def shift_in(builder: Any, a: Any, bits: Any) -> Any:
    """Shift each lane left by one bit, and fill the lowest from `bits`, which are 0 and -1: 2 a − bits."""
    return builder.sub(builder.add(a, a), bits)


@operation(_LANES)
def add(builder: Any, a: Any, b: Any) -> Any:
    """Add, stopping at -128 and 127."""
    return _intrinsic(builder, "sadd.sat", a, b)


@operation(_LANES)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    """Subtract, stopping at -128 and 127."""
    return _intrinsic(builder, "ssub.sat", a, b)


@operation(_LANES)
def magnitude(builder: Any, a: Any) -> Any:
    """Return |a| as unsigned lanes, which the next four operations take."""
    return builder.select(builder.icmp_signed("<", a, _ZERO), builder.sub(_ZERO, a), a)


@operation(_LANES)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return _intrinsic(builder, "umin", a, b)


@operation(_LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return _intrinsic(builder, "umax", a, b)


@operation(_LANES)
def excess(builder: Any, a: Any, b: Any) -> Any:
    """Return max(a - b, 0)."""
    return _intrinsic(builder, "usub.sat", a, b)


@operation(_LANES)
def mean(builder: Any, a: Any, b: Any) -> Any:
    """Return (a + b) / 2, rounded up."""
    wide = ir.VectorType(ir.IntType(16), WIDTH)
    one = ir.Constant(wide, [1] * WIDTH)
    both = builder.add(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(builder.add(both, one), one), _VECTOR)


@operation(_LANES)
def where_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return np.where(a == b, then, otherwise)."""
    return builder.select(builder.icmp_signed("==", a, b), then, otherwise)


@operation(_LANES)
def flip(builder: Any, a: Any, sign: Any) -> Any:
    """Negate the lanes of `a` in which `sign` is negative."""
    return builder.select(builder.icmp_signed("<", sign, _ZERO), builder.sub(_ZERO, a), a)
