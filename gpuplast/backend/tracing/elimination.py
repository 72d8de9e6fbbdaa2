"""Small linear systems, one at each point: Gaussian elimination with partial pivoting.

This is array code with no branches, for symbols and for real arrays alike. A matrix is
(rows, columns, ...), where the other axes run over the systems. A singular one gives NaN or ∞.
"""

from gpuplast.arrays import Array, Namespace


def solved(xp: Namespace, matrix: Array, sides: Array) -> Array:
    """The solutions (n, k, ...) for a matrix (n, n, ...) and right-hand sides (n, k, ...)."""
    rows, _ = _triangle(xp, xp.concatenate([matrix, sides], axis=1))
    found: list[Array] = []
    for row in reversed(rows):
        rest = row[1 + len(found) :]
        for factor, known in zip(row[1:], found, strict=False):
            rest = rest - factor * known
        found.insert(0, rest * (1 / row[0]))
    return xp.stack(found)


def determinant(xp: Namespace, matrix: Array) -> Array:
    """The determinant of (n, n, ...). Up to n = 3 it is a polynomial, smooth where it vanishes."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) <= 3:
        columns = range(len(matrix))
        minors = (determinant(xp, matrix[1:, [j for j in columns if j != k]]) for k in columns)
        return sum((-1.0) ** k * matrix[0, k] * minor for k, minor in enumerate(minors))
    rows, product = _triangle(xp, matrix)
    for row in rows:
        product = xp.where(product == 0, 0.0, product * row[0])
    return product


def _triangle(xp: Namespace, matrix: Array) -> tuple[list[Array], Array]:
    """The rows of the upper triangle, each from its diagonal on, and the permutation's sign."""
    rows, sign = list(matrix), 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            swap = abs(rows[i][0]) > abs(rows[k][0])
            rows[k], rows[i] = xp.where(swap, rows[i], rows[k]), xp.where(swap, rows[k], rows[i])
            sign = xp.where(swap, -sign, sign)
        inverse = 1 / rows[k][0]
        for i in range(k + 1, len(rows)):
            rows[i] = rows[i][1:] - rows[i][0] * inverse * rows[k][1:]
    return rows, sign
