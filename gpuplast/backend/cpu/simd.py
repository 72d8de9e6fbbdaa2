"""Short vectors for Numba kernels, which LLVM maps to the processor's SIMD registers.

Numba vectorises only long, simple loops, and finite elements are all short ones. With these, a
kernel is written as if for one cell, and runs on `LANES` cells at once.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 4
_REGISTER_ITEMS = 36
INDEX = ir.IntType(32)

Definition = tuple[Any, Callable[..., Any]]  # a signature, and the function that emits its code
intrinsic: Callable[[Callable[..., Definition]], Callable[..., Any]] = extending.intrinsic


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"vector({count} x {dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        item = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(item, vector.count))


register_model(Vector)(_VectorModel)
_LANES = Vector(types.float64, LANES)


def shuffle(builder: Any, value: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(INDEX, len(picks))(picks))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    item = context.cast(builder, value, given, wanted.dtype)
    single = builder.insert_element(ir.VectorType(item.type, 1)(None), item, INDEX(0))
    return shuffle(builder, single, [0] * wanted.count)


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Definition:
        vector = a if isinstance(a, Vector) else b

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            left = _broadcast(context, builder, values[0], a, vector)
            right = _broadcast(context, builder, values[1], b, vector)
            return getattr(builder, instruction)(left, right, flags=["contract"])

        return vector(a, b), emit

    def implementation(a, b):  # type: ignore[no-untyped-def]  # Numba compares annotations
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(implementation)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)


@intrinsic
def zero(_: Any) -> Definition:
    """0 in every lane."""
    return _LANES(), lambda context, *_: context.get_value_type(_LANES)(None)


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


def _stack_array(shape: Any, allocate: Callable[[Any, Any, Any], Any]) -> Definition:
    array_type = types.Array(_LANES, len(shape), "C")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        extents = cgutils.unpack_tuple(builder, args[0])
        strides = [item_size := context.get_constant(types.intp, 8 * LANES)]
        for extent in reversed(extents):
            strides.insert(0, builder.mul(strides[0], extent))
        count = builder.udiv(strides[0], item_size)
        data = allocate(builder, context.get_value_type(_LANES), count)
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array, data=data, shape=extents, strides=strides[1:], itemsize=item_size, meminfo=None
        )
        return array._getvalue()

    return array_type(types.UniTuple(types.intp, len(shape))), emit


@intrinsic
def scratch(_: Any, shape: Any) -> Definition:
    """An uninitialised array of lanes on the stack, which lasts until the function returns."""
    return _stack_array(shape, lambda builder, lanes, count: builder.alloca(lanes, size=count))


@intrinsic
def registers(_: Any, shape: Any) -> Definition:
    """The same for at most 36 items. Indexed by constants, they live in registers."""
    return _stack_array(
        shape, lambda builder, lanes, _: cgutils.alloca_once(builder, lanes, _REGISTER_ITEMS)
    )
