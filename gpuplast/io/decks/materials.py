"""*MATERIAL and its properties."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from gpuplast.errors import InputError
from gpuplast.io.decks.audit import number
from gpuplast.io.decks.systems import GLOBAL, System
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.materials import Anisotropic, Elastic, Material, Orthotropic, VonMises

Definition: TypeAlias = dict[str, Keyword]
"""A material's keywords, by name."""

_PROPERTIES = ("ELASTIC", "PLASTIC", "CYCLICHARDENING", "DENSITY", "EXPANSION")
_ELASTIC = {"ISOTROPIC": 2, "ORTHOTROPIC": 9, "ENGINEERINGCONSTANTS": 9, "ANISOTROPIC": 21}
CONSTANTS = {
    "young": "Young's modulus",
    "poisson": "Poisson's ratio",
    "shear_moduli": "the shear moduli",
    "kinematic_modulus": "the slope of the curve",
}
"""A deck's words for the keys of a material."""


def definitions(keywords: list[Keyword]) -> dict[str, Definition]:
    """Each material's keywords. An expansion counts only where there is a temperature."""
    defined: dict[str, Definition] = {}
    definition: Definition = {}
    is_heated = any(keyword.name == "TEMPERATURE" for keyword in keywords)
    for keyword in keywords:
        if keyword.name == "MATERIAL":
            if (name := keyword.option("NAME").upper()) in defined:
                raise keyword.error(f"the material {name!r} is defined twice", "Keep one.")
            definition = defined[name] = {"MATERIAL": keyword}
        elif keyword.name in _PROPERTIES and (is_heated or keyword.name != "EXPANSION"):
            if not definition or keyword.name in definition:
                raise keyword.error(f"this {keyword.title} has no *MATERIAL of its own", "Add one.")
            definition[keyword.name] = keyword
    return defined


