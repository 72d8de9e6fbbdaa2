"""The size and direction of loads, heat, springs and couplings, against closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import rollers

SQUARE = gp.box_mesh([1, 1], [2, 2], "Q1")
ELASTIC = {"young": 1000, "poisson": 0.3}
BASE = gp.Support("y == 0", ux=0, uy=0, name="base")


def reaction_of_the_base(model):
    history = gp.solve(model, backend="cpu").history
    return [history["base.fx"][-1], history["base.fy"][-1]]


def test_down_gives_the_direction_of_weight_and_not_its_size():
    model = gp.Model(SQUARE, gp.Elastic(**ELASTIC, unit_weight=20), BASE, down=[3, -4])
    assert reaction_of_the_base(model) == pytest.approx([-12, 16])


def test_a_body_spins_about_the_centre_that_is_given():
    speed, density, centre = 3, 0.1, np.array([-2, 1.5])
    spin = gp.Centrifugal(speed, density, cylinder=[centre.tolist()])
    model = gp.Model(SQUARE, gp.Elastic(**ELASTIC), BASE, spin)
    assert reaction_of_the_base(model) == pytest.approx(-density * speed**2 * (0.5 - centre))


def test_the_length_of_a_springs_direction_does_not_stiffen_it():
    """The body is shifted along x as a whole, so only the spring resists."""
    stiffness, shift, unit = 500, 0.01, np.array([0.6, 0.8])
    model = gp.Model(
        SQUARE,
        gp.Elastic(**ELASTIC),
        gp.Support("boundary", ux=shift, uy=0, name="base"),
        constraints=gp.Spring("x == 1 and y == 0", stiffness, direction=[3, 4]),
    )
    assert reaction_of_the_base(model) == pytest.approx(stiffness * shift * unit[0] * unit)


def test_a_kinematic_coupling_acts_in_its_own_axes():
    along, across, shift = np.array([0.6, 0.8]), np.array([-0.8, 0.6]), np.array([0.01, 0.02])
    model = gp.Model(
        SQUARE,
        gp.Elastic(**ELASTIC),
        [BASE, gp.Support("grip", ux=shift[0], uy=shift[1], rz=0)],
        references=gp.Reference("grip", [0.5, 1]),
        constraints=gp.KinematicCoupling("y == 1", "grip", directions=["ux"], axes=[[3, 4]]),
    )
    result = gp.solve(model, backend="cpu")
    assert result.fields()["displacement"][SQUARE.points[:, 1] == 1] @ along == pytest.approx(
        shift @ along
    )
    assert np.dot(reaction_of_the_base(model), across) == pytest.approx(0, abs=1e-7)


def test_pore_pressure_grows_with_the_weight():
    """With no initial state both grow over the first leg, and the soil bears their difference."""
    model = gp.Model(
        SQUARE,
        gp.Elastic(**ELASTIC, unit_weight=20),
        [BASE, gp.Support("x == 0 or x == 1", ux=0)],
        water=gp.Water(unit_weight=10, table=1),
        steps=gp.Steps(count=2),
        probes=gp.Probe("middle", [0.5, 0.5]),
    )
    history = gp.solve(model, backend="cpu").history
    assert history["middle.pore_pressure"] == pytest.approx([2.5, 5])
    assert history["middle.syy"] == pytest.approx([-2.5, -5])


def test_a_temperature_whose_path_starts_above_zero_is_applied_once():
    young, expansion, rise = 1000, 1e-4, 30
    model = gp.Model(
        SQUARE,
        gp.Elastic(young=young, poisson=0, expansion=expansion),
        [*rollers(2), gp.Support("x == 1", ux=0)],
        gp.Temperature(rise, path=[1, 2]),
        steps=gp.Steps(count=2),
    )
    wanted = young * expansion * rise * np.array([1.5, 2])
    assert gp.solve(model, backend="cpu").history["x.fx"] == pytest.approx(wanted)


def test_expansion_in_turned_axes_shears_a_free_body():
    rates, rise, axes = [1e-4, 4e-4, 0], 10, np.array([[0.8, 0.6], [-0.6, 0.8]])
    wood = gp.Orthotropic(
        young=[1000, 200, 100], poisson=[0.3, 0.25, 0.4], shear_moduli=[80, 60, 40],
        axes=axes[:1].tolist(), expansion=rates,
    )  # fmt: skip
    supports = [gp.Support("x == 0 and y == 0", ux=0), gp.Support("y == 0", uy=0)]
    model = gp.Model(SQUARE, wood, supports, gp.Temperature(rise), kind="plane-stress")
    (xx, xy), (_, yy) = axes.T @ np.diag(rates[:2]) @ axes * rise
    wanted = SQUARE.points @ [[xx, 0], [2 * xy, yy]]  # the base does not turn
    displacement = gp.solve(model, backend="cpu").fields()["displacement"]
    assert displacement == pytest.approx(wanted, abs=1e-10)
