"""A back end that computes on the CPU, and counts what the GPU's kernels would do for each call.

It uses the GPU's numbering, colours and batches. Before each of its own kernels, a sample of the
blocks of the GPU's kernel runs as PTX on the very same arrays, and stores nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.model.cards import CountedLaunch
from gpuplast.backend import BlockMatrix
from gpuplast.backend.cpu.backend import CpuBackend
from gpuplast.backend.cpu.threads import Program
from tests.backend.gpu import ptx, standin

_CELL_KERNELS = ("strain", "add_internal_force", "add_stiffness", "add_to_nodes")
_MATRIX_KERNELS = ("multiply", "smooth", "multiply_matrices")
_BUDGET = 4e5  # instructions in a sample


@dataclass(frozen=True)
class _Call:
    """What a launch is for."""

    label: str
    matrix_entries: int = 0
    rows: int = 0
    longest_row: int = 0


class CountingBackend(CpuBackend):
    """`log` has every launch so far, and `graphs` those of the last replay of each recording."""

    def __init__(self) -> None:
        super().__init__()
        self.log: list[CountedLaunch] = []
        self.graphs: dict[str, list[CountedLaunch]] = {}
        self._known: dict[tuple[Any, ...], CountedLaunch] = {}
        self._call, self._recording = _Call(""), ""
        with standin.installed() as cupy:
            from gpuplast.backend.gpu.backend import GpuBackend

            vars(cupy).update(ndarray=np.ndarray, asarray=np.asarray, empty=np.empty)
            cupy.RawModule = self._module
            self._gpu: Any = GpuBackend(0)
        self._gpu._launch = lambda launches: self._launch([self._counter(launches)])
        self._gpu.to_device, self._gpu.xp = self.to_device, np
        for name in (*_CELL_KERNELS, *_MATRIX_KERNELS):
            setattr(self, name, partial(self._on_both, name))

    def among(self, ranks: Any) -> "CountingBackend":
        return self

    def task_cells(self, cell_count: int, points_per_cell: int) -> int:
        return self._gpu.task_cells(cell_count, points_per_cell)

    def batch_points(self, point_count: int) -> int:
        return self._gpu.batch_points(point_count)

    def tile(self, row_count: int) -> int:
        return min(self._gpu.tile(row_count), row_count)

    def fused(self, function: Any, *arguments: Any, **options: Any) -> None:
        self._call = _Call(f"fused {function.__name__}")
        super().fused(function, *arguments, **options)

    def recorded(self, work: Any) -> Callable[[], None]:
        self._recording = getattr(work, "func", work).__qualname__
        return super().recorded(work)

    def count(self, name: str, first: Any, *rest: Any, **options: Any) -> None:
        """Log what the GPU would launch for a call of the method `name`, and compute nothing."""
        self._call = _matrix_call(name, first, rest) if name in _MATRIX_KERNELS else _Call(name)
        getattr(self._gpu, name)(first, *rest, **options)

    def _on_both(self, name: str, *arguments: Any, **options: Any) -> Any:
        self.count(name, *arguments, **options)
        return getattr(super(), name)(*arguments, **options)

    def _compiled(self, traced: Any, is_masked: bool) -> Any:
        on_cpu, on_gpu = (
            super()._compiled(traced, is_masked),
            self._gpu._compiled(traced, is_masked),
        )
        return lambda *given: [self._counter(on_gpu(*given)), *on_cpu(*given)]

    def _counter(self, launches: list[Any]) -> "_Pending":
        return _Pending(self._call, launches)

    def _run(self, launches: Sequence[Any]) -> None:
        for launch in launches:
            if isinstance(launch, _Pending):
                self._call = launch.call
                self._gpu._run(launch.launches)
            else:
                Program([launch])()

    def _replay(self, launches: Sequence[Any]) -> Callable[[], None]:
        name = self._recording

        def replay() -> None:
            first = len(self.log)
            self._run(launches)
            self.graphs[name] = self.log[first:]

        return replay

    def _module(self, *, code: str, options: tuple[str, ...]) -> SimpleNamespace:
        """What takes the place of `cupy.RawModule`."""
        return SimpleNamespace(
            compile=lambda: None,
            get_function=lambda name: partial(self._count, ptx.kernel_of(code, options, name)),
        )

    def _count(
        self, kernel: ptx.Kernel, grid: tuple[int], block: tuple[int], arguments: tuple[Any, ...]
    ) -> None:
        """Log a launch. It is counted anew if the sizes differ, or the share of flagged points."""
        arrays = [each for each in arguments if isinstance(each, np.ndarray)]
        quarters = [int(4 * each.mean()) for each in arrays if each.dtype == bool and each.size]
        key = kernel, grid, self._call, *quarters, *(each.shape for each in arrays)
        if key not in self._known:
            count = partial(kernel.count, *grid, *block, arguments)
            counts = count(_sample(*grid, is_masked=bool(quarters)), _BUDGET)
            if self._call.rows:  # a sample would miss the longest row
                slowest = count(_blocks_with_longest_row(*grid, self._call)).longest_cycles
                counts = counts._replace(longest_cycles=max(counts.longest_cycles, slowest))
            label, entries = self._call.label, self._call.matrix_entries
            if kernel.name in ("finish", "multiply_segments"):  # they only help another kernel
                label, entries = kernel.name, 0
            self._known[key] = CountedLaunch(label, kernel, *grid, *block, counts, entries)
        self.log.append(self._known[key])


@dataclass(frozen=True)
class _Pending:
    """Launches for the GPU, which wait among the CPU's to be counted."""

    call: _Call
    launches: list[Any]


def _matrix_call(name: str, matrix: BlockMatrix, rest: tuple[Any, ...]) -> _Call:
    """The label has A for a symmetric matrix, D for a diagonal one, R for a transpose, or P."""
    pattern, (height, width) = matrix.pattern, matrix.block_shape
    lengths = np.diff(pattern.row_starts) + np.diff(pattern.mirror_starts)
    kind = "A" if pattern.tile else "R" if matrix.is_transposed else "P"
    if len(pattern.columns) == pattern.row_count == pattern.column_count:
        kind = "D"
    rows = pattern.row_count, int(lengths.argmax())
    if name == "multiply_matrices":
        return _Call(f"Galerkin {kind} {height}x{width}x{rest[0].block_shape[1]}", 0, *rows)
    precisions = matrix.values.dtype.char + rest[1].dtype.char
    label = f"{name} {kind} {height}x{width} {precisions} {pattern.row_count}"
    return _Call(label, int(lengths.sum()) * height * width, *rows)


def _sample(grid: int, is_masked: bool) -> np.ndarray:
    """Runs of neighbouring blocks, which share cache lines, spread over the grid."""
    runs, length = (12, 2) if is_masked else (6, 8)
    random = np.random.default_rng(0)
    if grid <= 2 * runs * length:
        return random.permutation(grid)
    starts = (random.permutation(runs) + 0.5) * grid // runs
    return (starts[:, None] + np.arange(length)).ravel() % grid


def _blocks_with_longest_row(grid: int, call: _Call) -> list[int]:
    """The block that has it, for each number of rows in a block that would give this grid."""
    fewest, most = -(-call.rows // grid), (call.rows - 1) // max(grid - 1, 1)
    return sorted({call.longest_row // rows for rows in range(fewest, max(fewest, most) + 1)})
