"""Compares each tangent of a run with differences of the residual.

This is the only part of `test_tangents.py` that knows the solver's private classes.
"""

from typing import NamedTuple

import numpy as np

import gpuplast as gp
from gpuplast.terms.bars.term import Bars
from tests.support import relative_error


class TangentCheck(NamedTuple):
    step: int
    plastic_points: int
    error: float
    linear_iterations: int


def solve_and_check_tangents(model):
    """Returns the rows of the history, and a check for each tangent that Newton's method made.

    A check takes a random direction v, and the change f of the residual along it, by central
    differences. The run's own linear solver then solves K x = f, and the error is that of x against
    v. So it covers all that the solver is given: constraints, and any unsymmetric part.
    """
    simulation = gp.Simulation(model, backend="cpu")
    engine, random, checks = simulation._engine, np.random.default_rng(0), []
    body, tangent_system = engine.body, engine.tangent_system
    use_tangent = tangent_system.use_tangent

    def use_and_check_tangent(stiffening, plastic_count):
        direction = body.free * random.normal(size=len(body.free))
        change = body.free * derivative_of_force(body, direction)
        for term in body.terms:  # a bar would otherwise take a secant to the last iterate
            if isinstance(term, Bars):
                term.review()
        use_tangent(stiffening, plastic_count)
        solution = tangent_system.solve(change, 1e-9)
        error = relative_error(solution.x, direction)
        step = engine.step_count + 1
        checks.append(TangentCheck(step, plastic_count, error, solution.iterations))

    tangent_system.use_tangent = use_and_check_tangent
    return [step.row for step in simulation], checks


def derivative_of_force(body, direction):
    """Central differences about the body's trial, which stays as it was.

    The force has a kink where a point starts to yield. A difference that spans one is shortened.
    """
    displacement = body.trial.displacement.copy()
    for length in np.abs(displacement).max() * np.array([1e-7, 1e-8, 1e-9]):
        ahead, behind, middle = (
            body.evaluate(displacement + sign * length * direction).copy() for sign in (1, -1, 0)
        )
        if relative_error(ahead - middle, middle - behind) < 1e-5:
            break
    return (ahead - behind) / (2 * length)
