"""A model as other solvers take it."""

from typing import NamedTuple

import numpy as np

from gpuplast.problem.problem import Problem


class Action(NamedTuple):
    """All that acts on a benchmark's model, which follows one path. The arrays are (nodes, d)."""

    path: tuple[float, ...]
    fixed: np.ndarray
    force: np.ndarray
    displacement: np.ndarray


def action_of(problem: Problem) -> Action:
    (phase,) = problem.stages.listed
    (path,), none = {*phase.forces, *phase.holds.displacements}, np.zeros(phase.free.shape)
    values = phase.forces.get(path, none), phase.holds.displacements.get(path, none)
    return Action(path, phase.holds.fixed, *values)
