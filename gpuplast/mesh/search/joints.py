"""Where the nodes of a first surface meet the facets of a second, and how their meshes compare."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.mesh.facets import (
    facet_blocks,
    facet_corners,
    is_inner,
    node_set_classes,
)
from gpuplast.mesh.geometry import area_vectors, map_points
from gpuplast.mesh.mesh import Mesh
from gpuplast.mesh.search.projection import (
    Pairs,
    facet_areas,
    facet_size,
    near_pairs,
    unit_vectors,
)

# Directions agree up to this angle. It admits the diagonal off a cube's corner, at 55°, and is
# clear of a right angle, however rough the facets of a curved face are.
_WIDEST = np.radians(60)
# In a wide mesh of such facets, the number of nodes for each.
_NODES_PER_FACET = {
    "line2": 1,
    "line3": 2,
    "tri3": 0.5,
    "tri6": 2,
    "quad4": 1,
    "quad8": 3,
    "quad9": 4,
}
_WITH_ROUND_OFF = 1 + 1e-6  # so that a tolerance may be the very width of the gap
_ALIKE = 1.1  # two unstructured meshes of one size differ by about this in their count of nodes


class Joint(NamedTuple):
    """The `nodes` of a first surface, and where each meets the `facets` of the second."""

    nodes: HostArray
    facets: HostArray
    reach: float
    weights: Any  # sparse (nodes, all nodes): the shape functions at the foot of each that is tied
    is_tied: HostArray
    is_beyond_edge: HostArray
    looks_away: HostArray
    is_back_to_front: bool  # no node faces the second surface, so none was left out for that
    own_facets: HostArray  # those of the first surface


def join(
    mesh: Mesh, nodes: HostArray, facets: HostArray, reach: float, overhang: float | None
) -> Joint:
    """Tie the sorted `nodes` that lie across from the `facets`, within `reach` along the normal.

    A node may lie `overhang` beyond their edge. With None, `reach` holds in every direction.
    """
    own_facets, around = facets_at(mesh, nodes)
    is_tied, is_beyond_edge, looks_away = np.zeros((3, len(nodes)), dtype=bool)
    is_back_to_front = False
    if overhang is None:
        feet = near_pairs(mesh, facets, mesh.points[nodes], reach, is_exact=False).nearest()
    else:
        pairs = near_pairs(mesh, facets, mesh.points[nodes], float(np.hypot(reach, overhang)))
        touches = pairs.distances <= mesh.slack
        if not np.isin(pairs.points, pairs.points[touches]).all():
            faces = _faces(mesh, nodes, np.vstack([own_facets, around]), facets, pairs)
            is_back_to_front = not faces.any()
            looks_away[pairs.points] = True
            pairs = pairs.taken(faces | touches | is_back_to_front)
            looks_away[pairs.points] = False
        feet = pairs.nearest()
        heights = np.abs((feet.gaps * feet.normals).sum(axis=1))
        sideways = np.sqrt(np.maximum(feet.distances**2 - heights**2, 0))
        is_beside = sideways > overhang + np.tan(_WIDEST) * heights
        is_beside |= _overhangs(mesh, facets, pairs, feet) > overhang
        is_beyond_edge[feet.points[is_beside]] = True
        feet = feet.taken(~is_beside & (heights <= reach * _WITH_ROUND_OFF))
        is_back_to_front &= bool(((feet.gaps * feet.normals).sum(axis=1) ** 2 > overhang**2).any())
    is_tied[feet.points] = True
    weights = feet.matrix(len(nodes), mesh.node_count)
    return Joint(
        nodes, facets, reach, weights, is_tied, is_beyond_edge, looks_away, is_back_to_front,
        own_facets,
    )  # fmt: skip


def facets_at(mesh: Mesh, nodes: HostArray) -> tuple[HostArray, HostArray]:
    """The facets that the `nodes` span, and the other boundary facets that have one of them.

    A facet inside the body comes once for each of its cells, unless the nodes span both cells too.
    """
    is_chosen = np.zeros(mesh.node_count, dtype=bool)
    is_chosen[nodes] = True
    touching = np.concatenate([graphs.cells_touching(b.nodes, is_chosen) for b in mesh.blocks])
    sides, in_whole_cell = [np.empty((0, 2), dtype=int)], [np.empty(0, dtype=bool)]
    for cells, block in mesh.split(np.flatnonzero(touching)):
        count = len(block.type.sides)
        sides.append(np.column_stack([cells.repeat(count), np.tile(np.arange(count), len(cells))]))
        in_whole_cell.append(is_chosen[block.corners].all(axis=1).repeat(count))
    facets, is_whole = np.vstack(sides), np.concatenate(in_whole_cell)
    corners = facet_corners(mesh, facets)
    classes, has_corner = node_set_classes(corners), is_chosen[corners] & (corners >= 0)
    is_spanned = (has_corner | (corners < 0)).all(axis=1)
    is_buried = np.bincount(classes, is_whole)[classes] > 1
    is_outer = (np.bincount(classes)[classes] == 1) & has_corner.any(axis=1)
    return facets[is_spanned & ~is_buried], facets[is_outer & ~is_spanned]


def _faces(
    mesh: Mesh, nodes: HostArray, own_facets: HostArray, facets: HostArray, pairs: Pairs
) -> HostArray:
    """For each pair, whether one of the `own_facets` at its node looks towards its facet.

    A facet inside the body looks both ways, and so does a lone node there.
    """
    from scipy.sparse import csr_array

    normals = np.empty((len(own_facets), mesh.dimension))
    members = [np.empty((2, 0), dtype=int)]
    for rows, block in facet_blocks(mesh, own_facets):
        vectors = area_vectors(mesh.points, block.type, block.nodes, block.type.rule())
        normals[rows] = unit_vectors(vectors.sum(axis=1))
        members.append(np.array([block.nodes.ravel(), rows.repeat(block.type.node_count)]))
    places = tuple(np.hstack(members))
    at_node = csr_array((np.ones(len(places[0])), places), (mesh.node_count, len(own_facets)))
    pair, own = at_node[nodes[pairs.points]].nonzero()
    cosines = -(normals[own] * pairs.normals[pair]).sum(axis=1)
    cosines = np.where(is_inner(mesh, facets)[pairs.facets[pair]], np.abs(cosines), cosines)
    faces = np.bincount(pair, cosines > np.cos(_WIDEST), len(pairs.points)) > 0
    is_inside = np.bincount(pair, minlength=len(pairs.points)) == 0
    return np.asarray(faces | (is_inside & _is_lone(mesh, nodes)[pairs.points]))


def _is_lone(mesh: Mesh, nodes: HostArray) -> HostArray:
    """For each of the `nodes`, whether it is in no cell that they span."""
    is_chosen, is_lone = np.zeros(mesh.node_count, dtype=bool), np.ones(mesh.node_count, dtype=bool)
    is_chosen[nodes] = True
    for block in mesh.blocks:
        is_lone[block.nodes[~graphs.cells_touching(block.nodes, ~is_chosen)]] = False
    return np.asarray(is_lone[nodes])


def _overhangs(mesh: Mesh, facets: HostArray, pairs: Pairs, feet: Pairs) -> HostArray:
    """For each of the `feet`, how far its point lies beyond the free edge of the surface.

    A foot may be on the border of several facets, so all of the `pairs` that are as near count.
    """
    places = feet.points.searchsorted(pairs.points)
    is_nearest = pairs.distances <= feet.distances[places] + mesh.slack
    pairs, places = pairs.taken(is_nearest), places[is_nearest]
    corners = facet_corners(mesh, facets)
    counts = (corners >= 0).sum(axis=1, keepdims=True)
    following = (np.arange(4) + 1) % counts
    ends = np.take_along_axis(corners, following, axis=1)
    outwards = (mesh.points[corners] - mesh.points[ends])[pairs.facets]
    borders, on_border = corners[..., None], pairs.corner_weights  # in 2D, the ends of a line
    if mesh.dimension == 3:
        borders, outwards = np.stack([corners, ends], 2), np.cross(pairs.normals[:, None], outwards)
        on_border = on_border + np.take_along_axis(on_border, following[pairs.facets], axis=1)
    else:
        normals = pairs.normals[:, None]
        outwards = outwards - (outwards * normals).sum(axis=2, keepdims=True) * normals
    classes = node_set_classes(borders.reshape(-1, borders.shape[2]))
    is_free = (np.bincount(classes)[classes] == 1).reshape(-1, 4) & (corners >= 0)
    beyond = (unit_vectors(outwards) * pairs.gaps[:, None]).sum(axis=2)
    beyond *= is_free[pairs.facets] & (on_border > 1 - 1e-6)
    found = np.zeros(len(feet.points))
    np.maximum.at(found, places, beyond.max(axis=1))
    return found


class Fineness(NamedTuple):
    """How the second surface compares with the first, where they meet. By default, no finer."""

    has_more_nodes: bool = False
    has_smaller_facets: bool = False
    has_larger_facets: bool = False
    is_finer_in_places: bool = False  # twice as fine, on a tenth of its facets


def fineness_of_second(mesh: Mesh, joint: Joint) -> Fineness:
    if not len(joint.own_facets):
        return Fineness()
    centres = np.empty((len(joint.facets), mesh.dimension))
    for rows, block in facet_blocks(mesh, joint.facets):
        centres[rows] = map_points(mesh.points, block.type, block.nodes, block.type.centre)[:, 0]
    pairs = pairs_across(mesh, joint.own_facets, centres, joint.reach)
    if not len(pairs.points):
        return Fineness()
    second, first = joint.facets[pairs.points], joint.own_facets[pairs.facets]
    shares = facet_areas(mesh, second) / np.maximum(facet_areas(mesh, first), 1e-300)
    # For each facet of the second: its nodes and corners, and those of the first on the same area.
    of_second, of_first = _node_counts(mesh, second), shares * _node_counts(mesh, first)
    by_nodes, by_corners = of_second.sum(axis=1) / of_first.sum(axis=1)
    is_twice_as_fine = _ALIKE * of_second[0] > 2 ** (mesh.dimension - 1) * of_first[0]
    has_larger_facets = by_corners < 1 / _ALIKE
    # As many nodes on larger facets are of higher order, which linear ones cannot follow.
    has_more_nodes = by_nodes > (1 / _ALIKE if has_larger_facets else _ALIKE)
    return Fineness(
        has_more_nodes, by_corners > _ALIKE, has_larger_facets, is_twice_as_fine.mean() > 0.1
    )


def _node_counts(mesh: Mesh, facets: HostArray) -> HostArray:
    """The nodes and the corners (2, facets) that each facet adds to a wide mesh."""
    counts = np.empty((2, len(facets)))
    for rows, block in facet_blocks(mesh, facets):
        counts[:, rows] = [[_NODES_PER_FACET[t.name]] for t in (block.type, block.type.linear)]
    return counts


def pairs_across(mesh: Mesh, facets: HostArray, points: HostArray, reach: float) -> Pairs:
    """The nearest pair of each point that lies over one of the `facets`, and not beside them."""
    sag = facet_size(mesh, facets) / 4  # between its nodes, a surface leaves a curved one
    pairs = near_pairs(mesh, facets, points, reach + sag, is_exact=False).nearest()
    heights = np.abs((pairs.gaps * pairs.normals).sum(axis=1))
    return pairs.taken(pairs.distances <= 1.01 * heights + mesh.slack)
