"""Temperatures, prescribed displacements and springs' forces that belong to the initial state."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.rules import FormerRule
from tests.flow.test_conditions import fault, history_of, under, warnings_in
from tests.support import last_row, moved

SOIL = gp.Elastic(young=1000, poisson=0.3, unit_weight=20)
WALLS = gp.Support("x == 0 or x == 2", ux=0)


def ground(constraints, supports=WALLS, **more):
    more = {"initial": gp.Initial(k0=0.5), "probes": gp.Probe("p", [0.5, 0.5])} | more
    return gp.Model(gp.box_mesh([2, 1], [2, 2]), SOIL, supports, constraints=constraints, **more)


@pytest.mark.parametrize(("path", "force"), [([1, 1], 2), ([1, 2], 4), ([1, 0], 0), ([0, 1], 4)])
def test_only_a_change_of_temperature_strains_the_initial_state(path, force):
    model = fault("initial-temperature-twice", **{"load.path": path})
    assert last_row(model)["wall.fx"] == pytest.approx(force, abs=1e-9)


def pushed_bar(**options):
    supports = [gp.Support("x == 0", ux=0, name="wall"), gp.Support("y == 0", uy=0)]
    supports.append(gp.Support("x == 8", ux=-0.008, **options))
    return fault("initial-temperature-twice").replace(loads=(), supports=supports)


def test_only_a_change_of_a_prescribed_displacement_moves_the_initial_state():
    model = pushed_bar(path=[1, 1, 3], start="sudden").replace(stages=[gp.Stage("a"), gp.Stage()])
    history = history_of(model)
    assert history["wall.fx"] == pytest.approx([2, 6])
    assert history["max_displacement"] == pytest.approx([0, 0.016], abs=1e-12)


def test_a_support_that_begins_later_keeps_its_whole_value():
    model = pushed_bar(path=[1, 1, 1], stages=2).replace(stages=[gp.Stage("a"), gp.Stage()])
    history = history_of(model.replace(initial=gp.Initial(stress=[0, 0, 0, 0])))
    assert history["wall.fx"] == pytest.approx([0, 2], abs=1e-9)


def test_a_stored_run_applies_them_again(caplog):
    rule = FormerRule.INITIAL_TEMPERATURE_AGAIN
    for model in (fault("initial-temperature-twice"), pushed_bar(path=[1, 1])):
        assert last_row(under(rule, model))["wall.fx"] == pytest.approx(4)
    last_row(under(rule, ground(gp.Foundation("y == 0", 100))))
    assert "foundations have no force before that" in caplog.text


@pytest.mark.parametrize("tension", [True, False])
def test_an_uneven_foundation_carries_the_initial_stress_as_it_is(backend, tension, caplog):
    bed = gp.Foundation("y == 0", "100 + 400 * x", tension=tension, name="bed")
    row = last_row(ground(bed), backend)
    assert [row["bed.fy"], row["p.syy"], row["p.sxx"]] == pytest.approx([40, -10, -5], rel=1e-7)
    assert row["p.sxy"] == pytest.approx(0, abs=1e-6)
    assert not warnings_in(caplog)


def test_a_preloaded_foundation_lets_go_only_once_its_pressure_is_used_up():
    bed = gp.Foundation("y == 0", 100, tension=False, name="bed")
    row = last_row(ground(bed, loads=gp.Pressure("y == 1", -15)))
    assert row["bed.fy"] == pytest.approx(10)
    assert row["p.uy"] == pytest.approx(15 / 100 + 15 * 0.5 / (1000 * 0.7 / 1.3 / 0.4))


def test_inclined_foundations_alone_carry_a_pressure(caplog):
    bed = gp.Foundation("boundary", "100 + x**2")
    model = ground(bed, (), initial=gp.Initial(stress=[-7, -7, -7, 0]))
    turned = moved(model.mesh, model.mesh.points @ np.array([[0.8, 0.6], [-0.6, 0.8]]))
    model = model.replace(mesh=turned, materials=gp.Elastic(young=1000, poisson=0.3))
    row = last_row(model.replace(probes=gp.Probe("p", [0.5, 1])))
    assert [row["p.sxx"], row["p.syy"]] == pytest.approx([-7, -7], rel=1e-7)
    assert not warnings_in(caplog)


def test_a_spring_behind_a_rigid_plate_is_preloaded(caplog):
    constraints = [gp.RigidBody("y == 0", "plate"), gp.Spring("plate", 50, direction="uy")]
    supports = [gp.Support("(x == 0 or x == 2) and y > 0", ux=0), gp.Support("plate", ux=0, rz=0)]
    row = last_row(ground(constraints, supports, references=gp.Reference("plate", [1, 0])))
    assert row["p.syy"] == pytest.approx(-10)
    assert not warnings_in(caplog)


def test_a_foundation_that_cannot_pull_leaves_an_imbalance(caplog):
    bed = gp.Foundation("y == 1", 100, tension=False)
    model = ground(bed, [WALLS, gp.Support("y == 0", uy=0)])
    gp.check(model.replace(initial=gp.Initial(stress=[0, "20 * y", 0, 0])), backend="cpu")
    assert "out of balance" in caplog.text
