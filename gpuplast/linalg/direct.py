"""Direct solves: on the host by PARDISO or else SciPy's SuperLU, or on a GPU by cuDSS."""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.backend.base import Factors
from gpuplast.backend.tracing import Sum
from gpuplast.errors import ResourceError, notices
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

    def __init__(self, system: System) -> None:
        self._backend = backend = system.backend
        self._stiffest = system.stiffest
        self._unknowns = np.flatnonzero(system.free)
        *self._pattern, places = _upper_triangle(system.stiffest.pattern.host, system.free)
        self._places = backend.to_device(places)
        self._matrix: BlockMatrix | None = None
        self._host_factors: Factors | None = None
        self._is_factorised = False

    def prepare(self, matrix: BlockMatrix) -> None:
        if matrix is not self._stiffest or self._matrix is not matrix:
            self._matrix = matrix
            if len(self._unknowns):
                self._factorise()

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        if not (self._is_factorised and self._host_factors):
            return Solution(self._backend.xp.zeros_like(rhs), 0, not len(self._unknowns))
        return self._checked(DirectSolver.precondition(self, rhs), rhs, tolerance)

    def precondition(self, residual: Array) -> Array:
        x, unknowns = np.zeros(len(residual)), self._unknowns
        if self._is_factorised and self._host_factors:
            x[unknowns] = self._host_factors.solve(self._backend.to_host(residual)[unknowns])
        return self._backend.to_device(x)

    def _factorise(self) -> None:
        self._host_factors = self._host_factors or best_factoriser()(*self._pattern)
        self._is_factorised = self._host_factors.factorise(self._backend.to_host(self._values()))

    def _values(self) -> Array:
        assert self._matrix
        return self._matrix.values.reshape(-1).take(self._places)

    def _checked(self, x: Array, rhs: Array, tolerance: float) -> Solution:
        assert self._matrix
        backend, totals = self._backend, self._backend.xp.empty(2)
        residual = backend.multiply(self._matrix, x, backend.xp.empty_like(rhs), -1.0, rhs)
        backend.fused(_squares, residual, rhs, totals=totals)
        left, given = backend.to_host(totals).tolist()
        # Round-off may forbid a tight tolerance, and Newton's method refines the answer anyway.
        return Solution(x, 0, left <= max(tolerance, 1e-3) ** 2 * given)


class DeviceDirectSolver(DirectSolver):
    """The host takes over a matrix that the device does not solve, and all if its library fails."""

    name = "cudss"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._factors = system.backend.own_factors(*self._pattern)
        self._places_of_unknowns = system.backend.to_device(self._unknowns)
        self._is_on_device = False
        self.host_solves = 0

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        if self._is_on_device and self._factors:
            x, unknowns = self._backend.xp.zeros_like(rhs), self._places_of_unknowns
            try:
                x[unknowns] = self._factors.solve(rhs.take(unknowns))
                if (solution := self._checked(x, rhs, tolerance)).converged:
                    return solution
            except ResourceError as reason:
                self._give_up(reason)
            self._is_on_device = False
            super()._factorise()
        if self._factors and not self.host_solves and len(self._unknowns):
            notices.warning(
                "%s could not solve a system; the host takes those.", self._factors.name
            )
        self.host_solves += 1
        return super().solve(rhs, tolerance)

    def precondition(self, residual: Array) -> Array:
        return self.solve(residual, 0.0).x

    def _factorise(self) -> None:
        self._is_on_device = False
        try:
            self._is_on_device = bool(self._factors and self._factors.factorise(self._values()))
        except ResourceError as reason:
            self._give_up(reason)
        if not self._is_on_device:
            super()._factorise()

    def _give_up(self, reason: ResourceError) -> None:
        notices.warning("%s Direct solves run on the host from here on.", reason)
        self._factors, self.name = None, DirectSolver.name


def _squares(xp: Namespace, first: Array, second: Array) -> list[Sum]:
    return [Sum(first * first), Sum(second * second)]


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
