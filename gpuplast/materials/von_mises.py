"""Von Mises plasticity with isotropic, kinematic and Chaboche hardening."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import (
    TINY,
    YIELD_MARGIN,
    Parameter,
    Response,
    State,
    parameter,
)
from gpuplast.materials.hardening import Metal, is_zero
from gpuplast.materials.hardening.curves import Curve
from gpuplast.materials.hardening.rows import Pairs, checked_backstresses, checked_kinematic_curve
from gpuplast.materials.roots import find_root
from gpuplast.materials.temperature.tables import refuse_table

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
class VonMises(Metal):
    """Von Mises plasticity. It yields where √(3/2) |dev σ − β| reaches the strength.

    The strength is yield_stress + isotropic_modulus · p, where p is the equivalent plastic strain.
    A `hardening_curve` of rows [p, stress] may give it instead.
    The back stress β is (2/3) kinematic_modulus · ε_plastic, plus a term with
    dβ = (2/3) C dε_plastic − γ β dp for each row [C, γ] of `backstresses`. All values are uniaxial.
    A `kinematic_curve` of rows [p, stress] adds a term whose modulus is that curve's slope at p.
    """

    kinematic_modulus: Parameter = parameter(at_least=0, default=0.0)
    backstresses: Any = ()
    kinematic_curve: Any = None

    _tables = ("hardening_curve", "kinematic_curve", "backstresses")

    def __post_init__(self) -> None:
        for key in ("backstresses", "kinematic_curve"):
            refuse_table(getattr(self, key), key)
        object.__setattr__(self, "backstresses", checked_backstresses(self.backstresses))
        if self.kinematic_curve is not None:
            object.__setattr__(
                self, "kinematic_curve", checked_kinematic_curve(self.kinematic_curve)
            )
        super().__post_init__()

    @property
    def symmetric(self) -> bool:
        return not self.backstresses

    @property
    def hardens(self) -> bool:
        is_kinematic = self.kinematic_curve or self.backstresses
        return bool(super().hardens or is_kinematic or not is_zero(self.kinematic_modulus))

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        state = super().initial_state(xp, components, points)
        if self.backstresses or self.kinematic_curve or not is_zero(self.kinematic_modulus):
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
        if "back_stress" in old:  # halfway through the step, as the strength is
            stress = stress - (new["back_stress"] - old["back_stress"]) / 2
        return super().plastic_work(xp, stress, old, new)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        strength, _ = self._strength(xp, state["equivalent_plastic_strain"])
        left = self._curve("hardening_curve").peak(xp) - strength if self.hardening_curve else 0.0
        if self.kinematic_curve:
            shift, _ = self._shift(xp, state["equivalent_plastic_strain"])
            left = left + self._shift.peak(xp) - shift
        for (stiffness, rate), term in zip(
            self._chaboche_rows, state.get("chaboche_terms", ()), strict=True
        ):
            left = left + (
                strength
                if is_zero(rate)
                else stiffness / rate - ROOT_THREE_HALVES * voigt.norm(term)
            )
        return left / strength + (self.kinematic_modulus + self.isotropic_modulus > 0)

    def _table_forms(self) -> Hashable:
        has_no_recall = tuple(is_zero(rate) for _, rate in self._chaboche_rows)
        return self.hardening_curve is None, self.kinematic_curve is None, has_no_recall

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        changed = super()._with_tables_as_parameters(materials)
        if self.backstresses:
            stand_ins = ((1.0, 1.0),) * len(self.backstresses)  # only their count is read
            changed = [
                each._with_table("backstresses", stand_ins, _by_entry(each.backstresses))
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
    def _lasting_modulus(self) -> Array:
        unfading = sum(each for each, rate in self._chaboche_rows if is_zero(rate))
        return self.kinematic_modulus + self.isotropic_modulus + unfading

    @property
    def _shift(self) -> Curve:
        return self._curve("kinematic_curve")

    def _shifted(self, xp: Namespace, state: State, increment: Array) -> tuple[Array, Array]:
        """What the `kinematic_curve` gains over Δp, and its slope there."""
        before = state["equivalent_plastic_strain"]
        after, slope = self._shift(xp, before + increment)
        return after - self._shift(xp, before)[0], slope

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
    if is_zero(rate):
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
