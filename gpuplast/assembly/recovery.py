"""From values at integration points to values at nodes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout, Part
from gpuplast.backend import Pattern, graphs


class Recovery:
    """A node takes the mean, weighted by volume, of what each of its cells gives it.

    With "extrapolate", a cell gives the first-order field that fits its points best. With
    "average", as in the paper, it gives its mean: that never overshoots, but is low at peaks.
    """

    def __init__(self, layout: Layout, method: str) -> None:
        self._layout, self._backend = layout, layout.backend
        self._extrapolates = method == "extrapolate"

    def nodal(self, values: Sequence[Array | None], out: Array) -> None:
        """Fill `out` (nodes, components), in the user's numbering, from each part's values.

        Those are (components, points). Components and parts that are not given count as zero.
        """
        self._backend.fill(out, 0.0)
        for part, own, gathering in zip(self._layout.parts, values, self._gatherings, strict=True):
            if own is not None:
                rows = own.reshape(-1, part.point_count)
                self._backend.add_to_nodes(*gathering, part.volumes, rows, out)
        self._backend.fused(_divide, self._node_volumes, out.T)

    def sampler(self, nodes: HostArray, shares: HostArray) -> list[tuple[HostArray, HostArray]]:
        """Each part's points, and their weights, in Σ shares · (values recovered at `nodes`)."""
        layout = self._layout
        share_of_node = np.bincount(layout.own_nodes[nodes], shares, layout.node_count)
        is_sampled, node_volumes, near = share_of_node != 0, np.zeros(layout.node_count), []
        for part in layout.parts:
            places = np.flatnonzero(is_sampled[part.block.nodes.ravel()])
            cells = np.unique(places // part.block.type.node_count)
            volumes = part.region.volumes[part.order[cells]]
            np.add.at(node_volumes, part.block.nodes[cells], volumes.sum(axis=1, keepdims=True))
            near.append((cells, volumes))
        share_of_node[is_sampled] /= node_volumes[is_sampled]
        samplers = []
        for part, (cells, volumes) in zip(layout.parts, near, strict=True):
            spread, by_cell = self._spread(part)
            weights = volumes.sum(axis=1, keepdims=True) if by_cell else volumes
            points = cells[:, None] * part.points_per_cell + np.arange(part.points_per_cell)
            weights = share_of_node[part.block.nodes[cells]] @ spread * weights
            samplers.append((points.ravel(), weights.ravel()))
        return samplers

    def _spread(self, part: Part) -> tuple[HostArray, bool]:
        """The map (nodes, points), and whether each point weighs as much as its whole cell."""
        cell_type, rule = part.block.type, part.region.rule
        if not self._extrapolates or len(rule) < cell_type.corner_count:
            return np.ones((cell_type.node_count, len(rule))), False
        root = np.sqrt(np.abs(rule.weights))
        fit = np.linalg.pinv(root[:, None] * cell_type.linear.values(rule.points)) * root
        return cell_type.corner_weights @ fit, True

    @cached_property
    def _gatherings(self) -> list[tuple[Pattern, Array, bool]]:
        layout, to_device, gatherings = self._layout, self._backend.to_device, []
        for part in layout.parts:
            nodes = layout.user_nodes.astype(np.int32)[part.block.nodes]
            around = graphs.transposed(graphs.incidence(layout.node_count, [nodes]))
            places = Pattern.stored(around.mirror_starts, around.mirror_places, nodes.size)
            spread, by_cell = self._spread(part)
            gatherings.append((places.moved(to_device), to_device(spread), by_cell))
        return gatherings

    @cached_property
    def _node_volumes(self) -> Array:
        xp = self._backend.xp
        total = xp.zeros((self._layout.node_count, 1))
        for part, (around, spread, _) in zip(self._layout.parts, self._gatherings, strict=True):
            ones = xp.ones((1, part.point_count))
            self._backend.add_to_nodes(
                around, xp.ones(spread.shape), False, part.volumes, ones, total
            )
        return total.reshape(-1)


def _divide(xp: Namespace, volumes: Array, totals: Array) -> None:
    totals /= volumes
