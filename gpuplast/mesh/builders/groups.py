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
    FACET_KEY,
    boundary_facets,
    facet_blocks,
    facet_corners,
    facets_of_keys,
    facets_with_corners,
    node_set_classes,
    padded_corners,
)
from gpuplast.mesh.mesh import Group, Mesh

_NO_PAIRS = np.empty((0, 2), dtype=int)


@dataclass
class Elements:
    type: CellType
    nodes: HostArray  # rows of the file's points
    labels: HostArray


@dataclass
class Listing:
    """What a file lists under one name. An element is its block's handle and its row there."""

    elements: list[tuple[int, HostArray | slice]] = field(default_factory=list)
    sides: list[tuple[int, HostArray, int]] = field(default_factory=list)
    skins: list[tuple[int, HostArray]] = field(default_factory=list)
    points: list[HostArray] = field(default_factory=list)
    node_sets: list[HostArray] = field(default_factory=list)


def resolved_groups(
    mesh: Mesh, listings: Mapping[str, Listing], elements: Sequence[Elements],
    node_numbers: HostArray, cell_numbers: Mapping[int, HostArray],
) -> dict[str, Group]:  # fmt: skip
    """Turn the file's listings into groups.

    `node_numbers` gives the mesh's node, or −1, for each row of the file's points. `cell_numbers`
    gives the mesh's cells for the handle of each block of cells.
    """
    return _Resolver(mesh, elements, node_numbers, cell_numbers).groups(listings)


class _Lists:
    """A list of numbers for each group. All are sorted at one go, as there may be thousands."""

    def __init__(self, group_count: int, limit: int) -> None:
        self._group_count, self._limit = group_count, limit
        self._keys: list[HostArray] = []

    def add(self, groups: int | HostArray, numbers: HostArray) -> None:
        """Negative numbers are dropped."""
        self._keys.append((groups * np.int64(self._limit) + numbers)[numbers >= 0])

    def pairs(self) -> tuple[HostArray, HostArray]:
        """The distinct pairs of a group and a number, sorted, as two arrays."""
        self._keys = [distinct(self._keys)]
        return np.divmod(self._keys[0], self._limit)

    def by_group(self) -> list[HostArray]:
        return _split(*self.pairs(), self._group_count)


def _split(groups: HostArray, values: HostArray, count: int) -> list[HostArray]:
    return [values[a:b] for a, b in pairwise(groups.searchsorted(np.arange(count + 1)).tolist())]


