"""Linear solves by PETSc: CG with GAMG or Jacobi, or MUMPS."""

import math
import weakref
from collections.abc import Mapping
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from gpuplast.arrays import Array
from gpuplast.backend import BlockMatrix
from gpuplast.errors import notices
from gpuplast.linalg.base import Border, LinearSolver, Solution, System
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.parallel.halo import Halo
from gpuplast.parallel.library import petsc, petsc_errors
from gpuplast.parallel.matrix import Product, Rows
from gpuplast.parallel.preconditioners import Copied, Cornered

_CG = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_divtol": 1e30}
# MUMPS counts negative pivots only if it leaves no part to ScaLAPACK, and PETSc gives that count
# only if null pivots are detected too.
_COUNTING_PIVOTS = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1}
_OPTIONS: dict[str, dict[str, Any]] = {
    "petsc": {
        **_CG,
        "ksp_max_it": 2000,
        "pc_type": "gamg",
        "pc_use_amat": True,
        "pc_gamg_reuse_interpolation": True,
        "pc_gamg_threshold": 0.01,
        "pc_gamg_coarse_eq_limit": 1000,
    },
    "jacobi-cg": {**_CG, "ksp_max_it": 100_000, "pc_type": "jacobi"},
    "direct": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
}
_REFRESH_COST = 15.0  # iterations, about
# Iterations beyond an easy four a digit, beside which the set-up of a new solver costs few.
_OUTDATED_AFTER, _EASY = 200.0, 4.0
_PREFIXES = (f"gpuplast{number}_" for number in count())


