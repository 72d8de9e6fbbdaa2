"""Uniform states at finite strain, against closed forms."""

from dataclasses import replace
from math import asinh, exp, log, pi

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpuplast as gp
from gpuplast.materials.finite.st_venant import StVenantElastic, StVenantOrthotropic
from tests.support import rollers
from tests.terms.finite.models import (
    HENCKY,
    HOOKE,
    KINEMATIC,
    METAL,
    POISSON,
    SLOPE,
    STRENGTH,
    YOUNG,
    OwnMetal,
    solved,
    stretched,
)

slow = pytest.mark.slow
THIN, RING = {"kind": "plane-stress"}, {"kind": "axisymmetric"}
SHEAR = YOUNG / (2 + 2 * POISSON)
CLAY = gp.CamClay(
    shear_modulus=400, compression_slope=0.2, swelling_slope=0.04, void_ratio=1,
    critical_slope=1.1, preconsolidation=25,
)  # fmt: skip
ON_EDGE = [[0, 0, 1], [1, 0, 0]]
WOOD = {"young": [300, YOUNG, 200], "poisson": [0.06, 0.2, 0.4], "shear_moduli": [100] * 3}


def flow_stress(strain, slope=SLOPE):
    return np.sign(strain) * (STRENGTH + slope * abs(strain)) / (1 + slope / YOUNG)


def assert_uniaxial(simulation, row, stretch, kirchhoff, area=1.0):
    """Plastic flow keeps the volume, so only the elastic strain changes it."""
    ratio = exp((1 - 2 * POISSON) * kirchhoff / YOUNG)
    assert row["pull.fy"] == pytest.approx(area * kirchhoff / stretch, rel=1e-6)
    assert row["p.syy"] == pytest.approx(kirchhoff / ratio, rel=1e-6)
    assert 1 + row["p.ux"] == pytest.approx((ratio / stretch) ** 0.5, rel=1e-7)
    if "plastic_strain" in (state := simulation.points().state):
        wanted = (log(stretch) - kirchhoff / YOUNG) * np.array([-0.5, 1, -0.5])
        assert np.abs(state["plastic_strain"][:, :3] - wanted).max() < 1e-6


@pytest.mark.parametrize("stretch", [1.8, 0.6])
@pytest.mark.parametrize(
    "options",
    [
        RING | {"formulation": "b-bar"},
        THIN,
        pytest.param(RING | {"element": "P2"}, marks=slow),
        pytest.param(RING | {"formulation": "reduced"}, marks=slow),
        pytest.param(THIN | {"formulation": "incompatible"}, marks=slow),
        pytest.param({"dimension": 3, "element": "P2"}, marks=slow),
        pytest.param({"dimension": 3, "formulation": "b-bar"}, marks=slow),
        pytest.param({"dimension": 3, "solver": gp.Solver(assembly="sparse")}, marks=slow),
    ],
    ids=str,
)
def test_a_metal_bar_follows_its_true_curve(options, stretch):
    """It hardens enough not to neck."""
    material, slope = replace(METAL, isotropic_modulus=400.0), 400.0
    simulation, row = solved(stretched(material, stretch, **options))
    area = pi if options.get("kind") == "axisymmetric" else 1
    assert_uniaxial(simulation, row, stretch, flow_stress(log(stretch), slope), area)
    assert row["plastic_points"] == len(simulation.points().cells)


def test_both_back_ends_stretch_a_bar(backend):
    model = stretched(METAL, 1.3, count=2, formulation="b-bar", **RING)
    assert_uniaxial(*solved(model, backend), 1.3, flow_stress(log(1.3)), pi)


def test_an_elastic_bar_is_henckys():
    simulation, row = solved(stretched(HENCKY, 2.0, **THIN))
    assert_uniaxial(simulation, row, 2.0, YOUNG * log(2))
    assert row["elastic_energy"] == pytest.approx(YOUNG * log(2) ** 2 / 2)
    assert row["plastic_points"] == 0


