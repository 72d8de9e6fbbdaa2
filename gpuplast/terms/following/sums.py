"""Summing values at the points of elements into their nodes, or into their pairs of nodes."""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, Pattern, graphs
from gpuplast.backend.structures import MIRRORED


class WeightedSums:
    """Adds Σ weight · value, over the points of each element, to the rows that it names."""

    def __init__(
        self, backend: Backend, places: HostArray, row_count: int, point_count: int
    ) -> None:
        """`places` (elements, k) are rows of the result. A place of `row_count` is left out."""
        self._backend = backend
        around = graphs.transposed(graphs.incidence(row_count + 1, [places.astype(np.int32)]))
        entries = Pattern.stored(around.mirror_starts[:-1], around.mirror_places, places.size)
        self._entries = entries.moved(backend.to_device)
        self._ones = backend.xp.ones(len(places) * point_count)

    def add(self, weights: Array, values: Array, out: Array) -> None:
        """`weights` are (k, points), `values` (width, all points) and `out` (rows, width)."""
        self._backend.add_to_nodes(self._entries, weights, False, self._ones, values, out)


def pairs_of(row_count: int, rows: HostArray, tile: int) -> tuple[Pattern, HostArray]:
    """The pattern that elements with those `rows` give, and the places (elements, pairs) in it.

    A pair whose block is only mirrored has the place after the last.
    """
    every_row = np.arange(row_count, dtype=np.int32)[:, None]  # each needs its diagonal
    pattern, (slots, _) = graphs.stiffness_pattern(row_count, [rows, every_row], tile)
    places = pattern.row_starts[rows][:, :, None] + slots
    places[slots == MIRRORED] = len(pattern.columns)
    return pattern, places.reshape(len(rows), -1)
