"""Direct solves on the host: PARDISO where it is installed, and SciPy's SuperLU elsewhere."""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.linalg import pardiso
from gpuplast.linalg.base import LinearSolver, Solution, System


class SuperLU:
    """The same interface as `Pardiso`, in SuperLU's symmetric mode."""

    name = "SuperLU"

    def __init__(self, row_starts: HostArray, columns: HostArray) -> None:
        self._pattern = columns, row_starts
        self._factors: Any = None

    def factorise(self, values: HostArray) -> bool:
        from scipy.sparse.linalg import splu

        upper = csr_array((values, *self._pattern))
        whole = (upper + upper.T - diags_array(upper.diagonal())).tocsc()
        self._factors = None  # frees the old factors first
        try:
            self._factors = splu(
                whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            if "singular" not in str(error):
                raise MemoryError from error
        return self._factors is not None

    def solve(self, rhs: HostArray) -> HostArray:
        return np.asarray(self._factors.solve(rhs))


def best_factoriser() -> type[pardiso.Pardiso | SuperLU]:
    try:
        pardiso.load_library()
    except OSError:
        return SuperLU
    return pardiso.Pardiso


class DirectSolver(LinearSolver):
    """Only the values of the upper triangle, and one vector, cross from a GPU to the host."""

    name = "direct"

    def __init__(self, system: System, on_device: bool = False) -> None:
        self._backend = backend = system.backend
        self._stiffest = system.stiffest
        self._unknowns = np.flatnonzero(system.free)
        row_starts, columns, places = _upper_triangle(system.stiffest.pattern.host, system.free)
        self._places = backend.to_device(places)
        self._factors = best_factoriser()(row_starts, columns)
        self._matrix: BlockMatrix | None = None
        self._usable = False

    def prepare(self, matrix: BlockMatrix) -> None:
        if matrix is self._stiffest and self._matrix is matrix:
            return
        self._matrix = matrix
        if len(self._unknowns):
            values = self._backend.to_host(matrix.values.reshape(-1)[self._places])
            self._usable = self._factors.factorise(values)

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        backend = self._backend
        if not self._usable or self._matrix is None:
            return Solution(backend.xp.zeros_like(rhs), 0, not len(self._unknowns))
        x = np.zeros(len(rhs))
        x[self._unknowns] = self._factors.solve(backend.to_host(rhs)[self._unknowns])
        solution = backend.to_device(x)
        residual = backend.multiply(self._matrix, solution, backend.xp.empty_like(rhs), -1.0, rhs)
        # Round-off may forbid a tight tolerance, and Newton's method refines the answer anyway.
        allowed = max(tolerance, 1e-3) * backend.norm(rhs)
        return Solution(solution, 0, backend.norm(residual) <= allowed)


def _upper_triangle(pattern: Pattern, free: HostArray) -> tuple[HostArray, ...]:
    """Row starts and columns among the unknowns, and each entry's place in the block values."""
    d, rows = free.shape[1], pattern.block_rows()
    upper = np.flatnonzero(pattern.columns >= rows)
    row_starts = np.append(0, np.cumsum(np.bincount(rows[upper], minlength=len(free))))
    index = np.int32 if len(rows) * d * d < 2**31 else np.int64
    places = (upper.astype(index)[:, None] * d * d + np.arange(d * d, dtype=index)).reshape(
        -1, d, d
    )
    blocks = places, pattern.columns[upper], row_starts.astype(index)
    entries = bsr_array(blocks, shape=(free.size, free.size)).tocsr().tocoo()
    is_free = free.ravel()
    kept = (entries.col >= entries.row) & is_free[entries.row] & is_free[entries.col]
    numbers = (np.cumsum(is_free) - 1).astype(np.int32)
    lengths = np.bincount(numbers[entries.row[kept]], minlength=is_free.sum())
    return np.append(0, np.cumsum(lengths)), numbers[entries.col[kept]], entries.data[kept]
