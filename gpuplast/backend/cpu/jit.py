"""How Numba compiles our kernels.

Numba's cache on disk notices a change only in the file that defines a kernel. After editing this
file, `simd.py` or `blocks.py`, delete the `__pycache__` beside them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from gpuplast.errors import notices

_Function = TypeVar("_Function", bound=Callable[..., Any])

Size = tuple[int, ...]
"""A size that is known when a kernel compiles: the length of a tuple is part of its type."""

# "contract" allows fused multiply-add, but keeps the order of sums.
_COMMON = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_HELPER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

parallel_range: Callable[..., range] = numba.prange
signed: Callable[[int], int] = numba.intp
"""The counter of a `parallel_range` is unsigned, and would turn sums with it into floats."""


@cache
def size(count: int) -> Size:
    return (0,) * count


def thread_count() -> int:
    return int(numba.get_num_threads())


def threaded(function: _Function) -> _Function:
    """A kernel with `parallel_range` loops. Keep it thin: such code is slow to compile."""
    return cast(_Function, _cached(numba.njit(parallel=True, **_COMMON)(function)))


def serial(function: _Function) -> _Function:
    """A kernel on one thread."""
    return cast(_Function, _cached(numba.njit(**_COMMON)(function)))


def helper(function: _Function) -> _Function:
    """A part of a kernel. It allocates nothing, so threads need not count references in it."""
    return cast(_Function, numba.njit(**_HELPER)(function))


def inlined(function: _Function) -> _Function:
    """A helper so small that it belongs in its caller's loop."""
    return cast(_Function, numba.njit(forceinline=True, **_HELPER)(function))


def _cached(kernel: Any) -> Any:
    try:
        kernel.enable_caching()
    except RuntimeError:
        _say_once("No folder can hold compiled kernels; set NUMBA_CACHE_DIR to keep them.")
    return kernel


@cache
def _say_once(notice: str) -> None:
    notices.warning(notice)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("gpuplast."):
            _say_once("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        """Listeners must have this method."""


event.register("numba:compile", _CompileNotice())
