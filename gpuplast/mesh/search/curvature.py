"""How far a curved surface may lie from the straight facets that stand for it."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.formula import Formula, evaluate
from gpuplast.mesh.facets import boundary_facets, facet_blocks, node_set_classes
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.mesh import CellBlock, Mesh

_SHARPEST = np.radians(50)  # a circle of eight chords is still round; a sharper bend is a corner
_SAMPLES = 513  # along a normal: a function cannot be asked where it starts to hold


class Bulges(NamedTuple):
    normals: HostArray  # (facets, d), outwards
    reach: HostArray  # (facets,), to either side; zero on a flat face


def bulges(mesh: Mesh, facets: HostArray) -> Bulges:
    """The normal of each facet, and how far the true surface may lie from it.

    An arc over a chord h, between chords that turn by θ, rises h θ / 8. We allow twice that.
    """
    normals, sizes = np.empty((len(facets), mesh.dimension)), np.empty(len(facets))
    owners, borders = [np.empty(0, dtype=int)], [np.empty((0, mesh.dimension - 1), dtype=int)]
    for rows, block in facet_blocks(mesh, facets):
        areas = area_vectors(mesh.points, block.type, block.nodes, block.type.rule()).sum(axis=1)
        normals[rows] = areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-300)
        corners, following = block.corners, np.roll(block.corners, 1, axis=1)
        lengths = np.linalg.norm(mesh.points[corners] - mesh.points[following], axis=2)
        sizes[rows] = lengths.max(axis=1)
        owners.append(np.repeat(rows, corners.shape[1]))
        borders.append(
            np.column_stack([corners.ravel(), following.ravel()])[:, : mesh.dimension - 1]
        )
    classes = node_set_classes(np.vstack(borders))
    order = np.argsort(classes)
    ordered, shared = np.concatenate(owners)[order], np.flatnonzero(np.diff(classes[order]) == 0)
    first, second = ordered[shared], ordered[shared + 1]
    turns = 2 * np.arcsin(
        np.minimum(np.linalg.norm(normals[first] - normals[second], axis=1) / 2, 1)
    )
    is_smooth = turns < _SHARPEST
    first, second, turns = first[is_smooth], second[is_smooth], turns[is_smooth]
    bends = np.zeros(len(facets))
    for _ in range(2):  # a triangle may touch only the other half of its flat strip
        np.maximum.at(bends, np.append(first, second), np.tile(turns, 2))
        turns = np.maximum(bends[first], bends[second])
    return Bulges(normals, sizes * bends / 4)


def on_chords(
    mesh: Mesh, selection: object, chosen: HostArray, surface: HostArray | None
) -> HostArray:
    """Mid-side nodes between `chosen` corners, whose place on the true surface is selected."""
    if not any(_between(block, chosen)[0].size for block in mesh.blocks):
        return np.empty(0, dtype=int)
    surface = boundary_facets(mesh) if surface is None else surface
    (normals, reach), found = bulges(mesh, surface), []
    for rows, block in facet_blocks(mesh, surface):
        facets, nodes = _between(block, chosen)
        on_surface = rows[facets]
        is_curved = reach[on_surface] > mesh.slack
        nodes, on_surface = nodes[is_curved], on_surface[is_curved]
        points, arms = mesh.points[nodes], reach[on_surface, None] * normals[on_surface]
        if not len(nodes):
            continue
        if callable(selection):
            shares = np.linspace(-1, 1, _SAMPLES)
            holds = np.any([evaluate(selection, points + s * arms) != 0 for s in shares], axis=0)
        else:
            holds = Formula(str(selection)).holds_between(points - arms, points + arms, mesh.slack)
        found.append(nodes[holds])
    return distinct(found)


def _between(block: CellBlock, chosen: HostArray) -> tuple[HostArray, HostArray]:
    """The nodes that are not chosen though their corners are, each with the row of its cell."""
    if not block.type.linear_type:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    near = np.flatnonzero(chosen[block.corners].any(axis=1))
    is_chosen = chosen[block.nodes[near]]
    lacks_a_corner = ~is_chosen[:, : block.type.corner_count] @ (block.type.corner_weights > 0).T
    rows, places = np.nonzero(~is_chosen & ~lacks_a_corner)
    return near[rows], block.nodes[near[rows], places]
