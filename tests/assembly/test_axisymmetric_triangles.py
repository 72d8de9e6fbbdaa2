"""Quadratic triangles in axisymmetry do not lock, and lose no accuracy for it."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.formulation import formulations_of
from gpuplast.model.rules import FormerRule
from tests.support import FAULTS

FOOTING = FAULTS / "axisymmetric-triangles-lock/footing.toml"
SHIELD = 5.69  # the bearing capacity factor of a smooth round punch (Shield 1955)


@pytest.mark.parametrize(
    ("refine", "highest"), [(0, 1.1 * SHIELD), pytest.param(2, SHIELD, marks=pytest.mark.slow)]
)
def test_a_round_footing_collapses(caplog, refine, highest):
    model = gp.read_case(FOOTING, {"analysis.refine": refine} if refine else {})
    summary = gp.solve(model, backend="cpu").summary
    assert summary["outcome"] == "collapse"
    assert 5.1 < summary["limit_load_factor"] < highest
    assert summary["steps"] < 20
    assert "lock" not in caplog.text


@pytest.mark.slow
def test_ground_settles_exactly_under_its_weight(backend):
    soil = gp.Elastic(young=500, poisson=0.3, unit_weight=20)
    walls = [gp.Support("y == 0", uy=0), gp.Support("x == 0 or x == 3", ux=0)]
    model = gp.Model(gp.box_mesh([3, 2], [3, 2], "P2"), soil, walls, kind="axisymmetric")
    result = gp.solve(model, backend=backend)
    height, modulus = result.mesh.points[:, 1], 500 * 0.7 / (1.3 * 0.4)
    wanted = np.column_stack([0 * height, -20 * (2 * height - height**2 / 2) / modulus])
    assert result.fields()["displacement"] == pytest.approx(wanted, abs=1e-9)


def test_a_nearly_incompressible_tube_widens_as_lame_says():
    box = gp.box_mesh([1, 0.5], [4, 1], "P2")
    mesh = gp.mesh_from_arrays(box.points + np.array([1, 0]), {"tri6": box.blocks[0].nodes})
    rubber, ends = gp.Elastic(young=300, poisson=0.499999), gp.Support("y == 0 or y == 0.5", uy=0)
    model = gp.Model(mesh, rubber, ends, gp.Pressure("x == 1", 1), kind="axisymmetric")
    widening = gp.solve(model, backend="cpu").fields()["displacement"][:, 0]
    assert widening == pytest.approx(1.5 / 300 * 4 / 3 / mesh.points[:, 0], rel=2e-3)


def test_a_given_rule_or_a_stored_run_keeps_the_plain_triangle():
    model = gp.read_case(FOOTING)
    former = model.replace(_former_rules=frozenset([FormerRule.SEVEN_POINT_TRIANGLES]))
    others = former, model.replace(quadrature=3), model.replace(kind="plane-strain")
    found = [formulations_of(each).listed[0] for each in (model, *others)]
    assert [(each.name, each.point_count) for each in found] == [
        ("b-bar", 7), ("displacement", 7), ("displacement", 3), ("displacement", 7),
    ]  # fmt: skip
