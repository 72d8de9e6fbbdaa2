"""Interfaces against Coulomb's law by hand, and against the same ground with none."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli.result_text import result_lines
from gpuplast.mesh import Group
from gpuplast.mesh.selection import select_cells, select_nodes
from gpuplast.problem.problem import Problem
from tests.support import history_resumed_after

ROCK = gp.Elastic(young=1e5, poisson=0.25)
SOIL = gp.Elastic(young=1e4, poisson=0.3, unit_weight=20, permeability=1e-6)
TAN = math.tan(math.radians(25))
slow = pytest.mark.slow


def shear_box(d=2, element="Q2", **keys):
    """A lid 2 by 1 is pressed on a base by 100, and then pushed along it."""
    up = "xyz"[d - 1]
    joint = gp.Interface(f"{up} == 0.25", cohesion=10, friction_angle=25, name="joint", **keys)
    supports = [
        gp.Support(f"{up} == 0", **dict.fromkeys(["ux", "uy", "uz"][:d], 0)),
        gp.Support(f"{up} == 0.5", ux=0.01, name="push", stages="shear", path=[0, 0, 1]),
    ]
    return gp.Model(
        gp.box_mesh([2, 1, 0.5] if d == 3 else [2, 0.5], [4, 2, 2] if d == 3 else [4, 2], element),
        ROCK, supports, gp.Pressure(f"{up} == 0.5", 100), interfaces=joint,
        stages=[gp.Stage("press"), gp.Stage("shear", count=4)],
    )  # fmt: skip


def ground(interfaces, **more):
    supports = [gp.Support("y == 0", ux=0, uy=0, name="base"), gp.Support("x == 0 or x == 8", ux=0)]
    mesh = gp.box_mesh([8, 6], [8, 6], "Q2")
    return gp.Model(mesh, SOIL, supports, interfaces=interfaces, **more)


def solved(model):
    return gp.solve(model, backend="cpu")


def assert_coulombs_force(history):
    assert history["push.fx"][-1] == pytest.approx(2 * (10 + 100 * TAN), rel=1e-5)
    assert history["joint.fx"][-1] == pytest.approx(history["push.fx"][-1], rel=1e-5)
    assert history["newton_iterations"].sum() < 60


def test_a_long_slide_warns_with_a_key_that_an_interface_can_use(caplog):
    model = shear_box()
    base, push = model.supports
    solved(model.replace(supports=[base, replace(push, ux=0.6)]))
    assert "The interface 'joint' has moved too far" in caplog.text
    assert 'Set model.strain = "finite"' in caplog.text


def test_it_slides_at_coulombs_force(backend):
    assert_coulombs_force(gp.solve(shear_box(), backend=backend).history)


@slow
def test_it_slides_at_coulombs_force_in_3d_on_multigrid():
    model = shear_box(3, "P2").replace(solver=gp.Solver(linear="multigrid-cg"))
    assert_coulombs_force(solved(model).history)


@slow
def test_a_bar_that_crosses_it_adds_its_strength():
    nail = gp.Bar([0.81, 0.04], [1.21, 0.44], stiffness=1e5, strength=20)
    found = solved(shear_box().replace(bars=nail)).history["push.fx"][-1]
    assert found == pytest.approx(2 * (10 + 100 * TAN) + 20 * (1 + TAN) / 2**0.5, rel=1e-5)


@slow
@pytest.mark.parametrize(
    "water",
    [
        gp.Water(unit_weight=10, table=4),
        gp.Water(unit_weight=10, head=gp.Head("y == 0", 4)),
        gp.Water(unit_weight=10, ratio=0.5),
    ],
    ids=["table", "seepage", "ratio"],
)
def test_its_friction_is_on_the_effective_stress(water):
    """Under 4 of ground, the pore pressure is 20, or by the ratio 40."""
    model = ground(
        gp.Interface("y == 2", friction_angle=25), water=water, initial=gp.Initial(k0=0),
        stages=[gp.Stage("rest"), gp.Stage("shear", count=4)],
    )  # fmt: skip
    lower = gp.Support("y <= 2", ux=0)
    upper = gp.Support("y >= 2", ux=0.05, name="push", path=[0, 0, 1])
    history = solved(model.replace(supports=[model.supports[0], lower, upper])).history
    pore_pressure = 40 if water.ratio else 20
    assert history["push.fx"][-1] == pytest.approx(8 * (80 - pore_pressure) * TAN, rel=1e-4)


MEETING = [
    gp.Interface("x == 3 and y >= 2", friction_angle=40, cohesion=50),
    gp.Interface("y == 4 and x <= 6", friction_angle=40, cohesion=50),
    gp.Interface("(x == 7 and y <= 1) or (y == 1 and x >= 5 and x <= 7)", cohesion=500),
]


def test_interfaces_that_cross_and_end_anywhere_carry_the_initial_stress(caplog):
    water, load = gp.Water(unit_weight=10, table=5), gp.Pressure("y == 6", 10)
    model = ground(MEETING, water=water, initial=gp.Initial(k0=0.6), loads=load)
    model = model.replace(solver=gp.Solver(tolerance=gp.Solver.tolerance / 100))
    found, wanted = (solved(each).fields() for each in (model, model.replace(interfaces=())))
    assert not [each for each in caplog.records if each.name == "gpuplast"]
    count = len(wanted["stress"])
    assert found["stress"][:count] == pytest.approx(wanted["stress"], abs=0.01)
    assert found["displacement"][:count] == pytest.approx(wanted["displacement"], abs=1e-6)


@slow
@pytest.mark.parametrize("tension", [False, True])
def test_fill_meets_it_with_no_gap_though_the_ground_has_settled(tension):
    stages = [gp.Stage(add="x < 4 and y > 4"), gp.Stage(add="x > 4 and y > 4")]
    model = ground(
        gp.Interface("y == 4", cohesion=1e3, tension=tension), stages=stages,
        initial=gp.Initial(k0=0.5), probes=gp.Probe("p", [3.5, 5.5]),
    )  # fmt: skip
    found, wanted = (solved(each).history for each in (model, model.replace(interfaces=())))
    assert found["p.uy"] == pytest.approx(wanted["p.uy"], rel=1e-3)


@slow
def test_water_flows_through_it():
    heads = [gp.Head("x == 0", 7, name="in"), gp.Head("x == 8", 6)]
    result = solved(ground(MEETING, water=gp.Water(unit_weight=10, head=heads)))
    assert result.summary["discharge"]["in"] == pytest.approx(1e-6 * 6 * 1 / 8)


@slow
def test_outside_its_stages_the_sides_are_one():
    model = shear_box(stages="slip")
    push = replace(model.supports[1], stages=None, path=[0, 0, 1, 1])
    model = model.replace(
        stages=[*model.stages, gp.Stage("slip", count=4)], supports=[model.supports[0], push]
    )
    found = solved(model).history["push.fx"]
    whole = solved(
        model.replace(
            interfaces=(),
            stages=model.stages[:2],
            supports=[model.supports[0], replace(push, path=[0, 0, 1])],
        )
    )
    assert found[:5] == pytest.approx(whole.history["push.fx"], abs=1e-6)
    assert found[-1] == pytest.approx(2 * (10 + 100 * TAN), rel=1e-5)


def held_on_one_side(held, loaded, **more):
    """A block with a joint across it, which is shut in the first stage and in the last."""
    joint = gp.Interface("y == 0.5", cohesion=1e4, tension=True, stages="open", name="joint")
    return gp.Model(
        gp.box_mesh([2, 1], [2, 2], "Q2"), ROCK, gp.Support(held, ux=0, uy=0),
        gp.Traction(loaded, [10, 5]), interfaces=joint,
        stages=[gp.Stage("shut"), gp.Stage("open", count=2), gp.Stage("shut again")],
    ).replace(**more)  # fmt: skip


@slow
@pytest.mark.parametrize("is_rigid", [False, True])
@pytest.mark.parametrize(
    ("held", "loaded", "sign"),
    [
        ("y <= 0.5", "y == 1", 1),
        ("y >= 0.5", "y == 0", -1),
        ("x == 0 and y <= 0.5", "y == 1", 1),
        ("x == 0 and y >= 0.5", "y == 0", -1),
    ],
)
def test_shut_it_carries_and_reports_the_load_whichever_side_is_held(held, loaded, sign, is_rigid):
    model = held_on_one_side(held, loaded)
    if is_rigid:
        model = model.replace(
            references=gp.Reference("r", [1, 0.5]), constraints=gp.RigidBody(held, "r"),
            supports=gp.Support("r", ux=0, uy=0, rz=0),
        )  # fmt: skip
    found, whole = (solved(m).history for m in (model, model.replace(interfaces=(), stages=())))
    assert found["max_displacement"][0] == pytest.approx(whole["max_displacement"][0], rel=1e-9)
    assert found["joint.fx"] == pytest.approx([20 * sign] * 4, rel=1e-5)
    assert found["joint.fy"] == pytest.approx([10 * sign] * 4, rel=1e-5)


@slow
def test_shut_it_reports_the_effective_force(backend):
    """It carries 4 of ground, less the pore pressure of 30, and a surcharge."""
    joint = gp.Interface("y == 2", friction_angle=30, stages="later", name="joint")
    model = ground(
        joint, water=gp.Water(unit_weight=10, table=5), initial=gp.Initial(k0=0.6),
        loads=gp.Pressure("y == 6", 10), stages=[gp.Stage("load"), gp.Stage("later")],
    )  # fmt: skip
    result = gp.solve(model, backend=backend)
    assert result.history["joint.fy"] == pytest.approx(-8 * (80 - 30 + 10), rel=1e-5)
    assert any(line.startswith("  Interface 'joint' ") for line in result_lines(model, result))


def test_messages_name_it_and_no_constraint_that_keeps_it_shut(caplog):
    model = held_on_one_side(
        "y == 0", "y == 1", references=gp.Reference("r", [0, 0]),
        constraints=gp.RigidBody("x == 0", "r"), supports=gp.Support("r", ux=0, uy=0, rz=0),
    )  # fmt: skip
    assert [key for key in Problem(model).caught if "constraint" in key] == ["constraint[0]"]
    assert "The shut interface[0] 'joint' gives way" in caplog.text


def test_shut_its_sides_may_not_be_held_in_different_directions():
    supports = [gp.Support("y <= 0.5", ux=0), gp.Support("y >= 0.5", uy=0)]
    with pytest.raises(gp.InputError, match="two sides along different directions"):
        Problem(held_on_one_side("y == 0", "y == 1", supports=supports))


@slow
def test_strength_reduction_divides_cohesion_and_friction(caplog):
    model = shear_box()
    loads = [*model.loads, gp.Traction("y == 0.25", [40, 0], side="y > 0.25")]
    model = model.replace(
        supports=model.supports[0],
        stages=(),
        loads=loads,
        analysis=gp.Analysis("strength-reduction"),
    )
    assert solved(model).summary["safety_factor"] == pytest.approx((10 + 100 * TAN) / 40, rel=5e-3)
    assert "sliding" not in caplog.text


@slow
def test_a_limit_load_is_coulombs_force():
    model = shear_box()
    loads = [replace(model.loads[0], held=True), gp.Traction("y == 0.25", [40, 0], side="y > 0.25")]
    model = model.replace(
        supports=model.supports[0], stages=(), loads=loads, analysis=gp.Analysis("limit-load")
    )
    assert solved(model).summary["limit_load_factor"] == pytest.approx(
        (10 + 100 * TAN) / 40, rel=5e-3
    )


@slow
def test_it_survives_a_resume(tmp_path, monkeypatch):
    found = history_resumed_after(3, shear_box(), tmp_path, monkeypatch)
    assert found["push.fx"] == pytest.approx(solved(shear_box()).history["push.fx"], rel=1e-6)


@slow
@pytest.mark.parametrize("tension", [False, True])
def test_it_parts_unless_it_takes_tension(tension):
    model = shear_box(tension=tension)
    lift = gp.Support("y == 0.5", ux=0, uy=1e-4, name="lift")
    force = solved(model.replace(supports=[model.supports[0], lift], loads=(), stages=())).history
    assert (
        force["lift.fy"][-1] > 40 if tension else force["lift.fy"][-1] == pytest.approx(0, abs=1e-6)
    )


@slow
def test_a_pile_in_clay_has_its_capacity_by_hand():
    """Q = α c π D L + 9 c π D² / 4 (Skempton 1959), at a settlement of D / 10."""
    mesh = gp.box_mesh([12, 16], [12, 16], "Q2")
    radii = [0, 0.15, 0.3, 0.4, 0.55, 0.8, 1.1, 1.5, 2, 3, 4, 6, 8]
    depths = [16, 13, 11.5, 10.9, 10.5, 10.25, 10.1, 10, 9.9, 9.7, 9.3, 8.5, 7, 5, 3, 1.5, 0]
    x, y = mesh.points.T
    points = np.column_stack([np.interp(x, range(13), radii), -np.interp(y, range(17), depths)])
    mesh = replace(mesh, points=points)
    pile = "x < 0.3 and y > -10"
    clay = gp.MohrCoulomb(
        young=30000, poisson=0.45, cohesion=50, friction_angle=0, region=f"not ({pile})"
    )
    model = gp.Model(
        mesh, [clay, gp.Elastic(young=3e7, poisson=0.2, region=pile)],
        [
            gp.Support("y == -16", ux=0, uy=0), gp.Support("x == 0 or x == 8", ux=0),
            gp.Support("y == 0 and x <= 0.3", uy=-0.06, name="head"),
        ],
        interfaces=gp.Interface("x == 0.3 or y == -10", side=pile, cohesion=25, tension=True),
        kind="axisymmetric", formulation="b-bar", steps=gp.Steps(count=6),
    )  # fmt: skip
    by_hand = 25 * math.pi * 0.6 * 10 + 9 * 50 * math.pi * 0.3**2
    history = solved(model).history
    assert -history["head.fy"][-1] == pytest.approx(by_hand, rel=0.1)


def test_a_selection_takes_the_side_that_it_has_a_face_or_a_cell_of():
    model = ground(gp.Interface("pile"))
    cells = select_cells(model.mesh, "x < 1 and y > 2")
    groups = {"pile": Group(model.mesh.nodes_of(cells), cells)}
    mesh = Problem(model.replace(mesh=replace(model.mesh, groups=groups))).mesh
    own = mesh.nodes_of(cells)
    assert mesh.node_count == model.mesh.node_count + 11
    assert np.array_equal(select_nodes(mesh, "pile"), own)
    assert np.array_equal(select_nodes(mesh, "x <= 1 and y >= 2"), own)
    assert np.isin(select_nodes(mesh, "y == 6 and x <= 1"), own).all()
    assert len(select_nodes(mesh, "y == 6")) == 18
    assert len(select_nodes(mesh, "y == 6 and x == 1")) == 2


@pytest.mark.parametrize(
    ("interfaces", "message"),
    [
        (gp.Interface("y == 6"), "no whole facet inside the body"),
        (gp.Interface("y == 2", cohesion=-1), "at least 0"),
        (gp.Interface("y == 2", friction_angle=90), "below 90"),
        (gp.Interface("y <= 2"), "whole cells"),
        (gp.Interface("x < 1 and y > 2"), "whole cells.*Give it as side"),
        (gp.Interface("y < 2", side="y < 2"), "let on select the faces"),
        (gp.Interface("y == 2.5"), "no whole facet inside the body"),
        (gp.Interface("boundary", side="y < 2"), "no whole facet inside the body"),
        ([gp.Interface("y == 2"), gp.Interface("y == 2 and x <= 4")], "shares facets with"),
        (gp.Interface("y == 2", stages="dig"), "the model has none"),
    ],
)
def test_mistakes_are_named(interfaces, message):
    with pytest.raises(gp.InputError, match=message):
        Problem(ground(interfaces))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"bars": gp.Bar([1, 2], [7, 2], stiffness=1)}, "runs along an interface"),
        ({"bars": gp.Bar([1, 5], [2.5, 2], stiffness=1)}, "ends on an interface"),
        ({"constraints": gp.Spring("x == 4 and y == 2", 1, direction="uy")}, "on both sides"),
        ({"constraints": gp.Equation([["x == 8", "uy", 1], ["x == 0", "uy", -1]])}, "both sides"),
        ({"analysis": gp.Analysis("strength-reduction", refine=1)}, "Set mesh.refine"),
    ],
)
def test_what_cannot_be_combined_with_it_is_refused(more, message):
    with pytest.raises(gp.InputError, match=message):
        Problem(ground(gp.Interface("y == 2", friction_angle=30), **more))


def test_a_strut_may_end_on_it_where_one_side_is_dug_away():
    walls, strut = gp.Interface("x == 3 or x == 5", cohesion=9), ([3, 5.5], [5, 5.5])
    model = ground(
        walls, stages=gp.Stage(remove="x > 3 and x < 5 and y > 4"),
        bars=gp.Bar(*strut, stiffness=1, free_length=2),
    )  # fmt: skip
    cells = Problem(model).bars.chains.cells
    assert model.mesh.centroids[cells, 0] == pytest.approx([2.5, 5.5])


def test_a_probe_or_a_line_on_it_warns(caplog):
    probes = [gp.Probe("on", [3.3, 2]), gp.Probe("above", [3.3, 2.01])]
    probes.append(gp.Probe("chosen", [3.3, 2], region="y > 2"))
    lines = [gp.Line("along", [1, 2], [7, 2]), gp.Line("across", [3, 1], [3, 3])]
    Problem(ground(gp.Interface("y == 2", friction_angle=30), probes=probes, lines=lines))
    assert [each.split("'")[1] for each in caplog.messages] == ["on", "along"]
