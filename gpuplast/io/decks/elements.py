"""The formulation and the rule of integration that each of a deck's element types means."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.errors import InputError, log, notices
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.meshes.abaqus.cells import ElementType
from gpuplast.io.meshes.abaqus.scope import Block
from gpuplast.materials import Hyperelastic, Material
from gpuplast.materials.mixed import choice
from gpuplast.mesh import Group
from gpuplast.model.model import Element
from gpuplast.model.rules import FormerRule

_KINDS = {"CPE": "plane-strain", "CPS": "plane-stress", "CAX": "axisymmetric"}
_USUAL = {"tri6": 3, "wedge6": 2}  # points, where they are not our default
_REDUCED = {"quad8": 4, "hex20": 8}


class _Meaning(NamedTuple):
    """What one of a deck's element types stands for."""

    kind: str | None  # of a 2D model
    cell: str
    formulation: str | None  # of a quadrilateral, a brick, or a cell with pressures
    point_count: int


def types_by_cell(numbering: Numbering) -> dict[str, list[str]]:
    """The element types as the deck has them, by the name of their cell type."""
    names = defaultdict[str, set[str]](set)
    for block in numbering.blocks:
        names[str(block.type.cell_type)].add(block.type.name)
    return {cell_type: sorted(types) for cell_type, types in names.items()}


def reduced_cells(numbering: Numbering) -> HostArray:
    """Whether each cell has one integration point, and so an hourglass control."""
    is_reduced = np.zeros(numbering.mesh.cell_count, dtype=bool)
    for block in numbering.blocks:
        is_reduced[_cells_of(numbering, block)] = _meaning(block.type, "").formulation == "reduced"
    return is_reduced


def mixed_cells(
    numbering: Numbering, materials: Sequence[Material], of_cell: HostArray, is_finite: bool
) -> HostArray:
    """Whether each cell gets the mixed form. `of_cell` are places in `materials`, or −1."""
    is_mixed = np.zeros(numbering.mesh.cell_count, dtype=bool)
    is_former = FormerRule.DECK_HYBRIDS in numbering.former_rules
    for block in () if is_former else numbering.blocks:
        if "H" in _suffix(block.type) and not block.type.name.startswith("CPS"):
            cells = _cells_of(numbering, block)
            for place, rows in rows_by_value(of_cell[cells]):
                has_pressure = place >= 0 and _is_mixed(block.type, materials[place], is_finite)
                is_mixed[cells[rows]] = has_pressure
    return is_mixed


def _is_mixed(hybrid: ElementType, material: Material, is_finite: bool) -> bool:
    """Elsewhere B-bar or the plain cell does as well, and needs no pressures."""
    cell = hybrid.cell_type
    assert cell
    if not choice.takes_mixed_form(material, is_finite):
        return False
    if cell.shape not in ("quad", "hex"):
        return True
    if _meaning(hybrid, "").formulation != "b-bar" and not isinstance(material, Hyperelastic):
        return False  # its reduced or incompatible modes keep it from locking
    return choice.is_nearly_incompressible(material, is_finite=True, if_unknown=True)


def element_options(
    numbering: Numbering, dialect: str, is_enhanced: HostArray, is_mixed: HostArray
) -> tuple[dict[str, Any], dict[str, Group]]:
    """The keys of the model that give each cell its element type, and the groups that they name.

    The model's element keys serve as far as they can. Each type that differs gets an `Element`.
    Abaqus derives its enhanced hourglass control from incompatible modes, so a cell with that
    control is solved as the type that has them: a C3D8R as a C3D8I.
    """
    by_type: dict[tuple[ElementType, bool], list[HostArray]] = defaultdict(list)
    is_enhanced = is_enhanced & ~is_mixed
    for block in numbering.blocks:
        cells = _cells_of(numbering, block)
        for key, mask in (
            ((replace(block.type, name=block.type.name.replace("R", "I")), False), is_enhanced),
            ((block.type, False), ~(is_enhanced | is_mixed)),
            ((block.type, True), is_mixed),
        ):
            if len(chosen := cells[mask[cells]]):
                by_type[key].append(chosen)
    if is_enhanced.any():
        notices.warning("Elements with HOURGLASS=ENHANCED are solved with incompatible modes.")
    meanings = {key: _meaning(key[0], dialect, is_mixed=key[1]) for key in by_type}
    if len(kinds := {meaning.kind for meaning in meanings.values()}) > 1:
        names = ", ".join(dict.fromkeys(element.name for element, _ in by_type))
        raise InputError(
            f"a mix of the element types {names} is not supported. Use one family: CPE, CPS or CAX."
        )
    _mention_substitutes(meanings)
    rules: dict[str, int] = {}
    for meaning in meanings.values():
        rules[meaning.cell] = max(rules.get(meaning.cell, 0), meaning.point_count)
    formulations = {each.formulation for each in meanings.values() if each.formulation}
    is_shared = len(formulations) == 1 and (is_mixed.all() or not is_mixed.any())
    default = formulations.pop() if is_shared else "displacement"
    options: dict[str, Any] = {"quadrature": rules, "formulation": default}
    groups = {}
    for key, (_, cell, formulation, point_count) in meanings.items():
        if formulation not in (None, default) or point_count != rules[cell]:
            region = f"elements {key[0].name}" + " with pressures" * key[1]
            cells = np.sort(np.concatenate(by_type[key]))
            groups[region] = Group(numbering.mesh.nodes_of(cells), cells)
            quadrature = None if point_count == rules[cell] else point_count
            entry = Element(region, formulation=formulation, quadrature=quadrature)
            options.setdefault("elements", []).append(entry)
    return options | ({"kind": kind} if (kind := kinds.pop()) else {}), groups


def _mention_substitutes(meanings: dict[tuple[ElementType, bool], _Meaning]) -> None:
    plain = [
        element.name
        for (element, _), each in meanings.items()
        if not each.formulation and element.is_variant
    ]
    if plain:
        log.warning("%s elements are solved as plain ones.", ", ".join(plain))
    for element in (element for element, is_mixed in meanings if is_mixed):
        if (extra := _suffix(element)[0]) != "H":
            notices.warning(
                "%s elements of a nearly incompressible material are solved as %s."
                if extra in "RI"
                else "%s elements are solved as %s.",
                element.name, element.name.removesuffix(_suffix(element)) + "H",
            )  # fmt: skip


def _cells_of(numbering: Numbering, block: Block) -> HostArray:
    return numbering.cell_of_element[block.first : block.first + len(block.nodes)]


def _suffix(element: ElementType) -> str:
    """The letters after the count of nodes, as RH in C3D8RH."""
    return element.name[3:].lstrip("0123456789")


def _meaning(element: ElementType, dialect: str, is_mixed: bool = False) -> _Meaning:
    cell, suffix = element.cell_type, _suffix(element)
    assert cell
    kind, formulation = _KINDS.get(element.name[:3]), None
    if is_mixed:
        return _Meaning(kind, cell.name, "mixed", cell.rule_sizes[0])
    if cell.name in ("quad4", "hex8") and suffix[:1] in ("R", "I"):
        formulation = "reduced" if suffix[0] == "R" else "incompatible"
    elif cell.shape in ("quad", "hex"):
        projects = "H" in suffix or (dialect == "abaqus" and not cell.linear_type)
        formulation = "b-bar" if projects and kind != "plane-stress" else "displacement"
    point_count = (_REDUCED if "R" in suffix else _USUAL).get(cell.name, cell.rule_sizes[0])
    return _Meaning(kind, cell.name, formulation, point_count)
