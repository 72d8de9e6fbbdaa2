"""*MATERIAL and its properties."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import numpy as np

from gpuplast.errors import InputError
from gpuplast.io.decks.audit import number
from gpuplast.io.decks.systems import GLOBAL, System
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.materials import Anisotropic, Elastic, Material, Norton, Orthotropic, VonMises
from gpuplast.materials.finite import st_venant
from gpuplast.materials.temperature.tables import is_table

Definition: TypeAlias = dict[str, Keyword]
"""A material's keywords, by name."""

_PROPERTIES = ("ELASTIC", "PLASTIC", "CYCLICHARDENING", "CREEP", "DENSITY", "EXPANSION")
_ELASTIC = {"ISOTROPIC": 2, "ORTHOTROPIC": 9, "ENGINEERINGCONSTANTS": 9, "ANISOTROPIC": 21}
_ST_VENANT: dict[type[Material], type[Material]] = {
    Elastic: st_venant.StVenantElastic,
    Orthotropic: st_venant.StVenantOrthotropic,
    Anisotropic: st_venant.StVenantAnisotropic,
}
CONSTANTS = {
    "young": "Young's modulus",
    "poisson": "Poisson's ratio",
    "shear_moduli": "the shear moduli",
    "kinematic_modulus": "the slope of the curve",
    "creep_coefficient": "the factor A of *CREEP",
    "creep_exponent": "the exponent n of *CREEP",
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
    """The constants of a property that may not depend on temperature."""
    _, sets = _sets_by_temperature(keyword, count)
    if len(set(sets)) != 1:
        raise keyword.error(f"values of *{keyword.name} by temperature are not supported", "")
    return list(sets[0])


def _tables(keyword: Keyword, count: int) -> list[Any]:
    """A property's constants, each as a number or as a table in temperature."""
    temperatures, sets = _sets_by_temperature(keyword, count)
    return [_table(keyword, temperatures, column) for column in zip(*sets, strict=True)]


def _table(keyword: Keyword, temperatures: list[float], values: Sequence[Any]) -> Any:
    """A table in temperature, or the one value if all are equal."""
    if all(value == values[0] for value in values):
        return values[0]
    for lower, higher in pairwise(temperatures):
        if higher <= lower:
            raise keyword.error(
                f"the temperatures of {keyword.title} do not rise: {higher:g} follows {lower:g}",
                "End each line with its temperature, and sort the lines.",
            )
    return {"temperature": temperatures, "value": list(values)}


def _sets_by_temperature(
    keyword: Keyword, count: int
) -> tuple[list[float], list[tuple[float, ...]]]:
    """The temperatures, and the constants for each. Those stand eight to a line, and it follows."""
    lines, length = list(keyword.placed_rows()), -(-count // 8)
    if not lines or len(lines) % length:
        raise keyword.error(f"*{keyword.name} needs {count} values, eight to a line", "Give them.")
    sets = [
        tuple(number(keyword, lines[first + k // 8], k % 8) for k in range(count))
        for first in range(0, len(lines), length)
    ]
    return [number(keyword, last, count % 8) for last in lines[length - 1 :: length]], sets


def material_of(
    definition: Definition, system: System, dialect: str, is_finite: bool, region: str
) -> Material:
    """Under NLGEOM, ccx gives *ELASTIC alone Green-Lagrange strain. All else gets the logarithm."""
    material = _small_strain_material(definition, system, dialect, region)
    if is_finite and dialect == "calculix" and type(material) in _ST_VENANT:
        keys = {each.name: getattr(material, each.name) for each in fields(material) if each.init}
        return _ST_VENANT[type(material)](**keys)
    return material


def _small_strain_material(
    definition: Definition, system: System, dialect: str, region: str
) -> Material:
    if "ELASTIC" not in definition:
        raise definition["MATERIAL"].error(f"the {region} has no *ELASTIC", "Add it.")
    kind, common = (
        definition["ELASTIC"].choice("TYPE", list(_ELASTIC)),
        dict[str, Any](region=region),
    )
    values = _tables(definition["ELASTIC"], _ELASTIC[kind])
    is_directed = False
    if "EXPANSION" in definition:
        common["expansion"], is_by_axis = _expansion(definition["EXPANSION"])
        is_directed = is_by_axis and system != GLOBAL
    for name, noun in (("PLASTIC", "plasticity"), ("CREEP", "creep")):
        if name in definition and (is_directed or kind != "ISOTROPIC"):
            raise definition[name].error(f"{noun} with anisotropy is not supported", "")
    has_tables = any(map(is_table, values))
    if kind != "ISOTROPIC" and has_tables:
        with _blaming(definition["ELASTIC"]):
            given = definition["ELASTIC"], kind, dialect, common | system._asdict()
            return _directed_by_temperature(*given)
    if kind != "ISOTROPIC" or (is_directed and not has_tables):
        with _blaming(definition["ELASTIC"]):
            return _directed(kind, values, common | system._asdict())
    common |= {"young": values[0], "poisson": values[1]} | (system._asdict() if is_directed else {})
    yields = "PLASTIC" in definition and not _only_creeps(definition, dialect)
    hardening = _hardening(definition, dialect) if yields else {}
    if "CREEP" in definition:
        creep = _creep(definition, dialect, hardening)
        with _blaming(definition.get("PLASTIC", definition["CREEP"])):
            return Norton(**common, **hardening, **creep)
    with _blaming(definition.get("PLASTIC", definition["ELASTIC"])):
        return VonMises(**common, **hardening) if hardening else Elastic(**common)


def _only_creeps(definition: Definition, dialect: str) -> bool:
    """ccx creeps above the yield stress, so beside *CREEP a curve of zeros is no plasticity."""
    if dialect != "calculix" or "CREEP" not in definition:
        return False
    plastic = definition["PLASTIC"]
    rows = [[number(plastic, row, k) for k in range(3)] for row in plastic.placed_rows()]
    return not any(stress for stress, _, _ in rows)


def _expansion(keyword: Keyword) -> tuple[Any, bool]:
    """A material's `expansion`, and whether that differs by axis."""
    count = 3 if keyword.choice("TYPE", ("ISOTROPIC", "ORTHOTROPIC")) == "ORTHOTROPIC" else 1
    temperatures, sets = _sets_by_temperature(keyword, count)
    is_by_axis = any(len(set(rates)) > 1 for rates in sets)
    found = _table(keyword, temperatures, [list(each) if is_by_axis else each[0] for each in sets])
    if is_table(found):
        found["zero"] = number(keyword, [keyword.options.get("ZERO") or ""], 0)
    return found, is_by_axis


def _creep(definition: Definition, dialect: str, hardening: dict[str, Any]) -> dict[str, Any]:
    """The keys of `Norton` that *CREEP gives. With no time exponent, Abaqus's two laws are that."""
    keyword = definition["CREEP"]
    laws = ("STRAIN", "TIME") if dialect == "abaqus" else ("NORTON",)
    keyword.choice("LAW", laws)
    coefficient, exponent, time_exponent = _tables(keyword, 3)
    if time_exponent != 0:
        raise keyword.error("a time exponent m is not supported", "Give steady creep, with m = 0.")
    if hardening and dialect == "calculix":
        raise keyword.error(
            "*CREEP with *PLASTIC is not supported, since ccx then creeps only above the yield "
            "stress",
            "Remove *PLASTIC; or give --dialect abaqus, where the two add up.",
        )
    if hardening.keys() - {"hardening_curve", "yield_stress"}:
        raise keyword.error("creep with kinematic hardening is not supported", "")
    if dialect == "calculix" and (is_table(coefficient) or is_table(exponent)):
        own, _ = _sets_by_temperature(keyword, 3)
        if own != _sets_by_temperature(definition["ELASTIC"], 2)[0]:
            raise keyword.error(
                "ccx would take these values only at the temperatures of *ELASTIC",
                "Give *ELASTIC and *CREEP the same temperatures.",
            )
    return {"creep_coefficient": coefficient, "creep_exponent": exponent}


@contextmanager
def _blaming(keyword: Keyword) -> Iterator[None]:
    """Give a material's complaint the keyword's line, and the deck's word for the constant."""
    try:
        yield
    except InputError as error:
        subject = CONSTANTS.get(error.key.partition("[")[0].partition(".")[0], keyword.title)
        raise keyword.error(f"in {subject}, {error.message}".rstrip("."), "") from None


def _directed(kind: str, values: list[float], common: dict[str, Any]) -> Orthotropic | Anisotropic:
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


def _directed_by_temperature(
    keyword: Keyword, kind: str, dialect: str, common: dict[str, Any]
) -> Material:
    """Abaqus interpolates the constants as they are given, and ccx always the stiffness."""
    temperatures, sets = _sets_by_temperature(keyword, _ELASTIC[kind])
    laws = [_directed(kind, list(each), {}) for each in sets]
    if kind == "ENGINEERINGCONSTANTS" and dialect == "abaqus":
        tables = {
            key: _table(keyword, temperatures, [getattr(law, key) for law in laws])
            for key in Orthotropic._constants
        }
        return Orthotropic(**tables, **common)
    stiffness = _table(keyword, temperatures, [law._moduli.tolist() for law in laws])
    return Anisotropic(stiffness=stiffness, **common)


def _hardening(definition: Definition, dialect: str) -> dict[str, Any]:
    """The keys of `VonMises` that *PLASTIC and *CYCLIC HARDENING give."""
    plastic, curve = definition["PLASTIC"], _curves(definition["PLASTIC"])
    kinds = ("ISOTROPIC", "KINEMATIC", "COMBINED")[: 2 if dialect == "abaqus" else 3]
    kind = plastic.choice("HARDENING", kinds)
    hardening: dict[str, Any] = {"hardening_curve": curve}
    if (kind == "COMBINED") != ("CYCLICHARDENING" in definition):
        raise plastic.error("HARDENING=COMBINED and *CYCLIC HARDENING go together", "Give both.")
    if is_table(curve):
        if kind != "ISOTROPIC":
            raise plastic.error("kinematic curves by temperature are not supported", "")
        return hardening
    first = curve[0][1]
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
            "hardening_curve": _curves(definition["CYCLICHARDENING"])
            if kind == "COMBINED"
            else [[0, first]],
            "kinematic_curve": [[strain, stress - first] for strain, stress in curve],
        }
    return hardening


def _curves(keyword: Keyword) -> Any:
    """A hardening curve, or a table of those in temperature."""
    by_temperature = groupby(keyword.placed_rows(), lambda row: number(keyword, row, 2))
    curves = [(temperature, _curve(keyword, list(rows))) for temperature, rows in by_temperature]
    if not curves:
        raise keyword.error(f"{keyword.title} has no curve", "Give stresses and plastic strains.")
    return _table(keyword, [each for each, _ in curves], [curve for _, curve in curves])


def _curve(keyword: Keyword, rows: list[list[str]]) -> list[list[float]]:
    """Rows of plastic strain and stress. As in CalculiX, the first stress holds from zero on."""
    curve = [[number(keyword, row, 1), number(keyword, row, 0, None)] for row in rows]
    if curve[0][0] < 0 or curve[0][1] <= 0:
        raise keyword.error(
            "the curve must start with a positive stress, at a plastic strain of 0 or more",
            "Give each line a stress, and then its plastic strain.",
        )
    return [[0.0, curve[0][1]], *curve] if curve[0][0] else curve
