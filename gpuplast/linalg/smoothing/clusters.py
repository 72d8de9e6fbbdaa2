"""Clusters: small groups of nodes that a matrix ties together far more than to the rest.

The nodes of a flat cell are such a group. Moving them together takes little energy. A smoother
that moves one node at a time cannot see that motion, and the coarse levels do not hold it either.
"""

import numpy as np

from gpuplast.arrays import Array, HostArray, rows_by_value, runs
from gpuplast.backend import Backend, BlockMatrix, Pattern, graphs
from gpuplast.linalg.coarsening import block_sizes
from gpuplast.linalg.smoothing.smoother import rounding_noise

# Two nodes with a link of strength s move together at 1 − s times their diagonal's stiffness.
_TIGHT = 0.85  # beyond it, that is below the range which the smoother damps
_STRONG = 0.35  # once clusters are needed at all, joining such links costs little more
_MOST_NODES = 16


def find_clusters(backend: Backend, matrix: BlockMatrix) -> HostArray | None:
    """The cluster of each block row, or None if no link is tight. Most clusters are one node."""
    pattern, strengths = matrix.pattern.host, block_sizes(backend, matrix)
    graphs.to_strengths(pattern, strengths)
    if not strengths.max(initial=0.0) > _TIGHT:
        return None
    links = np.flatnonzero(strengths > _STRONG)
    links = links[np.argsort(-strengths[links], kind="stable")]
    ends = pattern.block_rows()[links], pattern.columns[links]
    return graphs.small_components(pattern.row_count, *ends, _MOST_NODES)


def cluster_inverse(
    backend: Backend, matrix: BlockMatrix, clusters: HostArray, diagonal_inverses: Array
) -> BlockMatrix:
    """The inverse of `matrix` without its links between clusters.

    A node that is by itself gets its block of `diagonal_inverses`.
    """
    to_device, d, counts = backend.to_device, matrix.block_shape[0], np.bincount(clusters)
    members, firsts = np.argsort(clusters, kind="stable"), np.cumsum(counts) - counts
    places = np.empty_like(members)  # of each node within its cluster
    places[members] = runs(0 * counts, counts)
    lengths = counts[clusters]
    starts = np.append(0, np.cumsum(lengths))
    pattern = Pattern.stored(starts, members[runs(firsts[clusters], lengths)], len(clusters))
    values = backend.xp.empty((starts[-1], d, d), dtype=matrix.values.dtype)
    backend.put_rows(diagonal_inverses, to_device(starts[:-1] + places), values)

    rows, columns = matrix.pattern.block_rows(), matrix.pattern.host.columns
    inner = np.flatnonzero((clusters[rows] == clusters[columns]) & (lengths[rows] > 1))
    rows, columns = rows[inner], columns[inner]
    blocks = backend.to_host(backend.take_rows(matrix.values, to_device(inner)))
    for size, links in rows_by_value(lengths[rows]):
        chosen, numbers = np.unique(clusters[rows[links]], return_inverse=True)
        dense = np.zeros((len(chosen), size, size, d, d))
        row, column = places[rows[links]], places[columns[links]]
        dense[numbers, column, row] = blocks[links].swapaxes(1, 2)
        dense[numbers, row, column] = blocks[links]
        inverses = _inverses(dense, rounding_noise(matrix)).astype(values.dtype)
        nodes = members[firsts[chosen, None] + np.arange(size)]
        targets = (starts[nodes][..., None] + np.arange(size)).ravel()
        backend.put_rows(to_device(inverses.reshape(-1, d, d)), to_device(targets), values)
    return BlockMatrix(pattern.moved(to_device), values)


def _inverses(blocks: HostArray, noise: float) -> HostArray:
    """Invert matrices (many, nodes, nodes, d, d), with their diagonals raised by the noise."""
    count, size, _, d, _ = blocks.shape
    dense = blocks.swapaxes(2, 3).reshape(count, size * d, size * d)
    diagonal = dense.diagonal(axis1=1, axis2=2)
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scales = scale[:, :, None] * scale[:, None]
    dense = scales * (dense + dense.swapaxes(1, 2)) / 2
    dense[:, *np.diag_indices(size * d)] = 1 + noise
    inverses = scales * np.linalg.inv(dense)
    return np.asarray(inverses.reshape(count, size, d, size, d).swapaxes(2, 3))
