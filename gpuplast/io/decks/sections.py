"""A job's materials, the cells that have them, and the formulation that its elements mean."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.materials import constants, definitions, material_of
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import System, orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS
from gpuplast.materials import Material

_KINDS = {"CPE": "plane-strain", "CPS": "plane-stress", "CAX": "axisymmetric"}
_USUAL = {"tri6": 3, "wedge6": 2}  # points, where they are not our default
_REDUCED = {"quad8": 4, "hex20": 8}


class BareCellsError(InputError):
    """`labels` are those of the elements."""

    labels: list[int]


class Sections(NamedTuple):
    """A material has an entry for each orientation in which it is used."""

    materials: list[Material]
    names: list[str]
    systems: list[System]
    of_cell: HostArray  # places in those
    densities: HostArray  # by cell; NaN where none is given
    options: dict[str, Any]  # of the model


def read_sections(
    assembly: Assembly, numbering: Numbering, dialect: str, refusals: Refusals
) -> Sections:
    """They are of use only if there are no refusals."""
    defined, mesh = definitions(assembly.scopes[assembly.top]), numbering.mesh
    materials: dict[tuple[str, System], Material] = {}
    of_cell, densities = np.full(mesh.cell_count, -1), np.ones(mesh.cell_count)
    thicknesses: dict[float, Keyword] = {}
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
                own, system = defined[name], orientation_of(assembly, scope, keyword)
                if (name, system) not in materials:
                    others = sum(name == other for other, _ in materials)
                    region = f"material {name}" + f" ({others + 1})" * bool(others)
                    materials[name, system] = material_of(own, system, dialect, region)
                of_cell[cells] = list(materials).index((name, system))
                densities[cells] = constants(own["DENSITY"], 1)[0] if "DENSITY" in own else np.nan
                thicknesses[number(keyword, next(keyword.placed_rows(), []), 0, 1.0)] = keyword
    options = _formulation(numbering, dialect)
    if options.get("kind", "").startswith("plane") and thicknesses:
        options["thickness"], *thicker = thicknesses
        for other in thicker:
            refusals.add(thicknesses[other], "sections of different thickness are not supported")
    if len(bare := np.flatnonzero(of_cell < 0)) and not refusals:
        error = BareCellsError(
            f"no material was assigned to element {mesh.cell_label(bare[0])}, nor to "
            f"{len(bare) - 1} others. Give each a *SOLID SECTION."
        )
        error.labels = [mesh.cell_label(cell) for cell in bare[:100]]
        raise error
    used, of_cell = np.unique(of_cell, return_inverse=True)  # a later section replaces an earlier
    kept = [key for place, key in enumerate(materials) if place in used]
    names, systems = [name for name, _ in kept], [system for _, system in kept]
    return Sections([materials[key] for key in kept], names, systems, of_cell, densities, options)


def _formulation(numbering: Numbering, dialect: str) -> dict[str, Any]:
    rules: dict[str, int] = {}
    kinds, formulations, plain = set(), set(), []
    for own in dict.fromkeys(block.type for block in numbering.blocks):
        cell, suffix = own.cell_type, own.name[3:].lstrip("0123456789")
        assert cell
        kinds.add(kind := _KINDS.get(own.name[:3]))
        size = (_REDUCED if "R" in suffix else _USUAL).get(cell.name, cell.rule_sizes[0])
        if rules.setdefault(cell.name, size) != size:
            raise InputError(
                f"{cell} cells with both full and reduced integration are not supported."
            )
        if cell.shape not in ("quad", "hex"):
            plain += [own.name] * bool(suffix)
        elif not cell.linear_type and suffix[:1] in ("R", "I"):
            formulations.add("reduced" if suffix[0] == "R" else "incompatible")
        else:
            projects = "H" in suffix or (dialect == "abaqus" and not cell.linear_type)
            formulations.add("b-bar" if projects and kind != "plane-stress" else "displacement")
    if len(kinds) > 1 or len(formulations) > 1:
        names = ", ".join(dict.fromkeys(block.type.name for block in numbering.blocks))
        raise InputError(f"a mix of the element types {names} is not supported. Use one family.")
    if plain:
        log.warning("%s cells are solved as plain ones.", ", ".join(plain))
    options: dict[str, Any] = {"quadrature": rules}
    options |= {"formulation": formulations.pop()} if formulations else {}
    return options | ({"kind": kind} if (kind := kinds.pop()) else {})
