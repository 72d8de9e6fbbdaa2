"""How large the stiffness matrix and its Cholesky factor will be, without making either."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.mesh.mesh import Mesh

_SAMPLE = 2000  # nodes
_LEAF = 8  # cells
_PATHS = 2**3


def mean_neighbours(mesh: Mesh) -> float:
    """The nodes with which a node shares a cell, itself included, from a sample."""
    sampled = np.zeros(mesh.node_count, dtype=bool)
    sampled[np.random.default_rng(0).integers(mesh.node_count, size=_SAMPLE)] = True
    pairs = []
    for block in mesh.blocks:
        cells, places = np.nonzero(sampled[block.nodes])
        own = block.nodes[cells, places].astype(np.int64)
        pairs.append((own[:, None] * mesh.node_count + block.nodes[cells]).ravel())
    return len(np.unique(np.concatenate(pairs))) / int(sampled.sum())


def factor_size(mesh: Mesh) -> tuple[float, float]:
    """The entries of the factor and the operations to make it, for one unknown per node.

    The mesh is halved again and again, as nested dissection does. Each cut makes a dense front of
    its own nodes and of the earlier cuts around it. Past the first few, one half stands for both.
    """
    width = max(block.type.node_count for block in mesh.blocks)
    nodes = np.vstack(
        [np.pad(b.nodes, ((0, 0), (0, width - b.type.node_count)), "edge") for b in mesh.blocks]
    )
    centres = mesh.points[nodes[:, 0]] + mesh.points[nodes[:, 2]]
    is_cut = np.zeros(mesh.node_count, dtype=bool)

    def marks(cells: HostArray) -> HostArray:
        marked = np.zeros(mesh.node_count, dtype=bool)
        marked[nodes[cells]] = True
        return marked

    def dissect(cells: HostArray, paths: int, level: int) -> HostArray:
        if len(cells) <= _LEAF:
            inside = own = marks(cells)
            halves = []
        else:
            along = centres[cells, np.ptp(centres[cells], axis=0).argmax()]
            # Cells with equal coordinates stay together, so that a grid is cut along a plane.
            lower = along < np.median(along)
            if not 0.2 < lower.mean() < 0.8:
                lower = np.argsort(np.argsort(along)) < len(cells) // 2
            halves = [cells[lower], cells[~lower]]
            first, second = map(marks, halves)
            inside, own = first | second, first & second
        size, border = float((own & ~is_cut).sum()), float((inside & is_cut).sum())
        is_cut[own] = True
        total = np.array(
            [size * (size / 2 + border), size * (size**2 / 3 + size * border + border**2)]
        )
        if paths > 1 or not halves:
            return total + sum(dissect(half, paths // 2, level + 1) for half in halves)
        half = halves[level // mesh.dimension % 2]  # turn by turn, so as to keep off the corners
        return np.asarray(total + len(cells) / len(half) * dissect(half, 1, level + 1))

    entries, operations = dissect(np.arange(len(nodes)), _PATHS, 0)
    return float(entries), float(operations)
