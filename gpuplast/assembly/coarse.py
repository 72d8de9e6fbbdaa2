"""What multigrid wants to know of the mesh: rigid motions, and the first-order space."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import Pattern
from gpuplast.elements import CellType
from gpuplast.linalg.base import CoarseSpace


def rigid_motions(points: HostArray) -> HostArray:
    """(nodes, d, motions): the translations, then the rotations about the origin's axes."""
    count, d = points.shape
    planes = [(0, 1)] if d == 2 else [(1, 2), (2, 0), (0, 1)]
    motions = np.zeros((count, d, d + len(planes)))
    motions[:, :, :d] = np.eye(d)
    for k, (i, j) in enumerate(planes, start=d):
        motions[:, i, k], motions[:, j, k] = -points[:, j], points[:, i]
    return motions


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
    for cell_type, own in cells:
        done[own[:, : cell_type.corner_count]] = True
    corners = np.flatnonzero(done)
    numbers = np.cumsum(done) - 1
    rows, columns, weights = [corners], [numbers[corners]], [np.ones(len(corners))]
    for cell_type, own in cells:
        inner = np.full((cell_type.dimension, cell_type.corner_count), 1 / cell_type.corner_count)
        shares = np.vstack([cell_type.corner_weights, inner])
        for place in range(cell_type.corner_count, own.shape[1]):
            left = np.flatnonzero(~done[own[:, place]])
            nodes, first = np.unique(own[left, place], return_index=True)
            done[nodes] = True
            for corner in np.flatnonzero(shares[place]):
                rows.append(nodes)
                columns.append(numbers[own[left[first], corner]])
                weights.append(np.full(len(nodes), shares[place, corner]))
    keys = np.concatenate(rows).astype(np.int64) * len(corners) + np.concatenate(columns)
    keys, places = np.unique(keys, return_inverse=True)  # a collapsed cell names a corner twice
    starts = np.searchsorted(keys, np.arange(row_count + 1) * len(corners))
    pattern = Pattern.stored(starts, keys % len(corners), len(corners))
    return CoarseSpace(corners, pattern, np.bincount(places, np.concatenate(weights)))
