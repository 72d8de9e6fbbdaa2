"""Bodies that buckle, snap and neck. All share one kind of cell, and so their kernels."""

from functools import cache

import numpy as np
import pytest

import gpuplast as gp
from tests.support import moved, rollers

YOUNG, LENGTH = 2e5, 40
ELASTIC = gp.Elastic(young=YOUNG, poisson=0)
EULER = np.pi**2 * YOUNG / 12 / (2 * LENGTH) ** 2  # of a cantilever of unit depth
LIMIT_LOAD = gp.Analysis("limit-load")
SOLVERS = [
    "direct",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("multigrid-cg", "jacobi-cg")),
]
SPRING = 1.0  # softer than the toggle's steepest fall, of 2, so that its far end snaps back


def finite(mesh, supports, loads, material=ELASTIC, **options):
    options = {"strain": "finite", "output": gp.Output(fields="none", plots=False)} | options
    return gp.Model(mesh, material, supports, loads, **options)


def solved(model, linear="direct", backend="cpu"):
    return gp.solve(model.replace(solver=gp.Solver(linear=linear)), backend=backend)


def column(load, side=0.0, **options):
    """A cantilever under those multiples of Euler's load, along it and across it."""
    return finite(
        gp.box_mesh([LENGTH, 1], [16, 1], "Q2"),
        [gp.Support("x == 0", ux=0, uy=0)],
        [gp.Traction(f"x == {LENGTH}", [-load * EULER, side * EULER])],
        probes=[gp.Probe("tip", [LENGTH, 0.5])],
        **{"steps": gp.Steps(count=4)} | options,
    )


def toggle(load, **options):
    """Half of a shallow clamped toggle, with a force on its crown."""
    mesh = gp.box_mesh([50, 1], [10, 1], "Q2")
    return finite(
        moved(mesh, mesh.points + mesh.points[:, :1] * [0, 0.044]),
        [gp.Support("x == 0", ux=0, uy=0), gp.Support("x == 50", ux=0)],
        [gp.Force("x == 50 and y > 3", [0, -load])],
        probes=[gp.Probe("crown", [50, 3.2])],
        **options,
    )


def arch(load, **options):
    """Half of a slender hinged arch, with a force on its crown."""
    mesh = gp.box_mesh([60, 1], [8, 1], "Q2")
    return finite(
        moved(mesh, mesh.points + 3 * np.sin(np.pi * mesh.points[:, :1] / 120) * [0, 1]),
        [gp.Support("x == 0 and y == 0.5", ux=0, uy=0), gp.Support("x == 60", ux=0)],
        [gp.TotalForce("x == 60", [0, -load])],
        **options,
    )


def toggle_under_a_spring(load, **options):
    model = toggle(load, **options)
    return model.replace(
        references=[gp.Reference("hand", [50, 20])],
        constraints=[gp.Spring("x == 50 and y > 3", SPRING, to="hand", direction="uy")],
        supports=[*model.supports, gp.Support("hand", ux=0, rz=0)],
        loads=[gp.Force("hand", [0, -load])],
    )


@cache
def toggle_curve():
    """The toggle's force against its deflection, as a prescribed displacement gives it."""
    from scipy.interpolate import CubicSpline

    model = toggle(0, steps=gp.Steps(count=30))
    push = gp.Support("x == 50 and y > 3", uy=-4.5, name="push")
    result = solved(model.replace(loads=[], supports=[*model.supports, push]))
    history = result.history
    assert result.summary["buckling_load_factor"] is None
    return CubicSpline([0, *-history["crown.uy"]], [0, *-history["push.fy"]])


def toggle_peak():
    return toggle_curve()(np.linspace(0, 2, 2001)).max()


def bar(stress, **options):
    """A round bar that hardens linearly, under a nominal stress."""
    steel = gp.VonMises(young=2e6, poisson=0.3, yield_stress=300, isotropic_modulus=500)
    mesh, pull = gp.box_mesh([1, 2], [1, 2], "Q2"), gp.Traction("y == 2", [0, stress])
    return finite(mesh, rollers(2), [pull], steel, kind="axisymmetric", **options)
