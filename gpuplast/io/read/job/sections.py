"""A job's materials, the cells that have them, and the formulation that its elements mean."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.io.read.abaqus.assembly import Assembly
from gpuplast.io.read.abaqus.deck import Keyword
from gpuplast.io.read.abaqus.scope import ELEMENTS
from gpuplast.io.read.job.audit import Refusals, number
from gpuplast.io.read.job.numbering import Numbering
from gpuplast.materials import Elastic, Material, VonMises

_PROPERTIES = ("ELASTIC", "PLASTIC", "CYCLICHARDENING", "DENSITY")
_KINDS = {"CPE": "plane-strain", "CPS": "plane-stress", "CAX": "axisymmetric"}
_REDUCED = {"quad8": 4, "hex20": 8}


class BareCellsError(InputError):
    """`labels` are those of the elements."""

    labels: list[int]


class Sections(NamedTuple):
    materials: dict[str, Material]  # by name, which is also the region of each
    of_cell: HostArray  # places in that
    densities: HostArray  # by cell; NaN where none is given
    options: dict[str, Any]  # of the model


def read_sections(
    assembly: Assembly, numbering: Numbering, dialect: str, refusals: Refusals
) -> Sections:
    defined, mesh = _definitions(assembly.scopes[assembly.top]), numbering.mesh
    materials: dict[str, Material] = {}
    of_cell, densities = np.full(mesh.cell_count, -1), np.full(mesh.cell_count, np.nan)
    places, thicknesses = dict[str, int](), dict[float, Keyword]()
    for scope, keywords in assembly.scopes.items():
        for keyword in (each for each in keywords if each.name == "SOLIDSECTION"):
            with refusals.gathering():
                name = keyword.option("MATERIAL").upper()
                cells = numbering.cell_of_element[
                    scope.look_up(keyword, ELEMENTS, [keyword.option("ELSET")])
                ]
                if name not in defined:
                    raise keyword.error(f"there is no material {name!r}", "Define it.")
                if (cells < 0).any():
                    raise keyword.error("trusses, and faces with a section, are not supported", "")
                if not len(cells):
                    continue
                if dialect == "abaqus" and (of_cell[cells] >= 0).any():
                    raise keyword.error("these elements have a section already", "Keep one.")
                of_cell[cells], own = places.setdefault(name, len(places)), defined[name]
                densities[cells] = _constants(own["DENSITY"], 1)[0] if "DENSITY" in own else np.nan
                thicknesses[number(keyword, next(keyword.placed_rows(), []), 0, 1.0)] = keyword
                materials[name] = materials.get(name) or _material(name, own, dialect)
    options = _formulation(numbering, dialect)
    if options.get("kind", "").startswith("plane") and thicknesses:
        options["thickness"], *others = thicknesses
        for other in others:
            refusals.add(thicknesses[other], "sections of different thickness are not supported")
    refusals.raise_any()
    if len(bare := np.flatnonzero(of_cell < 0)):
        error = BareCellsError(
            f"no material was assigned to element {mesh.cell_label(bare[0])}, nor to "
            f"{len(bare) - 1} others. Give each a *SOLID SECTION."
        )
        error.labels = [mesh.cell_label(cell) for cell in bare[:100]]
        raise error
    used, of_cell = np.unique(of_cell, return_inverse=True)  # a later section replaces an earlier
    names = list(places)
    return Sections({names[k]: materials[names[k]] for k in used}, of_cell, densities, options)


def region_of(material_name: str) -> str:
    return f"material {material_name}"


def _definitions(keywords: list[Keyword]) -> dict[str, dict[str, Keyword]]:
    defined: dict[str, dict[str, Keyword]] = {}
    own: dict[str, Keyword] = {}
    for keyword in keywords:
        if keyword.name == "MATERIAL":
            if (name := keyword.option("NAME").upper()) in defined:
                raise keyword.error(f"the material {name!r} is defined twice", "Keep one.")
            own = defined[name] = {"MATERIAL": keyword}
        elif keyword.name in _PROPERTIES:
            if not own or keyword.name in own:
                raise keyword.error(f"this *{keyword.name} has no *MATERIAL of its own", "Add one.")
            own[keyword.name] = keyword
    return defined


def _constants(keyword: Keyword, count: int) -> list[float]:
    rows = {tuple(number(keyword, row, k) for k in range(count)) for row in keyword.placed_rows()}
    if len(rows) != 1:
        raise keyword.error(
            f"*{keyword.name} needs one line: values by temperature are not supported", ""
        )
    return list(rows.pop())


def _curve(keyword: Keyword) -> list[list[float]]:
    """Rows of plastic strain and stress."""
    rows = list(keyword.placed_rows())
    if len({number(keyword, row, 2) for row in rows}) != 1:
        raise keyword.error(
            f"*{keyword.name} needs one curve: curves by temperature are not supported", ""
        )
    return [[number(keyword, row, 1), number(keyword, row, 0, None)] for row in rows]


def _material(name: str, own: dict[str, Keyword], dialect: str) -> Material:
    if "ELASTIC" not in own:
        raise own["MATERIAL"].error(f"the material {name!r} has no *ELASTIC", "Add it.")
    young, poisson = _constants(own["ELASTIC"], 2)
    common: dict[str, Any] = {"young": young, "poisson": poisson, "region": region_of(name)}
    if "PLASTIC" not in own:
        return Elastic(**common)
    plastic, curve = own["PLASTIC"], _curve(own["PLASTIC"])
    kinds = ("ISOTROPIC", "KINEMATIC", "COMBINED")[: 2 if dialect == "abaqus" else 3]
    kind, first = plastic.choice("HARDENING", kinds), curve[0][1]
    hardening: dict[str, Any] = {"hardening_curve": curve}
    if (kind == "COMBINED") != ("CYCLICHARDENING" in own):
        raise plastic.error("HARDENING=COMBINED and *CYCLIC HARDENING go together", "Give both.")
    if len(curve) == 1 and not curve[0][0] and kind != "COMBINED":
        hardening = {"yield_stress": first}
    elif kind != "ISOTROPIC" and dialect == "abaqus":
        if len(curve) != 2 or curve[0][0] or curve[1][0] <= 0:
            raise plastic.error("Abaqus's kinematic hardening is linear", "Give two rows, from 0.")
        hardening = {
            "yield_stress": first,
            "kinematic_modulus": (curve[1][1] - first) / curve[1][0],
        }
    elif kind != "ISOTROPIC":
        hardening = {
            "hardening_curve": _curve(own["CYCLICHARDENING"])
            if kind == "COMBINED"
            else [[0, first]],
            "kinematic_curve": [[strain, stress - first] for strain, stress in curve],
        }
    try:
        return VonMises(**common, **hardening)
    except InputError as error:
        raise plastic.error(f"as a {error}".rstrip("."), "") from None


def _formulation(numbering: Numbering, dialect: str) -> dict[str, Any]:
    rules: dict[str, int] = {}
    kinds, projections, plain = set(), set(), []
    for own in dict.fromkeys(block.type for block in numbering.blocks):
        cell, suffix = own.cell_type, own.name[3:].lstrip("0123456789")
        assert cell
        kinds.add(kind := _KINDS.get(own.name[:3]))
        size = (
            _REDUCED[cell.name]
            if "R" in suffix
            else 3
            if cell.name == "tri6"
            else cell.rule_sizes[0]
        )
        if rules.setdefault(cell.name, size) != size:
            raise InputError(
                f"{cell} cells with both full and reduced integration are not supported."
            )
        if cell.shape in ("quad", "hex") and kind != "plane-stress":
            projections.add("H" in suffix or (dialect == "abaqus" and not cell.linear_type))
        elif suffix.strip("R") or cell.name == "wedge6":
            plain.append(own.name)
    if len(kinds) > 1 or len(projections) > 1:
        names = ", ".join(dict.fromkeys(block.type.name for block in numbering.blocks))
        raise InputError(f"the element types {names} cannot be mixed. Use one family of them.")
    if plain:
        log.warning("%s cells are solved as plain ones, fully integrated.", ", ".join(plain))
    options: dict[str, Any] = {"quadrature": rules}
    if any(projections):
        options["formulation"] = "b-bar"
    return options | ({"kind": kind} if (kind := kinds.pop()) else {})
