"""Dividing among facets a force that is known only at their nodes.

Reactions are such forces, and so are those of ties, contacts, foundations and neighbouring cells.
"""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.results.free_bodies import FreeBodies, StepForces, sums_by

# The corners of a quadratic triangle take none of a uniform traction, so they go by the area.
_BY_AREA = 1e-6
_SMOOTH = 0.95  # the length of the mean of unit normals: two that are 36° apart give it


class Bearing:
    """The `facets` at a node that bear on something share its force as a uniform traction would.

    A facet bears if a cell lies across it, and else along the axes on which all its nodes are held
    or attached. At an edge the traction jumps, so there each first takes what the stress gives it.
    `rows` has a row for each node of each facet.
    """

    def __init__(self, bodies: FreeBodies, facets: HostArray, across: HostArray) -> None:
        """`across` has the watched cell on the other side of each facet, or −1."""
        self._bodies, self._facets, self.rows = bodies, facets, bodies.facet_nodes(facets)
        self._stressed = np.where(across >= 0, across, facets[:, 0])
        rows, count = self.rows, len(facets)
        free_nodes = sums_by(rows.facets, 1.0 * ~bodies.is_held[rows.nodes], count)
        bears = ((free_nodes == 0) | (across[:, None] >= 0))[rows.facets]
        areas = (rows.areas + _BY_AREA * rows.sizes)[:, None] * bears
        totals = bodies.summed(rows.nodes, areas)[rows.nodes]
        self._shares = areas / np.where(totals == 0, 1.0, totals)

        normals = sums_by(rows.facets, rows.normals, count)[rows.facets]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        sums = [bodies.summed(rows.nodes, normals * along[:, None]) for along in bears.T]
        is_edge = _SMOOTH * bodies.summed(rows.nodes, 1.0 * bears) > np.linalg.norm(sums, axis=2).T
        self._is_on_edge = bears & is_edge[rows.nodes]

    def divided(self, at_nodes: HostArray, step: StepForces) -> HostArray:
        """The part (rows, d) of the forces at the watched nodes that each facet takes."""
        bodies, nodes = self._bodies, self.rows.nodes
        if not self._is_on_edge.any():
            return np.asarray(self._shares * at_nodes[nodes])
        first = self._is_on_edge * bodies.by_stress(self._facets, self._stressed, step)[1]
        return np.asarray(first + self._shares * (at_nodes - bodies.summed(nodes, first))[nodes])
