"""The mortar integrals of contact: for each node of the first surface, with its weight Φ."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.mortar.overlap import Overlap, overlap_of, whole_of
from gpuplast.mesh.mortar.surface import Surface

_FLAT = 1e-6  # of a patch's length: a smaller extent across it tells nothing of a slope


class Integrals(NamedTuple):
    """A row for each of the `nodes`. All but `whole_areas` are over the part that is covered."""

    nodes: HostArray
    areas: HostArray  # ∫ Φ
    whole_areas: HostArray
    first: Any  # D = ∫ Φ N₁, sparse (rows, nodes of the mesh). Its rows add up to the areas
    second: Any  # M = ∫ Φ N₂, likewise
    gaps: HostArray  # ∫ Φ g, with g along the normal and positive where open; see `_least_gaps`
    normals: HostArray  # ∫ Φ n (rows, d), with n out of the first surface
    masses: Any  # ∫ H H, of the hats H, sparse (rows, rows)
    loads: Any  # ∫ H Φ, likewise


def integrals(
    mesh: Mesh, points: HostArray, on: HostArray, to: HostArray, reach: HostArray | float,
    depth: HostArray | float | None = None, extent: float = 1.0, is_axisymmetric: bool = False,
) -> Integrals:  # fmt: skip
    """The integrals between the facets `on` and `to`, with the mesh's nodes at `points`.

    `reach` and `depth` are as in `overlap_of`. Areas are multiplied by `extent`, which is the
    thickness or 2π, and in axisymmetry by the radius too.
    """
    first = Surface(mesh, on)
    overlap = overlap_of(first, Surface(mesh, to), points, reach, depth)
    overlap, nodes = overlap.scaled(extent, is_axisymmetric), first.nodes
    whole = whole_of(first, points).scaled(extent, is_axisymmetric)
    masses = np.zeros((len(on), first.width, first.width))
    weighted = overlap.hats * overlap.areas[:, None]
    np.add.at(masses, overlap.first_facets, weighted @ overlap.hats.swapaxes(1, 2))
    mixtures = _mixtures(masses, whole)
    weights = mixtures[overlap.first_facets] @ overlap.hats
    own, other = overlap.matrices(weights)
    areas, gaps = overlap.nodal(), overlap.nodal(overlap.gaps, weights)
    gaps = np.maximum(gaps, areas * _least_gaps(overlap, points))
    return Integrals(
        nodes, areas[nodes], whole.nodal()[nodes], own[nodes], other[nodes],
        gaps[nodes], overlap.nodal(overlap.normals)[nodes],
        _assembled(first, masses), _assembled(first, masses @ mixtures.swapaxes(1, 2)),
    )  # fmt: skip


def _mixtures(masses: HostArray, whole: Overlap) -> HostArray:
    """For each facet, the matrix that makes its weights Φ of its hats, whose `masses` are given.

    The duals of the hats (Wohlmuth 2000) have the same integrals, but give a linear gap its value
    at the node. So the edge of a face bears at the edge, and not a third of a facet inside. Hats
    and duals miss a curved gap by as much either way, so quadratic facets take their mean.
    Where a facet is partly covered, duals would extrapolate, and they fade into the hats.
    """
    areas = np.bincount(whole.first_facets, whole.areas.sum(axis=1), len(masses))
    cover = masses.sum(axis=(1, 2)) / np.where(areas > 0, areas, np.inf)
    shares = np.clip(4 * cover - 3, 0.0, 1.0)[:, None, None] / (1 + whole.first.is_curved)
    identity = np.eye(masses.shape[1])
    masses = np.where(shares > 0, masses, identity)
    masses += identity * (masses == 0)  # the unused places of a facet with fewer nodes
    duals = masses.sum(axis=2, keepdims=True) * np.linalg.inv(masses)
    return np.asarray(shares * duals + (1 - shares) * identity)


def _least_gaps(overlap: Overlap, points: HostArray) -> HostArray:
    """For each node of the mesh, the narrowest gap on its facets; 0 if none of them is covered.

    No weighted gap may be less. Duals are negative in places, so where the other surface falls
    away, as at a chamfer, they would find an overlap that is not there. Gauss points miss the node
    itself, so its own gap is extrapolated from the nearest patch.
    """
    gaps, nodes, least = overlap.gaps, overlap.first_nodes, np.zeros(overlap.node_count)
    nearness = overlap.hats.max(axis=2)
    patches, places = np.nonzero(nearness > 0)
    order = np.lexsort((-nearness[patches, places], nodes[patches, places]))
    patches, places = patches[order], places[order]
    covered, starts = np.unique(nodes[patches, places], return_index=True)
    if not len(covered):
        return least
    positions, nearest = overlap.positions[patches[starts]], gaps[patches[starts]]
    centres, means = positions.mean(axis=2), nearest.mean(axis=1)
    fits = np.linalg.pinv(positions - centres[..., None], rcond=_FLAT)
    slopes = np.einsum("nq,nqi->ni", nearest - means[:, None], fits)
    at_nodes = means + (slopes * (points[covered] - centres)).sum(axis=1)
    least[covered] = np.minimum(np.minimum.reduceat(gaps.min(axis=1)[patches], starts), at_nodes)
    return least


def _assembled(surface: Surface, by_facet: HostArray) -> Any:
    """The sparse matrix over the surface's nodes, of the blocks (facets, width, width)."""
    from scipy.sparse import csr_array

    places = surface.nodes.searchsorted(surface.facet_nodes)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
    entries = by_facet.ravel(), (rows.ravel(), columns.ravel())
    return csr_array(entries, (len(surface.nodes),) * 2)
