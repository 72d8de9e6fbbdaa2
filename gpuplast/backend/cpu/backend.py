"""NumPy and SciPy, with threaded Numba kernels."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gpuplast.arrays import Array, HostArray, Namespace, chunks
from gpuplast.backend.base import Backend
from gpuplast.backend.cpu import cell_kernels, matrix_kernels
from gpuplast.backend.cpu.jit import Size, size, thread_count
from gpuplast.backend.structures import BlockMatrix, CellSet
from gpuplast.memory import free_host_memory

_T = TypeVar("_T")
_MAX_ARRAY_THREADS = 4  # array code holds Python's lock for about a quarter of its time


class CpuBackend(Backend):
    name = "cpu"
    xp = np
    chunk_points = 16384

    def __init__(self) -> None:
        self.description = f"NumPy {np.__version__}, {thread_count()} threads"
        self._blas = ThreadpoolController().select(internal_api="openblas")
        # Once it has freed a block this large, glibc stops returning our temporaries to the system
        # after each use, which would double the time of the return maps.
        np.empty(30_000_000, dtype=np.uint8)

    @property
    def sparse(self) -> Namespace:
        import scipy.sparse

        return scipy.sparse

    def to_device(self, array: HostArray) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def synchronize(self) -> None:
        """All work on the CPU is done when its call returns."""

    def free_memory(self) -> int:
        return free_host_memory()

    def task_cells(self, cell_count: int) -> int:
        # Longer tasks reuse more of the matrix in cache, but a small mesh needs enough of them.
        return 128 if cell_count > 16384 else 32

    @contextmanager
    def running(self) -> Iterator[None]:
        # Idle OpenBLAS threads spin, and take the cores from our kernels.
        with super().running(), self._blas.limit(limits=1):
            yield

    def each(self, work: Callable[[slice], _T], pieces: Iterable[slice]) -> Iterator[_T]:
        listed = list(pieces)
        threads = min(thread_count(), len(listed) // 2, _MAX_ARRAY_THREADS)
        if threads < 2:
            yield from map(work, listed)
            return
        with ThreadPoolExecutor(threads) as pool:
            # In batches, so that few results wait in memory, and none is made while kernels run.
            for batch in chunks(len(listed), 4 * threads):
                yield from list(pool.map(work, listed[batch]))

    def copy(self, values: Array, out: Array, scale: float = 1.0) -> None:
        matrix_kernels.copy(values.reshape(-1), scale, out.reshape(-1))

    def strain(self, cells: CellSet, displacement: Array, out: Array) -> None:
        every = np.arange(len(cells.nodes))
        tasks = np.append(every[:: self.task_cells(len(every))], len(every))
        nodal = displacement.reshape(cells.points.shape)
        cell_kernels.strain(*_cell_arguments(cells), every, tasks, nodal, out)

    def add_internal_force(self, cells: CellSet, stress: Array, out: Array) -> None:
        every = np.arange(len(cells.nodes))
        nodal = out.reshape(cells.points.shape)
        for tasks in self._tasks_by_colour(cells, every):
            cell_kernels.add_internal_force(*_cell_arguments(cells), every, tasks, stress, nodal)

    def add_stiffness(
        self, cells: CellSet, chosen: Array, tangent: Array, free: Array, out: BlockMatrix
    ) -> None:
        target = (free.reshape(cells.points.shape), cells.slots, out.row_starts, out.values)
        for tasks in self._tasks_by_colour(cells, chosen):
            cell_kernels.add_stiffness(*_cell_arguments(cells), chosen, tasks, tangent, target)

    def _tasks_by_colour(self, cells: CellSet, chosen: HostArray) -> Iterator[HostArray]:
        """For each colour, the places in `chosen` where its tasks start and end."""
        tasks = chosen // self.task_cells(len(cells.nodes))
        bounds = np.flatnonzero(np.diff(tasks, prepend=-1, append=-1))
        colour_bounds = np.searchsorted(bounds, np.searchsorted(chosen, cells.colour_starts))
        return (bounds[first : end + 1] for first, end in pairwise(colour_bounds) if first < end)

    def multiply(
        self, matrix: BlockMatrix, x: Array, out: Array, scale: float = 1.0, base: Array = None
    ) -> Array:
        height, width = matrix.block_shape
        base = out[:0] if base is None else base
        matrix_kernels.multiply(size(height), size(width), *matrix.arrays, x, scale, base, out)
        return out

    def smooth(
        self,
        matrix: BlockMatrix,
        inverse_diagonal: Array,
        rhs: Array,
        x: Array,
        previous: Array,
        momentum: float,
        damping: float,
    ) -> None:
        height = size(matrix.block_shape[0])
        matrix_kernels.smooth(
            height, *matrix.arrays, inverse_diagonal, rhs, x, previous, momentum, damping
        )

    def dots(self, rows: Array, x: Array, out: Array) -> None:
        matrix_kernels.dots(rows.reshape(-1, len(x)), x, out)

    def add_rows(self, rows: Array, coefficients: Array, out: Array) -> None:
        matrix_kernels.add_rows(rows, coefficients, out)

    def advance(self, rho: Array, curvature: Array, p: Array, q: Array, x: Array, r: Array) -> None:
        if curvature[0] > 0:
            matrix_kernels.advance(float(rho[0]) / float(curvature[0]), p, q, x, r)

    def redirect(self, rho: Array, old_rho: Array, z: Array, p: Array) -> None:
        matrix_kernels.redirect(float(rho[0]) / float(old_rho[0]), z, p)


def _cell_arguments(cells: CellSet) -> tuple[Size, Size, Any]:
    geometry = (
        cells.points, cells.nodes, cells.shapes, cells.weights,
        cells.volume_modes, cells.axisymmetric,
    )  # fmt: skip
    return size(cells.dimension), size(cells.dimension + 3 * cells.extended), geometry
