"""A rank's share of a body: its cells, its elements of terms, and all rows that those need."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.parallel.partition import owners_of
from gpuplast.ranks import Ranks


class Share(NamedTuple):
    has_cell: HostArray
    rows: HostArray
    owners: HostArray  # of those rows
    incidence: Any  # of its elements of terms, as `ResolvedTerm.incidence`

    @classmethod
    def of(
        cls, ranks: Ranks, has_cell: HostArray, nodes: list[HostArray], shape: tuple[int, int],
        constraint_matrix: Any = None, incidence: Any = None,
    ) -> "Share":  # fmt: skip
        """The share of this rank. `nodes` are the rows of its cells, out of `shape` (rows, d).

        An element of a term, which is a line of `incidence`, goes to the owner of its first row.
        With constraints, u = `constraint_matrix` q. A rank then also has the rows that its own
        follow, wherever they lie, so that it can apply that map by itself.
        """
        d, has_row = shape[1], np.zeros(shape[0], dtype=bool)
        for block_nodes in nodes:
            has_row[block_nodes] = True
        homes = owners_of(ranks, np.flatnonzero(has_row), shape[0])
        has_row |= homes == ranks.index
        if incidence is not None:
            incidence = incidence[np.diff(incidence.indptr) > 0]
            incidence = incidence[homes[incidence.indices[incidence.indptr[:-1]]] == ranks.index]
            has_row[incidence.indices] = True
        while constraint_matrix is not None:
            followed = constraint_matrix.tocsr()[np.repeat(has_row, d)].indices // d
            if has_row[followed].all():
                break
            has_row[followed] = True
        rows = np.flatnonzero(has_row)
        return cls(has_cell, rows, homes[rows], incidence)
