"""NumPy and SciPy, with compiled kernels on threads."""

import ctypes
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.base import Backend, FusedKernel, Work
from gpuplast.backend.cpu.fused import CpuKernel
from gpuplast.backend.cpu.launch import Job, Size, job
from gpuplast.backend.cpu.threads import Program, shares, thread_count
from gpuplast.backend.structures import BlockMatrix, CellSet, Pattern
from gpuplast.backend.tracing import Trace
from gpuplast.memory import free_host_memory

_T = TypeVar("_T")
_MAX_ARRAY_THREADS = 4  # array code holds Python's lock for about a quarter of its time
_TASK_VALUES = 2**15  # of a matrix
_EVERY_POINT = np.empty(0, dtype=bool)


class CpuBackend(Backend):
    name = "cpu"
    xp = np
    chunk_points = 16384

    def __init__(self) -> None:
        super().__init__()
        self.description = f"NumPy {np.__version__}, {thread_count()} threads"
        self._places = np.empty(0, dtype=np.int32)
        # Once it has freed a block this large, glibc stops returning our temporaries to the system
        # after each use, which would double the time of array code.
        np.empty(30_000_000, dtype=np.uint8)

    @property
    def sparse(self) -> Namespace:
        import scipy.sparse

        return scipy.sparse

    def to_device(self, array: HostArray) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def free_memory(self) -> int:
        return free_host_memory()

    def tidy(self) -> None:
        with suppress(OSError, AttributeError, TypeError):  # only glibc has it, or needs it
            ctypes.CDLL(None).malloc_trim(0)

    def task_cells(self, cell_count: int, points_per_cell: int) -> int:
        # Longer tasks reuse more of the matrix in cache, but a small mesh needs enough of them.
        return max(64 // points_per_cell, 2) * 16 if cell_count > 16384 else 32

    def batch_points(self, point_count: int) -> int:
        return 2**16  # their strains stay in cache

    def tile(self, row_count: int) -> int:
        return min(max(row_count // 32, 64), 4096)

    def _run(self, launches: Sequence[Job]) -> None:
        Program(launches)()

    def _replay(self, launches: Sequence[Job]) -> Work:
        return Program(launches)

    def _compiled(self, traced: Trace, is_masked: bool) -> FusedKernel:
        return CpuKernel(traced, is_masked)

    def each(self, work: Callable[[slice], _T], pieces: Iterable[slice]) -> list[_T]:
        listed = list(pieces)
        threads = min(thread_count(), len(listed) // 2, _MAX_ARRAY_THREADS)
        if threads < 2:
            return list(map(work, listed))
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, listed))

    def take_rows(self, values: Array, rows: Array) -> Array:
        out = np.empty((len(rows), *values.shape[1:]), dtype=values.dtype)
        self._on_rows("rows.take", values, rows, out)
        return out

    def put_rows(self, values: Array, rows: Array, out: Array) -> None:
        self._on_rows("rows.put", values, rows, out)

    def strain(self, cells: CellSet, displacement: Array, out: Array, only: Array = None) -> None:
        self._on_cells("cells.strain", cells, [(0, len(cells.nodes))], only, displacement, out)

    def gradient(self, cells: CellSet, displacement: Array, out: Array) -> None:
        self._on_cells("cells.gradient", cells, [(0, len(cells.nodes))], None, displacement, out)

    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        self._on_cells("cells.add_internal_force", cells, cells.colours(), None, stress, out)

    def add_stiffness(
        self, cells: CellSet, tangent: Array, free: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        terms = Size(cells.dimension + (3 if cells.extended else 0))
        rest = terms, tangent, free, cells.slots, out.pattern.row_starts, out.values
        self._on_cells("stiffness.add_stiffness", cells, cells.colours(), only, *rest)

    def add_to_nodes(
        self,
        around: Pattern,
        extrapolation: Array,
        by_cell: bool,
        volumes: Array,
        values: Array,
        out: Array,
    ) -> None:
        rows = 256
        rest = rows, around.row_starts, around.columns, extrapolation, by_cell, volumes, values, out
        self._launch([job("recovery.add_to_nodes", -(-len(out) // rows), *rest)])

    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        count, tile = matrix.pattern.row_count, matrix.pattern.tile
        kind = "_symmetric" if tile else "_transposed" if matrix.is_transposed else ""
        rows = tile or max(count * _TASK_VALUES // (matrix.values.size + 1), 1)
        rest = matrix.arrays, x, float(scale), out[:0] if base is None else base, out
        shape: list[Any] = [*map(Size, matrix.block_shape)]
        if matrix.floating is not None and x.dtype == float:
            kind, shape[1] = "_floating", matrix.floating
        self._launch([job(f"matrices.multiply{kind}", -(-count // rows), rows, *shape, *rest)])
        return out

    def smooth(
        self, matrix: BlockMatrix, scaling: Array, rhs: Array, x: Array, other: Array,
        weights: tuple[float, float, float],
    ) -> None:  # fmt: skip
        count, tile = matrix.pattern.row_count, matrix.pattern.tile
        rest = Size(matrix.block_shape[0]), matrix.arrays, scaling, rhs, x, other, weights
        self._launch([job("matrices.smooth", -(-count // tile), tile, *rest)])

    def multiply_matrices(self, left: BlockMatrix, right: BlockMatrix, out: BlockMatrix) -> None:
        shape = shares(16 * out.pattern.row_count), out.pattern.column_count
        if len(self._places) < shape[0] * shape[1]:
            self._places = np.empty(shape[0] * shape[1], dtype=np.int32)
        places = self._places[: shape[0] * shape[1]].reshape(shape)
        sizes = map(Size, (*left.block_shape, right.block_shape[1]))
        matrices = left.arrays, right.arrays, out.arrays
        self._launch([job("products.multiply", len(places), *sizes, *matrices, places)])

    def _on_rows(self, kernel: str, values: Array, rows: Array, out: Array) -> None:
        tasks, width = shares(len(rows) // 64), math.prod(values.shape[1:])
        source, target = (array.reshape(len(array), width) for array in (values, out))
        self._launch([job(kernel, tasks, tasks, source, rows, target)])

    def _on_cells(
        self, kernel: str, cells: CellSet, runs: Iterable[tuple[int, int]], only: Array, *rest: Any
    ) -> None:
        motion: tuple[Array, ...] = ()
        if cells.is_deformed:
            motion = cells.displacement, cells.volumes.reshape(len(cells.nodes), -1)
        geometry = (
            cells.points.reshape(-1), cells.nodes, cells.shapes, cells.weights,
            cells.volume_modes, cells.axisymmetric, motion,
        )  # fmt: skip
        given = Size(cells.dimension), geometry, _EVERY_POINT if only is None else only, *rest
        length = cells.task_cells
        self._launch(
            [
                job(kernel, -((first - end) // length), (first, end, length), *given)
                for first, end in runs
            ]
        )
