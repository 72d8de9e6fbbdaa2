"""Cutting a mesh open along inner facets, for bolts and interfaces."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.errors import EmptySelectionError, InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.mesh.facets import (
    FACET_KEY,
    facet_blocks,
    facet_corners,
    facet_nodes,
    facets_with_corners,
    facets_within,
    is_inner,
    node_set_classes,
    surface_of,
    whole_facets,
)
from gpuplast.mesh.geometry import map_points
from gpuplast.mesh.mesh import CellBlock, Copies, Mesh
from gpuplast.mesh.selection import Selection, find_group, select_cells, select_nodes


class Crack(NamedTuple):
    """Inner facets as the sides of their two cells: row k of both is one facet."""

    first: HostArray
    second: HostArray

    @classmethod
    def joined(cls, cracks: Iterable["Crack"]) -> "Crack":
        return cls(*map(np.vstack, zip(*cracks, strict=True)))

    def taken(self, rows: HostArray) -> "Crack":
        return Crack(self.first[rows], self.second[rows])

    def swapped(self, is_swapped: HostArray) -> "Crack":
        mask = is_swapped[:, None]
        return Crack(
            np.where(mask, self.second, self.first), np.where(mask, self.first, self.second)
        )


def select_crack(mesh: Mesh, on: Selection, side: Selection | None) -> tuple[Crack, bool]:
    """The inner facets of a selection, and whether `first` are those of a side that it names.

    A group of cells stands for its surface.
    """
    with under_key("on"):
        group = find_group(mesh, on)
        is_chosen = np.zeros(mesh.node_count, dtype=bool)
        is_chosen[select_nodes(mesh, on)] = True
    has_facets = bool(group and len(group.facets))
    if side is None and group and len(group.cells) and not has_facets:
        side = on
    if group and has_facets:
        facets = group.facets
    else:
        facets = whole_facets(mesh, facets_within(mesh, is_chosen)[0], is_chosen)
    facets = facets[is_inner(mesh, facets)]
    if side is None and not has_facets:
        facets = _without_diagonals(mesh, facets, is_chosen, None if group else on)
    facets = facets[np.unique(node_set_classes(facet_corners(mesh, facets)), return_index=True)[1]]
    one, other = facets_with_corners(mesh, facet_corners(mesh, facets)).swapaxes(0, 1)
    crack = Crack(one, other).swapped(one[:, 0] != facets[:, 0])
    if side is not None:
        is_inside = np.zeros(mesh.cell_count, dtype=bool)
        with under_key("side"):
            is_inside[select_cells(mesh, side)] = True
        crack = crack.swapped(~is_inside[crack.first[:, 0]])
        bounds = np.isin(crack.first @ FACET_KEY, surface_of(mesh, is_inside) @ FACET_KEY)
        if has_facets and not bounds.all():
            raise InputError(
                f"{(~bounds).sum()} of the {len(bounds)} facets have {side!r} on both sides or on "
                "neither. Name the cells on just one side of them.",
                "side",
            )
        crack = crack.taken(bounds)
    if not len(crack.first):
        if not group and on != "boundary" and _fills_a_cell(mesh, on):
            raise _condition_on_cells(on)
        raise InputError(
            f"{on!r} selects no whole facet inside the body"
            f"{'' if side is None else f' that bounds {side!r}'}. Let the mesh have a face there, "
            "with the same nodes for the cells on both its sides.",
            "on",
        )
    return crack, side is not None or bool(group and group.is_sided)


def _without_diagonals(
    mesh: Mesh, facets: HostArray, is_chosen: HostArray, condition: Selection | None
) -> HostArray:
    """In the bend of a face, a cell may have only selected nodes. Its diagonal is no part of it."""
    is_whole = np.concatenate([is_chosen[block.nodes].all(axis=1) for block in mesh.blocks])
    if not is_whole.any():
        return facets
    if condition is None:
        raise InputError(
            "it selects whole cells, and so no one face. Select a face, or name the cells that it "
            "bounds with side.",
            "on",
        )
    with suppress(EmptySelectionError):
        if len(select_cells(mesh, condition)):
            raise _condition_on_cells(condition)
    cells = facets_with_corners(mesh, facet_corners(mesh, facets))[..., 0]
    is_kept = np.asarray(~is_whole[cells].any(axis=1))
    for rows, block in facet_blocks(mesh, facets):
        centres = map_points(mesh.points, block.type, block.nodes, block.type.centre)[:, 0]
        is_kept[rows] |= evaluate(condition, centres, mesh.slack) != 0
    return np.asarray(facets[is_kept])


def _fills_a_cell(mesh: Mesh, condition: Selection) -> bool:
    """Whether it holds well inside some cell, and not just on a plane through its centre."""
    for block in mesh.blocks:
        corners = mesh.points[block.corners]
        inside = (corners + corners.mean(axis=1, keepdims=True)) / 2
        holds = evaluate(condition, inside.reshape(-1, mesh.dimension), mesh.slack) != 0
        if holds.reshape(len(block), -1).all(axis=1).any():
            return True
    return False


def _condition_on_cells(condition: Selection) -> InputError:
    return InputError(
        f"{condition!r} selects whole cells, and a condition does not stand for their surface. "
        'Give it as side, and let on select the faces between them and the rest, as in "x == 1 '
        'or y == 2".',
        "on",
    )


def cut_open(mesh: Mesh, crack: Crack, followed: HostArray) -> Mesh:
    """The mesh in which the cells around a node share it only as far as whole facets join them.

    So a node at the tip of a crack stays single, and one where cracks meet has a copy for each
    sector. Copies come after all given nodes, and go to the first side where there is a choice.
    Selections pass over the copies of the nodes `followed`.
    """
    is_cut = np.zeros(mesh.node_count, dtype=bool)
    is_cut[facet_nodes(mesh, crack.first)] = True
    touches = np.concatenate([graphs.cells_touching(block.nodes, is_cut) for block in mesh.blocks])
    sides = np.vstack([
        np.column_stack([cells, np.full(len(cells), side)])
        for cells, block in mesh.split(np.flatnonzero(touches))
        for side in range(len(block.type.sides))
    ])  # fmt: skip
    rows, nodes = _members(mesh, sides)
    rows, nodes = rows[is_cut[nodes]], nodes[is_cut[nodes]]

    # A graph of each cell's use of a node, in which a facet that is not cut joins two uses.
    uses, use = np.unique(nodes * mesh.cell_count + sides[rows, 0], return_inverse=True)
    is_first, is_second = (np.isin(sides @ FACET_KEY, each @ FACET_KEY)[rows] for each in crack)
    links = node_set_classes(facet_corners(mesh, sides))[rows] * mesh.node_count + nodes
    order = np.flatnonzero(~(is_first | is_second))
    order = order[np.argsort(links[order], kind="stable")]
    pairs = np.flatnonzero(np.diff(links[order]) == 0)
    sectors = graphs.components(len(uses), use[order[pairs]], use[order[pairs + 1]])
    _, starts, sectors = np.unique(sectors, return_index=True, return_inverse=True)

    numbers = uses[starts] // mesh.cell_count
    order = np.lexsort((np.bincount(sectors[use], is_first) > 0, numbers))
    copies = order[1:][np.diff(numbers[order]) == 0]
    sources = np.append(np.arange(mesh.node_count), numbers[copies])
    numbers[copies] = mesh.node_count + np.arange(len(copies))
    blocks = []
    for first, block in mesh.numbered_blocks():
        cells, places = np.nonzero(is_cut[block.nodes])
        keys = block.nodes[cells, places] * np.int64(mesh.cell_count) + first + cells
        blocks.append(CellBlock(block.type, block.nodes.copy()))
        blocks[-1].nodes[cells, places] = numbers[sectors[uses.searchsorted(keys)]]
    labels = None if mesh.node_labels is None else mesh.node_labels[sources]
    follows = np.isin(sources, followed) & (np.arange(len(sources)) >= mesh.node_count)
    return replace(
        mesh, points=mesh.points[sources], blocks=tuple(blocks), node_labels=labels,
        _copies=Copies(sources, follows),
    )  # fmt: skip


def twins(mesh: Mesh, crack: Crack) -> tuple[HostArray, HostArray, HostArray]:
    """For each node of each facet of a mesh that is cut open: the facet's row, and both nodes."""
    assert mesh._copies
    found = []
    for facets in crack:
        rows, nodes = _members(mesh, facets)
        order = np.lexsort((mesh._copies.sources[nodes], rows))
        found.append(nodes[order])
    return rows[order], found[0], found[1]


def faces_of(mesh: Mesh, crack: Crack) -> HostArray:
    """A number (2, facets) for each side of each facet, equal where those hang together."""
    rows, *ends = twins(mesh, crack)
    is_split, count = ends[0] != ends[1], len(crack.first)
    facets = np.append(rows[is_split], count + rows[is_split])
    nodes = np.unique(np.concatenate([each[is_split] for each in ends]), return_inverse=True)[1]
    classes = graphs.components(2 * count + len(nodes), facets, 2 * count + nodes)
    return np.asarray(classes[: 2 * count].reshape(2, count))


def _members(mesh: Mesh, facets: HostArray) -> tuple[HostArray, HostArray]:
    """Each node of each facet, with that facet's row."""
    blocks = list(facet_blocks(mesh, facets))
    rows = np.concatenate([own.repeat(block.type.node_count) for own, block in blocks])
    return rows, np.concatenate([block.nodes.ravel() for _, block in blocks]).astype(np.int64)
