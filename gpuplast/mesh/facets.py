"""The sides of cells. A facet is a row (cell, side)."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import Pattern, graphs
from gpuplast.backend.cpu.threads import run_on_rows
from gpuplast.mesh.mesh import CellBlock, Mesh

FACET_KEY = np.array([8, 1])
"""`facet @ FACET_KEY` is one number that identifies a facet, as no cell has eight sides."""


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
    padded = np.full((len(corners), 4), -1, dtype=corners.dtype)
    padded[:, : corners.shape[1]] = corners
    return padded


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
        return surface_of(mesh, np.ones(mesh.cell_count, dtype=bool))
    touches = np.concatenate([graphs.cells_touching(block.nodes, chosen) for block in mesh.blocks])
    return whole_facets(mesh, surface_of(mesh, touches), chosen)


def surface_of(mesh: Mesh, is_inside: HostArray) -> HostArray:
    """The facets that bound the cells of a mask, as sides of those: by block, side and cell.

    Sides go into buckets by the mean of their corners' numbers, so that each is compared with few.
    """
    listed = list(mesh.split(np.flatnonzero(is_inside)))
    bounds = np.cumsum([0, *(len(block) * len(block.type.sides) for _, block in listed)])
    corners, buckets = np.empty((bounds[-1], 4), np.int32), np.empty(bounds[-1], np.int32)
    spans = [slice(*span) for span in pairwise(bounds)]
    for (_, block), span in zip(listed, spans, strict=True):
        sides = np.vstack([padded_corners(np.array([places])) for _, places in block.type.sides])
        out = corners[span].reshape(len(sides), -1, 4), buckets[span].reshape(len(sides), -1)
        nodes = np.ascontiguousarray(block.nodes, dtype=np.int32)
        run_on_rows("mesh.sort_sides", len(block), nodes, sides, *out)
    one_row = Pattern.stored(np.array([0, len(buckets)]), buckets, mesh.node_count + 1)
    by_bucket, is_paired = graphs.transposed(one_row), np.empty(len(buckets), dtype=bool)
    members = by_bucket.mirror_starts, by_bucket.mirror_places
    run_on_rows("mesh.find_paired", mesh.node_count, *members, corners, is_paired)
    facets = [np.empty((0, 2), dtype=np.int64)]
    for (cells, _), span in zip(listed, spans, strict=True):
        sides, rows = np.divmod(np.flatnonzero(~is_paired[span]), len(cells))
        facets.append(np.column_stack([cells[rows], sides]))
    return np.vstack(facets)


def whole_facets(mesh: Mesh, facets: HostArray, chosen: HostArray) -> HostArray:
    """The `facets` whose nodes are all in the mask `chosen`."""
    whole = np.zeros(len(facets), dtype=bool)
    for rows, block in facet_blocks(mesh, facets):
        whole[rows] = chosen[block.nodes].all(axis=1)
    return np.asarray(facets[whole])


def facets_with_corners(mesh: Mesh, corners: HostArray) -> HostArray:
    """For each row of padded `corners`, the first facet that has them and the last: (rows, 2, 2).

    They are the same on the boundary, and −1 where no cell has such a side.
    """
    chosen = np.zeros(mesh.node_count, dtype=bool)
    chosen[corners[corners >= 0]] = True
    facets, candidates = facets_within(mesh, chosen)
    classes = node_set_classes(np.vstack([candidates, corners]))
    candidate_classes, wanted_classes = np.split(classes, [len(facets)])
    found = np.full((classes.max(initial=0) + 1, 2, 2), -1)
    found[candidate_classes[::-1], 0] = facets[::-1]
    found[candidate_classes, 1] = facets
    return np.asarray(found[wanted_classes])


def facets_of_keys(keys: HostArray) -> HostArray:
    return np.column_stack(np.divmod(keys, FACET_KEY[0]))


def facet_corners(mesh: Mesh, facets: HostArray) -> HostArray:
    corners = np.empty((len(facets), 4), dtype=np.int64)
    for rows, block in facet_blocks(mesh, facets):
        corners[rows] = padded_corners(block.corners)
    return corners


def is_inner(mesh: Mesh, facets: HostArray) -> HostArray:
    """Whether each facet has a cell on both sides. One where the mesh is cut open has."""
    mesh = mesh._closed
    first, last = facets_with_corners(mesh, facet_corners(mesh, facets))[..., 0].T
    return np.asarray(first != last)


def facet_blocks(mesh: Mesh, facets: HostArray) -> Iterator[tuple[HostArray, CellBlock]]:
    """`facets` as blocks with outward normals, each with the rows of `facets` that it holds."""
    for first, block in mesh.numbered_blocks():
        in_block = (facets[:, 0] >= first) & (facets[:, 0] < first + len(block))
        for side in np.flatnonzero(np.bincount(facets[in_block, 1])).tolist():
            facet_type, nodes = block.type.facets[side]
            rows = np.flatnonzero(in_block & (facets[:, 1] == side))
            yield rows, CellBlock(facet_type, block.nodes[facets[rows, :1] - first, nodes])


def facet_nodes(mesh: Mesh, facets: HostArray) -> HostArray:
    return mesh.distinct_nodes([block.nodes for _, block in facet_blocks(mesh, facets)])
