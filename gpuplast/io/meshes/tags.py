"""Meshes whose groups are integers on cells and nodes, as in VTK, Medit and Nastran."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.elements import CellType
from gpuplast.mesh.builders.builder import MeshBuilder

_NOT_TAGS = ("cell_tags", "point_tags", "node_id", "node_index", "cell_id", "gmsh:geometrical")
_FEW = 1000


class Block(NamedTuple):
    type: CellType | None  # None for single points
    nodes: HostArray
    labels: HostArray
    tags: Mapping[str, HostArray]  # every block has the same names

    @property
    def dimension(self) -> int:
        return self.type.dimension if self.type else 0


def add_blocks(
    builder: MeshBuilder, blocks: Sequence[Block], node_tags: Mapping[str, HostArray]
) -> None:
    """Add the blocks to the builder, and make groups of their tags and of the `node_tags`.

    If there are `node_tags`, the blocks must name their nodes by row.
    """
    handles = [builder.add_elements(b.type, b.nodes, b.labels) if b.type else None for b in blocks]
    for name, place, rows in _tagged(blocks, node_tags):
        if place is None:
            builder.group_nodes(name, rows)
        elif (handle := handles[place]) is None:
            builder.group_points(name, blocks[place].nodes[rows])
        else:
            builder.group_elements(name, handle, rows)


def _tagged(
    blocks: Sequence[Block], node_tags: Mapping[str, HostArray]
) -> Iterator[tuple[str, int | None, HostArray]]:
    """The groups that the tags make: a name, a block's place or None for nodes, and the rows.

    A tag goes by its number, for the first array of regions and for the first of boundaries that
    has it. With more than one array, it also goes by a name such as "mat_id 3".
    """
    top = max((block.dimension for block in blocks), default=0)
    by_dimension = sorted(range(len(blocks)), key=lambda index: -blocks[index].dimension)
    arrays: list[tuple[str, int, int | None, HostArray]] = [
        (name, blocks[index].dimension, index, blocks[index].tags[name])
        for name in (blocks[0].tags if blocks else ())
        if _is_grouping(name, [block.tags[name] for block in blocks])
        for index in by_dimension
    ]
    arrays += [(n, -1, None, tags) for n, tags in node_tags.items() if _is_grouping(n, [tags])]
    owners: dict[tuple[bool, int], tuple[str, int]] = {}
    several = len({(name, dimension) for name, dimension, _, _ in arrays}) > 1
    for name, dimension, index, tags in arrays:
        for tag, rows in rows_by_value(tags):
            owner = owners.setdefault((dimension == top, tag), (name, dimension))
            if owner == (name, dimension) and (tag or dimension == top):
                yield str(tag), index, rows
            if several:
                of = {top: "", -1: " nodes"}.get(dimension, f" {dimension}D")
                yield f"{name}{of} {tag}", index, rows


def _is_grouping(name: str, tags: list[HostArray]) -> bool:
    """Whether an array of tags makes groups. A large one of mostly distinct values only numbers."""
    most = max(_FEW, sum(map(len, tags)) // 2)
    if name in _NOT_TAGS:
        return False
    return len(distinct([values.astype(np.int64) for values in tags])) <= most
