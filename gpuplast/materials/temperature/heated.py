"""A material whose parameters, or whose own code, follow the temperature of each point."""

import copy
import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError, under_key
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.elastic import Anisotropic, Orthotropic
from gpuplast.materials.hardening import Metal
from gpuplast.materials.hardening.curves import CurveBlend
from gpuplast.materials.hardening.rows import checked_curve
from gpuplast.materials.kinds import is_built_in, sample_of
from gpuplast.materials.temperature.directed import DirectedModuli
from gpuplast.materials.temperature.tables import (
    SecantExpansion,
    TemperatureTable,
    is_table,
)
from gpuplast.materials.wrappers.base import Wrapper, law_of
from gpuplast.materials.wrappers.rotation import COSINES, Rotation

PRESENT = "_present_temperature"
"""The parameter that holds the temperature of each point."""

_PROBED_RISES = (-100.0, 1.0, 100.0, 1000.0)  # at which a user's own moduli are looked at


class Dependence(NamedTuple):
    """How a law depends on temperature."""

    reference: float  # the temperature for which the law's own parameters stand
    tables: tuple[tuple[str, TemperatureTable], ...]  # by the name of a parameter
    curves: CurveBlend | None
    expansion: SecantExpansion | None
    tells_law: bool  # whether its code is given `temperature`
    moduli: DirectedModuli | None

    @property
    def temperatures(self) -> list[float]:
        """The reference, and those at which any table has a row."""
        rows = {each for _, table in self.tables for each in table.temperatures}
        rows.update(self.moduli.temperatures if self.moduli else ())
        return [self.reference, *sorted(rows)]

    def applied(self, material: Material, temperature: Array) -> Material:
        """The evaluated material, with the parameters of that temperature."""
        values = {name: table.at(temperature) for name, table in self.tables}
        values |= {"temperature": temperature} if self.tells_law else {}
        values |= self.moduli.parameters(temperature) if self.moduli else {}
        return material.with_parameters(values.get)


@dataclass(frozen=True, kw_only=True, eq=False)
class Heated(Wrapper):
    """A prepared material at the temperature that its parameter `PRESENT` holds.

    `elastic_stress` and `elastic_tangent` make K_elast, so they stay those of the reference
    temperature. Where the moduli depend on temperature, a point at any other is marked as plastic.
    """

    dependence: Dependence
    has_varying_moduli: bool

    @classmethod
    def of(cls, solid: Material, dependence: Dependence, components: int, is_thin: bool) -> Self:
        """`solid` is prepared from the law that `at_reference` gave."""
        temperatures, law = dependence.temperatures, law_of(solid)
        if is_thin and dependence.moduli and isinstance(law, Orthotropic | Anisotropic):
            thin = replace(dependence.moduli, normal=tuple(law._plane_normal.tolist()))
            dependence = dependence._replace(moduli=thin)
            solid = dependence.applied(solid, dependence.reference)
        for temperature in temperatures[1:]:
            dependence.applied(law, temperature).check()
        if dependence.tells_law:
            temperatures += [dependence.reference + rise for rise in _PROBED_RISES]
        sample = sample_of(solid, 8)
        with np.errstate(all="ignore"):
            moduli = [
                dependence.applied(sample, np.full(8, each)).elastic_tangent(np, components)
                for each in temperatures
            ]
        return cls(
            young=solid.young, poisson=solid.poisson, solid=solid, dependence=dependence,
            has_varying_moduli=any((each != moduli[0]).any() for each in moduli),
        )  # fmt: skip

    @property
    def can_yield(self) -> bool:  # type: ignore[override]
        """To a solver, that is whether the tangent can differ from the elastic one."""
        return self.solid.can_yield or self.has_varying_moduli

    @property
    def unbounded(self) -> bool:
        at = partial(self.dependence.applied, self.solid)
        return all(at(temperature).unbounded for temperature in self.dependence.temperatures)

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        # As arrays, since a law leaves out the history of a parameter that is a plain zero.
        temperature = temperature_of(self)
        is_by_point = getattr(temperature, "shape", ()) == (points,)
        sample = xp.zeros(points) + self.dependence.reference
        solid = self.dependence.applied(self.solid, temperature if is_by_point else sample)
        return solid.initial_state(xp, components, points)

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        present = self._present
        response = present.update(xp, strain, state)
        if not self.has_varying_moduli:
            return response

        def or_elastic(moduli: Callable[[], Array]) -> Array:
            return xp.where(response.plastic, moduli(), present.elastic_tangent(xp, len(strain)))

        return replace(
            response,
            plastic=response.plastic | (temperature_of(self) != self.dependence.reference),
            tangent=partial(or_elastic, response.tangent),
            _guide=response._guide and partial(or_elastic, response._guide),
            _yielding=response.plastic if response._yielding is None else response._yielding,
        )

    def elastic_strain(self, stress: Array) -> Array:
        return self._present.elastic_strain(stress)

    def elastic_energy(self, stress: Array) -> Array:
        return self._present.elastic_energy(stress)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        return self._present.plastic_work(xp, stress, old, new)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        return self._present.hardening_left(xp, state)

    def secant_strain(self, xp: Namespace, before: Array, after: Array, components: int) -> Array:
        """The thermal strain between two temperatures, by the table of the expansion."""
        expansion, law = self.dependence.expansion, law_of(self)
        assert expansion
        local = xp.zeros((6, len(after)))
        local[:3] = xp.stack(expansion.strains(after)) - xp.stack(expansion.strains(before))
        if COSINES[0][0] in law.ranges():
            return Rotation(law).strain_to_global(local, components)
        return local[:components]

    @property
    def _present(self) -> Material:
        return self.dependence.applied(self.solid, temperature_of(self))

    @property
    def _has_nonlinear_elasticity(self) -> bool:
        return self.solid._has_nonlinear_elasticity or self.has_varying_moduli

    def _traits(self) -> Hashable:
        return self.dependence, self.has_varying_moduli

    def time_error(
        self, xp: Namespace, old: State, new: State, stress: Array
    ) -> tuple[Array, Array]:
        return self._present.time_error(xp, old, new, stress)

    def _strain_at(self, stress: Array) -> Array:
        return self._present._strain_at(stress)

    def _watched_strain(self, strain: Array, state: State) -> Array:
        return self._present._watched_strain(strain, state)