class PetscSolver(LinearSolver):
    """PETSc's solver. CG and the finest smoother use the ranks' blocks, and so follow each matrix.

    PETSc's copy, from which the rest is made, is refreshed once that would have paid.
    """

    def __init__(
        self, system: System, name: str, halo: Halo | None = None, options: Mapping[str, str] = {}
    ) -> None:
        self.name, self._backend, self._stiffest = name, system.backend, system.stiffest
        self._given, self._is_checked, library = dict(options), False, petsc()
        self._rows = rows = Rows(system.backend, halo, *system.free.shape)
        self._product, self._copied = Product(rows, system.stiffest), system.stiffest
        self._best_rate, self._lost = math.inf, 0.0  # iterations a digit, and those beyond that
        self._refits = False  # whether a tangent has proved too stiff for the elastic smoothers
        self._may_be_indefinite, self._slowness = bool(system.turned_kernel), 0.0
        self._scratch = system.backend.xp.zeros(system.free.size)
        # A cycle also moves the prescribed entries, whose rows are apart from all others.
        self._free = system.backend.to_device(1.0 * system.free.ravel())
        self._ranks = system.backend.ranks
        self._ranks.confirm_same_call(f"the set-up of {name}")
        library.garbage_cleanup(rows.communicator)  # that of earlier solvers
        self._x, self._rhs = rows.vector(), rows.vector()
        self._options = library.Options(next(_PREFIXES))
        counting = _COUNTING_PIVOTS if name == "direct" and system.turned_kernel else {}
        for key, value in (_OPTIONS[name] | counting | self._given).items():
            self._options[key] = value or None
        with petsc_errors(bool(options)):
            self._ksp = library.KSP().create(rows.communicator)
            self._ksp.setOptionsPrefix(self._options.prefix)
            self._ksp.setFromOptions()
            self._smoothing = self._product
            self._preconditioner = self._make_preconditioner(system)
            self._ksp.setOperators(self._product.operator())
            self._ksp.pc.setType("python")
            self._ksp.pc.setPythonContext(self._preconditioner)
        # PETSc loses what Python lets go of during `garbage_cleanup`: here the factors or levels,
        # and MUMPS's communicators, of which MPI has few. So let go of them before that.
        weakref.finalize(self, self._ksp.pc.setPythonContext, None).atexit = False
        self._is_exact = self._ksp.getType() == "preonly"

    @property
    def max_iterations(self) -> int:
        return 0 if self._is_exact else int(self._ksp.max_it)

    @max_iterations.setter
    def max_iterations(self, most: int) -> None:
        self._ksp.max_it = most

    def prepare(self, matrix: BlockMatrix) -> None:
        self._product.matrix, smoothing = matrix, self._smoothing
        if matrix is self._stiffest:
            is_due = self._copied is not matrix
        else:
            is_due = self._is_exact or self._lost > _REFRESH_COST
        is_rounded = smoothing is not self._product
        lends = is_rounded and is_due and not self._preconditioner.multiplies_in_refresh
        if lends:  # GAMG's products can have the room of the rounded matrix meanwhile
            smoothing.matrix = matrix
        elif is_rounded:
            self._backend.copy(matrix.values, smoothing.matrix.values)
        self._ranks.confirm_same_call("a refresh" if is_due else "no refresh")
        if is_due:
            with petsc_errors(bool(self._given)):
                self._preconditioner.refresh(matrix)
            self._backend.tidy()
            self._copied, self._best_rate, self._lost = matrix, math.inf, 0.0
        if lends:
            smoothing.matrix = _rounded(matrix)
        if self._refits:
            self._preconditioner.refit()

    def solve(self, rhs: Array, tolerance: float) -> Solution:
        was_fitted, solution = self._refits, self._solve(rhs, tolerance)
        if was_fitted or not self._refits:
            return solution
        again = self._solve(rhs, tolerance)
        return again._replace(iterations=solution.iterations + again.iterations)

    def _solve(self, rhs: Array, tolerance: float) -> Solution:
        backend, ksp, x = self._backend, self._ksp, self._backend.xp.zeros_like(rhs)
        if not (length := backend.norm(rhs)):
            return Solution(x, 0, True)
        if self._may_be_indefinite and not self._is_exact:  # its CG ends at negative curvature
            return self._solve_by_our_cg(rhs, tolerance)
        self._rows.to_petsc(rhs / length, self._rhs)  # PETSc has absolute thresholds too
        ksp.rtol = tolerance
        self._ranks.confirm_same_call(f"a solve to {tolerance} in {self.max_iterations} iterations")
        with petsc_errors(bool(self._given)):
            ksp.solve(self._rhs, self._x)
        self._check_options()
        if not math.isfinite(self._x.norm()):
            return Solution(x, 0, False)
        x = length * self._free * self._rows.from_petsc(self._x, x)
        if not self._is_exact:
            self.count(solution := Solution(x, ksp.its, ksp.reason > 0), tolerance)
            return solution
        # Round-off may forbid a tight tolerance, and Newton's method refines the answer anyway.
        left = rhs - self._rows.multiply(self._product.matrix, x, backend.xp.empty_like(x))
        converged = backend.norm(left) <= max(tolerance, 1e-3) * length
        is_indefinite = self._may_be_indefinite and self._has_negative_pivot()
        return Solution(x, 0, converged, is_indefinite=is_indefinite)

    def _has_negative_pivot(self) -> bool:
        assert isinstance(self._preconditioner, Copied)
        with petsc_errors(bool(self._given)):
            negatives = self._preconditioner.pc.getFactorMatrix().getInertia()[0]
        return bool(self._ranks.reduce(negatives, "max"))

    def _solve_by_our_cg(self, rhs: Array, tolerance: float) -> Solution:
        given = self._product.matrix, rhs, self.precondition, tolerance, self.max_iterations
        self.count(solution := self._cg.solve(*given, most_negative=self.most_negative), tolerance)
        self._check_options()
        return solution

    def solve_bordered(self, rhs: Array, tolerance: float, border: Border) -> Solution:
        """Solve with a border, by our CG with PETSc's preconditioner, since its CG knows none."""
        if self._is_exact:
            return super().solve_bordered(rhs, tolerance, border)
        given = self._product.matrix, rhs, self.precondition, tolerance, self.max_iterations
        self.count(solution := self._cg.solve(*given, border=border), tolerance)
        return solution

    def precondition(self, residual: Array) -> Array:
        self._rows.to_petsc(residual, self._rhs)
        self._ranks.confirm_same_call("the preconditioner")
        with petsc_errors(bool(self._given)):
            self._ksp.pc.apply(self._rhs, self._x)
        return self._free * self._rows.from_petsc(self._x, self._scratch)

    def count(self, solution: Solution, tolerance: float) -> None:
        has_broken_down = not solution.converged and solution.iterations < self.max_iterations
        if has_broken_down and not self._refits and self._product.matrix is not self._stiffest:
            self._refits = True
            self._preconditioner.refit()
        if solution.iterations:
            digits = max(-math.log10(tolerance), 0.5)
            self._best_rate = min(self._best_rate, solution.iterations / digits)
            self._lost += max(solution.iterations - 1 - 1.3 * self._best_rate * digits, 0)
            self._slowness += max(solution.iterations - 1 - _EASY * digits, 0)
            is_turning = self._may_be_indefinite and self.name == "petsc"
            self.is_outdated = is_turning and self._slowness > _OUTDATED_AFTER

    @cached_property
    def _cg(self) -> ConjugateGradients:
        return ConjugateGradients(self._backend, len(self._scratch), self._rows.multiply)

    def _make_preconditioner(self, system: System) -> Copied | Cornered:
        options, stiffest = self._options, system.stiffest
        if self.name != "petsc":
            return Copied(stiffest, self._product, None, options)
        space = system.coarse_space() if self._ksp.getType() != "preonly" else None
        # With constraints it has whole blocks, on which the ranks need not agree.
        is_plain = self._ranks.reduce(int(bool(space and space.weights.ndim == 1)), "min")
        smooths = is_plain or options.getString("pc_type") == "gamg"
        if smooths and system.cycle_precision == np.float32:  # products run at the speed of memory
            self._smoothing = Product(self._rows, _rounded(stiffest))
        if is_plain and space:
            return Cornered(self._smoothing, system, space, options)
        modes = system.backend.to_host(system.near_kernel(slice(self._rows.owned_count)))
        return Copied(stiffest, self._smoothing, modes, options)

    def _check_options(self) -> None:
        # PETSc tells which options it has used only from version 3.23 on.
        if self._given and not self._is_checked and hasattr(petsc().Options, "used"):
            self._is_checked, used = True, petsc().Options().used
            if unused := [key for key in self._given if not used(self._options.prefix + key)]:
                notices.warning(
                    "PETSc has not used %s of solver.petsc_options.", ", ".join(map(repr, unused))
                )


def _rounded(matrix: BlockMatrix) -> BlockMatrix:
    return BlockMatrix(matrix.pattern, matrix.values.astype(np.float32))
