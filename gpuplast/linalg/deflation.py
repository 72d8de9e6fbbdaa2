"""Deflation by earlier solutions. Near collapse they span the soft modes that slow CG down."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import inner_product, scalars_of

CAPACITY = 16


class Deflation:
    """Solves exactly on the span of the rows W: with G = W A Wᵀ, x += Wᵀ G⁻¹ W (b − A x).

    Rows that are not yet filled are zero, so that the same kernels serve from the start.
    """

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend, zeros = backend, backend.xp.zeros
        self._rows, self._images = zeros((CAPACITY, size)), zeros((CAPACITY, size))  # W and A W
        self._gram, self._inverse = zeros((CAPACITY, CAPACITY)), zeros((CAPACITY, CAPACITY))
        self._defects, self._coefficients = zeros(CAPACITY), zeros(CAPACITY)
        self._corrected = zeros(size)
        self._stale: set[int] = set()
        self._ages = np.zeros(CAPACITY)  # when each row of `_gram` was made
        self._renewals: dict[BlockMatrix, Work] = {}
        self.added = 0

    @property
    def rows(self) -> Array:
        return self._rows[: min(self.added, CAPACITY)]

    def add(self, solution: Array) -> None:
        """Keep a solution in place of the oldest."""
        self._backend.copy(solution, self._rows[self.added % CAPACITY])
        self._stale.add(self.added % CAPACITY)
        self.added += 1

    def restore(self, rows: Array, added: int) -> None:
        self.added = added
        self.rows[...] = rows

    def forget_matrix(self) -> None:
        self._stale = set(range(len(self.rows)))

    def prepare(self, matrix: BlockMatrix) -> None:
        """Update A W and G⁻¹ for new rows or a new matrix. Call it before each solve."""
        if len(self._stale) < CAPACITY:
            self._renew(matrix, self._stale)
        else:
            if matrix not in self._renewals:
                self._renewals[matrix] = self._backend.recorded(
                    partial(self._renew, matrix, range(CAPACITY))
                )
            self._renewals[matrix]()
        self._ages[list(self._stale)], self._stale = self._ages.max() + 1, set()
        gram = self._backend.to_host(self._gram)
        gram = np.where(self._ages[:, None] >= self._ages, gram, gram.T)
        scale = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
        values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
        independent = values > 1e-8
        basis = scale[:, None] * vectors[:, independent] / np.sqrt(values[independent])
        self._inverse[...] = self._backend.to_device(basis @ basis.T)

    def correct(self, residual: Array, z: Array, out: Array = None) -> Array:
        """Return z + Wᵀ G⁻¹ (W r − A W z), which keeps CG's directions conjugate to the span."""
        fused, out = self._backend.fused, self._corrected if out is None else out
        fused(_defects, self._rows, self._images, residual, z, totals=self._defects)
        fused(
            _add_rows,
            dict(enumerate(scalars_of(self._defects))),
            self._inverse,
            0.0,
            self._coefficients,
        )
        fused(_add_rows, dict(enumerate(scalars_of(self._coefficients))), self._rows, z, out)
        return out

    def _renew(self, matrix: BlockMatrix, rows: Iterable[int]) -> None:
        for k in rows:
            self._backend.multiply(matrix, self._rows[k], self._images[k])
            self._backend.fused(inner_product, self._rows, self._images[k], totals=self._gram[k])


def _defects(xp: Namespace, rows: Array, images: Array, residual: Array, z: Array) -> list[Sum]:
    return [Sum(rows * residual - images * z)]


def _add_rows(
    xp: Namespace, factors: dict[int, Array], rows: Array, base: Array, out: Array
) -> None:
    out[...] = base + sum(factor * rows[k] for k, factor in factors.items())
