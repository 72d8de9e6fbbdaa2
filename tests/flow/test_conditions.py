"""Heads, seepage faces and drains act where and when they exist, and free water only at heads."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.mesh import Group
from gpuplast.model.refinement import refined
from gpuplast.model.rules import FormerRule
from gpuplast.problem.problem import Problem
from tests.support import ROOT, joined, last_row, moved, small_case

slow = pytest.mark.slow
FAULTS = ROOT / "tests" / "faults"
SOIL = gp.Elastic(young=1e4, poisson=0.3, unit_weight=20, permeability=1e-5)
MODULUS = 1e4 * 0.7 / 1.3 / 0.4  # of the oedometer
SUPPORTS = [gp.Support("y == 0", ux=0, uy=0, name="base"), gp.Support("x == 0 or x == 2", ux=0)]


def fault(name, file="case.toml", **overrides):
    return gp.read_case(FAULTS / name / file, overrides)


def history_of(model, backend="cpu"):
    return gp.solve(model, backend=backend).history


def column(heads, stages=(), element="Q2", **water):
    """A column 10 high, with a probe at 2."""
    return gp.Model(
        gp.box_mesh([2, 10], [2, 10], element), SOIL, SUPPORTS, stages=stages,
        water=gp.Water(unit_weight=10, head=heads, **water), probes=gp.Probe("p", [1, 2]),
    )  # fmt: skip


def heads_at(model, point):
    """The head of a node at time 0, and in each stage."""
    stages, node = Problem(model).stages, (model.mesh.points == point).all(axis=1).argmax()
    return [each.active.gravity.seepage.heads[node] for each in (stages.first, *stages.listed)]


def warnings_in(caplog):
    """Those about the model, and not notices such as of compiling."""
    return [record.getMessage() for record in caplog.records if record.name == "gpuplast"]


def under(rule, model):
    return model.replace(_former_rules=frozenset([rule]))


@slow
def test_a_dry_pit_is_not_pumped_before_it_is_dug(caplog):
    history = history_of(fault("buried-seepage-face"))
    assert history["below.head"] == pytest.approx([10, 6.33], rel=2e-3)
    assert history["below.pore_pressure"][0] == pytest.approx(60, rel=1e-4)
    assert history["street.uy"][1] == pytest.approx(-6.8e-3, rel=0.02)
    assert not warnings_in(caplog)


def test_each_floor_drains_once_it_is_dug_free(caplog):
    history = history_of(fault("seepage-face-before-digging"))
    assert history["mid.pore_pressure"][0] == pytest.approx(16.875, rel=1e-4)
    assert history["floor.uy"][1] == pytest.approx(400 / MODULUS, rel=1e-3)
    assert not warnings_in(caplog)


def test_a_stored_run_keeps_its_buried_faces():
    model = under(FormerRule.BURIED_DRAINS, fault("seepage-face-before-digging"))
    assert heads_at(model, [0, 5]) == pytest.approx([5, 5, 5])


@pytest.mark.parametrize("on", ["y == 5", "y >= 5", "floor"])
def test_a_head_on_a_floor_waits_for_the_digging(on):
    model = column([gp.Head("y == 0", 9), gp.Head(on, 6)], gp.Stage(remove="y > 5"))
    nodes = np.flatnonzero(model.mesh.points[:, 1] == 5)
    mesh = replace(model.mesh, groups={"floor": Group(nodes)})
    model = model.replace(mesh=mesh, initial=gp.Initial(k0=0.5))
    assert heads_at(model, [1, 2]) == pytest.approx([9, 9 - 3 * 2 / 5], rel=1e-4)


@pytest.mark.parametrize(("element", "kind"), [("Q2", None), ("P1", "axisymmetric")])
def test_a_plane_of_symmetry_through_a_pit_is_no_seepage_face(element, kind):
    stages = [gp.Stage(remove="x < 1 and y > 9"), gp.Stage(remove="x < 1 and y > 5")]
    model = column(gp.Head("y == 0", 9), stages, element, seepage_face="x <= 1 and y >= 5")
    supports = [SUPPORTS[0], gp.Support("x == 2", ux=0)] if kind else SUPPORTS
    assert heads_at(model.replace(kind=kind, supports=supports), [0, 5])[1:] == pytest.approx(
        [9, 5]
    )


@pytest.mark.parametrize("is_refined", [False, True])
def test_a_selection_may_reach_below_its_pit(is_refined):
    """The plane of symmetry under the floor stays sealed."""
    models = [
        column(gp.Head("x == 2", 9), gp.Stage(remove="x < 1 and y > 5"), "P2", seepage_face=face)
        for face in ("x <= 1 and y >= 2", "x <= 1 and y >= 5")
    ]
    if is_refined:
        models = [refined(each, np.arange(each.mesh.cell_count)) for each in models]
    wide, exact = (heads_at(each.replace(initial=gp.Initial(k0=0.5)), [0, 3]) for each in models)
    assert wide == pytest.approx(exact)
    assert wide[0] == pytest.approx(9)


def test_a_face_that_a_fill_covers_stops():
    model = column(gp.Head("y == 0", 9), [gp.Stage(), gp.Stage(add="y > 5")], seepage_face="y == 5")
    assert heads_at(model, [1, 5])[1:] == pytest.approx([5, 9], rel=1e-4)


def test_the_buried_rest_of_a_floor_is_no_drain():
    model = column(gp.Head("y == 0", 9), gp.Stage(remove="x > 1 and y > 5"), seepage_face="y == 5")
    narrow = replace(model.water, seepage_face="y == 5 and x >= 1")
    (_, head), (_, wanted) = (heads_at(m, [0, 5]) for m in (model, model.replace(water=narrow)))
    assert head == pytest.approx(wanted)
    assert head > 5.1


@pytest.mark.parametrize("face", ["y == 4", "y == 4 or y == 8"])
def test_a_face_that_no_stage_frees_stays_a_drain(face, caplog):
    model = column(gp.Head("y == 0", 9), seepage_face=face).replace(initial=gp.Initial(k0=0.5))
    assert heads_at(model, [1, 2]) == pytest.approx([6.5, 6.5], rel=1e-4)
    assert not warnings_in(caplog)
    dug = model.replace(stages=gp.Stage(remove="y > 8"))
    assert heads_at(dug, [1, 2]) == pytest.approx([6.5, 6.5], rel=1e-4)
    assert "no stage frees, as at (0.5, 4)" in caplog.text


@pytest.mark.parametrize(("level", "head", "flow"), [(None, 4, 5), (7, 7, 2), (9.5, 9, 0)])
def test_a_drain_lowers_the_head_to_its_level_and_never_feeds(level, head, flow):
    drain = gp.Drain("y == 4", level=level, name="drain", stages="pump")
    model = column(
        gp.Head("y == 0", 9, name="in"), [gp.Stage("still"), gp.Stage("pump")], drain=drain
    )
    assert heads_at(model, [1, 4])[1:] == pytest.approx([9, head], rel=1e-4)
    discharge, wanted = Problem(model).stages.listed[1].active.gravity.seepage.discharge, flow / 2e5
    assert discharge == pytest.approx({"in": wanted, "drain": -wanted}, rel=1e-3, abs=1e-10)


def test_lowering_a_head_settles_the_ground_and_raising_it_undoes_that(caplog):
    heads = [gp.Head("y == 0", 10, stages=["full", 3]), gp.Head("y == 0", 6, stages="low")]
    model = column(heads, [gp.Stage("full"), gp.Stage("low", count=2), gp.Stage()])
    history = history_of(model.replace(initial=gp.Initial(k0=0.5)))
    assert history["p.uy"] == pytest.approx(np.array([0, -40, -80, 0]) / MODULUS, abs=1e-7)
    assert history["p.head"][[0, 2, 3]] == pytest.approx([10, 6, 10])
    assert not warnings_in(caplog)


@slow
def test_refinement_keeps_drains_and_stages():
    model = column(
        gp.Head("y == 0", 9), [gp.Stage("a"), gp.Stage(remove="y > 8"), gp.Stage()], "P2",
        seepage_face=gp.SeepageFace("y == 8", stages=[1, 2]), drain=gp.Drain("y == 4", stages=3),
    )  # fmt: skip
    finer = refined(model, np.arange(model.mesh.cell_count))
    assert heads_at(finer, [1, 2])[1:] == pytest.approx([9, 8.75, 6.5], rel=1e-4)


@pytest.mark.parametrize(
    ("drain", "message"),
    [
        (gp.Drain("y == 4", stages=[1, 2]), "drain[0] acts in the first stage, and so at time 0"),
        (gp.Drain("y == 9", stages=2), "drain[0] never acts"),
    ],
)
def test_stages_that_cannot_be_meant_get_a_warning(drain, message, caplog):
    model = column(gp.Head("y == 0", 7), [gp.Stage("a"), gp.Stage(remove="y > 8")], drain=drain)
    Problem(model.replace(initial=gp.Initial(k0=0.5)))
    assert message in caplog.text


CASE = """
mesh = { shape = "box", size = [2, 10], cells = [1, 10] }
material = { type = "elastic", young = 1e4, poisson = 0.3, unit_weight = 20, permeability = 1 }
support = [{ on = "y == 0", ux = 0, uy = 0 }, { on = "x == 0 or x == 2", ux = 0 }]
stage = [{ name = "still" }, { name = "dig", remove = "y > 8" }]