def constants(keyword: Keyword, count: int) -> list[float]:
    """A property's constants, which stand eight to a line. A temperature may follow."""
    lines, length = list(keyword.placed_rows()), -(-count // 8)
    if not lines or len(lines) % length:
        raise keyword.error(f"*{keyword.name} needs {count} values, eight to a line", "Give them.")
    sets = {
        tuple(number(keyword, lines[first + k // 8], k % 8) for k in range(count))
        for first in range(0, len(lines), length)
    }
    for last in lines[length - 1 :: length]:
        number(keyword, last, count % 8)  # the temperature, of no weight where all sets are equal
    if len(sets) != 1:
        raise keyword.error(f"values of *{keyword.name} by temperature are not supported", "")
    return list(sets.pop())


def material_of(definition: Definition, system: System, dialect: str, region: str) -> Material:
    if "ELASTIC" not in definition:
        raise definition["MATERIAL"].error(f"the {region} has no *ELASTIC", "Add it.")
    kind, common = (
        definition["ELASTIC"].choice("TYPE", list(_ELASTIC)),
        dict[str, Any](region=region),
    )
    values = constants(definition["ELASTIC"], _ELASTIC[kind])
    if "EXPANSION" in definition:
        by_axis = (
            definition["EXPANSION"].choice("TYPE", ("ISOTROPIC", "ORTHOTROPIC")) == "ORTHOTROPIC"
        )
        rates = constants(definition["EXPANSION"], 3 if by_axis else 1)
        common["expansion"] = rates if len(set(rates)) > 1 else rates[0]
    is_directed = system != GLOBAL and isinstance(common.get("expansion"), list)
    if kind == "ISOTROPIC" and not is_directed:
        common |= {"young": values[0], "poisson": values[1]}
        with _blaming(definition["ELASTIC"]):
            elastic = Elastic(**common)
        return _plastic(definition, dialect, common) if "PLASTIC" in definition else elastic
    if "PLASTIC" in definition:
        raise definition["PLASTIC"].error("plasticity with anisotropy is not supported", "")
    with _blaming(definition["ELASTIC"]):
        return _directed(kind, values, common | system._asdict())


@contextmanager
def _blaming(keyword: Keyword) -> Iterator[None]:
    """Give a material's complaint the keyword's line, and the deck's word for the constant."""
    try:
        yield
    except InputError as error:
        subject = CONSTANTS.get(error.key.partition("[")[0], keyword.title)
        raise keyword.error(f"in {subject}, {error.message}".rstrip("."), "") from None


def _directed(kind: str, values: list[float], common: dict[str, Any]) -> Material:
    if kind == "ISOTROPIC":
        values = np.repeat([*values, values[0] / (2 + 2 * values[1] or np.nan)], 3).tolist()
    if kind in ("ISOTROPIC", "ENGINEERINGCONSTANTS"):
        return Orthotropic(young=values[:3], poisson=values[3:6], shear_moduli=values[6:], **common)
    # A deck has the triangle column by column, and the shears in the order 12, 13, 23.
    triangle, order = np.zeros((6, 6)), [0, 1, 2, 3, 5, 4]
    if kind == "ANISOTROPIC":
        triangle[np.tril_indices(6)] = values
    else:
        triangle[np.tril_indices(3)], triangle[range(3, 6), range(3, 6)] = values[:6], values[6:]
    whole = triangle + np.tril(triangle, -1).T
    return Anisotropic(stiffness=whole[np.ix_(order, order)].tolist(), **common)


def _plastic(definition: Definition, dialect: str, common: dict[str, Any]) -> Material:
    plastic, curve = definition["PLASTIC"], _curve(definition["PLASTIC"])
    kinds = ("ISOTROPIC", "KINEMATIC", "COMBINED")[: 2 if dialect == "abaqus" else 3]
    kind, first = plastic.choice("HARDENING", kinds), curve[0][1]
    hardening: dict[str, Any] = {"hardening_curve": curve}
    if (kind == "COMBINED") != ("CYCLICHARDENING" in definition):
        raise plastic.error("HARDENING=COMBINED and *CYCLIC HARDENING go together", "Give both.")
    if len(curve) == 1 and kind != "COMBINED":
        hardening = {"yield_stress": first}
    elif kind != "ISOTROPIC" and dialect == "abaqus":
        if len(curve) != 2 or curve[1][0] <= 0:
            raise plastic.error("Abaqus's kinematic hardening is linear", "Give two rows, from 0.")
        hardening = {
            "yield_stress": first,
            "kinematic_modulus": (curve[1][1] - first) / curve[1][0],
        }
    elif kind != "ISOTROPIC":
        strain_steps, stress_steps = np.diff(curve, axis=0).T
        if (strain_steps <= 0).any() or (stress_steps < 0).any():
            raise plastic.error("its strains must rise, and its stresses not fall", "Correct them.")
        hardening = {
            "hardening_curve": _curve(definition["CYCLICHARDENING"])
            if kind == "COMBINED"
            else [[0, first]],
            "kinematic_curve": [[strain, stress - first] for strain, stress in curve],
        }
    with _blaming(plastic):
        return VonMises(**common, **hardening)


def _curve(keyword: Keyword) -> list[list[float]]:
    """Rows of plastic strain and stress. As in CalculiX, the first stress holds from zero on."""
    rows = list(keyword.placed_rows())
    if len({number(keyword, row, 2) for row in rows}) != 1:
        raise keyword.error(
            f"{keyword.title} needs one curve: curves by temperature are not supported", ""
        )
    curve = [[number(keyword, row, 1), number(keyword, row, 0, None)] for row in rows]
    if curve[0][0] < 0 or curve[0][1] <= 0:
        raise keyword.error(
            "the curve must start with a positive stress, at a plastic strain of 0 or more",
            "Give each line a stress, and then its plastic strain.",
        )
    return [[0.0, curve[0][1]], *curve] if curve[0][0] else curve
