"""CG as a linear solver, with Jacobi or with multigrid."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import Border, LinearSolver, Solution, System
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.linalg.deflation import Deflation
from gpuplast.linalg.multigrid import Multigrid
from gpuplast.linalg.small import by_entry


class JacobiCG(LinearSolver):
    name = "jacobi-cg"
    has_recordable_preconditioner = True

    def __init__(self, system: System) -> None:
        self._system, size = system, system.free.size
        self.max_iterations = min(1000 + 10 * size, 100_000)
        self._cg = ConjugateGradients(system.backend, size)
        self._inverse_diagonal, self._scaled = system.backend.xp.empty((2, size))

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix = matrix
        blocks = [by_entry(source.diagonal_blocks()) for source in (matrix, self._system.stiffest)]
        out = self._inverse_diagonal.reshape(self._system.free.shape).T
        self._system.backend.fused(_invert_diagonal, *blocks, out)

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        given = self._matrix, rhs, self.precondition, tolerance, self.max_iterations
        return self._cg.solve(*given, most_negative=self.most_negative)

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        return self._cg.solve(
            self._matrix, rhs, self.precondition, tolerance, self.max_iterations, border=border
        )

    def precondition(self, residual: Array) -> Array:
        self._system.backend.fused(_multiply, self._inverse_diagonal, residual, self._scaled)
        return self._scaled


def _invert_diagonal(xp: Namespace, current: Array, stiffest: Array, out: Array) -> None:
    # The tangent vanishes at an apex, and there its diagonal says nothing.
    for k in range(len(out)):
        out[k] = 1 / xp.maximum(current[k, k], 1e-4 * stiffest[k, k])


def _multiply(xp: Namespace, first: Array, second: Array, out: Array) -> None:
    out[...] = first * second


class MultigridCG(LinearSolver):
    """CG with multigrid.

    The finest level follows every new matrix, and the coarse levels are refreshed when the counts
    of iterations rise. The finest smoother keeps the scaling of the elastic matrix until a solve
    with a tangent breaks down or is long. From then on it is fitted to each matrix. At finite
    strain the transfers are turned with the body, once slow solves have cost far more than that.
    """

    name = "multigrid-cg"
    has_recordable_preconditioner = True

    # The cost of a refresh, in iterations. One is due when stale levels have lost that many.
    REFRESH_COST = 4.0
    # That of the kernels on an RTX 4090, by `python -m benchmarks.model Q1:3`. On an H100 a refresh
    # costs about 10, but whole runs there are as fast with any value from 3.8 to 16.
    GPU_REFRESH_COST = 3.8
    # Iterations per digit below which no refresh helps, and above which deflation pays.
    EASY, HARD = 2.0, 10.0
    # Iterations of a solve, beside which the two or three that `Multigrid.refit` costs are few.
    LONG = 50
    # Iterations beyond the easy rate, beside which the dozen that `Multigrid.turn` costs are few.
    TURN_AFTER = 60.0

    def __init__(self, system: System) -> None:
        self._system = system
        self.max_iterations = 2000
        on_gpu = system.backend.name == "gpu"
        self._refresh_cost = self.GPU_REFRESH_COST if on_gpu else self.REFRESH_COST
        self.multigrid = Multigrid(system)
        self._cg = ConjugateGradients(system.backend, system.free.size)
        self._deflation: Deflation | None = None
        self._best_rate = np.inf  # the fewest iterations per digit since the last refresh
        self._recent_rate = 0.0
        self._lost = 0.0
        self._is_softened = False  # whether the coarse levels are those of a tangent
        self._refits = system.has_gaps
        self._slowness = 0.0  # the iterations beyond the easy rate, since the transfers were made

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix = matrix
        self.multigrid.follow(matrix)
        is_elastic = matrix is self._system.stiffest
        is_stale = self._system.has_gaps or self._lost > self._refresh_cost
        if self._system.turned_kernel and not is_elastic and self._slowness > self.TURN_AFTER:
            self.multigrid.turn(self._system)
            self._best_rate, self._lost, self._slowness = np.inf, 0.0, 0.0
            self._is_softened, self._refits, is_stale = True, True, False
        elif self._refits:
            self.multigrid.refit()
        if self._is_softened if is_elastic else is_stale:
            self.multigrid.refresh()
            self._best_rate, self._lost, self._is_softened = np.inf, 0.0, not is_elastic
        if self._deflation:
            self._deflation.forget_matrix()

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        solution = self._counted(partial(self._solve, rhs, tolerance), tolerance)
        if (
            solution.iterations
            and solution.converged
            and (self._deflation or self._recent_rate > self.HARD)
        ):
            self._deflation = self._deflation or Deflation(self._system.backend, len(solution.x))
            self._deflation.add(solution.x)
        return solution

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        given = self._matrix, rhs, self.multigrid.cycle, tolerance, self.max_iterations
        return self._counted(partial(self._cg.solve, *given, border=border), tolerance)

    def precondition(self, residual: Array) -> Array:
        return self.multigrid.cycle(residual)

    def memory(self) -> dict[str, Array]:
        added = self._deflation.added if self._deflation else 0
        rates = self._best_rate, self._recent_rate, self._lost
        counters = np.array([*rates, added, self._is_softened, self._refits, self._slowness])
        memory = {**self.multigrid.memory(), "counters": self._system.backend.to_device(counters)}
        return {**memory, "deflation": self._deflation.rows} if self._deflation else memory

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        if not self.multigrid.recall(memory):
            return
        *rates, added, softened = memory["counters"][:5].tolist()
        self._best_rate, self._recent_rate, self._lost = rates
        self._is_softened, self._refits = bool(softened), bool(memory["counters"][5:6].any())
        self._slowness = float(memory["counters"][6:].sum())
        if "deflation" in memory:
            self._deflation = Deflation(self._system.backend, self._system.free.size)
            self._deflation.restore(self._system.backend.to_device(memory["deflation"]), int(added))

    def _counted(self, solve: Callable[[], Solution], tolerance: float) -> Solution:
        """Solve, and once more if the smoother proves not to suit the matrix."""
        was_fitted, solution = self._refits, solve()
        self.count(solution, tolerance)
        has_broken_down = not solution.converged and solution.iterations < self.max_iterations
        if was_fitted or not (self._refits and has_broken_down):
            return solution
        self.count(again := solve(), tolerance)
        return again._replace(iterations=solution.iterations + again.iterations)

    def _solve(self, rhs: Array, tolerance: float) -> Solution:
        matrix, most, deflation = self._matrix, self.max_iterations, self._deflation
        if not deflation or self._recent_rate <= self.HARD / 2:
            limit = self.most_condition if matrix is self._system.stiffest else math.inf
            given = matrix, rhs, self.multigrid.cycle, tolerance, most
            return self._cg.solve(*given, most_condition=limit, most_negative=self.most_negative)
        deflation.prepare(matrix)
        return self._cg.solve(
            matrix, rhs, self._deflated, tolerance, most, lambda r, x: deflation.correct(r, x, x),
            most_negative=self.most_negative,
        )  # fmt: skip

    def _deflated(self, residual: Array) -> Array:
        assert self._deflation
        return self._deflation.correct(residual, self.multigrid.cycle(residual))

    def count(self, solution: Solution, tolerance: float) -> None:
        if not solution.iterations:
            return
        is_troubled = not solution.converged or solution.iterations > self.LONG
        if is_troubled and not self._refits and self._matrix is not self._system.stiffest:
            self._refits = True
            self.multigrid.refit()
        digits = max(-np.log10(tolerance), 0.5)
        rate = solution.iterations / digits
        self._best_rate = min(self._best_rate, rate)
        self._lost += max(
            solution.iterations - 1 - max(1.3 * self._best_rate, self.EASY) * digits, 0
        )
        self._slowness += max(solution.iterations - 1 - self.EASY * digits, 0)
        self._recent_rate += (rate - self._recent_rate) / 4
