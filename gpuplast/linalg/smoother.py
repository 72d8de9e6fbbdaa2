"""Chebyshev smoothing of degree two, on block Jacobi. A third degree saves less than it costs."""

from functools import cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend, BlockMatrix, Pattern
from gpuplast.backend.base import Work
from gpuplast.backend.vectors import inner_product
from gpuplast.linalg.small import by_entry, inverse_factor, product

_LANCZOS_STEPS = 10
_SAFETY = 1.1  # Lanczos approaches the largest eigenvalue from below
_RANGE = 20.0  # the smoother damps eigenvalues down to the largest over this


class Smoother:
    """A level's matrix and vectors. `scaling` is D⁻¹ over the largest eigenvalue of D⁻¹ A."""

    def __init__(self, backend: Backend, matrix: BlockMatrix) -> None:
        self._backend, self.matrix = backend, matrix
        xp, rows, precision = backend.xp, matrix.pattern.row_count, matrix.values.dtype
        blocks = xp.zeros((rows, *matrix.block_shape), dtype=precision)
        self.scaling = BlockMatrix(Pattern.identity(rows).moved(backend.to_device), blocks)
        self.rhs, self._x, self._spare = (
            xp.zeros(matrix.shape[0], dtype=precision) for _ in range(3)
        )
        # Lanczos's matrix: the squares of the entries beside the diagonal, then the diagonal.
        self._tridiagonal = xp.zeros((2, _LANCZOS_STEPS))

    def measure(self) -> Array:
        """Invert the diagonal blocks and run Lanczos's method.

        The caller reads the tridiagonal matrix that this returns to the host, and passes it to
        `fit`.
        """
        backend, matrix = self._backend, self.matrix
        noise = 100 * float(np.finfo(matrix.values.dtype).eps)
        diagonal = backend.take_rows(matrix.values, matrix.pattern.diagonal)
        blocks, inverses = by_entry(diagonal), by_entry(self.scaling.values)
        numbers, start = (
            backend.xp.arange(float(len(self.scaling.values))),
            self._x.reshape(-1, len(blocks)).T,
        )
        backend.fused(_invert, blocks, noise, numbers, inverses, start)
        self._lanczos()
        return self._tridiagonal

    def fit(self, tridiagonal: HostArray) -> None:
        """Divide `scaling` by the largest eigenvalue of the tridiagonal matrix from `measure`."""
        squares, diagonal = np.nan_to_num(tridiagonal, posinf=0.0, neginf=0.0)
        count = np.append(squares > 1e-8, False).argmin()  # a small matrix runs out of directions
        dense = np.diag(diagonal[:count]) + np.diag(np.sqrt(squares[1:count]), -1)
        largest = float(np.linalg.eigvalsh(dense)[-1]) if count else 1.0
        self._backend.fused(_divide, largest, self.scaling.values.reshape(-1))

    def first(self, matrix: BlockMatrix) -> tuple[Array, Array]:
        """Pre-smooth from zero. Returns the result, and a spare vector."""
        (damping, (of_x, _, again)), x, result = _weights(), self._x, self._spare
        self._backend.multiply(self.scaling, self.rhs, x, damping)
        self._backend.smooth(matrix, self.scaling.values, self.rhs, x, result, (of_x, 0.0, again))
        return result, x

    def again(self, matrix: BlockMatrix, x: Array, spare: Array) -> Array:
        """Post-smooth `x` in place. `spare` is overwritten."""
        (damping, second), given = _weights(), (matrix, self.scaling.values, self.rhs)
        self._backend.smooth(*given, x, spare, (1.0, 0.0, damping))
        self._backend.smooth(*given, spare, x, second)
        return x

    @cached_property
    def _lanczos(self) -> Work:
        backend, (squares, diagonal) = self._backend, self._tridiagonal

        def work() -> None:
            vector, previous, z = self._x, self._spare, self.rhs
            backend.fill(previous, 0.0)
            for k in range(_LANCZOS_STEPS):
                backend.multiply(self.scaling, vector, z)
                backend.fused(inner_product, vector, z, totals=squares[k : k + 1])
                backend.fused(_normalise, squares[k, ...], vector, z, previous)
                backend.multiply(self.matrix, z, previous, 1.0, previous)
                backend.fused(inner_product, previous, z, totals=diagonal[k : k + 1])
                backend.fused(_project, diagonal[k, ...], vector, previous)
                vector, previous = previous, vector

        return backend.recorded(work)


def _weights() -> tuple[float, tuple[float, float, float]]:
    """The damping of the first step, and the weights of the second for `Backend.smooth`."""
    centre, radius = _SAFETY * (1 + 1 / _RANGE) / 2, _SAFETY * (1 - 1 / _RANGE) / 2
    momentum = 1 / (2 * (centre / radius) ** 2 - 1)
    return 1 / centre, (1 + momentum, -momentum, (1 + momentum) / centre)


def _invert(
    xp: Namespace, blocks: Array, noise: Array, numbers: Array, inverses: Array, start: Array
) -> None:
    """Invert the diagonal blocks, and make a pseudo-random start for Lanczos's method.

    The start is scaled by the diagonal, so that soft and stiff regions count alike.
    """
    factor = inverse_factor(xp, blocks, noise)
    inverses[...] = product(factor.transpose(1, 0, 2), factor)
    for k in range(len(blocks)):
        turned = _fraction(xp, (len(blocks) * numbers + k + 1) * (5**0.5 - 1) / 2)
        start[k] = (_fraction(xp, 104729 * turned * turned) - 0.5) * xp.sqrt(abs(blocks[k, k]))


def _fraction(xp: Namespace, values: Array) -> Array:
    return values - xp.floor(values)


def _normalise(xp: Namespace, square: Array, vector: Array, z: Array, previous: Array) -> None:
    length = xp.sqrt(square)
    vector /= length
    z /= length
    previous *= -length


def _project(xp: Namespace, diagonal: Array, vector: Array, image: Array) -> None:
    image -= diagonal * vector


def _divide(xp: Namespace, divisor: Array, values: Array) -> None:
    values /= divisor
