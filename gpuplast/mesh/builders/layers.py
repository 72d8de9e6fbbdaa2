"""Tetrahedra between surfaces that lie one above the other, over a rectangle.

The rectangle is cut into triangles, with a column of nodes over each corner. A front rises from the
bottom, one node at a time, and each rise adds one tetrahedron over each triangle at that column
(tent pitching: Üngör and Sheffer 2002). So columns may have any numbers of nodes, and a layer may
thin out to nothing.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpuplast.arrays import HostArray, runs
from gpuplast.elements import CELL_TYPES
from gpuplast.errors import InputError
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builders.builder import MeshBuilder

_THINNEST = 0.05  # of the cell size, or of a thinner layer's greatest thickness. Less makes slivers
_BYTES_PER_CELL = 3000  # less than any solve needs


def layered_builder(
    plan: HostArray, triangles: HostArray, names: Sequence[str], heights: HostArray, size: float
) -> MeshBuilder:
    """The named layers, from the top down. `heights` (1 + layers, columns) end with the bottom.

    The groups are the layers, "top" and "bottom".
    """
    levels = _without_feather_edges(names, heights, size)[::-1]
    thicknesses = np.diff(levels, axis=0)
    rises = np.ceil(thicknesses / size - 0.25).clip(min=thicknesses > 0).astype(np.int64)
    require_host_memory(6 * _BYTES_PER_CELL * float(rises.sum()), "A mesh of that size")
    counts = 1 + rises.sum(axis=0)
    fronts = np.cumsum(np.vstack([np.cumsum(counts) - counts, rises]), axis=0)  # their nodes
    points = np.column_stack([plan.repeat(counts, axis=0), levels[0].repeat(counts)])
    for below, count, (low, high) in zip(fronts, rises, pairwise(levels), strict=False):
        nodes, columns = runs(below + 1, count), np.arange(len(plan)).repeat(count)
        shares = (nodes - below[columns]) / count[columns]
        points[nodes, 2] = (1 - shares) * low[columns] + shares * high[columns]

    builder, first = MeshBuilder(points, np.arange(len(points))), 0
    for name, below, count in zip(names, fronts[-2::-1], rises[::-1], strict=True):
        cells = np.vstack([_tents(np.roll(triangles, k, axis=1), below, count) for k in range(3)])
        labels, first = first + np.arange(len(cells)), first + len(cells)
        builder.group_elements(name, builder.add_elements(CELL_TYPES["tet4"], cells, labels))
    covered = triangles[(counts[triangles] > 1).any(axis=1)]
    for name, front in (("top", fronts[-1]), ("bottom", fronts[0])):
        faces = builder.add_elements(CELL_TYPES["tri3"], front[covered], np.arange(len(covered)))
        builder.group_elements(name, faces)
    return builder


def _without_feather_edges(names: Sequence[str], heights: HostArray, size: float) -> HostArray:
    """The surfaces, each cut off by those above. Where a layer is too thin, the next fills in."""
    levels = np.maximum(np.minimum.accumulate(heights), heights[-1])
    for layer, name in enumerate(names):
        thickness = levels[layer] - levels[layer + 1]
        if not thickness.max() > 1e-9 * size:
            raise InputError(
                f"the layer {name!r} has no thickness anywhere. List the layers from the top down, "
                "each with its upper surface, and put the bottom below them."
            )
        is_thin = thickness < _THINNEST * min(size, thickness.max())
        levels[layer + 1, is_thin] = levels[layer, is_thin]
    return np.asarray(levels)


def _tents(triangles: HostArray, below: HostArray, rises: HostArray) -> HostArray:
    """The tetrahedra that the rises of each triangle's first column add, in one layer.

    Rise j of a column with n comes at the time (2 j + 1) / 2 n. Of two at one time, the column with
    the lower number goes first, so that all triangles agree.
    """
    counts = rises[triangles[:, 0]]
    columns, rise = triangles.repeat(counts, axis=0), runs(np.zeros_like(counts), counts)[:, None]
    own, others = columns[:, :1], columns[:, 1:]
    done = ((2 * rise + 1) * rises[others] + rises[own] - (others > own)) // (2 * rises[own])
    return np.hstack([below[own] + rise, below[others] + done, below[own] + rise + 1])
