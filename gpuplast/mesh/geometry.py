"""The isoparametric map of many cells at once, on the host.

`nodes` is (cells, nodes per cell) throughout, and `at` holds reference points.
"""

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.backend.cpu.launch import Size
from gpuplast.backend.cpu.threads import run_on_rows
from gpuplast.elements import CellType, Rule

_CHUNK = 2048  # cells whose Jacobians stay in cache


def map_points(
    points: HostArray, cell_type: CellType, nodes: HostArray, at: HostArray
) -> HostArray:
    """Positions (cells, len(at), d) in space."""
    values = cell_type.values(at).T
    return np.stack([axis[nodes] @ values for axis in points.T], axis=-1)


def jacobians(points: HostArray, slopes: HostArray, nodes: HostArray) -> HostArray:
    """∂x_i/∂ξ_j as (i, j, cells, points), from reference `slopes` (points, nodes, j)."""
    coordinates = np.moveaxis(points[nodes], 2, 0)
    # Relative coordinates keep their digits in a mesh far from the origin.
    relative = np.ascontiguousarray(coordinates - coordinates[:, :, :1])
    return np.asarray(relative[:, None] @ np.ascontiguousarray(slopes.T))


def _determinants(jacobian: HostArray) -> HostArray:
    if len(jacobian) == 2:
        (a, b), (c, d) = jacobian
        return np.asarray(a * d - b * c)
    (a, b, c), (d, e, f), (g, h, i) = jacobian
    return np.asarray(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))


def determinants(
    points: HostArray, cell_type: CellType, nodes: HostArray, at: HostArray
) -> HostArray:
    """Jacobian determinants (cells, len(at))."""
    slopes = cell_type.slopes(at)
    result = np.empty((len(nodes), len(at)))
    for chunk in chunks(len(nodes), _CHUNK):
        result[chunk] = _determinants(jacobians(points, slopes, nodes[chunk]))
    return result


def checked_volumes(
    points: HostArray, cell_type: CellType, nodes: HostArray, at: HostArray,
    weights: HostArray | None = None,
) -> tuple[HostArray, HostArray]:  # fmt: skip
    """The determinants at the points `at` times any `weights`, and each cell's extreme ones.

    This is many times as fast as `determinants`, but rounds differently. Loads use `determinants`,
    since the checkpoint of a deck holds a digest of its nodal forces.
    """
    weights = np.empty(0) if weights is None else np.ascontiguousarray(weights)
    volumes, extremes = np.empty((len(nodes), len(weights))), np.empty((2, len(nodes)))
    points, nodes = kernel_arrays(points, nodes)
    slopes = np.ascontiguousarray(cell_type.slopes(at))
    given = Size(points.shape[1]), points.reshape(-1), nodes, slopes, weights
    run_on_rows("mesh.jacobians", len(nodes), *given, volumes, extremes)
    return volumes, extremes


def centroids_of(points: HostArray, cell_type: CellType, nodes: HostArray) -> HostArray:
    """The image (cells, d) of the reference cell's centroid."""
    centroids, weights = np.empty((len(nodes), points.shape[1])), cell_type.values(cell_type.centre)
    given = *kernel_arrays(points, nodes), weights[0].copy(), np.empty((0, 0, 0))
    run_on_rows("mesh.extents", len(nodes), *given, centroids)
    return centroids


def cell_bounds(points: HostArray, nodes: HostArray, node_count: int) -> HostArray:
    """The bounding box (2, d, cells) of the first `node_count` nodes of each cell."""
    bounds = np.empty((2, points.shape[1], len(nodes)))
    given = *kernel_arrays(points, nodes), np.zeros(node_count)
    run_on_rows("mesh.extents", len(nodes), *given, bounds, np.empty((0, 0)))
    return bounds


def kernel_arrays(points: HostArray, nodes: HostArray) -> tuple[HostArray, HostArray]:
    """Points and nodes in the types and layout that kernels take. Mostly that needs no copy."""
    return np.ascontiguousarray(points, dtype=float), np.ascontiguousarray(nodes, dtype=np.int32)


def point_volumes(
    points: HostArray, cell_type: CellType, nodes: HostArray, rule: Rule
) -> HostArray:
    """The volume (cells, points) that each integration point stands for."""
    return np.asarray(determinants(points, cell_type, nodes, rule.points) * rule.weights)


def gradients(points: HostArray, cell_type: CellType, nodes: HostArray, at: HostArray) -> HostArray:
    """Gradients of the shape functions in space: (cells, len(at), nodes, d)."""
    slopes = cell_type.slopes(at)
    jacobian = np.moveaxis(jacobians(points, slopes, nodes), (0, 1), (2, 3))
    return np.asarray(slopes @ np.linalg.inv(jacobian))


def area_vectors(points: HostArray, facet: CellType, nodes: HostArray, rule: Rule) -> HostArray:
    """The outward normal times the area that each point stands for: (facets, points, d)."""
    tangents = jacobians(points, facet.slopes(rule.points), nodes)
    if facet.dimension == 1:
        normal = np.stack([tangents[1, 0], -tangents[0, 0]])
    else:
        normal = np.cross(tangents[:, 0], tangents[:, 1], axis=0)
    return np.asarray(np.moveaxis(normal * rule.weights, 0, 2))


def largest_rotation(
    points: HostArray, cell_type: CellType, nodes: HostArray, displacement: HostArray
) -> float:
    """The largest rotation at a cell's centre, in radians: the size of the skew part of ∇u."""
    largest = 0.0
    for chunk in chunks(len(nodes), _CHUNK):
        slopes = gradients(points, cell_type, nodes[chunk], cell_type.centre)[:, 0]
        gradient = displacement[nodes[chunk]].swapaxes(1, 2) @ slopes
        squares = ((gradient - gradient.swapaxes(1, 2)) ** 2).sum(axis=(1, 2)) / 8
        largest = max(largest, float(squares.max()) ** 0.5)
    return largest
