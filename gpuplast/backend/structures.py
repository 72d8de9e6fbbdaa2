"""The two structures that kernels work on: a set of cells, and a matrix of small blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace


@dataclass(frozen=True, eq=False)
class CellSet:
    """Cells of one type, sorted by colour. Their integration points run cell by cell.

    A colour's cells come in tasks of `Backend.task_cells`, and no two of its tasks share a node.
    So threads add to nodes without locks, and always in the same order.
    """

    points: Array  # (nodes, d)
    nodes: Array  # (cells, nodes per cell), int32
    shapes: Array  # (points per cell, nodes per cell, d + 1): reference gradients, then the value
    weights: Array  # (points per cell,), with the thickness or 2π in them
    colour_starts: HostArray  # (colours + 1,)
    slots: Array  # (cells, a, b), uint16: the place of node b in the matrix row of node a
    # (modes, points): functions, orthonormal on each cell, onto which the volumetric strain is
    # projected (B-bar). With no rows, it is left as it is.
    volume_modes: Array
    axisymmetric: bool

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def extended(self) -> bool:
        """Whether the normal strains have terms beyond the symmetric gradient."""
        return self.axisymmetric or len(self.volume_modes) > 0


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A sparse matrix of dense blocks, in compressed rows with sorted columns."""

    row_starts: Array  # (block rows + 1,), int64
    columns: Array  # (blocks,), int32
    values: Array  # (blocks, block height, block width)
    column_count: int  # in blocks

    @property
    def row_count(self) -> int:
        """In blocks."""
        return len(self.row_starts) - 1

    @property
    def block_shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_count * self.block_shape[0], self.column_count * self.block_shape[1]

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.row_starts, self.columns, self.values

    def with_values(self, values: Array) -> "BlockMatrix":
        return replace(self, values=values)

    def moved(self, transfer: Callable[[Array], Array]) -> "BlockMatrix":
        """A copy through `to_host` or `to_device`."""
        row_starts, columns, values = map(transfer, self.arrays)
        return BlockMatrix(row_starts, columns, values, self.column_count)

    def to_scipy(self) -> Any:
        """A host matrix as SciPy's `bsr_array`, sharing its values."""
        from scipy.sparse import bsr_array

        return bsr_array((self.values, self.columns, self.row_starts), shape=self.shape)

    @classmethod
    def from_scipy(cls, matrix: Any) -> "BlockMatrix":
        matrix.sort_indices()
        arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        row_starts, columns, values = map(np.ascontiguousarray, arrays)
        return cls(row_starts, columns, values, matrix.shape[1] // matrix.blocksize[1])

    @classmethod
    def diagonal(cls, xp: Namespace, blocks: Array) -> "BlockMatrix":
        count = len(blocks)
        starts = xp.arange(count + 1, dtype=np.int64)
        return cls(starts, xp.arange(count, dtype=np.int32), blocks, count)

    def block_rows(self) -> HostArray:
        """The row of each block of a host matrix."""
        return np.repeat(np.arange(self.row_count, dtype=np.int32), np.diff(self.row_starts))
