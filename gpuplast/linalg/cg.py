"""Preconditioned conjugate gradients, written once for both back ends."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import combine, inner_product, scalars_of
from gpuplast.linalg.base import Border, Solution

_LOOK = 8  # iterations between estimates of the condition number

Preconditioner = Callable[[Array], Array]
"""Gives z ≈ A⁻¹ r, in an array that the preconditioner keeps.

It may only call the back end's kernels.
"""


class ConjugateGradients:
    """CG whose iteration is recorded once and replayed, with one read of its scalars each time."""

    def __init__(
        self, backend: Backend, size: int,
        multiply: Callable[[BlockMatrix, Array, Array], Array] | None = None,
    ) -> None:  # fmt: skip
        """A `multiply` replaces the back end's product of a matrix and a vector.

        Nothing is recorded then, so it and the preconditioner may be any code.
        """
        self._backend, self._multiply = backend, multiply
        self._x, self._residual, self._direction, self._image = (
            backend.xp.zeros(size) for _ in range(4)
        )
        # The last ρ, ρ = r · z, normal · z, p · A p, mode · A p, r · r, b · b
        self._scalars = backend.xp.ones(7)
        self._border: Border | None = None
        self._iterations: dict[tuple[BlockMatrix, str, bool], Work] = {}

    def solve(
        self, matrix: BlockMatrix, rhs: Array, precondition: Preconditioner, tolerance: float,
        max_iterations: int, improve: Callable[[Array, Array], object] | None = None,
        border: Border | None = None, most_condition: float = math.inf, most_negative: float = 0,
    ) -> Solution:  # fmt: skip
        """Iterate until |b − A x| ≤ tolerance |b|. `improve(r, x)` may change the start, x = 0.

        If the matrix or the preconditioner proves not to be positive, the solve stops unconverged,
        with the direction that it has so far. But the recurrences hold for an indefinite matrix
        too, and it follows them through the first `most_negative` directions of negative curvature.
        With a `border`, the tolerance may be met in energy instead. It gives up as hopeless
        once its own estimate of the condition number passes `most_condition`.
        """
        backend, x, residual, scalars = self._backend, self._x, self._residual, self._scalars
        backend.fused(inner_product, rhs, rhs, totals=scalars[6:7])
        vectors = x, residual, self._direction
        backend.fused(_start, scalars[6, ...], rhs, *vectors, totals=scalars[5:6])
        if improve:
            improve(residual, x)
            backend.multiply(matrix, x, residual, -1.0, residual)
            backend.fused(inner_product, residual, residual, totals=scalars[5:6])
        iterate = self._iteration(matrix, precondition, border)
        *_, remaining, square = backend.to_host(scalars).tolist()
        count, length, multiplier = 0, math.sqrt(square), 0.0
        gained, negatives = 0.0, 0  # x · A x, and the directions of negative curvature
        coefficients: list[tuple[float, float]] = []
        while not remaining <= tolerance**2 and count < max_iterations:
            iterate()
            count += 1
            _, rho, _, curvature, pull, remaining, _ = backend.to_host(scalars).tolist()
            is_negative = 0 < rho < math.inf and -math.inf < curvature < 0
            negatives += is_negative
            if is_negative and negatives <= most_negative:  # `_advance` has left x as it was
                backend.fused(combine, x, rho / curvature, self._direction, x)
            elif not (0 < rho < math.inf and 0 < curvature < math.inf):
                scalars.fill(1.0)
                found = length * (x if count > 1 else self._direction)
                return Solution(found, count, False, is_indefinite=negatives > 0)
            if most_condition < math.inf and not remaining <= tolerance**2:
                coefficients.append((rho, curvature))
                if not count % _LOOK and condition_number(coefficients) > most_condition:
                    return Solution(length * x, count, False, is_hopeless=True)
            if border:
                multiplier += rho / curvature * pull
                gained += (gain := rho**2 / curvature)
                # Nash and Sofer's rule: as many iterations again would add little to the energy.
                remaining = 0.0 if count * gain <= tolerance * gained else remaining
        converged, multiplier = remaining <= tolerance**2, length * multiplier
        return Solution(length * x, count, converged, multiplier, is_indefinite=negatives > 0)

    def _iteration(
        self, matrix: BlockMatrix, precondition: Preconditioner, border: Border | None
    ) -> Work:
        if border:
            self._border = self._border or Border(*map(self._backend.xp.empty_like, border))
            for given, kept in zip(border, self._border, strict=True):
                self._backend.copy(given, kept)
        vectors = (border and self._border) or (None, None)
        work = partial(self._iterate, matrix, precondition, *vectors)
        if self._multiply:
            return work
        # The key has the preconditioner's name, since a bound method would keep its solver alive.
        if (key := (matrix, precondition.__name__, bool(border))) not in self._iterations:
            self._iterations[key] = self._backend.recorded(work)
        return self._iterations[key]

    def _iterate(
        self, matrix: BlockMatrix, precondition: Preconditioner, normal: Array, mode: Array
    ) -> None:
        """Do one iteration of CG.

        With a border, directions lose their component along `mode`, and residuals theirs along
        `normal`.
        """
        fused, scalars, residual = self._backend.fused, self._scalars, self._residual
        direction, image, sums = self._direction, self._image, 1 if mode is None else 2
        last_rho, rho, excess, curvature, pull, *_ = scalars_of(scalars)
        z = precondition(residual)
        fused(inner_product, z, residual, normal, totals=scalars[1 : 1 + sums])
        fused(_redirect, rho, last_rho, z, excess, mode, direction)
        (self._multiply or self._backend.multiply)(matrix, direction, image)
        fused(inner_product, image, direction, mode, totals=scalars[3 : 3 + sums])
        fused(
            _advance,
            rho,
            curvature,
            direction,
            image,
            pull,
            normal,
            self._x,
            residual,
            totals=scalars[5:6],
        )
        self._backend.copy(scalars[1:2], scalars[:1])


def condition_number(coefficients: list[tuple[float, float]]) -> float:
    """A lower bound on the preconditioned condition number, from CG's r · z and p · A p.

    They give the tridiagonal matrix of Lanczos's method (Saad 2003, section 6.7.3).
    """
    rho, curvature = np.array(coefficients).T
    inverse_steps, ratios = curvature / rho, rho[1:] / rho[:-1]
    diagonal = inverse_steps + np.append(0, ratios * inverse_steps[:-1])
    beside = np.sqrt(ratios) * inverse_steps[:-1]
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))
    return float(values[-1] / values[0]) if values[0] > 0 else math.inf


def _start(
    xp: Namespace, square: Array, rhs: Array, x: Array, residual: Array, direction: Array
) -> list[Sum]:
    """Start from x = 0 with a residual of length 1, so that no units overflow single precision."""
    residual[...] = rhs * xp.where(square == 0, 0.0, 1 / xp.sqrt(square))
    x[...] = direction[...] = 0.0
    return [Sum(residual * residual)]


def _redirect(
    xp: Namespace, rho: Array, last_rho: Array, z: Array, excess: Array, mode: Array, out: Array
) -> None:
    out[...] = (z if mode is None else z - excess * mode) + rho / last_rho * out


def _advance(
    xp: Namespace, rho: Array, curvature: Array, direction: Array, image: Array,
    pull: Array, normal: Array, x: Array, r: Array,
) -> list[Sum]:  # fmt: skip
    is_sound = (rho > 0) & (curvature > 0)
    x[...] = xp.where(is_sound, x + rho / curvature * direction, x)
    r -= rho / curvature * (image if normal is None else image - pull * normal)
    return [Sum(r * r)]
