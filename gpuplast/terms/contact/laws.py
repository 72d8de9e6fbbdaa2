"""The laws of contact: the pressure for an overlap, and the strength in shear.

A law acts in series with a spring of the given `compliance`, which the multipliers stretch so that
it vanishes from the answer. So `pressure` solves overlap = law⁻¹(p) + compliance · p for p.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError

_KEYS = {
    "hard": (),
    "linear": ("stiffness",),
    "exponential": ("touch_pressure", "decay_gap"),
    "tabular": ("table",),
    "tied": ("stiffness",),
}
_LAMBERT_STEPS = 6  # of Newton's method, which reach round-off from any argument


class Pressed(NamedTuple):
    """What a law gives for an overlap, for each unit of area."""

    pressure: Array
    slope: Array
    energy: Array  # of the law alone


class NormalLaw(ABC):
    """The pressure as a function of the overlap, in array code."""

    steepest: float
    """Its largest slope, which may be infinite."""

    @abstractmethod
    def at(self, xp: Namespace, overlap: Array, compliance: Array, slack: Array) -> Pressed:
        """The response. A gap within `slack` has the slope of a closed one."""


@dataclass(frozen=True)
class Linear(NormalLaw):
    """A straight line. It is the hard law if it is infinitely steep."""

    steepest: float
    pulls: bool = False

    def at(self, xp: Namespace, overlap: Array, compliance: Array, slack: Array) -> Pressed:
        slope = 1 / (compliance + 1 / self.steepest)
        pressure = slope * (overlap if self.pulls else xp.maximum(overlap, 0.0))
        slope = slope if self.pulls else xp.where(overlap >= -slack, slope, 0.0)
        return Pressed(pressure, slope, pressure**2 * (0.5 / self.steepest))


@dataclass(frozen=True)
class Exponential(NormalLaw):
    """p = `touch_pressure` · exp(overlap / `length`)."""

    touch_pressure: float
    length: float
    steepest: float = math.inf

    def at(self, xp: Namespace, overlap: Array, compliance: Array, slack: Array) -> Pressed:
        """With w = compliance · p / length, it solves w + ln w = z for ln w: Lambert's function."""
        z = overlap / self.length + xp.log(compliance * (self.touch_pressure / self.length))
        logarithm = xp.where(z > 1, xp.log(xp.maximum(z, 1.0)), z)
        for _ in range(_LAMBERT_STEPS):
            w = xp.exp(logarithm)
            logarithm = logarithm - (w + logarithm - z) / (w + 1)
        w = xp.exp(logarithm)
        pressure = w * self.length / compliance
        return Pressed(pressure, w / (1 + w) / compliance, pressure * self.length)


@dataclass(frozen=True)
class Tabular(NormalLaw):
    """Straight lines between rows of overlap and pressure. The last goes on."""

    rows: tuple[tuple[float, float], ...]
    steepest: float

    def at(self, xp: Namespace, overlap: Array, compliance: Array, slack: Array) -> Pressed:
        pressure = slope = energy = 0.0 * overlap
        for index, ((start, low), (end, high)) in enumerate(pairwise(self.rows)):
            width = end - start + compliance * (high - low)
            beyond = overlap - start - compliance * low
            share = xp.maximum(beyond / width, 0.0)
            share = xp.minimum(share, 1.0) if index < len(self.rows) - 2 else share
            pressure = pressure + share * (high - low)
            slope = xp.where(beyond >= -slack, (high - low) / width, slope)
            energy = energy + share * (end - start) * (low + share * (high - low) / 2)
        return Pressed(pressure, slope, energy)


