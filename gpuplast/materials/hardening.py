"""The tables that describe nonlinear hardening."""

from typing import TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError

Pairs: TypeAlias = tuple[tuple[float, ...], ...]


def _pairs(rows: object, key: str) -> Pairs:
    return tuple(checks.number_list(row, key, [2]) for row in checks.items(rows, key))


def checked_curve(rows: object) -> Pairs:
    key = "hardening_curve"
    curve = _pairs(rows, key)
    if not curve or curve[0][0] != 0 or curve[0][1] <= 0:
        raise InputError(
            "it must start with [0, yield stress]. Give rows [plastic strain, stress].", key
        )
    strain_steps, stress_steps = np.diff(curve, axis=0).T
    if (strain_steps <= 0).any():
        raise InputError("its plastic strains do not rise. Sort the rows, and drop repeats.", key)
    if (stress_steps < 0).any():
        raise InputError(
            "its stress falls, and with softening the answer depends on the mesh. "
            "Give true stresses, and end the curve at its peak.",
            key,
        )
    return curve


def checked_backstresses(rows: object) -> Pairs:
    terms = _pairs(rows, "backstresses")
    if any(min(term) < 0 for term in terms):
        raise InputError("a value is negative. Give rows [C, gamma] of 0 or more.", "backstresses")
    return terms


class HardeningCurve:
    """A yield stress that is linear between the rows of a table, and constant past its end."""

    def __init__(self, rows: Pairs) -> None:
        strains, stresses = np.array(rows).T
        slopes = np.append(np.diff(stresses) / np.diff(strains), 0.0)
        self._table = np.array([strains, stresses, slopes])

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        """The yield stress and its slope at an equivalent plastic strain."""
        strains, stresses, slopes = xp.asarray(self._table)
        row = xp.searchsorted(strains, accumulated, side="right") - 1
        return stresses[row] + slopes[row] * (accumulated - strains[row]), slopes[row]