@slow
def test_kinematic_hardening_shows_cauchys_back_stress():
    simulation, row = solved(stretched(KINEMATIC, 1.3, **THIN))
    kirchhoff = flow_stress(log(1.3))
    assert_uniaxial(simulation, row, 1.3, kirchhoff)
    back = simulation.fields()["back_stress"]
    assert back[:, 1] - back[:, 0] == pytest.approx(row["p.syy"] * (1 - STRENGTH / kirchhoff))


@slow
def test_a_users_law_needs_no_plastic_strain():
    simulation, row = solved(stretched(OwnMetal(**HOOKE), 0.7, formulation="b-bar", **RING))
    assert_uniaxial(simulation, row, 0.7, -STRENGTH, pi)


@slow
@pytest.mark.parametrize(
    ("material", "across", "through"),
    [(StVenantElastic(**HOOKE), POISSON, POISSON), (StVenantOrthotropic(**WOOD), 0.2, 0.4)],
)
def test_st_venant_kirchhoff_takes_green_lagrange_strain(material, across, through):
    simulation, row = solved(stretched(material, 1.3, **THIN))
    green = (1.3**2 - 1) / 2
    width, thickness = ((1 - 2 * ratio * green) ** 0.5 for ratio in (across, through))
    assert row["pull.fy"] == pytest.approx(1.3 * YOUNG * green)
    assert row["p.syy"] == pytest.approx(row["pull.fy"] / (width * thickness))
    body = simulation._engine.body
    gradient = body.solid.deformation_gradient(body.layout.blocks[0], body.accepted.displacement)
    assert gradient[..., 0] == pytest.approx(np.diag([width, 1.3, thickness]), abs=1e-7)


@slow
def test_a_st_venant_kirchhoff_plate_fails_where_no_thickness_is_left():
    """Its square is 1 − 2 ν (λ² − 1) / (1 − ν)."""
    supports = [gp.Support("x >= 0", ux="0.6 * x", uy="0.6 * y")]
    model = stretched(StVenantElastic(**HOOKE), 1, supports=supports, **THIN)
    rows = []
    with pytest.raises(gp.ConvergenceError, match="inside out in 4 cells"):
        rows.extend(step.row for step in gp.Simulation(model, backend="cpu"))
    last = (1 + (1 - POISSON) / (2 * POISSON)) ** 0.5
    assert last - 0.03 < 1 + rows[-1]["p.ux"] < last


@slow
@pytest.mark.parametrize(
    ("material", "pressure", "warning"),
    [
        (gp.Hill48(**HOOKE, yield_stress=10, r_values=[1.5, 1.2, 2], axes=ON_EDGE), 0, ""),
        (gp.DruckerPrager(**HOOKE, cohesion=5, friction_angle=10, match="inner"), 0, "1.1"),
        (CLAY, 20, "0.8"),
    ],
    ids=["hill", "cone", "clay"],
)
def test_a_law_gives_kirchhoffs_stress_for_logarithmic_strain(material, pressure, warning, caplog):
    """A soil that has changed its volume by much says so, once."""
    width = 0.0 if pressure else 1.4
    supports = [gp.Support("x >= 0", ux=f"{width} * x", uy="-0.4 * y")]
    initial = gp.Initial(stress=[-pressure] * 3 + [0]) if pressure else None
    simulation, _ = solved(stretched(material, 1, supports=supports, initial=initial))
    shares = np.linspace(0, 1, 5)[1:]
    strain = {"xx": np.log1p(width * shares), "yy": np.log1p(-0.4 * shares), "zz": 0}
    start = dict.fromkeys(strain, -pressure)
    kirchhoff = gp.drive_point(material, strain=strain, initial_stress=start).stress[-1, :4]
    assert simulation.points().stress[0] == pytest.approx(kirchhoff / (0.6 * (1 + width)))
    assert caplog.text.count(f"multiplied a volume by {warning}") == bool(warning)


def sheared(material, amount, count):
    supports = [gp.Support("x >= 0", ux=f"{amount} * y", uy=0)]
    return stretched(material, 1, count=count, supports=supports)


def test_elastic_simple_shear():
    _, row = solved(sheared(HENCKY, 3, 1))
    size = 2 * SHEAR * asinh(3 / 2) / 13**0.5
    assert [row[f"p.s{k}"] for k in ("xx", "yy", "xy")] == pytest.approx(
        size * np.array([3, -3, 2])
    )


