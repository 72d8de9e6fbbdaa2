"""Raising a linear mesh to second order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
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
    boundary = cache(lambda: facet_nodes(raised, boundary_facets(raised)))

    def raised_group(group: Group) -> Group:
        # An edge between two of a group's nodes need not be the group's: it may cut a corner.
        nodes = [group.nodes, raised.nodes_of(group.cells), facet_nodes(raised, group.facets)]
        if group.edges is not None:
            own = np.sort(group.edges).astype(np.int64) @ [count, 1]
            nodes.append(count + np.flatnonzero(np.isin(edges, own)))
        else:
            listed = np.zeros(count, dtype=bool)
            listed[group.nodes] = True
            nodes.append(_middles_of_node_set(listed, listed[first] & listed[second], boundary))
        return replace(group, nodes=np.unique(np.concatenate(nodes)))

    return replace(raised, groups={name: raised_group(g) for name, g in mesh.groups.items()})


def _middles_of_node_set(
    listed: HostArray, spanned: HostArray, boundary: Callable[[], HostArray]
) -> HostArray:
    """The new nodes for a plain set of `listed` nodes, out of those on the edges `spanned`.

    A set that lies on the boundary gains no node inside the body.
    """
    middles = len(listed) + np.flatnonzero(spanned)
    if len(middles) and np.isin(np.flatnonzero(listed), boundary()).all():
        return np.intersect1d(middles, boundary())
    return middles
