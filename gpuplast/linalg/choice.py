"""Linear solvers by name, and one that changes over when an iterative solve fails."""

from collections.abc import Mapping

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import BlockMatrix
from gpuplast.errors import notices
from gpuplast.linalg.base import LinearSolver, Solution, System
from gpuplast.linalg.direct import DirectSolver
from gpuplast.linalg.iterative import JacobiCG, MultigridCG

_SOLVERS: dict[str, type[DirectSolver | JacobiCG | MultigridCG]] = {
    solver.name: solver for solver in (DirectSolver, JacobiCG, MultigridCG)
}


def linear_solver(system: System, name: str, patience: int | None = None) -> LinearSolver:
    """With `patience`, multigrid gives way to a direct solver where it stalls."""
    return Changeover(system, patience) if patience else _SOLVERS[name](system)


class Changeover(LinearSolver):
    """Multigrid, until it stalls or breaks down; from then on a direct solver.

    It has stalled when solves take over `patience` iterations as a rule. One hard solve is only cut
    short, at twice that, and left to Newton's method as a search direction.
    """

    def __init__(self, system: System, patience: int) -> None:
        self._system, self._patience = system, patience
        iterative = MultigridCG(system)
        iterative.max_iterations = 2 * patience
        self._solver: LinearSolver = iterative
        self._usual = 0.0

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._solver.name

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix = matrix
        if self._usual > self._patience:
            self._change(f"has stalled, at about {self._usual:.0f} iterations a solve")
        self._solver.prepare(matrix)

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        solution = self._solver.solve(rhs, tolerance)
        self._usual += (solution.iterations - self._usual) / 8
        was_cut_short = solution.iterations >= 2 * self._patience
        if solution.converged or was_cut_short or isinstance(self._solver, DirectSolver):
            return solution
        self._change(f"broke down after {solution.iterations} iterations")
        self._solver.prepare(self._matrix)
        exact = self._solver.solve(rhs, tolerance)
        return Solution(exact.x, solution.iterations, exact.converged)

    def memory(self) -> dict[str, Array]:
        own = np.array([self._usual, isinstance(self._solver, DirectSolver)])
        return {**self._solver.memory(), "changeover": self._system.backend.to_device(own)}

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        self._usual, changed = memory.get("changeover", (0.0, False))
        if changed:
            self._change("had stalled before the checkpoint")
        self._solver.recall(memory)

    def _change(self, reason: str) -> None:
        notices.warning("multigrid-cg %s; changing over to the direct solver.", reason)
        del self._solver  # its memory is needed
        self._solver, self._usual = DirectSolver(self._system), 0.0
