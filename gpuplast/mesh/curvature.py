"""How far a curved surface may lie from the straight facets that stand for it."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import facet_blocks, node_set_classes
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.mesh import Mesh

_SHARPEST = np.radians(50)  # a circle of eight chords is still round; a sharper bend is a corner


class Bulges(NamedTuple):
    normals: HostArray  # (facets, d), outwards
    reach: HostArray  # (facets,), to either side; zero on a flat face


def bulges(mesh: Mesh, facets: HostArray) -> Bulges:
    """An arc over a chord h, between chords that turn by θ, rises h θ / 8. We allow twice that."""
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
