"""Newton's linear equations: the matrices, their solver, and the way out where either fails.

The residual is always in double precision, so a rounded matrix costs iterations, never accuracy.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gpuplast.analysis.stiffness import Stiffness
from gpuplast.analysis.unsymmetric import UnsymmetricPart
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.coarse import coarse_space_of, rigid_modes
from gpuplast.backend import BlockMatrix
from gpuplast.backend.stopwatch import Stopwatch
from gpuplast.backend.tracing import Sum
from gpuplast.errors import notices
from gpuplast.linalg.base import (
    BeyondSinglePrecisionError,
    Border,
    LinearSolver,
    Solution,
    System,
)
from gpuplast.linalg.costs import tolerable_condition
from gpuplast.linalg.direct import DirectSolver
from gpuplast.linalg.gmres import RESTART, Gmres, Operator
from gpuplast.linalg.kept_factor import KeptFactor
from gpuplast.parallel.choice import solver_for
from gpuplast.terms.body import Body

PRECISIONS = ((np.float32, np.float32), (np.float64, np.float32), (np.float64, np.float64))
"""Of the matrices and of multigrid's cycle. A run only ever moves up this ladder."""

_PROBE_ITERATIONS = 2000
_MULTIGRID = "multigrid-cg"
# The share of a solution's energy that rounding the matrix may change at worst. It bounds the rate
# at which Newton's method then converges, so it is of the order of the loosest forcing.
_ROUNDING_SHARE = 0.1


