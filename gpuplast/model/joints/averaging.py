"""The equations of a tie that is averaged over its faces."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import (
    facet_corners,
    facet_nodes,
    facets_with_corners,
    is_inner,
    node_set_classes,
)
from gpuplast.mesh.mortar import Surface, overlap_of, whole_of
from gpuplast.mesh.mortar.dual import Projection, dual_projection
from gpuplast.mesh.search.joints import Joint, facets_at
from gpuplast.mesh.search.projection import facet_size
from gpuplast.model.joints.sharing import Sharing
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation

_NEGLIGIBLE = 1e-8  # a weight. Meshes that match but for round-off then keep one a node
_WILDEST = 20  # the sum of a node's absolute weights, beyond which its fit is extrapolated too far


class Averaging:
    """The two faces of a tie. `first` are the facets that its nodes `on` span, if any."""

    def __init__(self, nodes: Nodes, on: HostArray, joint: Joint) -> None:
        self._nodes, self._reach, mesh = nodes, joint.reach, nodes.mesh
        is_second = np.zeros(mesh.node_count + 1, dtype=bool)
        is_second[np.append(facet_nodes(mesh, joint.facets), -1)] = True  # −1 pads a triangle
        first = facets_at(mesh, on)[0]
        corners = facet_corners(mesh, first)
        distinct = np.unique(node_set_classes(corners), return_index=True)[1]
        self.first = first[distinct[~is_second[corners[distinct]].all(axis=1)]]
        self._is_shared = is_second[:-1]
        # A facet inside the body looks both ways.
        has_inner = is_inner(mesh, np.vstack([self.first, joint.facets])).any()
        self._is_either_way = bool(joint.is_back_to_front or has_inner)

    def relation(
        self, rows: HostArray, weights: Any, first: HostArray, second: HostArray, present: HostArray
    ) -> Relation:
        """The relation in which the nodes `rows` follow the facets `second`.

        A node of none of the `first` facets follows the point across from it, by its `weights`.
        """
        from scipy.sparse import csr_array, diags_array, eye_array, kron

        nodes, mesh, d = self._nodes, self._nodes.mesh, self._nodes.shape[1]
        is_tied = np.zeros(mesh.node_count, dtype=bool)
        is_tied[rows] = True
        to_rows = eye_array(mesh.node_count, format="csr")[rows].T
        weights, areas = to_rows @ weights, np.zeros(mesh.node_count)
        neighbours = csr_array((mesh.node_count,) * 2)
        if len(first):
            surface = Surface(mesh, first)
            averaged, areas = self._projection(surface, second, is_tied)
            sizes = abs(averaged).sum(axis=1)
            is_averaged = (sizes > 0) & ((sizes < _WILDEST) | ~is_tied)
            weights = (
                diags_array(1.0 * is_averaged) @ averaged
                + diags_array(1.0 * ~is_averaged) @ weights
            )
            members = np.arange(len(first)).repeat(surface.width), surface.facet_nodes.ravel()
            incidence = csr_array(
                (np.ones(len(members[0])), members), (len(first), mesh.node_count)
            )
            neighbours = (incidence.T @ incidence).tocsr()

        weights = weights.tocsr()
        weights.data[np.abs(weights.data) < _NEGLIGIBLE] = 0.0
        weights.eliminate_zeros()
        involved = np.flatnonzero(np.diff(weights.indptr))
        weights = weights[involved]
        weights = (diags_array(1 / weights.sum(axis=1)) @ weights).tocsr()
        matrix = kron(weights, eye_array(d), "csr")
        matrix = matrix + _turning_gaps(nodes, involved, weights, second, present)

        # Nodes that are not tied, as those beyond the edge, stay free.
        sharing, is_tied = Sharing(areas, neighbours).taken(involved), is_tied[involved]
        tied_entries, axes = is_tied.repeat(d), np.tile(np.eye(d), (len(involved), 1, 1))
        own = kron(eye_array(mesh.node_count, format="csr")[involved], eye_array(d), "csr")
        matrix = matrix - sharing.by_entry(axes, ~tied_entries, tied_entries) @ (own - matrix)
        matrix = matrix.tocsr()[tied_entries]
        matrix.eliminate_zeros()
        matrix.resize(matrix.shape[0], nodes.size)
        return Relation("tie", rows, None, matrix, second, sharing.taken(np.flatnonzero(is_tied)))

    def _projection(self, first: Surface, second: HostArray, is_tied: HostArray) -> Projection:
        """Between its nodes, a facet may leave a curved face by more than the tolerance."""
        mesh, kinematics = self._nodes.mesh, self._nodes.kinematics
        is_held = np.asarray((is_tied | self._is_shared)[first.facet_nodes].all(axis=1))
        sag = max(facet_size(mesh, second), facet_size(mesh, first.facets)) / 4
        reach = self._reach * (1 + 1e-6) + sag * is_held
        overlap = overlap_of(
            first, Surface(mesh, second), mesh.points, reach, is_either_way=self._is_either_way
        )
        facets = overlap.first_facets
        is_kept = is_held[facets] | (np.abs(overlap.gaps).max(axis=1) <= reach[facets])
        if self._is_either_way:  # the far side of a thin part has no node that is tied
            is_kept &= is_tied[overlap.first_nodes].any(axis=1)
        overlap, whole = (
            each.scaled(1.0, kinematics.axisymmetric)
            for each in (overlap.taken(is_kept), whole_of(first, mesh.points))
        )
        areas = np.bincount(whole.first_facets, whole.areas.sum(axis=1), len(first.facets))
        return dual_projection(overlap, areas)


def _turning_gaps(
    nodes: Nodes, rows: HostArray, weights: Any, facets: HostArray, present: HostArray
) -> Any:
    """The motion of the arm from the point that each node follows to the node itself.

    It turns with a cell of the `facets` there, so the tie resists no rigid rotation, however the
    two meshes miss a curved face (Puso 2004). Only the cell's whole gradient follows a finite one.
    """
    from scipy.sparse import csr_array

    mesh, d = nodes.mesh, nodes.shape[1]
    entries = weights.tocoo()
    offsets = entries.data[:, None] * (mesh.points[rows[entries.row]] - mesh.points[entries.col])
    arms = np.column_stack([np.bincount(entries.row, each, len(rows)) for each in offsets.T])
    found = csr_array((len(rows) * d, mesh.node_count * d))
    round_off = max(1e-10 * facet_size(mesh, facets), 1e-14 * np.abs(mesh.bounds).max())
    if not len(lines := np.flatnonzero(np.abs(arms).max(axis=1) > round_off)):
        return found
    largest = np.lexsort((-entries.data, entries.row))[weights.indptr[lines]]
    cells = _cell_at_nodes(mesh, facets, present)[entries.col[largest]]
    for first, block in mesh.numbered_blocks():
        is_in_block = (cells >= first) & (cells < first + len(block))
        own, corners = lines[is_in_block], block.corners[cells[is_in_block] - first]
        places = mesh.points[corners] - mesh.points[corners].mean(axis=1, keepdims=True)
        slopes = np.linalg.pinv(places).swapaxes(1, 2)  # of the linear field that fits best
        blocks = (slopes @ arms[own, :, None])[..., None] * np.eye(d)
        if not nodes.kinematics.is_finite:
            blocks = (blocks - slopes[..., None] * arms[own, None, None]) / 2
        line, corner, i, j = np.nonzero(np.abs(blocks) > 1e-14)
        at = own[line] * d + i, corners[line, corner] * np.int64(d) + j
        found = found + csr_array((blocks[line, corner, i, j], at), shape=found.shape)
    return found


def _cell_at_nodes(mesh: Mesh, facets: HostArray, present: HostArray) -> HostArray:
    """For each node of the `facets`, a cell of one of them that is present."""
    cells = facets[:, 0]
    if not present[cells].all():
        one, other = facets_with_corners(mesh, facet_corners(mesh, facets))[..., 0].T
        cells = np.where(present[one], one, other)
    found = np.full(mesh.node_count, -1)
    found[Surface(mesh, facets).facet_nodes] = cells[:, None]
    return found
