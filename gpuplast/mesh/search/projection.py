"""The nearest points on a surface."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, chunks, rows_by_value
from gpuplast.elements import CellType
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.mesh import Mesh

_MOST_NODES = 9  # of a facet


class Feet(NamedTuple):
    weights: Any  # sparse (points, nodes): the shape functions at each foot
    distances: HostArray  # infinite where no facet is within reach


class Pairs(NamedTuple):
    """Pairs of a point and a facet near it. The foot is the place on that facet nearest the point.

    `nodes` and `weights` (pairs, 9) are the facet's nodes and their shape functions at the foot.
    `corner_weights` (pairs, 4) are those of the linear facet on the same corners.
    """

    points: HostArray  # places among the points
    facets: HostArray  # places among the facets
    gaps: HostArray  # (pairs, d), from the foot to the point
    normals: HostArray  # (pairs, d), outwards at the foot
    nodes: HostArray
    weights: HostArray
    corner_weights: HostArray

    @property
    def distances(self) -> HostArray:
        return np.asarray(np.linalg.norm(self.gaps, axis=1))

    def taken(self, rows: HostArray) -> "Pairs":
        return Pairs(*(each[rows] for each in self))

    def nearest(self) -> "Pairs":
        """For each point that has a pair, the one with the least distance."""
        order = np.lexsort((self.distances, self.points))
        return self.taken(order[np.unique(self.points[order], return_index=True)[1]])

    def matrix(self, point_count: int, node_count: int) -> Any:
        """The weights as a sparse matrix (points, nodes). No point may have two pairs."""
        from scipy.sparse import csr_array

        weights = np.where(np.abs(self.weights) < 1e-11, 0.0, self.weights)
        weights /= weights.sum(axis=1, keepdims=True)
        rows, places = np.nonzero(weights)
        entries = weights[rows, places], (self.points[rows], self.nodes[rows, places])
        return csr_array(entries, shape=(point_count, node_count))


def facet_areas(mesh: Mesh, facets: HostArray) -> HostArray:
    """The area of each facet, or in 2D its length."""
    areas = np.empty(len(facets))
    for rows, block in facet_blocks(mesh, facets):
        vectors = area_vectors(mesh.points, block.type, block.nodes, block.type.rule())
        areas[rows] = np.linalg.norm(vectors, axis=2).sum(axis=1)
    return areas


def facet_size(mesh: Mesh, facets: HostArray) -> float:
    """The length of a facet's side, on average."""
    return float(facet_areas(mesh, facets).mean() ** (1 / (mesh.dimension - 1)))


def feet_on(mesh: Mesh, facets: HostArray, points: HostArray, reach: float) -> Feet:
    """The foot of each point: the nearest place on the `facets`, if that is within `reach`."""
    pairs = near_pairs(mesh, facets, points, reach).nearest()
    distances = np.full(len(points), np.inf)
    distances[pairs.points] = pairs.distances
    return Feet(pairs.matrix(len(points), mesh.node_count), distances)


def near_pairs(
    mesh: Mesh, facets: HostArray, points: HostArray, reach: float, is_exact: bool = True
) -> Pairs:
    """The pairs within `reach` whose facet may be the nearest to their point.

    Unless `is_exact`, a foot on the border of a skewed facet is only close to the nearest place.
    """
    d = mesh.dimension
    widths = (d, float), (d, float), (_MOST_NODES, int), (_MOST_NODES, float), (4, float)
    found = [Pairs(*np.empty((2, 0), int), *(np.empty((0, n), kind) for n, kind in widths))]
    for facet, rows, nodes, which in _candidates(mesh, facets, points, reach):
        coordinates = mesh.points[nodes] - points[which, None]
        reference = _nearest(facet, coordinates, is_exact)
        values = facet.values(reference)
        gaps = -np.einsum("ca,cai->ci", values, coordinates)
        pairs = Pairs(
            which, rows, gaps, _normals(facet, coordinates, reference),
            _padded(nodes, _MOST_NODES), _padded(values, _MOST_NODES),
            _padded(facet.linear.values(reference), 4),
        )  # fmt: skip
        found.append(pairs.taken(pairs.distances <= reach))
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


