"""A job's materials, the cells that have them, and the formulation that its elements mean."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.errors import InputError, log, notices
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.materials import definitions, material_of
from gpuplast.io.decks.materials.tables import constants
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import System, orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.cells import ElementType
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS, Block, Scope
from gpuplast.materials import Material
from gpuplast.mesh import Group
from gpuplast.model.formulation import formulations_of
from gpuplast.model.model import Element, Model
from gpuplast.model.rules import FormerRule

_KINDS = {"CPE": "plane-strain", "CPS": "plane-stress", "CAX": "axisymmetric"}
_USUAL = {"tri6": 3, "wedge6": 2}  # points, where they are not our default
_REDUCED = {"quad8": 4, "hex20": 8}


class BareCellsError(InputError):
    """Some elements have no section. `labels` are their numbers in the deck."""

    labels: list[int]


class Sections(NamedTuple):
    """What the sections give to the cells. A material has an entry for each of its orientations."""

    materials: list[Material]
    names: list[str]
    systems: list[System]
    of_cell: HostArray  # places in those
    densities: HostArray  # by cell; NaN where none is given
    options: dict[str, Any]  # of the model
    formulations: CellFormulations  # on a mesh that has the groups which `options` name
    element_types: dict[str, list[str]]  # as the deck has them, by the name of their cell type


class _Meaning(NamedTuple):
    """What one of a deck's element types stands for."""

    kind: str | None  # of a 2D model
    cell: str
    formulation: str | None  # of a quadrilateral or a brick
    point_count: int


def read_sections(
    assembly: Assembly, numbering: Numbering, dialect: str, is_finite: bool, refusals: Refusals
) -> Sections:
    """Read every *SOLID SECTION. The result is of use only if there are no refusals."""
    defined, mesh = definitions(assembly.scopes[assembly.top]), numbering.mesh
    materials: dict[tuple[str, System], Material] = {}
    of_cell, densities = np.full(mesh.cell_count, -1), np.ones(mesh.cell_count)
    thicknesses: dict[float, Keyword] = {}
    places: dict[tuple[str, System], int] = {}
    orientation_counts = Counter[str]()
    is_reduced, is_enhanced = _reduced_cells(numbering), np.zeros(mesh.cell_count, dtype=bool)
    is_reduced &= FormerRule.DECK_ELEMENTS not in numbering.former_rules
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
                    keyword.pass_over()  # it has no elements
                    continue
                if dialect == "abaqus" and (of_cell[cells] >= 0).any():
                    raise keyword.error("these elements have a section already", "Keep one.")
                definition, system = defined[name], orientation_of(assembly, scope, keyword)
                if (name, system) not in materials:
                    count = orientation_counts[name] + 1
                    region = f"material {name}" + (f" ({count})" if count > 1 else "")
                    materials[name, system] = material_of(
                        definition, system, dialect, is_finite, region
                    )
                    places[name, system], orientation_counts[name] = len(places), count
                of_cell[cells] = places[name, system]
                is_enhanced[cells] = _is_enhanced(assembly, scope, keyword, is_reduced[cells])
                density = definition.get("DENSITY")
                densities[cells] = np.nan if density is None else constants(density, 1)[0]
                thicknesses[number(keyword, next(keyword.placed_rows(), []), 0, 1.0)] = keyword
                if mesh.dimension == 3:
                    keyword.pass_over()  # its data are the attributes of other elements
    for name in defined.keys() - orientation_counts.keys():
        for keyword in defined[name].values():
            keyword.pass_over()  # no element has this material
    options, groups = _element_options(numbering, dialect, is_enhanced)
    if options.get("kind", "").startswith("plane") and thicknesses:
        options["thickness"], *thicker = thicknesses
        if (thickness := options["thickness"]) <= 0:
            refusals.add(thicknesses[thickness], "the thickness must be positive", "Correct it.")
            del options["thickness"]
        for other in thicker:
            refusals.add(thicknesses[other], "sections of different thickness are not supported")
    if len(bare := np.flatnonzero(of_cell < 0)) and not refusals:
        others = f", nor to {len(bare) - 1} more" * (len(bare) > 1)
        error = BareCellsError(
            f"no material was assigned to element {mesh.cell_label(bare[0])}{others}. Give each "
            "element a *SOLID SECTION."
        )
        error.labels = [mesh.cell_label(cell) for cell in bare[:100]]
        raise error
    used, of_cell = np.unique(of_cell, return_inverse=True)  # a later section replaces an earlier
    keys = list(materials)
    kept = [keys[place] for place in used.tolist() if place >= 0]
    names, systems = [name for name, _ in kept], [system for _, system in kept]
    grouped = replace(mesh, groups={**mesh.groups, **groups}) if groups else mesh
    if options.get("kind") == "axisymmetric" and mesh.bounds[0, 0] < -mesh.slack:
        node = numbering.deck_nodes[mesh.points[:, 0].argmin()]
        raise InputError(
            f"x is the radius of CAX elements, but node {numbering.labels[node]} has "
            f"x = {mesh.bounds[0, 0]:g}. Move the mesh to x >= 0."
        )
    formulations = formulations_of(Model(grouped, [], **options))
    listed = [materials[key] for key in kept]
    return Sections(
        listed, names, systems, of_cell, densities, options, formulations, _types(numbering)
    )


