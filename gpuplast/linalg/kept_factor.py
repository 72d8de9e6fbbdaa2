"""A factorisation that serves later tangents too, as the preconditioner of CG."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import Border, LinearSolver, Solution, System
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.linalg.direct import DirectSolver


@dataclass
class _Service:
    """What the present factor has done."""

    is_elastic: bool = False
    solves: int = 0
    iterations: int = 0  # of all those solves
    last_iterations: int = 0
    misses: int = 0  # factors in a row that failed on the first later matrix
    pause: int = 0  # matrices that are still to be factorised without a try

    def is_over(self, worth: int) -> bool:
        """Whether the next matrix should be factorised, which costs `worth` iterations."""
        return self.pause > 0 or self.last_iterations * self.solves > worth + self.iterations


class KeptFactor(LinearSolver):
    """A direct solver that factorises only when that pays.

    The mean cost of a factor's solves, its making included, falls as long as the last solve cost
    less than that mean. Beyond that point, the next matrix is factorised. So is one on which CG has
    spent as much as a factorisation.
    """

    def __init__(self, system: System, direct: DirectSolver) -> None:
        self._system, self._backend, self._direct = system, system.backend, direct
        self._cg = ConjugateGradients(system.backend, system.free.size, system.backend.multiply)
        self.max_iterations = direct.worth()
        self._service: _Service | None = None
        self._is_fresh = False  # whether the factor is that of `_matrix`

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._direct.name

    def prepare(self, matrix: BlockMatrix) -> None:
        self._matrix, self._is_fresh, service = matrix, False, self._service
        if not service or service.is_over(self.max_iterations) or matrix is self._system.stiffest:
            self._factorise()
        elif self._system.turned_kernel and self._direct.is_indefinite:
            self._factorise()  # with that preconditioner, CG could not tell whether it buckles

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        return self._solve(rhs, tolerance, None, partial(self._direct.solve, rhs, tolerance))

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        exact = partial(self._direct.solve_bordered, rhs, tolerance, border)
        return self._solve(rhs, tolerance, border, exact)

    def precondition(self, residual: Array) -> Array:
        return self._direct.precondition(residual)

    def memory(self) -> dict[str, Array]:
        if not self._service:
            return {}
        memory = {"service": self._backend.to_device(np.array(astuple(self._service)))}
        return memory if self._service.is_elastic else memory | {"factorised": self._kept.values}

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        if "service" not in memory:
            return
        service, elastic = _Service(*memory["service"].tolist()), self._system.stiffest
        if not service.is_elastic:
            if memory["factorised"].shape != elastic.values.shape:  # another back end's blocks
                return
            self._kept.values[...] = self._backend.to_device(memory["factorised"])
        self._direct.prepare(elastic if service.is_elastic else self._kept)
        self._service = service

    @cached_property
    def _kept(self) -> BlockMatrix:
        """The tangent that was factorised, which the next one overwrites where it stands."""
        elastic = self._system.stiffest
        return replace(elastic, values=self._backend.xp.empty_like(elastic.values))

    def _factorise(self) -> None:
        is_elastic, before = self._matrix is self._system.stiffest, self._service or _Service()
        if not is_elastic:
            self._backend.copy(self._matrix.values, self._kept.values)
        self._direct.prepare(self._matrix if is_elastic else self._kept)
        self._service = _Service(is_elastic, misses=before.misses, pause=max(before.pause - 1, 0))
        self._is_fresh = True

    def _solve(
        self, rhs: Array, tolerance: float, border: Border | None, exact: Callable[[], Solution]
    ) -> Solution:
        assert self._service
        wasted = 0
        if not self._is_fresh:
            given = self._matrix, rhs, self.precondition, tolerance, self.max_iterations
            solution, service = self._cg.solve(*given, border=border), self._service
            if solution.converged:
                service.solves, service.misses = service.solves + 1, 0
                service.iterations += solution.iterations
                service.last_iterations = solution.iterations
                return solution
            if service.solves <= 1 and not service.is_elastic:  # tangents change fast just now
                service.misses += 1
                service.pause = 2**service.misses
            wasted = solution.iterations
            self._factorise()
        self._service.solves += 1
        return exact()._replace(iterations=wasted)
