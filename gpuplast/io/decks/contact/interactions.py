"""*SURFACE INTERACTION: a law of pressure and one of friction, as the keys of a `Contact`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplast.errors import log
from gpuplast.io.decks.audit import number
from gpuplast.io.decks.schedule import DeckStep
from gpuplast.io.meshes.abaqus.deck import Keyword

_LAWS = ("HARD", "LINEAR", "EXPONENTIAL", "TABULAR", "TIED")
_SLIP_TOLERANCE = 0.005  # Abaqus's elastic slip, as a share of a face
_CHANGED_BY = {"CHANGEFRICTION": "FRICTION", "CHANGESURFACEBEHAVIOR": "SURFACEBEHAVIOR"}
_PROPERTIES = ("SURFACEBEHAVIOR", "FRICTION", "GAPCONDUCTANCE", "GAPHEATGENERATION")


class Interaction(NamedTuple):
    """The cards that hold at one time. With neither, contact is hard and smooth."""

    behaviour: Keyword | None = None
    friction: Keyword | None = None

    def with_card(self, name: str, card: Keyword | None) -> "Interaction":
        return self._replace(**{"friction" if name == "FRICTION" else "behaviour": card})

    def keys(self, dialect: str) -> dict[str, Any]:
        """The keys of a `Contact` for its law, and all of those for friction."""
        law = _law(self.behaviour, dialect) if self.behaviour else {"law": "hard"}
        friction = {"friction": 0.0, "stick_stiffness": None, "_elastic_slip": None}
        if self.friction:
            friction |= _friction(self.friction, dialect)
        if law["law"] == "tied":
            friction |= {"friction": 0.0, "_elastic_slip": None}
        elif not friction["friction"]:
            friction |= {"stick_stiffness": None, "_elastic_slip": None}
        return law | friction


def interactions(keywords: Sequence[Keyword]) -> dict[str, Interaction]:
    """The interactions that the model data define, by name."""
    defined: dict[str, Interaction] = {}
    name, seen = "", set[str]()
    for keyword in keywords:
        if keyword.name == "SURFACEINTERACTION":
            if (name := keyword.option("NAME").upper()) in defined:
                raise keyword.error(f"the interaction {name!r} is defined twice", "Keep one.")
            defined[name], seen = Interaction(), set()
        elif keyword.name not in _PROPERTIES:
            name = ""
        elif name and keyword.name in _CHANGED_BY.values():
            if keyword.name in seen:
                raise keyword.error(f"its interaction has a {keyword.title} already", "Keep one.")
            seen.add(keyword.name)
            defined[name] = defined[name].with_card(keyword.name, keyword)
    return defined


def changed_in(
    step: DeckStep, before: dict[str, Interaction], defined: dict[str, Interaction], dialect: str
) -> dict[str, Interaction]:
    """The interactions that a step's *CHANGE FRICTION and *CHANGE SURFACE BEHAVIOR replace."""
    changed: dict[str, Interaction] = {}
    for card, following in zip(step.keywords, step.keywords[1:], strict=False):
        if not (wanted := _CHANGED_BY.get(card.name)):
            continue
        if (name := card.option("INTERACTION").upper()) not in defined:
            raise card.error(f"there is no *SURFACE INTERACTION named {name!r}", "Define it.")
        is_reset = "RESET" in card.options
        if not is_reset and following.name != wanted:
            raise card.error(f"{card.title.replace('CHANGE ', '')} must follow it", "Add that.")
        new = defined[name].friction if is_reset else following
        changed[name] = changed.get(name, before[name]).with_card(wanted, new)
        if dialect == "abaqus" and step.is_ramped:
            log.warning("%s acts from the step's start, where Abaqus would ramp it.", card.place)
    return changed


def _law(card: Keyword, dialect: str) -> dict[str, Any]:
    law = card.choice("PRESSURE-OVERCLOSURE", _LAWS[: 5 if dialect == "calculix" else 4])
    if law == "TABULAR":
        return {"law": "tabular", "table": _table(card)}
    row = next(card.placed_rows(), [])
    if law == "EXPONENTIAL":
        gap, pressure = (number(card, row, k, None) for k in (0, 1))
        if min(gap, pressure) <= 0:
            raise card.error_in(row, "the gap and the pressure must be positive", "Correct them.")
        if dialect == "abaqus":
            return {"law": "tabular", "table": _abaqus_exponential(gap, pressure)}
        return {"law": "exponential", "touch_pressure": pressure, "decay_gap": gap}
    if (slope := number(card, row, 0)) < 0:
        raise card.error_in(row, "the slope is negative", "Give a positive one.")
    if number(card, row, 1) and dialect == "abaqus":
        raise card.error_in(row, "a clearance at zero pressure is not supported", "Remove it.")
    if law == "TIED":
        return {"law": "tied", "stiffness": slope or None}
    return {"law": "linear", "stiffness": slope} if slope else {"law": "hard"}


def _table(card: Keyword) -> list[list[float]]:
    """Rows of overlap and pressure, from the last that has no pressure."""
    rows = [[number(card, row, 1), number(card, row, 0)] for row in card.placed_rows()]
    while len(rows) > 1 and rows[0][1] == rows[1][1] == 0:
        del rows[0]
    if len(rows) < 2 or rows[0][1] or (np.diff(rows, axis=0) <= 0).any():
        raise card.error(
            "the table must start at the pressure 0, and then both of its columns must rise",
            "Give each line a pressure, and then its overlap.",
        )
    return rows


def _abaqus_exponential(gap: float, pressure: float) -> list[list[float]]:
    """p = p₀ x (eˣ − 1) / (e − 1), with x = 1 + overlap / c₀. Its chords err by under 1% of c₀."""
    x = np.concatenate([[0, 0.05, 0.1], np.linspace(0.2, 7, 35)])
    rows = np.column_stack([gap * (x - 1), pressure * x * np.expm1(x) / np.expm1(1)])
    return list(rows.tolist())


def _friction(card: Keyword, dialect: str) -> dict[str, Any]:
    """The second number is CalculiX's stick slope. In Abaqus it is a slip rate, of the only row."""
    row = next(card.placed_rows(), [])
    coefficient, second = number(card, row, 0), number(card, row, 1)
    if min(coefficient, second) < 0:
        raise card.error_in(row, "a number of *FRICTION is negative", "Give 0 or more.")
    if dialect == "calculix":
        return {"friction": coefficient, "stick_stiffness": second or None}
    if "LAGRANGE" in card.options:
        return {"friction": coefficient}
    share = number(card, [card.options.get("SLIPTOLERANCE", "")], 0, _SLIP_TOLERANCE)
    if share < 0:
        raise card.error("SLIP TOLERANCE is negative", "Give a share of a face, such as 0.005.")
    return {"friction": coefficient, "_elastic_slip": share or None}
