"""The tangent of all that follows is the derivative of the residual, far from the start."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import relative_error
from tests.terms.following.models import block

PRESSURE, ALL_ROUND = gp.Pressure("y == 1", 30), gp.Pressure("y == 0 or y == 1 or x == 2", 30)


def oblique(d):
    return np.eye(d)[: d - 1] + 0.2


def with_springs_and_bars(d, **more):
    """One bar slips elastically, and the other yields."""
    springs = [gp.Spring("x == 2", 300, to="x == 1"), gp.Spring("x == 2", 90, direction="uy")]
    bars = [
        gp.Bar([0.1, 0.2, 0.3][:d], [1.9, 0.8, 0.6][:d], 400, bond=1e9),
        gp.Bar([0.1, 0.7, 0.3][:d], [1.9, 0.1, 0.6][:d], 400, strength=1),
    ]
    return block(d, constraints=springs, bars=bars, **more)


def loaded_at_tip(d, *constraints, at=(2.5, 0.2, 0.1), supports=(), **more):
    loads = [
        gp.Moment("tip", [10, 20, 30] if d == 3 else 20),
        gp.Force("tip", [10, 20, 30][:d]),
        gp.BodyForce([10, 20, 30][:d]),
    ]
    references = [gp.Reference("tip", at[:d]), gp.Reference("other", [1, 2, 0.3][:d])]
    return block(d, loads, "Q1", supports, references=references, constraints=constraints, **more)


RIGID, SPREAD = gp.RigidBody("x == 2", "tip"), gp.DistributingCoupling("x == 2", "tip")
CARRIED, DRIVEN = gp.RigidBody("other", "tip"), gp.RigidBody("x == 1 and y == 1", "tip")
EDGE = gp.RigidBody("y == 1 and x > 1.2", "other")
# Each makes a model in d dimensions, and says whether its tangent is symmetric in 2D and in 3D.
MODELS = {
    "pressure with free edges": (lambda d, **more: block(d, PRESSURE, **more), False, False),
    "pressure all round": (lambda d, **more: block(d, ALL_ROUND, **more), True, False),
    "spin": (lambda d, **more: block(d, gp.Centrifugal(2, "1 + x"), **more), True, True),
    "rigid body": (lambda d, **more: loaded_at_tip(d, RIGID, **more), True, False),
    "kinematic coupling": (
        lambda d, **more: loaded_at_tip(
            d, gp.KinematicCoupling("x == 2", "tip", directions=["ux"], axes=oblique(d)),
            gp.RigidBody("x == 1.5 and y == 0", "tip"), **more,
        ),
        True, False,
    ),
    "coupling on a lever": (lambda d, **more: loaded_at_tip(d, SPREAD, **more), True, False),
    "coupling at the centroid": (
        lambda d, **more: loaded_at_tip(d, SPREAD, at=(2, 0.5, 0.5), **more), False, False,
    ),
    "coupling that is held": (
        lambda d, **more: loaded_at_tip(d, SPREAD, supports=[gp.Support("tip", uy=0)], **more),
        True, False,
    ),
    "coupling that drives a rigid body": (
        lambda d, **more: loaded_at_tip(d, SPREAD, DRIVEN, **more),
        True, False,
    ),
    "coupling on a rigid arm": (
        lambda d, **more: loaded_at_tip(
            d, RIGID, CARRIED, gp.DistributingCoupling("y == 1 and 0.4 < x < 1.6", "other"), **more
        ),
        True, False,
    ),
    "coupling that shares a rigid edge": (
        lambda d, **more: loaded_at_tip(d, SPREAD, EDGE, **more),
        True, False,
    ),
    "springs and bars": (with_springs_and_bars, True, True),
}  # fmt: skip


def error_of_tangent(model):
    """The solver's error for the force of a known direction, and whether it is symmetric."""
    engine, random = gp.Simulation(model, backend="cpu")._engine, np.random.default_rng(0)
    body, layout = engine.body, engine.body.layout
    engine.loading.set_temperatures(1.0)
    places = layout.points[:, 0].repeat(layout.dimension)
    start = body.free * places * (0.01 + 0.002 * random.normal(size=layout.size))
    direction = body.free * random.normal(size=layout.size)
    ahead, behind, _ = (body.evaluate(start + step * direction).copy() for step in (1e-6, -1e-6, 0))
    engine.tangent_system.use_tangent(1e-12, 1)
    solution = engine.tangent_system.solve(body.free * (ahead - behind) / 2e-6, 1e-10)
    return relative_error(solution.x, direction), body.is_symmetric


def cases(dimension, linear, names, is_slow=True):
    marks = [pytest.mark.slow] * is_slow
    return [pytest.param(name, dimension, linear, marks=marks) for name in names]


# Their tangents are definite, as multigrid needs: CG stops at negative curvature.
MAIN = ["pressure with free edges", "spin", "rigid body", "coupling on a lever", "springs and bars"]


@pytest.mark.parametrize(
    ("name", "dimension", "linear"),
    [
        *cases(2, "direct", MAIN, is_slow=False),
        *cases(2, "direct", [name for name in MODELS if name not in MAIN]),
        *cases(2, "multigrid-cg", MAIN),
        *cases(3, "direct", [*MAIN, "kinematic coupling", "coupling at the centroid"]),
    ],
)
def test_the_tangent_is_the_derivative_of_the_residual(name, dimension, linear):
    make, *symmetries = MODELS[name]
    error, is_symmetric = error_of_tangent(make(dimension, linear=linear))
    assert error < (1e-6 if linear == "direct" else 1e-3)  # multigrid's is in single precision
    assert is_symmetric == symmetries[dimension - 2]


@pytest.mark.slow
def test_the_tangent_of_a_pressure_on_a_ring():
    assert error_of_tangent(block(2, PRESSURE, kind="axisymmetric"))[0] < 1e-6
