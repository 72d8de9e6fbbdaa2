"""The strength of soil and rock, in full and reduced, against closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import relative_error, rollers

ELASTIC = {"young": 30_000, "poisson": 0.3}


def test_strength_reduction_divides_the_tensile_strength():
    """The cohesion is so high that only the cut-off at 12 can break a bar that is pulled by 5."""
    soil = gp.MohrCoulomb(**ELASTIC, cohesion=100, friction_angle=20, tensile_strength=12)
    model = gp.Model(
        gp.box_mesh([1, 1], [1, 1], "Q2"),
        soil,
        rollers(2),
        gp.Traction("x == 1", [5, 0]),
        analysis=gp.Analysis("strength-reduction"),
    )
    summary = gp.solve(model, backend="cpu").summary
    assert summary["safety_factor"] == pytest.approx(12 / 5, rel=model.analysis.tolerance)


@pytest.mark.parametrize("flow", ["davis", "non-associated"])
def test_a_weakened_soil_is_one_with_lower_cohesion_friction_and_dilation(flow):
    def soil(factor):
        friction, dilation = np.degrees(np.arctan(np.tan(np.radians([35, 15])) / factor))
        angles = {"friction_angle": friction, "dilation_angle": dilation}
        return gp.MohrCoulomb(**ELASTIC, cohesion=20 / factor, **angles, flow=flow)

    path = {"xx": [-0.002, -0.02], "yy": [0, 0.02], "zz": -0.001, "xy": 0, "yz": 0, "zx": 0}
    weakened, weak = (gp.drive_point(each, path) for each in (soil(1).weakened(1.6), soil(1.6)))
    assert weak.state["equivalent_plastic_strain"][-1] > 0.01
    assert relative_error(weakened.stress, weak.stress) < 1e-8


@pytest.mark.parametrize("confinement", [0, 2])
def test_disturbance_weakens_rock_by_the_formulas_of_hoek_and_brown(confinement):
    """Unconfined, the strength depends on s and a alone. Confined, it depends mostly on mb."""
    intact, gsi, mi, disturbance = 50, 45, 10, 0.7
    mb = mi * np.exp((gsi - 100) / (28 - 14 * disturbance))
    s = np.exp((gsi - 100) / (9 - 3 * disturbance))
    a = 1 / 2 + (np.exp(-gsi / 15) - np.exp(-20 / 3)) / 6
    rock = gp.HoekBrown(**ELASTIC, intact_strength=intact, gsi=gsi, mi=mi, disturbance=disturbance)
    sides = {"yy": -confinement, "zz": -confinement}
    triaxial = gp.drive_point(rock, {"xx": np.linspace(-1e-4, -1e-3, 4)}, sides)
    wanted = confinement + intact * (mb * confinement / intact + s) ** a
    assert -triaxial.stress[-1, 0] == pytest.approx(wanted)


def test_the_equivalent_plastic_strain_of_clay_is_the_axial_one_in_compression():
    """With no friction the flow keeps the volume, and the strength is twice the cohesion."""
    clay = gp.DruckerPrager(**ELASTIC, cohesion=30, friction_angle=0, match="outer")
    state = gp.drive_point(clay, {"xx": [-0.001, -0.01]}).state
    assert state["equivalent_plastic_strain"] == pytest.approx([0, 0.01 - 2 * 30 / 30_000])


@pytest.mark.parametrize("start", [gp.check, pytest.param(gp.Simulation, marks=pytest.mark.slow)])
def test_davis_is_named_once_for_all_layers(start, caplog):
    soils = [
        gp.MohrCoulomb(**ELASTIC, cohesion=10, friction_angle=angle, dilation_angle=0, region=layer)
        for angle, layer in ((30, "y < 1"), (35, "y > 1"))
    ]
    start(gp.Model(gp.box_mesh([1, 2], [1, 2]), soils, rollers(2)), backend="cpu")
    assert caplog.text.count("Davis") == 1
