"""The mesh: points, blocks of cells, and named groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, bounds_of, distinct
from gpuplast.elements import CellType
from gpuplast.formula import position
from gpuplast.formula.comparisons import PlainSlack
from gpuplast.mesh.geometry import centroids_of, point_volumes


@dataclass(frozen=True, eq=False)
class CellBlock:
    """Cells of one type."""

    type: CellType
    nodes: HostArray  # (cells, nodes per cell), in VTK order

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def corners(self) -> HostArray:
        return self.nodes[:, : self.type.corner_count]


@dataclass(frozen=True, eq=False)
class Group:
    """A named part of a mesh. Cells are numbered through the blocks, in order."""

    nodes: HostArray  # what `on` selects
    cells: HostArray = field(default_factory=lambda: np.empty(0, dtype=int))
    # (facets, 2): a cell, and which of its sides
    facets: HostArray = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    # (edges, 2): the ends of its lines in a 3D mesh. None where it was given as a set of nodes.
    edges: HostArray | None = None
    is_sided: bool = False  # whether the file says which cell each of its facets belongs to


class Copies(NamedTuple):
    """The origin of each node of a mesh that is cut open. Its groups hold only the given nodes."""

    sources: HostArray  # the given node that it stands for
    follows: HostArray  # whether it is a copy that only follows that node, as at a bolt


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A mesh, as made by `read_mesh`, `box_mesh`, `l_shape_mesh` or `mesh_from_arrays`.

    Every node belongs to a cell, and no cell is inside out. It has one block for each cell type.
    """

    points: HostArray
    """The coordinates of the nodes: (nodes, dimension)."""
    blocks: tuple[CellBlock, ...]
    """The cells of each type. A block has its `type`, and a row of `nodes` for each cell."""
    groups: Mapping[str, Group] = field(default_factory=dict)
    """The named sets of cells, facets and nodes, which selections may use."""
    node_labels: HostArray | None = None
    """The numbers that the nodes carry in the file that they came from."""
    cell_labels: HostArray | None = None
    """The numbers that the cells carry in that file."""
    suggested_kind: str | None = None  # of a 2D model, where the file's cell types name one
    _has_plain_slack: bool = False  # while a stored run with that former rule is resumed
    _copies: Copies | None = None  # once it is cut open at bolts and interfaces

    def __repr__(self) -> str:
        cells = ", ".join(f"{count} {name}" for name, count in self.cell_counts.items())
        return f"<Mesh in {self.dimension}D: {self.node_count} nodes, {cells}>"

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return len(self.points)

    @property
    def cell_count(self) -> int:
        """The number of cells, of all types."""
        return sum(map(len, self.blocks))

    @property
    def cell_counts(self) -> dict[str, int]:
        """The number of cells by the name of their type, such as "tet10"."""
        return {block.type.name: len(block) for block in self.blocks}

    @cached_property
    def bounds(self) -> HostArray:
        """The lowest and the highest coordinates: (2, dimension)."""
        return bounds_of(self.points)

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @property
    def slack(self) -> float:
        """The error that comparisons of coordinates allow."""
        return (PlainSlack if self._has_plain_slack else float)(1e-6 * self.diagonal)

    @property
    def measure(self) -> float:
        """The area or volume."""
        return sum(
            float(point_volumes(self.points, b.type, b.nodes, b.type.finest_rule).sum())
            for b in self.blocks
        )

    @cached_property
    def centroids(self) -> HostArray:
        """The image of each cell's reference centroid: (cells, dimension)."""
        return np.vstack([centroids_of(self.points, b.type, b.nodes) for b in self.blocks])

    @property
    def _closed(self) -> "Mesh":
        """The mesh as it was before it was cut open. The copies remain, as points of no cell."""
        return self if self._copies is None else self._without_copies

    @cached_property
    def _without_copies(self) -> "Mesh":
        assert self._copies
        sources = self._copies.sources
        blocks = (CellBlock(b.type, sources[b.nodes].astype(b.nodes.dtype)) for b in self.blocks)
        return replace(self, blocks=tuple(blocks), _copies=None)

    def numbered_blocks(self) -> Iterator[tuple[int, CellBlock]]:
        """Each block, with the number of its first cell."""
        first = 0
        for block in self.blocks:
            yield first, block
            first += len(block)

    def first_cell(self, cell_type: CellType) -> int:
        """The number of the first cell of that type."""
        return next(first for first, block in self.numbered_blocks() if block.type == cell_type)

    def block_of(self, cell_type: CellType, cells: HostArray) -> CellBlock:
        """A block of the rising `cells`, which are all of that type. It may be the mesh's own."""
        first, block = next(each for each in self.numbered_blocks() if each[1].type == cell_type)
        if len(cells) == len(block):
            return block
        return CellBlock(cell_type, block.nodes.take(cells - first, axis=0))

    def split(self, cells: HostArray) -> Iterator[tuple[HostArray, CellBlock]]:
        """The given cells by type: their numbers, and a block of them alone."""
        for first, block in self.numbered_blocks():
            within = cells
            if len(self.blocks) > 1:
                within = cells[(cells >= first) & (cells < first + len(block))]
            if len(within):
                yield within, CellBlock(block.type, block.nodes.take(within - first, axis=0))

    def nodes_of(self, cells: HostArray) -> HostArray:
        return self.distinct_nodes([block.nodes for _, block in self.split(cells)])

    def distinct_nodes(self, pieces: Sequence[HostArray]) -> HostArray:
        """The sorted nodes in any of the pieces.

        Its time follows their size and not the mesh's, since a mesh may have thousands of groups.
        """
        if sum(piece.size for piece in pieces) < self.node_count:
            return distinct(pieces)
        used = np.zeros(self.node_count, dtype=bool)
        for piece in pieces:
            used[piece] = True
        return np.flatnonzero(used)

    def place(self, point: HostArray) -> str:
        """A point as messages show it: with enough digits to select it by."""
        is_round_off = np.abs(point) < 1e-3 * self.slack
        return position(np.where(is_round_off, 0.0, point), self.slack)

    def cell_label(self, cell: int) -> int:
        """The number by which the user knows a cell."""
        return int(cell if self.cell_labels is None else self.cell_labels[cell])
