"""An equilibrium that is unstable, or lies beyond a snap, is reported. No other is."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ellipk

import gpuplast as gp
from tests.analysis.finite.models import (
    EULER,
    LENGTH,
    LIMIT_LOAD,
    SOLVERS,
    SPRING,
    YOUNG,
    arch,
    column,
    finite,
    solved,
    toggle,
    toggle_curve,
    toggle_peak,
    toggle_under_a_spring,
)
from tests.support import history_resumed_after, moved, rollers


def reports(result):
    return [each for each in result.summary["warnings"] if "uckl" in each]


@pytest.mark.parametrize("linear", SOLVERS)
@pytest.mark.parametrize("load", [1.5, 12])
def test_a_perfect_column_buckles_at_eulers_load(load, linear):
    result = solved(column(load), linear)
    found, history = result.summary["buckling_load_factor"], result.history
    assert 0.98 < load * found < 1.002
    assert (history["stable"] == (history["load_factor"] <= found)).all()
    (report,) = reports(result)
    assert f"load factor {found:.6g}" in report
    assert "unstable" in report


@pytest.mark.parametrize("linear", SOLVERS)
def test_a_column_just_below_that_load_is_stable(linear):
    result = solved(column(0.99), linear)
    assert result.summary["buckling_load_factor"] is None
    assert not reports(result)
    assert result.history["stable"].tolist() == [1] * 4


@pytest.mark.parametrize("linear", SOLVERS)
def test_a_slight_side_load_leads_onto_the_elastica(linear):
    result = solved(column(1.5, side=1e-4), linear)
    modulus = brentq(lambda k: (2 / np.pi * ellipk(k**2)) ** 2 - 1.5, 0, 0.99)
    wanted = 2 * modulus / ellipk(modulus**2) * LENGTH
    assert result.history["tip.uy"][-1] == pytest.approx(wanted, rel=3e-3)
    assert not reports(result)
    assert result.history["stable"].all()
    assert result.history["newton_iterations"].sum() < 500


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_follower_load_does_not_buckle_becks_column(linear):
    model = column(0).replace(loads=[gp.Pressure(f"x == {LENGTH}", 6 * EULER)])
    result = solved(model, linear)
    assert not reports(result)
    assert result.history["stable"].tolist() == [1] * 4


@pytest.mark.slow
def test_a_plate_that_kinks_under_a_follower_tension_reaches_its_load():
    """Many of its corrections oppose their residuals, and must not be reversed for that."""
    mesh = gp.box_mesh([200, 50, 5], [12, 3, 1], "P2")
    x, y, z = mesh.points.T
    mesh = moved(
        mesh, np.column_stack([x, (y - 25) * (1 - np.exp(-(((x - 100) / 35) ** 2)) / 2), z])
    )
    steel = gp.VonMises(young=2.1e5, poisson=0.3, hardening_curve=[[0, 240], [0.025, 270]])
    wall = gp.Support("x == 0", ux=0, uy=0, uz=0)
    model = finite(mesh, [wall], [gp.Pressure("x == 200", -137)], steel)
    one, three = (solved(model.replace(steps=gp.Steps(count=n))).history for n in (1, 3))
    assert (one["stable"].tolist(), three["stable"].tolist()) == ([1], [1, 1, 1])
    assert three["max_displacement"][-1] == pytest.approx(one["max_displacement"][-1], rel=1e-4)
    assert three["newton_iterations"].sum() < 45


@pytest.mark.parametrize(
    ("load", "count", "linear"),
    [
        (4.2, 1, "direct"),
        (10, 5, "direct"),
        (50, 1, "direct"),  # the first guess all but hits the far side
        pytest.param(10, 5, "multigrid-cg", marks=pytest.mark.slow),
    ],
)
def test_a_snap_between_stable_states_is_reported(load, count, linear):
    result = solved(toggle(load, steps=gp.Steps(count=count)), linear)
    assert 0.97 < load * result.summary["buckling_load_factor"] / toggle_peak() < 1.001
    (report,) = reports(result)
    assert "snaps through" in report
    if load < 11:
        assert toggle_curve()(-result.history["crown.uy"][-1]) == pytest.approx(load, rel=1e-3)


@pytest.mark.parametrize("count", [1, 3])
def test_a_slender_arch_does_not_snap_unseen(count):
    """On the straight way to its far state, it is squeezed far harder than any load does."""
    peak = solved(arch(16, analysis=LIMIT_LOAD)).summary["limit_load_factor"]
    result = solved(arch(16, steps=gp.Steps(count=count)))
    assert 0.98 < result.summary["buckling_load_factor"] / peak < 1.001
    (report,) = reports(result)
    assert "snaps through" in report


@pytest.mark.slow
def test_a_snap_that_cooling_brings_about_is_reported():
    """The snap comes at the temperature at which the held force is the arch's limit load."""
    steel = gp.Elastic(young=YOUNG, poisson=0, expansion=1e-5)
    model = arch(2.5, material=steel, steps=gp.Steps([0, 1, 1], count=2))
    cooled = model.replace(loads=[*model.loads, gp.Temperature(-200, path=[0, 0, 1])])
    result = solved(cooled)
    (report,) = reports(result)
    assert "snaps through" in report
    time = result.history["time"][1 + np.diff(result.history["max_displacement"]).argmax()]
    loads = [*model.loads, gp.Temperature(-200 * (time - 1))]
    search = solved(model.replace(loads=loads, steps=gp.Steps(), analysis=LIMIT_LOAD))
    assert search.summary["limit_load_factor"] == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("side", "warns"), [(0.002, False), (0.2, True)])
