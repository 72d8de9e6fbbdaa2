"""GMRES for the displacements and the pressures together, around any solver of the matrix.

The preconditioner is block triangular (Elman, Silvester and Wathen, Finite Elements and Fast
Iterative Solvers, 2014): first the pressures by a mass matrix, and then the displacements by the
solver of the assembled matrix. Its iterations hardly depend on the mesh or on the bulk modulus.
"""

from dataclasses import replace
from typing import Any

from gpuplast.analysis.tangent_system import PRECISIONS, TangentSystem
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.vectors import combine
from gpuplast.linalg.base import Border, Solution, System
from gpuplast.linalg.gmres import RESTART, Operator
from gpuplast.terms.body import Body
from gpuplast.terms.mixed.term import Linearisation, PressureTerm

_MOST_ITERATIONS = 16 * RESTART
# GMRES takes about this many times the iterations that CG does for the assembled matrix alone.
_SLOWER = 4


class MixedSystem(TangentSystem):
    """Newton's linear equations for a body with a `PressureTerm`.

    The `solver` has the assembled matrix, in which the pressures are held.
    """

    def __init__(self, body: Body, free: HostArray, *others: Any) -> None:
        (self._term,) = (term for term in body.terms if isinstance(term, PressureTerm))
        self._lumped_mass, self._rest = body.backend.xp.zeros((2, body.layout.size))
        super().__init__(body, free, *others)
        assert self._unsymmetric
        self._part, self._gmres = self._unsymmetric
        self._part.replaced_rows = self._term.mask

    def system(self) -> System:
        whole = super().system()
        is_pressure = self._term.is_pressure.reshape(whole.free.shape) > 0
        return replace(whole, free=whole.free & ~is_pressure)

    def solve(
        self, rhs: Array, tolerance: float, border: Border | None = None, is_rough: bool = False
    ) -> Solution:
        body, solver, last = self._body, self.solver, len(PRECISIONS) - 1
        is_recordable = body.has_fused_assembly and not body.layout.halo
        matrix = Operator(self._multiply, is_recordable, "K" if self._is_elastic else "tangent")
        preconditioner = Operator(
            self._precondition, is_recordable and solver.has_recordable_preconditioner
        )
        with self._clock("linear"):
            solution = self._gmres.solve(
                matrix, preconditioner, rhs, tolerance, _MOST_ITERATIONS, border
            )
        if solver.max_iterations:  # it is an iterative one, and learns from the count
            solver.count(solution._replace(iterations=solution.iterations // _SLOWER), tolerance)
            self._usual += (solution.iterations / _SLOWER - self._usual) / 8
        self._is_due = self.rung == 0 and not border and self._feels_rounding(solution.x, rhs)
        if solution.converged or not solver.max_iterations:
            return solution
        if self._is_elastic and self._patience:
            self._change_over(f"has stalled after {solution.iterations} iterations")
        elif self._may_blame_rounding or (self._is_elastic and self.rung < last):
            self._build(last)
        else:
            return solution
        self._use(self._stiffening)
        again = self.solve(rhs, tolerance, border, is_rough)
        return again._replace(iterations=solution.iterations + again.iterations)

    def probe(self, force: Array, tolerance: float) -> Solution:
        """The assembled matrix is that of a compressible body, which buckles a little sooner.

        If the body itself is more compressible still, the matrix proves nothing. It then counts as
        indefinite, so that the whole tangent decides.
        """
        solution = super().probe(force * (1 - self._term.mask), tolerance)
        return solution._replace(is_indefinite=True) if self._term.has_stiffer_matrix else solution

    @property
    def _is_elastic(self) -> bool:
        return self._stiffening is None

    @property
    def _equations(self) -> Linearisation:
        return self._term.elastic if self._is_elastic else self._term.tangent

    def _use(self, stiffening: float | None, memory: float = 0.0) -> None:
        super()._use(stiffening, memory)
        term, halo = self._term, self._body.layout.halo
        with self._clock("linear"):
            if self._is_elastic:
                term.update_elastic()
            self._backend.fill(self._lumped_mass, 0.0)
            term.add_compliance(self._equations, term.mask, self._lumped_mass)
            if halo:
                halo.collect(self._lumped_mass)

    def _multiply(self, x: Array, out: Array) -> None:
        stiffness, part, term = self.stiffness, self._part, self._term
        if self._is_elastic:
            stiffness.multiply(stiffness.elastic, x, out)
            part.add_force(part.force_of(term.add_product, term.elastic, x), out)
        else:
            stiffness.multiply(stiffness.last_tangent, x, out)
            part.add_product(x, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        fused, term, rest = self._backend.fused, self._term, self._rest
        fused(_divide, residual, self._lumped_mass, out)
        if term.is_continuous:
            image = self._part.force_of(term.add_schur_product, self._equations, out)
            fused(_second_chebyshev_step, image, self._lumped_mass, out)
        force = self._part.force_of(term.add_pressure_force, self._equations, out)
        fused(_displacement_rows, self._body.free, term.mask, residual, force, rest)
        fused(combine, out, 1.0, self.solver.precondition(rest), out)


def _divide(xp: Namespace, residual: Array, mass: Array, out: Array) -> None:
    out[...] = xp.where(mass > 0, residual / mass, 0.0)


def _second_chebyshev_step(xp: Namespace, image: Array, mass: Array, pressure: Array) -> None:
    """From the solution with the lumped mass, and its `image`, to one near the consistent mass's.

    The lumped mass scales the eigenvalues of a tetrahedron's into [1/5, 1] (Wathen 1987).
    """
    pressure[...] = (30 * pressure - 25 * xp.where(mass > 0, image / mass, 0.0)) / 7


def _displacement_rows(
    xp: Namespace, free: Array, is_pressure: Array, residual: Array, force: Array, out: Array
) -> None:
    out[...] = free * (1 - is_pressure) * (residual - force)
