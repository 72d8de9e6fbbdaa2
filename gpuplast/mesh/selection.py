"""Selections: a group's name, the word "boundary", a condition, or a function of (x, y, z)."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log, suggest
from gpuplast.formula import Formula, evaluate, position
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.mesh.mesh import Group, Mesh

Selection: TypeAlias = str | int | Callable[..., Any]


def select_nodes(mesh: Mesh, selection: Selection) -> HostArray:
    if group := find_group(mesh, selection):
        nodes = group.nodes
    elif selection == "boundary":
        nodes = facet_nodes(mesh, boundary_facets(mesh))
    else:
        nodes = np.flatnonzero(_holds(mesh, selection, mesh.points))
    return _not_empty(nodes, mesh, selection, "node")


def select_facets(mesh: Mesh, selection: Selection) -> HostArray:
    """A group's own facets, or else the boundary facets whose nodes are all selected."""
    group = find_group(mesh, selection)
    if group and len(group.facets):
        return group.facets
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[select_nodes(mesh, selection)] = True
    return _not_empty(boundary_facets(mesh, chosen), mesh, selection, "whole boundary facet")


def select_cells(mesh: Mesh, selection: Selection | None) -> HostArray:
    """A group's cells, or those whose centroid is selected. None selects all."""
    if selection is None:
        return np.arange(mesh.cell_count)
    group = find_group(mesh, selection)
    if group and len(group.cells):
        return group.cells
    if group or selection == "boundary":
        regions = [repr(name) for name, other in mesh.groups.items() if len(other.cells)]
        remedies = ", ".join([*regions, "a condition such as 'y < 1'"])
        raise InputError(f"{selection!r} holds no cells. Use one of: {remedies}.")
    cells = np.flatnonzero(_holds(mesh, selection, mesh.centroids))
    return _not_empty(cells, mesh, selection, "cell's centroid")


def find_group(mesh: Mesh, selection: Selection) -> Group | None:
    if callable(selection):
        return None
    if isinstance(selection, bool) or not isinstance(selection, str | int | np.integer):
        raise InputError(
            f"{checks.shown(selection)} is not a selection. "
            'Give a group\'s name, "boundary", or a condition such as "x == 0".'
        )
    name = unicodedata.normalize("NFC", str(selection))
    if name == "boundary" and name in mesh.groups:
        own, whole = len(mesh.groups[name].facets), len(boundary_facets(mesh))
        if own != whole:
            log.warning(
                "'boundary' is the mesh's group of that name, with %d of its %d boundary facets.",
                own,
                whole,
            )
    if name in mesh.groups or name == "boundary":
        return mesh.groups.get(name)
    alike = [group for other, group in mesh.groups.items() if other.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


def _holds(mesh: Mesh, selection: Selection, points: HostArray) -> HostArray:
    if callable(selection):
        return np.asarray(evaluate(selection, points) != 0)
    text = str(selection)
    if not re.search("[<>=]", text):
        raise InputError(
            f"the mesh has no group {checks.shown(text)}. "
            f"{suggest(text, dict.fromkeys([*mesh.groups, 'boundary']))} "
            "Or give a condition such as 'x == 0'."
        )
    formula = Formula(text)
    if not formula.is_condition:
        raise InputError(f"{text!r} is a value, not a condition. Compare it, as in 'x == 0'.")
    return np.asarray(formula(points, mesh.slack) != 0)


def _not_empty(found: HostArray, mesh: Mesh, selection: Selection, noun: str) -> HostArray:
    if not len(found):
        raise InputError(
            f"{selection!r} selects no {noun}. Change it to lie on the mesh, which spans "
            f"{position(mesh.bounds[0])} to {position(mesh.bounds[1])}."
        )
    return found
