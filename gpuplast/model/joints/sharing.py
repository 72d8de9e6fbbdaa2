"""What becomes of an averaged tie's equation at a node that cannot follow it.

Its neighbours take it over (Wohlmuth 2000; Puso 2004). To drop it would leave a hole in the joint,
through which a uniform traction could not pass.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray

_FARTHEST = 3  # in facets, from the node that gives up an equation


class Sharing(NamedTuple):
    """The nodes of a tie's first surface."""

    areas: HostArray  # each one's share of a uniform traction
    neighbours: Any  # sparse (nodes, nodes), with entries for those of one facet

    def taken(self, places: HostArray) -> "Sharing":
        return Sharing(self.areas[places], self.neighbours[places][:, places])

    def factors(
        self, givers: HostArray, can_take: Callable[[HostArray, HostArray], HostArray]
    ) -> tuple[HostArray, HostArray, HostArray]:
        """Places among the `givers`, the nodes that take from them, and the factor of each.

        Summed with their areas as weights, the equations then are what they were. `can_take` is
        asked about such pairs of a place and a node.
        """
        found = [(givers[:0], givers[:0], np.empty(0))]
        left = np.flatnonzero(np.abs(self.areas[givers]) > 1e-9 * self.areas.max(initial=0.0))
        near = self.neighbours[givers[left]]
        for _ in range(_FARTHEST):
            places, takers = near.nonzero()
            is_able = can_take(left[places], takers) & (self.areas[takers] > 0)
            places, takers = places[is_able], takers[is_able]
            given, taken = self.areas[givers[left]], self.areas[takers]
            squares = np.bincount(places, taken**2, len(left))
            is_enough = squares > (given / 4) ** 2  # or a small node would carry a large one
            places, takers, taken = (each[is_enough[places]] for each in (places, takers, taken))
            found.append((left[places], takers, given[places] * taken / squares[places]))
            left, near = left[~is_enough], near[~is_enough] @ self.neighbours
        places, takers, factors = map(np.concatenate, zip(*found, strict=True))
        return places, takers, factors

    def by_entry(self, axes: HostArray, gives: HostArray, takes: HostArray) -> Any:
        """The sparse matrix that hands the equations of the entries `gives` to those of `takes`.

        Both are masks of the d entries of each node, whose directions are `axes` (nodes, d, d).
        """
        from scipy.sparse import csr_array

        d, given = axes.shape[1], np.flatnonzero(gives)
        directions, is_open = axes.reshape(-1, d)[given], takes.reshape(-1, d)

        def parts(places: HostArray, takers: HostArray) -> HostArray:
            along = np.einsum("nij,nj->ni", axes[takers], directions[places])
            return np.asarray(along * is_open[takers])

        places, takers, factors = self.factors(
            given // d, lambda *pair: (parts(*pair) ** 2).sum(axis=1) > 1 - 1e-9
        )
        values = factors[:, None] * parts(places, takers)
        pair, slot = np.nonzero(values)
        entries = values[pair, slot], (takers[pair] * d + slot, given[places[pair]])
        return csr_array(entries, shape=(len(gives), len(gives)))
