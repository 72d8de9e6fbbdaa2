"""Halving every edge of a mesh, whatever its cells.

A tetrahedron leaves an octahedron between its four corners. That is cut along its shortest
diagonal, which keeps the cells from flattening (Zhang 1995).
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.errors import InputError
from gpuplast.memory import require_host_memory
from gpuplast.mesh.mesh import CellBlock, Mesh
from gpuplast.mesh.quality import name_cells
from gpuplast.mesh.refine.groups import FinerMesh, NewNodes, sides_in_parent

_MOST_TIMES = 12
_BYTES_PER_CELL_NODE = 200  # less than any solve needs
# The children that touch no corner. Each word lists the corners whose mean is one of a child's.
_INNER = {
    "tri": [["01 12 02"]],
    "wedge": [["01 12 02 0134 1245 0235", "0134 1245 0235 34 45 35"]],
    "tet": [
        ["01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"],
        ["02 13 01 03", "02 13 03 23", "02 13 23 12", "02 13 12 01"],
        ["03 12 01 02", "03 12 02 23", "03 12 23 13", "03 12 13 01"],
    ],
}


class _Division(NamedTuple):
    """The ways in which a cell type is divided."""

    places: HostArray  # the reference coordinates of all nodes of its children
    children: HostArray  # (ways, children, nodes), as rows of `places`
    parent_sides: HostArray  # (ways, children, sides)


def refine_mesh(mesh: Mesh, times: int = 1) -> Mesh:
    """The mesh with every edge halved, that many `times`. Groups and curved faces are kept."""
    if checked_times(times):
        cell_nodes = sum(block.nodes.size for block in mesh.blocks) * 2 ** (mesh.dimension * times)
        require_host_memory(_BYTES_PER_CELL_NODE * cell_nodes, "The refined mesh")
        _refuse_collapsed_solids(mesh)
    for _ in range(int(times)):
        mesh = _halved(mesh)
    return mesh


def checked_times(times: object) -> int:
    if checks.number(times, "refine") not in range(_MOST_TIMES + 1):
        raise InputError(f"{times} is out of range. Give 0, 1, 2 and so on.", "refine")
    return int(checks.number(times, "refine"))


def _refuse_collapsed_solids(mesh: Mesh) -> None:
    for first, block in mesh.numbered_blocks() if mesh.dimension == 3 else ():
        if len(cells := np.flatnonzero((np.diff(np.sort(block.corners)) == 0).any(axis=1))):
            raise InputError(
                f"a node is repeated in {name_cells(mesh, first + cells)}, whose halves would not "
                "fit those of its neighbours. Refine the mesh in the program that made it.",
                "refine",
            )


def _halved(mesh: Mesh) -> Mesh:
    divisions = [_division(block.type) for block in mesh.blocks]
    numbers, new_nodes = _numbered_places(mesh, divisions)
    blocks, parents, parent_sides = [], [], []
    for (first, block), division, at_places in zip(
        mesh.numbered_blocks(), divisions, numbers, strict=True
    ):
        ways, cells = _ways(mesh, block), np.arange(len(block))
        nodes = at_places[cells[:, None, None], division.children[ways]]
        blocks.append(CellBlock(block.type, nodes.reshape(-1, block.type.node_count)))
        parents.append(first + cells.repeat(nodes.shape[1]))
        parent_sides.append(np.concatenate(division.parent_sides[ways]))
    children = replace(mesh, blocks=tuple(blocks))
    return FinerMesh(mesh, children, new_nodes, np.hstack(parents), np.vstack(parent_sides)).mesh


def _numbered_places(
    mesh: Mesh, divisions: list[_Division]
) -> tuple[list[HostArray], list[NewNodes]]:
    """The node at each place of each cell, by block, and the nodes among them that are new.

    All cells agree on the weights of the corners at a place, so it is named by the weighted sum of
    random numbers at the corners. With 128 bits, two places never get one name.
    """
    tags = np.random.default_rng(0).integers(2**64, size=(2, mesh.node_count), dtype=np.uint64)
    names = []
    for block, division in zip(mesh.blocks, divisions, strict=True):
        weights = np.rint(64 * block.type.linear.values(division.places)).astype(np.uint64)
        names.append((tags[:, block.corners] @ weights.T).reshape(2, -1))
    all_names = np.hstack(names)
    order = np.lexsort(all_names)
    is_first = np.append(True, np.diff(all_names[:, order]).any(axis=0))
    classes = np.empty(len(order), dtype=np.int64)
    classes[order] = np.cumsum(is_first) - 1
    ends = np.cumsum([each.shape[1] for each in names])[:-1]

    number_of_class = np.full(int(is_first.sum()), -1, dtype=np.int32)
    by_block = [
        each.reshape(len(block), -1)
        for each, block in zip(np.split(classes, ends), mesh.blocks, strict=True)
    ]
    for block, of_block in zip(mesh.blocks, by_block, strict=True):
        number_of_class[of_block[:, : block.type.node_count]] = block.nodes
    new_nodes, count = [], mesh.node_count
    for block, division, of_block in zip(mesh.blocks, divisions, by_block, strict=True):
        distinct, first = np.unique(of_block, return_index=True)
        cells, places = np.divmod(np.sort(first[number_of_class[distinct] < 0]), of_block.shape[1])
        numbers, count = count + np.arange(len(cells)), count + len(cells)
        number_of_class[of_block[cells, places]] = numbers
        shares = block.type.values(division.places).round(12)[places]
        new_nodes.append(NewNodes(block.type, numbers, block.nodes[cells], shares))
    return [number_of_class[of_block] for of_block in by_block], new_nodes


def _ways(mesh: Mesh, block: CellBlock) -> HostArray:
    """The way in which each cell is divided."""
    if block.type.shape != "tet":
        return np.zeros(len(block), dtype=int)
    signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    squares = ((signs @ mesh.points[block.corners]) ** 2).sum(axis=2)
    return np.asarray(squares.astype(np.float32).argmin(axis=1))  # alike on every machine


@cache
def _division(cell_type: CellType) -> _Division:
    """The parent's own nodes come first among the places."""
    linear, corners = cell_type.linear, cell_type.linear.nodes

    def child(words: str) -> HostArray:
        places = np.array([corners[list(map(int, word))].mean(axis=0) for word in words.split()])
        is_inside_out = np.linalg.det(places.T @ linear.slopes(linear.centre)[0]) < 0
        return places[linear.mirror] if is_inside_out else places

    at_corners = [(corner + corners) / 2 for corner in corners]
    ways = np.array(
        [[*at_corners, *map(child, inner)] for inner in _INNER.get(cell_type.shape, [[]])]
    )
    nodes = (cell_type.corner_weights @ ways).reshape(-1, cell_type.dimension)
    listed = np.vstack([cell_type.nodes, nodes]).round(9) + 0.0
    _, first, same = np.unique(listed, axis=0, return_index=True, return_inverse=True)
    rows = np.argsort(np.argsort(first))[same.ravel()[cell_type.node_count :]]
    weights = linear.values(ways.reshape(-1, cell_type.dimension)).round(9)
    sides = sides_in_parent(cell_type, weights.reshape(-1, len(corners), len(corners)))
    shape = *ways.shape[:2], -1
    return _Division(listed[np.sort(first)], rows.reshape(shape), sides.reshape(shape))