def _candidates(
    mesh: Mesh, facets: HostArray, points: HostArray, reach: float
) -> Iterator[tuple[CellType, HostArray, HostArray, HostArray]]:
    """Batches of pairs: the facets' type, their places, their nodes, and the points' places.

    No facet can be the nearest if it lies beyond the centre of another, so a wide `reach` costs
    little. Facets are searched in classes of like size, so neither does a graded mesh.
    """
    from scipy.spatial import KDTree

    centres, radii = np.empty((len(facets), mesh.dimension)), np.empty(len(facets))
    by_type: dict[CellType, list[tuple[HostArray, HostArray]]] = {}
    for rows, block in facet_blocks(mesh, facets):
        coordinates = mesh.points[block.nodes]
        centres[rows] = block.type.values(block.type.centre)[0] @ coordinates
        radii[rows] = 1.1 * np.linalg.norm(coordinates - centres[rows, None], axis=2).max(axis=1)
        by_type.setdefault(block.type, []).append((rows, block.nodes))
    bounds = np.minimum(KDTree(centres).query(points)[0], reach)
    for facet, parts in by_type.items():
        rows, nodes = map(np.concatenate, zip(*parts, strict=True))
        octaves = np.frexp(radii[rows] / radii[rows].max(initial=1e-300) / 2.0001)[1]
        for _, members in rows_by_value(-octaves):
            tree, largest = KDTree(centres[rows[members]]), radii[rows[members]].max()
            for chunk in chunks(len(points), 4096):
                near = tree.query_ball_point(points[chunk], bounds[chunk] + largest)
                which = chunk.start + np.repeat(np.arange(len(near)), list(map(len, near)))
                places = members[np.fromiter(chain.from_iterable(near), int)]
                apart = np.linalg.norm(points[which] - centres[rows[places]], axis=1)
                is_near = apart <= bounds[which] + radii[rows[places]]
                yield facet, rows[places[is_near]], nodes[places[is_near]], which[is_near]


def _nearest(facet: CellType, coordinates: HostArray, is_exact: bool) -> HostArray:
    """The reference coordinates of each facet's point nearest the origin, by Gauss-Newton.

    `coordinates` is (facets, nodes, d).
    """
    unbounded = np.repeat(facet.centre, len(coordinates), axis=0)
    for _ in range(8):
        miss = np.einsum("ca,cai->ci", facet.values(unbounded), coordinates)
        tangents = facet.slopes(unbounded).swapaxes(1, 2) @ coordinates
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += (1e-14 * metric.max(initial=0.0) + 1e-300) * np.eye(facet.dimension)  # collapsed
        change = np.linalg.solve(metric, tangents @ miss[..., None])[..., 0]
        unbounded, last = np.clip(unbounded - change, -1.5, 1.5), unbounded
        if np.abs(unbounded - last).max(initial=0.0) < 1e-12:
            break
    reference = np.clip(unbounded, -1, 1)
    if facet.shape == "tri":
        reference = np.maximum(unbounded, 0)
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    if is_exact and facet.dimension == 2:
        is_outside = np.abs(reference - unbounded).max(axis=1) > 1e-9
        reference[is_outside] = _nearest_on_border(facet, coordinates[is_outside])
    return np.asarray(reference)


def _nearest_on_border(facet: CellType, coordinates: HostArray) -> HostArray:
    line, edges = facet.facets[0][0], np.array([nodes for _, nodes in facet.facets])
    along = coordinates[:, edges].reshape(-1, line.node_count, coordinates.shape[2])
    values = line.values(_nearest(line, along, is_exact=True))
    distances = np.linalg.norm(np.einsum("ca,cai->ci", values, along), axis=1)
    best = distances.reshape(-1, len(edges)).argmin(axis=1)
    values = values[len(edges) * np.arange(len(best)) + best]
    return np.asarray(np.einsum("ca,caj->cj", values, facet.nodes[edges[best]]))


def _normals(facet: CellType, coordinates: HostArray, reference: HostArray) -> HostArray:
    """Unit normals, a hair inside the facet: at a collapsed corner there is none."""
    inside = reference + 1e-6 * (facet.centre - reference)
    tangents = facet.slopes(inside).swapaxes(1, 2) @ coordinates
    if facet.dimension == 1:
        return unit_vectors(tangents[:, 0, ::-1] * [1, -1])
    return unit_vectors(np.cross(tangents[:, 0], tangents[:, 1]))


def unit_vectors(vectors: HostArray) -> HostArray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _padded(rows: HostArray, width: int) -> HostArray:
    padded = np.zeros((len(rows), width), dtype=rows.dtype)
    padded[:, : rows.shape[1]] = rows
    return padded
