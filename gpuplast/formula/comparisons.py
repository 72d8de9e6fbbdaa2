"""Comparisons of values that are computed from rounded coordinates.

Two sides are equal at a point if moving it by the mesh's slack could make them so. How far each
side then moves is bounded by running error analysis (Wilkinson), so that a condition means the
same place in any units, squared or scaled.

Users also write tolerances of their own, as in `x > 99.9999999` or `abs(x - 100) < 1e-6`. Those
are finer than the slack, and say on which side of the comparison the points at 100 belong.
"""

import ast
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

_WIDEST = 100  # slacks, for sides that vary slowly, such as an angle typed to a few digits
_ROUND_OFF = 1e-14
# Each strict comparison is the complement of a lenient one, so "x < 5" and "x >= 5" partition.
COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: lambda gap, tolerance: abs(gap) <= tolerance,
    ast.NotEq: lambda gap, tolerance: abs(gap) > tolerance,
    ast.LtE: lambda gap, tolerance: gap <= tolerance,
    ast.Gt: lambda gap, tolerance: gap > tolerance,
    ast.GtE: lambda gap, tolerance: gap >= -tolerance,
    ast.Lt: lambda gap, tolerance: gap < -tolerance,
}


class PlainSlack(float):
    """A slack that is the tolerance of every comparison, whatever its sides: a former rule."""


class Inexact(NamedTuple):
    """Values, and how far the errors of coordinates can move them. That is NaN near a pole."""

    value: Any
    error: Any = 0.0


def applied(function: np.ufunc, *operands: Inexact) -> Inexact:
    """A function of one or two inexact values."""
    value = function(*(operand.value for operand in operands))
    if not any(np.any(operand.error) for operand in operands):
        return Inexact(value)
    return Inexact(value, _error(function, value, operands[0], operands[-1]))


def tolerance_of(left: Inexact, right: Inexact, slack: float) -> Any:
    """The difference up to which two sides are equal."""
    error = left.error + right.error
    tolerance = np.where(np.isfinite(error), np.clip(slack, error, _WIDEST * error), slack)
    if np.all(error):
        return tolerance
    size = np.minimum(np.abs(left.value), np.abs(right.value))
    return np.fmax(tolerance, _ROUND_OFF * np.where(np.isfinite(size), size, 0.0))


def with_own_tolerances(gap: Any, tolerance: Any, constants: Sequence[float]) -> Any:
    """The `gap` between two sides, made decisive where the user's own tolerance decides.

    `constants` are the numbers that are added up in the gap. One that lies within the tolerance of
    a far rounder number is that number and an offset. Points at the round number go to the side
    that the offset gives them, and points at the constant itself stay equal to it.
    """
    is_near = np.abs(gap) < 3 * tolerance
    if not (constants and is_near.any()):
        return gap
    gap, tolerance = np.broadcast_arrays(gap, tolerance)
    gap, near, allowed = gap.copy(), gap[is_near], tolerance[is_near]
    unit = 10.0 ** np.ceil(np.log10(10 * allowed))
    offset, margin = np.zeros((2, len(near)))
    for constant in constants:
        rounded = np.round(constant / unit) * unit
        rest = constant - rounded
        is_typed = float(f"{constant:.3g}") == constant  # else a tiny one may be round-off
        least = _ROUND_OFF * abs(constant) + (0.0 if is_typed else 1e-8 * allowed)
        rest[(np.abs(rest) > 2 * allowed) | (np.abs(rest) <= least)] = 0.0
        offset += rest
        margin += np.abs(rest) * np.where(rounded == 0, 1e-3, 0.5)
    is_decided = (offset != 0) & (np.abs(near - offset) <= allowed) & (np.abs(near) > margin)
    gap[is_near] = np.where(is_decided, np.copysign(np.inf, offset), near)
    return gap


def _error(function: np.ufunc, value: Any, first: Inexact, last: Inexact) -> Any:
    """How far `value` moves with its operands. Jumps, as of atan2 or %, do not count."""
    if function in (np.add, np.subtract, np.mod):
        return first.error + last.error
    if function in (np.negative, np.positive, np.abs, np.sin, np.cos):
        return first.error
    if function in (np.minimum, np.maximum):
        return np.where(value == first.value, first.error, last.error)
    if function is np.hypot:
        return np.maximum(first.error, last.error)
    if function is np.multiply:
        return _cross_error(first, last) + first.error * last.error
    if function is np.divide:
        return _off_pole(_cross_error(first, last) / last.value**2, last)
    if function is np.arctan2:
        radius = Inexact(np.hypot(first.value, last.value), first.error + last.error)
        return _off_pole(_cross_error(first, last) / radius.value**2, radius)
    if function is np.log:
        return _off_pole(first.error / first.value, first)
    if function is np.tan:
        return _off_pole(first.error * (1 + value**2), Inexact(np.cos(first.value), first.error))
    if function is np.power:
        base = np.abs(first.value)
        moved = np.abs((base + first.error) ** last.value - np.abs(value))
        if np.any(last.error):
            moved = moved + np.abs(value * np.log(base)) * last.error
        return np.where(last.value < 0, _off_pole(moved, first), moved)
    if function in (np.sqrt, np.exp):
        return function(first.value + first.error) - value
    return 0.0  # whole numbers, and truth values


def _cross_error(first: Inexact, last: Inexact) -> Any:
    """The error of a product, to first order. A constant factor keeps it a single number."""
    pairs = ((first, last), (last, first))
    return reduce(np.add, (a.error * np.abs(b.value) for a, b in pairs if np.any(a.error)))


def _off_pole(error: Any, divisor: Inexact) -> Any:
    return np.where(np.abs(divisor.value) > 2 * divisor.error, error, np.nan)
