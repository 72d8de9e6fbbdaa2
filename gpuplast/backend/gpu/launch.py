"""The one place where kernels are launched. CuPy itself checks no argument, and ignores strides.

A launch is checked once, when it is made. Running it again costs what a bare kernel does.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpuplast.arrays import Array
from gpuplast.backend.base import Work
from gpuplast.backend.gpu.modules import Modules
from gpuplast.backend.gpu.programs import Program
from gpuplast.backend.gpu.traced import traced_program
from gpuplast.backend.tracing import Trace

_NULL = np.uintp(0)
_MOST_SHARES = 2048  # blocks of a kernel with totals: enough to fill any card


class Kernel:
    """An entry point of a program. It is compiled only once a launch of it is about to run."""

    def __init__(self, modules: Modules, program: Program, name: str) -> None:
        self.modules, self.program, self.name = modules, program, name
        self.parameters = program.arguments(name)
        self.function: Any = None


class Launch(NamedTuple):
    kernel: Kernel
    grid: tuple[int]
    block: tuple[int]
    arguments: tuple[Any, ...]


class Kernels:
    """The kernels of one card, and the checks of their arguments."""

    def __init__(self, device: int = 0) -> None:
        self.modules = Modules(cupy, device)
        self._kernels: dict[tuple[Program, str], Kernel] = {}

    def launch(
        self, program: Program, name: str, blocks: int, *values: Any, strided: bool = False
    ) -> Launch:
        """Check the values against a kernel's parameters, and bind them into a `Launch`.

        None stands for a null pointer. With `strided`, the strides are among the values.
        """
        if (kernel := self._kernels.get((program, name))) is None:
            kernel = self._kernels[program, name] = Kernel(self.modules, program, name)
        arguments = []
        for (parameter, dtype, is_array), value in zip(kernel.parameters, values, strict=True):
            if not is_array:
                value = dtype(value)
            elif value is None:
                value = _NULL
            elif not (
                isinstance(value, cupy.ndarray)
                and value.dtype == dtype
                and (strided or value.flags.c_contiguous)
            ):
                kind = dtype.__name__
                raise TypeError(f"{name}: {parameter} is no contiguous CuPy array of {kind}")
            arguments.append(value)
        return Launch(kernel, (blocks,), (program.constants["THREADS"],), tuple(arguments))


class TracedKernel:
    def __init__(self, kernels: Kernels, trace: Trace) -> None:
        self._launch = partial(kernels.launch, program := traced_program(trace))
        self._threads, self._total_count = program.constants["THREADS"], len(trace.totals)
        self._constants = cupy.asarray(trace.constants)

    def __call__(self, leaves: list[Any], count: int, totals: Array, only: Array) -> list[Launch]:
        if self._total_count != (0 if totals is None else totals.size):
            raise TypeError(f"the kernel has {self._total_count} totals")
        blocks, shares = max(-(-count // self._threads), 1), totals
        if self._total_count:
            blocks = min(-(-blocks // 8), _MOST_SHARES)
            shares = cupy.empty(self._total_count * blocks) if blocks > 1 else totals
        values = [count, self._constants, only, shares]
        for leaf in leaves:
            values.append(leaf)
            if not isinstance(leaf, float):
                values += [stride // leaf.dtype.itemsize for stride in leaf.strides[:-1]]
        work = self._launch("fused", blocks, *values, strided=True)
        if shares is totals:
            return [work]
        return [work, self._launch("finish", self._total_count, shares, blocks, totals)]


def load(launches: Sequence[Launch]) -> None:
    """Compile the kernels that the launches still lack, side by side."""
    if missing := [launch.kernel for launch in launches if launch.kernel.function is None]:
        modules = missing[0].modules
        modules.compile({kernel.program for kernel in missing})
        for kernel in missing:
            kernel.function = kernel.function or modules.function(kernel.program, kernel.name)


def run(launches: Sequence[Launch]) -> None:
    load(launches)
    for kernel, grid, block, arguments in launches:
        if grid[0]:
            kernel.function(grid, block, arguments)


class Graph:
    """Launches that CUDA has recorded, and replays as one."""

    def __init__(self, launches: Sequence[Launch]) -> None:
        self._launches = launches  # a graph holds only the addresses of their arrays
        stream = cupy.cuda.Stream(non_blocking=True)
        with stream:
            stream.begin_capture()
            try:
                run(launches)
            finally:
                self._graph = stream.end_capture()

    def __call__(self) -> None:
        self._graph.launch()


def replay_of(launches: Sequence[Launch], as_graph: bool) -> Work:
    load(launches)  # no module may be loaded while a graph is recorded
    return Graph(launches) if as_graph else partial(run, launches)
