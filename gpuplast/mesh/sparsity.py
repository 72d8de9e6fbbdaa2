"""How large the stiffness matrix and its Cholesky factor will be, without making either."""

from itertools import count

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.backend import graphs
from gpuplast.backend.cpu.threads import run_kernel
from gpuplast.mesh.geometry import cell_bounds, kernel_arrays
from gpuplast.mesh.mesh import Mesh

_SAMPLE = 2000  # nodes, or cells
_PRIME = 2**31 - 1  # its multiples scatter over any count of cells
_LEAF = 2  # cells
_PATHS = 4
_FIT = {2: 1.15, 3: 0.9}  # scales our count of entries to PARDISO's, by dimension


def mean_neighbours(mesh: Mesh) -> float:
    """The mean count of nodes that share a cell with a node, itself included, from a sample."""
    sampled = np.zeros(mesh.node_count, dtype=bool)
    sampled[np.random.default_rng(0).integers(mesh.node_count, size=_SAMPLE)] = True
    pairs = []
    for block in mesh.blocks:
        nodes = block.nodes.compress(graphs.cells_touching(block.nodes, sampled), axis=0)
        cells, places = np.nonzero(sampled[nodes])
        samples = nodes[cells, places].astype(np.int64)
        pairs.append((samples[:, None] * mesh.node_count + nodes[cells]).ravel())
    return len(distinct(pairs)) / int(sampled.sum())


def factor_size(mesh: Mesh) -> tuple[float, float]:
    """The entries of the factor and the operations to make it, for one unknown per node.

    The mesh is halved again and again, as nested dissection does. Each cut makes a dense front of
    its own nodes and of the earlier cuts around it. Past the first few, one half stands for both.
    """
    width = max(block.type.node_count for block in mesh.blocks)
    blocks = [
        np.pad(b.nodes, ((0, 0), (0, width - b.type.node_count)), "edge") for b in mesh.blocks
    ]
    points, nodes = kernel_arrays(mesh.points, blocks[0] if len(blocks) == 1 else np.vstack(blocks))
    lows, highs = cell_bounds(points, nodes, min(2**mesh.dimension, width))
    # The middle of a cell's bounds is shared by the simplices of a grid cell, so cuts stay flat.
    centres = (lows + highs) / 2
    is_cut, stamps = np.zeros(mesh.node_count, dtype=bool), np.zeros(mesh.node_count, np.int32)
    unused_stamps = count(1, 2)

    def front(first: HostArray, second: HostArray) -> list[int]:
        """Cut between two sets of cells. Returns the size of the cut, and of the cuts around it."""
        sizes, marks = np.empty(2, dtype=np.int64), (next(unused_stamps), stamps, is_cut)
        run_kernel("mesh.cut_between", 1, nodes, first, second, *marks, sizes)
        return list(sizes.tolist())

    def halved(cells: HostArray) -> list[HostArray]:
        """Halve the cells across the axis on which the middle plane meets the fewest."""
        sample = cells[np.arange(min(len(cells), _SAMPLE)) * _PRIME % len(cells)]
        middles = np.sort(centres[:, sample])[:, len(sample) // 2, None]
        axis = ((lows[:, sample] <= middles) & (middles < highs[:, sample])).sum(axis=1).argmin()
        along = centres[axis].take(cells)
        lower = along < np.partition(along, len(cells) // 2)[len(cells) // 2]
        if not 0.3 < lower.mean() < 0.7:
            lower = np.argsort(np.argsort(along)) < len(cells) // 2
        return [cells.compress(lower), cells.compress(~lower)]

    def dissect(cells: HostArray, paths: int, level: int) -> HostArray:
        halves = halved(cells) if len(cells) > _LEAF else []
        size, border = map(float, front(*(halves or [cells, cells])))
        total = size * np.array([size / 2 + border, size**2 / 3 + size * border + border**2])
        if paths > 1 or not halves:
            return np.asarray(total + sum(dissect(half, paths // 2, level + 1) for half in halves))
        half = halves[level // mesh.dimension % 2]  # turn by turn, so as to keep off the corners
        return np.asarray(total + len(cells) / len(half) * dissect(half, 1, level + 1))

    entries, operations = dissect(np.arange(len(nodes)), _PATHS, 0)
    fit = _FIT[mesh.dimension]
    return fit * float(entries), fit**1.5 * float(operations)
