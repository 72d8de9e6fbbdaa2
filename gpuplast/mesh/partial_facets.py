"""The warning that a condition ends within facets, which are selected whole or not at all."""

import re

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import log
from gpuplast.formula import Formula
from gpuplast.mesh.facets import FACET_KEY, facet_corners, facet_nodes, surface_of
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.selection import Selection, find_group

_SAMPLES = 16  # along each direction of a facet
_MOST_MISSED = 0.05  # of the area; less is within what the samples can tell


def warn_of_partial_facets(mesh: Mesh, selection: Selection, facets: HostArray) -> None:
    """Warn if a condition also holds on parts of the boundary facets beside the selected `facets`.

    Only parts count from which the condition fails on one side. So "x > 99" for the end of a bar
    draws no warning for the strips of the flanks that lie beyond 99.
    """
    if not (isinstance(selection, str) and re.search("[<>]", selection)):
        return
    if find_group(mesh, selection):
        return
    formula, beside = Formula(selection), _facets_beside(mesh._closed, facets)
    if not len(beside):
        return
    points, areas = _samples(mesh, beside, _SAMPLES)
    size = np.linalg.norm(areas, axis=-1, keepdims=True)
    depth = _SAMPLES / 4 * size ** (1 / (mesh.dimension - 1))  # a quarter of the facet
    offset = depth * areas / np.where(size > 0, size, 1.0)
    on, outside, inside = (
        formula(points + side * offset, mesh.slack) != 0 for side in (0.0, 1.0, -1.0)
    )
    missed = size[on & ~(outside & inside)].sum()
    selected = np.linalg.norm(_samples(mesh, facets, 1)[1], axis=-1).sum()
    if (share := missed / (missed + selected)) > _MOST_MISSED:
        log.warning(
            "%r ends within facets, and only whole ones are loaded. That leaves out about %.0f%% "
            "of the area on which it holds. Mesh the body with nodes on the edge of that area, or "
            "end the condition at nodes.",
            selection,
            100 * share,
        )


def _facets_beside(mesh: Mesh, facets: HostArray) -> HostArray:
    """The other boundary facets that share a node with `facets`."""
    is_touched = np.zeros(mesh.node_count, dtype=bool)
    is_touched[facet_nodes(mesh, facets)] = True
    is_near = np.concatenate([is_touched[block.corners].any(axis=1) for block in mesh.blocks])
    near = surface_of(mesh, is_near)  # one with a touched corner has no cell behind it
    corners = facet_corners(mesh, near)
    shares_node = (is_touched[corners] & (corners >= 0)).any(axis=1)
    return np.asarray(near[shares_node & ~np.isin(near @ FACET_KEY, facets @ FACET_KEY)])


def _samples(mesh: Mesh, facets: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """The centres and the area vectors of equal parts of flat facets, `count` in each direction."""
    corners, along = facet_corners(mesh, facets), (np.arange(count) + 0.5) / count
    if mesh.dimension == 2:
        start, end = mesh.points[corners[:, :2].T][:, :, None]
        areas = np.broadcast_to((end - start)[..., ::-1] * [1, -1] / count, (len(facets), count, 2))
        return (start + along[:, None] * (end - start)).reshape(-1, 2), areas.reshape(-1, 2)
    corners = np.where(corners < 0, corners[:, 2:3], corners)  # a triangle's last corner twice
    a, b, c, d = mesh.points[corners.T][:, :, None]
    s, t = (each.reshape(-1, 1) for each in np.meshgrid(along, along))
    lower, upper = a + s * (b - a), d + s * (c - d)
    areas = np.cross((1 - t) * (b - a) + t * (c - d), upper - lower) / count**2
    return (lower + t * (upper - lower)).reshape(-1, 3), areas.reshape(-1, 3)
