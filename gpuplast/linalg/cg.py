"""Preconditioned conjugate gradients, written once for both back ends."""

import math
from collections.abc import Callable
from functools import partial

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import inner_product, scalars_of
from gpuplast.linalg.base import Solution

Preconditioner = Callable[[Array], Array]
"""Gives z ≈ A⁻¹ r, in an array of its own. It may only call the back end's kernels."""


class ConjugateGradients:
    """An iteration is recorded once and replayed. Its scalars are read once a turn."""

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend = backend
        self._x, self._residual, self._direction, self._image = (
            backend.xp.zeros(size) for _ in range(4)
        )
        self._scalars = backend.xp.ones(5)  # ρ = r · z, the last ρ, p · A p, r · r, b · b
        self._iterations: dict[tuple[BlockMatrix, str], Work] = {}

    def solve(
        self, matrix: BlockMatrix, rhs: Array, precondition: Preconditioner, tolerance: float,
        max_iterations: int, improve: Callable[[Array, Array], object] | None = None,
    ) -> Solution:  # fmt: skip
        """To |b − A x| ≤ tolerance |b|. `improve(r, x)` may change the start from x = 0.

        Where the matrix or the preconditioner proves not to be positive, it stops unconverged.
        """
        backend, x, residual, scalars = self._backend, self._x, self._residual, self._scalars
        backend.fused(inner_product, rhs, rhs, totals=scalars[4:])
        vectors = x, residual, self._direction
        backend.fused(_start, scalars[4, ...], rhs, *vectors, totals=scalars[3:4])
        if improve:
            improve(residual, x)
            backend.multiply(matrix, x, residual, -1.0, residual)
            backend.fused(inner_product, residual, residual, totals=scalars[3:4])
        *_, remaining, square = backend.to_host(scalars).tolist()
        # A method as a key would keep its solver alive.
        if (key := (matrix, precondition.__name__)) not in self._iterations:
            self._iterations[key] = backend.recorded(partial(self._iterate, matrix, precondition))
        count, length = 0, math.sqrt(square)
        while not remaining <= tolerance**2 and count < max_iterations:
            self._iterations[key]()
            count += 1
            *positive, remaining, _ = backend.to_host(scalars).tolist()
            if not all(0 < value < math.inf for value in positive):
                scalars[:3] = 1.0
                return Solution(length * (x if count > 1 else self._direction), count, False)
        return Solution(length * x, count, remaining <= tolerance**2)

    def _iterate(self, matrix: BlockMatrix, precondition: Preconditioner) -> None:
        backend, scalars, residual = self._backend, self._scalars, self._residual
        direction, image = self._direction, self._image
        rho, last_rho, curvature, *_ = scalars_of(scalars)
        z = precondition(residual)
        backend.fused(inner_product, residual, z, totals=scalars[:1])
        backend.fused(_redirect, rho, last_rho, z, direction)
        backend.multiply(matrix, direction, image)
        backend.fused(inner_product, direction, image, totals=scalars[2:3])
        backend.fused(
            _advance, rho, curvature, direction, image, self._x, residual, totals=scalars[3:4]
        )
        backend.copy(scalars[:1], scalars[1:2])


def _start(
    xp: Namespace, square: Array, rhs: Array, x: Array, residual: Array, direction: Array
) -> list[Sum]:
    """The residual starts at length 1, so that no choice of units overflows single precision."""
    residual[...] = rhs * xp.where(square == 0, 0.0, 1 / xp.sqrt(square))
    x[...] = direction[...] = 0.0
    return [Sum(residual * residual)]


def _redirect(xp: Namespace, rho: Array, last_rho: Array, z: Array, direction: Array) -> None:
    direction[...] = z + rho / last_rho * direction


def _advance(
    xp: Namespace, rho: Array, curvature: Array, direction: Array, image: Array, x: Array, r: Array
) -> list[Sum]:
    is_sound = (rho > 0) & (curvature > 0)
    x[...] = xp.where(is_sound, x + rho / curvature * direction, x)
    r -= rho / curvature * image
    return [Sum(r * r)]
