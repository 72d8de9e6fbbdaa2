"""The wrapper that takes a law's pressure from a parameter, and no longer from its strain."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.hyperelastic.base import ENERGY, Hyperelastic
from gpuplast.materials.kinds import is_built_in, sample_of
from gpuplast.materials.mixed.choice import is_incompressible
from gpuplast.materials.temperature.heated import Heated, as_at_present
from gpuplast.materials.wrappers.base import Wrapper, law_of, wrappers_of

MEAN_STRESS = "_mean_stress"
"""The parameter that holds the pressure unknown at each point, positive in tension.

For a hyperelastic law it is the bulk modulus times the J − 1 that the pressure stands for.
"""

_SAMPLE = 16  # points
_SOFTEST = 1e-4  # of the elastic shear modulus, in a tangent that has lost all of its own


class VolumeResponse(NamedTuple):
    """How the volume of a point and its pressure unknown p go together."""

    change: Array  # the measure of the change of volume, which should equal compliance · p
    change_slope: Array  # its derivative by the volumetric strain
    stress: Array  # the mean stress
    stress_slope: Array  # its derivative by p
    stress_curvature: Array  # and that by the volumetric strain
    energy: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenPressure(Wrapper):
    """A prepared law whose flow keeps the volume, with the mean stress of its `MEAN_STRESS`.

    Its tangent, and its elastic moduli, have a lent bulk modulus which its stress does not have.
    So the assembled matrix is that of a compressible body, and suits every linear solver.
    """

    augmentation: float
    """The lent bulk modulus, in shear moduli. Without any, the matrix could be singular."""

    @property
    def bulk(self) -> Array:
        return law_of(self).bulk

    @property
    def shear(self) -> Array:
        return law_of(self).shear

    @property
    def compliance(self) -> Array:
        """The change of volume for a unit of pressure."""
        return 0.0 if is_incompressible(self) else 1 / self.bulk

    def elastic_stress(self, strain: Array) -> Array:
        return voigt.hooke(strain, self.augmentation * self.shear, self.shear)

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        return voigt.isotropic(xp, components, self.augmentation * self.shear, self.shear)

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        response = self.solid.update(xp, voigt.deviator(strain), state)
        volume = self.volume_response(xp, voigt.trace(strain))
        stress, new_state = voigt.deviator(response.stress), response.state
        stress[:3] += volume.stress
        if isinstance(law_of(self), Hyperelastic):
            new_state = new_state | {ENERGY: new_state[ENERGY] + volume.energy}

        def with_lent_bulk(moduli: Callable[[], Array]) -> Callable[[], Array]:
            def tangent() -> Array:
                deviatoric = _deviatoric(moduli())
                lent = self.augmentation * self.mean_shear(xp, deviatoric)
                return voigt.add_isotropic(deviatoric, lent + volume.stress_curvature, 0.0)

            return tangent

        return replace(
            response, stress=stress, state=new_state, tangent=with_lent_bulk(response.tangent),
            _guide=response._guide and with_lent_bulk(response._guide),
        )  # fmt: skip

    def mean_shear(self, xp: Namespace, tangent: Array) -> Array:
        """The shear modulus of the isotropic tangent that is nearest to the given one."""
        count = len(tangent)
        diagonal = sum(tangent[k, k] * (1 if k < 3 else 2) for k in range(count))
        mean = (diagonal - 3 * bulk_of(tangent)) / (2 * (count - 1))
        return xp.maximum(mean, _SOFTEST * self.shear)

    def volume_response(self, xp: Namespace, volumetric_strain: Array) -> VolumeResponse:
        """Rubber has J − 1 for its measure, which cells can keep exactly. Other laws are linear."""
        law, unknown = law_of(self), getattr(law_of(self), MEAN_STRESS)
        if not isinstance(law, Hyperelastic):
            return VolumeResponse(volumetric_strain, 1.0, unknown, 1.0, 0.0, 0.0)
        change = xp.expm1(volumetric_strain)
        energy, cauchy, slope, ratio = 0.0, unknown, 1.0, 1 + change
        if not law._is_incompressible:
            energy, cauchy, curvature = law._volumetric_response(xp, unknown / law.bulk)
            slope = curvature / law.bulk
        return VolumeResponse(change, ratio, ratio * cauchy, ratio * slope, ratio * cauchy, energy)

    def _traits(self) -> Hashable:
        return self.augmentation


def bulk_of(tangent: Array) -> Array:
    """The derivative of the mean stress by the volumetric strain."""
    return tangent[:3, :3].sum(axis=0).sum(axis=0) / 9


def with_given_pressure(
    material: Material, components: int, point_count: int, augmentation: float
) -> Material:
    """A prepared material for cells of the mixed form, with a pressure of zero at those points."""
    if isinstance(material, Heated):
        return material.around(
            with_given_pressure(material.solid, components, point_count, augmentation)
        )
    is_known = is_built_in(material) or isinstance(law_of(material), Hyperelastic)
    if not (is_known or _has_hookes_pressure(material, components)):
        raise InputError(
            f"the pressure of {type(law_of(material)).__name__} is not its bulk modulus times its "
            "volumetric strain, as the mixed form needs. Give its cells another formulation."
        )
    zeros = np.zeros(point_count)
    law = law_of(material)._with_table(MEAN_STRESS, zeros, {MEAN_STRESS: zeros})
    for wrapper in reversed(wrappers_of(material)):
        law = wrapper.around(law)
    return GivenPressure(young=law.young, poisson=law.poisson, solid=law, augmentation=augmentation)


def with_own_pressure(material: Material) -> Material:
    """A prepared material whose pressure follows from its strain, whatever its cells are."""
    if isinstance(material, Heated):
        return material.around(with_own_pressure(material.solid))
    return material.solid if isinstance(material, GivenPressure) else material


def at_present_temperature(material: Material) -> GivenPressure:
    """The `GivenPressure` within a prepared material of the mixed form."""
    found = as_at_present(material)
    assert isinstance(found, GivenPressure)
    return found


def _has_hookes_pressure(material: Material, components: int) -> bool:
    """Whether a change of volume adds just Hooke's pressure to a user's law, at sample strains."""
    sample, random = sample_of(material, _SAMPLE), np.random.default_rng(0)
    strain = random.normal(size=(components, _SAMPLE)) * np.logspace(-6, -2, _SAMPLE)
    state = sample.initial_state(np, components, _SAMPLE)
    with np.errstate(all="ignore"):
        whole = sample.update(np, strain.copy(), state).stress
        summed = voigt.deviator(sample.update(np, voigt.deviator(strain), state).stress)
    summed[:3] += law_of(sample).bulk * voigt.trace(strain)
    return not (voigt.norm(whole - summed) > 1e-6 * voigt.norm(whole)).any()


def _deviatoric(tangent: Array) -> Array:
    """A tangent without its response to a change of volume, and without its mean stress."""
    return voigt.deviator(voigt.deviator(tangent).swapaxes(0, 1)).swapaxes(0, 1)
