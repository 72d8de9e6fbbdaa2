"""A job's materials, the cells that have them, and the formulation that its elements mean."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.errors import InputError
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.elements import element_options, mixed_cells, reduced_cells, types_by_cell
from gpuplast.io.decks.materials import definitions, material_of
from gpuplast.io.decks.materials.tables import constants
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import System, orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS, Scope
from gpuplast.materials import Material
from gpuplast.materials.mixed.choice import is_incompressible
from gpuplast.mesh import Mesh
from gpuplast.model.formulation import formulations_of
from gpuplast.model.model import Model
from gpuplast.model.rules import FormerRule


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
    is_reduced, is_enhanced = reduced_cells(numbering), np.zeros(mesh.cell_count, dtype=bool)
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
    is_mixed = mixed_cells(numbering, list(materials.values()), of_cell, is_finite)
    options, groups = element_options(numbering, dialect, is_enhanced, is_mixed)
    options["strain"] = "finite" if is_finite else "small"
    for (name, system), material in (
        materials.items() if options.get("kind") != "plane-stress" else ()
    ):
        if is_incompressible(material):
            is_plain = (of_cell == places[name, system]) & ~is_mixed
            _require_hybrid(defined[name]["HYPERELASTIC"], mesh, np.flatnonzero(is_plain), refusals)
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
        listed, names, systems, of_cell, densities, options, formulations, types_by_cell(numbering)
    )


def _require_hybrid(rubber: Keyword, mesh: Mesh, others: HostArray, refusals: Refusals) -> None:
    """Refuse the `others` among the cells of an incompressible material."""
    if len(others):
        refusals.add(
            rubber,
            f"D1 = 0 is incompressible, but element {mesh.cell_label(others[0])} is not hybrid",
            "Use hybrid elements, such as C3D8H or C3D10H, or give a D1.",
        )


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
