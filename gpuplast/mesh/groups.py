"""From what a file lists under each name to the groups of a mesh, in time linear in the lists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, distinct, runs
from gpuplast.elements import CellType
from gpuplast.errors import log
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_corners,
    facet_nodes,
    facets_with_corners,
    node_set_classes,
    padded_corners,
)
from gpuplast.mesh.mesh import Group, Mesh

_NO_PAIRS = np.empty((0, 2), dtype=int)
_KEY = np.array([8, 1])  # of a facet: no cell has eight sides


@dataclass
class Elements:
    type: CellType
    nodes: HostArray  # rows of the file's points
    labels: HostArray


@dataclass
class Listing:
    """Elements go by the handle of their block, and their rows in it."""

    elements: list[tuple[int, HostArray | slice]] = field(default_factory=list)
    sides: list[tuple[int, HostArray, int]] = field(default_factory=list)
    skins: list[tuple[int, HostArray]] = field(default_factory=list)
    points: list[HostArray] = field(default_factory=list)
    node_sets: list[HostArray] = field(default_factory=list)


def resolved_groups(
    mesh: Mesh, listings: Mapping[str, Listing], elements: Sequence[Elements],
    node_numbers: HostArray, cell_numbers: Mapping[int, HostArray],
) -> dict[str, Group]:  # fmt: skip
    """`node_numbers` are the mesh's, or −1, by row of the file. `cell_numbers` are by handle."""
    resolver = _Resolver(mesh, elements, node_numbers, cell_numbers)
    return {name: resolver.group(listing) for name, listing in listings.items()}


class _Resolver:
    def __init__(
        self, mesh: Mesh, elements: Sequence[Elements],
        node_numbers: HostArray, cell_numbers: Mapping[int, HostArray],
    ) -> None:  # fmt: skip
        self._mesh, self._elements = mesh, elements
        self._node_numbers, self._cell_numbers = node_numbers, cell_numbers
        # What is not a cell only marks a part of the body. These are its nodes, and its facets.
        self._marks = {
            handle: node_numbers[own.nodes]
            for handle, own in enumerate(elements)
            if handle not in cell_numbers
        }
        self._facets = self._marked_facets()
        self._warn_of_strays()

    def group(self, listing: Listing) -> Group:
        """A name may stand for cells, a surface and a set of nodes. `on` means the last one."""
        mesh, cells, marked, edges = self._mesh, [], [], [_NO_PAIRS]
        nodes = [self._node_numbers[listed] for listed in listing.points]
        for handle, rows in listing.elements:
            if handle in self._cell_numbers:
                cells.append(self._cell_numbers[handle][rows])
                continue
            nodes.append(own := self._marks[handle][rows])
            if handle in self._facets:
                marked.append(self._facets[handle][rows])
            else:
                edges.append(own[(own >= 0).all(axis=1), :2])
        sides = self._sides(listing)
        if sides:
            nodes, edges = [], [_NO_PAIRS]
        keys, facets, own_cells = distinct(sides or marked), _NO_PAIRS, distinct(cells)
        is_sided = bool(sides)
        if len(keys := keys[keys >= 0]):
            facets = np.column_stack(np.divmod(keys, _KEY[0]))
            if sides and len(facets) > 1:  # a facet that is given from both its cells counts once
                _, first = np.unique(
                    node_set_classes(facet_corners(mesh, facets)), return_index=True
                )
                facets, is_sided = facets[first], len(first) == len(facets)
            nodes.append(facet_nodes(mesh, facets))  # a file may list only their corners
        if listing.node_sets:
            nodes = [self._node_numbers[each] for each in (*listing.node_sets, *listing.points)]
        own_nodes = distinct(nodes) if nodes or sides else mesh.nodes_of(own_cells)
        lines = None if listing.node_sets else np.concatenate(edges)
        return Group(own_nodes[own_nodes >= 0], own_cells, facets, lines, is_sided)

    def _sides(self, listing: Listing) -> list[HostArray]:
        """The keys of the facets that are given as sides of cells."""
        keys = [
            self._cell_numbers[handle][rows] * _KEY[0] + self._side_numbers(handle, rows, side)
            for handle, rows, side in listing.sides
            if handle in self._cell_numbers
        ]
        for handle, rows in listing.skins:
            if handle in self._cell_numbers:
                first = self._cell_numbers[handle][rows] * _KEY[0]
                starts, ends = self._boundary.searchsorted([first, first + _KEY[0]])
                keys.append(self._boundary[runs(starts, ends - starts)])
        return keys

    def _side_numbers(self, handle: int, rows: HostArray, side: int) -> HostArray:
        """A cell that was turned, or that stands for a repeated one, numbers its sides anew."""
        own = self._elements[handle]
        first, block = next(b for b in self._mesh.numbered_blocks() if b[1].type is own.type)
        wanted = self._node_numbers[own.nodes[rows[:, None], own.type.sides[side][1]]]
        corners = block.corners[self._cell_numbers[handle][rows] - first]
        found = np.full(len(rows), side)
        if (moved := (corners[:, own.type.sides[side][1]] != wanted).any(axis=1)).any():
            for other, (_, places) in enumerate(own.type.sides):
                if len(places) == wanted.shape[1]:
                    alike = (np.sort(corners[:, places]) == np.sort(wanted)).all(axis=1)
                    found[moved & alike] = other
        return found

    @cached_property
    def _boundary(self) -> HostArray:
        return np.sort(boundary_facets(self._mesh) @ _KEY)

    def _marked_facets(self) -> dict[int, HostArray]:
        """By handle, the key of the facet that each element lies on. It is negative for none."""
        corners = {
            handle: padded_corners(nodes[:, : self._elements[handle].type.corner_count])
            for handle, nodes in self._marks.items()
            if self._elements[handle].type.dimension == self._mesh.dimension - 1
        }
        if not corners:
            return {}
        keys = facets_with_corners(self._mesh, np.vstack(list(corners.values())))[:, 0] @ _KEY
        keys[np.concatenate([(self._marks[handle] < 0).any(axis=1) for handle in corners])] = -1
        bounds = pairwise(accumulate(map(len, corners.values()), initial=0))
        return {handle: keys[a:b] for handle, (a, b) in zip(corners, bounds, strict=True)}

    def _warn_of_strays(self) -> None:
        strays = [
            self._elements[handle].labels[
                self._facets[handle] < 0 if handle in self._facets else (nodes < 0).any(axis=1)
            ]
            for handle, nodes in self._marks.items()
        ]
        if count := sum(map(len, strays)):
            log.warning(
                "The mesh has %s off the body or its cells' sides, the first with the number %d. "
                "Shells and beams are not supported, so they are left out; if they bound a region, "
                "mesh it and put it in a group too.",
                checks.counted(count, "element"),
                np.concatenate(strays)[0],
            )
