"""What the curve of the factor against the motion says of collapse.

The motion is the length of the path in the norm of K_elast. That norm weighs strain by its square,
so it sees a thin skin that slides as well as a deep slip, and no units enter.
"""

from collections.abc import Sequence
from typing import NamedTuple

_LEAST_SPAN = 1.5  # of the motion: over less, the solver's precision would show in the slope


class Point(NamedTuple):
    """After a step. Format 1 may hold only the first two, of which the work is no longer read."""

    work: float
    factor: float
    motion: float = 0.0
    hardening_left: float = 1.0
    """The share by which what flowed in this step can still grow stronger."""


class Rise(NamedTuple):
    factor: float
    change: float
    """Relative, if the motion doubled at the slope that led here.

    The curve is concave, so no later doubling of that length gains more.
    """
    hardening_left: float


def rises(curve: Sequence[Point]) -> list[Rise]:
    """One for each point that has another far enough behind it."""
    found = []
    for count, now in enumerate(curve):
        behind = [each for each in curve[:count] if 0 < _LEAST_SPAN * each.motion <= now.motion]
        if behind and now.factor > 0:
            slope = abs(1 - behind[-1].factor / now.factor) / (now.motion - behind[-1].motion)
            found.append(Rise(now.factor, slope * behind[-1].motion, now.hardening_left))
    return found
