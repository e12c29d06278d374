"""A vector of 32 bytes, for use inside kernels.

numba widens small integers and has no saturating arithmetic, so its own vectoriser cannot give the decoder
32 values an instruction. These operations emit portable LLVM vector code: AVX2 where the processor has
it, pairs of SSE2 or NEON instructions elsewhere.

Nothing here checks bounds. An array needs `WIDTH` bytes of slack past the last offset that is used.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 32

_BYTE = ir.IntType(8)
_WORD = ir.IntType(WIDTH)
_VECTOR = ir.VectorType(_BYTE, WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_ZERO = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable from kernels. An array arrives as a pointer to its data."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            for index, kind in enumerate(signature.args[0]):
                if isinstance(kind, types.Array):
                    values[index] = context.make_array(kind)(context, builder, values[index]).data
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else value

        def declare(_context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        declare.__name__, declare.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(declare)

    return decorate


def _builtin(builder: Any, name: str, a: Any, b: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i8")
    return builder.call(function, [a, b])


def _address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _reverse_eights(builder: Any, vector: Any) -> Any:
    """A byte's first bit is its highest, but LLVM puts the first lane in the lowest."""
    return _shuffle(builder, vector, [lane ^ 7 for lane in range(WIDTH)])


def _signs(builder: Any, vector: Any) -> Any:
    return builder.bitcast(builder.icmp_signed("<", vector, _ZERO), _WORD)


@_operation(_LANES)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset, _VECTOR), align=1)


@_operation(types.none)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, offset, _VECTOR), align=1)


@_operation(_LANES)
def load_bits(builder: Any, data: Any, offset: Any) -> Any:
    """Spread the bits of four bytes over the lanes, as 0 and -1."""
    flags = builder.bitcast(builder.load(_address(builder, data, offset, _WORD), align=1), _FLAGS)
    return _reverse_eights(builder, builder.sext(flags, _VECTOR))


@_operation(types.none)
def store_signs(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    """Pack the lanes into four bytes, with a 1 for each negative lane."""
    word = _signs(builder, _reverse_eights(builder, vector))
    builder.store(word, _address(builder, data, offset, _WORD), align=1)


@_operation(types.int64)
def count_negative(builder: Any, vector: Any, n_lanes: Any) -> Any:
    """Count the negative ones among the first `n_lanes`, at most `WIDTH`."""
    one = ir.IntType(64)(1)
    wanted = builder.sub(builder.shl(one, n_lanes), one)
    return builder.ctpop(builder.and_(builder.zext(_signs(builder, vector), one.type), wanted))


@_operation(_LANES)
def fill(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZERO, builder.trunc(value, _BYTE), ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


@_operation(_LANES)
def xor(builder: Any, a: Any, b: Any) -> Any:
    return builder.xor(a, b)


@_operation(_LANES)
def add(builder: Any, a: Any, b: Any) -> Any:
    """Add, stopping at -128 and 127."""
    return _builtin(builder, "sadd.sat", a, b)


@_operation(_LANES)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    """Subtract, stopping at -128 and 127."""
    return _builtin(builder, "ssub.sat", a, b)


@_operation(_LANES)
def magnitude(builder: Any, a: Any) -> Any:
    """Return |a| as unsigned lanes, which the next five operations take."""
    return builder.select(builder.icmp_signed("<", a, _ZERO), builder.sub(_ZERO, a), a)


@_operation(_LANES)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return _builtin(builder, "umin", a, b)


@_operation(_LANES)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return _builtin(builder, "umax", a, b)


@_operation(_LANES)
def total(builder: Any, a: Any, b: Any) -> Any:
    """Return a + b, which must be under 256."""
    return builder.add(a, b)


@_operation(_LANES)
def excess(builder: Any, a: Any, b: Any) -> Any:
    """Return max(a - b, 0)."""
    return _builtin(builder, "usub.sat", a, b)


@_operation(_LANES)
def mean(builder: Any, a: Any, b: Any) -> Any:
    """Return (a + b) / 2, rounded up."""
    wide = ir.VectorType(ir.IntType(16), WIDTH)
    one = ir.Constant(wide, [1] * WIDTH)
    both = builder.add(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(builder.add(both, one), one), _VECTOR)


@_operation(_LANES)
def where_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_signed("==", a, b), then, otherwise)


@_operation(_LANES)
def flip(builder: Any, a: Any, sign: Any) -> Any:
    """Negate the lanes of `a` in which `sign` is negative."""
    return builder.select(builder.icmp_signed("<", sign, _ZERO), builder.sub(_ZERO, a), a)
