"""The levels of multigrid, on the host: first order, then smoothed aggregation."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array

from gpuplast.arrays import HostArray
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.cpu.products import TripleProduct
from gpuplast.linalg.base import CoarseSpace, System
from gpuplast.linalg.smoother import inverse_diagonal, largest_eigenvalue

COARSEST_SIZE = 500  # rows; it is inverted as a dense matrix
_WEAK = 0.015  # links below this share of the diagonal, such as those from stiff to soft, are cut


@dataclass(frozen=True, eq=False)
class Transfer:
    """From one level to the next coarser one."""

    prolongation: BlockMatrix
    restriction: BlockMatrix
    galerkin: TripleProduct

    @classmethod
    def of(cls, matrix: BlockMatrix, prolongation: BlockMatrix) -> "Transfer":
        restriction = BlockMatrix.from_scipy(prolongation.to_scipy().T)
        return cls(prolongation, restriction, TripleProduct(restriction, matrix, prolongation))


def coarsen(
    host: Backend, system: System, matrix: BlockMatrix, space: CoarseSpace | None
) -> tuple[list[Transfer], list[BlockMatrix]]:
    """The transfers and the coarse matrices below `matrix`, a host copy of the stiffest one."""
    transfers: list[Transfer] = []
    matrices = [matrix]

    def descend(prolongation: BlockMatrix) -> None:
        transfers.append(Transfer.of(matrices[-1], prolongation))
        matrices.append(transfers[-1].galerkin(matrices[-1]))

    rows = np.arange(matrix.row_count)
    if space:
        rows, weights = space
        descend(_interpolation(weights, system.free, system.free[rows]))
    modes = system.near_kernel(rows) * system.free[rows, :, None]
    modes, weak = modes.reshape(-1, modes.shape[2]), _WEAK
    # There is always a coarse level, so that a small problem runs the same code as a large one.
    while not transfers or matrices[-1].shape[0] > COARSEST_SIZE:
        tentative, modes = _aggregate(matrices[-1], modes, weak)
        descend(_smoothed(host, matrices[-1], tentative))
        weak /= 2
    return transfers, matrices[1:]


def _interpolation(weights: csr_array, fine_free: HostArray, coarse_free: HostArray) -> BlockMatrix:
    d = fine_free.shape[1]
    rows = np.repeat(np.arange(len(fine_free)), np.diff(weights.indptr))
    diagonals = weights.data[:, None] * (fine_free[rows] & coarse_free[weights.indices])
    arrays = (diagonals[:, :, None] * np.eye(d), weights.indices, weights.indptr)
    return BlockMatrix.from_scipy(bsr_array(arrays, shape=(fine_free.size, coarse_free.size)))


def _aggregate(matrix: BlockMatrix, modes: HostArray, weak: float) -> tuple[BlockMatrix, HostArray]:
    """The prolongation that moves each aggregate of nodes rigidly, and the modes on aggregates."""
    from pyamg.aggregation import fit_candidates, standard_aggregation

    rows, count = matrix.block_rows(), matrix.row_count
    flat = matrix.values.reshape(len(rows), matrix.block_shape[0] ** 2)
    sizes = np.sqrt(np.einsum("kv,kv->k", flat, flat))
    own = np.sqrt(np.bincount(rows, sizes * (rows == matrix.columns), count))
    strong = sizes > weak * own[rows] * own[matrix.columns]
    row_starts = np.append(0, np.cumsum(np.bincount(rows[strong], minlength=count)))
    arrays = sizes[strong], matrix.columns[strong], row_starts.astype(np.int32)
    aggregates, _ = standard_aggregation(csr_array(arrays, shape=(count, count)))
    tentative, coarse_modes = fit_candidates(aggregates, modes)
    return BlockMatrix.from_scipy(tentative), coarse_modes


def _smoothed(host: Backend, matrix: BlockMatrix, tentative: BlockMatrix) -> BlockMatrix:
    """(I − ω D⁻¹ A) T, with ω = 4 / (3 λ_max)."""
    inverse = inverse_diagonal(matrix)
    inverse *= -4 / (3 * largest_eigenvalue(host, matrix, inverse))
    product = TripleProduct(BlockMatrix.diagonal(np, inverse), matrix, tentative)(matrix)
    aggregate = np.full(matrix.row_count, -1)
    aggregate[tentative.block_rows()] = tentative.columns
    product.values[product.columns == aggregate[product.block_rows()]] += tentative.values
    return product
