"""Preconditioned conjugate gradients, written once for both back ends."""

import math
from collections.abc import Callable

from gpuplast.arrays import Array
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.linalg.base import Solution

Preconditioner = Callable[[Array, Array], None]
"""Writes z ≈ A⁻¹ r into its second argument."""


def conjugate_gradients(
    backend: Backend,
    matrix: BlockMatrix,
    rhs: Array,
    precondition: Preconditioner,
    tolerance: float,
    max_iterations: int,
    start: Array = None,
) -> Solution:
    """Solve to |b − A x| ≤ tolerance |b|. The scalars stay on the device, and are read once a turn.

    Where the matrix or the preconditioner proves not to be positive, it stops unconverged.
    """
    xp = backend.xp
    goal = tolerance**2 * backend.dot(rhs, rhs)
    x, residual = xp.zeros_like(rhs), rhs.copy()
    if goal == 0:
        return Solution(x, 0, True)
    if start is not None:
        x = start
        backend.multiply(matrix, x, residual, -1.0, rhs)
        if backend.dot(residual, residual) <= goal:
            return Solution(x, 0, True)
    z, direction, image = xp.empty_like(rhs), xp.empty_like(rhs), xp.empty_like(rhs)
    scalars = xp.ones(4)
    rho, old_rho, curvature, squared_residual = (scalars[k : k + 1] for k in range(4))
    for iteration in range(1, max_iterations + 1):
        precondition(residual, z)
        rho, old_rho = old_rho, rho
        backend.dots(residual, z, rho)
        if iteration == 1:
            direction[...] = z
        else:
            backend.redirect(rho, old_rho, z, direction)
        backend.multiply(matrix, direction, image)
        backend.dots(direction, image, curvature)
        backend.advance(rho, curvature, direction, image, x, residual)
        backend.dots(residual, residual, squared_residual)
        *positive, remaining = backend.to_host(scalars).tolist()
        if not all(0 < value < math.inf for value in positive):
            return Solution(x if iteration > 1 else z, iteration, False)
        if remaining <= goal:
            return Solution(x, iteration, True)
    return Solution(x, max_iterations, False)
