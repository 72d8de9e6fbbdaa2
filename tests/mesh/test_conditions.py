"""What the comparisons of a condition select, and the warning about an idle alternative."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.formula import Formula
from gpuplast.mesh.selection import select_nodes
from gpuplast.problem.problem import Problem
from tests.support import FAULTS, last_row, moved

BEAM = gp.box_mesh([100, 10], [20, 2], "Q1")
X = BEAM.points[:, 0]


def chosen(mesh, condition):
    return Formula(condition)(mesh.points, mesh.slack) != 0


@pytest.mark.parametrize(
    ("condition", "wanted"),
    [
        ("abs(x - 100) < 1e-6", X == 100),
        ("abs(x - 50) < 1e-14", X == 50),
        ("abs(x - 50) <= 1e-9", X == 50),
        ("abs(x - 50) >= 1e-6", X != 50),
        ("1e-6 > abs(x - 50)", X == 50),
        ("abs(x - 50) - 1e-8 * 100 < 0", X == 50),
        ("abs(x / 100 - 1) < 1e-9", X == 100),
        ("(x - 50)**2 < 1e-12", X == 50),
        ("(x - 50) * (x - 50) < 1e-20", X == 50),
        ("sqrt((x - 50)**2) < 1e-7", X == 50),
        ("x > 99.9999999", X == 100),
        ("x > 49.9999", X >= 50),
        ("x <= 49.9999999", X < 50),
        ("x < 1e-6", X == 0),
        ("x >= 1e-6", X > 0),
        ("x < 50 * (1 + 1e-8)", X <= 50),
        ("x**2 < (50 + 1e-5)**2", X <= 50),
        ("50 - 1e-6 < x < 50 + 1e-6", X == 50),
        ("x < 50", X < 50),
        ("x > 0.1 * 3 * 50", X > 15),
        ("x >= 100 * cos(pi / 2)", X >= 0),
        ("x**2 == 2500", X == 50),
        ("1000 * x == 50000", X == 50),
        ("x / 1e6 == 5e-5", X == 50),
        ("x / 1e6 < 5e-5", X < 50),
        ("1 / x == 0.02", X == 50),
        ("log(x) == log(50)", X == 50),
        ("exp(x / 10) >= exp(5)", X >= 50),
        ("max(x - 50, 0) == 0", X <= 50),
        ("(x + 1) % 10 == 6", X % 10 == 5),
        ("(x < 20) + (x < 50) == 1", (X >= 20) & (X < 50)),
    ],
)
@pytest.mark.parametrize("noise", [0.0, 1e-7])
def test_a_comparison_means_what_it_says(condition, wanted, noise):
    """The noise is that of a mesh file in single precision."""
    errors = np.random.default_rng(0).uniform(-noise, noise, BEAM.points.shape)
    assert (chosen(moved(BEAM, BEAM.points * (1 + errors)), condition) == wanted).all()


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1.0, 1e3])
@pytest.mark.parametrize("shift", [0.0, 5e4])
def test_a_circle_is_the_same_in_any_units_and_place(unit, shift):
    square = gp.box_mesh([1, 1], [10, 12], "Q1")
    radii, angles = 10 + 10 * square.points[:, 0], np.pi * square.points[:, 1]
    points = (radii * [np.cos(angles), np.sin(angles)]).T.round(5)
    mesh = moved(square, (points + shift) * unit)
    x, y, radius = f"(x - {shift * unit})", f"(y - {shift * unit})", 15 * unit
    on_circle = np.isclose(radii, 15)
    assert (chosen(mesh, f"{x}**2 + {y}**2 == {radius}**2") == on_circle).all()
    assert (chosen(mesh, f"{x}**2 + {y}**2 < {radius}**2") == (radii < 14.5)).all()
    assert (chosen(mesh, f"abs(hypot({x}, {y}) - {radius}) < {1e-8 * unit}") == on_circle).all()
    assert (chosen(mesh, f"atan2({y}, {x}) == pi / 6") == np.isclose(angles, np.pi / 6)).all()


@pytest.mark.parametrize("typed", ["33.3333", "33.333333", "33.33333333", str(100 / 3), "100 / 3"])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_place_that_is_typed_to_some_digits_is_that_place(typed, precision):
    thirds = gp.box_mesh([100, 10], [3, 1], "Q1")
    mesh, x = moved(thirds, thirds.points.astype(precision).astype(float)), thirds.points[:, 0]
    for sign, wanted in (("<", x < 33), ("<=", x < 34), (">", x > 34), (">=", x > 33)):
        assert (chosen(mesh, f"x {sign} {typed}") == wanted).all()


def test_an_angle_that_is_typed_to_four_digits_is_that_angle():
    points = 100 * np.array([[np.cos(np.pi / 6), 0.5], [-1, 0], [1e-19, 1e-19], [1e-19, 1]])
    assert Formula("atan2(y, x) == 0.5236")(points, 1e-4).tolist() == [1, 0, 0, 0]
    assert Formula("y / x == 0.57735")(points, 1e-4).tolist() == [1, 0, 0, 0]


def test_a_stored_run_keeps_its_plain_comparisons():
    former = replace(BEAM, _has_plain_slack=True)
    assert (X[select_nodes(former, "x == 0 or abs(x - 100) < 1e-6")] == 0).all()


def test_a_plane_that_abs_selects_is_held(caplog):
    model = gp.read_case(FAULTS / "abs-selection/case.toml")
    assert last_row(model)["max_displacement"] == pytest.approx(0.0150940, abs=1e-6)
    assert not caplog.records


def test_a_bar_is_refused_with_the_word_to_write():
    with pytest.raises(gp.InputError, match="Write 'or' or 'and'"):
        select_nodes(BEAM, "(x == 0) | (x == 100)")


def _with(**more):
    material = gp.Elastic(young=1000, poisson=0.3, expansion=1e-5)
    supports = [gp.Support("x == 0", ux=0, uy=0), *more.pop("supports", [])]
    return gp.Model(BEAM, more.pop("materials", material), supports, **more)


def idle_alternatives(model, caplog):
    Problem(model)
    return [record.args[1] for record in caplog.records if "the alternative" in record.msg]


ON, REGION = "x == 100 or x == 101", "x < 100 or x == 101"


@pytest.mark.parametrize(
    "more",
    [
        {"supports": [gp.Support(ON, uy=0)]},
        {"supports": [gp.Support("y == 0 and (x == 100 or x == 101)", uy=0)]},
        {"loads": [gp.Pressure(ON, 1)]},
        {"loads": [gp.Force(ON, [1, 0])]},
        {"loads": [gp.Pressure("x == 100", 1, side=REGION)]},
        {"loads": [gp.BodyForce([1, 0], REGION), gp.Temperature(1, REGION)]},
        {"materials": gp.Elastic(young=1000, poisson=0.3, region=REGION)},
        {"probes": [gp.Probe("p", [1, 1], region=REGION)]},
        {"stages": [gp.Stage(), gp.Stage(remove=["x > 95", "x > 90 or x == 101"])]},
        {"references": [gp.Reference("r", [100, 5])], "constraints": [gp.RigidBody(ON, "r")]},
        {
            "water": gp.Water(unit_weight=10, head=[gp.Head(ON, 20)]),
            "materials": gp.Elastic(young=1000, poisson=0.3, unit_weight=20, permeability=1),
        },
    ],
    ids=lambda more: "-".join(more),
)
def test_an_alternative_that_selects_nothing_draws_one_warning(more, caplog):
    assert idle_alternatives(_with(**more), caplog) == ["x == 101"]


@pytest.mark.parametrize(
    ("on", "idle"),
    [
        ("y == 10 or x == 50", ["x == 50"]),  # which has nodes, but no boundary facet
        ("y == 10 or (x == 0 and y == 10)", ["x == 0 and y == 10"]),
        ("y == 10 and (x == 0 or x == 5)", []),
        ("y == 10 or (y == 10 and x < 50)", []),
    ],
)
def test_an_alternative_of_a_pressure_must_select_facets(on, idle, caplog):
    assert idle_alternatives(_with(loads=[gp.Pressure(on, 1)]), caplog) == idle


def test_an_alternative_may_miss_the_cells_of_some_stages(caplog):
    loads, stages = [gp.Pressure("x == 100 or x == 90", 1)], [gp.Stage(), gp.Stage(remove="x > 90")]
    assert not idle_alternatives(_with(loads=loads, stages=stages), caplog)