class Behaviour(NamedTuple):
    """The checked numbers of a contact in one stage."""

    law: NormalLaw
    friction: float
    cohesion: float
    stick_stiffness: float  # infinite for no elastic slip
    elastic_slip: float  # as a share of a facet; or 0
    is_tied: bool

    @property
    def has_shear(self) -> bool:
        return self.is_tied or self.friction > 0 or self.cohesion > 0

    @property
    def can_open(self) -> bool:
        return not (isinstance(self.law, Linear) and self.law.pulls)

    def within_strength(self, tractions: HostArray) -> HostArray:
        """Rows of a pressure and the components of its shear, returned to Coulomb's cone."""
        if self.is_tied:
            return tractions
        pressure, shear = tractions[:, :1], tractions[:, 1:]
        strength = self.cohesion + self.friction * np.maximum(pressure, 0.0)
        size = np.linalg.norm(shear, axis=1, keepdims=True)
        held = np.minimum(strength, size) / np.where(size > 0, size, 1.0)
        return np.hstack([np.maximum(pressure, 0.0) if self.can_open else pressure, held * shear])


class ContactSettings(NamedTuple):
    """The checked keys of a contact."""

    name: str | None
    behaviours: dict[int, Behaviour]
    slides_far: bool
    clearance: float | None
    adjust: float | None
    is_gradual: bool


def behaviours(contact: Any) -> dict[int, Behaviour]:
    """A contact's behaviours, by the index of the stage from which each holds."""
    found = {0: _behaviour(contact)}
    for stage, keys in sorted((contact._changes or {}).items()):
        changed: dict[str, Any] = dict(keys)
        if "law" in changed:
            changed = {key: None for names in _KEYS.values() for key in names} | changed
        contact = replace(contact, **changed)
        found[stage] = _behaviour(contact)
    return found


def _behaviour(contact: Any) -> Behaviour:
    law, friction = _law(contact), checks.number(contact.friction, "friction")
    if friction < 0:
        raise InputError(
            f"{friction:g} is negative, and would drive the sliding. Give 0 or more.", "friction"
        )
    is_tied, stick = contact.law == "tied", math.inf
    if contact.stick_stiffness is not None:
        stick = checks.positive(contact.stick_stiffness, "stick_stiffness")
    elif is_tied:
        stick = law.steepest
    if is_tied and friction:
        raise InputError("tied surfaces never slip. Remove this key.", "friction")
    behaviour = Behaviour(
        law, friction, contact._cohesion, stick, contact._elastic_slip or 0.0, is_tied
    )
    if contact.stick_stiffness is not None and not (behaviour.has_shear or contact._changes):
        raise InputError("nothing sticks without friction. Give a friction.", "stick_stiffness")
    return behaviour


def _law(contact: Any) -> NormalLaw:
    name = checks.choice(contact.law, "law", _KEYS)
    for key in ("stiffness", "touch_pressure", "decay_gap", "table"):
        is_given = getattr(contact, key) is not None
        if is_given and key not in _KEYS[name]:
            fitting = next(other for other, keys in _KEYS.items() if key in keys)
            raise InputError(
                f'the law "{name}" has no such key. Remove it, or set law = "{fitting}".', key
            )
        if not is_given and key in _KEYS[name] and name != "tied":
            raise InputError(f'it is missing, and the law "{name}" needs it. Give it.', key)
    if name == "exponential":
        pressure, gap = (checks.positive(getattr(contact, key), key) for key in _KEYS[name])
        return Exponential(pressure, gap / math.log(100))
    if name == "tabular":
        rows = _checked_table(contact.table)
        slopes = np.diff(rows[:, 1]) / np.diff(rows[:, 0])
        return Tabular(tuple(map(tuple, rows.tolist())), float(slopes.max()))
    slope = math.inf
    if contact.stiffness is not None:
        slope = checks.positive(contact.stiffness, "stiffness")
    return Linear(slope, pulls=name == "tied" or not contact._can_open)


def _checked_table(table: Any) -> HostArray:
    rows = np.array([checks.number_list(row, "table", [2]) for row in checks.items(table, "table")])
    if len(rows) < 2 or rows[0, 1] != 0 or not (np.diff(rows, axis=0) > 0).all():
        raise InputError(
            "it needs two or more rows [overlap, pressure], which start at the pressure 0 and in "
            "which both numbers rise. Give such rows, as in [[0, 0], [0.01, 50]].",
            "table",
        )
    return rows
