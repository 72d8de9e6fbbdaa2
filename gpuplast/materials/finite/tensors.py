"""Gradients and other full tensors, (3, 3, points) in array code, and their rows in memory.

A gradient is always held less the identity, so that a small one keeps its digits.
"""

from math import nan

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.structures import GRADIENT_AXES
from gpuplast.materials import voigt


def gradient_rows(components: int) -> int:
    """How many rows a gradient has, where a strain has that many components."""
    return 2 * components - 3


def unpacked(xp: Namespace, rows: Array) -> Array:
    """The tensor with those rows, in the order of `GRADIENT_AXES`. Missing ones are zero."""
    entries, zero = dict(zip(GRADIENT_AXES, rows, strict=False)), xp.zeros_like(rows[0])
    return xp.stack([xp.stack([entries.get((i, j), zero) for j in range(3)]) for i in range(3)])


def packed(xp: Namespace, tensor: Array, count: int) -> Array:
    return xp.stack([tensor[i, j] for i, j in GRADIENT_AXES[:count]])


def symmetric_rows(xp: Namespace, tensor: Array, components: int) -> Array:
    """The components of a symmetric tensor, as a stress has them."""
    return xp.stack([tensor[i, j] for i, j in voigt.AXES[:components]])


def transposed(matrix: Array) -> Array:
    return matrix.transpose(1, 0, 2)


def product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[None]).sum(axis=1)


def applied(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(axis=1)


def composed(first: Array, second: Array) -> Array:
    """(I + first) (I + second) − I."""
    return first + second + product(first, second)


def plus_identity(tensor: Array) -> Array:
    result = tensor.copy()
    for k in range(3):
        result[k, k] += 1
    return result


def inverse(xp: Namespace, tensor: Array) -> Array:
    def cofactor(i: int, j: int) -> Array:
        k, m, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        return tensor[k, r] * tensor[m, s] - tensor[k, s] * tensor[m, r]

    adjugate = xp.stack([xp.stack([cofactor(j, i) for j in range(3)]) for i in range(3)])
    return adjugate * (1 / (tensor[0] * adjugate[:, 0]).sum(axis=0))


def volume_change(xp: Namespace, rows: Array) -> Array:
    """J − 1 for the rows of a displacement gradient. It is NaN where the point is inverted."""
    h = unpacked(xp, rows)
    if len(rows) == 5:
        area = h[0, 0] + h[1, 1] + (h[0, 0] * h[1, 1] - h[0, 1] * h[1, 0])
        return xp.where((area > -1) & (h[2, 2] > -1), area + h[2, 2] + area * h[2, 2], nan)
    turns = (0, 1, 2), (1, 2, 0), (2, 0, 1)
    minors = sum(h[i, i] * h[j, j] - h[i, j] * h[j, i] for i, j, _ in turns)
    determinant = sum(h[0, i] * (h[1, j] * h[2, k] - h[1, k] * h[2, j]) for i, j, k in turns)
    change = voigt.trace(rows) + (minors + determinant)
    return xp.where(change > -1, change, nan)


def from_basis(xp: Namespace, vectors: Array, components: int) -> Array:
    """The matrix that gives the stress Σ σ_ij v_i ⊗ v_j from the σ_ij, where v_i is vectors[i]."""
    axes, v = voigt.AXES[:components], vectors

    def entry(a: int, b: int, i: int, j: int) -> Array:
        return v[i, a] * v[i, b] if i == j else v[i, a] * v[j, b] + v[j, a] * v[i, b]

    return xp.stack([xp.stack([entry(a, b, i, j) for i, j in axes]) for a, b in axes])


def congruent(xp: Namespace, matrix: Array, moduli: Array, is_symmetric: bool = True) -> Array:
    """matrix · moduli · matrixᵀ. Of symmetric moduli, a kernel then works out only one triangle."""
    result = product(product(matrix, moduli), transposed(matrix))
    return from_triangle(xp, voigt.triangle(xp, result), len(result)) if is_symmetric else result


def from_triangle(xp: Namespace, triangle: Array, components: int) -> Array:
    places = voigt.triangle_places(components).tolist()
    return xp.stack([xp.stack([triangle[place] for place in row]) for row in places])
