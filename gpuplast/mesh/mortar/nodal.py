"""The mortar integrals of contact: for each node of the first surface, weighted by its hat Φ."""

from typing import Any, NamedTuple

from gpuplast.arrays import HostArray
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.mortar.overlap import overlap_of, whole_of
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
    whole_areas = whole_of(first, points).scaled(extent, is_axisymmetric).nodal()
    own, other = overlap.matrices()
    return Integrals(
        nodes, overlap.nodal()[nodes], whole_areas[nodes], own[nodes], other[nodes],
        overlap.nodal(overlap.gaps)[nodes], overlap.nodal(overlap.normals)[nodes],
    )  # fmt: skip
