"""Reusing earlier solutions. Near collapse they span the soft modes that slow CG down."""

import numpy as np

from gpuplast.arrays import Array
from gpuplast.backend import Backend, BlockMatrix

CAPACITY = 16


class Deflation:
    """Solves exactly on the span of the rows W: with G = W A Wᵀ, x += Wᵀ G⁻¹ W (b − A x)."""

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend = backend
        self._rows = backend.xp.empty((CAPACITY, size))
        self._images = backend.xp.empty((CAPACITY, size))  # A W, for the rows that are not stale
        self._stale: set[int] = set()
        self.added = 0

    @property
    def rows(self) -> Array:
        return self._rows[: min(self.added, CAPACITY)]

    def add(self, solution: Array) -> None:
        """Keep a solution in place of the oldest."""
        self._rows[self.added % CAPACITY] = solution
        self._stale.add(self.added % CAPACITY)
        self.added += 1

    def restore(self, rows: Array, added: int) -> None:
        self.added = added
        self.rows[...] = rows

    def forget_matrix(self) -> None:
        self._stale = set(range(len(self.rows)))

    def start(self, matrix: BlockMatrix, rhs: Array) -> Array:
        """The best solution in the span. Call it before `correct`, for each solve."""
        backend, count = self._backend, len(self.rows)
        for k in self._stale:
            backend.multiply(matrix, self._rows[k], self._images[k])
        self._stale = set()
        lower = backend.xp.zeros((count, count))
        for k in range(count):
            backend.dots(self._rows[: k + 1], self._images[k], lower[k, : k + 1])
        gram = backend.to_host(lower)
        scale = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
        values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
        independent = values > 1e-8
        basis = scale[:, None] * vectors[:, independent] / np.sqrt(values[independent])
        self._inverse = backend.to_device(basis @ basis.T)
        x = backend.xp.zeros_like(rhs)
        self.correct(rhs, x)
        return x

    def correct(self, residual: Array, z: Array) -> None:
        """z += Wᵀ G⁻¹ (W r − A W z), which keeps CG's directions conjugate to the span."""
        backend, count = self._backend, len(self.rows)
        wanted, present, coefficients = backend.xp.empty((3, count))
        backend.dots(self.rows, residual, wanted)
        backend.dots(self._images[:count], z, present)
        backend.dots(self._inverse, wanted - present, coefficients)
        backend.add_rows(self.rows, coefficients, z)
