"""Hyperelastic laws at one point, against closed forms and differences."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.backend import select_backend
from gpuplast.materials import Hyperelastic, prepared, strain_at_stress
from gpuplast.materials.hyperelastic.base import ENERGY
from gpuplast.materials.hyperelastic.forms import (
    ArrudaBoyce,
    MooneyRivlin,
    NeoHooke,
    Ogden,
    Polynomial,
    Yeoh,
)
from gpuplast.materials.wrappers.probing import by_differences
from gpuplast.terms.material_kernels import MaterialKernels


@dataclass(frozen=True, kw_only=True)
class Gent(Hyperelastic):
    mu: float = gp.parameter(above=0)
    limit: float = gp.parameter(above=0)

    def energy(self, xp, stretches):
        return -self.mu * self.limit / 2 * xp.log(1 - ((stretches**2).sum(axis=0) - 3) / self.limit)


LAWS = {
    "neo-hooke": NeoHooke(shear_modulus=1.0, bulk_modulus=20),
    "polynomial": Polynomial(c10=0.3, c01=0.1, c20=0.02, c11=0.01, bulk_modulus=10, d2=0.5),
    "ogden": Ogden(mu1=0.8, alpha1=2.5, mu2=0.1, alpha2=-2, bulk_modulus=10),
    "arruda-boyce": ArrudaBoyce(mu=0.9, locking_stretch=2.5, bulk_modulus=10),
    "own": Gent(mu=1.0, limit=30, bulk_modulus=50),
}
# At rest, with two and three equal stretches, with two nearly equal, and with none equal.
STRAINS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [0.4, -0.15, -0.15, 0, 0, 0],
        [0.05, 0.05, 0.05, 0, 0, 0],
        [0.2, 0.2 + 2e-5, -0.3, 0, 0, 0],
        [0.3, -0.2, -0.05, 0.4, -0.3, 0.2],
    ]
).T


def ready(law, **options):
    return prepared(law, lambda value: np.atleast_1d(value).astype(float), **options)


def response_of(material, strain):
    return material.update(np, strain, material.initial_state(np, *strain.shape))


@pytest.mark.parametrize("name", LAWS)
def test_stress_and_tangent_are_the_derivatives_of_the_energy(name):
    material = ready(LAWS[name])
    response, nudges = response_of(material, STRAINS), 1e-6 * np.eye(6)[..., None]
    ahead, behind = (
        response_of(material, np.hstack(STRAINS + sign * nudges)).state[ENERGY] for sign in (1, -1)
    )
    assert np.allclose(response.stress, (ahead - behind).reshape(6, -1) / 2e-6, atol=1e-7)
    assert response.state[ENERGY][0] == 0
    assert not response.stress[:, 0].any()
    by_steps = by_differences(material, np, STRAINS, response.state, step=1e-4)
    assert np.allclose(response.tangent(), by_steps, atol=2e-6)
    assert np.allclose(response.tangent()[..., 0], material.elastic_tangent(np, 6)[..., 0])


def test_an_incompressible_bar_follows_the_closed_forms():
    stretch = np.array([0.7, 1.5, 2.5])
    first, shape = stretch**2 + 2 / stretch - 3, stretch**2 - 1 / stretch
    for law, stress in [
        (MooneyRivlin(c10=0.3, c01=0.1), 2 * (0.3 + 0.1 / stretch) * shape),
        (Yeoh(c10=0.5, c20=-0.02, c30=0.004), 2 * (0.5 - 0.04 * first + 0.012 * first**2) * shape),
        (Ogden(mu1=0.6, alpha1=3, bulk_modulus=np.inf), 0.4 * (stretch**3 - stretch**-1.5)),
    ]:
        point = gp.drive_point(law, {"xx": np.log(stretch)})
        assert np.allclose(point.stress[:, 0], stress, rtol=1e-4)


def test_the_energies_of_volume():
    squeezed, volume = np.log(0.9) / 3 * np.array([[1.0, 1, 1, 0, 0, 0]]).T, 0.9
    pressures = {"polynomial": 10 * -0.1 + 4 * -(0.1**3) / 0.5, "arruda-boyce": 5 * (0.9 - 1 / 0.9)}
    for name, pressure in pressures.items():
        assert np.allclose(response_of(ready(LAWS[name]), squeezed).stress[:3], volume * pressure)


@pytest.mark.parametrize("bulk", [2.0, 5000.0, None])
def test_a_sheet_has_no_stress_through_its_thickness(bulk):
    law, strain = NeoHooke(shear_modulus=1.0, bulk_modulus=bulk), STRAINS[:4].copy()
    sheet = ready(law, dimension=2, is_thin=True)
    response = response_of(sheet, strain)
    by_steps = by_differences(sheet, np, strain, response.state, step=1e-4)
    assert np.allclose(response.tangent(), by_steps, atol=5e-5)
    strain[2] = response.state["thickness_strain"]
    if bulk:
        assert np.allclose(response_of(ready(law), strain).stress, response.stress, atol=1e-9)
    else:  # for equal stretches in the plane, the stress is G (λ² − λ⁻⁴)
        assert np.isclose(response.stress[0, 2], np.exp(0.1) - np.exp(-0.2), rtol=1e-12)


def test_an_initial_stress_is_met_by_the_energy_and_not_by_hookes_law():
    material, stress = ready(LAWS["ogden"]), np.array([[1.5, -0.3, 0.2, 0.4, 0, 0.1]]).T
    assert np.allclose(response_of(material, strain_at_stress(material, stress)).stress, stress)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "is_thin"), [*((name, False) for name in LAWS), ("ogden", True)])
def test_each_law_becomes_a_kernel(name, is_thin):
    material = ready(LAWS[name], dimension=3 - is_thin, is_thin=is_thin)
    assert MaterialKernels(select_backend("cpu"), material, 6 - 2 * is_thin, False).is_fused


def test_bad_constants_and_bad_energies_are_refused():
    class Lopsided(Gent):
        def energy(self, xp, stretches):
            return stretches[0] ** 2 + 2 / stretches[0]

    class Branching(Gent):
        def energy(self, xp, stretches):
            return stretches.sum(axis=0) if stretches.min() > 0 else 0

    for law, words in [
        (MooneyRivlin(c10=0.1, c01=-0.2), "shear modulus at rest is -0.2"),
        (Ogden(mu1=1, alpha1=2, mu2=1), "alpha2"),
        (Ogden(mu1=1, alpha1=0), "cannot be 0"),
        (Yeoh(c10=1, d2=1), "Give a bulk_modulus"),
        (Lopsided(mu=1, limit=1), "order of the stretches"),
        (Branching(mu=1, limit=1), "cannot be differentiated"),
    ]:
        with pytest.raises(gp.InputError, match=words):
            ready(law)


def test_a_law_has_no_stress_past_its_locking_stretch():
    """The energy has no value there, though the formula of its slope has."""
    law = ready(Gent(mu=1.0, limit=3.0, bulk_modulus=50.0), dimension=2)
    strain = np.outer([1, -0.5, -0.5, 0], np.log([2.0, 3.0]))
    with np.errstate(invalid="ignore"):
        stress = response_of(law, strain).stress
    assert stress[0, 0] - stress[1, 0] == pytest.approx((4 - 1 / 2) / (1 - 2 / 3))
    assert np.isnan(stress[0, 1])


def test_an_energy_of_volume_is_not_passed_over_for_want_of_a_bulk_modulus():
    class Foam(Gent):
        def volumetric_energy(self, xp, volume_change):
            return 2 * volume_change**2

    with pytest.raises(gp.InputError, match=r"bulk_modulus.*volumetric_energy"):
        gp.drive_point(Foam(mu=1.0, limit=30), strain={"xx": 0.1})


def test_the_strain_of_a_sheets_initial_stress_has_its_thickness():
    sheet = ready(NeoHooke(shear_modulus=1.0), dimension=2, is_thin=True)
    strain = strain_at_stress(sheet, np.array([[4 - 1 / 2], [0], [0], [0]]))
    assert np.exp(strain[:3, 0]) == pytest.approx([2, 0.5**0.5, 0.5**0.5])


def test_a_sheet_swells_where_it_would_lock_at_its_first_volume():
    law = Gent(mu=1.0, limit=3.0, bulk_modulus=50.0)
    strain = np.array([[-0.33], [0.83], [0.0], [0.0]])
    with np.errstate(invalid="ignore"):
        response = response_of(ready(law, dimension=2, is_thin=True), strain)
    strain[2] = response.state["thickness_strain"]
    assert response.stress[1] > 0
    assert np.allclose(response_of(ready(law, dimension=2), strain).stress, response.stress)
