"""Which pieces of a second surface each piece of the first sees along its normal, and where."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mortar.clipping import Patches, clipped, contains
from gpuplast.mesh.mortar.search import touching_balls
from gpuplast.mesh.mortar.surface import Placed

_LEAST_COSINE = np.cos(np.radians(70))
"""Faces that are steeper to each other do not meet. It is clear of a flank at a right angle."""


class Pairing(NamedTuple):
    """Patches in the planes of pieces of the first surface, each under one piece of the second."""

    first: HostArray
    second: HostArray
    patches: Patches


def paired(
    first: Placed, second: Placed, reach: HostArray, depth: HostArray, is_either_way: bool
) -> Pairing:
    """The patches whose gap may lie between −`depth` and `reach`, which are given by piece."""
    from scipy.spatial import KDTree

    # A face that is not too steep lies within three times the distance of the nearest.
    extent = np.maximum(reach, depth)
    if (extent > 8 * first.radii).any():
        nearest = KDTree(second.centres).query(first.centres)[0]
        extent = np.minimum(extent, nearest / _LEAST_COSINE + 8 * first.radii)
    radii = np.where(first.radii > 0, first.radii + extent, 0)
    own, other = touching_balls(first.centres, radii, second.centres, second.radii)

    normals = first.frames[own, :, -1]
    apart = second.centres[other] - first.centres[own]
    cosines = -np.einsum("pi,pi->p", normals, second.frames[other, :, -1])
    sideways = np.einsum("pi,pi->p", apart, apart) - np.einsum("pi,pi->p", apart, normals) ** 2
    is_across = sideways < (first.radii[own] + second.radii[other]) ** 2
    is_near = is_across & (np.abs(cosines) > _LEAST_COSINE)
    own, other, apart, cosines = own[is_near], other[is_near], apart[is_near], cosines[is_near]

    windows = (first.corners @ first.frames)[..., :-1]
    subjects = ((second.corners[other] + apart[:, None]) @ first.frames[own])[..., :-1]
    patches = clipped(windows[own], subjects, np.minimum(first.radii[own], second.radii[other]))
    faces = (cosines > 0) | is_either_way

    # Only a piece that is not covered just once can see two layers.
    whole, pieces = Patches(np.arange(len(windows)), windows).areas, own[patches.pairs]
    covered = np.bincount(pieces, patches.areas, len(whole))
    is_layered = np.abs(covered - whole) > 1e-6 * whole
    is_kept = faces[patches.pairs]
    if len(rows := np.flatnonzero(is_kept & is_layered[pieces])):
        pairs = np.unique(patches.pairs[is_layered[pieces]])
        frames = first.frames[own[pairs]]
        tilts = (second.frames[other[pairs], None, :, -1] @ frames)[:, 0]
        levels = np.einsum("pi,pi->p", apart[pairs], second.frames[other[pairs], :, -1])
        planes = np.column_stack([-tilts[:, :-1], levels]) / tilts[:, -1:]
        layers = _Layers(own[pairs], subjects[pairs], planes, faces[pairs])
        places, centres = (
            pairs.searchsorted(patches.pairs[rows]),
            patches.corners[rows].mean(axis=1),
        )
        is_kept[rows] = ~layers.hides(places, centres, first.radii)
    patches = patches.taken(is_kept)
    return Pairing(own[patches.pairs], other[patches.pairs], patches)


class _Layers(NamedTuple):
    """Pieces of the second surface, as seen from the `pieces` of the first."""

    pieces: HostArray
    polygons: HostArray
    planes: HostArray  # (n, d): the slopes of the gap, and its value at the piece's centre
    faces: HostArray

    def hides(self, places: HostArray, points: HostArray, sizes: HostArray) -> HostArray:
        """For each point on the polygon at its place, whether another comes between.

        One that faces the point hides all that are farther. One that looks away hides those behind
        it: the point has then left the body whose face they are.
        """
        centres = self.polygons.mean(axis=1)
        radii = np.linalg.norm(self.polygons - centres[:, None], axis=2).max(axis=1)

        def kept_apart(planar: HostArray, pieces: HostArray) -> HostArray:
            return np.column_stack([planar, 4 * radii.max() * pieces])

        pieces = self.pieces[places]
        point, other = touching_balls(
            kept_apart(points, pieces), np.full(len(points), 1e-9 * radii.max()),
            kept_apart(centres, self.pieces), radii,
        )  # fmt: skip
        is_over = (other != places[point]) & contains(self.polygons[other], points[point])
        point, other = point[is_over], other[is_over]
        at = np.column_stack([points[point], np.ones(len(point))])
        gap, other_gap = ((self.planes[rows] * at).sum(axis=1) for rows in (places[point], other))
        slack = 1e-6 * sizes[pieces[point]]
        is_between = np.abs(other_gap) < np.abs(gap) - slack
        is_between &= self.faces[other] | (np.sign(gap) * other_gap > -slack)
        return np.asarray(np.bincount(point, is_between, len(points)) > 0)
