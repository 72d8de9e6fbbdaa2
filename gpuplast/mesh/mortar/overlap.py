"""Gauss points on the overlap of two surfaces, and the integrals over them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.mesh.mortar.clipping import Patches
from gpuplast.mesh.mortar.pairing import Pairing, paired
from gpuplast.mesh.mortar.pieces import piece_coordinates, piece_terms
from gpuplast.mesh.mortar.surface import Placed, Surface, outward

_CHUNK = 2048  # patches whose points stay in cache


@dataclass(frozen=True, eq=False)
class Overlap:
    """Patches that each lie on one facet of the `first` surface and one of the `second`.

    Arrays have a row for each patch, and its Gauss points along their last axis.
    """

    first: Surface
    second: Surface
    node_count: int
    first_facets: HostArray  # places among the surface's facets
    second_facets: HostArray
    first_at: HostArray  # (patches, d − 1, points): the facet's own coordinates
    second_at: HostArray
    areas: HostArray  # (patches, points), on the first surface. In 2D they are lengths
    positions: HostArray  # (patches, d, points), on the first surface
    normals: HostArray  # (patches, d, points): unit, out of the first surface
    separations: HostArray  # (patches, d, points): from the first surface to the second
    hats: HostArray
    """(patches, width, points): a function for each node of the first facet, linear on each piece.

    Hats are never negative and add up to one. The shape functions of second order are no such
    weights: a corner's has a mean of zero on a tri6, and less on a quad8.
    """

    def __len__(self) -> int:
        return len(self.areas)

    @property
    def gaps(self) -> HostArray:
        """(patches, points), along the normal. An overlap is negative."""
        return np.asarray(np.einsum("piq,piq->pq", self.separations, self.normals))

    @property
    def first_nodes(self) -> HostArray:
        return np.asarray(self.first.facet_nodes[self.first_facets])

    @property
    def second_nodes(self) -> HostArray:
        return np.asarray(self.second.facet_nodes[self.second_facets])

    @property
    def first_shapes(self) -> HostArray:
        return self.first.shapes(self.first_facets, self.first_at)

    @property
    def second_shapes(self) -> HostArray:
        return self.second.shapes(self.second_facets, self.second_at)

    def taken(self, rows: HostArray) -> "Overlap":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def scaled(self, depth: float, is_axisymmetric: bool = False) -> "Overlap":
        """The overlap with its areas times `depth`, and in axisymmetry times the radius too."""
        radii = self.positions[:, 0] if is_axisymmetric else 1.0
        return replace(self, areas=self.areas * (depth * radii))

    def nodal(self, values: HostArray | float = 1.0, weights: HostArray | None = None) -> HostArray:
        """∫ Φ v dA for each node, of `values` (patches, points) or (patches, k, points).

        The `weights` Φ (patches, width, points) are by default the hats.
        """
        weights = self.hats if weights is None else weights
        is_scalar = np.ndim(values) < 3
        density = (values * self.areas)[:, None] if is_scalar else values * self.areas[:, None]
        sums, nodes = weights @ density.swapaxes(1, 2), self.first_nodes.ravel()
        found = [
            np.bincount(nodes, each.ravel(), self.node_count) for each in sums.transpose(2, 0, 1)
        ]
        return found[0] if is_scalar else np.column_stack(found)

    def matrices(self, weights: HostArray | None = None) -> tuple[Any, Any]:
        """D = ∫ Φ N₁ dA and M = ∫ Φ N₂ dA, as sparse matrices over all nodes of the mesh.

        The `weights` Φ are by default the hats. D u − M u is the weighted jump of a field u.
        """
        from scipy.sparse import csr_array

        weighted = (self.hats if weights is None else weights) * self.areas[:, None]
        found, own_nodes = [], self.first_nodes
        sides = (self.first_shapes, own_nodes), (self.second_shapes, self.second_nodes)
        for shapes, nodes in sides:
            entries = weighted @ shapes.swapaxes(1, 2)
            patch, row, column = np.nonzero(entries)
            places = own_nodes[patch, row], nodes[patch, column]
            found.append(csr_array((entries[patch, row, column], places), (self.node_count,) * 2))
        return found[0], found[1]


def overlap_of(
    first: Surface, second: Surface, points: HostArray, reach: HostArray | float,
    depth: HostArray | float | None = None, *, is_either_way: bool = False,
    order: int | None = None,
) -> Overlap:  # fmt: skip
    """Where the `first` surface faces the `second`, with the mesh's nodes at `points`.

    A patch counts if its gap is between −`depth` and `reach` somewhere. Each is a number, or one
    for each facet of the first surface, and `depth` is by default `reach`. Faces that look away
    from each other do not count, unless `is_either_way`, and neither does one that another hides.
    A patch has `order` Gauss points each way: by default, enough for the patch test.
    """
    reach = np.broadcast_to(reach, len(first.facets))
    depth = reach if depth is None else np.broadcast_to(depth, len(first.facets))
    own, other = first.placed(points), second.placed(points)
    sag = own.radii / 4 if first.is_curved or second.is_curved else 0.0
    pairing = paired(own, other, reach[first.facet_of] + sag, depth[first.facet_of] + sag,
                     is_either_way)  # fmt: skip
    order = order or _order_for(own, other)
    parts = []
    for rows in chunks(max(len(pairing.first), 1), _CHUNK):
        part = Pairing(pairing.first[rows], pairing.second[rows], pairing.patches.taken(rows))
        parts.append(_sampled(first, second, own, other, part, order))
    found = Overlap(first, second, len(points), *map(np.concatenate, zip(*parts, strict=True)))
    gaps, facets = found.gaps, found.first_facets
    is_within = (gaps.min(axis=1) <= reach[facets]) & (gaps.max(axis=1) >= -depth[facets])
    return found if is_within.all() else found.taken(is_within)


def whole_of(surface: Surface, points: HostArray) -> Overlap:
    """All of a surface, as its overlap with itself."""
    placed = surface.placed(points)
    pieces = np.flatnonzero(placed.radii)
    patches = Patches(pieces, (placed.corners @ placed.frames)[pieces, :, :-1])
    gauss_points = patches.gauss_points(_order_for(placed))
    at, areas, positions, normals, hats = _on_pieces(surface, placed, pieces, *gauss_points)
    facets, positions = surface.facet_of[pieces], positions + placed.centres[pieces, :, None]
    return Overlap(
        surface, surface, len(points), facets, facets, at, at, areas, positions, normals,
        np.zeros_like(normals), hats,
    )  # fmt: skip


def _order_for(*surfaces: Placed) -> int:
    """Three points each way are exact on triangles and parallelograms.

    On other quadrilaterals the shape functions are no polynomials in space, and need more.
    """
    if surfaces[0].centres.shape[1] == 2:
        return 4
    taper = 0.0
    for placed in surfaces:
        along, across, twist = np.moveaxis(placed.expansions[placed.radii > 0, 1:], 1, 0)
        normals = placed.frames[placed.radii > 0, :, -1]
        area, *changes = (
            np.abs((np.cross(*pair) * normals).sum(axis=1))
            for pair in ((along, across), (along, twist), (twist, across))
        )
        taper = max(taper, (sum(changes) / area).max(initial=0.0))
    return 3 + int(np.searchsorted([0.01, 0.1, 0.3, 0.5], taper))


def _sampled(
    first: Surface, second: Surface, own: Placed, other: Placed, pairing: Pairing, order: int
) -> tuple[HostArray, ...]:
    """The arrays of an `Overlap`. The work is done in the frame of each piece of the first."""
    pieces, other_pieces = pairing.first, pairing.second
    facets, other_facets = first.facet_of[pieces], second.facet_of[other_pieces]
    frames, k = own.frames[pieces], first.dimension
    planar, flat_areas = pairing.patches.gauss_points(order)
    at, areas, positions, normals, hats = _on_pieces(first, own, pieces, planar, flat_areas)

    apart = (other.centres[other_pieces] - own.centres[pieces])[:, None]
    expansions = other.expansions[other_pieces]
    expansions[:, :1] += apart
    within, _ = piece_coordinates((expansions @ frames)[..., :k], planar)
    reference = second.table.reference[second.row_of[other_pieces]]
    other_at = reference.swapaxes(1, 2) @ piece_terms(within)
    polynomials = second.polynomials(other_facets, other.coordinates[other_pieces] + apart)
    if first.is_curved or second.is_curved:
        to_plane = frames[..., :k].swapaxes(1, 2)
        other_at = _across(second, to_plane @ polynomials, to_plane @ positions, other_at)
    return (
        facets, other_facets, at, other_at, areas, positions + own.centres[pieces, :, None],
        normals, polynomials @ second.monomials(other_at) - positions, hats,
    )  # fmt: skip


def _on_pieces(
    surface: Surface, placed: Placed, pieces: HostArray, planar: HostArray, flat_areas: HostArray
) -> tuple[HostArray, ...]:
    """Points of flat pieces on their curved facets: coordinates, areas, places, normals, hats."""
    k, rows = surface.dimension, surface.row_of[pieces]
    expansions = (placed.expansions[pieces] @ placed.frames[pieces])[..., :k]
    within, flat_jacobian = piece_coordinates(expansions, planar)
    terms, reference = piece_terms(within), surface.table.reference[rows]
    at = reference.swapaxes(1, 2) @ terms
    polynomials = surface.polynomials(surface.facet_of[pieces], placed.coordinates[pieces])
    tangents = np.stack([polynomials @ surface.monomials(at, axis) for axis in range(k)])
    normals = outward(tangents.swapaxes(1, 2))
    jacobian = np.sqrt((normals**2).sum(axis=0))
    shares = np.abs(np.linalg.det(surface.table.reference[:, 1 : 1 + k]))[rows, None]
    return (
        at, flat_areas * shares * jacobian / flat_jacobian, polynomials @ surface.monomials(at),
        (normals / jacobian).swapaxes(0, 1), surface.table.hats[rows].swapaxes(1, 2) @ terms,
    )  # fmt: skip


def _across(
    surface: Surface, polynomials: HostArray, planar: HostArray, at: HostArray
) -> HostArray:
    """The coordinates on curved facets of the points `planar`, by Newton's method from `at`."""
    start, tolerance = at, 1e-11 * np.abs(polynomials).max(axis=(1, 2), initial=0.0)[:, None, None]
    for _ in range(6):
        miss = polynomials @ surface.monomials(at) - planar
        if (np.abs(miss) <= tolerance).all():
            break
        slopes = [polynomials @ surface.monomials(at, axis) for axis in range(surface.dimension)]
        if surface.dimension == 1:
            change, determinant = miss, slopes[0]
        else:
            (a, c), (b, d), (x, y) = (each.swapaxes(0, 1) for each in (*slopes, miss))
            change, determinant = (
                np.stack([d * x - b * y, a * y - c * x], 1),
                (a * d - b * c)[:, None],
            )
        change = change / np.where(determinant == 0, np.inf, determinant)
        at = np.clip(at - change, start - 0.5, start + 0.5)
    return at
