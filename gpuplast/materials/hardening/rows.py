"""The rows that a user gives for hardening curves and back stresses, and their checks."""

from typing import TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log

Pairs: TypeAlias = tuple[tuple[float, ...], ...]

_DEEPEST_DIP = 0.05  # about that from the upper to the lower yield point of a mild steel
_GAUGE_ERROR = 0.01  # that of an ordinary load cell


def _pairs(rows: object, key: str) -> Pairs:
    return tuple(checks.number_list(row, key, [2]) for row in checks.items(rows, key))


def checked_curve(rows: object, key: str = "hardening_curve") -> Pairs:
    curve = _pairs(rows, key)
    if not curve or curve[0][0] != 0 or curve[0][1] <= 0:
        raise InputError(
            "it must start with [0, yield stress]. Give rows [plastic strain, stress].", key
        )
    strains, stresses = np.array(curve).T
    if (np.diff(strains) <= 0).any():
        raise InputError("its plastic strains do not rise. Sort the rows, and drop repeats.", key)
    dips = _dips(curve)
    # A fall that never recovers is noise only if the curve is as noisy before its peak.
    scatter = max(2 * dips[: len(dips) - stresses[::-1].argmax()].max(), _GAUGE_ERROR)
    if dips.max() > _DEEPEST_DIP or dips[-1] > scatter:
        raise InputError(
            f"its stress falls by {100 * dips.max():.2g}%, and with softening the answer depends "
            "on the mesh. Give true stresses, and end the curve at its peak.",
            key,
        )
    return curve


def warn_of_dips(curve: Pairs, region: object) -> None:
    if (dips := _dips(curve)).any():
        log.warning(
            "The hardening_curve%s dips, so its rising envelope is used. That lies up to %.2g%% "
            "above it, at a plastic strain of %g.",
            f" in {region!r}" if isinstance(region, str) else "",
            100 * (1 / (1 - dips.max()) - 1),
            curve[dips.argmax()][0],
        )


def _dips(curve: Pairs) -> HostArray:
    """The share by which each row lies below the highest so far."""
    stresses = np.array(curve)[:, 1]
    return np.asarray(1 - stresses / np.maximum.accumulate(stresses))


def checked_kinematic_curve(rows: object) -> Pairs:
    curve = _pairs(rows, "kinematic_curve")
    steps = np.diff(np.reshape(curve, (-1, 2)), axis=0)
    if curve[:1] != ((0, 0),) or (steps[:, 0] <= 0).any() or (steps[:, 1] < 0).any():
        raise InputError(
            "it must start with [0, 0], and rise. Give rows [plastic strain, back stress].",
            "kinematic_curve",
        )
    return curve


def checked_backstresses(rows: object) -> Pairs:
    terms = _pairs(rows, "backstresses")
    if any(min(term) < 0 for term in terms):
        raise InputError("a value is negative. Give rows [C, gamma] of 0 or more.", "backstresses")
    return terms
