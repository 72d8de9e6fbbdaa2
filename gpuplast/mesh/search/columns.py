"""What lies above a point, from the facets on its plumb line at which the weight changes."""

from collections.abc import Iterator

import numpy as np

from gpuplast.arrays import HostArray, chunks, runs
from gpuplast.mesh.facets import facets_within, node_set_classes
from gpuplast.mesh.mesh import Mesh

_CHUNK = 2**15  # points
# A shift, as a share of the mesh's size, that takes a point off every edge that a mesher makes.
_NUDGE = 1e-10 * np.array([2**0.5, 3**-0.5])


def level_axes(up: HostArray) -> HostArray:
    """Unit vectors as rows: the horizontal ones, the first nearest an axis, and then `up`."""
    rest = np.eye(len(up)) - np.outer(up, up)
    first = rest[np.linalg.norm(rest, axis=1).round(6).argmax()]
    first = first / np.linalg.norm(first)
    return np.array([first, up] if len(up) == 2 else [first, np.cross(up, first), up])


class Columns:
    def __init__(self, mesh: Mesh, weights: HostArray, up: HostArray) -> None:
        """`weights` holds each cell's weight per volume."""
        self._axes, self._origin, self._size = level_axes(up), mesh.bounds[0], mesh.diagonal
        places = (mesh.points - self._origin) @ self._axes.T
        facets, corners = facets_within(mesh, np.ones(mesh.node_count, dtype=bool))
        classes, facet_weights = node_set_classes(corners), weights[facets[:, 0]]
        counts = np.bincount(classes)[classes]
        kept = (counts == 1) | (
            np.bincount(classes, facet_weights)[classes] != counts * facet_weights
        )
        cells, corners = facets[kept, 0], corners[kept]
        if mesh.dimension == 3:  # both cells of a quadrilateral cut it along the same diagonal
            is_quad = corners[:, 3] >= 0
            first = corners[is_quad].argmin(axis=1)[:, None]
            quads = np.take_along_axis(corners[is_quad], (first + np.arange(4)) % 4, axis=1)
            corners = np.vstack([corners[~is_quad, :3], quads[:, :3], quads[:, [0, 2, 3]]])
            cells = np.concatenate([cells[~is_quad], cells[is_quad], cells[is_quad]])
        corners = corners[:, : mesh.dimension]
        edges = places[corners[:, 1:], :-1] - places[corners[:, :1], :-1]
        areas = np.linalg.det(edges)
        is_flat = np.abs(areas) > 1e-13 * self._size ** (mesh.dimension - 1)
        self._corners, self._places = corners[is_flat], places
        self._inverses = np.linalg.inv(edges[is_flat])
        # The facets of a cell face outwards, so the sign of the area tells its top from its bottom.
        turn = np.linalg.det(self._axes) * (1 if mesh.dimension == 3 else -1)
        self._jumps = (weights[cells] * np.sign(areas * turn))[is_flat]

    def above(self, points: HostArray, on_top: HostArray) -> tuple[HostArray, HostArray]:
        """The weight on each point, and the nodal values `on_top` where its column ends."""
        weights, tops = np.zeros(len(points)), np.zeros(len(points))
        places = (points - self._origin) @ self._axes.T
        places[:, :-1] += self._size * _NUDGE[: points.shape[1] - 1]
        for which, facets in self._candidates(places[:, :-1]):
            corners = self._corners[facets]
            arms = places[which, :-1] - self._places[corners[:, 0], :-1]
            shares = np.einsum("ni,nij->nj", arms, self._inverses[facets])
            shares = np.column_stack([1 - shares.sum(axis=1), shares])
            rises = (shares * self._places[corners, -1]).sum(axis=1) - places[which, -1]
            hits = np.flatnonzero((shares >= 0).all(axis=1) & (rises > 0))
            hits = hits[np.argsort(rises[hits])]  # so that the highest is written last
            np.add.at(weights, which[hits], rises[hits] * self._jumps[facets[hits]])
            tops[which[hits]] = (shares[hits] * on_top[corners[hits]]).sum(axis=1)
        return weights, tops

    def _candidates(self, places: HostArray) -> Iterator[tuple[HostArray, HostArray]]:
        """Pairs of a point and a facet whose bounds reach into its square of a grid."""
        spans = self._places[self._corners, :-1]
        lows, highs = spans.min(axis=1), spans.max(axis=1)
        side = np.prod(highs - lows, axis=1).mean() ** (1 / places.shape[1]) / 2
        firsts, lasts = (np.floor(bounds / side).astype(np.int64) for bounds in (lows, highs))
        sizes, strides = lasts - firsts + 1, np.array([1, 2**32])[: places.shape[1]]
        facets = np.repeat(np.arange(len(sizes)), sizes.prod(axis=1))
        across, along = np.divmod(runs(0 * sizes[:, 0], sizes.prod(axis=1)), sizes[facets, 0])
        keys = firsts[facets] @ strides + along + 2**32 * across
        order = np.argsort(keys)
        keys, facets = keys[order], facets[order]
        for chunk in chunks(len(places), _CHUNK):
            squares = np.floor(places[chunk] / side).astype(np.int64) @ strides
            starts, ends = keys.searchsorted(squares), keys.searchsorted(squares, side="right")
            yield (
                np.repeat(np.arange(chunk.start, chunk.stop), ends - starts),
                facets[runs(starts, ends - starts)],
            )
