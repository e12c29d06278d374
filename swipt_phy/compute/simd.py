"""Explicit vectors for kernels that numba cannot vectorise by itself.

The code is portable LLVM: AVX2 where the processor has it, pairs of SSE2 or NEON instructions elsewhere.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, element: str, count: int) -> None:
        self.element = element
        self.count = count
        super().__init__(name=f"Vector({element}, {count})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, machine_type(kind))


register_model(_VectorType)(_VectorModel)


def vector_type(element: str, count: int) -> Any:
    """Return numba's type for `count` lanes of "int8" or "float32"."""
    return _VectorType(element, count)


def machine_type(kind: Any) -> Any:
    """Return LLVM's type for a `vector_type`."""
    return ir.VectorType({"int8": ir.IntType(8), "float32": ir.FloatType()}[kind.element], kind.count)


def operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable from kernels. An array arrives as a pointer to its data.

    `emit` writes LLVM instructions, and `result` is numba's type of the value that it returns. numba calls
    `declare` while it infers types, and `generate` when it writes the kernel's code.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kinds = signature.args[0]  # the arguments come as one tuple
            values = [builder.extract_value(arguments[0], index) for index in range(len(kinds))]
            for index, kind in enumerate(kinds):
                if isinstance(kind, types.Array):
                    values[index] = context.make_array(kind)(context, builder, values[index]).data
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else value

        def declare(_context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        declare.__name__ = emit.__name__
        declare.__doc__ = emit.__doc__
        return intrinsic(declare)

    return decorate


@operation(types.none)
def keep_apart(builder: Any) -> None:
    """Keep the calling kernel from being inlined.

    Loops that share a function also share its registers, and then fetch their constants on every turn.
    And a long kernel would be optimised again at each place that calls it.
    """
    builder.function.attributes.discard("alwaysinline")
    builder.function.attributes.add("noinline")


@intrinsic  # type: ignore[untyped-decorator]
def flat(_context: Any, array: Any, dtype: Any) -> Any:
    """Return `array.reshape(-1).view(dtype)` of a contiguous array. Those are slow to compile."""
    if not (isinstance(array, types.Array) and array.layout == "C"):
        return None
    kind = array.copy(dtype=dtype.instance_type, ndim=1)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        old = context.make_array(array)(context, builder, arguments[0])
        new = context.make_array(kind)(context, builder)
        item_bytes = old.itemsize.type(kind.dtype.bitwidth // 8)
        context.populate_array(
            new,
            data=builder.bitcast(old.data, new.data.type),
            shape=[builder.udiv(builder.mul(old.nitems, old.itemsize), item_bytes)],
            strides=[item_bytes],
            itemsize=item_bytes,
            meminfo=old.meminfo,
        )
        context.nrt.incref(builder, kind, new._getvalue())
        return new._getvalue()

    return kind(array, dtype), generate


def address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    """Return a pointer to a `kind` at `offset` items into an array. Nothing checks bounds."""
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def shuffle(builder: Any, order: Sequence[int], first: Any, second: Any = None) -> Any:
    """Pick lanes by number; those of `second` follow those of `first`."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, first if second is None else second, lanes)
