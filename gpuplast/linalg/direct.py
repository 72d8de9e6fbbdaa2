"""Direct solves: on the host by our Cholesky or by MKL's PARDISO, or on a GPU by cuDSS."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend, BlockMatrix, Pattern, select_backend
from gpuplast.backend.tracing import Sum
from gpuplast.errors import ResourceError, notices
from gpuplast.linalg import pardiso
from gpuplast.linalg.base import LinearSolver, Solution, System
from gpuplast.linalg.cholesky import Cholesky
from gpuplast.linalg.costs import substitutions_per_factorisation

_USUAL_WORTH = 12  # for a library's factor, whose size is not asked for


class _ByEntries:
    """A library's solver, which takes the upper triangle among the unknowns, entry by entry."""

    def __init__(self, make: Any, system: System, backend: Backend) -> None:
        """`make(row_starts, columns)` gives the library's solver, for the arrays of `backend`."""
        *pattern, places = _upper_triangle(system.stiffest.pattern.host, system.free)
        self._xp, self._factors = backend.xp, make(*pattern)
        self._places, self._unknowns = map(backend.to_device, (places, np.flatnonzero(system.free)))

    def factorise(self, matrix: BlockMatrix) -> bool:
        return bool(self._factors.factorise(matrix.values.reshape(-1).take(self._places)))

    @property
    def negative_pivots(self) -> int:
        return int(self._factors.negative_pivots)

    def solve(self, rhs: Array) -> Array:
        x = self._xp.zeros_like(rhs)
        x[self._unknowns] = self._factors.solve(rhs.take(self._unknowns))
        return x


class DirectSolver(LinearSolver):
    """A direct solver on the host. From a GPU, only the stored values and vectors cross to it."""

    name = "direct"

    def __init__(self, system: System) -> None:
        self._system, self._backend = system, system.backend
        self._has_unknowns, self._is_factorised = bool(system.free.any()), False
        self._matrix: BlockMatrix | None = None

    def prepare(self, matrix: BlockMatrix) -> None:
        if matrix is not self._system.stiffest or self._matrix is not matrix:
            self._matrix = matrix
            if self._has_unknowns:
                self._factorise(matrix)

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        if not self._is_factorised:
            return Solution(self._backend.xp.zeros_like(rhs), 0, not self._has_unknowns)
        solution = self._checked(DirectSolver.precondition(self, rhs), rhs, tolerance)
        return solution._replace(is_indefinite=self.is_indefinite)

    @property
    def is_indefinite(self) -> bool:
        """Whether the host's factor has a negative pivot. cuDSS leaves any such matrix to it."""
        return self._is_factorised and self._host_factors.negative_pivots > 0

    def precondition(self, residual: Array) -> Array:
        if not self._is_factorised:
            return self._backend.xp.zeros(len(residual))
        return self._backend.to_device(self._host_factors.solve(self._backend.to_host(residual)))

    def worth(self) -> int:
        """The iterations of CG with the factor that cost as much as a factorisation."""
        if self._has_unknowns and isinstance(factor := self._host_factors, Cholesky):
            return math.ceil(substitutions_per_factorisation(factor.entries, factor.operations))
        return _USUAL_WORTH

    @cached_property
    def _host_factors(self) -> Cholesky | _ByEntries:
        system = self._system
        if pardiso.is_wanted():
            try:
                return _ByEntries(pardiso.Pardiso, system, select_backend("cpu"))
            except OSError as reason:
                notices.warning("MKL does not load, so our own direct solver serves: %s", reason)
        return Cholesky(system.stiffest.pattern.host, system.free, system.points)

    def _factorise(self, matrix: BlockMatrix) -> None:
        on_host = BlockMatrix(matrix.pattern.host, self._backend.to_host(matrix.values))
        self._is_factorised = self._host_factors.factorise(on_host)

    def _checked(self, x: Array, rhs: Array, tolerance: float) -> Solution:
        assert self._matrix
        backend, totals = self._backend, self._backend.xp.empty(2)
        residual = backend.multiply(self._matrix, x, backend.xp.empty_like(rhs), -1.0, rhs)
        backend.fused(_squares, residual, rhs, totals=totals)
        left, given = backend.to_host(totals).tolist()
        # Round-off may forbid a tight tolerance, and Newton's method refines the answer anyway.
        return Solution(x, 0, left <= max(tolerance, 1e-3) ** 2 * given)


class DeviceDirectSolver(DirectSolver):
    """A direct solver on the GPU, by cuDSS.

    The host takes over any matrix that cuDSS does not solve, and all later ones if the library
    itself fails.
    """

    name = "cudss"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._factors: _ByEntries | None = _ByEntries(
            self._backend.direct_solver, system, self._backend
        )
        self._is_on_device = False
        self.host_solves = 0

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        if self._is_on_device and self._factors:
            try:
                if (solution := self._checked(self._factors.solve(rhs), rhs, tolerance)).converged:
                    return solution
            except ResourceError as reason:
                self._give_up(reason)
            self._is_on_device = False
            assert self._matrix
            super()._factorise(self._matrix)
        if self._factors and not self.host_solves and self._has_unknowns:
            notices.warning("cuDSS could not solve a system; the host takes those.")
        self.host_solves += 1
        return super().solve(rhs, tolerance)

    def precondition(self, residual: Array) -> Array:
        return self.solve(residual, 0.0).x

    def worth(self) -> int:
        return _USUAL_WORTH

    def _factorise(self, matrix: BlockMatrix) -> None:
        self._is_on_device = self._is_factorised = False
        try:
            self._is_on_device = bool(self._factors and self._factors.factorise(matrix))
        except ResourceError as reason:
            self._give_up(reason)
        if not self._is_on_device:
            super()._factorise(matrix)

    def _give_up(self, reason: ResourceError) -> None:
        notices.warning("%s Direct solves run on the host from here on.", reason)
        self._factors, self.name = None, DirectSolver.name


def _squares(xp: Namespace, first: Array, second: Array) -> list[Sum]:
    return [Sum(first * first), Sum(second * second)]


def _upper_triangle(pattern: Pattern, free: HostArray) -> tuple[HostArray, ...]:
    """Row starts and columns among the unknowns, and each entry's place in the block values."""
    from scipy.sparse import bsr_array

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
