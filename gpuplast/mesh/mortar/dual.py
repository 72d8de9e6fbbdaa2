"""The mortar projection with dual weights (Wohlmuth 2000), which needs no global solve."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mortar.overlap import Overlap

_LEAST_COVER = 0.01
"""Of a facet. On a thinner strip, a quadratic fit is lost in round-off."""


class Projection(NamedTuple):
    """The mortar projection, with a row for each node. It is empty off the covered facets."""

    weights: Any  # sparse: from values on the second surface, to those at the nodes of the first
    areas: HostArray  # ∫ N over the covered part: each node's share of a uniform traction


def dual_projection(overlap: Overlap, facet_areas: HostArray) -> Projection:
    """Each facet of the first surface fits the second's field, where it is covered, in the least
    squares (Cichosz and Bischoff 2011). A node takes the mean of its facets' fits, weighted by ∫ N.

    So the projection keeps the integral of any field, and a uniform traction crosses unchanged.
    Where ∫ N vanishes, as at the corners of a tri6, any mean keeps it, and the hats weigh it.
    """
    surface, count = overlap.first, overlap.node_count
    covered = np.bincount(overlap.first_facets, overlap.areas.sum(axis=1), len(facet_areas))
    overlap = overlap.taken((covered > _LEAST_COVER * facet_areas)[overlap.first_facets])
    shapes, facets = overlap.first_shapes, overlap.first_facets

    def by_facet(values: HostArray) -> HostArray:
        sums = np.zeros((len(facet_areas), *values.shape[1:]))
        np.add.at(sums, facets, values)
        return sums

    def by_node(values: HostArray) -> HostArray:
        return np.bincount(surface.facet_nodes.ravel(), values.ravel(), count)

    masses = by_facet((shapes * overlap.areas[:, None]) @ shapes.swapaxes(1, 2))
    shares, hats = masses.sum(axis=2), by_facet((overlap.hats * overlap.areas[:, None]).sum(axis=2))
    areas, sizes = by_node(shares), by_node(np.abs(shares))
    has_area = (np.abs(areas) > sizes / 2) & (sizes > 1e-6 * by_node(hats))
    shares = np.where(has_area[surface.facet_nodes], shares, hats)
    totals = by_node(shares)[surface.facet_nodes]
    shares /= np.where(totals == 0, 1.0, totals)

    diagonal = np.arange(surface.width)
    masses[:, diagonal, diagonal] += masses[:, diagonal, diagonal] == 0  # unused places
    duals = shares[facets, :, None] * np.linalg.solve(masses[facets], shapes)
    return Projection(overlap.matrices(duals)[1], areas)
