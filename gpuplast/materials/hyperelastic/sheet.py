"""A hyperelastic sheet in plane stress, whose volume may be fixed."""

from dataclasses import dataclass, replace
from math import inf

from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import Response, State
from gpuplast.materials.hyperelastic.base import Hyperelastic
from gpuplast.materials.hyperelastic.tracing import on_symbols
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.roots import find_root
from gpuplast.materials.wrappers.base import law_of

THICKNESS_STRAIN = "thickness_strain"
"""The entry of the state that holds the logarithmic strain through the thickness."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Sheet(PlaneStress):
    """Plane stress with the change of volume as its unknown, so that no bulk modulus is too large.

    The pressure is not taken from that change: it is whatever leaves no stress through the sheet.
    """

    @property
    def bulk(self) -> Array:
        return law_of(self).bulk

    @property
    def shear(self) -> Array:
        return law_of(self).shear

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        state = self.solid.initial_state(xp, components, points)
        return state | {THICKNESS_STRAIN: xp.zeros(points)}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        law, strain = law_of(self), strain.copy()
        assert isinstance(law, Hyperelastic)
        strain[2] = -(strain[0] + strain[1])
        if not law._is_incompressible:
            centre, radius = -strain[2] / 2, xp.hypot(strain[0] - strain[1], strain[3]) / 2
            in_plane = xp.stack([centre + radius, centre - radius])
            strain[2] += on_symbols(_volumetric_strain, law, xp, in_plane, 1)[0]
        response = self.solid.update(xp, strain, state)
        stress = response.stress.copy()
        stress[:3] -= response.stress[2]

        def tangent() -> Array:
            whole = response.tangent()
            return whole - voigt.outer(whole[:, 2] / whole[2, 2], whole[2])

        new_state = response.state | {THICKNESS_STRAIN: strain[2]}
        return replace(response, stress=stress, state=new_state, tangent=tangent)

    def _elastic_thinning(self, strain: Array) -> Array:
        ratio = (3 * self.bulk - 2 * self.shear) / (3 * self.bulk + 4 * self.shear)
        return -ratio * (strain[0] + strain[1])


def _volumetric_strain(law: Hyperelastic, xp: Namespace, in_plane: Array) -> Array:
    """The ln J (1, points) that leaves no stress through the sheet, for its principal strains."""
    major, minor = in_plane
    area = major + minor

    def equation(volumetric: Array) -> tuple[Array, Array]:
        _, stresses, moduli = law._principal_response(xp, xp.stack([*in_plane, volumetric - area]))
        _, slope, curvature = law._volumetric_response(xp, xp.expm1(volumetric))
        ratio = xp.exp(volumetric)
        stress = stresses[2] + ratio * slope
        # Past a locking stretch there is no stress. The root lies towards less distortion.
        is_thick = 2 * xp.exp(2 * (volumetric - area)) > xp.exp(2 * major) + xp.exp(2 * minor)
        stress = xp.where(abs(stress) < inf, stress, xp.where(is_thick, law.bulk, -law.bulk))
        return stress, moduli[2, 2] + ratio * (slope + ratio * curvature)

    # The stress is tensile if the volume has grown and no stretch exceeds that of the thickness.
    low, high = xp.minimum(area + minor, 0.0), xp.maximum(area + major, 0.0)
    round_off = 1e-14 * (law.bulk + law.shear + abs(equation(0 * area)[0]))
    return find_root(xp, equation, low, high, round_off, 0 * area)[None]
