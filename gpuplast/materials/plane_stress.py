"""Plane stress, by finding the strain through the thickness at which σ_zz vanishes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Range, Response, State
from gpuplast.materials.roots import find_root


@dataclass(frozen=True, kw_only=True, eq=False)
class PlaneStress(Material):
    """An evaluated `solid` in a thin plate. The ε_zz that it is given is ignored."""

    solid: Material

    @classmethod
    def of(cls, solid: Material) -> Self:
        if not solid.isochoric:
            raise InputError(
                "plane stress is offered for elastic and von-mises materials only. "
                'Use model.kind = "plane-strain", or a thin 3D mesh.',
                "type",
            )
        return cls(young=solid.young, poisson=solid.poisson, solid=solid)

    @property
    def can_yield(self) -> bool:  # type: ignore[override]
        return self.solid.can_yield

    @property
    def symmetric(self) -> bool:
        return self.solid.symmetric

    @property
    def unbounded(self) -> bool:
        return self.solid.unbounded

    def ranges(self) -> dict[str, Range]:
        return self.solid.ranges()

    def with_parameters(self, change: Callable[[str, Any], Any]) -> Self:
        return self.of(self.solid.with_parameters(change))

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        solids = self.solid._with_tables_as_parameters([each.solid for each in materials])
        return [self.of(solid) for solid in solids]

    def _thermal_strain(self, values_of: Callable[[Any], HostArray]) -> HostArray:
        return self.solid._thermal_strain(values_of)

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return self.solid.initial_state(xp, components, points)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        return self.solid.plastic_work(xp, stress, old, new)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        return self.solid.hardening_left(xp, state)

    def elastic_stress(self, strain: Array) -> Array:
        strain = strain.copy()
        strain[2] = self._elastic_thinning(strain)
        return super().elastic_stress(strain)

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        return _condensed(super().elastic_tangent(xp, components))

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        strain = strain.copy()

        def response_at(thinning: Array) -> Response:
            strain[2] = thinning
            return self.solid.update(xp, strain, state)

        def equation(thinning: Array) -> tuple[Array, Array]:
            response = response_at(thinning)
            return response.stress[2], response.tangent()[2, 2]

        plastic_strain = state.get("plastic_strain", 0 * strain)
        start = plastic_strain[2] + self._elastic_thinning(strain - plastic_strain)
        stress = response_at(start).stress
        # σ_zz rises with ε_zz by the bulk modulus at least, which brackets the root.
        end = start - 1.01 * stress[2] / self.bulk
        round_off = 1e-14 * (voigt.norm(stress) + 0.1 * self.bulk * abs(strain).sum(axis=0))
        response = response_at(find_root(xp, equation, start, end, round_off))
        response.stress[2] = 0.0
        return replace(response, tangent=lambda: _condensed(response.tangent()))

    def _elastic_thinning(self, strain: Array) -> Array:
        return -self.poisson / (1 - self.poisson) * (strain[0] + strain[1])


def _condensed(tangent: Array) -> Array:
    return tangent - voigt.outer(tangent[:, 2] / tangent[2, 2], tangent[2])
