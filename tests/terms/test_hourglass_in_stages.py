"""Reduced cells that change their material, or come and go.

The beam is one cell deep, so the hourglass control alone resists its bending.
"""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp

SOFT, STIFF = gp.Elastic(young=1e5, poisson=0.3), gp.Elastic(young=4e5, poisson=0.3)


def beam(materials=SOFT, loads=(1,), stages=None, dimension=2, length=4):
    """A cantilever, whose load at x = 2 is each of `loads` at the end of a stage."""
    wall = gp.Support("x == 0", **dict.fromkeys(["ux", "uy", "uz"][:dimension], 0))
    more = [1] * (dimension - 2)
    return gp.Model(
        gp.box_mesh([length, 1, *more], [length, 1, *more], "Q1"), materials, wall,
        gp.Force("x == 2", [0, -1e-2, 0][:dimension], path=[0, *loads]), formulation="reduced",
        stages=stages or [gp.Stage(count=1) for _ in loads],
        probes=gp.Probe("p", [2, 1, *more]),
    )  # fmt: skip


def history_of(model, backend="cpu", **more):
    return gp.solve(model, backend=backend, **more).history


def in_turn(**more):
    materials = [replace(SOFT, stages=[1, 4]), replace(STIFF, stages=[2, 3])]
    return beam(materials, [1, 1, 2, 3], **more)


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_new_material_moves_nothing_and_resists_later_loads(dimension, backend):
    unit = history_of(beam(dimension=dimension))
    found = history_of(in_turn(dimension=dimension), backend)
    assert found["p.uy"] / unit["p.uy"] == pytest.approx([1, 1, 1.25, 2.25], rel=1e-6)
    energies = found["elastic_energy"] / unit["elastic_energy"]
    assert energies == pytest.approx([1, 1 / 4, 4 / 4, 9], rel=1e-6)


def test_cells_that_go_leave_no_stiffness_and_return_free_of_stress():
    prop = gp.Support("x == 4", uy=0, name="prop", stages=[1, 3])
    stages = [gp.Stage(), gp.Stage(remove="x > 2"), gp.Stage(add="x > 2")]
    model = beam(loads=[1, 1, 1], stages=stages)
    found = history_of(model.replace(supports=[*model.supports, prop]))
    short = history_of(beam(length=2))
    assert found["p.uy"][1:] == pytest.approx(np.repeat(short["p.uy"], 2), rel=1e-6)
    assert found["prop.fy"][0] > 1e-3
    assert found["prop.fy"][2] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("done", [1, 2])
def test_a_finished_run_takes_more_stages(done, tmp_path):
    """After one stage, the checkpoint has no state yet for the material that returns."""
    whole = in_turn().replace(output=gp.Output(plots=False))
    materials = [replace(SOFT, stages=1), replace(STIFF, stages=2)][:done]
    gp.solve(beam(materials, [1] * done).replace(output=whole.output), tmp_path, backend="cpu")
    gp.solve(whole, tmp_path, backend="cpu", resume=True)
    found = gp.load_result(tmp_path).history
    assert found["p.uy"] == pytest.approx(history_of(whole)["p.uy"], rel=1e-9)