def tabulated_keys(material: Material) -> list[str]:
    """The keys for which a material, as the user wrote it, has tables in temperature."""
    keys = [*material.ranges(), "expansion", *["hardening_curve"] * isinstance(material, Metal)]
    keys += material._constants if isinstance(material, Orthotropic | Anisotropic) else ()
    return [key for key in keys if is_table(getattr(material, key, None))]  # a wrapper has none


def may_read_temperature(material: Material) -> bool:
    """Whether a material has tables, or is a user's with no `temperature` of its own."""
    return bool(tabulated_keys(material)) or _is_told_temperature(material)


def at_reference(material: Material, reference: float) -> tuple[Material, Dependence]:
    """The law with its values at one temperature in place of its tables, and those tables."""
    keys, ranges, law = tabulated_keys(material), material.ranges(), copy.copy(material)
    tables, curves, moduli = {}, None, None
    if isinstance(law, Orthotropic | Anisotropic) and law._tabulated_constants:
        moduli = DirectedModuli.of(law)
        law = moduli.law_at(law, reference)
        law = law._with_table("_moduli", law._moduli, moduli.parameters(reference))
    for key in (key for key in keys if key in ranges):
        with under_key(key):
            tables[key] = TemperatureTable.of(getattr(law, key), partial(_number, ranges[key]))
        object.__setattr__(law, key, tables[key].at(reference))
    if "hardening_curve" in keys:
        table = TemperatureTable.of(vars(law)["hardening_curve"], checked_curve)
        curves, numbers = CurveBlend(table.values), tuple(map(float, range(len(table.values))))
        place = tables["_hardening_curve_number"] = replace(table, values=numbers)
        law = law._with_table(
            "hardening_curve", curves, {"_hardening_curve_number": place.at(reference)}
        )
    expansion = SecantExpansion.of(law.expansion) if "expansion" in keys else None
    tells_law = _is_told_temperature(material)
    temperatures = dict.fromkeys([PRESENT, *["temperature"] * tells_law], reference)
    law = law._with_table(PRESENT, reference, temperatures)
    return law, Dependence(reference, tuple(tables.items()), curves, expansion, tells_law, moduli)


def temperature_of(material: Material) -> Array:
    """The temperature of a prepared material's points, or None if it heeds none."""
    return getattr(law_of(material), PRESENT, None)


def unheated(material: Material) -> Material:
    """A prepared material at its reference temperature, where only what yields `can_yield`."""
    return material.solid if isinstance(material, Heated) else material


def as_at_present(material: Material) -> Material:
    """A prepared material whose elastic moduli too are those of its points' temperatures."""
    return material._present if isinstance(material, Heated) else material


def at_temperature(material: Material, temperature: HostArray | float) -> Material:
    """A prepared material at another temperature."""
    return material.with_parameters({PRESENT: temperature}.get)


def _is_told_temperature(material: Material) -> bool:
    has_own = inspect.getattr_static(material, "temperature") is not Material.temperature
    is_field = any(entry.name == "temperature" for entry in fields(material))
    return not (is_built_in(material) or has_own or is_field)


def _number(allowed: Any, given: Any) -> float:
    value = checks.number(given, "value")
    if not allowed.allows(np.array(value)):
        raise InputError(f"{value:g} is out of range. Make it {allowed}.")
    return value