class _Resolver:
    def __init__(
        self, mesh: Mesh, elements: Sequence[Elements],
        node_numbers: HostArray, cell_numbers: Mapping[int, HostArray],
    ) -> None:  # fmt: skip
        self._mesh, self._elements = mesh, elements
        self._node_numbers, self._cell_numbers = node_numbers, cell_numbers
        # An element that is not a cell only marks nodes or a facet of the body. These are the
        # marks.
        self._marks = {
            handle: node_numbers[block.nodes]
            for handle, block in enumerate(elements)
            if handle not in cell_numbers
        }
        self._facets = self._marked_facets()
        self._reordered: dict[int, bool] = {}
        self._warn_of_strays()

    def groups(self, listings: Mapping[str, Listing]) -> dict[str, Group]:
        """Build the groups.

        A name may stand for cells, a surface and a set of nodes at once, and `on` then selects the
        set of nodes.
        """
        mesh, count, listed = self._mesh, len(listings), list(listings.values())
        cells, nodes = _Lists(count, mesh.cell_count), _Lists(count, mesh.node_count)
        keys, edges = _Lists(count, FACET_KEY[0] * mesh.cell_count), [[_NO_PAIRS] for _ in listed]
        is_sided = np.array(
            [self._add_sides(k, listing, keys) for k, listing in enumerate(listed)], bool
        )
        is_node_set = np.array([bool(listing.node_sets) for listing in listed], bool)
        has_nodes = is_sided | np.array(
            [bool(listing.node_sets or listing.points) for listing in listed], bool
        )
        for k, listing in enumerate(listed):
            for rows in (*listing.node_sets, *listing.points):
                nodes.add(k, self._node_numbers[rows])
            for handle, members in listing.elements:
                if handle in self._cell_numbers:
                    cells.add(k, self._cell_numbers[handle][members])
                elif not is_sided[k]:
                    marks, has_nodes[k] = self._marks[handle][members], True
                    if not is_node_set[k]:
                        nodes.add(k, marks)
                    if handle in self._facets:
                        keys.add(k, self._facets[handle][members])
                    else:
                        edges[k].append(marks[(marks >= 0).all(axis=1), :2])

        owners, facet_keys = keys.pairs()
        facets = facets_of_keys(facet_keys)
        classes = node_set_classes(facet_corners(mesh, facets))
        kept = np.unique(owners * len(facets) + classes, return_index=True)[1]
        is_sided[np.delete(owners, kept)] = False  # a facet is given from both of its cells
        owners, facets = owners[kept], facets[kept]
        for rows, block in facet_blocks(mesh, facets):  # a file may list only their corners
            wanted = ~is_node_set[owners[rows]]
            nodes.add(owners[rows[wanted], None], block.nodes[wanted])
        by_group = nodes.by_group(), cells.by_group(), _split(owners, facets, count), edges
        return {
            name: Group(
                group_nodes if has_nodes[k] else mesh.nodes_of(group_cells),
                group_cells,
                group_facets,
                None if is_node_set[k] else np.concatenate(lines),
                bool(is_sided[k]),
            )
            for k, (name, group_nodes, group_cells, group_facets, lines) in enumerate(
                zip(listings, *by_group, strict=True)
            )
        }

    def _add_sides(self, group: int, listing: Listing, keys: _Lists) -> bool:
        """Add the facets that are listed as sides of cells to `keys`. Returns whether any are."""
        sides = [entry for entry in listing.sides if entry[0] in self._cell_numbers]
        skins = [entry for entry in listing.skins if entry[0] in self._cell_numbers]
        for handle, rows, side in sides:
            numbers = self._side_numbers(handle, rows, side) if self._is_reordered(handle) else side
            keys.add(group, self._cell_numbers[handle][rows] * FACET_KEY[0] + numbers)
        for handle, rows in skins:
            first = self._cell_numbers[handle][rows] * FACET_KEY[0]
            starts, ends = self._boundary.searchsorted([first, first + FACET_KEY[0]])
            keys.add(group, self._boundary[runs(starts, ends - starts)])
        return bool(sides or skins)

    def _is_reordered(self, handle: int) -> bool:
        """Whether a block's cells list their nodes in another order than in the file.

        A cell that was mirrored, or that stands for a repeated one, numbers its sides anew.
        """
        if handle not in self._reordered:
            ((_, block),) = self._mesh.split(self._cell_numbers[handle])
            given = self._node_numbers[self._elements[handle].nodes]
            self._reordered[handle] = not np.array_equal(block.nodes, given)
        return self._reordered[handle]

    def _side_numbers(self, handle: int, rows: HostArray, side: int) -> HostArray:
        listed = self._elements[handle]
        ((_, block),) = self._mesh.split(self._cell_numbers[handle][rows])
        wanted = np.sort(
            self._node_numbers[listed.nodes[rows[:, None], listed.type.sides[side][1]]]
        )
        found = np.full(len(rows), side)
        for other, (_, places) in enumerate(listed.type.sides):
            if len(places) == wanted.shape[1]:
                found[(np.sort(block.nodes[:, places]) == wanted).all(axis=1)] = other
        return found

    @cached_property
    def _boundary(self) -> HostArray:
        return np.sort(boundary_facets(self._mesh) @ FACET_KEY)

    def _marked_facets(self) -> dict[int, HostArray]:
        """For each handle, the key of the facet that each element lies on, or a negative number."""
        corners = {
            handle: padded_corners(nodes[:, : self._elements[handle].type.corner_count])
            for handle, nodes in self._marks.items()
            if self._elements[handle].type.dimension == self._mesh.dimension - 1
        }
        if not corners:
            return {}
        keys = facets_with_corners(self._mesh, np.vstack(list(corners.values())))[:, 0] @ FACET_KEY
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