def _types(numbering: Numbering) -> dict[str, list[str]]:
    names = defaultdict[str, set[str]](set)
    for block in numbering.blocks:
        names[str(block.type.cell_type)].add(block.type.name)
    return {cell_type: sorted(types) for cell_type, types in names.items()}


def _cells_of(numbering: Numbering, block: Block) -> HostArray:
    return numbering.cell_of_element[block.first : block.first + len(block.nodes)]


def _reduced_cells(numbering: Numbering) -> HostArray:
    """Whether each cell has one integration point, and so an hourglass control."""
    is_reduced = np.zeros(numbering.mesh.cell_count, dtype=bool)
    for block in numbering.blocks:
        is_reduced[_cells_of(numbering, block)] = _meaning(block.type, "").formulation == "reduced"
    return is_reduced


def _is_enhanced(
    assembly: Assembly, scope: Scope, section: Keyword, is_reduced: HostArray
) -> HostArray:
    """Which of a section's cells have HOURGLASS=ENHANCED. `is_reduced` says which could."""
    if not section.options.get("CONTROLS") or not is_reduced.any():
        return np.zeros_like(is_reduced)
    controls = assembly.definition(scope, section, "CONTROLS", "SECTIONCONTROLS")[1]
    # Those after the first two are for explicit dynamics. A static step has only a stiffness.
    kinds = ("STIFFNESS", "ENHANCED", "RELAXSTIFFNESS", "VISCOUS", "COMBINED")
    is_enhanced = controls.choice("HOURGLASS", kinds) == "ENHANCED"
    if number(controls, next(controls.placed_rows(), []), 0) not in (0, 1) and not is_enhanced:
        raise controls.error(
            "a factor on the hourglass stiffness is not supported",
            "Remove it, or give HOURGLASS=ENHANCED.",
        )
    return is_reduced & is_enhanced


def _element_options(
    numbering: Numbering, dialect: str, is_enhanced: HostArray
) -> tuple[dict[str, Any], dict[str, Group]]:
    """The keys of the model that give each cell its element type, and the groups that they name.

    The model's element keys serve as far as they can. Each type that differs gets an `Element`.
    Abaqus derives its enhanced hourglass control from incompatible modes, so a cell with that
    control is solved as the type that has them: a C3D8R as a C3D8I.
    """
    by_type: dict[ElementType, list[HostArray]] = defaultdict(list)
    for block in numbering.blocks:
        cells = _cells_of(numbering, block)
        if len(enhanced := cells[is_enhanced[cells]]):
            by_type[replace(block.type, name=block.type.name.replace("R", "I"))].append(enhanced)
        if len(enhanced) < len(cells):
            by_type[block.type].append(cells[~is_enhanced[cells]])
    if is_enhanced.any():
        notices.warning("Elements with HOURGLASS=ENHANCED are solved with incompatible modes.")
    meanings = {element: _meaning(element, dialect) for element in by_type}
    if len(kinds := {meaning.kind for meaning in meanings.values()}) > 1:
        names = ", ".join(element.name for element in by_type)
        raise InputError(
            f"a mix of the element types {names} is not supported. Use one family: CPE, CPS or CAX."
        )
    plain = [
        element.name
        for element, each in meanings.items()
        if not each.formulation and element.is_variant
    ]
    if plain:
        log.warning("%s elements are solved as plain ones.", ", ".join(plain))
    rules: dict[str, int] = {}
    for meaning in meanings.values():
        rules[meaning.cell] = max(rules.get(meaning.cell, 0), meaning.point_count)
    options: dict[str, Any] = {"quadrature": rules}
    formulations = {each.formulation for each in meanings.values() if each.formulation}
    options["formulation"] = default = (
        formulations.pop() if len(formulations) == 1 else "displacement"
    )
    groups = {}
    for element, (_, cell, formulation, point_count) in meanings.items():
        if formulation not in (None, default) or point_count != rules[cell]:
            region, cells = f"elements {element.name}", np.sort(np.concatenate(by_type[element]))
            groups[region] = Group(numbering.mesh.nodes_of(cells), cells)
            quadrature = None if point_count == rules[cell] else point_count
            entry = Element(region, formulation=formulation, quadrature=quadrature)
            options.setdefault("elements", []).append(entry)
    return options | ({"kind": kind} if (kind := kinds.pop()) else {}), groups


def _meaning(element: ElementType, dialect: str) -> _Meaning:
    cell, suffix = element.cell_type, element.name[3:].lstrip("0123456789")
    assert cell
    kind, formulation = _KINDS.get(element.name[:3]), None
    if cell.name in ("quad4", "hex8") and suffix[:1] in ("R", "I"):
        formulation = "reduced" if suffix[0] == "R" else "incompatible"
    elif cell.shape in ("quad", "hex"):
        projects = "H" in suffix or (dialect == "abaqus" and not cell.linear_type)
        formulation = "b-bar" if projects and kind != "plane-stress" else "displacement"
    point_count = (_REDUCED if "R" in suffix else _USUAL).get(cell.name, cell.rule_sizes[0])
    return _Meaning(kind, cell.name, formulation, point_count)
