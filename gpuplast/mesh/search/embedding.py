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
    cells, rows, places = _holders(mesh, points, priorities)
    firsts = np.unique(rows, return_index=True)[1]
    cells, rows, places = cells[firsts], rows[firsts], places[firsts]
    holding = np.full(len(points), -1)
    holding[rows] = cells
    return Embedding(holding, _weights(mesh, cells, places, rows, len(points)))


def is_on_both_sides(mesh: Mesh, points: HostArray, priorities: HostArray) -> HostArray:
    """Whether each point lies on an interface, with nothing in the `priorities` to pick a side."""
    from scipy.sparse import eye_array

    assert mesh._copies
    cells, rows, places = _holders(mesh, points, priorities)
    firsts, (sources, follows) = rows.searchsorted(rows), mesh._copies
    # The sides of a bolt's section count as one.
    nodes = np.where(follows, sources, np.arange(mesh.node_count))
    merged = eye_array(mesh.node_count, format="csr")[nodes]
    weights = _weights(mesh, cells, places, np.arange(len(rows)), len(rows)) @ merged
    differs = abs(weights - weights[firsts]).sum(axis=1) > 0.1  # far more than _ON_BORDER makes
    is_rival = priorities[cells] == priorities[cells[firsts]]
    return np.asarray(np.bincount(rows, differs & is_rival, len(points)) > 0)


def _holders(
    mesh: Mesh, points: HostArray, priorities: HostArray | None
) -> tuple[HostArray, HostArray, HostArray]:
    """Each cell that holds a point, that point's row, and its place. By row, the best first."""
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
    return cells[pairs], rows[pairs], places[pairs]


def _weights(mesh: Mesh, cells: HostArray, places: HostArray, rows: HostArray, count: int) -> Any:
    """A sparse matrix (count, nodes), with the shape functions at those places in its `rows`."""
    from scipy.sparse import csr_array

    weights = csr_array((count, mesh.node_count))
    for first, block in mesh.numbered_blocks():
        of_block = (cells >= first) & (cells < first + len(block))
        shapes, nodes = block.type.values(places[of_block]), block.nodes[cells[of_block] - first]
        entries = shapes.ravel(), (rows[of_block].repeat(block.type.node_count), nodes.ravel())
        weights = weights + csr_array(entries, shape=weights.shape)
    weights.data[abs(weights.data) < 1e-13] = 0.0
    weights.eliminate_zeros()
    return weights


def _outside_by_first_guess(cell_type: CellType, arms: HostArray) -> HostArray:
    """How far outside each cell the origin lies, after one Newton step from the cell's centre."""
    centre = cell_type.centre
    miss = np.einsum("a,cai->ci", cell_type.values(centre)[0], arms)
    jacobians = np.einsum("aj,cai->cij", cell_type.slopes(centre)[0], arms)
    places = centre - np.linalg.solve(jacobians, miss[..., None])[..., 0]
    return np.asarray(-cell_type.linear.values(places).min(axis=1))
