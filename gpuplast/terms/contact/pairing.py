"""The pairing of two surfaces at one displacement, on the host, and when it must be made anew.

Each node of the first surface has a weighted gap (Puso and Laursen 2004). Between two pairings that
gap is linear in the displacement, so an iteration needs no geometry.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.mesh.mortar import integrals
from gpuplast.mesh.search.projection import unit_vectors
from gpuplast.terms.contact.faces import Face

REACH = 2.0
"""In facets: how far beyond the narrowest gap a node is paired, and may move while it is not."""
_SLIVER = 1e-6  # the share of a node's area below which it counts as uncovered
_SHARPEST = 0.1  # the least length of a mean of unit normals, as at the tip of a wedge
_BARELY, _SWEEPS = 0.05, 4  # see `Pairing.at_nodes`
# What a pairing tolerates: sliding, in facets, and at finite strain a turn or a stretch.
_SLIDE, _FINITE_SLIDE, _DISTORTION = 0.1, 0.02, 0.003


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Both faces of a contact, and which of their facets act.

    A displacement here is (nodes, d), with a row for each of `nodes`: those of both faces.
    """

    on: Face
    to: Face
    kinematics: Kinematics
    acts_on: HostArray
    acts_to: HostArray

    @cached_property
    def nodes(self) -> HostArray:
        return np.union1d(self.on.nodes, self.to.nodes)

    @cached_property
    def rows_on(self) -> HostArray:
        return self.nodes.searchsorted(self.on.nodes)

    @cached_property
    def rows_to(self) -> HostArray:
        return self.nodes.searchsorted(self.to.nodes)

    @cached_property
    def is_acting(self) -> HostArray:
        """The mask of the nodes of `on` that have an acting facet, and something to touch."""
        return np.asarray((self.on.incidence.T @ (1.0 * self.acts_on) > 0) & self.acts_to.any())

    @cached_property
    def in_mesh(self) -> "Pairing":
        """The pairing with no displacement."""
        return self.first_pairing(np.zeros((len(self.nodes), self.on.mesh.dimension)))

    def first_pairing(self, displacement: HostArray) -> "Pairing":
        """A pairing that follows no other. It looks deeper where the overlap may go on."""
        pairing = self.pairing(displacement, 0.0)
        while self.is_acting.any() and pairing.depth < self.on.mesh.diagonal:
            searched = self.on.at_nodes(self.on.depths) + pairing.depth
            if pairing.is_paired.any() and (-pairing.gaps < searched / 2).all():
                break
            deeper = self.pairing(displacement, 4 * (pairing.depth or float(searched.mean())))
            if deeper.is_paired.any() and not deeper.is_within_a_body():
                break
            pairing = deeper
        return pairing if pairing.is_paired.any() else replace(pairing, depth=0.0)

    def pairing(self, displacement: HostArray, depth: float) -> "Pairing":
        """The pairing at a displacement. It sees overlaps of one cell, and `depth` more."""
        from scipy.sparse import csr_array, diags_array

        on, kinematics, count = self.on, self.kinematics, len(self.on.nodes)
        points = self.points(displacement)
        if not self.is_acting.any():
            none, empty = np.zeros(count), csr_array((count, len(self.nodes)))
            frames = np.zeros((count, *[on.mesh.dimension] * 2))
            return Pairing(self, displacement, depth, none, none, none, frames, empty, empty)
        narrowest = float(self.nearest(displacement)[0][self.is_acting].min())
        found = integrals(
            on.mesh, points, on.facets[self.acts_on], self.to.facets[self.acts_to],
            REACH * on.sizes[self.acts_on] + 2 * narrowest, on.depths[self.acts_on] + depth,
            kinematics.depth, kinematics.axisymmetric,
        )  # fmt: skip
        is_paired = found.areas > _SLIVER * np.abs(found.whole_areas)
        places = on.nodes.searchsorted(found.nodes), np.arange(len(found.nodes))
        spread = csr_array((np.ones(len(found.nodes)), places), (count, len(found.nodes)))
        averaged = spread @ diags_array(is_paired / np.where(is_paired, found.areas, 1.0))
        first, second = (averaged @ each[:, self.nodes] for each in (found.first, found.second))
        along = points[on.neighbours] - points[on.nodes]
        # At a corner, the mean gap closes more slowly than the node moves along the mean normal.
        normals = averaged @ found.normals
        gaps = averaged @ found.gaps / np.maximum(np.linalg.norm(normals, axis=1), _SHARPEST)
        pairing = Pairing(
            self, displacement, depth, spread @ (found.areas * is_paired),
            spread @ found.whole_areas, gaps,
            _frames(normals, along), (first - second).tocsr(), second.tocsr(),
            averaged @ found.masses @ spread.T, averaged @ found.loads @ spread.T,
        )  # fmt: skip
        if kinematics.is_finite or not displacement.any():
            return pairing
        whole = self.in_mesh.whole_areas  # at small strain, a traction is per area of the mesh
        return replace(pairing, areas=pairing.cover * whole, whole_areas=whole)

    def points(self, displacement: HostArray) -> HostArray:
        """The places of the mesh's nodes, of which only those of the surfaces have moved."""
        points = self.on.mesh.points.copy()
        points[self.nodes] += displacement
        return points

    def nearest(self, displacement: HostArray) -> tuple[HostArray, HostArray]:
        """For each node of `on`, the distance to the nearest acting one of `to`, and its place."""
        from scipy.spatial import KDTree

        places = self.on.mesh.points[self.nodes] + displacement
        acting = np.flatnonzero(self.to.incidence.T @ (1.0 * self.acts_to))
        distances, found = KDTree(places[self.rows_to[acting]]).query(places[self.rows_on])
        return distances, acting[found]

    def intrusions(self, before: HostArray, after: HostArray) -> HostArray:
        """How far each node of `on` may have got into `to`, by all that distances tell."""
        (distances, first), motion = self.nearest(before), after - before
        moved = [
            np.linalg.norm(motion[self.rows_on] - motion[self.rows_to[nearest]], axis=1)
            for nearest in (first, self.nearest(after)[1])
        ]
        clear = np.maximum(distances - self.to.node_sizes[first], 0.0)
        return np.asarray((np.maximum(*moved) - clear) * self.is_acting)


