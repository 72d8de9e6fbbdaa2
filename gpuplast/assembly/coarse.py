"""What multigrid wants to know of the mesh: rigid motions, and the first-order space."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import Pattern
from gpuplast.linalg.base import CoarseSpace
from gpuplast.mesh import CellBlock


def rigid_motions(points: HostArray) -> HostArray:
    """(nodes, d, motions): the translations, then the rotations about the origin's axes."""
    count, d = points.shape
    planes = [(0, 1)] if d == 2 else [(1, 2), (2, 0), (0, 1)]
    motions = np.zeros((count, d, d + len(planes)))
    motions[:, :, :d] = np.eye(d)
    for k, (i, j) in enumerate(planes, start=d):
        motions[:, i, k], motions[:, j, k] = -points[:, j], points[:, i]
    return motions


def corner_space(node_count: int, blocks: Sequence[CellBlock]) -> CoarseSpace | None:
    """The corner nodes, and the matrix that interpolates from them. None for a linear mesh."""
    if blocks[0].type.linear_type is None:
        return None
    done = np.zeros(node_count, dtype=bool)
    for block in blocks:
        done[block.corners] = True
    corners = np.flatnonzero(done)
    numbers = np.cumsum(done) - 1
    rows, columns, weights = [corners], [numbers[corners]], [np.ones(len(corners))]
    for block in blocks:
        for place in range(block.type.corner_count, block.type.node_count):
            cells = np.flatnonzero(~done[block.nodes[:, place]])
            nodes, first = np.unique(block.nodes[cells, place], return_index=True)
            done[nodes] = True
            for corner in np.flatnonzero(block.type.corner_weights[place]):
                rows.append(nodes)
                columns.append(numbers[block.nodes[cells[first], corner]])
                weights.append(np.full(len(nodes), block.type.corner_weights[place, corner]))
    keys = np.concatenate(rows).astype(np.int64) * len(corners) + np.concatenate(columns)
    keys, places = np.unique(keys, return_inverse=True)  # a collapsed cell names a corner twice
    starts = np.searchsorted(keys, np.arange(node_count + 1) * len(corners))
    pattern = Pattern.stored(starts, keys % len(corners), len(corners))
    return CoarseSpace(corners, pattern, np.bincount(places, np.concatenate(weights)))
