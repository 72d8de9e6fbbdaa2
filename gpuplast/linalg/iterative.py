"""CG as a linear solver, with Jacobi or with multigrid."""

from collections.abc import Mapping

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import LinearSolver, Solution, System
from gpuplast.linalg.cg import conjugate_gradients
from gpuplast.linalg.deflation import Deflation
from gpuplast.linalg.multigrid import Multigrid


class JacobiCG(LinearSolver):
    name = "jacobi-cg"

    def __init__(self, system: System) -> None:
        self._system = system
        self.max_iterations = min(1000 + 10 * system.free.size, 100_000)

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix = matrix
        current, stiffest = (
            each.values[self._system.diagonal_blocks].diagonal(axis1=1, axis2=2).ravel()
            for each in (matrix, self._system.stiffest)
        )
        # The tangent vanishes at an apex, and there its diagonal says nothing.
        self._inverse_diagonal = 1 / self._system.backend.xp.maximum(current, 1e-4 * stiffest)

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        return conjugate_gradients(
            self._system.backend, self._matrix, rhs, self._scale, tolerance, self.max_iterations
        )

    def _scale(self, residual: Array, out: Array) -> None:
        self._system.backend.xp.multiply(self._inverse_diagonal, residual, out=out)


class MultigridCG(LinearSolver):
    """The finest level follows every new matrix. The others are refreshed when counts rise."""

    name = "multigrid-cg"

    # Iterations that a refresh costs, about. It is due when that many have been lost without one.
    REFRESH_COST = 15.0
    # Iterations per digit below which no refresh helps, and above which deflation pays.
    EASY, HARD = 4.0, 8.0

    def __init__(self, system: System) -> None:
        self._system = system
        self.max_iterations = 2000
        self.multigrid = Multigrid(system)
        self._deflation: Deflation | None = None
        self._best_rate = np.inf  # the fewest iterations per digit since the last refresh
        self._recent_rate = 0.0
        self._lost = 0.0
        self._is_softened = False  # whether the coarse levels are those of a tangent

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix = matrix
        self.multigrid.follow(matrix)
        is_elastic = matrix is self._system.stiffest
        # A GPU would wait for the host, and could do many more iterations meanwhile.
        cost = self.REFRESH_COST * (1 if self._system.backend.name == "cpu" else 20)
        if self._is_softened if is_elastic else self._lost > cost:
            self.multigrid.refresh(matrix)
            self._best_rate, self._lost, self._is_softened = np.inf, 0.0, not is_elastic
        if self._deflation:
            self._deflation.forget_matrix()

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        solution = self._solve(rhs, tolerance)
        broke_down = not solution.converged and solution.iterations < self.max_iterations
        if broke_down and self.multigrid.precision == np.float32:
            # A slender body, or a great contrast, can be beyond single precision.
            self.multigrid.use_precision(np.float64, self._matrix)
            again = self._solve(rhs, tolerance)
            solution = Solution(again.x, again.iterations + solution.iterations, again.converged)
        if solution.iterations:
            self._learn(solution, digits=max(-np.log10(tolerance), 0.5))
        return solution

    def memory(self) -> dict[str, Array]:
        added = self._deflation.added if self._deflation else 0
        counters = np.array(
            [self._best_rate, self._recent_rate, self._lost, added, self._is_softened]
        )
        memory = {**self.multigrid.memory(), "counters": self._system.backend.to_device(counters)}
        return {**memory, "deflation": self._deflation.rows} if self._deflation else memory

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        if not self.multigrid.recall(memory):
            return
        self._best_rate, self._recent_rate, self._lost, added, softened = memory[
            "counters"
        ].tolist()
        self._is_softened = bool(softened)
        if "deflation" in memory:
            self._deflation = Deflation(self._system.backend, self._system.free.size)
            self._deflation.restore(self._system.backend.to_device(memory["deflation"]), int(added))

    def _solve(self, rhs: Array, tolerance: float) -> Solution:
        deflation = self._deflation if self._recent_rate > self.HARD / 2 else None

        def precondition(residual: Array, out: Array) -> None:
            self.multigrid.cycle(residual, out)
            if deflation:
                deflation.correct(residual, out)

        start = deflation.start(self._matrix, rhs) if deflation else None
        backend = self._system.backend
        return conjugate_gradients(
            backend, self._matrix, rhs, precondition, tolerance, self.max_iterations, start
        )

    def _learn(self, solution: Solution, digits: float) -> None:
        rate = solution.iterations / digits
        self._best_rate = min(self._best_rate, rate)
        self._lost += max(
            solution.iterations - 1 - max(1.3 * self._best_rate, self.EASY) * digits, 0
        )
        self._recent_rate += (rate - self._recent_rate) / 4
        if solution.converged and (self._deflation or self._recent_rate > self.HARD):
            self._deflation = self._deflation or Deflation(self._system.backend, len(solution.x))
            self._deflation.add(solution.x)
