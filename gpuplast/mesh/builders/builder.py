"""From the nodes, elements and sets of a file to a `Mesh`, mending what is harmless."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import InputError, log
from gpuplast.mesh.builders.folds import refuse_folds
from gpuplast.mesh.builders.groups import Elements, Listing, resolved_groups
from gpuplast.mesh.builders.labels import LabelIndex
from gpuplast.mesh.builders.second_order import (
    ElementChoice,
    require_conforming_orders,
    with_element,
)
from gpuplast.mesh.facets import node_set_classes
from gpuplast.mesh.geometry import checked_volumes
from gpuplast.mesh.mesh import CellBlock, Mesh

_FARTHEST = 1e50  # the square of a volume must not overflow


class MeshBuilder:
    """Collects elements of any dimension. Those of the highest become the cells.

    The others only give groups their facets and nodes. Cells listed twice, nodes of no cell and
    a constant z in a plane mesh are dropped, and cells that are inside out are turned.
    """

    def __init__(self, points: HostArray, labels: HostArray, by_row: bool = False) -> None:
        """Elements and sets name their nodes by `labels`, or with `by_row` by row of `points`."""
        if not (is_sound := np.abs(points) < _FARTHEST).all():
            bad = labels[is_sound.all(axis=1).argmin()]
            raise InputError(f"node {bad} has a coordinate that is huge or not finite. Correct it.")
        self._points = points
        self._labels = labels
        self._find = LabelIndex(np.arange(len(labels)) if by_row else labels, "node")
        self.suggested_kind: str | None = None
        self.repeats_cells = True  # as a matter of course; else a repeated cell was meant to count
        self._elements: list[Elements] = []
        self._listings: dict[str, Listing] = defaultdict(Listing)

    def add_elements(self, cell_type: CellType, node_labels: HostArray, labels: HostArray) -> int:
        """Add elements, with nodes in VTK order. Returns a handle for `group_elements`."""
        if node_labels.shape[1:] != (cell_type.node_count,):
            raise InputError(f"{cell_type} cells lack nodes. Export the mesh again.")
        self._elements.append(Elements(cell_type, self._find(node_labels), labels))
        return len(self._elements) - 1

    def group_elements(self, name: str, handle: int, rows: HostArray | None = None) -> None:
        self._listings[name].elements.append((handle, slice(None) if rows is None else rows))

    def group_sides(self, name: str, handle: int, rows: HostArray, corners: Sequence[int]) -> None:
        """Add the facet of each of these elements that has the given local `corners`."""
        side = _side_with(self._elements[handle].type, frozenset(corners))
        self._listings[name].sides.append((handle, rows, side))

    def group_skin(self, name: str, handle: int, rows: HostArray) -> None:
        """Add those facets of these cells that lie on the boundary."""
        self._listings[name].skins.append((handle, rows))

    def group_points(self, name: str, node_labels: HostArray) -> None:
        """Add single points, which unlike a set of nodes span no edges."""
        self._listings[name].points.append(self._find(node_labels))

    def group_nodes(self, name: str, node_labels: HostArray) -> None:
        self._listings[name].node_sets.append(self._find(node_labels))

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
        for listing in self._listings.values():
            for listed in (listing.points, listing.node_sets):
                listed[:] = [kept[nodes] for nodes in listed]

    def build(self, element: ElementChoice | None = None, merge: bool = False) -> Mesh:
        """The mesh. Also sets `node_numbers` by row (−1 if dropped), `cell_numbers` by handle."""
        unmerged = [elements.nodes for elements in self._elements]
        if checks.flag(merge, "merge"):
            self._merge_nodes()
        dimension = max((e.type.dimension for e in self._elements if len(e.nodes)), default=0)
        if dimension < 2:
            raise InputError(
                "the mesh has no 2D or 3D cells, and beams and bars are not supported. Mesh the "
                "body; in Gmsh, put it in a physical group too, or it is not saved."
            )
        blocks, cell_labels, cell_numbers = self._merge_cells(dimension)
        used = np.zeros(len(self._points), dtype=bool)
        for block in blocks:
            used[block.nodes] = True
        node_numbers = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
        points = _in_dimension(self._points[used], dimension)
        oriented, is_turned = zip(
            *(_oriented(points, block.type, node_numbers[block.nodes]) for block in blocks),
            strict=True,
        )
        mesh = Mesh(points, oriented, {}, self._labels[used], cell_labels, self.suggested_kind)
        refuse_folds(mesh, np.concatenate(is_turned))
        require_conforming_orders(mesh)
        if merge:
            self._warn_of_open_seam(mesh, unmerged, cell_numbers)
        self.node_numbers, self.cell_numbers = node_numbers, cell_numbers
        groups = resolved_groups(mesh, self._listings, self._elements, node_numbers, cell_numbers)
        mesh = replace(mesh, groups=groups)
        return mesh if element is None else with_element(mesh, element)

    def _warn_of_open_seam(
        self, mesh: Mesh, unmerged: list[HostArray], cell_numbers: dict[int, HostArray]
    ) -> None:
        """Faces whose meshes differ may still have some nodes in common, as along their rim."""
        from gpuplast.backend.graphs import components
        from gpuplast.mesh.pieces import find_open_seam

        cells = [unmerged[handle] for handle in cell_numbers]
        firsts = np.concatenate([nodes[:, 0].repeat(nodes.shape[1]) for nodes in cells])
        of_node = components(len(self._points), firsts, np.concatenate(cells, axis=None))
        parts = np.empty(mesh.cell_count, dtype=int)
        for nodes, numbers in zip(cells, cell_numbers.values(), strict=True):
            parts[numbers] = of_node[nodes[:, 0]]
        if seam := find_open_seam(mesh, parts):
            log.warning(
                "Merging joins two parts at only some of the nodes where they touch, since their "
                "meshes differ. Unless a tie holds it, the joint is open at %s. Join them in the "
                "mesher (in Gmsh, with BooleanFragments).",
                mesh.place(mesh.points[seam[0]]),
            )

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
        for cell_type, of_type in handles.items():
            listed = [self._elements[handle] for handle in of_type]
            nodes = np.vstack([elements.nodes for elements in listed])
            classes = node_set_classes(nodes[:, : cell_type.corner_count])
            _, first = np.unique(classes, return_index=True)
            kept = np.sort(first)
            cells = sum(map(len, blocks)) + np.searchsorted(kept, first)[classes]
            ends = pairwise(accumulate((len(elements.nodes) for elements in listed), initial=0))
            numbers.update(zip(of_type, (cells[start:end] for start, end in ends), strict=True))
            labels.append(np.concatenate([elements.labels for elements in listed])[kept])
            blocks.append(CellBlock(cell_type, nodes[kept]))
            if len(kept) < len(nodes) and not self.repeats_cells:
                log.warning(
                    "%s on the very nodes of another, and each such pair counts as one cell.",
                    checks.counted(len(nodes) - len(kept), f"{cell_type} element")
                    + (" lies" if len(nodes) - len(kept) == 1 else " lie"),
                )
        return blocks, np.concatenate(labels), numbers


@cache
def _side_with(cell_type: CellType, corners: frozenset[int]) -> int:
    return [frozenset(side) for _, side in cell_type.sides].index(corners)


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


def _oriented(
    points: HostArray, cell_type: CellType, nodes: HostArray
) -> tuple[CellBlock, HostArray]:
    """The block with no cell inside out, and the mask of the cells that were turned.

    A cell is inside out if its volume is negative. No single point tells that of a curved one.
    """
    rule = cell_type.rule()
    inside_out = checked_volumes(points, cell_type, nodes, rule.points, rule.weights)[0].sum(1) < 0
    nodes[inside_out] = nodes[inside_out][:, cell_type.mirror]
    return CellBlock(cell_type, nodes), inside_out


def mesh_from_arrays(
    points: ArrayLike,
    cells: Mapping[str, ArrayLike],
    element: ElementChoice | None = None,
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
