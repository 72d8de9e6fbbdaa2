"""Conforming refinement of triangles and tetrahedra, by halving their longest edges first.

A place in a cell is given by the weights of its corners, in quarters.
"""

from itertools import combinations

import numpy as np

from gpuplast.arrays import HostArray

WHOLE = 4


def bisected(
    points: HostArray, corners: HostArray, marked: HostArray
) -> tuple[HostArray, HostArray]:
    """Halve every edge of the `marked` cells, and the few others that conformity needs.

    Returns each new cell's parent, and its corners' places there: (cells, corners, weights).
    """
    count = corners.shape[1]
    pairs = np.array(list(combinations(range(count), 2)))
    ranks = _edge_ranks(points, corners[:, pairs])
    is_halved = np.zeros(ranks.max() + 1, dtype=bool)
    is_halved[ranks[marked]] = True
    # A triangle that loses any edge loses its longest first, which keeps its angles from shrinking.
    sides = [np.isin(pairs, triangle).all(axis=1) for triangle in combinations(range(count), 3)]
    triangles = np.vstack([ranks[:, side] for side in sides])
    longest = triangles.max(axis=1)
    while len(due := longest[is_halved[triangles].any(axis=1) & ~is_halved[longest]]):
        is_halved[due] = True

    # Neighbours take the edges in the same order, so they cut the side between them alike.
    parents: HostArray = np.arange(len(corners))
    waiting = np.where(is_halved[ranks], ranks, -1)
    places: HostArray = np.tile(WHOLE * np.eye(count, dtype=np.int8), (len(corners), 1, 1))
    while len(cut := np.flatnonzero(waiting.max(axis=1) >= 0)):
        ends = pairs[waiting[cut].argmax(axis=1)].T
        middles = (places[cut, ends[0]] + places[cut, ends[1]]) // 2
        copies = len(parents) + np.arange(len(cut))
        parents, waiting, places = (np.concatenate([a, a[cut]]) for a in (parents, waiting, places))
        for halves, moved in zip((cut, copies), ends, strict=True):
            places[halves, moved] = middles
            waiting[halves] = np.where(
                (pairs == moved[:, None, None]).any(axis=2), -1, waiting[halves]
            )
    order = np.argsort(parents, kind="stable")
    return parents[order], places[order]


def _edge_ranks(points: HostArray, ends: HostArray) -> HostArray:
    """A number for each distinct edge, which rises with its length."""
    keys = np.sort(ends, axis=2).astype(np.int64) @ [len(points), 1]
    edges, numbers = np.unique(keys, return_inverse=True)
    first, second = np.divmod(edges, len(points))
    squares = ((points[first] - points[second]) ** 2).sum(axis=1)
    # Rounded, so that equal edges rank alike on every machine.
    order = np.argsort(squares.astype(np.float32), kind="stable")
    return np.asarray(np.argsort(order)[numbers].reshape(keys.shape))
