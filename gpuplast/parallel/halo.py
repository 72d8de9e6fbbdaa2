"""Rows that several ranks have. One owns each, and on the others it is a ghost."""

from itertools import pairwise

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix


class Halo:
    """Exchanges shared rows. Its arrays have a row, or a run of entries, for each of `rows`.

    Only shared rows cross to the host.
    """

    def __init__(self, backend: Backend, rows: HostArray, owners: HostArray) -> None:
        """`rows` are this rank's, by the numbers that all ranks know, and `owners` theirs."""
        self._backend, self._ranks, self.owners = backend, backend.ranks, owners
        self._rows, self.is_owned = rows, owners == self._ranks.index
        ghosts = np.flatnonzero(~self.is_owned)
        ghosts = ghosts[np.argsort(owners[ghosts], kind="stable")]
        counts = np.bincount(owners[ghosts], minlength=self._ranks.size)
        wanted = self._ranks.swap(np.split(rows[ghosts], np.cumsum(counts[:-1])))
        order = np.argsort(rows)
        lent = order[rows[order].searchsorted(np.concatenate(wanted))]
        shared, self._places = np.unique(lent, return_inverse=True)
        self._owners, self._borrowers = _runs(counts), _runs(np.array(list(map(len, wanted))))
        self._ghosts, self._lent, self._shared = map(backend.to_device, (ghosts, lent, shared))
        self._input: Array = None

    def of(self, some: HostArray) -> "Halo":
        """The halo of some rows, on which all ranks agree."""
        return Halo(self._backend, self._rows[some], self.owners[some])

    @property
    def traffic(self) -> int:
        """The count of the rows that one exchange sends and receives."""
        return len(self._ghosts) + len(self._lent)

    def update_ghosts(self, values: Array) -> Array:
        """Give each ghost its owner's value."""
        rows = values.reshape(len(self.owners), -1)
        received = self._pass(rows, self._lent, self._borrowers, self._ghosts, self._owners)
        if len(received):
            rows[self._ghosts] = self._backend.to_device(received)
        return values

    def collect(self, values: Array) -> Array:
        """Add each ghost's value to its owner's, and leave zero."""
        rows = values.reshape(len(self.owners), -1)
        received = self._pass(rows, self._ghosts, self._owners, self._lent, self._borrowers)
        if len(received):
            sums = np.zeros((len(self._shared), rows.shape[1]), dtype=rows.dtype)
            for run in self._borrowers.values():
                sums[self._places[run]] += received[run]
            rows[self._shared] += self._backend.to_device(sums)
        if len(self._ghosts):
            rows[self._ghosts] = 0.0
        return values

    def multiply(self, matrix: BlockMatrix, x: Array, out: Array) -> Array:
        """out = A x, where A is the sum of the ranks' matrices."""
        if self._input is None:
            self._input = self._backend.xp.empty_like(x)
        self._backend.copy(x, self._input)
        return self.collect(self._backend.multiply(matrix, self.update_ghosts(self._input), out))

    def _pass(
        self, rows: Array, given: Array, takers: dict[int, slice], taken: Array,
        givers: dict[int, slice],
    ) -> HostArray:  # fmt: skip
        sent = self._backend.to_host(rows.take(given, axis=0)) if takers else np.empty(0)
        received = np.empty((len(taken), rows.shape[1]), dtype=rows.dtype)
        self._ranks.exchange(
            {other: sent[run] for other, run in takers.items()},
            {other: received[run] for other, run in givers.items()},
        )
        return received


def _runs(counts: HostArray) -> dict[int, slice]:
    bounds = pairwise(np.append(0, np.cumsum(counts)).tolist())
    return {rank: slice(start, stop) for rank, (start, stop) in enumerate(bounds) if stop > start}
