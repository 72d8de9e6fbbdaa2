"""Raising a linear mesh to second order."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, runs
from gpuplast.elements import CELL_TYPES, ELEMENTS, CellType
from gpuplast.errors import InputError
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.mesh.mesh import CellBlock, Group, Mesh

_RAISED = {
    CELL_TYPES[name].linear: CELL_TYPES[name]
    for name in ("tri6", "quad8", "tet10", "wedge15", "hex20")
}


def with_element(mesh: Mesh, element: str) -> Mesh:
    """The mesh at the order of `element`. Cells keep their shapes, and edges stay straight."""
    checks.choice(element, "element", ELEMENTS)
    linear = all(block.type.linear_type is None for block in mesh.blocks)
    if element in ("P2", "Q2"):
        return _raised(mesh) if linear else mesh
    if not linear:
        raise InputError(
            f"the mesh is of second order, and cannot be lowered to {element}. Remove this key.",
            "element",
        )
    return mesh


def _edge_ends(cell_type: CellType) -> HostArray:
    """The two corners of each edge of a serendipity cell, in the order of its mid-edge nodes."""
    return np.nonzero(cell_type.corner_weights[cell_type.corner_count :])[1].reshape(-1, 2)


def _raised(mesh: Mesh) -> Mesh:
    count = mesh.node_count
    ends = [np.sort(b.nodes[:, _edge_ends(_RAISED[b.type])]).astype(np.int64) for b in mesh.blocks]
    keys = [own[..., 0] * count + own[..., 1] for own in ends]
    edges, numbers = np.unique(np.concatenate([own.ravel() for own in keys]), return_inverse=True)
    middles = np.split(count + numbers.astype(np.int32), np.cumsum([own.size for own in keys])[:-1])
    blocks = tuple(
        CellBlock(_RAISED[block.type], np.hstack([block.nodes, own.reshape(len(block), -1)]))
        for block, own in zip(mesh.blocks, middles, strict=True)
    )
    first, second = np.divmod(edges, count)
    points = np.vstack([mesh.points, (mesh.points[first] + mesh.points[second]) / 2])
    labels = mesh.node_labels
    if labels is not None:
        labels = np.append(labels, labels.max() + 1 + np.arange(len(edges)))
    raised = replace(mesh, points=points, blocks=blocks, node_labels=labels)
    groups = _RaisedGroups(raised, count, edges)
    return replace(raised, groups={name: groups.raised(g) for name, g in mesh.groups.items()})


class _RaisedGroups:
    """`edges` are the sorted keys first · `count` + second, in the order of their new nodes."""

    def __init__(self, mesh: Mesh, count: int, edges: HostArray) -> None:
        self._mesh, self._count, self._edges = mesh, count, edges

    def raised(self, group: Group) -> Group:
        # An edge between two of a group's nodes need not be the group's: it may cut a corner.
        mesh = self._mesh
        if group.edges is None:
            nodes = [group.nodes, self._middles_of_node_set(group)]
        else:
            own = np.sort(group.edges).astype(np.int64) @ [self._count, 1]
            places = self._edges.searchsorted(own).clip(max=len(self._edges) - 1)
            nodes = [group.nodes, self._count + places[self._edges[places] == own]]
            if len(group.facets):
                nodes.append(facet_nodes(mesh, group.facets))
            if len(group.cells) and np.array_equal(self._corners(group.cells), group.nodes):
                nodes.append(mesh.nodes_of(group.cells))
        return replace(group, nodes=mesh.distinct_nodes(nodes))

    def _corners(self, cells: HostArray) -> HostArray:
        return self._mesh.distinct_nodes([block.corners for _, block in self._mesh.split(cells)])

    def _middles_of_node_set(self, group: Group) -> HostArray:
        """A set that lies on the boundary gains no node inside the body, but those of its cells."""
        count, listed = self._count, group.nodes.astype(np.int64)
        starts, ends = self._edges.searchsorted([listed * count, (listed + 1) * count])
        leaving = runs(starts, ends - starts)
        middles = count + leaving[np.isin(self._edges[leaving] % count, listed)]
        if not (len(middles) and self._is_on_boundary[listed].all()):
            return np.asarray(middles)
        own = [self._mesh.nodes_of(group.cells), facet_nodes(self._mesh, group.facets)]
        return np.asarray(
            middles[self._is_on_boundary[middles] | np.isin(middles, np.concatenate(own))]
        )

    @cached_property
    def _is_on_boundary(self) -> HostArray:
        found = np.zeros(self._mesh.node_count, dtype=bool)
        found[facet_nodes(self._mesh, boundary_facets(self._mesh))] = True
        return found