def test_plastic_simple_shear_does_not_soften():
    """The metal is all but rigid, so its stress stays a pure shear however far it flows."""
    simulation, row = solved(sheared(replace(METAL, young=1e6), 2, 50))
    accumulated = 2 / 3**0.5
    assert row["p.mises"] == pytest.approx(STRENGTH + SLOPE * accumulated, rel=0.001)
    assert row["p.sxy"] == pytest.approx(row["p.mises"] / 3**0.5, rel=0.001)
    assert simulation.fields()["equivalent_plastic_strain"] == pytest.approx(accumulated, rel=0.001)


@slow
@pytest.mark.parametrize("kind", [THIN, RING], ids=str)
def test_thermal_strain_is_logarithmic(kind):
    material = replace(METAL, expansion=1e-3)
    model = stretched(material, 1, supports=rollers(2), loads=gp.Temperature(200), **kind)
    simulation, row = solved(model)
    assert [row["p.ux"], row["p.uy"]] == pytest.approx([exp(0.2) - 1] * 2)
    assert row["p.mises"] < 1e-5
    ratios = [each["volume_ratio"] for each in simulation._engine.body.solid.histories.values()]
    assert ratios[0] == pytest.approx(exp(0.6))


@pytest.mark.parametrize("kind", [THIN, pytest.param(RING, marks=slow)], ids=str)
def test_a_hot_bar_has_the_true_stress_of_a_cold_one(kind):
    model = stretched(
        replace(METAL, expansion=1e-3), 1.3 * exp(0.1), loads=gp.Temperature(100), **kind
    )
    hot, cold = solved(model)[1], solved(stretched(METAL, 1.3, **kind))[1]
    assert hot["p.syy"] == pytest.approx(cold["p.syy"])
    assert hot["pull.fy"] == pytest.approx(cold["pull.fy"] * exp(0.2))
    assert hot["elastic_energy"] == pytest.approx(cold["elastic_energy"] * exp(0.3))


@slow
def test_st_venant_kirchhoff_expands_by_its_thermal_strain():
    material = StVenantElastic(**HOOKE, expansion=[1e-3, 2e-3, 3e-3])
    hot = solved(stretched(material, 1.3 * 1.2, loads=gp.Temperature(100), **THIN))[1]
    cold = solved(stretched(material, 1.3, **THIN))[1]
    assert hot["p.syy"] == pytest.approx(cold["p.syy"])
    assert 1 + hot["p.ux"] == pytest.approx(1.1 * (1 + cold["p.ux"]))
    assert hot["pull.fy"] == pytest.approx(1.1 * 1.3 * cold["pull.fy"])


@slow
def test_a_table_in_temperature_weakens_a_stretched_bar():
    table = {"temperature": [0, 100], "value": [2 * STRENGTH, STRENGTH]}
    material = replace(METAL, yield_stress=table)
    model = stretched(material, 1.3, loads=gp.Temperature(100), initial_temperature=0, **THIN)
    assert_uniaxial(*solved(model), 1.3, flow_stress(log(1.3)))


@slow
def test_a_bar_creeps_faster_as_it_thins():
    material = gp.Norton(**HOOKE, creep_coefficient=0.1, creep_exponent=2)
    model = stretched(
        material, 1, supports=rollers(2), loads=gp.Traction("y == 1", [0, 1], path=[0, 1, 1]),
        stages=[gp.Stage(duration=1e-9, count=1), gp.Stage(duration=2, count=20)],
        steps=gp.Steps(), **THIN,
    )  # fmt: skip

    def rate(_, strain):  # Kirchhoff's stress is the force times the stretch
        return 0.1 * np.exp(2 * strain) / (1 - np.exp(strain) / YOUNG)

    wanted = solve_ivp(rate, [0, 2], [1 / YOUNG], rtol=1e-9).y[0, -1]
    assert log(1 + solved(model)[1]["p.uy"]) == pytest.approx(wanted, rel=1e-3)
