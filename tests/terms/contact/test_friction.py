"""Friction and sliding: Coulomb's force, energy, invariance, and the tangent."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gpuplast as gp
from tests.analysis.tangent_check import solve_and_check_tangents
from tests.support import moved, relative_error
from tests.terms.contact.models import ELASTIC, POISSON, YOUNG, blocks, dragged, run

SLOW = pytest.mark.slow


def on_table(element="Q1", dimension=2):
    """A block of length 2 in the middle of a table of length 6."""
    return blocks(element, dimension, lengths=(6, 2), cells=(7, 4), start=2)


def test_a_block_sticks_slides_and_slides_back(backend):
    history, state = run(
        dragged(on_table(), [0, 0, 2e-4, 0.05, 0], [1, 1, 2, 2]), backend, linear="multigrid-cg"
    )
    ratios = history["top.fx"] / 2
    assert 0 < ratios[1] < 0.1
    assert ratios[2:] == pytest.approx([0.3, 0.3, -0.3, -0.3], rel=1e-6)
    assert np.abs(state.shear[:, 0]) == pytest.approx(0.3 * state.pressure)
    assert history["newton_iterations"].max() <= 20


@pytest.mark.parametrize(
    ("element", "dimension", "strain"),
    [
        ("Q1", 2, "small"),
        pytest.param("Q2", 2, "finite", marks=SLOW),
        pytest.param("P2", 3, "small", marks=SLOW),
    ],
)
def test_a_block_slides_over_many_facets(element, dimension, strain):
    model = dragged(on_table(element, dimension), [0, 0, 1.8], [1, 4], strain=strain)
    history, state = run(model)
    assert history["top.fx"][1:] == pytest.approx(0.6, rel=0.01)
    assert np.median(state.slip[:, 0]) == pytest.approx(1.8, rel=0.01)  # the rear edge lifts
    assert history["dissipation"][-1] == pytest.approx(0.6 * 1.8, rel=0.01)
    assert len(history["step"]) == 5


def test_a_block_that_slides_off_the_edge_loses_its_support():
    mesh = on_table()
    model = dragged(mesh, [0, 0, 5], [1, 10], friction=0, pressure=0)
    supports = [*model.supports, gp.Support("top", uy=-0.002)]
    history, state = run(model.replace(supports=supports))
    forces = history["seat.fy"]
    assert (np.diff(forces[4:9]) < 0).all()
    assert forces[7] > 0 == forces[9:].max()
    assert np.isnan(state.gap).all()


def test_a_block_that_arrives_from_the_side_does_not_pass_through():
    """It starts beside the table and above it, and is moved to below its face in one step."""
    mesh = blocks(lengths=(6, 1), cells=(7, 3), start=-3, gap=6)
    supports = [gp.Support("base", ux=0, uy=0), gp.Support("top", ux=6, uy=-6.01, name="top")]
    contact = gp.Contact("sole", "table", name="seat")
    model = gp.Model(mesh, dragged(mesh, [0, 0], 1).materials, supports, contacts=contact)
    history, state = run(model.replace(steps=gp.Steps(count=1)))
    assert history["seat.fy"][-1] > 0.004 * YOUNG
    assert state.gap.min() > -1e-5


def test_a_block_that_enters_by_a_face_with_no_contact_is_warned_of(caplog):
    mesh = blocks(lengths=(3, 1), cells=(7, 3), start=-1.5, gap=0.1)
    down, across = {"uy": -0.8, "path": [0, 1, 1]}, {"ux": 1, "path": [0, 0, 1]}
    supports = [gp.Support("base", ux=0, uy=0), *(gp.Support("top", **k) for k in (down, across))]
    model = gp.Model(mesh, ELASTIC, supports, contacts=gp.Contact("sole", "table"))
    run(model.replace(steps=gp.Steps([0, 1, 1], [1, 8])))
    assert caplog.text.count("has let one body into the other") == 1


def test_small_sliding_warns_when_it_slides_far(caplog):
    run(dragged(on_table(), [0, 0, 0.1], 1, keys={"sliding": "small"}))
    assert "small sliding" not in caplog.text
    run(dragged(on_table(), [0, 0, 0.5], 1, keys={"sliding": "small"}))
    assert caplog.text.count("too far for small sliding") == 1


@SLOW
def test_a_stick_stiffness_gives_an_elastic_slip():
    forces = [
        run(dragged(on_table(), [0, 0, 1e-4], 1, friction=5, keys=keys))[0]["top.fx"][-1]
        for keys in ({}, {"stick_stiffness": 1.0})
    ]
    assert 1e-4 / forces[1] - 1e-4 / forces[0] == pytest.approx(1 / 2, rel=0.02)


@SLOW
@settings(max_examples=4, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.lists(st.integers(-20, 20), min_size=3, max_size=3), st.floats(0.05, 0.6))
def test_forces_balance_and_friction_creates_no_energy(path, friction):
    history, state = run(
        dragged(on_table(), [0, 0, *np.divide(path, 1000), 0], 1, friction), tolerance=1e-12
    )
    for axis, load in (("x", history["top.fx"]), ("y", -2 * history["load_factor"])):
        assert history[f"seat.f{axis}"] == pytest.approx(-load, abs=1e-6)
        assert history[f"seat.f{axis}"] == pytest.approx(history[f"base.f{axis}"], abs=1e-6)
    assert np.diff(history["dissipation"]).min() >= 0
    closed_cycle = history["external_work"][-1] - history["external_work"][1]
    assert closed_cycle >= history["elastic_energy"][-1] - history["elastic_energy"][1] - 1e-8
    assert (np.abs(state.shear[:, 0]) <= friction * state.pressure * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    ("dimension", "length", "stress"),
    [(2, 1e-3, 1e6), (2, 1e3, 1e-6), pytest.param(3, 1e-3, 1e6, marks=SLOW)],
)
def test_units_and_rigid_motions_change_nothing(dimension, length, stress):
    def solved(axes, origin, length, stress):
        mesh, keys = on_table("Q1", dimension), ["ux", "uy", "uz"][:dimension]
        motion = length * np.array([0.002, -0.003, 0.001])[:dimension] @ axes
        model = gp.Model(
            moved(mesh, length * (mesh.points @ axes + origin)),
            gp.Elastic(young=stress * YOUNG, poisson=POISSON),
            [gp.Support("base", **dict.fromkeys(keys, 0)),
             gp.Support("top", **dict(zip(keys, motion.tolist(), strict=True)))],
            contacts=gp.Contact("sole", "table", friction=0.2), steps=gp.Steps(count=2),
        )  # fmt: skip
        history, state = run(model)
        return history["newton_iterations"], state.pressure / stress, state.slip @ axes.T / length

    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension)))[0]
    axes[0] *= np.linalg.det(axes)
    plain, other = solved(np.eye(dimension), 0, 1, 1), solved(axes, 300.0, length, stress)
    assert np.abs(plain[2]).max() > 1e-4
    assert np.abs(plain[0] - other[0]).max() <= 1
    assert max(map(relative_error, other[1:], plain[1:])) < 1e-5


@SLOW
@pytest.mark.parametrize("sliding", ["large", "small"])
def test_a_stuck_joint_turns_with_its_parts(sliding):
    """Both ends are held by rigid bodies. One is pressed and sheared, and then both turn by 90°."""
    mesh, count = blocks(), 6
    angles = np.append(0, np.linspace(0, np.pi / 2, count + 1))
    offset = 0.002 - 0.01j
    shift = np.append(0, offset * np.exp(1j * angles[1:]))
    turn = {"rz": 1, "path": angles}
    model = gp.Model(
        mesh, dragged(mesh, [0, 0], 1).materials,
        [gp.Support("a", ux=0, uy=0), gp.Support("a", **turn), gp.Support("b", **turn),
         gp.Support("b", ux=1, path=shift.real), gp.Support("b", uy=1, path=shift.imag)],
        references=[gp.Reference(name, [0.5, 1]) for name in "ab"],
        constraints=[gp.RigidBody("base", "a"), gp.RigidBody("top", "b")],
        contacts=gp.Contact("sole", "table", name="seat", friction=0.5, sliding=sliding),
        steps=gp.Steps([0, *[1] * (count + 1)], count=1), strain="finite",
    )  # fmt: skip
    history, _ = run(model)
    forces = history["seat.fx"] + 1j * history["seat.fy"]
    assert abs(forces[0].real) > 0.01 * forces[0].imag > 0
    assert forces[-1] == pytest.approx(1j * forces[0], rel=2e-3)
    assert history["dissipation"][-1] < 1e-3 * history["elastic_energy"][-1]


@pytest.mark.parametrize(
    ("dimension", "keys", "linear"),
    [
        (2, {}, "direct"),
        (2, {}, "multigrid-cg"),
        *(
            pytest.param(3, keys, "direct", marks=SLOW)
            for keys in [
                {}, {"_cohesion": 0.1}, {"_elastic_slip": 0.005},
                {"law": "exponential", "touch_pressure": 1, "decay_gap": 0.002},
                {"law": "tabular", "table": [[-1e-3, 0], [1e-4, 0.5], [2e-4, 2]],
                 "stick_stiffness": 900},
            ]
        ),
    ],
)  # fmt: skip
def test_the_tangent_is_the_derivative_of_the_residual(dimension, keys, linear):
    model = dragged(on_table("Q1", dimension), [0, 0.004], 2, pressure=0, keys=keys)
    supports = [*model.supports, gp.Support("top", uy="-0.003 * (x - 2.3)")]
    model = replace(model, supports=supports, solver=gp.Solver(linear=linear))
    rows, checks = solve_and_check_tangents(model)
    assert (rows[-1]["dissipation"] > 0) == ("_elastic_slip" not in keys)  # that one sticks
    assert len(checks) >= 6
    assert max(check.error for check in checks) < (1e-5 if linear == "direct" else 1e-3)
    assert max(check.linear_iterations for check in checks) <= 60
