"""Compiling the kernels that most runs need side by side, before the first run on a card.

A run meets its kernels one after another, so left to itself it would compile them on one thread.
`usual_kernels.txt` lists those that sample runs have met. It is only a forecast: a kernel that it
lacks is compiled when it is first launched, and an entry that no longer fits the code is skipped.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import Namespace
from gpuplast.backend import Backend
from gpuplast.backend.base import Work
from gpuplast.backend.gpu import programs
from gpuplast.backend.gpu.traced import traced_program
from gpuplast.backend.tracing import UntraceableError, trace

USUAL_KERNELS = Path(__file__).with_name("usual_kernels.txt")


def compile_usual_kernels(backend: Backend, dimension: int) -> None:
    with backend.running():
        backend.compile_ahead(_array_operations(backend.xp), _usual_programs(dimension))


def listed_kernels(dimension: int) -> Iterator[tuple[str, str, list[Any]]]:
    """The module, the function and the arguments of each kernel that is listed for a dimension."""
    for line in USUAL_KERNELS.read_text(encoding="ascii").splitlines():
        if not line.startswith("#"):
            dimensions, module, function, arguments = ast.literal_eval(line)
            if dimension in dimensions:
                yield module, function, arguments


def program_of(module: str, name: str, arguments: list[Any]) -> programs.Program:
    """Make a listed kernel: by one of the functions in `programs`, or by tracing array code."""
    function = getattr(import_module(module), name)
    if module == programs.__name__:
        return function(*arguments)  # type: ignore[no-any-return]
    return traced_program(trace(function, [_example(described) for described in arguments]))


def _usual_programs(dimension: int) -> Iterator[programs.Program]:
    for entry in listed_kernels(dimension):
        with suppress(ImportError, AttributeError, TypeError, UntraceableError):
            yield program_of(*entry)


def _example(described: Any) -> Any:
    """An argument for `trace`, from the fields of its `Slot`, a dictionary of those, or None."""
    if isinstance(described, dict):
        return {name: _example(entry) for name, entry in described.items()}
    if described is None:
        return None
    dtype, rows, step = described
    if not dtype:
        return 0.0
    return np.empty((*rows, 2 * step), dtype)[..., ::step] if step else np.empty((), dtype)


def _array_operations(xp: Namespace) -> list[Work]:
    """One example for each of CuPy's own kernels that a run needs. They differ by type and axes."""

    def vector(dtype: Any = float) -> Any:
        return xp.zeros(4, dtype=dtype)

    def blocks(dtype: Any) -> Any:
        return xp.zeros((4, 2, 2), dtype=dtype)

    def gather(real: Any, index: Any) -> None:
        blocks(real).take(vector(index), axis=0)

    def scatter(real: Any, index: Any) -> None:
        blocks(real)[vector(index)] = blocks(real)

    types = list(product((np.float32, np.float64), (np.int32, np.int64)))
    return [
        lambda: vector().fill(1.0),
        lambda: vector().copy(),
        lambda: vector(bool).copy(),
        lambda: vector(np.float32).copy(),
        lambda: vector().astype(np.float32),
        lambda: vector() + vector(),
        lambda: vector() - vector(),
        lambda: vector() * vector(),
        lambda: 1 - vector(),
        lambda: 2.0 * vector(),
        lambda: vector(np.float32) + vector(np.float32),
        lambda: vector(np.float32) * 2.0,
        lambda: vector().take(vector(np.int64), axis=-1),
        *(partial(gather, real, index) for real, index in types),
        *(partial(scatter, real, index) for real, index in types),
    ]
