"""Embedding many points in a mesh: the cell that holds each, and its shape functions there."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.mesh.geometry import cell_bounds
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.search.locate import invert_map

# How far outside a cell a point may lie, in its linear shape functions.
_ON_BORDER = 2e-3  # a point of a curved or sloping face is given with few digits
_BY_FIRST_GUESS = 0.3  # as judged by the cell's mean Jacobian, which a distorted cell departs from


class Embedding(NamedTuple):
    cells: HostArray  # for each point, or −1 where it is outside the mesh
    weights: Any  # a sparse matrix (points, nodes) that interpolates from the nodes


class CellBoxes:
    """The bounding box of every cell."""

    def __init__(self, mesh: Mesh) -> None:
        by_block = [cell_bounds(mesh.points, b.nodes, b.type.node_count) for b in mesh.blocks]
        lows, highs = np.concatenate(by_block, axis=2).transpose(0, 2, 1)
        self.centres, self.reaches = (lows + highs) / 2, 0.55 * (highs - lows)  # an edge may bulge

    def holding(self, points: HostArray) -> tuple[HostArray, HostArray]:
        """The pairs of a cell and a point in its box, by cell."""
        from scipy.spatial import KDTree

        tree, radii = KDTree(points), np.linalg.norm(self.reaches, axis=1)
        nearest = tree.query(self.centres, distance_upper_bound=radii.max())[0]
        near = np.flatnonzero(nearest <= radii)
        listed = tree.query_ball_point(self.centres[near], radii[near])
        cells = np.repeat(near, np.fromiter(map(len, listed), int))
        rows = np.fromiter(chain.from_iterable(listed), int)
        is_in_box = (abs(points[rows] - self.centres[cells]) <= self.reaches[cells]).all(axis=1)
        return cells[is_in_box], rows[is_in_box]


def embed(mesh: Mesh, points: HostArray, priorities: HostArray | None = None) -> Embedding:
    """A point on the border of several cells goes to the one with the least of the `priorities`."""
    from scipy.sparse import csr_array

    cells, rows = CellBoxes(mesh).holding(points)
    outside, places = np.full(len(cells), np.inf), np.zeros((len(cells), mesh.dimension))
    for first, block in mesh.numbered_blocks():
        pairs = np.flatnonzero((cells >= first) & (cells < first + len(block)))
        arms = mesh.points[block.nodes[cells[pairs] - first]] - points[rows[pairs], None]
        is_likely = _outside_by_first_guess(block.type, arms) < _BY_FIRST_GUESS
        if len(pairs := pairs[is_likely]):
            places[pairs], outside[pairs] = invert_map(block.type, arms[is_likely])
    pairs = np.flatnonzero(outside <= _ON_BORDER)
    preference = np.zeros(len(pairs)) if priorities is None else priorities[cells[pairs]]
    pairs = pairs[np.lexsort((outside[pairs], preference, rows[pairs]))]
    pairs = pairs[np.unique(rows[pairs], return_index=True)[1]]

    holding, weights = np.full(len(points), -1), csr_array((len(points), mesh.node_count))
    holding[rows[pairs]] = cells[pairs]
    for first, block in mesh.numbered_blocks():
        of_block = pairs[(cells[pairs] >= first) & (cells[pairs] < first + len(block))]
        shapes, nodes = block.type.values(places[of_block]), block.nodes[cells[of_block] - first]
        entries = shapes.ravel(), (rows[of_block].repeat(block.type.node_count), nodes.ravel())
        weights = weights + csr_array(entries, shape=weights.shape)
    weights.data[abs(weights.data) < 1e-13] = 0.0
    weights.eliminate_zeros()
    return Embedding(holding, weights)


def _outside_by_first_guess(cell_type: CellType, arms: HostArray) -> HostArray:
    """How far outside each cell the origin lies, after one Newton step from the cell's centre."""
    centre = cell_type.centre
    miss = np.einsum("a,cai->ci", cell_type.values(centre)[0], arms)
    jacobians = np.einsum("aj,cai->cij", cell_type.slopes(centre)[0], arms)
    places = centre - np.linalg.solve(jacobians, miss[..., None])[..., 0]
    return np.asarray(-cell_type.linear.values(places).min(axis=1))
