"""The sides of cells. A facet is a row (cell, side)."""

from collections.abc import Iterator

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mesh import CellBlock, Mesh


def node_set_classes(rows: HostArray) -> HostArray:
    """A number for each row, equal for rows that hold the same nodes in any order.

    The classes are numbered 0, 1, ...; entries of −1 pad short rows.
    """
    ordered = np.sort(rows, axis=1).astype(np.int64) + 1
    if ordered.shape[1] % 2:
        ordered = np.column_stack([ordered, ordered[:, -1]])
    keys = (ordered[:, 0::2] << 32 | ordered[:, 1::2]).T  # two nodes a key: half the sorting
    order = np.lexsort(keys[::-1])
    sorted_keys = keys[:, order]
    classes = np.zeros(len(rows), dtype=np.int64)
    classes[order[1:]] = np.cumsum((sorted_keys[:, 1:] != sorted_keys[:, :-1]).any(axis=0))
    return classes


def padded_corners(corners: HostArray) -> HostArray:
    """Corners of facets as rows of four, so that triangles and quadrilaterals compare."""
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1)


def facets_within(mesh: Mesh, chosen: HostArray) -> tuple[HostArray, HostArray]:
    """Facets whose corners are all `chosen` (a mask of nodes), and their padded corners.

    A facet inside the body comes twice, once for each of its cells.
    """
    facets, corners = [], []
    for first, block in mesh.numbered_blocks():
        is_chosen = chosen[block.corners]
        for side, (_, side_corners) in enumerate(block.type.sides):
            cells = np.flatnonzero(is_chosen[:, side_corners].all(axis=1))
            facets.append(np.column_stack([first + cells, np.full(len(cells), side)]))
            corners.append(padded_corners(block.nodes[np.ix_(cells, np.array(side_corners))]))
    return np.vstack(facets), np.vstack(corners)


def boundary_facets(mesh: Mesh, chosen: HostArray | None = None) -> HostArray:
    """Facets that belong to one cell only; with the mask `chosen`, those with all nodes in it."""
    if chosen is None:
        chosen = np.ones(mesh.node_count, dtype=bool)
    facets, corners = facets_within(mesh, chosen)
    classes = node_set_classes(corners)
    facets = facets[np.bincount(classes)[classes] == 1]
    whole = np.zeros(len(facets), dtype=bool)
    for rows, block in facet_blocks(mesh, facets):
        whole[rows] = chosen[block.nodes].all(axis=1)
    return np.asarray(facets[whole])


def facets_with_corners(mesh: Mesh, corners: HostArray) -> HostArray:
    """A facet for each distinct row of padded `corners` that is the side of a cell."""
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[corners[corners >= 0]] = True
    facets, candidates = facets_within(mesh, chosen)
    own, wanted = np.split(node_set_classes(np.vstack([candidates, corners])), [len(facets)])
    classes, first = np.unique(own, return_index=True)
    return np.asarray(facets[first[np.isin(classes, wanted)]])


def facet_blocks(mesh: Mesh, facets: HostArray) -> Iterator[tuple[HostArray, CellBlock]]:
    """`facets` as blocks with outward normals, each with the rows of `facets` that it holds."""
    for first, block in mesh.numbered_blocks():
        in_block = (facets[:, 0] >= first) & (facets[:, 0] < first + len(block))
        for side, (facet_type, nodes) in enumerate(block.type.facets):
            rows = np.flatnonzero(in_block & (facets[:, 1] == side))
            if len(rows):
                yield (
                    rows,
                    CellBlock(facet_type, block.nodes[np.ix_(facets[rows, 0] - first, nodes)]),
                )


def facet_nodes(mesh: Mesh, facets: HostArray) -> HostArray:
    used = np.zeros(mesh.node_count, dtype=bool)
    for _, block in facet_blocks(mesh, facets):
        used[block.nodes] = True
    return np.flatnonzero(used)


def inner_facet_count(mesh: Mesh, facets: HostArray) -> int:
    """How many of `facets` have a cell on both sides."""
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[facet_nodes(mesh, facets)] = True
    key = [8, 1]  # no cell has eight sides
    return int((~np.isin(facets @ key, boundary_facets(mesh, chosen) @ key)).sum())
