"""From values at integration points to values at nodes, on the host."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.layout import Layout, Part


class Recovery:
    """A node takes the mean, weighted by volume, of what each of its cells gives it.

    With "extrapolate", a cell gives the first-order field that fits its points best. With
    "average", as in the paper, it gives its mean: that never overshoots, but is low at peaks.
    """

    def __init__(self, layout: Layout, method: str) -> None:
        self._layout = layout
        self._extrapolates = method == "extrapolate"

    def nodal(self, values: Sequence[HostArray | None], components: int) -> HostArray:
        """(nodes, components) in the user's numbering, from each part's (components, points).

        Components and parts that are not given count as zero.
        """
        totals = np.zeros((components, self._layout.node_count))
        for part, own in zip(self._layout.parts, values, strict=True):
            if own is None:
                continue
            weights, spread = self._factors(part)
            for total, component in zip(totals, np.atleast_2d(own), strict=False):
                local = (component.reshape(weights.shape) * weights) @ spread.T
                total += np.bincount(part.block.nodes.ravel(), local.ravel(), len(total))
        return np.asarray((totals / self._node_volumes).T[self._layout.own_nodes])

    def sampler(
        self, part: Part, nodes: HostArray, shares: HostArray
    ) -> tuple[HostArray, HostArray]:
        """The part's points, and their weights, in Σ shares · (values recovered at `nodes`)."""
        own_nodes = self._layout.own_nodes[nodes]
        share_of_node = np.bincount(own_nodes, shares, self._layout.node_count) / self._node_volumes
        cells = np.flatnonzero((share_of_node != 0)[part.block.nodes].any(axis=1))
        weights, spread = self._factors(part, cells)
        points = cells[:, None] * part.points_per_cell + np.arange(part.points_per_cell)
        return points.ravel(), (share_of_node[part.block.nodes[cells]] @ spread * weights).ravel()

    def _factors(
        self, part: Part, cells: HostArray | slice = slice(None)
    ) -> tuple[HostArray, HostArray]:
        """Weights (cells, points) for the values, and the map (nodes, points) that follows."""
        cell_type, rule = part.block.type, part.region.rule
        volumes = part.region.volumes[part.order[cells]]
        if not self._extrapolates or len(rule) < cell_type.corner_count:
            return volumes, np.ones((cell_type.node_count, len(rule)))
        root = np.sqrt(np.abs(rule.weights))
        fit = np.linalg.pinv(root[:, None] * cell_type.linear.values(rule.points)) * root
        cell_volumes = np.broadcast_to(volumes.sum(axis=1, keepdims=True), volumes.shape)
        return cell_volumes, cell_type.corner_weights @ fit

    @cached_property
    def _node_volumes(self) -> HostArray:
        total = np.zeros(self._layout.node_count)
        for part in self._layout.parts:
            nodes, volumes = part.block.nodes, part.region.volumes.sum(axis=1)[part.order]
            total += np.bincount(nodes.ravel(), np.repeat(volumes, nodes.shape[1]), len(total))
        return total