[water]
unit_weight = 10
head = { on = "y == 0", value = 9 }
seepage_face = ["y == 8", { on = "y == 10", stages = "still" }]
drain = { name = "w", on = "x == 0 and y >= 7", level = 7.5, stages = ["dig"] }
"""


def test_check_shows_what_water_and_stages_select(tmp_path, capsys):
    assert main(["check", str(small_case(tmp_path, CASE)), "--backend=cpu"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert {
        "stage[1] 'dig': removes 2 cells, has 8 cells",
        "water.head[0] 'y == 0': 3 nodes",
        "water.seepage_face[0] 'y == 8': 0 nodes in stage 'still', 3 nodes in stage 'dig'",
        "water.drain[0] 'w' 'x == 0 and y >= 7': 0 nodes in stage 'still', 3 nodes in stage 'dig'",
    } <= set(lines)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"water.head": {"on": "y == 0", "value": 9, "stages": 1}}, "no head in stage 'dig'"),
        (
            {"water.head": {"on": "y == 0", "value": 9, "stages": "dug"}},
            r"head\[0\].stages: .*'dig'",
        ),
        ({"water.seepage_face": {"at": "y == 8"}}, r"seepage_face\[0\].at: this key is not known"),
        ({"water.drain": {"on": "y == 11"}}, r"water.drain\[0\].on: .* selects no node"),
        ({"water.drain": "y == 4"}, r"water.drain\[0\]: .* is not a table"),
        ({"water.sealed_face": "top"}, r"water.sealed_face\[0\]: the mesh has no group"),
        ({"water": {"unit_weight": 1, "table": 3, "drain": {"on": "y == 4"}}}, "needs a head"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(gp.InputError, match=message):
        Problem(gp.read_case(small_case(tmp_path, CASE), changes))


# Free water


@pytest.mark.parametrize("initial", [None, gp.Initial(k0=0.5)])
def test_no_water_stands_on_a_sealed_face(initial, caplog):
    row = last_row(fault("water-on-sealed-face", "column.toml").replace(initial=initial))
    assert [row["base.fy"], row["mid.syy"]] == pytest.approx([400, -10])
    (warning,) = warnings_in(caplog)
    assert "pore pressure behind them: up to 40, at (1, 10)" in warning


def test_a_stored_run_keeps_its_water_on_sealed_faces():
    model = under(FormerRule.WATER_ON_SEALED_FACES, fault("water-on-sealed-face", "column.toml"))
    assert last_row(model)["base.fy"] == pytest.approx(480)


def test_a_pond_stands_where_a_head_is_given(caplog):
    row = last_row(column(gp.Head("y == 10", 14)).replace(initial=gp.Initial(k0=0.5)))
    assert [row["base.fy"], row["p.syy"]] == pytest.approx([480, -80])
    assert not warnings_in(caplog)


def test_a_head_presses_up_to_its_level_within_a_facet():
    model = column(gp.Head("x == 0 and y <= 6.5", 6.5), element="Q1")
    supports = [gp.Support("y == 0", uy=0), gp.Support("x == 2", ux=0, name="wall")]
    everywhere = replace(model.water, head=gp.Head("x == 0", 6.5))
    first, second = (
        last_row(model.replace(supports=supports, water=water))["wall.fx"]
        for water in (model.water, everywhere)
    )
    assert first == pytest.approx(second)
    assert first == pytest.approx(-10 * 6.5**2 / 2, rel=2e-3)


@slow
def test_a_levee_without_its_seepage_face_is_not_safe_in_silence(caplog):
    """The water lifts the sealed toe by more than the soil can be pulled."""
    with pytest.raises(gp.ConvergenceError, match="no equilibrium"):
        gp.solve(fault("water-on-sealed-face", "levee.toml"), backend="cpu")
    assert "Give them a water.seepage_face" in caplog.text
    model = fault("water-on-sealed-face", "levee.toml", **{"water.seepage_face": "x + 2 * y == 30"})
    summary = gp.solve(model, backend="cpu").summary
    assert summary["safety_factor"] == pytest.approx(1.24, abs=0.01)
    assert not summary["warnings"]


def test_faces_that_are_backed_or_meant_to_be_sealed_get_no_warning(caplog):
    model = column(gp.Head("y == 10", 10))
    Problem(model.replace(supports=SUPPORTS[1], constraints=gp.Foundation("y == 0", 100)))
    Problem(column(gp.Head("y == 0", 14), sealed_face="y == 10"))
    ring = [SUPPORTS[0], gp.Support("x == 2", ux=0)]
    Problem(model.replace(kind="axisymmetric", supports=ring))
    half = gp.box_mesh([2, 5], [2, 2])
    tied = column([gp.Head("y == 0", 10), gp.Head("y == 10", 10)]).replace(
        mesh=joined(half, moved(half, half.points + np.array([0, 5]))),
        constraints=gp.Tie("y == 5", "y == 5", side="y < 5"),
    )
    assert last_row(tied)["p.syy"] == pytest.approx(-80)
    assert not warnings_in(caplog)


# Supports under water


@pytest.mark.parametrize("axes", [None, [[1, 0]], [[1, 1]]])
def test_a_support_carries_the_whole_weight_in_any_axes(axes):
    model = fault("water-reaction-in-local-axes", **({"support.axes": axes} if axes else {}))
    assert last_row(model)["base.fy"] == pytest.approx(320, rel=1e-9)


def test_a_stored_run_keeps_its_water_on_turned_supports():
    model = fault("water-reaction-in-local-axes", **{"support.axes": [[1, 0]]})
    assert last_row(under(FormerRule.WATER_ON_TURNED_SUPPORTS, model))["base.fy"] == pytest.approx(
        160
    )


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=slow)])
def test_an_oblique_support_acts_as_it_does_along_an_axis(dimension):
    """A base that slopes at 45° is held along y alone. Then all is turned."""
    box = gp.box_mesh([2] * dimension, [2] * dimension, "Q1")
    points, eye = box.points.copy(), np.eye(dimension)
    points[:, 1] += points[:, 0]

    def reaction(angle):
        turn = eye.copy()
        turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        groups = {
            name: Group(np.flatnonzero(box.points[:, 1] == y))
            for name, y in (("base", 0), ("top", 2))
        }
        axes = turn[: dimension - 1].tolist() if angle else None
        fixed = dict.fromkeys(["ux", "uy", "uz"][:dimension], 0)
        supports = [gp.Support("base", uy=0, axes=axes, name="base"), gp.Support("top", **fixed)]
        mesh = replace(moved(box, points @ turn), groups=groups)
        water = gp.Water(unit_weight=10, table=9)
        row = last_row(gp.Model(mesh, SOIL, supports, water=water, down=(-turn[1]).tolist()))
        return np.array([row["base.fx"], row["base.fy"]]) @ turn[1, :2]

    assert reaction(0.4) == pytest.approx(reaction(0), rel=1e-9)
