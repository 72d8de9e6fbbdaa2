"""Mohr-Coulomb perfect plasticity, with the exact returns to the face, the edges and the apex."""

from dataclasses import dataclass

from gpuplast.arrays import Array, Namespace
from gpuplast.materials.base import TINY, YIELD_MARGIN, Parameter, Response, State, parameter
from gpuplast.materials.principal import principal
from gpuplast.materials.pyramid import Plane, Return, cut_off, either, to_pyramid
from gpuplast.materials.soil import Soil


@dataclass(frozen=True, kw_only=True, eq=False)
class MohrCoulomb(Soil):
    """Mohr-Coulomb perfect plasticity. With φ = 0 it is Tresca's.

    It yields where (1 + sin φ) σ1 − (1 − sin φ) σ3 = 2 c cos φ, for σ1 ≥ σ2 ≥ σ3.
    A `tensile_strength` also bounds σ1, with associated flow. A `dilation_angle` ψ below φ
    multiplies c and tan φ by Davis's factor, cos ψ cos φ / (1 − sin ψ sin φ). With `flow` set to
    "non-associated", it takes the place of φ in the direction of flow instead.
    """

    tensile_strength: Parameter = parameter(at_least=0, default=None)

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        shear, lame = self.shear, self.bulk - 2 / 3 * self.shear
        cohesion, sine, cosine = self.strength(xp)
        dilation, limit = self._flow_sine(xp, sine), 2 * cohesion * cosine
        surface, flow = Plane(1 + sine, 1 - sine), Plane(1 + dilation, 1 - dilation)
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial, directions = principal(xp, trial_stress)
        margin = YIELD_MARGIN * (limit + trial[0] - trial[2])
        plastic = surface.major * trial[0] - surface.minor * trial[2] - limit > margin

        back = to_pyramid(xp, trial, shear, lame, surface, limit, flow, plastic)
        apex = limit / xp.maximum(2 * sine, TINY)
        if self.tensile_strength is None:
            is_beyond = plastic & (back.values[0] <= back.values[2]) & (sine > 0)
            other = Return(apex, 0.0, 0.0)
        else:
            top = xp.minimum(self.tensile_strength / self._reduction, apex)
            is_beyond = back.values[0] > top + margin
            corner = (surface.major * top - limit) / surface.minor
            other, plastic = cut_off(xp, trial, shear, lame, top, corner), plastic | is_beyond
        back = either(xp, is_beyond, other, back)
        return self._response(xp, state, trial_stress, trial, directions, back, plastic)
