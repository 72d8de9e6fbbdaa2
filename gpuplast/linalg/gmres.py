"""GMRES, for a matrix that is not symmetric, preconditioned by the solver of one that is."""

import math
from collections.abc import Callable

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend
from gpuplast.backend.vectors import combine, inner_product, scalars_of
from gpuplast.linalg.base import Border, Solution
from gpuplast.linalg.cg import Preconditioner

_BLOCK = 8  # vectors of the basis that one kernel takes, so that its cost follows their count
RESTART = 8 * _BLOCK - 1


class Gmres:
    """The basis stays on the back end. One column of the small matrix is read each iteration."""

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend, zeros = backend, backend.xp.zeros
        self._basis = zeros((RESTART + 1, size))
        self._column = zeros(RESTART + 3)  # then the square of what is left, and a border's sum
        self._vector, self._image = zeros(size), zeros(size)

    def solve(
        self, multiply: Callable[[Array, Array], object], precondition: Preconditioner, rhs: Array,
        tolerance: float, max_iterations: int, border: Border | None = None,
    ) -> Solution:  # fmt: skip
        """`multiply(x, out)` gives A x. With a `border`, it works where that holds."""
        backend, image = self._backend, self._image
        x, count, multiplier = backend.xp.zeros_like(rhs), 0, 0.0
        backend.copy(rhs, image)
        goal = tolerance * (length := backend.norm(image))
        while goal < length < math.inf and count < max_iterations:
            most = min(RESTART, max_iterations - count)
            weights = self._cycle(multiply, precondition, border, length, goal, most)
            backend.fill(image, 0.0)
            self._column[: RESTART + 1] = backend.to_device(
                np.pad(-weights, (0, RESTART + 1 - len(weights)))
            )
            for first in range(0, len(weights), _BLOCK):
                self._remove(first, image)
            scale = backend.norm(image) or 1.0  # single precision wants vectors of about length 1
            x += scale * self._direction(precondition, image / scale, border)
            multiply(x, image)
            backend.fused(combine, rhs, -1.0, image, image)
            if border:
                multiplier = -backend.dot(border.mode, image)
                backend.fused(combine, image, multiplier, border.normal, image)
            count, before, length = count + len(weights), length, backend.norm(image)
            if not length < 0.9 * before:  # it has stalled, or met round-off
                break
        return Solution(x, count, length <= max(goal, 1e-3 * backend.norm(rhs)), multiplier)

    def _cycle(
        self, multiply: Callable[[Array, Array], object], precondition: Preconditioner,
        border: Border | None, length: float, goal: float, most: int,
    ) -> Array:  # fmt: skip
        """From the residual in `_image`. Returns the best weights of the basis, on the host."""
        backend, basis, image, column = self._backend, self._basis, self._image, self._column
        triangle, turning = np.zeros((most, most)), np.eye(most + 1)
        left, k = length, -1
        for k in range(most):
            if not k % _BLOCK:
                backend.fill(basis[k : k + _BLOCK], 0.0)
            backend.fused(_scaled, 1 / left, image, basis[k])
            multiply(self._direction(precondition, basis[k], border), image)
            if border:
                self._project(border.mode, border.normal, image)
            for first in range(0, k + 1, _BLOCK):
                own = slice(first, first + _BLOCK)
                backend.fused(inner_product, basis[own], image, totals=column[own])
                self._remove(first, image)
            backend.fused(inner_product, image, image, totals=column[-2:-1])
            read = backend.to_host(column)
            own_column, left = turning[: k + 1, : k + 1] @ read[: k + 1], math.sqrt(read[-2])
            if not 0 < (radius := math.hypot(own_column[k], left)) < math.inf:
                k -= 1
                break
            # Givens's rotation keeps the small matrix triangular.
            cosine, sine, own_column[k] = own_column[k] / radius, left / radius, radius
            turning[k : k + 2] = np.array([[cosine, sine], [-sine, cosine]]) @ turning[k : k + 2]
            triangle[: k + 1, k] = own_column
            if length * abs(turning[k + 1, 0]) <= goal:
                break
        return np.linalg.solve(triangle[: k + 1, : k + 1], length * turning[: k + 1, 0])

    def _direction(
        self, precondition: Preconditioner, vector: Array, border: Border | None
    ) -> Array:
        self._backend.copy(precondition(vector), self._vector)
        if border:
            self._project(border.normal, border.mode, self._vector)
        return self._vector

    def _project(self, gauge: Array, along: Array, vector: Array) -> None:
        self._backend.fused(inner_product, gauge, vector, totals=self._column[-1:])
        self._backend.fused(_subtract, {0: self._column[-1, ...]}, along[None], vector)

    def _remove(self, first: int, vector: Array) -> None:
        own = slice(first, first + _BLOCK)
        factors = dict(enumerate(scalars_of(self._column[own])))
        self._backend.fused(_subtract, factors, self._basis[own], vector)


def _scaled(xp: Namespace, factor: Array, vector: Array, out: Array) -> None:
    out[...] = factor * vector


def _subtract(xp: Namespace, factors: dict[int, Array], rows: Array, vector: Array) -> None:
    vector -= sum(factor * rows[k] for k, factor in factors.items())
