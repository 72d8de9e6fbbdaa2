"""A finer mesh of the same body, with the same groups and the same curved faces."""

from dataclasses import replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import node_set_classes
from gpuplast.mesh.mesh import CellBlock, Mesh
from gpuplast.mesh.refine.bisection import WHOLE, bisected
from gpuplast.mesh.refine.groups import FinerMesh, NewNodes, sides_in_parent


class Refinement:
    """A mesh of one type of simplex, refined at the `marked` cells.

    The result is `mesh`, in which the old nodes keep their numbers.
    """

    def __init__(self, coarse: Mesh, marked: HostArray) -> None:
        (block,) = coarse.blocks
        self._coarse, self._block, cell_type = coarse, block, block.type
        self.parents, self._places = bisected(coarse.points, block.corners, marked)
        nodes, sources, shares = self._nodes()
        new = NewNodes(cell_type, coarse.node_count + np.arange(len(sources)), sources, shares)
        children = replace(coarse, blocks=(CellBlock(cell_type, nodes),))
        sides = sides_in_parent(cell_type, self._places)
        self.mesh = FinerMesh(coarse, children, [new], self.parents, sides).mesh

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
