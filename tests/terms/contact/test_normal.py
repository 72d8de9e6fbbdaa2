"""Pressure across a contact: the patch test, Hertz, the laws, and initial gaps."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import joined, moved, relative_error
from tests.terms.contact.models import ELASTIC, POISSON, YOUNG, ball_on_block, blocks, pressed, run

SLOW = pytest.mark.slow
PLANE = YOUNG / (1 - POISSON**2)  # of a block in plane strain that is free to widen


def seat(**keys):
    return gp.Contact("sole", "table", name="seat", **keys)


@pytest.mark.parametrize("surfaces", [("sole", "table"), ("table", "sole")])
@pytest.mark.parametrize(
    ("element", "dimension", "kind"),
    [
        ("Q1", 2, "plane-strain"),
        *(
            pytest.param(*each, marks=SLOW)
            for each in [
                ("P2", 2, "plane-stress"), ("Q2", 2, "axisymmetric"), ("Q1", 3, None),
                ("P1", 3, None), ("P2", 3, None), ("Q2", 3, None),
            ]
        ),
    ],
)  # fmt: skip
def test_a_uniform_pressure_crosses_unlike_meshes(element, dimension, kind, surfaces):
    mesh = blocks(element, dimension, skew=0.06)
    contact = gp.Contact(*surfaces, name="seat")
    model = pressed(mesh, contact, loads=gp.Pressure("top", 2.0), kind=kind)
    result = gp.solve(model, backend="cpu")
    assert np.abs(result.fields()["stress"][:, :2] - [0, -2]).max() < 2e-6
    history, state = run(model)
    assert relative_error(state.pressure, 2.0) < 1e-6
    assert np.abs(state.gap).max() < 1e-6 * 2 / YOUNG
    force = 2 * (np.pi if kind == "axisymmetric" else 1)
    assert history["seat.fy"] == pytest.approx(force if surfaces[0] == "sole" else -force)


def test_a_tighter_tolerance_passes_the_patch_test_on_multigrid():
    model = pressed(blocks(skew=0.06), seat(), loads=gp.Pressure("top", 2.0))
    _, state = run(model, linear="multigrid-cg", tolerance=1e-12)
    assert relative_error(state.pressure, 2.0) < 1e-6


@SLOW
def test_a_ball_of_tet10_gets_the_peak_pressure_of_hertz():
    radius, stiffness = 200.0, PLANE / 2
    force = 4 * stiffness / (3 * radius)  # at which the contact's radius is 1
    mesh = ball_on_block("P2", radius)
    model = pressed(mesh, seat(), loads=gp.TotalForce("top", [0, -force / 4, 0]))
    history, state = run(model, linear="multigrid-cg")
    assert state.pressure.max() == pytest.approx(1.5 * force / np.pi, rel=0.03)
    distances = np.linalg.norm(mesh.points[state.nodes], axis=1)
    assert state.pressure[distances < 0.85].min() > 0 == state.pressure[distances > 1.2].max()
    assert history["newton_iterations"][0] <= 40


@pytest.mark.parametrize(
    ("keys", "overlap_at"),
    [
        ({}, lambda p: 0 * p),
        ({"law": "linear", "stiffness": 300}, lambda p: p / 300),
        ({"law": "linear", "stiffness": 3e5}, lambda p: p / 3e5),
        pytest.param(
            {"law": "exponential", "touch_pressure": 2, "decay_gap": 0.004},
            lambda p: 0.004 * np.log(p / 2) / np.log(100), marks=SLOW,
        ),
        pytest.param(
            {"law": "tabular", "table": [[-0.002, 0], [0.001, 1], [0.002, 3], [0.00201, 4]]},
            lambda p: np.interp(p, [0, 1, 3, 13], [-0.002, 0.001, 0.002, 0.0021]), marks=SLOW,
        ),
    ],
)  # fmt: skip
def test_a_law_acts_in_series_with_the_blocks(keys, overlap_at):
    model = pressed(blocks(gap=0.003), seat(**keys), top=-0.02, steps=gp.Steps(count=4))
    history, state = run(model)
    pressures = history["seat.fy"]
    shortening = 0.003 + overlap_at(pressures) + 2 * pressures / PLANE
    assert shortening == pytest.approx(0.02 * history["load_factor"], rel=1e-5)
    assert -state.gap == pytest.approx(overlap_at(pressures[-1]), abs=1e-7)


def test_surfaces_part_unless_they_are_tied():
    steps = gp.Steps([0, -1, 1], count=1)
    free, state = run(pressed(blocks(), seat(), top=0.01, steps=steps))
    assert free["seat.fy"] == pytest.approx([0.005 * PLANE, 0], abs=1e-6)
    assert state.gap == pytest.approx(0.01)
    tied, _ = run(pressed(blocks(gap=0.001), seat(law="tied"), top=0.01, steps=steps))
    assert tied["seat.fy"] == pytest.approx([0.005 * PLANE, -0.005 * PLANE], rel=1e-5)


@pytest.mark.parametrize(
    ("gap", "keys", "overlaps"),
    [
        (-0.01, {}, [0.005, 0.01]),
        (-0.01, {"gradual": False}, [0.01, 0.01]),
        (-0.7, {"clearance": -0.01}, [0.005, 0.01]),  # deeper than a cell
        (0.02, {"clearance": -0.01}, [0.005, 0.01]),
        (-0.01, {"adjust": 0}, [0, 0]),
    ],
)
def test_an_initial_overlap_presses(gap, keys, overlaps):
    history, _ = run(pressed(blocks(gap=gap), seat(**keys), top=0, steps=gp.Steps(count=2)))
    assert history["seat.fy"] == pytest.approx(np.array(overlaps) * PLANE / 2, abs=1e-5)


def test_adjust_closes_only_the_gaps_up_to_its_value():
    forces = [
        run(pressed(blocks(gap=0.004), seat(adjust=adjust), top=-0.01))[0]["seat.fy"][0]
        for adjust in (0.005, 0.003)
    ]
    assert forces == pytest.approx([0.005 * PLANE, 0.003 * PLANE], rel=1e-5)


@pytest.mark.parametrize("gap", [0.01, 5.0])
def test_a_part_that_only_contact_holds_finds_its_seat(gap):
    model = pressed(blocks(gap=gap), seat(), loads=gp.Pressure("top", 2), steps=gp.Steps(count=3))
    history, state = run(model)
    assert relative_error(state.pressure, 2.0) < 1e-6
    assert history["max_displacement"][-1] == pytest.approx(gap + 4 / PLANE, abs=1e-4)
    assert len(history["step"]) == 3
    assert history["newton_iterations"].max() <= 10


def test_one_selection_catches_both_faces_with_a_side():
    contact = gp.Contact("y == 1", "y == 1", side="lower", name="seat")
    assert run(pressed(blocks(), contact, top=-0.01))[0]["seat.fy"] == pytest.approx(0.005 * PLANE)


@pytest.mark.parametrize("young", [1e-3, 1e7])
def test_a_rigid_body_presses_whatever_its_material(young):
    mesh = blocks()
    materials = [
        gp.Elastic(young=young, poisson=0.3, region="upper"),
        gp.Elastic(young=YOUNG, poisson=POISSON, region="lower"),
    ]
    model = gp.Model(
        mesh, materials,
        [gp.Support("base", uy=0), gp.Support("x == 0 and y < 0.9", ux=0),
         gp.Support("punch", ux=0, rz=0)],
        gp.Force("punch", [0, -2]), references=gp.Reference("punch", [0.5, 2]),
        constraints=gp.RigidBody("upper", "punch"), contacts=gp.Contact("table", "sole"),
        steps=gp.Steps(count=1),
    )  # fmt: skip
    history, _ = run(model)
    assert history["punch.uy"] == pytest.approx(-2 / PLANE, rel=1e-5)
    assert history["newton_iterations"] <= 10


def test_the_summary_has_the_largest_overlap():
    model = pressed(blocks(), seat(law="linear", stiffness=400), loads=gp.Pressure("top", 2))
    assert gp.solve(model, backend="cpu").summary["largest_overlap"] == pytest.approx(2 / 400)


def test_a_thin_leaf_peels_off_another_in_few_iterations():
    """Two equal cantilevers share a load at the tip, where alone they stay in touch."""
    gap, load = 0.001, 1e-4
    mesh = blocks(lengths=(100, 100), cells=(110, 120), gap=gap)
    tip = gp.Force(f"x == 100 and y == {2 + gap}", [0, -load])
    model = gp.Model(mesh, ELASTIC, gp.Support("x == 0", ux=0, uy=0), tip, contacts=seat())
    history, state = run(model.replace(steps=gp.Steps(count=1)))
    assert history["seat.fy"] == pytest.approx([load / 2], rel=0.03)
    assert history["newton_iterations"][0] <= 25
    assert state.gap.min() > -1e-9


@pytest.mark.parametrize(("element", "dimension"), [("Q1", 2), ("Q2", 2), ("Q1", 3), ("P2", 3)])
def test_a_chamfer_makes_no_overlap(element, dimension):
    """The table falls away by 45° between two nodes of the block, which only just touches it."""
    mesh = blocks(element, dimension, cells=(4, 7))
    points, lower = mesh.points.copy(), mesh.groups["lower"].nodes
    points[lower, 1] *= 1 - np.maximum(points[lower, 0] - 0.75, 0)
    found = gp.check(pressed(moved(mesh, points), seat(), top=0.01))
    assert "gaps from 0 to" in str(found)


def test_a_corner_closes_no_sooner_than_its_faces():
    """A block is moved across its gaps to both walls of an angle, and just touches them."""
    angle, block = gp.l_shape_mesh([2, 2], [4, 4], "Q1"), gp.box_mesh([0.7, 0.7], [3, 3], "Q1")
    mesh = joined(angle, moved(block, block.points + 0.28))
    supports = [
        gp.Support("x == 2 or y == 2", ux=0, uy=0),
        gp.Support("x == 0.28 or y == 0.28", ux=0.02, uy=0.02),
    ]
    contact = gp.Contact("x == 0.98 or y == 0.98", "x == 1 and y <= 1 or y == 1 and x <= 1")
    _, state = run(gp.Model(mesh, ELASTIC, supports, contacts=contact))
    assert state.gap == pytest.approx(0, abs=1e-9)
    assert state.pressure == pytest.approx(0, abs=1e-6)
