"""Linear solvers by name, on one rank or on many."""

from collections.abc import Mapping

from gpuplast.linalg.base import LinearSolver, System
from gpuplast.linalg.choice import linear_solver
from gpuplast.parallel.halo import Halo


def solver_for(
    system: System, name: str, halo: Halo | None, options: Mapping[str, str] = {}
) -> LinearSolver:
    """The solver of that name. With a `halo`, the system is this rank's term of a sum."""
    if name != "petsc" and not halo:
        return linear_solver(system, name)
    from gpuplast.parallel.solver import PetscSolver

    return PetscSolver(system, name, halo, options)
