"""The base of metals, with the isotropic hardening that they share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError, under_key
from gpuplast.materials.base import Material, Parameter, State, parameter
from gpuplast.materials.hardening.curves import (
    BlendedCurve,
    Curve,
    CurveBlend,
    CurveStack,
    StackedCurve,
    curve_through,
)
from gpuplast.materials.hardening.rows import checked_curve, warn_of_dips
from gpuplast.materials.temperature.tables import TemperatureTable, is_table


@dataclass(frozen=True, kw_only=True, eq=False)
class Metal(Material):
    """The base of metals, with their isotropic hardening.

    The strength is yield_stress + isotropic_modulus · p, where p is the equivalent plastic strain.
    A `hardening_curve` of rows [p, stress] may give it instead.
    """

    yield_stress: Parameter = parameter(above=0, default=None)
    isotropic_modulus: Parameter = parameter(at_least=0, default=0.0)
    hardening_curve: Any = None

    isochoric = True
    _tables: ClassVar[tuple[str, ...]] = ("hardening_curve",)

    def __post_init__(self) -> None:
        if self.hardening_curve is None:
            if self.yield_stress is None:
                raise InputError("it is missing. Give it, or a hardening_curve.", "yield_stress")
            return
        if is_table(self.hardening_curve):
            with under_key("hardening_curve"):
                TemperatureTable.of(self.hardening_curve, lambda rows: checked_curve(rows, "value"))
        else:
            object.__setattr__(self, "hardening_curve", checked_curve(self.hardening_curve))
        if self.yield_stress is not None or not is_zero(self.isotropic_modulus):
            raise InputError(
                "it replaces yield_stress and isotropic_modulus. Remove those.", "hardening_curve"
            )

    def check(self) -> None:
        if given := self.hardening_curve:
            for curve in given.curves if isinstance(given, CurveBlend) else [given]:
                warn_of_dips(curve, self.region)

    @property
    def hardens(self) -> bool:
        return bool(self.hardening_curve or not is_zero(self.isotropic_modulus))

    @property
    def unbounded(self) -> bool:
        modulus = self._lasting_modulus
        return bool(modulus > 0 if isinstance(modulus, float) else (modulus > 0).all())

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        # The yield surface is taken halfway through the step: exact for linear, radial hardening.
        before, after = old["equivalent_plastic_strain"], new["equivalent_plastic_strain"]
        growth = self._strength(xp, after)[0] - self._strength(xp, (before + after) / 2)[0]
        return super().plastic_work(xp, stress, old, new) - growth * (after - before)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        strength, _ = self._strength(xp, state["equivalent_plastic_strain"])
        left = self._curve("hardening_curve").peak(xp) / strength - 1 if self.hardening_curve else 0
        return left + 1.0 * (self.isotropic_modulus > 0)

    @property
    def _lasting_modulus(self) -> Array:
        """The modulus of hardening that is left at an endless strain."""
        return self.isotropic_modulus

    def _table_forms(self) -> Hashable:
        return self.hardening_curve is None

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        changed = list(materials)
        for name in (name for name in self._tables if name.endswith("_curve")):
            curves = dict.fromkeys(getattr(each, name) for each in materials)
            if len(curves) > 1:
                stack, numbers = CurveStack(list(curves)), {c: k for k, c in enumerate(curves)}
                changed = [
                    each._with_table(
                        name, stack, {f"_{name}_number": float(numbers[getattr(each, name)])}
                    )
                    for each in changed
                ]
        return changed

    def _curve(self, name: str) -> Curve:
        if isinstance(table := getattr(self, name), CurveBlend):
            return BlendedCurve(table.stack, getattr(self, f"_{name}_number"))
        if isinstance(table, CurveStack):
            return StackedCurve(table, getattr(self, f"_{name}_number"))
        return curve_through(table)

    def _strength(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        """The yield stress and its slope."""
        if self.hardening_curve is not None:
            return self._curve("hardening_curve")(xp, accumulated)
        return self.yield_stress + self.isotropic_modulus * accumulated, self.isotropic_modulus


def is_zero(value: Parameter) -> bool:
    """Whether a parameter is zero everywhere, so that the code may leave its term out."""
    return isinstance(value, int | float) and value == 0
