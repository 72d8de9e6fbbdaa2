"""A hyperelastic law, as a nonlinear elastic material of the logarithmic strain.

The principal Kirchhoff stresses are the derivatives of the energy by the principal logarithmic
strains, and share their directions (Ogden, Non-Linear Elastic Deformations, 1984).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from math import inf, nan
from typing import Any, ClassVar, Self

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.tracing import UntraceableError
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Parameter, Response, State, parameter
from gpuplast.materials.hyperelastic.tracing import on_symbols
from gpuplast.materials.kinds import varying_parameters
from gpuplast.materials.principal import dyad, principal
from gpuplast.materials.wrappers.base import law_of

ENERGY = "strain_energy_density"
"""The entry of the state that holds the energy, per unit of undeformed volume."""

# The bulk modulus, in shear moduli, of an incompressible law at a point that is driven by itself.
_STAND_IN_BULK = 1e6
# The gap below which two principal strains count as one. A quotient by the gap keeps eleven
# digits above it, and its limit has ten below it.
_COINCIDENT = 1e-5
_INITIAL_SHEAR = "_initial_shear"
_PROBED_STRAINS = np.array([0.11, -0.04, -0.07])


@dataclass(frozen=True, kw_only=True, eq=False)
class Hyperelastic(Material):
    """An isotropic material whose strain energy is the sum of `energy` and `volumetric_energy`.

    Without a `bulk_modulus` it is incompressible. `d2` to `d6` add the terms (J − 1)²ⁱ / dᵢ.
    """

    young: ClassVar[Any] = None  # type: ignore[misc]
    poisson: ClassVar[Any] = None  # type: ignore[misc]
    bulk_modulus: Parameter = parameter(default=None, above=0)
    d2: Parameter = parameter(default=None, above=0)
    d3: Parameter = parameter(default=None, above=0)
    d4: Parameter = parameter(default=None, above=0)
    d5: Parameter = parameter(default=None, above=0)
    d6: Parameter = parameter(default=None, above=0)

    isochoric, _has_strength = True, False

    def __post_init__(self) -> None:
        if isinstance(self.bulk_modulus, float) and self.bulk_modulus == inf:
            object.__setattr__(self, "bulk_modulus", None)

    @abstractmethod
    def energy(self, xp: Namespace, stretches: Array) -> Array:
        """The energy of a change of shape, for principal `stretches` (3, points) of product 1."""

    def volumetric_energy(self, xp: Namespace, volume_change: Array) -> Array:
        """The energy of a change of volume, which is J − 1."""
        higher = (volume_change ** (2 * i) / d for i, d in self._higher_terms().items())
        return self._first_volumetric_term(xp, volume_change) + sum(higher)

    @property
    def bulk(self) -> Array:
        return _STAND_IN_BULK * self.shear if self._is_incompressible else self.bulk_modulus

    @property
    def shear(self) -> Array:
        """The shear modulus at rest, which follows from the energy."""
        return getattr(self, _INITIAL_SHEAR) if _INITIAL_SHEAR in vars(self) else self._at_rest()

    @property
    def hardens(self) -> bool:
        return True

    @property
    def unbounded(self) -> bool:
        return True

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return {ENERGY: xp.zeros(points)}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        components, points = strain.shape
        values, directions = principal(xp, xp.concatenate([strain[:3], strain[3:] / 2]))
        energy, stresses, moduli = self._principal_response(xp, values)
        normals = [dyad(xp, direction, direction, components) for direction in directions]

        def tangent() -> Array:
            changes = [sum(moduli[i, j] * normals[j] for j in range(3)) for i in range(3)]
            whole: Array = sum(map(voigt.outer, normals, changes))
            for i, j in combinations(range(3), 2):
                gap = values[i] - values[j]
                is_apart = abs(gap) > _COINCIDENT
                quotient = (stresses[i] - stresses[j]) / xp.where(is_apart, gap, 1.0)
                limit = (moduli[i, i] + moduli[j, j]) / 2 - moduli[i, j]
                shear = dyad(xp, directions[i], directions[j], components)
                whole += voigt.outer(2 * xp.where(is_apart, quotient, limit) * shear, shear)
            return whole

        volume = self._volumetric_response(xp, xp.expm1(voigt.trace(strain)))
        ratio = xp.exp(voigt.trace(strain))
        stress: Array = sum(stresses[i] * normals[i] for i in range(3))
        stress[:3] += ratio * volume[1]

        def with_volume() -> Array:
            return voigt.add_isotropic(tangent(), ratio * (volume[1] + ratio * volume[2]), 0.0)

        nowhere = xp.zeros(points, dtype=bool)
        new_state = {ENERGY: energy + volume[0]}
        return Response(stress, new_state, ~nowhere, with_volume, _yielding=nowhere)

    def evaluated(self, values_of: Callable[[Any], HostArray]) -> Self:
        law = super().evaluated(values_of)
        shear = law._at_rest()
        return law._with_table(_INITIAL_SHEAR, shear, {_INITIAL_SHEAR: shear})

    def check(self) -> None:
        if self._is_incompressible and (higher := self._higher_terms()):
            raise InputError(
                "an incompressible material has no energy of volume. Give a bulk_modulus too, or "
                "remove this key.",
                f"d{min(higher)}",
            )
        has_own_volume = type(self).volumetric_energy is not Hyperelastic.volumetric_energy
        if self._is_incompressible and has_own_volume:
            raise InputError(
                f"without it {type(self).__name__} is incompressible, and its volumetric_energy "
                "would not count. Give the curvature of that energy at rest.",
                "bulk_modulus",
            )
        try:
            shear, is_symmetric = self._at_rest(), self._treats_stretches_alike()
        except UntraceableError as reason:
            raise InputError(
                f"the energy of {type(self).__name__} cannot be differentiated: {reason}. Write "
                "it in array code on xp, with xp.where in place of branches."
            ) from None
        if not np.all((shear > 0) & (shear < inf)):
            raise InputError(
                f"its shear modulus at rest is {np.min(shear):g}. Check the constants: it must be "
                "positive."
            )
        if not is_symmetric:
            raise InputError(
                f"the energy of {type(self).__name__} depends on the order of the stretches. An "
                "isotropic one treats all three alike."
            )

    @property
    def _is_incompressible(self) -> bool:
        return self.bulk_modulus is None

    @property
    def _has_nonlinear_elasticity(self) -> bool:
        return True

    def _higher_terms(self) -> dict[int, Array]:
        given = {i: getattr(self, f"d{i}") for i in range(2, 7)}
        return {i: d for i, d in given.items() if d is not None}

    def _first_volumetric_term(self, xp: Namespace, volume_change: Array) -> Array:
        return self.bulk / 2 * volume_change**2

    def _principal_response(self, xp: Namespace, strains: Array) -> tuple[Array, Array, Array]:
        """The energy of shape, and its first and second derivatives by the principal strains."""
        rows = on_symbols(_derivatives_of_shape, self, xp, strains, 13)
        return rows[0], rows[1:4], rows[4:].reshape(3, 3, -1)

    def _volumetric_response(self, xp: Namespace, volume_change: Array) -> Array:
        """The energy of volume, and its first and second derivatives by J: (3, points)."""
        return on_symbols(_derivatives_of_volume, self, xp, volume_change[None], 3)

    def _at_strains(self, strains: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """The `_principal_response` of an evaluated law, for the same strains at all its points."""
        count = max(map(np.size, varying_parameters(self).values()), default=1)
        plain = self.with_parameters(
            lambda _, value: float(value) if np.ndim(value) == 0 else value
        )
        return plain._principal_response(np, np.repeat(strains[:, None], count, axis=1))

    def _at_rest(self) -> Any:
        moduli = self._at_strains(np.zeros(3))[2]
        shear = (moduli[0, 0] - moduli[0, 1]) / 2
        return float(shear[0]) if shear.min() == shear.max() else shear

    def _treats_stretches_alike(self) -> bool:
        orders = [0, 1, 2], [1, 0, 2], [0, 2, 1]
        first, *others = (self._at_strains(_PROBED_STRAINS[order])[0] for order in orders)
        return all(map(partial(np.allclose, first, rtol=1e-9, atol=0, equal_nan=True), others))


def stored_energy(material: Material, stress: Array, state: State) -> Array:
    """The elastic energy of a prepared material, per unit volume, at that stress and state."""
    is_hyperelastic = isinstance(law_of(material), Hyperelastic)
    return state[ENERGY] if is_hyperelastic else material.elastic_energy(stress)


def _derivatives_of_shape(law: Hyperelastic, xp: Namespace, strains: Array) -> Array:
    """The rows of `_principal_response`. The energy is counted from that at rest."""
    deviator = variables(_less_mean(xp, strains))
    energy = law.energy(xp, xp.exp(deviator))
    slopes = jacobian(energy, deviator)
    curvatures = _less_mean(xp, _less_mean(xp, jacobian(slopes, deviator)).swapaxes(0, 1))
    slopes = _less_mean(xp, slopes)
    energy = energy - law.energy(xp, xp.ones_like(strains))
    return xp.concatenate([energy[None], _where_defined(xp, energy, slopes), *curvatures])


def _derivatives_of_volume(law: Hyperelastic, xp: Namespace, volume_change: Array) -> Array:
    volume_change = variables(volume_change)
    energy = law.volumetric_energy(xp, volume_change[0])
    (slope,) = jacobian(energy, volume_change)
    return xp.stack([energy, _where_defined(xp, energy, slope), jacobian(slope, volume_change)[0]])


def _where_defined(xp: Namespace, energy: Array, slopes: Array) -> Array:
    """NaN where there is no energy. The slope of a logarithm goes on past a locking stretch."""
    return xp.where(abs(energy) < inf, slopes, nan)


def _less_mean(xp: Namespace, rows: Array) -> Array:
    """Three rows less their mean. Equal rows give exact zeros."""
    return xp.stack([((rows[i] - rows[i - 1]) + (rows[i] - rows[i - 2])) / 3 for i in range(3)])
