"""What the tests of loads and constraints that follow share."""

import numpy as np

import gpuplast as gp
from tests.support import moved

YOUNG = 1200.0
ELASTIC = gp.Elastic(young=YOUNG, poisson=0.3)
NO_PLOTS = gp.Output(plots=False)


def held(on, dimension, **more):
    return gp.Support(on, **dict.fromkeys(["ux", "uy", "uz"][:dimension], 0), **more)


def finite(mesh, supports, loads=(), material=ELASTIC, count=2, linear="direct", **more):
    more = {"steps": gp.Steps(count=count), "solver": gp.Solver(linear=linear)} | more
    return gp.Model(mesh, material, supports, loads, strain="finite", output=NO_PLOTS, **more)


def block(dimension, loads=(), element="Q1", supports=(), **more):
    """Two by one by one, and fixed at x = 0."""
    mesh = gp.box_mesh([2, 1, 1][:dimension], [4, 2, 2][:dimension], element)
    return finite(mesh, [held("x == 0", dimension, name="root"), *supports], loads, **more)


def quarter_ring(inner, outer, divisions, element="Q2"):
    """In the first quadrant."""
    mesh = gp.box_mesh([1, 1], divisions, element)
    radii, angles = inner + (outer - inner) * mesh.points[:, 0], mesh.points[:, 1] * np.pi / 2
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return moved(mesh, np.where(np.abs(points) < 1e-12, 0.0, points))


def rows_of(model, backend="cpu"):
    return [step.row for step in gp.Simulation(model, backend=backend)]


def vector(row, prefix, axes="xyz"):
    return np.array([row.get(prefix + axis, 0.0) for axis in axes])


def turned_block(dimension=3, **more):
    """A block with all that follows, which comes and goes in stages.

    A rigid plate bends and twists it. A coupling then takes the plate's place, and is at last held.
    """
    d, stages = dimension, [gp.Stage(name=name, count=2) for name in ("plate", "free", "held")]
    turn = {"rx": 0, "ry": 0, "rz": 0.1} if d == 3 else {"rz": 0.1}
    return block(
        d,
        [
            gp.Moment("tip", [20, 10, 30] if d == 3 else 30),
            gp.Force("tip", [0, 3, 1][:d]),
            gp.Force("handle", [0, 2, 0][:d]),
            gp.Pressure("y == 0", 4, stages=["free", "held"]),
            gp.Centrifugal(2, 1),
        ],
        supports=[gp.Support("tip", **turn, name="grip", stages=["held"])],
        references=[
            gp.Reference("tip", [2.3, 0.6, 0.4][:d]), gp.Reference("handle", [1, 1.5, 0.5][:d])
        ],
        constraints=[
            gp.RigidBody("x == 2", "tip", stages=["plate"]),
            gp.DistributingCoupling("x == 2", "tip", stages=["free", "held"]),
            gp.DistributingCoupling("y == 1 and 0.4 < x < 1.6", "handle"),
            gp.Spring("x == 1 and y == 0", 20, to="x == 1.5 and y == 0.5"),
        ],
        bars=gp.Bar(
            [0.1, 0.2, 0.3][:d], [1.9, 0.3, 0.6][:d], 100, bond=4, free_length=0.5, prestress=1,
            name="bar"
        ),
        **{"stages": stages, "steps": gp.Steps([0, 1, 1, 1])} | more,
    )  # fmt: skip


def turned_tip():
    """All that follows is at one end, so that some ranks have none of it."""
    loads = [gp.Force("tip", [1, 8]), gp.Moment("tip", 9), gp.Pressure("y == 1 and x >= 1.5", 3)]
    return finite(
        gp.box_mesh([2, 1], [8, 2], "Q1"), held("x == 0", 2, name="root"), loads, count=1,
        linear="auto", references=gp.Reference("tip", [2.5, 0.2]),
        constraints=[gp.RigidBody("x == 2", "tip")],
    )  # fmt: skip
