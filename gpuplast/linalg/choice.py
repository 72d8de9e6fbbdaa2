"""Linear solvers by name."""

from gpuplast.linalg.base import LinearSolver, System
from gpuplast.linalg.direct import DeviceDirectSolver, DirectSolver
from gpuplast.linalg.iterative import JacobiCG, MultigridCG


def linear_solver(system: System, name: str) -> LinearSolver:
    if name in (JacobiCG.name, MultigridCG.name):
        return JacobiCG(system) if name == JacobiCG.name else MultigridCG(system)
    return DeviceDirectSolver(system) if name == DeviceDirectSolver.name else DirectSolver(system)