class Change(NamedTuple):
    """How the surfaces have moved since a pairing, at each node of the first."""

    gaps: HostArray
    slides: HostArray


@dataclass(frozen=True, eq=False)
class Pairing:
    """The weighted gaps at one `displacement`. Each array has a row for each node of `on`."""

    surfaces: Surfaces
    displacement: HostArray
    depth: float
    areas: HostArray  # of the part that `to` covers; 0 where the node is not paired
    whole_areas: HostArray
    gaps: HostArray
    frames: HostArray  # (nodes, d, d): the normal out of `on`, and tangents that turn with it
    jumps: Any  # sparse: gives the displacement of `on` relative to `to`
    partners: Any  # sparse: gives that of `to` alone
    masses: Any = None  # sparse: those of `Integrals`, per area
    loads: Any = None

    @property
    def is_paired(self) -> HostArray:
        return np.asarray(self.areas > 0)

    @property
    def cover(self) -> HostArray:
        """The share of each node's area that is paired."""
        return np.asarray(self.areas / np.where(self.is_paired, self.whole_areas, 1.0))

    def has_other_facets(self, earlier: "Pairing") -> HostArray:
        """The paired nodes whose gap is a mean over other facets than in an earlier stage."""
        now, before = self.surfaces, earlier.surfaces
        changed = now.acts_on != before.acts_on, now.acts_to != before.acts_to
        return np.asarray((self.involves(*changed) | earlier.involves(*changed)) & self.is_paired)

    def involves(self, of_on: HostArray, of_to: HostArray) -> HostArray:
        """The nodes that are in those facets of `on`, or have a partner in those of `to`."""
        surfaces = self.surfaces
        own, others = (
            surfaces.on.incidence.T @ (1.0 * of_on),
            surfaces.to.incidence.T @ (1.0 * of_to),
        )
        return np.asarray(own + abs(self.partners)[:, surfaces.rows_to] @ others > 0)

    def in_frames(self, displacement: HostArray) -> HostArray:
        """The relative displacement along the normal, where it closes the gap, and the tangents."""
        return np.asarray(np.einsum("nij,nj->ni", self.frames, self.jumps @ displacement))

    def at_nodes(self, tractions: HostArray, is_closed: HostArray) -> HostArray:
        """The values at the nodes of the field that has these multipliers (nodes, k).

        A multiplier is a mean around its node, which flattens a peak. A few sweeps towards the
        least-squares fit undo that, without the ripples of the fit itself. A node that is barely
        covered lies beyond the other surface, so its value fades.
        """
        if not is_closed.any():
            return 0 * tractions
        values, wanted = tractions, self.loads @ tractions
        for _ in range(_SWEEPS):
            values = is_closed[:, None] * (values + wanted - self.masses @ values)
        return np.asarray(values * np.minimum(self.cover / _BARELY, 1.0)[:, None])

    def change(self, displacement: HostArray) -> Change:
        moved = self.in_frames(displacement - self.displacement)
        return Change(self.gaps - moved[:, 0], np.linalg.norm(moved[:, 1:], axis=1))

    def has_turned(self, displacement: HostArray) -> bool:
        """Whether, at finite strain, facets that are near the other surface have changed."""
        surfaces, on = self.surfaces, self.surfaces.on
        if not surfaces.kinematics.is_finite:
            return False
        motion = (displacement - self.displacement)[surfaces.rows_on]
        distances = np.maximum(self.change(displacement).gaps, 0.0) / on.node_sizes
        return bool((on.distortions(motion) > _DISTORTION + distances)[self.is_paired].any())

    def has_slid(self, displacement: HostArray) -> bool:
        """Whether a node may touch something else than its partner."""
        surfaces, (gaps, slides) = self.surfaces, self.change(displacement)
        allowed = surfaces.on.node_sizes * (
            _FINITE_SLIDE if surfaces.kinematics.is_finite else _SLIDE
        )
        if (slides > allowed + np.maximum(gaps, 0.0) / 2).any():
            return True
        return bool((self.intrusions(self.displacement, displacement) > allowed).any())

    def intrusions(self, before: HostArray, after: HostArray) -> HostArray:
        """Those of `Surfaces`, for the nodes that this pairing does not hold back."""
        is_loose = self.surfaces.is_acting & (self.cover < 0.5)
        return (
            self.surfaces.intrusions(before, after) * is_loose if is_loose.any() else 0 * is_loose
        )

    def escapes(self, later: "Pairing", before: HostArray, after: HostArray) -> HostArray:
        """How far the nodes have moved that this pairing would hold back, and a later one has lost.

        They have slid off an edge or gone through, and what happened on the way is unknown.
        """
        is_near = self.change(after).gaps < _SLIDE * self.surfaces.on.node_sizes
        is_lost = self.is_paired & is_near & ~later.is_paired
        return np.asarray(np.linalg.norm(self.jumps @ (after - before), axis=1) * is_lost)

    def following(self, displacement: HostArray) -> "Pairing":
        """The pairing that takes over from this one, and sees all that may have got deep."""
        deepest = max(
            -self.change(displacement).gaps.min(),
            self.intrusions(self.displacement, displacement).max(),
        )
        return self.surfaces.pairing(displacement, float(max(deepest, 0.0)))

    def turned(self, displacement: HostArray) -> "Pairing":
        """This pairing of the mesh with the same partners, but the normals and areas of now."""
        surfaces, on = self.surfaces, self.surfaces.on
        points = surfaces.points(displacement)
        before, after = on.node_vectors(on.mesh.points), on.node_vectors(points)
        old, new, normals = unit_vectors(before), unit_vectors(after), self.frames[:, 0]
        halfway = unit_vectors(old + new)
        for mirror in (halfway, new):  # two reflections make the least rotation from old to new
            normals = normals - 2 * mirror * (mirror * normals).sum(axis=1, keepdims=True)
        growth = np.linalg.norm(after, axis=1) / np.maximum(np.linalg.norm(before, axis=1), 1e-300)
        if surfaces.kinematics.axisymmetric:
            radii = [on.adjacency @ each[on.nodes, 0] for each in (on.mesh.points, points)]
            growth *= radii[1] / np.where(radii[0] > 0, radii[0], 1.0)
        gaps = (
            self.gaps
            + (self.frames[:, 0] * (self.jumps @ on.mesh.points[surfaces.nodes])).sum(axis=1)
            - (normals * (self.jumps @ points[surfaces.nodes])).sum(axis=1)
        )
        return replace(
            self, displacement=displacement, areas=self.areas * growth, gaps=gaps,
            whole_areas=self.whole_areas * growth,
            frames=_frames(normals, points[on.neighbours] - points[on.nodes]),
        )  # fmt: skip

    def buried_nodes(self, displacement: HostArray) -> HostArray:
        """The mask of the unpaired nodes of `on` that are deep in the body behind `to`.

        They have come in by a face that is no part of `to`. Each is looked for in the mesh, at its
        offset from the nearest node of `to`, which holds while `to` has not turned much there.
        """
        from gpuplast.mesh.pieces import rigid_pieces
        from gpuplast.mesh.search.embedding import embed

        surfaces, on, to = self.surfaces, self.surfaces.on, self.surfaces.to
        is_buried = surfaces.is_acting & ~self.is_paired
        if not is_buried.any():
            return is_buried
        points, nearest = surfaces.points(displacement), surfaces.nearest(displacement)[1]
        old, new = (unit_vectors(to.node_vectors(at))[nearest] for at in (to.mesh.points, points))
        offsets, depths = points[on.nodes] - points[to.nodes[nearest]], on.at_nodes(on.depths)
        is_buried &= ((offsets * new).sum(axis=1) < -depths / 2) & ((old * new).sum(axis=1) > 0.99)
        if is_buried.any():
            cells = embed(to.mesh, (to.mesh.points[to.nodes[nearest]] + offsets)[is_buried]).cells
            pieces = rigid_pieces(to.mesh)
            is_inside = (cells >= 0) & np.isin(pieces[cells], pieces[to.facets[:, 0]])
            is_buried[is_buried] = is_inside
        return is_buried

    def is_within_a_body(self) -> bool:
        """Whether the deepest overlap is one. Surfaces that lie back to back only seem to overlap.

        In a true overlap, there is material just outside the first surface.
        """
        from gpuplast.mesh.search.embedding import embed

        on, deepest = self.surfaces.on, int(self.gaps.argmin())
        facet = on.incidence[:, [deepest]].nonzero()[0][0]
        centre = on.mesh.points[on.nodes[on.incidence[[facet]].indices]].mean(axis=0)
        outside = centre + 0.25 * on.sizes[facet] * self.frames[deepest, 0]
        return self.gaps[deepest] >= 0 or bool(embed(on.mesh, outside[None]).cells[0] >= 0)


def _frames(normals: HostArray, along: HostArray) -> HostArray:
    """Orthonormal axes from the normals. The first tangent follows the line `along` the surface."""
    normals = unit_vectors(normals)
    if normals.shape[1] == 2:
        return np.stack([normals, normals[:, ::-1] * [-1, 1]], axis=1)
    across = np.cross(normals, unit_vectors(along))
    is_poor = np.linalg.norm(across, axis=1) < 0.1  # at a sharp edge of the surface
    across[is_poor] = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])[is_poor]
    across = unit_vectors(across)
    return np.stack([normals, np.cross(across, normals), across], axis=1)
