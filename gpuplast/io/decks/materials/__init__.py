"""*MATERIAL and its properties."""

from dataclasses import fields
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from gpuplast.io.decks.audit import number
from gpuplast.io.decks.materials.hyperelastic import rubber_of
from gpuplast.io.decks.materials.tables import blaming, sets_by_temperature, table_of, tables_of
from gpuplast.io.decks.systems import GLOBAL, System
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.materials import Material
from gpuplast.materials.elastic import Anisotropic, Elastic, Orthotropic
from gpuplast.materials.finite import st_venant
from gpuplast.materials.norton import Norton
from gpuplast.materials.temperature.tables import is_table
from gpuplast.materials.von_mises import VonMises

Definition: TypeAlias = dict[str, Keyword]
"""A material's keywords, by name."""

_PROPERTIES = (
    "ELASTIC", "HYPERELASTIC", "PLASTIC", "CYCLICHARDENING", "CREEP", "DENSITY", "EXPANSION",
)  # fmt: skip
_ELASTIC = {"ISOTROPIC": 2, "ORTHOTROPIC": 9, "ENGINEERINGCONSTANTS": 9, "ANISOTROPIC": 21}
_ST_VENANT: dict[type[Material], type[Material]] = {
    Elastic: st_venant.StVenantElastic,
    Orthotropic: st_venant.StVenantOrthotropic,
    Anisotropic: st_venant.StVenantAnisotropic,
}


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


def material_of(
    definition: Definition, system: System, dialect: str, is_finite: bool, region: str
) -> Material:
    """Under NLGEOM, ccx gives *ELASTIC alone Green-Lagrange strain. All else gets the logarithm."""
    if "HYPERELASTIC" in definition:
        return _rubber(definition, dialect, is_finite, region)
    material = _small_strain_material(definition, system, dialect, region)
    if is_finite and dialect == "calculix" and type(material) in _ST_VENANT:
        keys = {each.name: getattr(material, each.name) for each in fields(material) if each.init}
        return _ST_VENANT[type(material)](**keys)
    return material


def _rubber(definition: Definition, dialect: str, is_finite: bool, region: str) -> Material:
    common: dict[str, Any] = {"region": region}
    if other := next(filter(None, map(definition.get, ("ELASTIC", "PLASTIC", "CREEP"))), None):
        raise other.error(f"{other.title} beside *HYPERELASTIC is not supported", "Keep one.")
    if "EXPANSION" in definition:
        common["expansion"], is_by_axis = _expansion(definition["EXPANSION"])
        if is_by_axis:
            raise definition["EXPANSION"].error("rubber that expands by axis is not supported", "")
    return rubber_of(definition["HYPERELASTIC"], dialect, is_finite, common)


def _small_strain_material(
    definition: Definition, system: System, dialect: str, region: str
) -> Material:
    if "ELASTIC" not in definition:
        raise definition["MATERIAL"].error(f"the {region} has no *ELASTIC", "Add it.")
    kind = definition["ELASTIC"].choice("TYPE", list(_ELASTIC))
    common: dict[str, Any] = {"region": region}
    values = tables_of(definition["ELASTIC"], _ELASTIC[kind])
    is_directed = False
    if "EXPANSION" in definition:
        common["expansion"], is_by_axis = _expansion(definition["EXPANSION"])
        is_directed = is_by_axis and system != GLOBAL
    for name, noun in (("PLASTIC", "plasticity"), ("CREEP", "creep")):
        if name in definition and (is_directed or kind != "ISOTROPIC"):
            raise definition[name].error(f"{noun} with anisotropy is not supported", "")
    has_tables = any(map(is_table, values))
    if kind != "ISOTROPIC" and has_tables:
        with blaming(definition["ELASTIC"]):
            given = definition["ELASTIC"], kind, dialect, common | system._asdict()
            return _directed_by_temperature(*given)
    if kind != "ISOTROPIC" or (is_directed and not has_tables):
        with blaming(definition["ELASTIC"]):
            return _directed(kind, values, common | system._asdict())
    common |= {"young": values[0], "poisson": values[1]} | (system._asdict() if is_directed else {})
    yields = "PLASTIC" in definition and not _only_creeps(definition, dialect)
    hardening = _hardening(definition, dialect) if yields else {}
    if "CREEP" in definition:
        creep = _creep(definition, dialect, hardening)
        with blaming(definition.get("PLASTIC", definition["CREEP"])):
            return Norton(**common, **hardening, **creep)
    with blaming(definition.get("PLASTIC", definition["ELASTIC"])):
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
    temperatures, sets = sets_by_temperature(keyword, count)
    is_by_axis = any(len(set(rates)) > 1 for rates in sets)
    found = table_of(
        keyword, temperatures, [list(each) if is_by_axis else each[0] for each in sets]
    )
    if is_table(found):
        found["zero"] = number(keyword, [keyword.options.get("ZERO") or ""], 0)
    return found, is_by_axis


def _creep(definition: Definition, dialect: str, hardening: dict[str, Any]) -> dict[str, Any]:
    """The keys of `Norton` that *CREEP gives. With no time exponent, Abaqus's two laws are that."""
    keyword = definition["CREEP"]
    laws = ("STRAIN", "TIME") if dialect == "abaqus" else ("NORTON",)
    keyword.choice("LAW", laws)
    coefficient, exponent, time_exponent = tables_of(keyword, 3)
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
        own, _ = sets_by_temperature(keyword, 3)
        if own != sets_by_temperature(definition["ELASTIC"], 2)[0]:
            raise keyword.error(
                "ccx would take these values only at the temperatures of *ELASTIC",
                "Give *ELASTIC and *CREEP the same temperatures.",
            )
    return {"creep_coefficient": coefficient, "creep_exponent": exponent}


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
    temperatures, sets = sets_by_temperature(keyword, _ELASTIC[kind])
    laws = [_directed(kind, list(each), {}) for each in sets]
    if kind == "ENGINEERINGCONSTANTS" and dialect == "abaqus":
        tables = {
            key: table_of(keyword, temperatures, [getattr(law, key) for law in laws])
            for key in Orthotropic._constants
        }
        return Orthotropic(**tables, **common)
    stiffness = table_of(keyword, temperatures, [law._moduli.tolist() for law in laws])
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
    return table_of(keyword, [each for each, _ in curves], [curve for _, curve in curves])


def _curve(keyword: Keyword, rows: list[list[str]]) -> list[list[float]]:
    """Rows of plastic strain and stress. As in CalculiX, the first stress holds from zero on."""
    curve = [[number(keyword, row, 1), number(keyword, row, 0, None)] for row in rows]
    if curve[0][0] < 0 or curve[0][1] <= 0:
        raise keyword.error(
            "the curve must start with a positive stress, at a plastic strain of 0 or more",
            "Give each line a stress, and then its plastic strain.",
        )
    return [[0.0, curve[0][1]], *curve] if curve[0][0] else curve
