"""Finite rotations as rotation vectors θ (d, points), in array code. In 2D, θ[0] is the angle.

The formulas are those of Rodrigues, as in Ibrahimbegović, Frey and Kožar (1995). They hold for any
angle, and may be differentiated twice, even at zero.
"""

import math

from gpuplast.arrays import Array, Namespace

_SERIES_BELOW, _SERIES_TERMS = 0.25, 8  # the squared angle, and the terms that give all digits


def cross(xp: Namespace, turn: Array, vector: Array) -> Array:
    """θ × v."""
    if len(vector) == 2:
        return xp.stack([-turn[0] * vector[1], turn[0] * vector[0]])
    pairs = (1, 2), (2, 0), (0, 1)
    return xp.stack([turn[i] * vector[j] - turn[j] * vector[i] for i, j in pairs])


def moment(xp: Namespace, arm: Array, force: Array) -> Array:
    """arm × force, in the form of a rotation vector."""
    if len(arm) == 3:
        return cross(xp, arm, force)
    about_z = arm[0] * force[1] - arm[1] * force[0]
    return xp.stack([about_z, 0 * about_z])


def beyond_linear(xp: Namespace, turn: Array, vector: Array) -> Array:
    """(R − I) v − θ × v: what the rotation of v adds to the theory of small rotations."""
    square, once = _squared_angle(turn), cross(xp, turn, vector)
    second, third = _coefficients(xp, square)
    return second * cross(xp, turn, once) - square * third * once


def rotated(xp: Namespace, turn: Array, vector: Array) -> Array:
    """R v."""
    return vector + cross(xp, turn, vector) + beyond_linear(xp, turn, vector)


def conjugate_moment(xp: Namespace, turn: Array, about_axes: Array) -> Array:
    """Hᵀ m: what works on θ, for a moment m about fixed axes. H dθ is the angular increment."""
    if len(turn) == 2:
        return about_axes
    (second, third), once = _coefficients(xp, _squared_angle(turn)), cross(xp, turn, about_axes)
    return about_axes - second * once + third * cross(xp, turn, once)


def moment_about_axes(xp: Namespace, turn: Array, conjugate: Array) -> Array:
    """The inverse of `conjugate_moment`.

    After a whole turn, no moment across the axis works on θ. That part is then left out.
    """
    if len(turn) == 2:
        return conjugate
    square, once = _squared_angle(turn), cross(xp, turn, conjugate)
    second, third = _coefficients(xp, square)
    # Across the axis, Hᵀ multiplies by the complex number 1 − θ² third − i θ second.
    size = xp.maximum(2 * second, 1e-12)  # its squared modulus
    across = -cross(xp, turn, once) / xp.where(square > 0, square, 1.0)
    return conjugate - across + ((1 - square * third) * across + second * once) / size


def _squared_angle(turn: Array) -> Array:
    return turn[0] * turn[0] if len(turn) == 2 else (turn * turn).sum(axis=0)


def _coefficients(xp: Namespace, square: Array) -> tuple[Array, Array]:
    """(1 − cos θ) / θ² and (θ − sin θ) / θ³."""
    is_small = square < _SERIES_BELOW
    large = xp.where(is_small, 1.0, square)
    angle = xp.sqrt(large)
    closed = 2 * xp.sin(angle / 2) ** 2 / large, (angle - xp.sin(angle)) / (large * angle)
    second, third = (
        xp.where(is_small, _series(square, order), value)
        for order, value in zip((2, 3), closed, strict=True)
    )
    return second, third


def _series(square: Array, order: int) -> Array:
    """Σ (−θ²)ᵏ / (2k + order)!"""
    total: Array = 0.0
    for k in reversed(range(_SERIES_TERMS)):
        total = 1 / math.factorial(2 * k + order) - square * total
    return total
