"""Symmetric tensors as columns (components, points), in the order 11, 22, 33, 12, 23, 31.

Two dimensions keep the first four. A strain holds engineering shears, 2 ε_12; a stress, and any
direction made from one, holds the tensor's own components. Moduli are numbers or arrays (points,).
"""

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace

COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "zx")
AXES = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0))
PLACES = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
"""The component for each pair of axes."""


def trace(tensor: Array) -> Array:
    """The sum of the three normal components."""
    return tensor[0] + tensor[1] + tensor[2]


def deviator(stress: Array) -> Array:
    """The stress less its mean, as a new array."""
    result = stress.copy()
    result[:3] -= trace(stress) / 3
    return result


def inner(first: Array, second: Array) -> Array:
    """The double contraction σ : τ, for two stresses."""
    products = first * second
    return trace(products) + 2 * products[3:].sum(axis=0)


def norm(stress: Array) -> Array:
    """The Frobenius norm √(σ : σ)."""
    return np.sqrt(inner(stress, stress))  # NumPy hands a CuPy array to CuPy


def mises(stress: Array) -> Array:
    """The von Mises stress √(3/2) |dev σ|."""
    return 1.5**0.5 * norm(deviator(stress))


def as_strain(tensor: Array) -> Array:
    """A tensor's own components, changed in place to those of a strain."""
    tensor[3:] *= 2
    return tensor


def hooke(strain: Array, bulk: Array, shear: Array) -> Array:
    """Hooke's law: σ = K tr(ε) I + 2 G dev ε."""
    stress = shear * strain
    stress[:3] *= 2
    stress[:3] += (bulk - 2 / 3 * shear) * trace(strain)
    return stress


def outer(first: Array, second: Array) -> Array:
    """The outer product a ⊗ b: (components, components, points)."""
    return first[:, None] * second[None]


def add_isotropic(tangent: Array, bulk: Array, shear: Array) -> Array:
    """Add K I ⊗ I + 2 G I_dev to `tangent` in place, and return it."""
    tangent[:3, :3] += bulk - 2 / 3 * shear
    twice = 2 * shear
    for k in range(len(tangent)):
        tangent[k, k] += twice if k < 3 else shear
    return tangent


def isotropic(xp: Namespace, components: int, bulk: Array, shear: Array) -> Array:
    """The moduli K I ⊗ I + 2 G I_dev: (components, components, points), or one point."""
    points = getattr(bulk + shear, "size", 1)
    return add_isotropic(xp.zeros((components, components, points)), bulk, shear)


def triangle(xp: Namespace, tangent: Array) -> Array:
    """The lower triangle of (components, components, points), row by row."""
    return xp.concatenate([tangent[r, : r + 1] for r in range(len(tangent))])


def triangle_places(components: int) -> HostArray:
    """For each entry of a symmetric matrix, its row in the `triangle`."""
    low, high = np.sort(np.indices((components, components)), axis=0)
    return np.asarray(high * (high + 1) // 2 + low)
