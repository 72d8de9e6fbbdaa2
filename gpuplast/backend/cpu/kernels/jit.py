"""How Numba compiles our kernels: to C functions that allocate nothing and never raise."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from gpuplast.backend.cpu.machine import ENTRY

_Function = TypeVar("_Function", bound=Callable[..., Any])

Size: TypeAlias = tuple[int, ...]
"""A size that is known when a kernel compiles: the length of a tuple is part of its type."""

Definition = tuple[Any, Callable[..., Any]]  # a signature, and the function that emits its code
intrinsic: Callable[[Callable[..., Definition]], Callable[..., Any]] = extending.intrinsic

# "contract" allows fused multiply-add, but keeps the order of sums.
_COMMON = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_INNER = {**_COMMON, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """A function of a task's number and of what `launch.job` was given, or a part of one."""
    return cast(_Function, numba.njit(**_INNER)(function))


def inlined(function: _Function) -> _Function:
    """A part so small that it belongs in its caller's loop."""
    return cast(_Function, numba.njit(forceinline=True, **_INNER)(function))


def entry_source(function: Any, kinds: tuple[Any, ...]) -> str:
    """LLVM's text of a C function that unpacks words, as `launch.py` packs them, for `function`."""

    @intrinsic
    def unpacked(_: Any, words: Any) -> Definition:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            each = (builder.load(builder.gep(args[0], [ir.IntType(64)(k)])) for k in count())
            return _value(context, builder, kinds, each)

        return _type(kinds)(words), emit

    def entry(words: Any, task: int) -> None:
        function(task, *unpacked(words))

    compiled = numba.cfunc(types.void(types.CPointer(types.int64), types.int64), **_COMMON)(entry)
    name, source = compiled.native_name, compiled.inspect_llvm()
    return str(source.replace(f'@"{name}"', f"@{ENTRY}").replace(f"@{name}", f"@{ENTRY}"))


def _type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([_type(each) for each in kind])
    if isinstance(kind, int):
        return types.UniTuple(types.int64, kind)
    if kind in ("int", "float"):
        return types.int64 if kind == "int" else types.float64
    return types.Array(numba.from_dtype(np.dtype(kind[0])), int(kind[1]), "C")


def _value(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    own = _type(kind)
    if isinstance(kind, tuple):
        return context.make_tuple(builder, own, [_value(context, builder, k, words) for k in kind])
    if isinstance(kind, int):
        return context.get_constant_null(own)
    if kind in ("int", "float"):
        return builder.bitcast(next(words), context.get_value_type(own))
    data = builder.inttoptr(next(words), context.get_data_type(own.dtype).as_pointer())
    return array_at(context, builder, own, data, [next(words) for _ in range(own.ndim)])


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """The contiguous array that starts at `data`."""
    item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [context.get_constant(types.intp, item_size)]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
