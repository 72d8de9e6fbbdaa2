"""Which rank has each cell, and which owns each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh import CellBlock
from gpuplast.mesh.locality import z_order
from gpuplast.parallel.library import petsc, petsc_errors
from gpuplast.ranks import Ranks


def partition(ranks: Ranks, points: HostArray, blocks: Sequence[CellBlock]) -> HostArray:
    """The rank of each cell. There must be at least one for each.

    Each rank starts with a run of a space-filling curve, and finds the neighbours of those cells.
    PETSc's partitioner then cuts that graph, in parallel.
    """
    corners = [block.nodes[:, : block.type.corner_count] for block in blocks]
    order = z_order(points[np.concatenate([each[:, 0] for each in corners])])
    starts = np.arange(ranks.size + 1) * len(order) // ranks.size
    run = slice(*starts[ranks.index : ranks.index + 2])
    found = np.repeat(np.arange(ranks.size, dtype=np.int32), np.diff(starts))
    graph = _neighbours(corners, order, run, *points.shape)
    if ranks.reduce(graph.nnz, "min"):  # ParMETIS needs edges on every rank
        cut = np.concatenate(ranks.listed(_cut(ranks, graph)))
        found = cut if len(np.unique(cut)) == ranks.size else found
    of_cell = np.empty_like(found)
    of_cell[order] = found
    return of_cell


def owners_of(ranks: Ranks, rows: HostArray, count: int) -> HostArray:
    """For each of `count` rows, the lowest rank with it among its `rows`, or else the first."""
    owners = np.full(count, ranks.size, dtype=np.int32)
    owners[rows] = ranks.index
    return np.asarray(ranks.reduce(owners, "min") % ranks.size)


def _neighbours(corners: list[HostArray], order: HostArray, run: slice, nodes: int, d: int) -> Any:
    """The graph of cells that share a facet, numbered along the curve: the rows of a `run`."""
    from scipy.sparse import csr_array

    sizes = np.repeat([each.shape[1] for each in corners], list(map(len, corners)))
    columns = np.concatenate([each.ravel() for each in corners])
    arrays = np.ones(len(columns), dtype=np.int16), columns, np.append(0, np.cumsum(sizes))
    incidence = csr_array(arrays, shape=(len(order), nodes))[order]
    shared = (incidence[run] @ incidence.T).tocoo()
    kept = (shared.data >= d) & (shared.row + run.start != shared.col)
    return csr_array((shared.data[kept], (shared.row[kept], shared.col[kept])), shared.shape)


def _cut(ranks: Ranks, graph: Any) -> HostArray:
    library, (local_count, count) = petsc(), graph.shape
    ranks.confirm_same_call("the partitioner")
    with petsc_errors():
        arrays = [each.astype(library.IntType) for each in (graph.indptr, graph.indices)]
        matrix = library.Mat().createAIJ(
            ((local_count, count), (local_count, count)), csr=arrays, comm=ranks.communicator
        )
        matrix.assemble()
        partitioner = library.MatPartitioning().create(ranks.communicator)
        partitioner.setAdjacency(matrix)
        partitioner.setFromOptions()
        partitioner.apply(parts := library.IS())
        found = parts.getIndices().astype(np.int32)
        for each in (parts, partitioner, matrix):
            each.destroy()
    return np.asarray(found)
