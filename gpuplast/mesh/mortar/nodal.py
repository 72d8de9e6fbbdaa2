"""The mortar integrals of contact: for each node of the first surface, with its weight Φ."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.mortar.overlap import Overlap, overlap_of, whole_of
from gpuplast.mesh.mortar.surface import Surface


class Integrals(NamedTuple):
    """A row for each of the `nodes`. All but `whole_areas` are over the part that is covered."""

    nodes: HostArray
    areas: HostArray  # ∫ Φ
    whole_areas: HostArray
    first: Any  # D = ∫ Φ N₁, sparse (rows, nodes of the mesh). Its rows add up to the areas
    second: Any  # M = ∫ Φ N₂, likewise
    gaps: HostArray  # ∫ Φ g, with g along the normal and positive where open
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
    return Integrals(
        nodes, overlap.nodal()[nodes], whole.nodal()[nodes], own[nodes], other[nodes],
        overlap.nodal(overlap.gaps, weights)[nodes], overlap.nodal(overlap.normals)[nodes],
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


def _assembled(surface: Surface, by_facet: HostArray) -> Any:
    """The sparse matrix over the surface's nodes, of the blocks (facets, width, width)."""
    from scipy.sparse import csr_array

    places = surface.nodes.searchsorted(surface.facet_nodes)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
    entries = by_facet.ravel(), (rows.ravel(), columns.ravel())
    return csr_array(entries, (len(surface.nodes),) * 2)
