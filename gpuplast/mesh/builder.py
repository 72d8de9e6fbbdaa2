"""From the nodes, elements and sets of a file to a `Mesh`, mending what is harmless."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import InputError, log
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_nodes,
    facets_with_corners,
    node_set_classes,
    padded_corners,
)
from gpuplast.mesh.geometry import determinants
from gpuplast.mesh.labels import LabelIndex
from gpuplast.mesh.mesh import CellBlock, Group, Mesh
from gpuplast.mesh.second_order import with_element

_Side = tuple[CellType, HostArray]  # a facet's type, and the places of its nodes in the cell


@dataclass
class _Elements:
    type: CellType
    nodes: HostArray  # rows of the builder's points
    labels: HostArray


class MeshBuilder:
    """Collects elements of any dimension. Those of the highest become the cells.

    The others only give groups their facets and nodes. Cells listed twice, nodes of no cell and
    a constant z in a plane mesh are dropped, and cells that are inside out are turned.
    """

    def __init__(self, points: HostArray, labels: HostArray, by_row: bool = False) -> None:
        """Elements and sets name their nodes by `labels`, or with `by_row` by row of `points`."""
        if not np.isfinite(points).all():
            bad = labels[np.isfinite(points).all(axis=1).argmin()]
            raise InputError(f"node {bad} has a coordinate that is not finite. Correct it.")
        self._points = points
        self._labels = labels
        self._find = LabelIndex(np.arange(len(labels)) if by_row else labels, "node")
        self.suggested_kind: str | None = None
        self._elements: list[_Elements] = []
        self._members: dict[str, list[tuple[int, HostArray | slice, _Side | None]]]
        self._members = defaultdict(list)
        self._point_groups: set[str] = set()
        self._skins: dict[str, list[tuple[int, HostArray]]] = defaultdict(list)
        self._group_nodes: dict[str, list[HostArray]] = defaultdict(list)

    def add_elements(self, cell_type: CellType, node_labels: HostArray, labels: HostArray) -> int:
        """Add elements, with nodes in VTK order. Returns a handle for `group_elements`."""
        if node_labels.shape[1:] != (cell_type.node_count,):
            raise InputError(f"{cell_type} cells lack nodes. Export the mesh again.")
        self._elements.append(_Elements(cell_type, self._find(node_labels), labels))
        return len(self._elements) - 1

    def group_elements(self, name: str, handle: int, rows: HostArray | None = None) -> None:
        self._members[name].append((handle, slice(None) if rows is None else rows, None))

    def group_sides(self, name: str, handle: int, rows: HostArray, corners: Sequence[int]) -> None:
        """Add the facet of each of these elements that has the given local `corners`."""
        for facet, places in self._elements[handle].type.facets:
            if set(places[: facet.corner_count]) == set(corners):
                self._members[name].append((handle, rows, (facet, places)))

    def group_skin(self, name: str, handle: int, rows: HostArray) -> None:
        """Add those facets of these cells that lie on the boundary."""
        self._skins[name].append((handle, rows))

    def group_points(self, name: str, node_labels: HostArray) -> None:
        """Add single points, which unlike a set of nodes span no edges."""
        self._point_groups.add(name)
        self.group_nodes(name, node_labels)

    def group_nodes(self, name: str, node_labels: HostArray) -> None:
        self._group_nodes[name].append(self._find(node_labels).ravel())

    def _merge_nodes(self) -> None:
        """Make one node of those that coincide, within 1e-6 of the diagonal."""
        from scipy.spatial import KDTree

        from gpuplast.backend.graphs import components

        reach = 1e-6 * np.linalg.norm(np.ptp(self._points, axis=0))
        pairs = KDTree(self._points).query_pairs(reach, output_type="ndarray")
        classes = components(len(self._points), *pairs.T)
        kept = np.unique(classes, return_index=True)[1][classes]
        for elements in self._elements:
            elements.nodes = kept[elements.nodes]
        for listed in self._group_nodes.values():
            listed[:] = [kept[nodes] for nodes in listed]

    def build(self, element: str | None = None, merge: bool = False) -> Mesh:
        if checks.flag(merge, "merge"):
            self._merge_nodes()
        dimension = max((e.type.dimension for e in self._elements if len(e.nodes)), default=0)
        if dimension < 2:
            raise InputError(
                "the mesh has no 2D or 3D cells, and beams and bars are not supported. Mesh the "
                "body; in Gmsh, put it in a physical group too, or it is not saved."
            )
        blocks, cell_labels, cell_numbers = self._merge_cells(dimension)
        if len({block.type.linear_type is None for block in blocks}) > 1:
            raise InputError(
                "the mesh mixes cells of first and second order, which leaves gaps between them. "
                "Give all cells the same order."
            )
        used = np.zeros(len(self._points), dtype=bool)
        for block in blocks:
            used[block.nodes] = True
        node_numbers = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
        points = _in_dimension(self._points[used], dimension)
        oriented = tuple(_oriented(points, b.type, node_numbers[b.nodes]) for b in blocks)
        mesh = Mesh(points, oriented, {}, self._labels[used], cell_labels, self.suggested_kind)
        groups = {
            name: self._group(mesh, name, node_numbers, cell_numbers)
            for name in dict.fromkeys([*self._members, *self._skins, *self._group_nodes])
        }
        mesh = replace(mesh, groups=groups)
        return mesh if element is None else with_element(mesh, element)

    def _merge_cells(
        self, dimension: int
    ) -> tuple[list[CellBlock], HostArray, dict[int, HostArray]]:
        """One block of distinct cells per type; their labels; the cell numbers by handle."""
        handles: dict[CellType, list[int]] = defaultdict(list)
        for handle, elements in enumerate(self._elements):
            if elements.type.dimension == dimension and len(elements.nodes):
                handles[elements.type].append(handle)
        blocks: list[CellBlock] = []
        labels, numbers = [], dict[int, HostArray]()
        for cell_type, own in handles.items():
            listed = [self._elements[handle] for handle in own]
            nodes = np.vstack([elements.nodes for elements in listed])
            classes = node_set_classes(nodes[:, : cell_type.corner_count])
            _, first = np.unique(classes, return_index=True)
            kept = np.sort(first)
            cells = sum(map(len, blocks)) + np.searchsorted(kept, first)[classes]
            ends = np.cumsum([len(elements.nodes) for elements in listed])
            numbers.update(zip(own, np.split(cells, ends[:-1]), strict=True))
            labels.append(np.concatenate([elements.labels for elements in listed])[kept])
            blocks.append(CellBlock(cell_type, nodes[kept]))
        return blocks, np.concatenate(labels), numbers

    def _group(
        self, mesh: Mesh, name: str, node_numbers: HostArray, cell_numbers: dict[int, HostArray]
    ) -> Group:
        nothing = np.empty(0, dtype=int)
        cells, corners, edges = [nothing], [nothing.reshape(0, 4)], [nothing.reshape(0, 2)]
        nodes = [nothing, *(node_numbers[listed] for listed in self._group_nodes.get(name, []))]
        strays = 0
        for handle, rows, side in self._members.get(name, []):
            elements = self._elements[handle]
            if handle in cell_numbers and side is None:
                cells.append(cell_numbers[handle][rows])
                continue
            kind, places = (elements.type, slice(None)) if side is None else side
            listed = node_numbers[elements.nodes[rows][:, places]]
            nodes.append(listed.ravel())
            own = listed[(listed >= 0).all(axis=1), : kind.corner_count]
            strays += len(listed) - len(own)
            if kind.dimension == mesh.dimension - 1:
                corners.append(padded_corners(own))
            elif kind.dimension == 1:
                edges.append(own)
        own_cells = np.unique(np.concatenate(cells))
        if strays:
            log.warning(
                "Group %r has %s off the body. Shells and beams are not supported, so they are "
                "left out; if they bound a region, mesh it and put it in a group too.",
                name,
                checks.counted(strays, "element"),
            )
        facets = nothing.reshape(0, 2)
        if len(corners) > 1:
            facets = facets_with_corners(mesh, np.vstack(corners))
        if skins := [cell_numbers[h][rows] for h, rows in self._skins[name] if h in cell_numbers]:
            boundary = boundary_facets(mesh)
            skin = boundary[np.isin(boundary[:, 0], np.concatenate(skins))]
            facets = np.unique(np.vstack([facets, skin]), axis=0)
        if len(facets):  # a file may list only the corners of the facets of second-order cells
            nodes.append(facet_nodes(mesh, facets))
        # A name may stand for both cells and nodes. Then `on` means the nodes.
        own_nodes = np.unique(np.concatenate(nodes)) if len(nodes) > 1 else mesh.nodes_of(own_cells)
        is_node_set = name in self._group_nodes and name not in self._point_groups
        return Group(
            own_nodes[own_nodes >= 0], own_cells, facets, None if is_node_set else np.vstack(edges)
        )


def _in_dimension(points: HostArray, dimension: int) -> HostArray:
    if points.shape[1] < dimension:
        raise InputError("the cells are solids but the nodes have two coordinates. Give three.")
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-9 * extent.max():
        raise InputError(
            "the mesh is a surface outside the x-y plane, and shells are not supported. For a "
            "solid, mesh its volume (in Gmsh, put it in a physical group too, or it is not "
            "saved); for a plane model, draw it in the x-y plane."
        )
    return np.ascontiguousarray(points[:, :dimension], dtype=float)


def _oriented(points: HostArray, cell_type: CellType, nodes: HostArray) -> CellBlock:
    inside_out = determinants(points, cell_type, nodes, cell_type.centre)[:, 0] < 0
    nodes[inside_out] = nodes[inside_out][:, cell_type.mirror]
    return CellBlock(cell_type, nodes)


def mesh_from_arrays(
    points: ArrayLike,
    cells: Mapping[str, ArrayLike],
    element: str | None = None,
    merge: bool = False,
) -> Mesh:
    """A mesh from `points` (n, d) and rows of node numbers from 0, as in `{"tet4": rows}`.

    Nodes are in VTK order. Those of no cell are dropped; `node_labels` holds the rows kept.
    `element` and `merge` are as in `read_mesh`.
    """
    coordinates = np.asarray(points, dtype=float)
    if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
        raise InputError(f"the shape is {coordinates.shape}. Give (n, 2) or (n, 3).", "points")
    builder = MeshBuilder(coordinates, np.arange(len(coordinates)))
    first = 0
    for name, rows in cells.items():
        cell_type = CELL_TYPES[checks.choice(name, "cells", CELL_TYPES)]
        nodes = np.asarray(rows)
        if nodes.shape[1:] != (cell_type.node_count,) or nodes.dtype.kind not in "iu":
            raise InputError(f"give {name} as rows of {cell_type.node_count} integers.", "cells")
        builder.add_elements(cell_type, nodes, first + np.arange(len(nodes)))
        first += len(nodes)
    return builder.build(element, merge)
