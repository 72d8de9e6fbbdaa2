"""Plane stress, by finding the strain through the thickness at which σ_zz vanishes."""

from dataclasses import dataclass, replace
from typing import Self

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.roots import find_root
from gpuplast.materials.wrappers.base import Wrapper


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaneStress(Wrapper):
    """An evaluated `solid` in a thin plate. The ε_zz that it is given is ignored."""

    @classmethod
    def of(cls, solid: Material) -> Self:
        if not solid.isochoric:
            raise InputError(
                "plane stress is offered for elastic materials and metals only. "
                'Use model.kind = "plane-strain", or a thin 3D mesh.',
                "type",
            )
        return cls(young=solid.young, poisson=solid.poisson, solid=solid)

    def elastic_stress(self, strain: Array) -> Array:
        strain = _with_thinning(strain, self._elastic_thinning(strain))
        return voigt.hooke(strain, self.bulk, self.shear)

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        return _condensed(voigt.isotropic(xp, components, self.bulk, self.shear))

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        response = self._response_at(xp, strain, state, self.thinning(xp, strain, state))
        response.stress[2] = 0.0
        tangent, guide = response.tangent, response._guide
        return replace(
            response,
            tangent=lambda: _condensed(tangent()),
            _guide=guide and (lambda: _condensed(guide())),
        )

    def thinning(self, xp: Namespace, strain: Array, state: State) -> Array:
        """The ε_zz at which the step from `state` to `strain` leaves no σ_zz."""

        def equation(thinning: Array) -> tuple[Array, Array]:
            response = self._response_at(xp, strain, state, thinning)
            return response.stress[2], response.tangent()[2, 2]

        plastic_strain = state.get("plastic_strain", 0 * strain)
        start = plastic_strain[2] + self._elastic_thinning(strain - plastic_strain)
        stress = self._response_at(xp, strain, state, start).stress
        # σ_zz rises with ε_zz by the bulk modulus at least, which brackets the root.
        end = start - 1.01 * stress[2] / self.bulk
        size = abs(_with_thinning(strain, start)).sum(axis=0)
        round_off = 1e-14 * (voigt.norm(stress) + 0.1 * self.bulk * size)
        return find_root(xp, equation, start, end, round_off)

    def _response_at(self, xp: Namespace, strain: Array, state: State, thinning: Array) -> Response:
        return self.solid.update(xp, _with_thinning(strain, thinning), state)

    def _elastic_thinning(self, strain: Array) -> Array:
        return -self.poisson / (1 - self.poisson) * (strain[0] + strain[1])


def _with_thinning(strain: Array, thinning: Array) -> Array:
    changed = strain.copy()
    changed[2] = thinning
    return changed


def _condensed(tangent: Array) -> Array:
    return tangent - voigt.outer(tangent[:, 2] / tangent[2, 2], tangent[2])
