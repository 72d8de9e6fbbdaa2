"""A law in axes of its own, which may turn from point to point."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.wrappers.base import Wrapper, law_of
from gpuplast.materials.wrappers.rotation import COSINES, Rotation, cosines_of

_ELASTICITY = ("elastic_stress", "elastic_strain", "elastic_tangent", "elastic_energy")
_STRAINS, _STRESSES = ("plastic_strain",), ("back_stress",)  # the state that results show


@dataclass(frozen=True, kw_only=True, eq=False)
class Turned(Wrapper):
    """A law that gets its strains, and gives its stresses, in its `axes` or about its `cylinder`.

    The direction cosines are among the law's parameters. Its plastic strain and back stress are
    kept in x, y and z, and the rest of its state in its own axes.
    """

    local_components: int  # six in a 2D model too, if the law's third axis is not z

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        local = self.solid.initial_state(xp, self.local_components, points)
        return local | {
            name: self._to_global(name)(local[name], components) for name in self._shown(local)
        }

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        rotation, count, old = self._rotation, len(strain), self._local(state)
        local = self.solid.update(xp, rotation.strain_to_local(strain, self.local_components), old)
        new = local.state | {  # by their changes, so that an elastic step adds no round-off
            name: state[name] + self._to_global(name)(local.state[name] - old[name], count)
            for name in self._shown(state)
        }

        def turned(moduli: Callable[[], Array]) -> Array:
            return rotation.moduli_to_global(moduli(), count)

        return replace(
            local,
            stress=rotation.stress_to_global(local.stress, count),
            state=new,
            tangent=partial(turned, local.tangent),
            _guide=local._guide and partial(turned, local._guide),
        )

    def elastic_stress(self, strain: Array) -> Array:
        if self._is_isotropic:
            return self.solid.elastic_stress(strain)
        local = self._rotation.strain_to_local(strain, self.local_components)
        return self._rotation.stress_to_global(self.solid.elastic_stress(local), len(strain))

    def elastic_strain(self, stress: Array) -> Array:
        if self._is_isotropic:
            return self.solid.elastic_strain(stress)
        local = self._rotation.stress_to_local(stress, self.local_components)
        return self._rotation.strain_to_global(self.solid.elastic_strain(local), len(stress))

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        if self._is_isotropic:
            return self.solid.elastic_tangent(xp, components)
        local = self.solid.elastic_tangent(xp, self.local_components)
        return self._rotation.moduli_to_global(local, components)

    def elastic_energy(self, stress: Array) -> Array:
        if not self._is_isotropic:
            stress = self._rotation.stress_to_local(stress, self.local_components)
        return self.solid.elastic_energy(stress)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        local = self._rotation.stress_to_local(stress, self.local_components)
        return self.solid.plastic_work(xp, local, self._local(old), self._local(new))

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        return self.solid.hardening_left(xp, self._local(state))

    def time_error(
        self, xp: Namespace, old: State, new: State, stress: Array
    ) -> tuple[Array, Array]:
        local = self._rotation.stress_to_local(stress, self.local_components)
        return self.solid.time_error(xp, self._local(old), self._local(new), local)

    def _traits(self) -> Hashable:
        return self.local_components

    def _thermal_strain(self, values_of: Callable[[Any], HostArray]) -> HostArray:
        return np.asarray(self._rotation.strain_to_global(super()._thermal_strain(values_of), 6))

    @property
    def _rotation(self) -> Rotation:
        return Rotation(law_of(self))

    @property
    def _is_isotropic(self) -> bool:
        """Whether the law has left its elasticity as `Material` has it."""
        kind = type(law_of(self))
        return all(getattr(kind, name) is getattr(Material, name) for name in _ELASTICITY)

    def _shown(self, state: State) -> list[str]:
        return [name for name in (*_STRAINS, *_STRESSES) if name in state]

    def _to_global(self, name: str) -> Callable[[Array, int], Array]:
        rotation = self._rotation
        return rotation.strain_to_global if name in _STRAINS else rotation.stress_to_global

    def _local(self, state: State) -> State:
        rotation, local = self._rotation, dict(state)
        for name in self._shown(state):
            turn = rotation.strain_to_local if name in _STRAINS else rotation.stress_to_local
            local[name] = turn(state[name], self.local_components)
        return local


def has_axes(material: Material) -> bool:
    """Whether a material is to be turned. One that declares those fields anew turns by itself."""
    fields, inherited = material.__dataclass_fields__, Material.__dataclass_fields__
    is_ours = all(fields[name] is inherited[name] for name in ("axes", "cylinder"))
    return is_ours and (material.axes is not None or material.cylinder is not None)


def with_cosines(
    law: Material, values_of: Callable[[Any], HostArray], dimension: int
) -> tuple[Material, int]:
    """An evaluated law whose axes have become parameters, and the components that it then needs."""
    key, cosines = "axes" if law.cylinder is None else "cylinder", dict[str, Any]()
    for name, given in cosines_of(law.axes, law.cylinder).items():
        values = values_of(given)
        cosines[name] = float(values[0]) if values.min() == values.max() else values
    is_z = [bool(np.all(abs(cosines[row[2]]) > 1 - 1e-12)) for row in COSINES]
    if dimension == 2 and not any(is_z):
        raise InputError("it couples the plane with z. Let one of its axes be z.", key)
    components = 2 * dimension if is_z[2] else 6
    return law._with_table(key, None, cosines), components
