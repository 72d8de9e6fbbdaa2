"""Selections: a group's name, the word "boundary", a condition, or a function of (x, y, z)."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import EmptySelectionError, InputError, log, suggest, under_key
from gpuplast.formula import Formula, evaluate
from gpuplast.mesh.alternatives import note_idle
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_corners,
    facet_nodes,
    facets_with_corners,
    facets_within,
    is_inner,
    node_set_classes,
    surface_of,
    whole_facets,
)
from gpuplast.mesh.mesh import Group, Mesh
from gpuplast.mesh.search.curvature import on_chords

Selection: TypeAlias = str | int | Callable[..., Any]


def select_nodes(mesh: Mesh, selection: Selection) -> HostArray:
    """The nodes that a selection picks."""
    nodes = _nodes(mesh._closed, selection, None)
    if mesh._copies:
        nodes = _among_copies(mesh, selection, nodes)
    if alternatives := _alternatives(mesh, selection):
        points = mesh.points[nodes]
        idle = [text for text, part in alternatives if not part(points, mesh.slack).any()]
        note_idle(selection, "node", idle)
    return nodes


def _among_copies(mesh: Mesh, selection: Selection, nodes: HostArray) -> HostArray:
    """The `nodes` in a mesh that is cut open, where several may stand for one.

    Of those, it takes the ones in a selected cell, or else on a selected face, or else all. So the
    head of a pile does not catch the ground beside it.
    """
    assert mesh._copies
    sources, follows = mesh._copies
    nodes = nodes[sources[nodes] == nodes]
    is_chosen = np.isin(sources, nodes)
    is_multiple = is_chosen & (np.bincount(sources, ~follows)[sources] > 1)
    if not is_multiple.any():
        return np.asarray(nodes)
    ranks, group = np.zeros(mesh.node_count, dtype=int), find_group(mesh, selection)
    if group and len(group.facets):
        facets = group.facets
    else:
        facets = whole_facets(mesh, facets_within(mesh, is_chosen)[0], is_chosen)
    is_cut = is_inner(mesh, facets) & ~is_inner(replace(mesh, _copies=None), facets)
    ranks[facet_nodes(mesh, facets[~is_cut | bool(group and group.is_sided)])] = 1
    is_whole = np.concatenate([is_chosen[block.nodes].all(axis=1) for block in mesh.blocks])
    if group:
        is_whole &= np.isin(np.arange(mesh.cell_count), group.cells)
    elif is_whole.any():
        is_whole &= selection != "boundary" and _holds(mesh, selection, mesh.centroids)
    ranks[mesh.nodes_of(np.flatnonzero(is_whole))] = 2
    best = np.zeros_like(ranks)
    np.maximum.at(best, sources, ranks)
    return np.flatnonzero(is_chosen & ~follows & (~is_multiple | (ranks == best[sources])))


def _nodes(mesh: Mesh, selection: Selection, surface: HostArray | None) -> HostArray:
    """The nodes of a selection. The facets of `surface`, or the boundary, may be a curved face."""
    if group := find_group(mesh, selection):
        nodes = group.nodes
    elif selection == "boundary":
        nodes = facet_nodes(mesh, boundary_facets(mesh))
    else:
        chosen = _holds(mesh, selection, mesh.points)
        _warn_of_thin_cells(mesh, selection, chosen)
        chosen[on_chords(mesh, selection, chosen, surface)] = True
        nodes = np.flatnonzero(chosen)
    return _not_empty(nodes, mesh, selection, "node")


def select_facets(mesh: Mesh, selection: Selection, side: Selection | None = None) -> HostArray:
    """The facets of a group, or else the facets whose nodes are all selected.

    With `side`, they are on the surface of those cells. Else they are on the boundary, unless the
    selection is a face that lies wholly inside the body. Cutting the mesh open changes neither.
    """
    mesh = mesh._closed
    with under_key("on"):
        group, surface = find_group(mesh, selection), None
    if side is not None:
        is_inside = np.zeros(mesh.cell_count, dtype=bool)
        with under_key("side"):
            is_inside[select_cells(mesh, side)] = True
        if group and len(group.facets):
            return _as_sides_of(mesh, group.facets, is_inside, side)
        surface = surface_of(mesh, is_inside)
    elif group and len(group.facets):
        return group.facets
    chosen = np.zeros(mesh.node_count, dtype=bool)
    with under_key("on"):
        chosen[_nodes(mesh, selection, surface)] = True
        if surface is not None:
            facets, noun = whole_facets(mesh, surface, chosen), f"whole facet of {side!r}"
        else:
            facets, noun = _outer_or_inner_facets(mesh, chosen), "whole boundary facet"
        _not_empty(facets, mesh, selection, noun)
    if alternatives := _alternatives(mesh, selection):
        note_idle(selection, noun, _idle_on_facets(mesh, facets, alternatives))
    return facets


def _outer_or_inner_facets(mesh: Mesh, chosen: HostArray) -> HostArray:
    facets = boundary_facets(mesh, chosen)
    if not (len(facets) or _holds_a_cell(mesh, chosen)):
        facets, corners = facets_within(mesh, chosen)
        first = np.unique(node_set_classes(corners), return_index=True)[1]
        facets = whole_facets(mesh, facets[first], chosen)
    return facets


def _alternatives(mesh: Mesh, selection: Selection) -> list[tuple[str, Formula]]:
    if not isinstance(selection, str) or "or" not in selection or find_group(mesh, selection):
        return []
    return Formula(selection).alternatives()


def _idle_on_facets(
    mesh: Mesh, facets: HostArray, alternatives: list[tuple[str, Formula]]
) -> list[str]:
    """The alternatives that hold on no whole facet, and without which the same are selected."""
    corners = facet_corners(mesh, facets)
    corners = np.where(corners < 0, corners.max(axis=1, keepdims=True), corners)
    points = mesh.points[corners.ravel()]
    holds = np.array([part(points, mesh.slack) != 0 for _, part in alternatives])
    is_needed = (holds & (holds.sum(axis=0) == 1)).any(axis=1)
    is_whole = np.any(holds.reshape(-1, *corners.shape).all(axis=2), axis=1)
    return [alternatives[place][0] for place in np.flatnonzero(~is_whole & ~is_needed)]


def has_side(mesh: Mesh, selection: Selection, side: Selection | None) -> bool:
    """Whether `side`, or else the mesh file, says which cell each selected facet belongs to."""
    group = find_group(mesh, selection)
    return side is not None or bool(group and group.is_sided)


def _as_sides_of(mesh: Mesh, facets: HostArray, is_inside: HostArray, side: Selection) -> HostArray:
    both = facets_with_corners(mesh, facet_corners(mesh, facets))
    first, last = is_inside[both[..., 0]].T
    is_sound = (first != last) | (first & (both[:, 0, 0] == both[:, 1, 0]))
    if not is_sound.all():
        raise InputError(
            f"{(~is_sound).sum()} of the {len(facets)} facets have {side!r} on both sides or on "
            "neither. Name the cells on just one side of them.",
            "side",
        )
    return np.where(first[:, None], both[:, 0], both[:, 1])


def _holds_a_cell(mesh: Mesh, chosen: HostArray) -> bool:
    return any(chosen[b.nodes[chosen[b.nodes[:, 0]]]].all(axis=1).any() for b in mesh.blocks)


def _warn_of_thin_cells(mesh: Mesh, selection: Selection, chosen: HostArray) -> None:
    if callable(selection):
        return
    formula, nodes = Formula(str(selection)), np.flatnonzero(chosen)
    is_marginal = np.zeros_like(chosen)
    is_marginal[nodes] = formula(mesh.points[nodes], mesh.slack / 1000) == 0
    if not is_marginal.any():
        return
    for block in mesh.blocks:
        suspects = block.nodes[
            is_marginal[block.nodes].any(axis=1) & chosen[block.nodes].all(axis=1)
        ]
        if (np.ptp(mesh.points[suspects], axis=1).min(axis=1) <= 2 * mesh.slack).any():
            log.warning(
                "%r catches whole cells that are thinner than the %.2g which comparisons allow. "
                "Check what it selects, or use a group.",
                selection,
                mesh.slack,
            )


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
        raise EmptySelectionError(f"{selection!r} holds no cells. Use one of: {remedies}.")
    cells = np.flatnonzero(_holds(mesh, selection, mesh.centroids))
    _not_empty(cells, mesh, selection, "cell's centroid")
    if alternatives := _alternatives(mesh, selection):
        points = mesh.centroids[cells]
        idle = [text for text, part in alternatives if not part(points, mesh.slack).any()]
        note_idle(selection, "cell's centroid", idle)
    return cells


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
        in_group, whole = len(mesh.groups[name].facets), len(boundary_facets(mesh._closed))
        if in_group != whole:
            log.warning(
                "'boundary' is the mesh's group of that name, with %d of its %d boundary facets.",
                in_group,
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
        raise EmptySelectionError(
            f"{selection!r} selects no {noun}. Change it to lie on the mesh, which spans "
            f"{mesh.place(mesh.bounds[0])} to {mesh.place(mesh.bounds[1])}."
        )
    return found
