"""Dividing among facets a force that is known only at their nodes.

Reactions are such forces, and so are those of ties, contacts, foundations and neighbouring cells.
"""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.results.free_bodies import FreeBodies, StepForces, sums_by

# The corners of a quadratic triangle take none of a uniform traction, so they go by the area.
_BY_AREA = 1e-6
_SMOOTH = 0.95  # the length of the mean of unit normals: two that are 36° apart give it


class _Division(NamedTuple):
    """By row and axis: its share of its node's force, and whether the node is on an edge."""

    shares: HostArray
    is_on_edge: HostArray


class Bearing:
    """The `facets` at a node that bear on something share its force as a uniform traction would.

    A facet bears if a cell lies across it, and else along the axes on which all its nodes are held
    or attached. At an edge the traction jumps, so there each first takes what the stress gives it.
    The force of the supports is known by itself. So where a supported face meets one that is
    attached, as by a contact, each takes exactly its own. `rows` has a row for each node of each
    facet.
    """

    def __init__(self, bodies: FreeBodies, facets: HostArray, across: HostArray) -> None:
        """`across` has the watched cell on the other side of each facet, or −1."""
        self._bodies, self._facets, self.rows = bodies, facets, bodies.facet_nodes(facets)
        self._stressed = np.where(across >= 0, across, facets[:, 0])
        is_inner = (across >= 0)[self.rows.facets, None]
        is_held, is_supported, is_attached = map(
            self._on_whole_facet, (bodies.is_held, bodies.is_supported, bodies.is_attached)
        )
        is_attached = is_attached | (is_held & ~is_supported)
        # Beside an inner facet, the cells across it have an unknown part of the reaction.
        self._is_told_apart = self._at_any(is_attached) & ~self._at_any(is_inner)
        is_apart = self._is_told_apart[self.rows.nodes]
        self._of_reactions = self._division(is_apart & is_supported)
        self._of_the_rest = self._division(np.where(is_apart, is_attached, is_held | is_inner))

    def divided(self, at_nodes: HostArray, step: StepForces) -> HostArray:
        """The part (rows, d) of the forces at the watched nodes that each facet takes."""
        reactions = step.reactions * self._is_told_apart
        return np.asarray(
            self._divided(self._of_reactions, reactions, step)
            + self._divided(self._of_the_rest, at_nodes - reactions, step)
        )

    def divided_without_reactions(self, at_nodes: HostArray, step: StepForces) -> HostArray:
        """The same, for what is left of those forces without that of the supports."""
        return self._divided(self._of_the_rest, at_nodes - step.reactions, step)

    def is_disputed(self, is_chosen: HostArray) -> HostArray:
        """The mask (watched nodes, d) of the forces that the chosen rows share with others."""
        is_shared = np.zeros_like(self._is_told_apart)
        for shares, _ in (self._of_reactions, self._of_the_rest):
            is_shared = is_shared | (
                self._at_any((shares != 0) & is_chosen) & self._at_any((shares != 0) & ~is_chosen)
            )
        return is_shared

    def _divided(self, division: _Division, at_nodes: HostArray, step: StepForces) -> HostArray:
        bodies, nodes, (shares, is_on_edge) = self._bodies, self.rows.nodes, division
        if not is_on_edge.any():
            return np.asarray(shares * at_nodes[nodes])
        first = is_on_edge * bodies.by_stress(self._facets, self._stressed, step)[1]
        return np.asarray(first + shares * (at_nodes - bodies.summed(nodes, first))[nodes])

    def _division(self, bears: HostArray) -> _Division:
        bodies, rows = self._bodies, self.rows
        areas = (rows.areas + _BY_AREA * rows.sizes)[:, None] * bears
        totals = bodies.summed(rows.nodes, areas)[rows.nodes]
        normals = sums_by(rows.facets, rows.normals, len(self._facets))[rows.facets]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        sums = [bodies.summed(rows.nodes, normals * along[:, None]) for along in bears.T]
        is_edge = _SMOOTH * bodies.summed(rows.nodes, 1.0 * bears) > np.linalg.norm(sums, axis=2).T
        return _Division(areas / np.where(totals == 0, 1.0, totals), bears & is_edge[rows.nodes])

    def _on_whole_facet(self, by_node: HostArray) -> HostArray:
        """By row, whether a mask of the watched nodes holds at all nodes of its facet."""
        lacking = sums_by(self.rows.facets, 1.0 * ~by_node[self.rows.nodes], len(self._facets))
        return np.asarray((lacking == 0)[self.rows.facets])

    def _at_any(self, by_row: HostArray) -> HostArray:
        """By watched node, whether a mask of the rows holds at any of its own."""
        return self._bodies.summed(self.rows.nodes, 1.0 * by_row) > 0
