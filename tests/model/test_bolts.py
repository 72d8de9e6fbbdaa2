"""Bolts against the joint diagram: a bolt and the parts that it clamps are springs in a loop."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.problem.problem import Problem
from tests.support import history_resumed_after, joined, moved

PLAIN = gp.Elastic(young=1000, poisson=0, expansion=1e-5)
STAGES = [gp.Stage("tighten"), gp.Stage("service")]
slow = pytest.mark.slow


def clamped_bar(bolt, d=2, element="Q2", **more):
    """A bar 4 long, of stiffness 250, whose far end is on a bed of stiffness 750."""
    mesh = gp.box_mesh([4, 1, 1][:d], [4, 2, 2][:d], element)
    wall = gp.Support("x == 0", name="wall", **dict.fromkeys(["ux", "uy", "uz"][:d], 0))
    bed = gp.Foundation("x == 4", 750)
    return gp.Model(mesh, PLAIN, wall, constraints=[bolt, bed], **{"stages": STAGES} | more)


def history(model):
    return gp.solve(model, backend="cpu").history


def test_a_locked_bolt_takes_its_share_of_a_load():
    pull = gp.Pressure("x == 4", -2, stages="service")
    found = history(clamped_bar(gp.Bolt("x == 2", force=3, name="bolt"), loads=pull))
    assert found["bolt.force"] == pytest.approx([3, 3 + 2 * 250 / 1000])
    assert found["bolt.shortening"] == pytest.approx([3 / 250 + 3 / 750] * 2)
    assert found["wall.fx"] == pytest.approx(-found["bolt.force"])
    assert not [name for name in found if name.endswith(".rz")]


@slow
@pytest.mark.parametrize(("side", "linear"), [(None, "direct"), ("x > 2", "multigrid-cg")])
def test_a_shortening_gives_a_uniform_tension(side, linear):
    bolt = gp.Bolt("x == 2", shortening=0.016, side=side, name="bolt")
    model = clamped_bar(bolt, 3, "P2", stages=(), solver=gp.Solver(linear=linear))
    result = gp.solve(model, backend="cpu")
    assert result.history["bolt.force"] == pytest.approx([3], rel=1e-6)
    assert result.fields()["stress"][:, 0] == pytest.approx(3, rel=1e-5)
    assert result.history["linear_iterations"][0] < 40


def test_a_bolt_is_whole_before_it_is_tightened_and_may_be_tightened_again():
    stages = [gp.Stage(name, count=2) for name in ("load", "snug", "rest", "tight", "cool")]
    loads = [gp.Pressure("x == 4", -2), gp.Temperature(-100, stages="cool")]
    bolt = gp.Bolt("x == 2", force=[2, 5], stages=["snug", "tight"], name="bolt")
    found = history(clamped_bar(bolt, stages=stages, loads=loads))["bolt.force"]
    cooled = 4 * 1e-3 / (1 / 250 + 1 / 750)
    assert found == pytest.approx([0.25, 0.5, 1.25, 2, 2, 2, 3.5, 5, 5 + cooled / 2, 5 + cooled])


def test_a_section_carries_bending_and_shear_and_a_force_on_it_counts_once():
    loads = [gp.Traction("x == 4", [0, 0.1]), gp.Force("x == 2 and y == 1", [0.3, 0.1])]
    model = clamped_bar(gp.Bolt("x == 2", shortening=0), loads=loads, stages=())
    by_node = np.ones((model.mesh.node_count, 2)) / 100
    warm = gp.Temperature(10 * model.mesh.points[:, 1])
    model = model.replace(loads=[*loads, gp.NodalForces(by_node), warm, gp.Pressure("boundary", 1)])
    whole = model.replace(constraints=model.constraints[1:])
    found, wanted = (
        gp.solve(each, backend="cpu").fields()["displacement"] for each in (model, whole)
    )
    assert found[: len(wanted)] == pytest.approx(wanted, abs=1e-10)


def test_an_inclined_bolt_acts_along_its_normal():
    model = clamped_bar(
        gp.Bolt(lambda x, y, z: abs(0.6 * x + 0.8 * y - 2) < 1e-9, force=3, name="bolt")
    )
    turned = moved(model.mesh, model.mesh.points @ np.array([[0.6, 0.8], [-0.8, 0.6]]))
    ends = [gp.Support(f"0.6 * x + 0.8 * y == {at}", ux=0, uy=0) for at in (0, 4)]
    found = history(model.replace(mesh=turned, supports=ends, constraints=model.constraints[0]))
    assert found["bolt.shortening"] == pytest.approx([3 / 250] * 2)


def test_loads_and_supports_on_a_reference_work_a_bolt():
    model = clamped_bar(
        gp.Bolt("x == 2", reference="nut", name="bolt"), references=gp.Reference("nut", [0, 0]),
        loads=[gp.Force("nut", [3, 0], stages=1), gp.Pressure("x == 4", -2, stages=2)],
    )  # fmt: skip
    found = history(model.replace(supports=[*model.supports, gp.Support("nut", ux=0, stages=2)]))
    assert found["bolt.force"] == pytest.approx([3, 3.5])
    assert found["nut.ux"] == pytest.approx(found["bolt.shortening"])


@slow
def test_a_bolt_survives_a_resume(tmp_path, monkeypatch):
    pull = gp.Pressure("x == 4", -2, stages="service")
    model = clamped_bar(
        gp.Bolt("x == 2", force=3, name="bolt"), loads=pull, steps=gp.Steps(count=2)
    )
    found = history_resumed_after(3, model, tmp_path, monkeypatch)
    assert found["bolt.force"] == pytest.approx([1.5, 3, 3.25, 3.5])


@slow
def test_a_preload_does_not_change_a_limit_load():
    steel = gp.VonMises(young=1000, poisson=0, yield_stress=5)
    model = clamped_bar(
        gp.Bolt("x == 1", force=3), kind="plane-stress", loads=gp.Traction("x == 2", [1, 0])
    )
    model = model.replace(
        materials=steel, analysis=gp.Analysis("limit-load"), constraints=model.constraints[0],
        supports=gp.Support("x == 0 or x == 4", ux=0, uy=0),
    )  # fmt: skip
    with_bolt, without = (
        gp.solve(each, backend="cpu").summary["limit_load_factor"]
        for each in (model, model.replace(constraints=(), stages=()))
    )
    assert with_bolt == pytest.approx(without, rel=0.01)


@slow
def test_a_bolt_reaches_its_force_at_finite_strain():
    found = history(clamped_bar(gp.Bolt("x == 2", force=30, name="bolt"), strain="finite"))
    assert found["wall.fx"][-1] == pytest.approx(-30)


@slow
@pytest.mark.parametrize("degrees", [5, 15])
def test_a_bolt_that_tilts_far_warns(degrees, caplog):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = {"ux": f"{cos - 1} * x - {sin} * y", "uy": f"{sin} * x + {cos - 1} * y"}
    model = clamped_bar(gp.Bolt("x == 2", force=3), strain="finite")
    ends = gp.Support("x == 0 or x == 4", **turn, path=[0, 0, 1])
    history(model.replace(constraints=model.constraints[0], supports=ends))
    assert ("has tilted" in caplog.text) == (degrees > 10)


def test_a_bolt_that_loads_cannot_change_warns(caplog):
    Problem(clamped_bar(gp.Bolt("x == 2", force=3), stages=(), loads=gp.Pressure("x == 4", 1)))
    assert "never locked" in caplog.text


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ({"force": None}, {}, "nothing tightens it"),
        ({"shortening": 1}, {}, "both force and shortening"),
        ({"force": [1, 2]}, {}, "force"),
        ({"on": "x == 2 and y <= 0.5"}, {}, "ends inside the body"),
        ({"on": "x == 1 or x == 3"}, {}, "2 separate places"),
        ({"on": "x == 2 or y == 0.5"}, {}, "branches"),
        ({"on": "x == 4"}, {}, "no whole facet inside the body"),
        ({"on": "x <= 2"}, {}, "whole cells"),
        ({"normal": [0, 1]}, {}, "lies in the plane"),
        ({"name": "wall"}, {}, "already names a force"),
        ({"stages": "service"}, {"analysis": gp.Analysis("limit-load")}, "during the search"),
        ({}, {"stages": (), "steps": gp.Steps([0, 1, 0])}, "several legs"),
        ({}, {"stages": [gp.Stage(), gp.Stage(add="x > 2")]}, "lacks the cells"),
        ({}, {"interfaces": gp.Interface("y == 0.5")}, "shares nodes with constraint"),
    ],
)
def test_mistakes_are_named(keys, more, message):
    with pytest.raises(gp.InputError, match=message):
        Problem(clamped_bar(replace(gp.Bolt("x == 2", force=3), **keys), **more))


def test_the_halves_of_a_bolt_that_clamps_nothing_are_free():
    mesh = joined(gp.box_mesh([4, 1], [4, 1], "Q1"))
    model = gp.Model(
        mesh, PLAIN, gp.Support("x == 0", ux=0, uy=0), constraints=gp.Bolt("x == 2", force=1)
    )
    with pytest.raises(gp.InputError, match="free to move"):
        Problem(model)
