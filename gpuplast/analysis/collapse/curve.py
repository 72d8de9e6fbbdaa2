"""What the curve of the factor against the motion says of collapse.

The motion is the length of the path in the norm of K_elast. That norm weighs strain by its square,
so it sees a thin skin that slides as well as a deep slip, and no units enter.
"""

from collections.abc import Sequence
from typing import NamedTuple

_LEAST_SPAN = 1.5  # of the motion: over less, the solver's precision would show in the slope


class Point(NamedTuple):
    """The curve's point after a step. A stored one may have only the work and the factor."""

    work: float
    factor: float
    motion: float = 0.0
    hardening_left: float = 1.0
    """The share by which what flowed in this step can still grow stronger."""


class Rise(NamedTuple):
    """How steep the curve is at one of its points."""

    factor: float
    change: float
    """The factor's relative change as the motion doubled. It only falls: the curve is concave."""
    hardening_left: float


def rises(curve: Sequence[Point]) -> list[Rise]:
    """The rise at each point that has another far enough behind it."""
    found = []
    for count, now in enumerate(curve):
        behind = [each for each in curve[:count] if 0 < _LEAST_SPAN * each.motion <= now.motion]
        if behind and now.factor > 0:
            before = behind[-1]
            # A step of any length must show its own rise, so none counts for over two doublings.
            span = min(now.motion / before.motion - 1, 3.0)
            change = abs(1 - before.factor / now.factor) / span
            found.append(Rise(now.factor, change, now.hardening_left))
    return found
