"""Short vectors for Numba kernels, which LLVM maps to the processor's SIMD registers.

Numba vectorises only long, simple loops, and finite elements are all short ones. With these, a
kernel is written as if for one cell, and runs on a cell in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from gpuplast.backend.cpu.kernels.jit import Definition, array_at, intrinsic
from gpuplast.backend.cpu.machine import has_feature

INDEX = ir.IntType(32)
_REGISTER_BITS = 512 if has_feature("avx512f") else 256
_REGISTER_ITEMS = 36
_INLINE = {"forceinline": True}


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"vector({count} x {dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        item = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(item, vector.count))


register_model(Vector)(_VectorModel)


def shuffle(builder: Any, value: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(INDEX, len(picks))(picks))


def converted(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """A number in every lane, or a vector in another precision."""
    if not isinstance(given, Vector):
        item = context.cast(builder, value, given, wanted.dtype)
        single = builder.insert_element(ir.VectorType(item.type, 1)(None), item, INDEX(0))
        return shuffle(builder, single, [0] * wanted.count)
    change = builder.fpext if given.dtype.bitwidth < wanted.dtype.bitwidth else builder.fptrunc
    return change(value, context.get_value_type(wanted))


def zeros_of(vector: Vector, *arguments: Any) -> Definition:
    return vector(*arguments), lambda context, *_: context.get_value_type(vector)(None)


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    """The result has the precision of the first vector."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Definition:
        vector = a if isinstance(a, Vector) else b

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            left = converted(context, builder, values[0], a, vector)
            right = converted(context, builder, values[1], b, vector)
            return getattr(builder, instruction)(left, right, flags=["contract"])

        return vector(a, b), emit

    def implementation(a, b):  # type: ignore[no-untyped-def]  # Numba compares annotations
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None

    for function in operators:
        overload(function, jit_options=_INLINE)(implementation)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)


@intrinsic
def lanes_like(_: Any, array: Any) -> Definition:
    """A register full of zeros, in the precision of `array`."""
    return zeros_of(Vector(array.dtype, _REGISTER_BITS // array.dtype.bitwidth), array)


@intrinsic
def lane_count(_: Any, vector: Any) -> Definition:
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.count)


@intrinsic
def item(_: Any, vector: Any, index: Any) -> Definition:
    """vector[index]."""
    return vector.dtype(vector, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def with_item(_: Any, vector: Any, index: Any, value: Any) -> Definition:
    """A copy of `vector` with `value` at `index`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.insert_element(args[0], args[2], args[1])

    return vector(vector, index, vector.dtype), emit


@intrinsic
def numbers_of(_: Any, vectors: Any) -> Definition:
    """An array of vectors as one of numbers, whose last axis runs over the lanes."""
    vector = vectors.dtype
    kind = types.Array(vector.dtype, vectors.ndim + 1, "C")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        given = context.make_array(vectors)(context, builder, args[0])
        data = builder.bitcast(given.data, context.get_value_type(vector.dtype).as_pointer())
        lanes = context.get_constant(types.intp, vector.count)
        shape = [*cgutils.unpack_tuple(builder, given.shape), lanes]
        return array_at(context, builder, kind, data, shape)

    return kind(vectors), emit


def _stack_array(like: Any, shape: Any, allocate: Callable[[Any, Any, Any], Any]) -> Definition:
    kind = types.Array(types.unliteral(like), len(shape), "C")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        extents = cgutils.unpack_tuple(builder, args[1])
        count = extents[0]
        for extent in extents[1:]:
            count = builder.mul(count, extent)
        data = allocate(builder, context.get_data_type(kind.dtype), count)
        return array_at(context, builder, kind, data, extents)

    return kind(kind.dtype, types.UniTuple(types.intp, len(shape))), emit


@intrinsic
def scratch(_: Any, like: Any, shape: Any) -> Definition:
    """An uninitialised array of values `like` that one, on the stack until the function returns."""
    return _stack_array(like, shape, lambda builder, kind, count: builder.alloca(kind, size=count))


@intrinsic
def registers(_: Any, like: Any, shape: Any) -> Definition:
    """The same for at most 36 items. Indexed by constants, they live in registers."""
    return _stack_array(
        like, shape, lambda builder, kind, _: cgutils.alloca_once(builder, kind, _REGISTER_ITEMS)
    )
