"""The nearest points on a surface."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.elements import CellType
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.mesh import Mesh


class Feet(NamedTuple):
    weights: Any  # sparse (points, nodes): the shape functions at each foot
    distances: HostArray  # infinite where no facet is within reach


def facet_size(mesh: Mesh, facets: HostArray) -> float:
    """The length of a facet's side, on average."""
    measure = sum(
        np.linalg.norm(area_vectors(mesh.points, b.type, b.nodes, b.type.rule()), axis=2).sum()
        for _, b in facet_blocks(mesh, facets)
    )
    return float((measure / len(facets)) ** (1 / (mesh.dimension - 1)))


def feet_on(mesh: Mesh, facets: HostArray, points: HostArray, reach: float) -> Feet:
    """The foot of each point: the nearest place on the `facets`, if that is within `reach`."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    tree, distances = KDTree(points), np.full(len(points), np.inf)
    nodes, weights = np.zeros((len(points), 9), dtype=np.int64), np.zeros((len(points), 9))
    for _, block in facet_blocks(mesh, facets):
        for chunk in chunks(len(block), 4096):
            coordinates = mesh.points[block.nodes[chunk]]
            centres = coordinates.mean(axis=1)
            radii = 1.1 * np.linalg.norm(coordinates - centres[:, None], axis=2).max(axis=1) + reach
            near = tree.query_ball_point(centres, radii, return_sorted=False)
            rows = np.repeat(np.arange(len(coordinates)), np.fromiter(map(len, near), int))
            which = np.fromiter(chain.from_iterable(near), int)
            values, gaps = _nearest(block.type, coordinates[rows] - points[which, None])
            order = np.argsort(-gaps, kind="stable")  # so that the nearest is written last
            order = order[(gaps[order] < distances[which[order]]) & (gaps[order] <= reach)]
            which, count = which[order], block.type.node_count
            distances[which], weights[which] = gaps[order], 0.0
            nodes[which, :count], weights[which, :count] = (
                block.nodes[chunk][rows[order]],
                values[order],
            )
    weights[np.abs(weights) < 1e-11] = 0.0
    weights /= np.where(np.isfinite(distances), weights.sum(axis=1), 1.0)[:, None]
    rows, places = np.nonzero(weights)
    entries = weights[rows, places], (rows, nodes[rows, places])
    return Feet(csr_array(entries, shape=(len(points), mesh.node_count)), distances)


def _nearest(facet: CellType, coordinates: HostArray) -> tuple[HostArray, HostArray]:
    """For each facet, the shape functions at its point nearest the origin, and the distance.

    `coordinates` is (facets, nodes, d).
    """
    reference = np.repeat(facet.centre, len(coordinates), axis=0)
    for _ in range(8):
        miss = np.einsum("ca,cai->ci", facet.values(reference), coordinates)
        tangents = np.einsum("caj,cai->cji", facet.slopes(reference), coordinates)
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += 1e-14 * metric.max(initial=0.0) * np.eye(facet.dimension)  # a collapsed facet
        change = np.linalg.solve(metric, tangents @ miss[..., None])[..., 0]
        reference = np.clip(reference - change, -1.5, 1.5)
    if facet.shape == "tri":
        reference = np.maximum(reference, 0)
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    values = facet.values(np.clip(reference, -1, 1))
    return values, np.linalg.norm(np.einsum("ca,cai->ci", values, coordinates), axis=1)
