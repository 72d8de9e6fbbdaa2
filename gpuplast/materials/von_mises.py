"""Von Mises plasticity with isotropic, kinematic and Chaboche hardening."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import (
    TINY,
    YIELD_MARGIN,
    Material,
    Parameter,
    Response,
    State,
    parameter,
)
from gpuplast.materials.hardening import (
    CurveStack,
    HardeningCurve,
    Pairs,
    StackedCurve,
    checked_backstresses,
    checked_curve,
    checked_kinematic_curve,
    curve_through,
    warn_of_dips,
)
from gpuplast.materials.roots import find_root

ROOT_THREE_HALVES = 1.5**0.5


class _Return(NamedTuple):
    """A return to the yield surface, by an increment Δp of the equivalent plastic strain."""

    increment: Array
    overstress: Array  # what is left of it, in uniaxial terms
    resistance: Array  # −d overstress / dΔp
    direction: Array  # n
    radius: Array  # |ξ|, where ξ = dev σ_trial − what remains of the old back stress
    recall: Array  # dξ / dΔp, or None without Chaboche terms


@dataclass(frozen=True, kw_only=True, eq=False)
class VonMises(Material):
    """Von Mises plasticity. It yields where √(3/2) |dev σ − β| reaches the strength.

    The strength is yield_stress + isotropic_modulus · p, where p is the equivalent plastic strain.
    A `hardening_curve` of rows [p, stress] may give it instead.
    The back stress β is (2/3) kinematic_modulus · ε_plastic, plus a term with
    dβ = (2/3) C dε_plastic − γ β dp for each row [C, γ] of `backstresses`. All values are uniaxial.
    A `kinematic_curve` of rows [p, stress] adds a term whose modulus is that curve's slope at p.
    """

    yield_stress: Parameter = parameter(above=0, default=None)
    kinematic_modulus: Parameter = parameter(at_least=0, default=0.0)
    isotropic_modulus: Parameter = parameter(at_least=0, default=0.0)
    hardening_curve: Any = None
    backstresses: Any = ()
    kinematic_curve: Any = None

    isochoric = True
    _tables = ("hardening_curve", "kinematic_curve", "backstresses")

    def __post_init__(self) -> None:
        object.__setattr__(self, "backstresses", checked_backstresses(self.backstresses))
        if self.kinematic_curve is not None:
            object.__setattr__(
                self, "kinematic_curve", checked_kinematic_curve(self.kinematic_curve)
            )
        if self.hardening_curve is None:
            if self.yield_stress is None:
                raise InputError("it is missing. Give it, or a hardening_curve.", "yield_stress")
            return
        object.__setattr__(self, "hardening_curve", checked_curve(self.hardening_curve))
        if self.yield_stress is not None or not _is_zero(self.isotropic_modulus):
            raise InputError(
                "it replaces yield_stress and isotropic_modulus. Remove those.", "hardening_curve"
            )

    def check(self) -> None:
        if self.hardening_curve:
            warn_of_dips(self.hardening_curve)

    @property
    def symmetric(self) -> bool:
        return not self.backstresses

    @property
    def hardens(self) -> bool:
        is_linear = not (_is_zero(self.kinematic_modulus) and _is_zero(self.isotropic_modulus))
        return bool(is_linear or self.hardening_curve or self.kinematic_curve or self.backstresses)

    @property
    def unbounded(self) -> bool:
        modulus = self.kinematic_modulus + self.isotropic_modulus
        modulus = modulus + sum(each for each, rate in self._chaboche_rows if _is_zero(rate))
        return bool(modulus > 0 if isinstance(modulus, float) else (modulus > 0).all())

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        state = super().initial_state(xp, components, points)
        if self.backstresses or self.kinematic_curve or not _is_zero(self.kinematic_modulus):
            state["back_stress"] = xp.zeros((components, points))
        if self.backstresses:
            state["chaboche_terms"] = xp.zeros((len(self.backstresses), components, points))
        return state

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        shear = self.shear
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        relative = voigt.deviator(trial_stress)
        if "back_stress" in state:
            relative -= state["back_stress"]
        strength, _ = self._strength(xp, state["equivalent_plastic_strain"])
        back = self._return_by(xp, 0.0, relative, state)
        plastic = back.overstress > YIELD_MARGIN * strength
        overstress = xp.maximum(back.overstress, 0)
        if not (self.hardening_curve or self.kinematic_curve or self.backstresses):
            back = back._replace(increment=overstress / back.resistance)
        else:

            def equation(increment: Array) -> tuple[Array, Array]:
                attempt = self._return_by(xp, increment, relative, state)
                return -attempt.overstress, attempt.resistance

            most, tolerance = overstress / (3 * shear), 1e-14 * (strength + overstress)
            increment = find_root(xp, equation, 0 * most, most, tolerance)
            back = self._return_by(xp, increment, relative, state)
        flow = (ROOT_THREE_HALVES * back.increment) * back.direction
        stress = trial_stress - 2 * shear * flow

        def tangent() -> Array:
            # K I⊗I + 2G (1 − s) I_dev + m⊗n, with m = (2G s − 6G² / resistance) n − turning.
            n = back.direction
            shrinkage = (2 * ROOT_THREE_HALVES) * shear * back.increment / back.radius
            rate = plastic * (2 * ROOT_THREE_HALVES * shear) / back.resistance  # dΔp / d(n : ε)
            m = 2 * shear * (shrinkage - ROOT_THREE_HALVES * rate) * n
            if back.recall is not None:
                m -= shrinkage * rate * (back.recall - voigt.inner(back.recall, n) * n)
            return voigt.add_isotropic(voigt.outer(m, n), self.bulk, shear * (1 - shrinkage))

        return Response(stress, self._state_after(xp, state, back, flow), plastic, tangent)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        # The yield surface is taken halfway through the step: exact for linear, radial hardening.
        if "back_stress" in old:
            stress = stress - (new["back_stress"] - old["back_stress"]) / 2
        before, after = old["equivalent_plastic_strain"], new["equivalent_plastic_strain"]
        growth = self._strength(xp, after)[0] - self._strength(xp, (before + after) / 2)[0]
        return super().plastic_work(xp, stress, old, new) - growth * (after - before)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        strength, _ = self._strength(xp, state["equivalent_plastic_strain"])
        left = self._curve.peak(xp) - strength if self.hardening_curve else 0.0
        if self.kinematic_curve:
            shift, _ = self._shift(xp, state["equivalent_plastic_strain"])
            left = left + self._shift.peak(xp) - shift
        for (stiffness, rate), term in zip(
            self._chaboche_rows, state.get("chaboche_terms", ()), strict=True
        ):
            left = left + (
                strength
                if _is_zero(rate)
                else stiffness / rate - ROOT_THREE_HALVES * voigt.norm(term)
            )
        return left / strength + (self.kinematic_modulus + self.isotropic_modulus > 0)

    def _table_forms(self) -> Hashable:
        has_no_recall = tuple(_is_zero(rate) for _, rate in self._chaboche_rows)
        return self.hardening_curve is None, self.kinematic_curve is None, has_no_recall

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        changed = list(materials)
        for name in ("hardening_curve", "kinematic_curve"):
            curves = dict.fromkeys(getattr(each, name) for each in materials)
            if len(curves) > 1:
                stack, numbers = CurveStack(list(curves)), {c: k for k, c in enumerate(curves)}
                changed = [
                    each._with_table(
                        name, stack, {f"_{name}_number": float(numbers[getattr(each, name)])}
                    )
                    for each in changed
                ]
        if len({each.backstresses for each in materials}) > 1:
            changed = [
                each._with_table("backstresses", self.backstresses, _by_entry(each.backstresses))
                for each in changed
            ]
        return changed

    @property
    def _chaboche_rows(self) -> list[tuple[Array, ...]]:
        """C and γ of each term. They are parameters where materials have been merged."""
        return [
            tuple(getattr(self, f"_backstress{k}_{j}", value) for j, value in enumerate(row))
            for k, row in enumerate(self.backstresses)
        ]

    @property
    def _curve(self) -> HardeningCurve | StackedCurve:
        return self._curve_named("hardening_curve")

    @property
    def _shift(self) -> HardeningCurve | StackedCurve:
        return self._curve_named("kinematic_curve")

    def _curve_named(self, name: str) -> HardeningCurve | StackedCurve:
        if isinstance(table := getattr(self, name), CurveStack):
            return StackedCurve(table, getattr(self, f"_{name}_number"))
        return curve_through(table)

    def _shifted(self, xp: Namespace, state: State, increment: Array) -> tuple[Array, Array]:
        """What the `kinematic_curve` gains over Δp, and its slope there."""
        before = state["equivalent_plastic_strain"]
        after, slope = self._shift(xp, before + increment)
        return after - self._shift(xp, before)[0], slope

    def _strength(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        """The yield stress and its slope."""
        if self.hardening_curve is not None:
            return self._curve(xp, accumulated)
        return self.yield_stress + self.isotropic_modulus * accumulated, self.isotropic_modulus

    def _return_by(self, xp: Namespace, increment: Array, relative: Array, state: State) -> _Return:
        strength, slope = self._strength(xp, state["equivalent_plastic_strain"] + increment)
        modulus = 3 * self.shear + self.kinematic_modulus
        carried, resistance, recall = strength + modulus * increment, modulus + slope, None
        if self.kinematic_curve:
            gained, slope = self._shifted(xp, state, increment)
            carried, resistance = carried + gained, resistance + slope
        for k, (stiffness, rate) in enumerate(self._chaboche_rows):
            faded, gained = _fading(xp, stiffness, rate, increment)
            term = state["chaboche_terms"][k]
            relative = relative + faded * term
            carried, resistance = carried + gained, resistance + stiffness * (1 - faded)
            recall = rate * (1 - faded) * term + (0 if recall is None else recall)
        radius = xp.maximum(voigt.norm(relative), TINY)
        direction = relative / radius
        if recall is not None:
            resistance = resistance - ROOT_THREE_HALVES * voigt.inner(recall, direction)
        overstress = ROOT_THREE_HALVES * radius - carried
        return _Return(increment, overstress, resistance, direction, radius, recall)

    def _state_after(self, xp: Namespace, old: State, back: _Return, flow: Array) -> State:
        new = {"equivalent_plastic_strain": old["equivalent_plastic_strain"] + back.increment}
        if "back_stress" in old:
            new["back_stress"] = old["back_stress"] + 2 / 3 * self.kinematic_modulus * flow
        if self.kinematic_curve:
            gained, _ = self._shifted(xp, old, back.increment)
            new["back_stress"] += gained / ROOT_THREE_HALVES * back.direction
        if self.backstresses:
            new["chaboche_terms"] = terms = old["chaboche_terms"].copy()
            for k, (stiffness, rate) in enumerate(self._chaboche_rows):
                faded, gained = _fading(xp, stiffness, rate, back.increment)
                change = gained / ROOT_THREE_HALVES * back.direction - faded * terms[k]
                terms[k] += change
                new["back_stress"] += change
        new["plastic_strain"] = old["plastic_strain"] + voigt.as_strain(flow)
        return new


def _fading(xp: Namespace, stiffness: Array, rate: Array, increment: Array) -> tuple[Array, Array]:
    """The share of a Chaboche term that fades over Δp, and the uniaxial stress that it gains.

    Both are exact for a fixed direction of flow: 1 − exp(−γ Δp), and C / γ times that.
    """
    if _is_zero(rate):
        return 0.0, stiffness * increment
    faded = -xp.expm1(-rate * increment)
    return faded, stiffness / rate * faded


def _by_entry(backstresses: Pairs) -> dict[str, float]:
    """The entries of a table of Chaboche terms, by their names as parameters."""
    return {
        f"_backstress{k}_{j}": float(value)
        for k, row in enumerate(backstresses)
        for j, value in enumerate(row)
    }


def _is_zero(value: Parameter) -> bool:
    return isinstance(value, int | float) and value == 0
