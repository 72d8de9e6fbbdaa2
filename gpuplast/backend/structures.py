"""The structures that kernels work on: a set of cells, and a matrix of small blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray

MIRRORED = 65535
"""The slot of a block that is stored only as its transpose."""

GRADIENT_AXES = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 0), (1, 2), (2, 1), (2, 0), (0, 2))
"""The (i, j) of each component ∂u_i/∂X_j of a gradient. Two dimensions keep the first five."""


@dataclass(frozen=True, eq=False)
class CellSet:
    """Cells of one type, sorted by colour. Their integration points run cell by cell.

    A colour's cells come in tasks of `task_cells`, and no two of its tasks share a node. So threads
    add to nodes without locks, and always in the same order.
    """

    points: Array  # (nodes, d)
    nodes: Array  # (cells, nodes per cell), int32
    # (points per cell, nodes per cell, d + 1): reference gradients, then the value. Where cells
    # have shapes of their own, an axis for the cells comes first.
    shapes: Array
    weights: Array  # (points per cell,), with the thickness or 2π in them
    colour_starts: HostArray  # (colours + 1,)
    task_cells: int
    slots: Array  # (cells, a, b), uint16: the place of node b in the matrix row of node a
    # (cells, modes, points per cell): orthonormal functions onto which the volumetric strain is
    # projected (B-bar). With no modes, it is left as it is.
    volume_modes: Array
    axisymmetric: bool
    # Only in `deformed` cells: the nodal displacement, and the undeformed volume of each point.
    displacement: Array = None
    volumes: Array = None

    def deformed(self, displacement: Array, volumes: Array) -> "CellSet":
        """The cells with their nodes moved. B is then that of the new shape, but w the old one."""
        return replace(self, displacement=displacement, volumes=volumes)

    @property
    def is_deformed(self) -> bool:
        return self.displacement is not None

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def extended(self) -> bool:
        """Whether the normal strains have terms beyond the symmetric gradient."""
        return bool(self.axisymmetric or self.volume_modes.shape[1])

    def colours(self) -> Iterator[tuple[int, int]]:
        """The first cell and the end of each colour."""
        return pairwise(self.colour_starts.tolist())

    def cuts(self, most: int) -> list[slice]:
        """Split the cells into about equal runs of whole tasks, of at `most` cells or one task."""
        tasks = np.concatenate([np.arange(*colour, self.task_cells) for colour in self.colours()])
        count = -(-len(tasks) // max(most // self.task_cells, 1))
        starts = tasks[np.arange(count) * len(tasks) // count].tolist()
        return [slice(*bounds) for bounds in pairwise([*starts, len(self.nodes)])]

    def apart(self, rows: HostArray, to_device: Callable[[HostArray], Array]) -> "CellSet":
        """Copies of some cells that share no nodes, so that each gets its own forces."""
        chosen, count = to_device(rows), self.nodes.shape[1]
        return replace(
            self,
            points=self.points.take(self.nodes.take(chosen, axis=0).ravel(), axis=0),
            nodes=to_device(np.arange(len(rows) * count, dtype=np.int32).reshape(-1, count)),
            shapes=self.shapes.take(chosen, axis=0) if self.shapes.ndim == 4 else self.shapes,
            colour_starts=np.array([0, len(rows)], dtype=self.colour_starts.dtype),
            slots=self.slots.take(chosen, axis=0),
            volume_modes=self.volume_modes.take(chosen, axis=0),
        )

    def __getitem__(self, cut: slice) -> "CellSet":
        return replace(
            self,
            nodes=self.nodes[cut],
            shapes=self.shapes[cut] if self.shapes.ndim == 4 else self.shapes,
            colour_starts=np.unique(self.colour_starts.clip(cut.start, cut.stop)) - cut.start,
            slots=self.slots[cut],
            volume_modes=self.volume_modes[cut],
        )


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the blocks of a sparse matrix are, in compressed rows with sorted columns.

    A row has stored blocks, and mirrored ones, which are the transposes of stored blocks. So a
    transposed matrix shares its values, and a symmetric one stores about half of them.
    """

    row_starts: Array  # (rows + 1,), int64
    columns: Array  # (blocks,), int32
    mirror_starts: Array
    mirror_columns: Array
    mirror_places: Array  # int32: the stored block that each mirrors
    column_count: int
    # In a symmetric matrix, blocks below the diagonal are mirrored within runs of this many rows,
    # and stored between them, so that each run can be multiplied by itself in one pass.
    tile: int = 0
    diagonal: Array = None  # in a symmetric matrix: the place of each row's diagonal block
    on_host: "Pattern | None" = None

    @classmethod
    def stored(cls, row_starts: HostArray, columns: HostArray, column_count: int) -> "Pattern":
        starts, none = row_starts.astype(np.int64, copy=False), np.empty(0, dtype=np.int32)
        columns = np.ascontiguousarray(columns, dtype=np.int32)
        return cls(starts, columns, np.zeros(len(starts), dtype=np.int64), none, none, column_count)

    @classmethod
    def identity(cls, count: int) -> "Pattern":
        return cls.stored(np.arange(count + 1), np.arange(count), count)

    @property
    def row_count(self) -> int:
        return len(self.row_starts) - 1

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        mirrored = self.mirror_starts, self.mirror_columns, self.mirror_places
        return self.row_starts, self.columns, *mirrored

    @property
    def host(self) -> "Pattern":
        return self.on_host or self

    def moved(self, to_device: Callable[[HostArray], Array]) -> "Pattern":
        starts, columns, mirror_starts, mirror_columns, places = map(to_device, self.arrays)
        diagonal = None if self.diagonal is None else to_device(self.diagonal)
        return Pattern(
            starts, columns, mirror_starts, mirror_columns, places,
            self.column_count, self.tile, diagonal, self,
        )  # fmt: skip

    def rows(self, chosen: slice) -> "Pattern":
        """Some rows, for products of matrices. Their blocks keep their places."""
        bounds = slice(chosen.start, chosen.stop + 1)
        starts, mirror_starts = self.row_starts[bounds], self.mirror_starts[bounds]
        on_host = self.on_host and self.on_host.rows(chosen)
        return replace(self, row_starts=starts, mirror_starts=mirror_starts, on_host=on_host)

    def block_rows(self) -> HostArray:
        """The row of each stored block, on the host."""
        return np.repeat(np.arange(self.row_count, dtype=np.int32), np.diff(self.host.row_starts))


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A sparse matrix of dense blocks."""

    pattern: Pattern
    values: Array  # (stored blocks, height, width), in single or double precision
    is_transposed: bool = False  # then all its blocks are mirrored
    # For a rounded symmetric matrix: (rows, width), 1 where that column of the row's blocks should
    # sum to zero. Products in double precision then take Σ A_ij (x_j − x_i), so that rounding meets
    # only the differences of x, which for a smooth x are far smaller than its values.
    floating: Array = None

    @property
    def block_shape(self) -> tuple[int, int]:
        _, height, width = self.values.shape
        return (width, height) if self.is_transposed else (height, width)

    @property
    def shape(self) -> tuple[int, int]:
        height, width = self.block_shape
        return self.pattern.row_count * height, self.pattern.column_count * width

    @property
    def arrays(self) -> tuple[Array, ...]:
        return *self.pattern.arrays, self.values

    def rows(self, chosen: slice) -> "BlockMatrix":
        return replace(self, pattern=self.pattern.rows(chosen))

    def diagonal_blocks(self) -> Array:
        return self.values.take(self.pattern.diagonal, axis=0)

    def dense(self, to_host: Callable[[Array], HostArray]) -> HostArray:
        """A small matrix as a dense array, on the host and in double precision."""
        pattern, values, (height, width) = self.pattern.host, to_host(self.values), self.block_shape
        blocks: Any = np.zeros((pattern.row_count, pattern.column_count, height, width))
        if not self.is_transposed:
            blocks[pattern.block_rows(), pattern.columns] = values
        if len(pattern.mirror_columns):
            rows = np.repeat(np.arange(pattern.row_count), np.diff(pattern.mirror_starts))
            blocks[rows, pattern.mirror_columns] = values[pattern.mirror_places].swapaxes(1, 2)
        return np.asarray(blocks.swapaxes(1, 2).reshape(self.shape))
