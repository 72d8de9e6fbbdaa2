"""Rigid bodies, couplings, springs and bars under rotations of any size."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuplast as gp
from tests.support import history_resumed_after, joined, moved
from tests.terms.following.models import (
    YOUNG,
    block,
    finite,
    held,
    rows_of,
    turned_block,
    vector,
)

slow = pytest.mark.slow
JOINTS = {"rigid": gp.RigidBody, "distributing": gp.DistributingCoupling}


@slow
def test_a_moment_rolls_a_cantilever_beyond_a_full_circle():
    length, depth, angle = 20, 0.1, 2.25 * np.pi
    model = finite(
        gp.box_mesh([length, depth], [60, 1], "Q2"), held("x == 0", 2),
        gp.Moment("tip", angle * YOUNG * depth**3 / 12 / length),
        gp.Elastic(young=YOUNG, poisson=0), count=24,
        references=gp.Reference("tip", [length, depth / 2]),
        constraints=[gp.DistributingCoupling("x == 20", "tip")],
    )  # fmt: skip
    last = rows_of(model)[-1]
    assert last["tip.rz"] == pytest.approx(angle, rel=5e-3)
    turn = last["tip.rz"]
    on_arc = length / turn * np.array([np.sin(turn) - turn, 1 - np.cos(turn)])
    assert vector(last, "tip.u", "xy") == pytest.approx(on_arc, abs=1e-3 * length)


def swung(dimension, joint, turn, loads=(), count=6, **more):
    """A block whose only support is the reference "hub", which turns by that rotation vector."""
    d, mesh = dimension, gp.box_mesh([2, 1, 1][:dimension], [2, 2, 1][:dimension], "Q1")
    turns = dict(zip(["rx", "ry", "rz"][6 - 2 * d :], turn[6 - 2 * d :], strict=True))
    return finite(
        mesh, held("hub", d, name="hub", **turns), loads, count=count,
        references=[
            gp.Reference("hub", [-1, 0.2, 0.3][:d]), gp.Reference("tip", [2.5, 1, 0.7][:d])
        ],
        constraints=[joint("x == 0", "hub"), joint("x == 2", "tip")], **more,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("dimension", "joint", "turn"),
    [
        (2, "rigid", [0, 0, 4]),
        (2, "distributing", [0, 0, 4]),
        pytest.param(3, "distributing", [2, -1, 3], marks=slow),
        pytest.param(3, "rigid", [0, 0, 2 * np.pi], marks=slow),
    ],
)
def test_a_loaded_block_turns_and_its_hub_bears_the_true_moment(dimension, joint, turn):
    """The reaction is about the hub, of loads that act at their present places."""
    d, in_plane = dimension, np.arange(3) < dimension
    force, moment = np.array([1, -2, 0.5]) * in_plane, np.array([1.5, 1, 2]) * (in_plane ^ (d == 2))
    loads = [
        gp.Force("tip", force[:d].tolist()),
        gp.Moment("tip", moment.tolist() if d == 3 else 2),
    ]
    rows = rows_of(swung(d, JOINTS[joint], turn, loads, count=12))
    start = np.array([3.5, 0.8, 0.4]) * in_plane
    lever = start + vector(rows[-1], "tip.u")
    assert lever == pytest.approx(Rotation.from_rotvec(turn).apply(start), abs=0.8)
    assert vector(rows[-1], "hub.f") == pytest.approx(-force, abs=1e-5)
    assert vector(rows[-1], "hub.m") == pytest.approx(-moment - np.cross(lever, force), abs=1e-5)
    assert len(rows) == 12 or turn[2] == 2 * np.pi  # a rotation vector is singular there


@slow
def test_a_support_of_one_angle_reports_the_whole_moment():
    model = block(
        3, gp.Moment("tip", [30, 0, 0]), supports=[gp.Support("tip", rz=0.6, name="grip")], count=3,
        references=[gp.Reference("tip", [2, 0.5, 0.5]), gp.Reference("base", [2, 0.5, 0.5])],
        constraints=[gp.RigidBody("x == 2", "tip"), gp.RigidBody("x == 0", "base")],
    )  # fmt: skip
    base = held("base", 3, rx=0, ry=0, rz=0, name="base")
    last = rows_of(model.replace(supports=[base, model.supports[1]]))[-1]
    assert abs(last["grip.my"]) > 1
    total = vector(last, "grip.m") + vector(last, "base.m")
    assert total == pytest.approx([-30, 0, 0], abs=1e-4)


def test_weight_on_a_rigid_body_turns_its_lever():
    model = finite(
        gp.box_mesh([2, 1], [2, 1], "Q1"), held("pin", 2, rz=2.0, name="pin"),
        gp.BodyForce([0, -3]), count=20,
        references=gp.Reference("pin", [0, 0.5]), constraints=[gp.RigidBody("x >= 0", "pin")],
    )  # fmt: skip
    last = rows_of(model)[-1]
    assert last["pin.mz"] == pytest.approx(6 * np.cos(2.0), rel=1e-9)
    assert last["external_work"] == pytest.approx(0, abs=1e-9)


def test_a_pendulum_finds_its_angle_between_weight_and_spring():
    model = finite(
        gp.box_mesh([2, 1], [2, 1], "Q1"), held("pin", 2), gp.BodyForce([0, -3]),
        references=gp.Reference("pin", [0, 0.5]),
        constraints=[gp.RigidBody("x >= 0", "pin"), gp.Spring("pin", 2.0, direction="rz")],
    )  # fmt: skip
    angle = rows_of(model)[-1]["pin.rz"]
    assert 2 * angle == pytest.approx(-6 * np.cos(angle), rel=1e-6)


def test_the_directions_of_a_kinematic_coupling_turn_with_it():
    """An end that stays plane, but may contract, leaves a pulled bar uniform at any angle."""
    model = finite(
        gp.box_mesh([2, 1], [2, 2], "Q1"), held("hub", 2, rz=np.pi / 2, path=[0, 0, 1]),
        gp.Pressure("x == 2", -100, path=[0, 1, 1]), steps=gp.Steps([0, 1, 1], count=6),
        references=gp.Reference("hub", [0, 0.5]),
        constraints=[
            gp.KinematicCoupling("x == 0", "hub", directions=["ux"]),
            gp.RigidBody("x == 0 and y == 0.5", "hub"),
        ],
        probes=gp.Probe("p", [0.1, 0.1]),
    )  # fmt: skip
    last = rows_of(model)[-1]
    assert [last[f"p.s{key}"] for key in ("xx", "yy", "xy")] == pytest.approx([0, 100, 0], abs=1e-4)


def test_a_rigid_body_that_begins_on_a_bent_block_turns_it_without_stress():
    turn = gp.Support("hub", ux=0, uy=0, rz=2.5, stages=[3], path=[0, 0, 0, 1])
    stages = [gp.Stage(count=2), gp.Stage(count=1, reset_displacement=True), gp.Stage(count=4)]
    model = finite(
        gp.box_mesh([2, 1], [4, 2], "Q1"),
        [held("x == 0", 2, stages=[1, 2]), turn], gp.Traction("x == 2", [0, 20], stages=[1, 2]),
        stages=stages, steps=gp.Steps([0, 1, 1, 1]), references=gp.Reference("hub", [0, 0]),
        constraints=[gp.RigidBody("x >= 0", "hub", stages=[3])], probes=gp.Probe("p", [2, 1]),
    )  # fmt: skip
    bent, _, *_, last = rows_of(model)[1:]
    assert last["elastic_energy"] == pytest.approx(bent["elastic_energy"], rel=1e-6)
    place = np.array([2, 1, 0]) + vector(bent, "p.u")
    wanted = Rotation.from_rotvec([0, 0, 2.5]).apply(place) - place
    assert vector(last, "p.u") == pytest.approx(wanted, abs=1e-6)


def test_a_spring_follows_its_line_unless_it_has_a_direction():
    def pulled_aside(**options):
        model = finite(
            gp.box_mesh([1, 1], [1, 1], "Q1"),
            [held("x >= 0", 2), gp.Support("end", ux=0, uy=4, name="end")],
            references=gp.Reference("end", [4, 1]),
            constraints=[gp.Spring("end", 7, to="x == 1 and y == 1", **options)],
        )  # fmt: skip
        last = rows_of(model)[-1]
        return [last["end.fx"], last["end.fy"], last["elastic_energy"]]

    assert pulled_aside() == pytest.approx([14 * 0.6, 14 * 0.8, 14])
    assert pulled_aside(direction=[1, 1]) == pytest.approx([14, 14, 28])


def test_a_bar_turns_with_the_body_and_stretches_by_its_length():
    bar = gp.Bar([0.2, 0.1], [1.7, 0.9], 50, name="bar")
    cos, sin = 1.2 * np.cos(2.0), 1.2 * np.sin(2.0)
    moving = gp.Support("x >= 0", ux=f"{cos - 1} * x - {sin} * y", uy=f"{sin} * x + {cos - 1} * y")
    model = finite(gp.box_mesh([2, 1], [4, 2], "Q1"), moving, bars=[bar], count=1)
    assert rows_of(model)[-1]["bar.force"] == pytest.approx(50 * 0.2)


@slow
def test_a_run_with_all_that_follows_resumes(tmp_path, monkeypatch):
    model = turned_block(2)
    wanted = gp.solve(model, backend="cpu").history
    found = history_resumed_after(3, model, tmp_path, monkeypatch)
    for name in wanted:
        assert found[name] == pytest.approx(wanted[name], rel=1e-7, abs=1e-7), name


@slow
def test_all_that_follows_gives_one_answer_on_each_back_end_and_solver(backend):
    dimension = 3 if backend == "cpu" else 2
    wanted = rows_of(turned_block(dimension))
    found = rows_of(turned_block(dimension, linear="multigrid-cg"), backend)
    for prefix in ("tip.u", "tip.r", "handle.u", "handle.r", "root.f", "grip.m"):
        assert vector(found[-1], prefix) == pytest.approx(vector(wanted[-1], prefix), rel=1e-4)
    assert found[-1]["bar.force"] == pytest.approx(wanted[-1]["bar.force"], rel=1e-4)
    assert max(row["newton_iterations"] for row in found) <= 16


@pytest.mark.parametrize(
    ("constraints", "support", "complaint"),
    [
        (
            [gp.RigidBody("x == 2", "tip")],
            [gp.Support("x == 2 and y == 1", uy=0), gp.Support("tip", uy=0)],
            r"constraint\[0\]: at finite strain it turns node .* that a support",
        ),
        (
            [gp.KinematicCoupling("x == 2", "tip", directions=["ux"])],
            [gp.Support("x == 2 and y == 1", uy=0)],
            r"constraint\[0\]: at finite strain it turns node .* that a support",
        ),
        (
            [gp.DistributingCoupling("y == 1", "tip", directions=["ux"])],
            [gp.Support("tip", uy=0)],
            "must turn with its face",
        ),
    ],
)
def test_what_holds_only_for_small_rotations_is_refused(constraints, support, complaint):
    tip = gp.Reference("tip", [2, 0.5])
    model = block(2, supports=support, references=tip, constraints=constraints)
    gp.Simulation(model.replace(strain="small"), backend="cpu")
    with pytest.raises(gp.InputError, match=complaint):
        gp.Simulation(model, backend="cpu")


def test_the_gap_of_a_tie_turns_with_the_body():
    part = gp.box_mesh([1, 1], [2, 2], "Q1")
    mesh = joined(part, moved(part, part.points + np.array([1.05, 0])))
    model = finite(
        mesh, held("hub", 2, rz=np.pi / 2), count=4, references=gp.Reference("hub", [0, 0]),
        constraints=[gp.RigidBody("x == 0", "hub"), gp.Tie("x == 1.05", "x == 1", tolerance=0.1)],
        probes=gp.Probe("p", [2, 1]),
    )  # fmt: skip
    assert vector(rows_of(model)[-1], "p.u", "xy") == pytest.approx([-3, 1], abs=1e-6)


def test_a_foundation_is_said_not_to_turn(caplog):
    gp.Simulation(block(2, constraints=[gp.Foundation("y == 0", 10)]), backend="cpu")
    assert "keeps the directions and the area of its undeformed facets" in caplog.text
