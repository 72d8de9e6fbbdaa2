"""From values at integration points to values at nodes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace, distinct
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.backend import Pattern, graphs
from gpuplast.mesh import Mesh
from gpuplast.parallel.halo import Halo
from gpuplast.parallel.partition import owners_of


class Recovery:
    """A node takes the mean, weighted by volume, of what each of its cells gives it.

    The nodes are those of `mesh`, which may be cut open so that no mean is taken across the cuts.
    With "extrapolate", a cell gives the first-order field that fits its points best. With
    "average", as in the paper, it gives its mean: that never overshoots, but is low at peaks.
    """

    def __init__(
        self, layout: Layout, mesh: Mesh, method: str, blocks: Sequence[ElementBlock] | None = None
    ) -> None:
        """Only the cells of `blocks` count: by default, all."""
        self._blocks = layout.blocks if blocks is None else blocks
        self._layout, self._backend, self._mesh = layout, layout.backend, mesh
        self._extrapolates = method == "extrapolate"
        self.nodes: HostArray | slice = slice(None)  # those that this rank gives values
        self.count, self.halo = mesh.node_count, None
        self._cell_nodes: dict[ElementBlock, HostArray] = {}  # until the gatherings are made
        if layout.has_cell is not None:
            owned = layout.user_nodes[: layout.owned_count]
            in_cells = mesh.nodes_of(np.flatnonzero(layout.has_cell))
            self.nodes = nodes = distinct([in_cells, owned[owned < layout.node_count]])
            owners = owners_of(self._backend.ranks, nodes, mesh.node_count)[nodes]
            self.count, self.halo = len(nodes), Halo(self._backend, nodes, owners)

    def nodal(self, values: Sequence[Array | None], out: Array) -> None:
        """Fill `out` (nodes, components), in the user's numbering, from each block's values.

        Those are (components, points). Components and blocks that are not given count as zero.
        """
        self._backend.fill(out, 0.0)
        for block, gathering in zip(self._blocks, self._gatherings, strict=True):
            if (given := values[self._layout.blocks.index(block)]) is not None:
                rows = given.reshape(-1, block.point_count)
                self._backend.add_to_nodes(*gathering, block.volumes, rows, out)
        self._backend.fused(_divide, self._node_volumes, self._summed(out).T)

    def sampler(self, nodes: HostArray, shares: HostArray) -> list[tuple[HostArray, HostArray]]:
        """Each block's points, and their weights, in Σ shares · (values recovered at `nodes`)."""
        layout, count = self._layout, self._mesh.node_count
        share_of_node = np.bincount(nodes, shares, count)
        is_sampled, node_volumes, near = share_of_node != 0, np.zeros(count), []
        for block in layout.blocks:
            touches = graphs.cells_touching(self._nodes_of(block), is_sampled)
            cells = np.flatnonzero(touches)[: None if block in self._blocks else 0]
            cell_nodes = self._nodes_of(block)[cells]
            volumes = block.region.volumes[block.order[cells]]
            np.add.at(node_volumes, cell_nodes, volumes.sum(axis=1, keepdims=True))
            near.append((cells, cell_nodes, volumes))
        share_of_node[is_sampled] /= self._backend.ranks.reduce(node_volumes[is_sampled])
        samplers = []
        for block, (cells, cell_nodes, volumes) in zip(layout.blocks, near, strict=True):
            extrapolation, by_cell = self._extrapolation(block)
            weights = volumes.sum(axis=1, keepdims=True) if by_cell else volumes
            points = cells[:, None] * block.points_per_cell + np.arange(block.points_per_cell)
            weights = share_of_node[cell_nodes] @ extrapolation * weights
            samplers.append((points.ravel(), weights.ravel()))
        return samplers

    def _summed(self, values: Array) -> Array:
        return self.halo.update_ghosts(self.halo.collect(values)) if self.halo else values

    def _nodes_of(self, block: ElementBlock) -> HostArray:
        """The nodes in `mesh` of the block's cells, in the block's order."""
        if block not in self._cell_nodes:
            ((_, connectivity),) = self._mesh.split(block.region.cells[block.order])
            self._cell_nodes[block] = connectivity.nodes.astype(np.int32, copy=False)
        return self._cell_nodes[block]

    def _extrapolation(self, block: ElementBlock) -> tuple[HostArray, bool]:
        """The extrapolation (nodes, points), and whether each point weighs as its whole cell."""
        cell_type, rule = block.connectivity.type, block.region.rule
        if not self._extrapolates or len(rule) < cell_type.corner_count:
            return np.ones((cell_type.node_count, len(rule))), False
        root = np.sqrt(np.abs(rule.weights))
        fit = np.linalg.pinv(root[:, None] * cell_type.linear.values(rule.points)) * root
        return cell_type.corner_weights @ fit, True

    @cached_property
    def _gatherings(self) -> list[tuple[Pattern, Array, bool]]:
        to_device, gatherings = self._backend.to_device, []
        for block in self._blocks:
            nodes = self._nodes_of(block)
            if not isinstance(self.nodes, slice):
                nodes = self.nodes.searchsorted(nodes).astype(np.int32)
            around = graphs.transposed(graphs.incidence(self.count, [nodes]))
            places = Pattern.stored(around.mirror_starts, around.mirror_places, nodes.size)
            extrapolation, by_cell = self._extrapolation(block)
            gatherings.append((places.moved(to_device), to_device(extrapolation), by_cell))
        self._cell_nodes.clear()
        return gatherings

    @cached_property
    def _node_volumes(self) -> Array:
        xp = self._backend.xp
        total = xp.zeros((self.count, 1))
        for block, (around, extrapolation, _) in zip(self._blocks, self._gatherings, strict=True):
            ones = xp.ones((1, block.point_count))
            self._backend.add_to_nodes(
                around, xp.ones(extrapolation.shape), False, block.volumes, ones, total
            )
        return self._summed(total).reshape(-1)


def _divide(xp: Namespace, volumes: Array, totals: Array) -> None:
    totals /= xp.where(volumes == 0, 1.0, volumes)
