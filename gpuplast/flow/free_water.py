"""In seepage: the faces on which free water stands, and the sealed ones that hold it back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.flow.conditions import WaterBoundary
from gpuplast.flow.tied_faces import TiedFaces
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors

_ALONG = 0.01  # a squared cosine, below which a support only holds a facet in its plane


class SealedPressure(NamedTuple):
    """The largest pore pressure that some faces hold back, and its place."""

    pressure: float
    place: HostArray


def is_open(mesh: Mesh, facets: HostArray, boundary: WaterBoundary, up: HostArray) -> HostArray:
    """Whether water passes each facet, so that as much pressure acts on it as lies behind it.

    Such a facet has a condition on all its nodes, or reaches from under a head to above its level.
    """
    heights, found = mesh.points @ up, np.zeros(len(facets), dtype=bool)
    has_condition, levels = boundary.owners >= 0, np.nan_to_num(boundary.heads, nan=-np.inf)
    for rows, block in facet_blocks(mesh, facets):
        nodes = block.nodes
        is_above = heights[nodes] > levels[nodes].max(axis=1, keepdims=True)
        is_dry = is_above | boundary.is_above_head[nodes]
        is_submerged = (levels[nodes] > heights[nodes] + mesh.slack).any(axis=1)
        is_at_shore = is_submerged & (has_condition[nodes] | is_dry).all(axis=1)
        found[rows] = has_condition[nodes].all(axis=1) | is_at_shore
    return found


def largest_unsupported_pressure(
    mesh: Mesh, facets: HostArray, pressures: HostArray, held: HostArray, is_backed: HostArray
) -> SealedPressure:
    """The largest of the nodal `pressures` behind those `facets` that have only air in front.

    The others are `held` across by supports, which is a projector (d, d) for each node, or have
    all their nodes marked in `is_backed`.
    """
    largest = SealedPressure(0.0, mesh.points[0])
    for _, block in facet_blocks(mesh, facets):
        nodes = block.nodes
        normals = area_vectors(mesh.points, block.type, nodes, block.type.rule()).sum(axis=1)
        across = np.einsum("fi,faij,fj->fa", normals, held[nodes], normals)
        is_held = across > _ALONG * (normals**2).sum(axis=1, keepdims=True)
        means = pressures[nodes].mean(axis=1) * ~(is_held | is_backed[nodes]).all(axis=1)
        if means.max() > largest.pressure:
            centre = mesh.points[block.corners[means.argmax()]].mean(axis=0)
            largest = SealedPressure(float(means.max()), centre)
    return largest


def largest_jump(
    mesh: Mesh, tied_faces: Sequence[TiedFaces], pressures: HostArray, is_meant: HostArray
) -> SealedPressure:
    """The largest jump of the nodal `pressures` across ties, unless a side `is_meant` to seal."""
    largest = SealedPressure(0.0, mesh.points[0])
    for faces in tied_faces:
        jumps, (tied, followed) = faces.jumps(pressures), faces.links
        jumps = np.abs(np.maximum(pressures, 0) - np.maximum(pressures - jumps, 0))
        jumps[tied[is_meant[tied] | is_meant[followed]]] = 0.0
        if jumps.max() > largest.pressure:
            largest = SealedPressure(float(jumps.max()), mesh.points[jumps.argmax()])
    return largest
