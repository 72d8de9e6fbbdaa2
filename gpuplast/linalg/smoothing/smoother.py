"""Chebyshev smoothing of degree two, on block Jacobi. A third degree saves less than it costs."""

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend, BlockMatrix, Pattern
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Max
from gpuplast.backend.vectors import inner_product, scalars_of
from gpuplast.linalg.small import by_entry, inverse_factor, product

_LANCZOS_STEPS = 10
_CANDIDATES = 1024  # values that are tried, side by side, for the largest eigenvalue
_SAFETY = 1.1  # Lanczos approaches the largest eigenvalue from below
_RANGE = 20.0  # the smoother damps eigenvalues down to the largest over this

Weights = tuple[float, float, float]
"""The weights of a step of `Backend.smooth`: of x, of the other iterate, and the damping."""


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
        self._candidates, self._largest = xp.arange(float(_CANDIDATES)), xp.ones(1)
        self._bounding: Work | None = None

    def fit(self) -> None:
        """Make `scaling` from the present values of `matrix`. Nothing is read back."""
        backend = self._backend
        self._invert_diagonal(self.scaling.values)
        self._bounding = self._bounding or backend.recorded(lambda: self._bound(self.matrix))
        self._bounding()

    def first(self, matrix: BlockMatrix) -> tuple[Array, Array]:
        """Pre-smooth from zero. Returns the result, and a spare vector."""
        (damping, (of_x, _, again)), x, result = _weights(), self._x, self._spare
        self._backend.multiply(self.scaling, self.rhs, x, damping)
        self._step(matrix, x, result, (of_x, 0.0, again))
        return result, x

    def again(self, matrix: BlockMatrix, x: Array, spare: Array) -> Array:
        """Post-smooth `x` in place. `spare` is overwritten."""
        damping, second = _weights()
        self._step(matrix, x, spare, (1.0, 0.0, damping))
        self._step(matrix, spare, x, second)
        return x

    def _step(self, matrix: BlockMatrix, x: Array, other: Array, weights: Weights) -> None:
        self._backend.smooth(matrix, self.scaling.values, self.rhs, x, other, weights)

    def _invert_diagonal(self, out: Array) -> None:
        """Put the inverses of the diagonal blocks in `out`, and Lanczos's start in `_x`."""
        backend, matrix = self._backend, self.matrix
        blocks = by_entry(backend.take_rows(matrix.values, matrix.pattern.diagonal))
        numbers, start = backend.xp.arange(float(len(out))), self._x.reshape(-1, len(blocks)).T
        backend.fused(_invert, blocks, rounding_noise(matrix), numbers, by_entry(out), start)

    def _bound(self, matrix: BlockMatrix) -> None:
        """Divide `scaling` by the largest eigenvalue of its product with `matrix`.

        That comes from Lanczos's method, which starts from `_x`. All of it can be recorded.
        """
        backend, (squares, diagonal) = self._backend, self._tridiagonal
        vector, previous, z = self._x, self._spare, self.rhs
        backend.fill(previous, 0.0)
        for k in range(_LANCZOS_STEPS):
            backend.multiply(self.scaling, vector, z)
            backend.fused(inner_product, vector, z, totals=squares[k : k + 1])
            backend.fused(_normalise, squares[k, ...], vector, z, previous)
            backend.multiply(matrix, z, previous, 1.0, previous)
            backend.fused(inner_product, previous, z, totals=diagonal[k : k + 1])
            backend.fused(_project, diagonal[k, ...], vector, previous)
            vector, previous = previous, vector
        entries = (dict(enumerate(scalars_of(each))) for each in (squares, diagonal))
        backend.fused(_largest_eigenvalue, *entries, self._candidates, totals=self._largest)
        backend.fused(_divide, self._largest[0, ...], self.scaling.values.reshape(-1))


def rounding_noise(matrix: BlockMatrix) -> float:
    """The share of a diagonal entry below which a pivot of the matrix is only rounding."""
    return 100 * float(np.finfo(matrix.values.dtype).eps)


def _weights() -> tuple[float, Weights]:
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


def _largest_eigenvalue(
    xp: Namespace, squares: dict[int, Array], diagonal: dict[int, Array], candidates: Array
) -> list[Max]:
    """The largest eigenvalue of Lanczos's matrix T, rounded up to one of the candidates.

    They divide the range up to Gershgorin's bound. One is too small if σ I − T has a pivot that is
    not positive (Sturm's test).
    """
    is_live, entries = squares[0] > 1e-8, []
    for k in range(_LANCZOS_STEPS):
        is_live = is_live & (squares[k] > 1e-8)  # a small matrix runs out of directions
        beside = xp.where(is_live, squares[k], 0.0) if k else 0.0
        entries.append((beside, xp.where(is_live, diagonal[k], 0.0)))
    bound = 0.0
    for (before, middle), (after, _) in zip(entries, [*entries[1:], (0.0, 0.0)], strict=True):
        bound = xp.maximum(bound, middle + xp.sqrt(before) + xp.sqrt(after))
    spacing, pivot, is_too_small = bound / _CANDIDATES, 1.0, candidates < 0
    for beside, middle in entries:
        pivot = candidates * spacing - middle - beside / pivot
        is_too_small = is_too_small | (pivot <= 0)
    return [Max(xp.where(is_too_small, (candidates + 1) * spacing, 0.0))]


def _divide(xp: Namespace, divisor: Array, values: Array) -> None:
    values /= xp.where(divisor > 0, divisor, 1.0)