class TangentSystem:
    """The matrix and the solver of Newton's linear equations.

    With `patience`, multigrid gives way to `reserve` once solves take more iterations as a rule.
    One hard solve is only cut short, at twice that, and left to Newton's method as a direction.
    But where even K_elast is badly conditioned, the shape is to blame, and it gives way at once.
    The reserve keeps each factor for as long as that pays.
    """

    solver: LinearSolver

    def __init__(
        self, body: Body, free: HostArray, name: str, clock: Stopwatch,
        patience: int | None = None, reserve: str = "direct", petsc_options: Mapping[str, str] = {},
    ) -> None:  # fmt: skip
        """`free` is (nodes, d), on the host."""
        self._body, self._backend, self._free, self._clock = body, body.backend, free, clock
        self._name, self._patience, self._reserve = name, patience, reserve
        self._petsc_options = petsc_options
        self._usual = 0.0  # iterations a solve
        self._has_changed_over = False
        self._stiffening: float | None = None  # of the tangent in use; None for K_elast
        self.stores_tangent = False  # in its memory
        self._is_due = False  # for double precision
        self.most_negative: float = 0
        """Through how many directions of negative curvature CG goes on."""
        self._tangent_times: list[tuple[int, list[float]]] = []
        self._unsymmetric: tuple[UnsymmetricPart, Gmres] | None = None
        if not body.is_symmetric:
            self._unsymmetric = UnsymmetricPart(body), Gmres(body.backend, body.layout.size)
        # An elastic body is solved at one go, which takes the exact matrix.
        is_rounded = body.can_yield and name == _MULTIGRID and body.has_fused_assembly
        self._build(0 if is_rounded else 1)

    def renew(self, free: HostArray | None = None) -> None:
        """Build the matrices and the solver anew, for a stage with other unknowns or terms."""
        self._free, self._stiffening = self._free if free is None else free, None
        del self.solver, self.stiffness
        self._build(self.rung)

    def forget_operators(self) -> None:
        """Drop GMRES's recordings, since a term now has other arrays."""
        if self._unsymmetric:
            self._unsymmetric[1].forget_operators()

    @property
    def solver_name(self) -> str:
        """The name of the solver at work, or of the last one if a rebuild was interrupted."""
        return self.solver.name if "solver" in vars(self) else self._built_name

    def use_elastic(self) -> None:
        self._use(None)

    def use_tangent(self, stiffening: float, plastic_count: int, memory: float = 0.0) -> None:
        """The tangent at the body's trial, with those shares of K_elast and of the last matrix."""
        self._plastic_count = plastic_count
        self._use(stiffening if plastic_count else None, memory)

    def solve(
        self, rhs: Array, tolerance: float, border: Border | None = None, is_rough: bool = False
    ) -> Solution:
        """Solve with the matrix in use. Call it while the trial is still that of the tangent."""
        if self._unsymmetric and self._stiffening is not None:
            solution = self._solve_unsymmetric(*self._unsymmetric, rhs, tolerance, border)
            if solution.converged or not self._may_blame_rounding:
                return solution
            self._build(len(PRECISIONS) - 1)
            self._use(self._stiffening)
            again = self.solve(rhs, tolerance, border, is_rough)
            return again._replace(iterations=solution.iterations + again.iterations)
        return self.solve_symmetric(rhs, tolerance, border, is_rough)

    def probe(self, force: Array, tolerance: float) -> Solution:
        """Solve with the symmetric matrix in use, only to learn whether it `is_indefinite`."""
        solver, kept = self.solver, (self.most_negative, self.solver.max_iterations)
        if self._patience:  # a solve that is cut short would prove nothing
            solver.max_iterations = _PROBE_ITERATIONS
        self.most_negative = 0
        solution = self.solve_symmetric(force, tolerance, None, is_rough=True)
        self.most_negative = kept[0]
        if solver.max_iterations != kept[1]:
            solver.max_iterations = kept[1]
        if solution.is_indefinite and self.rung == 0:  # the rounding may be to blame
            self._build(1)
            self._use(self._stiffening)
            again = self.probe(force, tolerance)
            return again._replace(iterations=solution.iterations + again.iterations)
        return solution

    def solve_symmetric(
        self, rhs: Array, tolerance: float, border: Border | None, is_rough: bool
    ) -> Solution:
        self.solver.most_negative = self.most_negative
        with self._clock("linear"):
            solution = (
                self.solver.solve_bordered(rhs, tolerance, border)
                if border
                else self.solver.solve(rhs, tolerance)
            )
        self._usual += (solution.iterations - self._usual) / 8
        if self._name not in (_MULTIGRID, "petsc"):
            return solution
        if solution.is_hopeless:
            self._change_over("is slow on this shape, as it is on thin walls")
        elif solution.is_indefinite and self._body.layout.kinematics.is_finite:
            return solution  # that is no fault of the solver's
        elif solution.converged or solution.iterations >= self.solver.max_iterations:
            self._is_due = self.rung == 0 and not is_rough and self._feels_rounding(solution.x, rhs)
            return solution
        elif self.rung < len(PRECISIONS) - 1:
            self._build(len(PRECISIONS) - 1)
        elif self._patience:
            self._change_over(f"broke down after {solution.iterations} iterations")
        else:
            return solution
        self._use(self._stiffening)
        again = self.solve_symmetric(rhs, tolerance, border, is_rough)
        return again._replace(iterations=solution.iterations + again.iterations)

    def tangent_times(self) -> list[tuple[int, float]]:
        """The plastic points and the seconds of each tangent so far."""
        self._clock.settle()
        return [(count, sum(seconds)) for count, seconds in self._tangent_times]

    def memory(self) -> dict[str, Array]:
        """What the solver has learnt, by name, so that a resumed run repeats its iterations."""
        numbers = np.array([self.rung, self._is_due, self._usual, self._name == self._reserve])
        memory = {**self.solver.memory(), "equations": self._backend.to_device(numbers)}
        if self.stores_tangent and self._stiffening is not None and self.stiffness.has_tangent:
            memory["tangent"] = self.stiffness.last_tangent.values
            if self._unsymmetric:
                memory |= self._unsymmetric[0].memory()
        return memory

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        """Take over the `memory` of a checkpoint."""
        rung, is_due, usual, has_changed = memory.get("equations", np.zeros(4)).tolist()
        if self._patience and has_changed:
            self._change_over("had stalled before the checkpoint")
        elif self._name == _MULTIGRID and rung > self.rung:
            self._build(int(rung))
        self._is_due, self._usual = bool(is_due) and self.rung == 0, usual
        self.solver.recall(memory)
        # Another back end stores other blocks, and then starts its mean afresh.
        if np.shape(memory.get("tangent", ())) == self.stiffness.elastic.values.shape:
            self.stiffness.last_tangent.values[...] = self._backend.to_device(memory["tangent"])
            self._stiffening = 0.0
            if self._unsymmetric:
                self._unsymmetric[0].recall(memory)

    def system(self) -> System:
        """What a linear solver may know."""
        body, free, precision = self._body, self._free, PRECISIONS[self.rung][1]
        layout, mapping = body.layout, body.mapping
        motions = partial(rigid_modes, layout, mapping)
        hints = layout.points, motions, partial(coarse_space_of, layout, mapping, free)
        turned = partial(_turned_modes, body) if layout.kinematics.is_finite else None
        given = self._backend, self.stiffness.elastic, free, *hints, precision, turned
        return System(*given, has_gaps=bool(body.contacts))

    @property
    def _may_blame_rounding(self) -> bool:
        """Near a buckling load, GMRES magnifies the rounding in multigrid's cycle past all use."""
        is_rounded = self._name == _MULTIGRID and self.rung < len(PRECISIONS) - 1
        return is_rounded and self._body.layout.kinematics.is_finite

    def _solve_unsymmetric(
        self,
        unsymmetric_part: UnsymmetricPart,
        gmres: Gmres,
        rhs: Array,
        tolerance: float,
        border: Border | None,
    ) -> Solution:
        backend, body, solver, stiffness = self._backend, self._body, self.solver, self.stiffness

        def multiply(x: Array, out: Array) -> None:
            stiffness.multiply(stiffness.last_tangent, x, out)
            unsymmetric_part.add_product(x, out)

        def precondition(residual: Array, out: Array) -> None:
            backend.copy(solver.precondition(residual), out)

        matrix = Operator(multiply, body.has_fused_assembly and not body.layout.halo)
        preconditioner = Operator(precondition, solver.has_recordable_preconditioner)
        most = max(solver.max_iterations, 4 * RESTART)
        with self._clock("linear"):
            solution = gmres.solve(matrix, preconditioner, rhs, tolerance, most, border)
        solver.count(solution, tolerance)
        if body.layout.kinematics.is_finite and solver.max_iterations:
            self._usual += (solution.iterations - self._usual) / 8
        self._is_due = self.rung == 0 and not border and self._feels_rounding(solution.x, rhs)
        return solution

    def _use(self, stiffening: float | None, memory: float = 0.0) -> None:
        if self._patience and self._usual > self._patience:
            self._change_over(f"has stalled, at about {self._usual:.0f} iterations a solve")
        elif self._is_due:
            self._build(1)
        memory *= self._stiffening is not None and self.stiffness.has_tangent
        self._stiffening = stiffening
        if stiffening is None:
            matrix = self.stiffness.for_first_guess()
        else:
            self._tangent_times.append((self._plastic_count, []))
            with self._clock("assembly", self._tangent_times[-1][1]):
                matrix = self.stiffness.tangent(stiffening, memory)
                if self._unsymmetric:
                    self._unsymmetric[0].follow(1 - stiffening, memory)
        with self._clock("linear"):
            if self.solver.is_outdated and stiffening is not None:
                self._turn_solver(matrix)
            self.solver.prepare(matrix)

    def _turn_solver(self, tangent: BlockMatrix) -> None:
        """Make the solver anew, with a copy of the tangent in the place of K_elast."""
        system, most = self.system(), self.solver.max_iterations
        assert system.turned_kernel
        del self.solver
        self.forget_operators()
        kept = replace(tangent, values=tangent.values.copy())
        system = replace(system, stiffest=kept, near_kernel=system.turned_kernel)
        self.solver = solver_for(system, self._name, self._body.layout.halo, self._petsc_options)
        self.solver.max_iterations = most

    def _build(self, rung: int) -> None:
        vars(self).pop("solver", None)  # their memory is needed
        self.forget_operators()
        matrices = PRECISIONS[rung][0]
        if "stiffness" not in vars(self) or self.stiffness.elastic.values.dtype != matrices:
            vars(self).pop("stiffness", None)
            self._body.forget_replays()
            self._backend.tidy()
            with self._clock("assembly"):
                self.stiffness: Stiffness = Stiffness(self._body, self._free, matrices)
        self.rung, self._is_due, last = rung, False, len(PRECISIONS) - 1
        if rung == last or self.stiffness.fits_single:
            with self._clock("linear"), suppress(BeyondSinglePrecisionError):
                self.solver = solver_for(
                    self.system(), self._name, self._body.layout.halo, self._petsc_options
                )
        if "solver" not in vars(self):
            self._build(last)
        # GMRES does not show what a stale factor costs, beside the part that no factor holds.
        is_kept = self._has_changed_over and not self._unsymmetric
        if is_kept and isinstance(self.solver, DirectSolver):
            self.solver = KeptFactor(self.system(), self.solver)
        self._built_name = self.solver.name
        if self._patience:
            self.solver.max_iterations = 2 * self._patience
            self.solver.most_condition = tolerable_condition(self._patience)
        self._backend.tidy()

    def _change_over(self, reason: str) -> None:
        notices.warning("%s %s; changing over to the direct solver.", self._name, reason)
        self._name, self._patience, self._petsc_options = self._reserve, None, {}
        self._has_changed_over = True
        self._build(len(PRECISIONS) - 1)

    def _feels_rounding(self, x: Array, rhs: Array) -> bool:
        """Whether rounding the matrix to single precision spoils the solution x.

        A slender body or a great contrast moves with far less energy than its diagonal has.
        """
        totals = self._backend.xp.empty(2)
        self._backend.fused(_energies, self.stiffness.diagonal, x, rhs, totals=totals)
        of_diagonal, energy = self._backend.to_host(totals).tolist()
        return not float(np.finfo(np.float32).epsneg) * of_diagonal <= _ROUNDING_SHARE * energy


def _turned_modes(body: Body, rows: HostArray | slice) -> Array:
    nodal = body.backend.to_host(body.nodal(body.trial.displacement))
    return rigid_modes(body.layout, body.mapping, rows, nodal.reshape(body.layout.points.shape))


def _energies(xp: Namespace, diagonal: Array, x: Array, rhs: Array) -> list[Sum]:
    return [Sum(diagonal * x * x), Sum(x * rhs)]
