"""Hooke's law."""

from dataclasses import dataclass

from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Response, State


@dataclass(frozen=True, kw_only=True, eq=False)
class Elastic(Material):
    """Isotropic linear elasticity."""

    can_yield = False
    isochoric = True

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return {}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        components, points = strain.shape

        def tangent() -> Array:
            empty = xp.zeros((components, components, points))
            return voigt.add_isotropic(empty, self.bulk, self.shear)

        return Response(self.elastic_stress(strain), {}, xp.zeros(points, dtype=bool), tangent)
