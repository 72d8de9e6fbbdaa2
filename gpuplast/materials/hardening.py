"""The hardening of metals, and the tables that describe it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.tracing import is_tracing
from gpuplast.errors import InputError, log, under_key
from gpuplast.materials.base import Material, Parameter, State, parameter
from gpuplast.materials.temperature.tables import TemperatureTable, is_table

Pairs: TypeAlias = tuple[tuple[float, ...], ...]

_DEEPEST_DIP = 0.05  # about that from the upper to the lower yield point of a mild steel
_GAUGE_ERROR = 0.01  # that of an ordinary load cell


def _pairs(rows: object, key: str) -> Pairs:
    return tuple(checks.number_list(row, key, [2]) for row in checks.items(rows, key))


def checked_curve(rows: object, key: str = "hardening_curve") -> Pairs:
    curve = _pairs(rows, key)
    if not curve or curve[0][0] != 0 or curve[0][1] <= 0:
        raise InputError(
            "it must start with [0, yield stress]. Give rows [plastic strain, stress].", key
        )
    strains, stresses = np.array(curve).T
    if (np.diff(strains) <= 0).any():
        raise InputError("its plastic strains do not rise. Sort the rows, and drop repeats.", key)
    dips = _dips(curve)
    # A fall that never recovers is noise only if the curve is as noisy before its peak.
    scatter = max(2 * dips[: len(dips) - stresses[::-1].argmax()].max(), _GAUGE_ERROR)
    if dips.max() > _DEEPEST_DIP or dips[-1] > scatter:
        raise InputError(
            f"its stress falls by {100 * dips.max():.2g}%, and with softening the "
            "answer depends on "
            "the mesh. Give true stresses, and end the curve at its peak.",
            key,
        )
    return curve


def warn_of_dips(curve: Pairs, region: object) -> None:
    if (dips := _dips(curve)).any():
        log.warning(
            "The hardening_curve%s dips, so its rising envelope is used. That lies up to %.2g%% "
            "above it, at a plastic strain of %g.",
            f" in {region!r}" if isinstance(region, str) else "",
            100 * (1 / (1 - dips.max()) - 1),
            curve[dips.argmax()][0],
        )


def _dips(curve: Pairs) -> HostArray:
    """The share by which each row lies below the highest so far."""
    stresses = np.array(curve)[:, 1]
    return np.asarray(1 - stresses / np.maximum.accumulate(stresses))


def checked_kinematic_curve(rows: object) -> Pairs:
    curve = _pairs(rows, "kinematic_curve")
    steps = np.diff(np.reshape(curve, (-1, 2)), axis=0)
    if curve[:1] != ((0, 0),) or (steps[:, 0] <= 0).any() or (steps[:, 1] < 0).any():
        raise InputError(
            "it must start with [0, 0], and rise. Give rows [plastic strain, back stress].",
            "kinematic_curve",
        )
    return curve


def checked_backstresses(rows: object) -> Pairs:
    terms = _pairs(rows, "backstresses")
    if any(min(term) < 0 for term in terms):
        raise InputError("a value is negative. Give rows [C, gamma] of 0 or more.", "backstresses")
    return terms


class HardeningCurve:
    """A yield stress that is linear between the rows of a table, never falls, and ends constant."""

    def __init__(self, rows: Pairs) -> None:
        strains, stresses = np.array(rows).T
        stresses = np.maximum.accumulate(stresses)
        slopes = np.append(np.diff(stresses) / np.diff(strains), 0.0)
        self.table = np.array([strains, stresses, slopes])

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        """The yield stress and its slope at an equivalent plastic strain."""
        strains, stresses, slopes = xp.asarray(self.table)
        row = xp.searchsorted(strains, accumulated, side="right") - 1
        return stresses[row] + slopes[row] * (accumulated - strains[row]), slopes[row]

    def peak(self, xp: Namespace) -> Array:
        return float(self.table[1, -1])


@lru_cache(maxsize=256)
def curve_through(rows: Pairs) -> HardeningCurve:
    return HardeningCurve(rows)


class CurveStack:
    """The hardening curves of several materials, one after the other in one table."""

    def __init__(self, curves: Sequence[Pairs]) -> None:
        self.strains, self.stresses, self.slopes = np.hstack(
            [HardeningCurve(rows).table for rows in curves]
        )
        lengths = np.array([len(rows) for rows in curves])
        self.last_rows = np.cumsum(lengths) - 1.0
        self.first_rows = self.last_rows - lengths + 1
        self.bisections = int(lengths.max() - 1).bit_length()


class StackedCurve(NamedTuple):
    """A `HardeningCurve` that differs by point: each has the curve of its `number` in `stack`."""

    stack: CurveStack
    number: Array

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        stack = self.stack
        row, last = (
            _look_up(xp, ends, self.number) for ends in (stack.first_rows, stack.last_rows)
        )
        for power in reversed(range(stack.bisections)):
            further = xp.minimum(row + 2**power, last)
            row = xp.where(_look_up(xp, stack.strains, further) <= accumulated, further, row)
        strain, stress, slope = (
            _look_up(xp, column, row) for column in (stack.strains, stack.stresses, stack.slopes)
        )
        return stress + slope * (accumulated - strain), slope

    def peak(self, xp: Namespace) -> Array:
        return _look_up(xp, self.stack.stresses[self.stack.last_rows.astype(int)], self.number)


@dataclass(frozen=True)
class CurveBlend:
    """The hardening curves of one material, at rising temperatures."""

    curves: tuple[Pairs, ...]

    @cached_property
    def stack(self) -> CurveStack:
        return CurveStack([*self.curves, self.curves[-1]])  # so that each has a next one


class BlendedCurve(NamedTuple):
    """At each point, a mean of the two curves of a `stack` between which its `number` lies."""

    stack: CurveStack
    number: Array

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        colder, hotter, share = self._neighbours(xp)
        stress, slope = (
            first + share * (second - first)
            for first, second in zip(colder(xp, accumulated), hotter(xp, accumulated), strict=True)
        )
        return stress, slope

    def peak(self, xp: Namespace) -> Array:
        colder, hotter, share = self._neighbours(xp)
        return colder.peak(xp) + share * (hotter.peak(xp) - colder.peak(xp))

    def _neighbours(self, xp: Namespace) -> tuple[StackedCurve, StackedCurve, Array]:
        whole = xp.floor(self.number)
        colder, hotter = (StackedCurve(self.stack, each) for each in (whole, whole + 1))
        return colder, hotter, self.number - whole


Curve: TypeAlias = HardeningCurve | StackedCurve | BlendedCurve


def _look_up(xp: Namespace, table: HostArray, rows: Array) -> Array:
    """table[rows], where the rows are whole numbers held as floats."""
    if is_tracing(xp):
        return xp.look_up(table, rows)
    return xp.asarray(table)[xp.asarray(rows).astype(int)]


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
