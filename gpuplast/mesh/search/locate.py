"""Finding the cell that holds a point."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.errors import InputError
from gpuplast.mesh.facets import facet_blocks, surface_of
from gpuplast.mesh.geometry import cell_bounds
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.search.curvature import bulges

# In reference coordinates. A point of a curved surface lies a little off its quadratic image.
_OUTSIDE_ALLOWED = 2e-3
_TIE = 1e-6  # a point is on the border of two cells if it is no further outside either
_GAP = 0.05  # the normals of two facets fan out, and leave a gap between them


def locate(mesh: Mesh, point: HostArray, ranks: HostArray) -> tuple[int, HostArray]:
    """The cell that holds `point`, and its shape functions there.

    Among several such cells, the one with the least entry in `ranks` is chosen. Cells with a
    negative entry are left out.
    """
    near = [np.empty(0, dtype=int)]
    for first, block in mesh.numbered_blocks():
        lows, highs = cell_bounds(mesh.points, block.nodes, block.type.node_count)
        cells = np.flatnonzero(ranks[first : first + len(block)] >= 0)
        for all_lows, all_highs, coordinate in zip(lows, highs, point, strict=True):
            low, high = all_lows[cells], all_highs[cells]
            cells = cells[(2 * low - high <= coordinate) & (coordinate <= 2 * high - low)]
        near.append(first + cells)
    cells = np.concatenate(near)
    outside = _outside(mesh, cells, point)
    if outside.min(initial=np.inf) > _OUTSIDE_ALLOWED:
        cells, outside = _under_curved_faces(mesh, point, ranks)
        outside = outside - _GAP
    if outside.min(initial=np.inf) > _OUTSIDE_ALLOWED:
        points = mesh.points[mesh.nodes_of(np.flatnonzero(ranks >= 0))]
        nearest = points[np.linalg.norm(points - point, axis=1).argmin()]
        raise InputError(
            f"{mesh.place(point)} is outside {'the body' if ranks.min() >= 0 else 'its region'}. "
            f"Move it; the nearest node is at {mesh.place(nearest)}."
        )
    is_tied = outside <= max(outside.min(), 0) + _TIE
    tied = cells[is_tied]
    cell = int(tied[np.lexsort((outside[is_tied], ranks[tied]))[0]])
    ((_, block),) = mesh.split(np.array([cell]))
    return cell, block.type.values(invert_map(block.type, mesh.points[block.nodes] - point)[0])[0]


def _outside(mesh: Mesh, cells: HostArray, points: HostArray) -> HostArray:
    """How far outside each of the sorted `cells` its point lies."""
    points, found = np.broadcast_to(points, (len(cells), mesh.dimension)), [np.empty(0)]
    for _, block in mesh.split(cells):
        block_points = points[sum(map(len, found)) :][: len(block), None]
        found.append(invert_map(block.type, mesh.points[block.nodes] - block_points)[1])
    return np.concatenate(found)


def _under_curved_faces(
    mesh: Mesh, point: HostArray, ranks: HostArray
) -> tuple[HostArray, HostArray]:
    """Cells whose facet may bulge as far as `point`, and how far outside each its foot lies."""
    facets = surface_of(mesh, ranks >= 0)
    facets = facets[np.argsort(facets[:, 0])]
    normals, reach = bulges(mesh, facets)
    heights, is_near = np.empty(len(facets)), np.empty(len(facets), dtype=bool)
    for rows, block in facet_blocks(mesh, facets):
        corners = mesh.points[block.corners]
        arms = point - corners.mean(axis=1)
        heights[rows] = (arms * normals[rows]).sum(axis=1)
        is_near[rows] = np.linalg.norm(arms, axis=1) <= np.linalg.norm(
            np.ptp(corners, axis=1), axis=1
        )
    under = np.flatnonzero(is_near & (heights > 0) & (heights <= reach))
    cells, feet = facets[under, 0], point - heights[under, None] * normals[under]
    return cells, _outside(mesh, cells, feet)


def invert_map(cell_type: CellType, coordinates: HostArray) -> tuple[HostArray, HostArray]:
    """The origin's reference coordinates in each cell, and how far outside the cell it lies.

    `coordinates` is (cells, nodes, d). The map is inverted by Newton's method.
    """
    reference = np.repeat(cell_type.centre, len(coordinates), axis=0)
    for _ in range(20):
        miss = np.einsum("ca,cai->ci", cell_type.values(reference), coordinates)
        jacobian = np.einsum("caj,cai->cij", cell_type.slopes(reference), coordinates)
        change = np.einsum("cji,ci->cj", np.linalg.pinv(jacobian), miss)
        reference = np.clip(reference - change, -2, 2)
        if np.abs(change).max() < 1e-13:
            break
    outside = -cell_type.linear.values(reference).min(axis=1)
    missed = np.abs(miss).max(axis=1) > 1e-8 * np.abs(coordinates).max(axis=(1, 2))
    return reference, np.where(missed, np.inf, outside)
