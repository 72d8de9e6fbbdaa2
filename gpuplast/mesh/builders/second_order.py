"""The order of a mesh's cells: raising it in all or part of the mesh, and where orders may mix."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, runs
from gpuplast.elements import CELL_TYPES, ELEMENTS, CellType
from gpuplast.errors import InputError, under_key
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.mesh.mesh import CellBlock, Group, Mesh
from gpuplast.mesh.quality import name_cells
from gpuplast.mesh.selection import select_cells

ElementChoice: TypeAlias = str | Mapping[Any, str]
"""One of `ELEMENTS` for the whole mesh, or one for each of some selections of cells."""

_RAISED = {
    CELL_TYPES[name].linear: CELL_TYPES[name]
    for name in ("tri6", "quad8", "tet10", "wedge15", "hex20")
}


def with_element(mesh: Mesh, element: ElementChoice) -> Mesh:
    """The mesh at the order of `element`. Cells keep their shapes, and edges stay straight."""
    is_linear = _is_linear(mesh)
    wanted = np.zeros((2, mesh.cell_count), dtype=bool)  # at first order, and at second
    by_region: Mapping[Any, str] = element if isinstance(element, Mapping) else {None: element}
    for region, name in by_region.items():
        order = int(checks.choice(name, "element", ELEMENTS)[1])
        with under_key("element"):
            cells = select_cells(mesh, region)
        if order == 1 and not is_linear[cells].all():
            where = "the mesh is" if region is None else f"{region!r} has cells"
            raise InputError(
                f"{where} of second order, and cannot be lowered to {name}. Remove this key.",
                "element",
            )
        wanted[order - 1, cells] = True
    if len(both := np.flatnonzero(wanted.all(axis=0))):
        raise InputError(
            f"it gives two orders to {name_cells(mesh, both)}. Use regions that do not overlap.",
            "element",
        )
    is_raised = wanted[1] & is_linear
    with under_key("element"):
        require_conforming_orders(mesh, is_linear & ~is_raised)
    return _raised(mesh, is_raised) if is_raised.any() else mesh


def require_conforming_orders(mesh: Mesh, is_linear: HostArray | None = None) -> None:
    """Refuse a cell that shares two nodes or more with cells of the other order.

    Their common edge or face would open into a gap. The mask `is_linear` stands in for the cells'
    present orders.
    """
    is_linear = _is_linear(mesh) if is_linear is None else is_linear
    if is_linear.all() or not is_linear.any():
        return
    linear, quadratic = (mesh.nodes_of(np.flatnonzero(mask)) for mask in (is_linear, ~is_linear))
    is_shared = np.zeros(mesh.node_count, dtype=bool)
    is_shared[np.intersect1d(linear, quadratic)] = True
    if len(cells := np.flatnonzero(_count_of_nodes(mesh, is_shared) > 1)):
        is_shared &= np.isin(np.arange(mesh.node_count), mesh.nodes_of(cells[:1]))
        is_other = is_linear != is_linear[cells[0]]
        pair = np.array([cells[0], (_count_of_nodes(mesh, is_shared) * is_other).argmax()])
        first, second = (name_cells(mesh, pair[is_linear[pair] == each]) for each in (True, False))
        raise InputError(
            "the mesh mixes cells of first and second order on a common edge or face, which "
            f"leaves a gap there: the linear {first} meets the quadratic {second}. Give cells "
            "that share nodes the same order, or give each part its own nodes and tie the parts."
        )


def _is_linear(mesh: Mesh) -> HostArray:
    """Whether each cell is of first order."""
    by_block = [block.type.linear_type is None for block in mesh.blocks]
    return np.repeat(by_block, [len(block) for block in mesh.blocks])


def _count_of_nodes(mesh: Mesh, is_counted: HostArray) -> HostArray:
    """How many distinct nodes of a mask each cell has. A collapsed cell names a node twice."""
    ordered = (np.sort(block.nodes) for block in mesh.blocks)
    counts = [(is_counted[each] & (np.diff(each, prepend=-1) > 0)).sum(axis=1) for each in ordered]
    return np.concatenate(counts)


def _edge_ends(cell_type: CellType) -> HostArray:
    """The two corners of each edge of a serendipity cell, in the order of its mid-edge nodes."""
    return np.nonzero(cell_type.corner_weights[cell_type.corner_count :])[1].reshape(-1, 2)


def _raised(mesh: Mesh, is_raised: HostArray) -> Mesh:
    """The mesh with a node amid each edge of the marked cells, which are linear."""
    count, chosen = mesh.node_count, list(mesh.split(np.flatnonzero(is_raised)))
    ends = [np.sort(b.nodes[:, _edge_ends(_RAISED[b.type])]).astype(np.int64) for _, b in chosen]
    keys = [pairs[..., 0] * count + pairs[..., 1] for pairs in ends]
    edges, numbers = np.unique(np.concatenate(keys, axis=None), return_inverse=True)
    middles = np.split(count + numbers.astype(np.int32), np.cumsum([k.size for k in keys])[:-1])
    pieces = list(mesh.split(np.flatnonzero(~is_raised)))
    for (cells, block), added in zip(chosen, middles, strict=True):
        nodes = np.hstack([block.nodes, added.reshape(len(block), -1)])
        pieces.append((cells, CellBlock(_RAISED[block.type], nodes)))
    first, second = np.divmod(edges, count)
    points = np.vstack([mesh.points, (mesh.points[first] + mesh.points[second]) / 2])
    labels = mesh.node_labels
    if labels is not None:
        labels = np.append(labels, labels.max() + 1 + np.arange(len(edges)))
    raised = _with_cells(replace(mesh, points=points, node_labels=labels), pieces)
    groups = _RaisedGroups(raised, count, edges)
    return replace(raised, groups={name: groups.raised(g) for name, g in raised.groups.items()})


def _with_cells(mesh: Mesh, pieces: list[tuple[HostArray, CellBlock]]) -> Mesh:
    """The mesh with new nodes in its cells. Each piece has some cells' numbers, and those nodes.

    Cells are numbered anew where that is needed to keep one block for each type.
    """
    blocks, old_numbers = [], []
    for cell_type in dict.fromkeys(block.type for _, block in pieces):
        alike = [(cells, block.nodes) for cells, block in pieces if block.type == cell_type]
        blocks.append(CellBlock(cell_type, np.vstack([nodes for _, nodes in alike])))
        old_numbers += [cells for cells, _ in alike]
    old = np.concatenate(old_numbers)
    if (np.diff(old) == 1).all():
        return replace(mesh, blocks=tuple(blocks))
    new = np.argsort(old)

    def renumbered(group: Group) -> Group:
        facets = np.column_stack([new[group.facets[:, 0]], group.facets[:, 1]])
        return replace(group, cells=np.sort(new[group.cells]), facets=facets)

    groups = {name: renumbered(group) for name, group in mesh.groups.items()}
    labels = old if mesh.cell_labels is None else mesh.cell_labels[old]
    return replace(mesh, blocks=tuple(blocks), groups=groups, cell_labels=labels)


class _RaisedGroups:
    """Gives groups the new mid-edge nodes that belong to them. The mesh had `count` nodes.

    `edges` are the sorted keys first · `count` + second, in the order of their new nodes.
    """

    def __init__(self, mesh: Mesh, count: int, edges: HostArray) -> None:
        self._mesh, self._count, self._edges = mesh, count, edges

    def raised(self, group: Group) -> Group:
        # An edge between two of a group's nodes need not be the group's: it may cut a corner.
        mesh = self._mesh
        if group.edges is None:
            nodes = [group.nodes, self._middles_of_node_set(group)]
        else:
            keys = np.sort(group.edges).astype(np.int64) @ [self._count, 1]
            places = self._edges.searchsorted(keys).clip(max=len(self._edges) - 1)
            nodes = [group.nodes, self._count + places[self._edges[places] == keys]]
            if len(group.facets):
                nodes.append(facet_nodes(mesh, group.facets))
            if len(group.cells) and np.array_equal(self._old_nodes(group.cells), group.nodes):
                nodes.append(mesh.nodes_of(group.cells))
        return replace(group, nodes=mesh.distinct_nodes(nodes))

    def _old_nodes(self, cells: HostArray) -> HostArray:
        nodes = self._mesh.nodes_of(cells)
        return np.asarray(nodes[nodes < self._count])

    def _middles_of_node_set(self, group: Group) -> HostArray:
        """A set that lies on the boundary gains no node inside the body, but those of its cells."""
        count, listed = self._count, group.nodes.astype(np.int64)
        starts, ends = self._edges.searchsorted([listed * count, (listed + 1) * count])
        leaving = runs(starts, ends - starts)
        middles = count + leaving[np.isin(self._edges[leaving] % count, listed)]
        if not (len(middles) and self._is_on_boundary[listed].all()):
            return np.asarray(middles)
        members = [self._mesh.nodes_of(group.cells), facet_nodes(self._mesh, group.facets)]
        return np.asarray(
            middles[self._is_on_boundary[middles] | np.isin(middles, np.concatenate(members))]
        )

    @cached_property
    def _is_on_boundary(self) -> HostArray:
        found = np.zeros(self._mesh.node_count, dtype=bool)
        found[facet_nodes(self._mesh, boundary_facets(self._mesh))] = True
        return found
