"""Nested dissection (George 1973): the order of elimination, and the pattern of the factor.

A region is cut across whichever axis gives the separator with the fewest nodes, and the separator
is eliminated after both halves. Its nodes make dense columns of the factor, which are kept in
panels.
"""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, runs
from gpuplast.backend import Pattern, graphs
from gpuplast.backend.cpu.threads import run_kernel

_LEAF = 32  # unknowns, below which a cut saves less than a further panel costs
_PANEL = 128  # columns: enough for the speed of BLAS, and few enough for its cache
_CUT = 2  # as in kernels/dissection.py, which is imported only to be compiled


class Panels(NamedTuple):
    """The factor's columns in dense groups. A panel comes after all that it depends on.

    All fields but `order` number the nodes in the order of elimination.
    """

    order: HostArray  # the nodes, in the order of elimination
    firsts: HostArray  # (panels + 1,): the first column of each panel
    parents: HostArray  # for each panel, the next one that it updates, or −1
    row_starts: HostArray
    rows: HostArray  # rising in each panel, so the rows of its diagonal block come first


def dissect(pattern: Pattern, points: HostArray, used: HostArray, block_size: int) -> Panels:
    """Order the `used` nodes, which lie at `points`, and find the panels of the factor.

    The `pattern` is symmetric, with its diagonal.
    """
    graph = graphs.product(pattern, Pattern.identity(pattern.row_count)).arrays[:2]
    order, fronts = _fronts(graph, points, used, max(_LEAF // block_size, 3))
    starts, ends, above = fronts[np.argsort(fronts[:, 0])].T
    counts = -((starts - ends) // (_PANEL // block_size))
    front = np.repeat(np.arange(len(counts)), counts)
    within = runs(0 * counts, counts)
    firsts = np.append(starts[front] + (ends - starts)[front] * within // counts[front], len(order))
    parents = np.arange(1, len(firsts))
    parents[np.cumsum(counts) - 1] = np.where(above < 0, -1, firsts.searchsorted(above))

    panel_of_node = np.full(pattern.row_count, -1, dtype=np.int32)
    panel_of_node[order] = np.repeat(np.arange(len(parents)), np.diff(firsts))
    row_starts, rows = np.zeros(len(firsts), dtype=np.int64), np.empty(0, dtype=np.int32)
    given = "dissection.list_rows", 1, graph, order, panel_of_node, parents
    run_kernel(*given, row_starts[1:], np.full(len(parents), -1), rows)
    rows = np.empty(np.cumsum(row_starts, out=row_starts)[-1], dtype=np.int32)
    run_kernel(*given, row_starts.copy(), np.full(len(parents), -1), rows)
    return Panels(order, firsts, parents, row_starts, rows)


def _fronts(
    graph: tuple[HostArray, ...], points: HostArray, used: HostArray, leaf: int
) -> tuple[HostArray, HostArray]:
    """The order of elimination, and the fronts, which are the separators and the leaves.

    A front is its start and end in that order, and the start of the separator above it.
    """
    kept = np.flatnonzero(used).astype(np.int32)
    orders = np.stack(
        [kept[np.argsort(along, kind="stable")] for along in _directions(points[kept])]
    )
    nodes, room = np.full((len(used), 6), _CUT, np.int32), np.empty(2 * len(kept) + 1, np.int32)
    regions, fronts = np.array([[0, len(kept), -1]]), []
    while len(regions := regions[regions[:, 1] > regions[:, 0]]):
        is_leaf = regions[:, 1] - regions[:, 0] <= leaf
        fronts.append(regions[is_leaf])
        regions = regions[~is_leaf]
        sizes = np.empty((len(regions), 3), dtype=np.int64)
        run_kernel("dissection.cut", len(regions), graph, regions, orders, nodes, room, sizes)
        (low, end, above), (high, cut, _) = regions.T, regions[:, 0] + sizes.cumsum(axis=1).T
        fronts.append(np.column_stack([cut, end, above]))
        regions = np.vstack([np.column_stack([low, high, cut]), np.column_stack([high, cut, cut])])
    return orders[0].copy(), np.vstack(fronts)


def _directions(points: HostArray) -> HostArray:
    """Coordinates along the global axes, and along the principal axes where those differ."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    return np.hstack([centred, centred @ axes[:, np.abs(axes).max(axis=0) < 0.99]]).T