def test_a_pulling_pressure_whose_face_swings_aside_warns(side, warns):
    model = column(0, side=side)
    result = solved(model.replace(loads=[*model.loads, gp.Pressure(f"x == {LENGTH}", -EULER / 10)]))
    kinks = [each for each in result.summary["warnings"] if "kinked" in each]
    sideways = f"sideways by {result.history['tip.uy'][-1]:.3g}."
    assert [sideways in each for each in kinks] == [True] * warns


def test_a_snap_under_a_prescribed_displacement_is_reported():
    model = toggle_under_a_spring(0, steps=gp.Steps(count=2))
    push = gp.Support("hand", uy=-10)
    summary = solved(model.replace(loads=[], supports=[*model.supports, push])).summary
    deflection = np.linspace(0, 2, 2001)
    furthest = (deflection + toggle_curve()(deflection) / SPRING).max()
    assert 0.98 < 10 * summary["buckling_load_factor"] / furthest < 1.001


@pytest.mark.slow
def test_a_thin_ring_in_plane_stress_buckles_at_3_e_i_over_r_cubed():
    """The pressure on a plate's edge has a large skew stiffness, which must not hide the mode."""
    box = gp.box_mesh([1, 1], [1, 40], "Q2")
    radii, angles = 0.99 + 0.02 * box.points[:, :1], np.pi / 2 * box.points[:, 1]
    mesh = moved(box, radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    pressure = gp.Pressure("hypot(x, y) == 1.01", 3 * YOUNG * 0.02**3 / 12)
    ring = finite(mesh, rollers(2), [pressure], kind="plane-stress", analysis=LIMIT_LOAD)
    assert solved(ring).summary["limit_load_factor"] == pytest.approx(1, rel=0.02)


def test_a_beam_that_bends_far_takes_no_extra_steps():
    result = solved(column(0, side=3, steps=gp.Steps(count=10)))
    assert result.summary["steps"] == 10
    assert not reports(result)
    assert result.history["newton_iterations"].max() <= 8


def test_a_resumed_run_remembers_that_it_has_buckled(tmp_path, monkeypatch):
    whole = solved(model := column(1.5))
    last = int(whole.history["stable"].sum()) + 1
    resumed = history_resumed_after(last, model, tmp_path, monkeypatch)
    assert resumed["stable"].tolist() == whole.history["stable"].tolist()
    key = "buckling_load_factor"
    assert gp.load_result(tmp_path).summary[key] == whole.summary[key]


def test_the_limit_load_of_a_column_counts_its_held_load(backend):
    model = column(1, analysis=LIMIT_LOAD)
    held = gp.Traction(f"x == {LENGTH}", [-0.6 * EULER, 0], held=True)
    summary = solved(model.replace(loads=[*model.loads, held]), backend=backend).summary
    assert summary["limit_load_factor"] == pytest.approx(0.4, abs=2e-3)
    assert summary["reason"] == "the body buckles there."


@pytest.mark.parametrize("kind", ["limit-load", "arc-length"])
def test_held_loads_that_buckle_the_body_end_a_search(kind):
    model = column(1, analysis=gp.Analysis(kind))
    held = gp.Traction(f"x == {LENGTH}", [-1.2 * EULER, 0], held=True)
    with pytest.raises(gp.ConvergenceError, match="buckles under the loads that are held"):
        solved(model.replace(loads=[*model.loads, held]))


def test_cells_that_turn_inside_out_are_named():
    supports = [*rollers(2), gp.Support("x > 0", ux=0), gp.Support("y == 1", uy=-1.2)]
    with pytest.raises(gp.ConvergenceError, match=r"inside out in .*0 at \(0.5, 0.5\)"):
        solved(finite(gp.box_mesh([1, 1], [1, 1], "Q2"), supports, []))


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        (gp.Analysis("strength-reduction"), "strength reduction"),
        (gp.Analysis("limit-load", refine=1), "refinement"),
    ],
)
def test_what_needs_a_fixed_shape_is_refused(analysis, words):
    with pytest.raises(gp.InputError, match=f'{words} needs .* model.strain = "small"'):
        solved(column(1, analysis=analysis))
