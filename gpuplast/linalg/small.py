"""Small dense matrices (rows, columns, many), in array code for `Backend.fused`."""

from gpuplast.arrays import Array, Namespace


def inverse_factor(xp: Namespace, matrices: Array, noise: Array) -> Array:
    """The lower triangular W with W A Wᵀ = I, for a semidefinite A.

    A row whose pivot is below the share `noise` of its diagonal depends on the others, and is zero.
    """
    size = len(matrices)
    rest = [[matrices[i, j] for j in range(i + 1)] for i in range(size)]
    rows = xp.zeros_like(matrices)
    for k in range(size):
        rows[k, k] = 1.0
    for k in range(size):
        is_sound = rest[k][k] > noise * abs(matrices[k, k])
        scale = xp.where(is_sound, 1 / xp.sqrt(abs(rest[k][k])), 0.0)
        rows[k] *= scale
        column = {i: rest[i][k] * scale for i in range(k + 1, size)}
        for i in range(k + 1, size):
            rows[i] -= column[i] * rows[k]
            for j in range(k + 1, i + 1):
                rest[i][j] = rest[i][j] - column[i] * column[j]
    return rows


def product(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[None]).sum(axis=1)


def by_entry(blocks: Array) -> Array:
    """View blocks (many, rows, columns) as (rows, columns, many), which array code wants."""
    return blocks.transpose(1, 2, 0)
