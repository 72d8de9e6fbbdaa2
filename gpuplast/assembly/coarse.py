"""What multigrid wants to know of the mesh: rigid motions, and the first-order space."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import Mapping
from gpuplast.backend import Backend, Pattern
from gpuplast.elements import CellType
from gpuplast.linalg.base import CoarseSpace
from gpuplast.linalg.small import by_entry


def rigid_modes(
    layout: Layout, mapping: Mapping | None, rows: HostArray | slice,
    displacement: HostArray | None = None,
) -> Array:  # fmt: skip
    """The rigid motions of the unknowns in those rows, for the body with that displacement."""
    d, (low, high) = layout.dimension, layout.bounds
    places = layout.points - (low + high) / 2
    places = (places if displacement is None else places + displacement) / max(high - low)
    if not (mapping or len(layout.term_rows)):
        return rigid_motions_on(layout.backend, places[rows])
    motions, turns = rigid_motions(places), layout.references[1::2]
    motions[turns[turns >= 0]] = (
        np.eye(d, motions.shape[2], d) * np.linalg.norm(high - low) / max(high - low)
    )
    motions[layout.term_rows[layout.term_rows >= 0]] = 0.0
    motions = mapping.in_nodal_axes(motions) if mapping else motions
    return layout.backend.to_device(motions[rows])


def coarse_space_of(layout: Layout, mapping: Mapping | None, free: HostArray) -> CoarseSpace | None:
    """The `corner_space` of the unknowns."""
    cells = [(block.connectivity.type, block.nodes) for block in layout.blocks]
    space = corner_space(layout.row_count, cells, np.append(layout.references, layout.term_rows))
    return mapping.coarse_space(space, free) if space and mapping else space


def rigid_motions(points: HostArray) -> HostArray:
    """The rigid motions (nodes, d, motions): translations, then rotations about the origin."""
    count, d = points.shape
    motions = np.empty((count, d, d * (d + 1) // 2))
    _move_rigidly(np, points.T, by_entry(motions))
    return motions


def rigid_motions_on(backend: Backend, points: HostArray) -> Array:
    """`rigid_motions`, made on a back end, since they are six times as large as the points."""
    count, d = points.shape
    motions = backend.xp.empty((count, d, d * (d + 1) // 2))
    backend.fused(_move_rigidly, backend.to_device(points).T, by_entry(motions))
    return motions


def _move_rigidly(xp: Namespace, points: Array, motions: Array) -> None:
    d = len(points)
    motions[...] = 0.0
    for axis in range(d):
        motions[axis, axis] = 1.0
    for k, (i, j) in enumerate([(0, 1)] if d == 2 else [(1, 2), (2, 0), (0, 1)], start=d):
        motions[i, k], motions[j, k] = -points[j], points[i]


def corner_space(
    row_count: int, cells: Sequence[tuple[CellType, HostArray]], kept: HostArray
) -> CoarseSpace | None:
    """The corners and the `kept` rows, and the matrix that interpolates from them.

    `cells` are pairs of a type and its nodes. The result is None if all of those are corners.
    """
    if all(nodes.shape[1] == cell_type.corner_count for cell_type, nodes in cells):
        return None
    done = np.zeros(row_count, dtype=bool)
    done[kept] = True
    for cell_type, cell_nodes in cells:
        done[cell_nodes[:, : cell_type.corner_count]] = True
    corners = np.flatnonzero(done)
    numbers = np.cumsum(done) - 1
    rows, columns, weights = [corners], [numbers[corners]], [np.ones(len(corners))]
    for cell_type, cell_nodes in cells:
        inner = np.full((cell_type.dimension, cell_type.corner_count), 1 / cell_type.corner_count)
        shares = np.vstack([cell_type.corner_weights, inner])
        for place in range(cell_type.corner_count, cell_nodes.shape[1]):
            left = np.flatnonzero(~done[cell_nodes[:, place]])
            nodes, first = np.unique(cell_nodes[left, place], return_index=True)
            done[nodes] = True
            for corner in np.flatnonzero(shares[place]):
                rows.append(nodes)
                columns.append(numbers[cell_nodes[left[first], corner]])
                weights.append(np.full(len(nodes), shares[place, corner]))
    keys = np.concatenate(rows).astype(np.int64) * len(corners) + np.concatenate(columns)
    keys, places = np.unique(keys, return_inverse=True)  # a collapsed cell names a corner twice
    starts = np.searchsorted(keys, np.arange(row_count + 1) * len(corners))
    pattern = Pattern.stored(starts, keys % len(corners), len(corners))
    return CoarseSpace(corners, pattern, np.bincount(places, np.concatenate(weights)))
