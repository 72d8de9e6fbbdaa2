"""A finer mesh of the same body, with the same groups and the same curved faces."""

from dataclasses import replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import boundary_facets, facet_blocks, facet_nodes, node_set_classes
from gpuplast.mesh.mesh import CellBlock, Group, Mesh
from gpuplast.mesh.refine.bisection import WHOLE, bisected


class Refinement:
    """A mesh of one type of simplex, refined at the `marked` cells.

    The result is `mesh`, in which the old nodes keep their numbers.
    """

    def __init__(self, coarse: Mesh, marked: HostArray) -> None:
        (block,) = coarse.blocks
        self._coarse, self._block, cell_type = coarse, block, block.type
        self.parents, self._places = bisected(coarse.points, block.corners, marked)
        nodes, self._sources, self._shares = self._nodes()
        # Each new node lies where its parent maps it, so a curved face stays as it is.
        origins = coarse.points[self._sources[:, 0]]
        arms = coarse.points[self._sources] - origins[:, None]
        points = np.vstack([coarse.points, origins + np.einsum("pn,pnd->pd", self._shares, arms)])
        labels = coarse.node_labels
        if labels is not None:
            labels = np.append(labels, labels.max() + 1 + np.arange(len(origins)))
        self.mesh = replace(
            coarse,
            points=points,
            blocks=(CellBlock(cell_type, nodes),),
            node_labels=labels,
            cell_labels=None if coarse.cell_labels is None else coarse.cell_labels[self.parents],
        )
        self.mesh = replace(
            self.mesh, groups={name: self._group(g) for name, g in coarse.groups.items()}
        )

    def _nodes(self) -> tuple[HostArray, HostArray, HostArray]:
        """Each new cell's nodes; and for each new node, its parent's nodes and their weights."""
        block, count = self._block, self._coarse.node_count
        weights = block.type.corner_weights
        places = (weights @ self._places).round().astype(np.int8).reshape(-1, weights.shape[1])
        owners = np.repeat(self.parents, len(weights))
        old_places = np.tile((WHOLE * weights).astype(np.int8), (len(block), 1))
        old_owners = np.repeat(np.arange(len(block)), len(weights))
        names = [self._names(old_owners, old_places), self._names(owners, places)]
        old, new = np.split(node_set_classes(np.vstack(names)), [block.nodes.size])
        numbers = np.full(max(old.max(), new.max()) + 1, -1, dtype=block.nodes.dtype)
        numbers[old] = block.nodes.ravel()
        classes, first = np.unique(new, return_index=True)
        first = first[numbers[classes] < 0]
        numbers[new[first]] = count + np.arange(len(first))
        shares = block.type.values(places[first] / WHOLE @ block.type.linear.nodes).round(12)
        return numbers[new].reshape(-1, len(weights)), block.nodes[owners[first]], shares

    def _names(self, cells: HostArray, places: HostArray) -> HostArray:
        """Name places so that all cells agree: by a corner node for each quarter of the weight."""
        return np.repeat(self._block.corners[cells].ravel(), places.ravel()).reshape(-1, WHOLE)

    def _group(self, group: Group) -> Group:
        cells = np.flatnonzero(np.isin(self.parents, group.cells))
        facets = self._facets(group.facets)
        edges, spanned = group.edges, self._spanned(group.nodes)
        # A name may stand for a set of nodes, and for cells or facets that lie elsewhere.
        implied = np.union1d(self.mesh.nodes_of(cells), facet_nodes(self.mesh, facets))
        nodes = [group.nodes, np.intersect1d(implied, spanned)]
        if self._block.type.linear_type:  # a mid-side node tells whether its edge belongs
            nodes.append(spanned)
            edges = None if edges is None else edges[:0]
        elif edges is not None:
            on_lines, edges = self._halved(edges)
            nodes.append(on_lines)
        elif not np.isin(group.nodes, implied).all():
            nodes.append(self._within_set(group.nodes, spanned))
        return Group(np.unique(np.concatenate(nodes)), cells, facets, edges, group.is_sided)

    def _facets(self, facets: HostArray) -> HostArray:
        """The new facets that lie in the old `facets`.

        A new cell's side lies in a side of its parent if the opposite corner has no weight in it.
        """
        sides = [list(corners) for _, corners in self._block.type.sides]
        is_given = np.zeros((len(self._block), len(sides)), dtype=bool)
        is_given[facets[:, 0], facets[:, 1]] = True
        cells = np.flatnonzero(is_given[self.parents].any(axis=1))
        opposite = [sum(range(len(sides))) - sum(side) for side in sides]
        lies_in = self._places[cells][:, sides].sum(axis=2)[:, :, opposite] == 0
        rows, new_sides = np.nonzero((lies_in & is_given[self.parents[cells], None]).any(axis=2))
        return np.column_stack([cells[rows], new_sides])

    def _spanned(self, nodes: HostArray) -> HostArray:
        """The new nodes whose edge, side or cell has only these nodes."""
        weights = self._block.type.corner_weights
        is_outside = (self._shares @ weights).round(9) == 0  # by corner
        is_needed = ~(is_outside @ (weights > 0).T)
        is_spanned = (np.isin(self._sources, nodes) | ~is_needed).all(axis=1)
        return self._coarse.node_count + np.flatnonzero(is_spanned)

    def _within_set(self, nodes: HostArray, spanned: HostArray) -> HostArray:
        """The new nodes that join a node set, in a mesh of first order.

        A set of whole boundary faces gains only the nodes on those faces, since an edge between two
        of its nodes may cut a corner.
        """
        is_listed = np.zeros(self._coarse.node_count, dtype=bool)
        is_listed[nodes] = True
        facets = boundary_facets(self._coarse, is_listed)
        on_faces = [block.nodes.ravel() for _, block in facet_blocks(self._coarse, facets)]
        if not (on_faces and np.isin(nodes, np.concatenate(on_faces)).all()):
            return spanned
        return facet_nodes(self.mesh, self._facets(facets))

    def _halved(self, edges: HostArray) -> tuple[HostArray, HostArray]:
        """The new nodes on the `edges` of first-order cells, and the edges after halving."""
        count = self._coarse.node_count
        ends = np.sort(self._sources[self._shares > 0].reshape(-1, 2)).astype(np.int64)
        keys = np.sort(edges).astype(np.int64) @ [count, 1]
        found = np.flatnonzero(np.isin(ends @ [count, 1], keys))
        halves = [np.column_stack([end, count + found]) for end in ends[found].T]
        return count + found, np.vstack([edges[~np.isin(keys, ends @ [count, 1])], *halves])
