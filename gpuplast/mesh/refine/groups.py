"""Carrying the groups of a mesh over to a finer one, in which the old nodes keep their numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.mesh.facets import FACET_KEY, boundary_facets, facet_nodes
from gpuplast.mesh.mesh import Group, Mesh


class NewNodes(NamedTuple):
    """Nodes that were made in cells of one type."""

    cell_type: CellType
    numbers: HostArray
    sources: HostArray  # the nodes of the cell that each was made in
    shares: HostArray  # that cell's shape functions there

    def points(self, coarse: Mesh) -> HostArray:
        """Each lies where its cell maps it, so a curved face stays as it is."""
        origins = coarse.points[self.sources[:, 0]]
        arms = coarse.points[self.sources] - origins[:, None]
        return np.asarray(origins + np.einsum("pn,pnd->pd", self.shares, arms))

    def needs(self) -> HostArray:
        """The mask of the `sources` that are on the edge, side or cell which holds each node."""
        weights = self.cell_type.corner_weights
        is_outside = (self.shares @ weights).round(9) == 0  # by corner
        return np.asarray(~(is_outside @ (weights > 0).T))


class FinerMesh:
    """Makes the finer `mesh`, with its points, labels and groups."""

    def __init__(
        self, coarse: Mesh, cells: Mesh, new_nodes: Sequence[NewNodes], parents: HostArray,
        parent_sides: HostArray,
    ) -> None:  # fmt: skip
        """`cells` has the new blocks. `parent_sides` (cells, sides) are −1 inside the parent."""
        self._coarse, self._parents, self._parent_sides = coarse, parents, parent_sides
        self._new_nodes = [(each, each.needs()) for each in new_nodes]
        points = np.vstack([coarse.points, *(each.points(coarse) for each in new_nodes)])
        labels = coarse.node_labels
        if labels is not None:
            labels = np.append(labels, labels.max() + 1 + np.arange(len(points) - len(labels)))
        cell_labels = None if coarse.cell_labels is None else coarse.cell_labels[parents]
        self.mesh = replace(cells, points=points, node_labels=labels, cell_labels=cell_labels)
        groups = {name: self._group(group) for name, group in coarse.groups.items()}
        self.mesh = replace(self.mesh, groups=groups)

    def _group(self, group: Group) -> Group:
        cells = np.flatnonzero(np.isin(self._parents, group.cells))
        facets = self._facets(group.facets)
        # A name may stand for a set of nodes, and for cells or facets that lie elsewhere.
        implied = np.union1d(self.mesh.nodes_of(cells), facet_nodes(self.mesh, facets))
        nodes, edges = [group.nodes], group.edges
        for new, needs in self._new_nodes:
            spanned = new.numbers[(np.isin(new.sources, group.nodes) | ~needs).all(axis=1)]
            nodes.append(np.intersect1d(implied, spanned))
            if new.cell_type.linear_type:  # a mid-side node tells whether its edge belongs
                nodes.append(spanned)
            elif edges is not None:
                on_lines, edges = self._halved(edges, new)
                nodes.append(on_lines)
            elif not np.isin(group.nodes, implied).all():
                nodes.append(self._within_set(group.nodes, spanned))
        if edges is not None and all(new.cell_type.linear_type for new, _ in self._new_nodes):
            edges = edges[:0]
        return Group(np.unique(np.concatenate(nodes)), cells, facets, edges, group.is_sided)

    def _facets(self, facets: HostArray) -> HostArray:
        """The new facets that lie in the old `facets`."""
        cells = np.flatnonzero(np.isin(self._parents, facets[:, 0]))
        sides = self._parent_sides[cells]
        keys = self._parents[cells, None] * FACET_KEY[0] + sides
        rows, new_sides = np.nonzero(np.isin(keys, facets @ FACET_KEY) & (sides >= 0))
        return np.column_stack([cells[rows], new_sides])

    def _within_set(self, nodes: HostArray, spanned: HostArray) -> HostArray:
        """Those of the new nodes `spanned` by a node set that join it, in cells of first order.

        A set of whole boundary faces gains only the nodes on those faces, since an edge between two
        of its nodes may cut a corner.
        """
        is_listed = np.zeros(self._coarse.node_count, dtype=bool)
        is_listed[nodes] = True
        facets = boundary_facets(self._coarse, is_listed)
        if not (len(facets) and np.isin(nodes, facet_nodes(self._coarse, facets)).all()):
            return spanned
        return facet_nodes(self.mesh, self._facets(facets))

    def _halved(self, edges: HostArray, new: NewNodes) -> tuple[HostArray, HostArray]:
        """The new nodes on the `edges` of first-order cells, and the edges after halving."""
        key, is_amid = [self.mesh.node_count, 1], (new.shares > 0).sum(axis=1) == 2
        ends = new.sources[is_amid][new.shares[is_amid] > 0].reshape(-1, 2)
        ends = np.sort(ends).astype(np.int64)
        keys = np.sort(edges).astype(np.int64) @ key
        found = np.isin(ends @ key, keys)
        middles = new.numbers[is_amid][found]
        halves = [np.column_stack([end, middles]) for end in ends[found].T]
        return middles, np.vstack([edges[~np.isin(keys, ends @ key)], *halves])


def sides_in_parent(cell_type: CellType, places: HostArray) -> HostArray:
    """The side of its parent that each side of each child lies in, or −1.

    `places` (children, corners, corners) has the weights of the parent's corners at a child's.
    """
    is_off = np.ones((len(cell_type.sides), cell_type.corner_count), dtype=bool)
    for side, (_, corners) in enumerate(cell_type.sides):
        is_off[side, list(corners)] = False
    found = np.full((len(places), FACET_KEY[0]), -1, dtype=np.int8)
    for side, (_, corners) in enumerate(cell_type.sides):
        lies_in = ~((places[:, list(corners)] > 0).any(axis=1) @ is_off.T)
        found[:, side] = np.where(lies_in.any(axis=1), lies_in.argmax(axis=1), -1)
    return found
