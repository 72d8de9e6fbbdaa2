"""Pressure follows the deformed face, and a centrifugal load the place. Other loads do not."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import gpuplast as gp
from tests.support import rollers
from tests.terms.following.models import (
    YOUNG,
    block,
    finite,
    held,
    quarter_ring,
    rows_of,
    vector,
)

slow = pytest.mark.slow
RUBBER = gp.NeoHooke(shear_modulus=1.0, bulk_modulus=1e4)


def squashed(dimension, element, kind, **more):
    mesh = gp.box_mesh([1] * dimension, [2] * dimension, element)
    base = gp.Support("y == 0", uy=0, name="base")
    supports = [base, *(each for each in rollers(dimension) if each.uy is None)]
    probe = gp.Probe("corner", [1] * dimension)
    return finite(mesh, supports, gp.Pressure("y == 1", 200), kind=kind, probes=probe, **more)


@pytest.mark.parametrize(
    ("dimension", "element", "kind"),
    [
        (2, "Q1", "plane-strain"),
        (2, "Q1", "plane-stress"),
        pytest.param(2, "P2", "plane-stress", marks=slow),
        pytest.param(2, "Q2", "axisymmetric", marks=slow),
        *(pytest.param(3, element, None, marks=slow) for element in ("P2", "Q1")),
    ],
)
def test_a_pressure_is_the_true_stress_of_a_face_that_grows(dimension, element, kind):
    last = rows_of(squashed(dimension, element, kind))[-1]
    assert last["corner.syy"] == pytest.approx(-200, rel=1e-6)
    assert last["corner.ux"] > 0.04
    width = 1 + last["corner.ux"]
    area = {"plane-strain": width, "axisymmetric": np.pi * width**2}.get(kind, width**2)
    assert last["base.fy"] == pytest.approx(200 * area, rel=1e-6)
    assert last["newton_iterations"] <= (8 if kind == "plane-stress" else 4)


def inflated(kind, pressure, **more):
    """A tube or a sphere of rubber, from radius 1 to 2."""
    supports = [gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)]
    return finite(
        quarter_ring(1, 2, [6, 6]), supports, gp.Pressure("x**2 + y**2 < 1.001", pressure), RUBBER,
        kind=kind, probes=gp.Probe("bore", [1, 0]), **more,
    )  # fmt: skip


def pressure_in_tube(inner):
    """For an incompressible neo-Hookean wall, whose bore has that stretch."""
    outer = np.sqrt(3 + inner**2) / 2
    return np.log(inner / outer) + (outer**-2 - inner**-2) / 2


def pressure_in_sphere(inner):
    outer = np.cbrt(7 + inner**3) / 2
    return 2 / outer + outer**-4 / 2 - 2 / inner - inner**-4 / 2


@slow
@pytest.mark.parametrize(
    ("kind", "pressure_at"),
    [("plane-strain", pressure_in_tube), ("axisymmetric", pressure_in_sphere)],
)
def test_an_inflated_tube_and_sphere(kind, pressure_at):
    rows = rows_of(inflated(kind, pressure_at(1.5), count=10))
    assert 1 + rows[-1]["bore.ux"] == pytest.approx(1.5, rel=2e-3)
    assert rows[-1]["external_work"] == pytest.approx(rows[-1]["elastic_energy"], rel=1e-2)
    assert max(row["newton_iterations"] for row in rows) <= 6


@slow
def test_a_search_finds_the_peak_pressure_of_a_balloon():
    peak = -minimize_scalar(lambda stretch: -pressure_in_sphere(stretch), (1.2, 2, 4)).fun
    model = inflated("axisymmetric", 0.5, analysis=gp.Analysis("limit-load"), steps=gp.Steps())
    summary = gp.solve(model, backend="cpu").summary
    assert 0.5 * summary["limit_load_factor"] == pytest.approx(peak, rel=3e-3)


def tip_under_follower_load(intensity):
    """The tip of an elastica of length 1 and stiffness 1, in the axes of its root.

    From the tip on, the load on a part has the moment q c² / 2, where c is that part's chord.
    """

    def slopes(_, state):
        x, y, angle = state
        return np.cos(angle), np.sin(angle), -intensity * (x * x + y * y) / 2

    x, y, angle = solve_ivp(slopes, (0, 1), [0, 0, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ [x, y]


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_cantilever_curls_under_a_pressure_with_free_edges(linear):
    length, depth = 20, 0.1
    pressure = 8 * YOUNG * depth**3 / 12 / length**3
    model = finite(
        gp.box_mesh([length, depth], [80, 1], "Q2"), held("x == 0", 2, name="root"),
        [gp.Pressure("y == 0", pressure / 2), gp.Pressure(f"y == {depth}", -pressure / 2)],
        gp.Elastic(young=YOUNG, poisson=0), count=16, linear=linear,
        probes=gp.Probe("tip", [length, depth / 2]),
    )  # fmt: skip
    rows = rows_of(model)
    tip = vector(rows[-1], "tip.u", "xy") + np.array([length, 0])
    assert tip / length == pytest.approx(tip_under_follower_load(8), abs=3e-4)
    # The load's resultant is square to the chord.
    assert vector(rows[-1], "root.f", "xy") == pytest.approx(
        pressure * tip[::-1] * [1, -1], rel=1e-5
    )
    assert all(row["stable"] for row in rows)
    assert sum(row["newton_iterations"] for row in rows) <= 16 * (6 if linear == "direct" else 9)


def test_a_spinning_mass_flies_out_by_its_present_radius(backend):
    """On springs k, it moves by m ω² r / (k − m ω²)."""
    model = finite(
        gp.box_mesh([1, 1], [1, 1], "Q1"), gp.Support("y == 0", uy=0),
        gp.Centrifugal(2, 1e-4, cylinder=[[-9.5, 0.5]]), count=1,
        constraints=[gp.Spring("x == 0", 5e-4, direction="ux")], probes=gp.Probe("p", [0.5, 0.5]),
    )  # fmt: skip
    last = rows_of(model, backend)[-1]
    assert last["p.ux"] == pytest.approx(4e-4 * 10 / (1e-3 - 4e-4), rel=1e-5)


def test_other_loads_keep_their_directions():
    loads = [
        gp.Traction("x == 2", [0, 30]),
        gp.BodyForce([2, 5]),
        gp.Force("x == 2 and y == 0", [3, 0]),
    ]
    last = rows_of(block(2, loads))[-1]
    assert last["max_displacement"] > 0.5
    assert vector(last, "root.f", "xy") == pytest.approx([-7, -40], rel=1e-6)


def test_a_pressure_follows_its_path_and_the_cells_of_its_stages():
    """The top's pressure goes with the cells that are dug away, and another acts on the floor."""
    stages = [gp.Stage(count=2), gp.Stage(name="dig", remove="y > 0.5", count=2), gp.Stage(count=2)]
    model = squashed(2, "Q1", "plane-strain", stages=stages, steps=gp.Steps([0, 1, 1, 1]))
    floor = gp.Pressure("y == 0.5", 100, stages=[2, 3], path=[0, 0, 1, 3])
    rows = rows_of(model.replace(loads=[*model.loads, floor], probes=gp.Probe("p", [1, 0.2])))
    assert [row["p.syy"] for row in rows[1::2]] == pytest.approx([-200, -100, -300], rel=1e-6)


def test_the_work_of_a_pressure_is_that_on_the_deformed_face():
    last = rows_of(squashed(2, "Q1", "plane-strain", count=20))[-1]
    assert last["external_work"] == pytest.approx(last["elastic_energy"], rel=2e-4)


@slow
def test_a_ring_buckles_under_a_pressure_that_follows_it():
    """That is at 3 E I / R³. A load that kept its direction would take 4 E I / R³."""
    supports = [gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)]
    critical = 3 * YOUNG * 0.02**3 / 12
    model = finite(
        quarter_ring(0.99, 1.01, [1, 24]), supports,
        gp.Pressure("x**2 + y**2 > 1.0099**2", 1.2 * critical), gp.Elastic(young=YOUNG, poisson=0),
    )  # fmt: skip
    found = gp.solve(model, backend="cpu").summary["buckling_load_factor"]
    assert 1.2 * found == pytest.approx(1, rel=0.03)


def test_water_is_refused():
    ground = gp.Elastic(young=YOUNG, poisson=0.3, unit_weight=20)
    with pytest.raises(gp.InputError, match="water: pore water does not follow"):
        gp.Simulation(
            block(2, material=ground, water=gp.Water(unit_weight=10, table=1)), backend="cpu"
        )
