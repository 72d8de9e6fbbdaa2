"""Constraints, springs and nodal axes belong to a stage. The bars have E A = 1000."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.results.history import read_history
from gpuplast.model.refinement import refined
from gpuplast.problem.problem import Problem
from tests.io.checkpoints.test_resume import interrupted
from tests.support import ROOT, joined, moved, rollers

SOFT = gp.Elastic(young=1000, poisson=0)
QUIET = gp.Output(plots=False)
LEFT, RIGHT = "part0", "part1"
slow = pytest.mark.slow


def stages(count, steps=1):
    return [gp.Stage(count=steps)] * count


def two_bars(cells=(2, 1), right_cells=None, element="Q1", size=(1, 1)):
    """They lie end to end, and share no node."""
    left, right = (gp.box_mesh(size, each, element) for each in (cells, right_cells or cells))
    return joined(left, moved(right, right.points + np.array([size[0], 0])))


def tie(at=1, **more):
    return gp.Tie(f"x == {at}", f"x == {at}", side=f"x < {at}", **more)


def history_of(model, backend="cpu"):
    return gp.solve(model, backend=backend).history


def test_supports_of_different_stages_do_not_share_axes():
    corner = "x == 8 and y == 0"
    supports = [
        gp.Support("x == 0", ux=0, uy=0),
        gp.Support(corner, ux=0, uy=0, stages=[1]),
        gp.Support(corner, uy=0, axes=[[1, 0.5]], stages=[2], name="roller"),
    ]
    model = gp.Model(
        gp.box_mesh([8, 2], [8, 2], "Q1"), SOFT, supports, gp.Traction("x == 8", [1, -1]),
        stages=stages(2), probes=gp.Probe("corner", [8, 0]),
    )  # fmt: skip
    history = history_of(model)
    assert history["roller.fy"][-1] > 1
    assert history["roller.fx"][-1] == pytest.approx(-history["roller.fy"][-1] / 2, rel=1e-9)
    assert history["corner.uy"][-1] == pytest.approx(history["corner.ux"][-1] / 2, rel=1e-9)


@slow
@pytest.mark.parametrize("stage", [1, 2])
def test_a_tie_gives_way_to_a_support_only_while_that_acts(stage):
    supports = [gp.Support("x == 0", ux=0, uy=0), gp.Support("y == 0", ux=0, uy=0, stages=[stage])]
    loads = [gp.Traction("x == 8", [0, -1]), gp.Pressure("y == 2", 0.3, stages=[2, 3])]
    merged = gp.Model(
        gp.box_mesh([8, 2], [8, 2], "Q1"), gp.Elastic(young=1000, poisson=0.3), supports, loads,
        stages=stages(3), probes=gp.Probe("tip", [8, 1]),
    )  # fmt: skip
    tied = merged.replace(mesh=two_bars((4, 2), size=(4, 2)), constraints=tie(4))
    assert history_of(tied)["tip.uy"] == pytest.approx(history_of(merged)["tip.uy"], rel=1e-9)


def welded(linear="direct", element="Q1", **more):
    """The left bar is pushed back, welded to the right one and let go. Then the weld is cut."""
    return gp.Model(
        two_bars((2, 2), (2, 4), element),
        more.pop("materials", SOFT),
        [*rollers(2), gp.Support("x == 2", ux=0, name="far")],
        gp.Pressure("x == 1", 10, side="x < 1", stages=[1]),
        constraints=tie(stages=[2]),
        stages=stages(3, steps=2),
        probes=[
            gp.Probe("left", [1, 0], region="x < 1"),
            gp.Probe("right", [1, 1], region="x > 1"),
        ],
        solver=gp.Solver(linear=linear),
        output=QUIET,
        **more,
    )


@pytest.mark.parametrize(
    ("linear", "element"), [("direct", "Q1"), pytest.param("multigrid-cg", "Q2", marks=slow)]
)
def test_a_tie_starts_free_of_stress_and_lets_go_gradually(backend, linear, element):
    history = history_of(welded(linear, element), backend)
    left, right = [-5, -10, -7.5, -5, -2.5, 0], [0, 0, 2.5, 5, 2.5, 0]
    assert 1000 * history["left.ux"] == pytest.approx(left, abs=1e-6)
    assert 1000 * history["right.ux"] == pytest.approx(right, abs=1e-6)
    assert -history["far.fx"] == pytest.approx(right, abs=1e-6)


@slow
@pytest.mark.parametrize("last", [2, 3, 4, 5])
def test_a_run_resumes_across_a_change_of_constraints(tmp_path, monkeypatch, last):
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    steel = gp.VonMises(young=1000, poisson=0.3, yield_stress=4, kinematic_modulus=500)
    model = welded("multigrid-cg", materials=steel)
    spring = gp.Spring("x == 0.5", 300, direction=[1, 1], stages=[2, 3])
    model = model.replace(constraints=[*model.constraints, spring])
    interrupted(model, tmp_path, after=last)
    seen = []
    resumed = gp.solve(model, tmp_path, backend="cpu", resume=True, on_step=seen.append)
    assert seen[0].number == last + 1
    assert resumed.history["dissipation"][-1] > 0
    for name, values in history_of(model).items():
        assert resumed.history[name] == pytest.approx(values, rel=1e-9, abs=1e-12), name


def pulled_bar(constraints, count=3, supports=(), **more):
    """It is 2 long, and pulled by 10 in the first stage."""
    given = {"loads": gp.Traction("x == 2", [10, 0], stages=[1]), "stages": stages(count, 2)} | more
    return gp.Model(
        gp.box_mesh([2, 1], [2, 1], "Q1"), SOFT, [*rollers(2), *supports],
        constraints=constraints, probes=gp.Probe("tip", [2, 0]), **given,
    )  # fmt: skip


@slow
def test_a_spring_starts_free_of_stress_and_lets_go_gradually(backend):
    history = history_of(pulled_bar(gp.Spring("x == 2", 250, direction="ux", stages=[2])), backend)
    assert 1000 * history["tip.ux"] == pytest.approx([10, 20, 15, 10, 5, 0], abs=1e-6)
    assert history["elastic_energy"][3] == pytest.approx(2 * 500 * 0.01**2 / 2)


@slow
@pytest.mark.parametrize(
    "coupling",
    [
        gp.KinematicCoupling("x == 2", "grip", directions=["ux"], stages=[2]),
        gp.DistributingCoupling("x == 2", "grip", stages=[2]),
    ],
    ids=["kinematic", "distributing"],
)
def test_a_grip_takes_hold_where_it_finds_the_nodes(coupling):
    loads = [gp.Traction("x == 2", [10, 0]), gp.Force("grip", [5, 0], stages=[2])]
    model = pulled_bar(coupling, loads=loads, references=gp.Reference("grip", [3, 0.5]))
    history = history_of(model)
    assert 1000 * history["tip.ux"] == pytest.approx([10, 20, 25, 30, 25, 20])
    assert 1000 * history["grip.ux"] == pytest.approx([0, 0, 5, 10, 10, 10])
    assert history["load_work"][3] == pytest.approx(10 * 0.03 + 5 * 0.01)


@slow
def test_displacements_keep_their_origin_when_the_axes_turn():
    roller = gp.Support("x == 2 and y == 1", uy=0, axes=[[1, 1]], stages=[3])
    legs = [gp.Stage(), gp.Stage(reset_displacement=True), gp.Stage()]
    model = pulled_bar((), supports=[roller], stages=legs)
    assert history_of(model)["tip.ux"] == pytest.approx([0.02, -0.02, -0.02])


def layered(constraints, *changes, loads=(), **more):
    """Two bars of two layers each, stretched by 0.002 over the first stage."""
    return gp.Model(
        two_bars((1, 2), (1, 4)),
        SOFT,
        [
            gp.Support("x == 0", ux=0),
            gp.Support("x >= 0", uy=0),
            gp.Support("x == 2", ux=0.002, name="end"),
        ],
        loads,
        constraints=constraints,
        stages=[gp.Stage(), *changes],
        **more,
    )


@slow
def test_a_tie_holds_the_cells_that_are_there():
    """The upper layer goes, comes back free of stress, and both are stretched as far again."""
    changes = gp.Stage(remove="y > 0.5"), gp.Stage(add="y > 0.5"), gp.Stage()
    model = layered(tie(), *changes, steps=gp.Steps([0, 1, 1, 1, 2]))
    assert history_of(model)["end.fx"] == pytest.approx([1, 0.5, 0.5, 1.5])


@slow
def test_a_tie_does_not_reach_for_another_facet_when_its_own_is_gone():
    """So its nodes act as if they had never been tied, however wide the tolerance."""
    gone = gp.Stage(remove="y > 0.5 and x < 1")
    lower = gp.Tie("x == 1 and y <= 0.5", "x == 1", side="x < 1")
    found, wanted = (
        history_of(layered(each, gone, allow_touching=True))["end.fx"][-1]
        for each in (tie(tolerance=0.6), lower)
    )
    assert found == pytest.approx(wanted)


@slow
@pytest.mark.parametrize(
    "coupling",
    [
        gp.KinematicCoupling("x == 2", "grip", directions=["ux"]),
        gp.DistributingCoupling("x == 2", "grip"),
    ],
    ids=["kinematic", "distributing"],
)
def test_a_coupling_loads_the_cells_that_are_there(coupling):
    """In the end the lower layer alone carries the force, on its axis, beside a spring."""
    model = gp.Model(
        gp.box_mesh([2, 1], [2, 2], "Q1"), SOFT, rollers(2), gp.Force("grip", [10, 0]),
        references=gp.Reference("grip", [2, 0.25]),
        constraints=[
            coupling,
            gp.Spring("x == 2 and y == 1", 700, direction="ux"),
            gp.Equation([["x == 1 and y == 0", "ux", 2], ["x == 1 and y == 1", "ux", -1]]),
        ],
        stages=[gp.Stage(), gp.Stage(remove="y > 0.5")], probes=gp.Probe("p", [0.5, 0.1]),
    )  # fmt: skip
    history = history_of(model)
    assert history["p.sxx"][0] != pytest.approx(20)
    assert history["p.sxx"][1] == pytest.approx(20)


@slow
def test_a_tie_that_begins_after_the_geostatic_step_keeps_its_gap():
    """The ground settles on its springs before time 0. A weightless wall then comes unstressed."""
    model = gp.Model(
        two_bars((1, 2)),
        [
            replace(SOFT, unit_weight=20, region="x < 1"),
            replace(SOFT, unit_weight=0, region="x > 1"),
        ],
        [gp.Support("x <= 2", ux=0), gp.Support("x == 2", uy=0, name="far")],
        constraints=[tie(), gp.Foundation("y == 0 and x <= 1", 100, side="x < 1")],
        initial=gp.Initial(k0=0.5),
        stages=[gp.Stage(add="x > 1")],
    )
    assert history_of(model)["far.fy"] == pytest.approx([0], abs=1e-6)


@slow
def test_a_stage_that_fails_at_once_leaves_the_results_of_the_last():
    steel = gp.VonMises(young=1000, poisson=0, yield_stress=6)
    model = gp.Model(
        two_bars(), steel, [*rollers(2), gp.Support("x == 2", ux=0)],
        gp.Pressure("x == 1", 10, side="x < 1"), kind="plane-stress",
        constraints=tie(stages=[1]), stages=[gp.Stage(count=1), gp.Stage(sudden=True)],
    )  # fmt: skip
    with pytest.raises(gp.ConvergenceError, match="in stage '2'") as caught:
        gp.solve(model, backend="cpu")
    x = model.mesh.points[:, 0]
    found = caught.value.result.fields()["displacement"][:, 0]
    assert found == pytest.approx(-0.005 * (1 - abs(1 - x)), abs=1e-9)


def test_stages_that_are_alike_share_their_map():
    props = [gp.Support(f"x == {x}", uy=0, stages=[k]) for k, x in ((2, 0.5), (3, 1), (4, 1.5))]
    model = gp.Model(two_bars(), SOFT, [*rollers(2), *props], constraints=tie(), stages=stages(4))
    first, second, third, fourth = (each.elimination for each in Problem(model).stages.listed)
    assert first is second is fourth is not third


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (pulled_bar(gp.Spring("x == 2", 1, direction="ux", stages=[4])), r"constraint\[0\].stages"),
        (
            welded().replace(supports=rollers(2)),
            "in stage '1', the part .* is free to move along x",
        ),
        (
            layered(
                [tie(), gp.Spring("y == 1", 1, direction="ux", stages=[2])],
                gp.Stage(remove="y > 0.5"),
            ),
            r"constraint\[1\]: it never acts",
        ),
        (
            pulled_bar(
                gp.DistributingCoupling("x == 2", "grip", stages=[1]), 2,
                references=gp.Reference("grip", [2, 0.5]), loads=gp.Force("grip", [1, 0]),
            ),
            "in stage '2': nothing carries the load on the reference 'grip'",
        ),
        (
            pulled_bar(
                gp.RigidBody("x == 2", "grip", stages=[2]), references=gp.Reference("grip", [2, 1])
            ),
            "in stage '2': it conflicts with a support",
        ),
    ],
    ids=range(5),
)  # fmt: skip
def test_mistakes_are_named(model, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(model, backend="cpu")


@slow
def test_a_run_of_a_release_resumes_though_its_axes_were_those_of_all_stages(tmp_path):
    """Release 0805fae wrote it, and `uninterrupted.csv` when it was left alone."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1-interrupted-axes", tmp_path / "run")
    model, seen = gp.read_case(folder / "case.toml"), []
    resumed = gp.solve(model, folder, backend="cpu", resume=True, on_step=seen.append)
    assert seen[0].number == 3
    for name, values in read_history(folder / "uninterrupted.csv").items():
        if not name.endswith("iterations"):
            assert resumed.history[name] == pytest.approx(values, rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize("kind", ["coupling", "tie"])
def test_a_refined_model_keeps_the_side_of_an_inner_face(kind):
    """The face loses the half whose cells are removed, though those across it stay."""
    mesh = gp.box_mesh([2, 1], [2, 2], "P1")
    face = {"side": "y > 0.5"}
    constraint = gp.DistributingCoupling("y == 0.5", "grip", **face)
    if kind == "tie":
        constraint = gp.Tie("y == 0", "y == 0.5", tolerance=0.6, **face)
    model = gp.Model(
        mesh, SOFT, gp.Support("x == 0", ux=0, uy=0), references=gp.Reference("grip", [0, 2]),
        constraints=constraint, stages=gp.Stage(remove="x > 1 and y > 0.5"),
    )  # fmt: skip
    for each in (model, refined(model, np.arange(mesh.cell_count))):
        problem = Problem(each)
        active = problem.stages.first.active
        is_absent = active.absent_rows(problem.nodes.shape[0], problem.nodes.first_reference)
        [relation] = problem.stages.constraints.acting_relations(0, active, is_absent).values()
        assert each.mesh.points[relation.matrix.indices // 2, 0].max() == 1
