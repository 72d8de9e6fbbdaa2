"""Structured meshes of a box and of the paper's L-shape."""

import math
from collections.abc import Sequence

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.elements import ELEMENTS, CellType
from gpuplast.errors import InputError
from gpuplast.memory import require_host_memory
from gpuplast.mesh.mesh import CellBlock, Mesh

# The paper's split of a grid cell, by the corners of a quadrilateral or hexahedron.
_SIMPLICES = {
    2: [(0, 1, 3), (1, 2, 3)],
    3: [(0, 1, 3, 5), (0, 3, 4, 5), (3, 4, 5, 7), (1, 2, 3, 5), (2, 5, 6, 3), (3, 5, 6, 7)],
}


def box_mesh(size: Sequence[float], cells: Sequence[int], element: str = "Q2") -> Mesh:
    """A rectangle or box from the origin to `size`, on a grid of `cells`.

    Both have two entries in 2D, and three in 3D. The `element` "Q1" or "Q2" gives linear or
    quadratic quadrilaterals or bricks, and "P1" or "P2" divides those into triangles or tetrahedra.
    """
    lengths, counts, cell_type = _checked(size, cells, element)
    return _grid_mesh(lengths, np.ones(counts, dtype=bool), cell_type)


def l_shape_mesh(size: Sequence[float], cells: Sequence[int], element: str = "Q2") -> Mesh:
    """The box without the quarter where both x and y are below half its size.

    The arguments are those of `box_mesh`. The counts of `cells` along x and y must be even.
    """
    lengths, counts, cell_type = _checked(size, cells, element)
    if counts[0] % 2 or counts[1] % 2:
        raise InputError(
            f"{counts[0]} by {counts[1]} cells cannot lose a quarter. "
            "Give an even number along x and along y.",
            "cells",
        )
    kept = np.ones(counts, dtype=bool)
    kept[: counts[0] // 2, : counts[1] // 2] = False
    return _grid_mesh(lengths, kept, cell_type)


def distorted_box(cell_type: CellType, cells: int = 2) -> Mesh:
    """A unit box of any cell type, bent so that no cell is regular, for checks."""
    d = cell_type.dimension
    mesh = _grid_mesh([1.0] * d, np.ones((cells + 1, *[cells] * (d - 1)), dtype=bool), cell_type)
    return Mesh(
        0.1 + mesh.points + 0.06 * np.sin(4 * mesh.points * np.roll(mesh.points, 1, 1)), mesh.blocks
    )


def _checked(
    size: Sequence[float], cells: Sequence[int], element: str
) -> tuple[list[float], list[int], CellType]:
    lengths = [checks.positive(length, "size") for length in checks.items(size, "size", (2, 3))]
    counts = [checks.count(n, "cells") for n in checks.items(cells, "cells", [len(lengths)])]
    cell_type = ELEMENTS[checks.choice(element, "element", ELEMENTS)][len(lengths)]
    grid_cells = math.prod(map(float, counts))
    # Refuse at once a mesh on which not even the elastic matrix and the stresses would fit.
    pieces, nodes, dimension = _local_offsets(cell_type).shape
    least = grid_cells * (4 * (nodes * dimension) ** 2 + pieces * 100 * min(cell_type.rule_sizes))
    require_host_memory(least, f"Even the smallest model on {grid_cells:.3g} grid cells")
    return lengths, counts, cell_type


def _local_offsets(cell_type: CellType) -> HostArray:
    """Node positions (cells, nodes, d) in one grid cell, in halves of its edges."""
    dimension = cell_type.dimension
    corners = ELEMENTS["Q1"][dimension].nodes + 1
    if cell_type.shape in ("quad", "hex"):
        pieces = corners[None]
    elif cell_type.shape == "wedge":
        pieces = corners[np.array([(0, 1, 3, 4, 5, 7), (1, 2, 3, 5, 6, 7)])]
    else:
        pieces = corners[np.array(_SIMPLICES[dimension])]
        inside_out = np.linalg.det(pieces[:, 1:] - pieces[:, :1]) < 0
        pieces[inside_out] = pieces[inside_out][:, cell_type.linear.mirror]
    return np.asarray(np.rint(cell_type.corner_weights @ pieces), dtype=np.int64)


def _grid_mesh(lengths: list[float], kept: HostArray, cell_type: CellType) -> Mesh:
    # Nodes lie on a grid of half the spacing, and are numbered with x running fastest.
    fine = 2 * np.array(kept.shape) + 1
    strides = np.cumprod([1, *fine[:-1]])
    origins = 2 * np.argwhere(kept.T)[:, ::-1] @ strides
    offsets = (_local_offsets(cell_type) @ strides).ravel()
    used = np.zeros(fine.prod(), dtype=bool)
    for offset in offsets:
        used[offset:][origins] = True
    sites, numbers = np.flatnonzero(used), np.empty(len(used), dtype=np.int32)
    numbers[sites] = np.arange(len(sites))
    nodes = np.empty((len(origins), len(offsets)), dtype=np.int32)
    for chunk in chunks(len(origins), 4096):
        numbers.take(origins[chunk, None] + offsets, out=nodes[chunk])
    indices = np.unravel_index(sites, fine, order="F")
    axes = zip(indices, lengths, fine, strict=True)
    points = np.column_stack([index * length / (count - 1) for index, length, count in axes])
    return Mesh(points, (CellBlock(cell_type, nodes.reshape(-1, cell_type.node_count)),))
