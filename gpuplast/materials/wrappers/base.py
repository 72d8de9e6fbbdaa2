"""The base of materials that wrap another one."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.materials.base import Material, Range, State


@dataclass(frozen=True, kw_only=True, eq=False)
class Wrapper(Material):
    """A material that is the evaluated `solid` in all that a subclass does not override.

    A wrapper has no parameters of its own, so that it merges with others as its solid does.
    """

    solid: Material

    @property
    def can_yield(self) -> bool:  # type: ignore[override]
        return self.solid.can_yield

    @property
    def isochoric(self) -> bool:  # type: ignore[override]
        return self.solid.isochoric

    @property
    def symmetric(self) -> bool:
        return self.solid.symmetric

    @property
    def unbounded(self) -> bool:
        return self.solid.unbounded

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return self.solid.initial_state(xp, components, points)

    def elastic_stress(self, strain: Array) -> Array:
        return self.solid.elastic_stress(strain)

    def elastic_strain(self, stress: Array) -> Array:
        return self.solid.elastic_strain(stress)

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        return self.solid.elastic_tangent(xp, components)

    def elastic_energy(self, stress: Array) -> Array:
        return self.solid.elastic_energy(stress)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        return self.solid.plastic_work(xp, stress, old, new)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        return self.solid.hardening_left(xp, state)

    def weakened(self, factor: float) -> Self:
        weak = self.solid.weakened(factor)
        return self if weak is self.solid else self.around(weak)

    def ranges(self) -> dict[str, Range]:
        return self.solid.ranges()

    def with_parameters(self, change: Callable[[str, Any], Any]) -> Self:
        return self.around(self.solid.with_parameters(change))

    def around(self, solid: Material) -> Self:
        """The same wrapper, around another solid."""
        return replace(self, young=solid.young, poisson=solid.poisson, solid=solid)

    @property
    def _has_guide(self) -> bool:
        return self.solid._has_guide

    @property
    def _has_nonlinear_elasticity(self) -> bool:
        return self.solid._has_nonlinear_elasticity

    def _traits(self) -> Hashable:
        """What the wrapper's own code branches on."""
        return ()

    @property
    def _controls_time_steps(self) -> bool:
        return self.solid._controls_time_steps

    def _in_step(self, time_step: Any) -> Self:
        return self.around(self.solid._in_step(time_step))

    def time_error(
        self, xp: Namespace, old: State, new: State, stress: Array
    ) -> tuple[Array, Array]:
        return self.solid.time_error(xp, old, new, stress)

    def _creep_difference(self, old: State, new: State) -> Array:
        return self.solid._creep_difference(old, new)

    def _untraced(self) -> Self:
        return self.around(self.solid._untraced())

    def _strain_at(self, stress: Array) -> Array:
        return self.solid._strain_at(stress)

    def _watched_strain(self, strain: Array, state: State) -> Array:
        return self.solid._watched_strain(strain, state)

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        solids = self.solid._with_tables_as_parameters([each.solid for each in materials])
        return [self.around(solid) for solid in solids]

    def _thermal_strain(self, values_of: Callable[[Any], HostArray]) -> HostArray:
        return self.solid._thermal_strain(values_of)


def wrappers_of(material: Material) -> list[Wrapper]:
    """The wrappers around a material's law, from the outermost in."""
    return [material, *wrappers_of(material.solid)] if isinstance(material, Wrapper) else []


def law_of(material: Material) -> Material:
    """The material within all wrappers."""
    return law_of(material.solid) if isinstance(material, Wrapper) else material
