"""Chebyshev smoothing, on top of block Jacobi."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.backend import Backend, BlockMatrix

_LANCZOS_STEPS = 10
_SAFETY = 1.1  # Lanczos approaches the largest eigenvalue from below
_RANGE = 20.0  # the smoother damps eigenvalues down to the largest over this


def inverse_diagonal(matrix: BlockMatrix) -> HostArray:
    """The inverses of a host matrix's diagonal blocks. Rows that are empty stay empty."""
    rows = matrix.block_rows()
    on_diagonal = np.flatnonzero(rows == matrix.columns)
    blocks = np.zeros((matrix.row_count, *matrix.block_shape))
    blocks[rows[on_diagonal]] = matrix.values[on_diagonal]
    return regular_inverse(blocks)


def regular_inverse(matrices: HostArray) -> HostArray:
    """The inverses of semidefinite matrices (..., n, n), outside their empty rows."""
    diagonal = np.einsum("...ii->...i", matrices)
    used = diagonal > 0
    shift = np.where(used, 1e-12 * diagonal, 1.0)[..., None] * np.eye(matrices.shape[-1])
    return np.asarray(np.linalg.inv(matrices + shift) * used[..., None] * used[..., None, :])


def largest_eigenvalue(backend: Backend, matrix: BlockMatrix, inverse: Array) -> float:
    """That of D⁻¹ A, from a few steps of Lanczos's method."""
    xp = backend.xp
    scaling = BlockMatrix.diagonal(xp, inverse)
    z, previous = xp.empty(matrix.shape[0]), xp.zeros(matrix.shape[0])
    noise = xp.sin(xp.arange(matrix.shape[0], dtype=float) ** 2 + 1)
    # Scaled so that soft and stiff regions have the same say.
    vector = noise / xp.maximum(inverse.diagonal(axis1=1, axis2=2).ravel(), 1e-300) ** 0.5
    vector *= inverse.diagonal(axis1=1, axis2=2).ravel() > 0
    diagonal: list[float] = []
    beside: list[float] = []
    for _ in range(_LANCZOS_STEPS):
        length = max(backend.dot(vector, backend.multiply(scaling, vector, z)), 0.0) ** 0.5
        if length <= 1e-6:
            break
        vector /= length
        z /= length
        previous *= -length
        image = backend.multiply(matrix, z, previous, 1.0, previous)
        beside.append(length)
        diagonal.append(backend.dot(image, z))
        image -= diagonal[-1] * vector
        previous, vector = vector, image
    if not diagonal:
        return 1.0
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))[-1])


@dataclass(eq=False)
class Smoother:
    backend: Backend
    matrix: BlockMatrix
    scaling: BlockMatrix  # D⁻¹
    largest: float  # eigenvalue of D⁻¹ A
    degree: int

    def apply(self, rhs: Array, x: Array, spare: Array, from_zero: bool) -> tuple[Array, Array]:
        """Smooth `x`. Returns the two vectors, that with the result first."""
        high = _SAFETY * self.largest
        centre, radius = (high + high / _RANGE) / 2, (high - high / _RANGE) / 2
        inverse, ratio = self.scaling.values, radius / centre
        if from_zero:
            x.fill(0)
            self.backend.multiply(self.scaling, rhs, spare, 1 / centre)
        else:
            self.backend.smooth(self.matrix, inverse, rhs, x, spare, 0.0, 1 / centre)
        for _ in range(self.degree - 1):
            x, spare = spare, x
            last, ratio = ratio, 1 / (2 * centre / radius - ratio)
            momentum, damping = last * ratio, 2 * ratio / radius
            self.backend.smooth(self.matrix, inverse, rhs, x, spare, momentum, damping)
        return spare, x
