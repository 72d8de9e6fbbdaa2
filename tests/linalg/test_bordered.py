"""The solve with one more unknown and one more equation, which the searches for collapse use."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.linalg.base import Border
from gpuplast.linalg.choice import linear_solver
from tests.linalg.test_linalg import system_of
from tests.support import SOLVERS, STEEL, bar, relative_error


@pytest.mark.parametrize("name", SOLVERS)
def test_it_agrees_with_a_dense_solve(name):
    """A x = b + multiplier · normal, with normal · x = 0."""
    body, system = system_of(bar(gp.Elastic(**STEEL), dimension=2))
    normal, rhs = body.free * np.random.default_rng(0).normal(size=(2, len(body.free)))
    mode = normal / (normal @ normal)
    rhs -= (rhs @ mode) * normal
    whole = np.block([[system.stiffest.dense(np.asarray), -normal[:, None]], [normal, 0.0]])
    *x, multiplier = np.linalg.solve(whole, np.append(rhs, 0.0))

    solver = linear_solver(system, name)
    solver.prepare(system.stiffest)
    # CG may meet the tolerance in energy, which is the square of the error.
    solution = solver.solve_bordered(rhs, 1e-18, Border(normal, mode))
    assert solution.converged
    assert relative_error(solution.x, x) < 1e-7
    assert solution.multiplier == pytest.approx(multiplier, rel=1e-7)
