"""The controller of increments: it chooses their size, and cuts back those that fail.

Steps in time, the geostatic step and the searches for collapse all go through it.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplast.analysis.control import LoadControl
from gpuplast.analysis.newton import Newton
from gpuplast.model.incrementation import Incrementation, Instants
from gpuplast.model.stages import Timeline
from gpuplast.terms.undefined import raise_if_state_is_undefined, raise_if_undefined

MAX_CUTS = 10
EASY, HARD = 12, 25  # Newton iterations, below and above which an adaptive increment changes size
_STRETCH = 1.25  # how far an increment grows so as to leave no sliver before a stop
_LEAP = 32.0  # what divides an increment of creep that has failed at all the usual sizes
_MOST_KEPT = 0.75  # of an increment that a term refuses, so that stretching cannot restore it


class Equilibrium(NamedTuple):
    """What a successful attempt found. Its displacement is the body's trial."""

    control: LoadControl
    iterations: int


class Increment(NamedTuple):
    """An increment that has converged and that every term allows. It is not yet accepted."""

    end: float
    size: float
    control: LoadControl
    iterations: int


class Sizes(NamedTuple):
    """The sizes to try for one increment, from `first` down to `smallest`."""

    first: float
    smallest: float
    divisor: float = 2.0
    """By which a failure divides the size."""
    start: float = 0.0
    stop: float = math.inf
    """No increment ends beyond it."""
    is_time: bool = False
    """Whether time passes. Otherwise the size is a share of a load, a strength or a motion."""
    finest: float = math.inf
    """The size down to which a term or a failure may go, if that is below `smallest`."""

    @classmethod
    def of_search(cls, first: float) -> "Sizes":
        """A search for collapse makes `MAX_CUTS` attempts, each a third of the last."""
        return cls(first, first / 3 ** (MAX_CUTS - 1), divisor=3.0)


Attempt = Callable[[float], Equilibrium | None]
"""Looks for equilibrium at the given end of an increment, and leaves the accepted state alone."""


class IncrementController:
    """Repeats an attempt with smaller increments, until it converges and every term allows it."""

    def __init__(self, newton: Newton) -> None:
        self._newton = newton
        self.was_refused = False
        """Whether the last attempt converged, but a term asked for a smaller increment."""

    def find(
        self, attempt: Attempt, sizes: Sizes, allows: Callable[[Increment], bool] | None = None
    ) -> Increment | None:
        """The first increment that succeeds, or None if the smallest fails too.

        One that the terms allow is halved still, unless the caller `allows` it too.
        Where a material that returns NaN is the cause, it raises `ConvergenceError`.
        """
        newton, size, start, stop = self._newton, sizes.first, sizes.start, sizes.stop
        stretch = _STRETCH if sizes.is_time else 1.0
        smallest = sizes.smallest
        while size > 0.99 * smallest:
            end = stop if start + stretch * size > stop else start + size
            size, scales, plastic_count = end - start, replace(newton.scales), newton.plastic_count
            found = attempt(end)
            self.was_refused = found is not None
            if found is None:
                # A search's sizes are relative, so it would creep on for ever.
                if not sizes.is_time:
                    raise_if_undefined(newton.body, within=2**-MAX_CUTS)
                size /= sizes.divisor
                if size < smallest and sizes.finest < smallest:  # creep may be far faster still
                    size = smallest = max(smallest / _LEAP, sizes.finest)
                continue
            share = newton.body.allowed_share(size if sizes.is_time else 0.0)
            if share >= 1 and allows and not allows(Increment(end, size, *found)):
                share = 0.5
            if share >= 1:
                raise_if_state_is_undefined(newton.body)
                self.was_refused = False
                return Increment(end, size, *found)
            # An equilibrium that is thrown away must not loosen the tolerances of later ones.
            newton.scales, newton.plastic_count = scales, plastic_count
            size *= min(share, _MOST_KEPT)
            smallest = min(smallest, max(size / 2**MAX_CUTS, sizes.finest))
        if not self.was_refused:
            raise_if_undefined(newton.body, not np.isfinite(newton.residuals[:1]).all())
        return None


class TimeIncrements:
    """The sizes of increments in time, from the settings of each leg.

    A deck's step plans its increments by its `Incrementation`. Any other leg is one planned
    increment, which the count of steps divides.
    """

    def __init__(self, timeline: Timeline, adaptive: bool, creeps: bool = False) -> None:
        """If the body `creeps`, its own time scale may be far below any planned increment."""
        self._timeline, self._adaptive, self._creeps = timeline, adaptive, creeps
        planned = Instants.planned(timeline.incrementation)
        self._ends: list[float] = planned.total_times().tolist()
        self._legs: list[int] = planned.legs.tolist()

    def settings(self, time: float) -> Incrementation:
        """The settings for the increment from `time`."""
        return self._timeline.incrementation[self._legs[self._place(time)]]

    def count(self, time: float) -> int:
        """Into how many steps the planned increment from `time` is divided."""
        return self._planned(time)[2]

    def usual(self, time: float) -> float:
        """The size that is planned for the increment from `time`."""
        start, end, count = self._planned(time)
        return (end - start) / count

    def sizes(self, time: float, proposed: float) -> Sizes:
        """The sizes for the increment from `time`.

        A planned increment starts afresh. Within one, the first size is the `proposed` one.
        """
        start, end, count = self._planned(time)
        span, usual = end - start, (end - start) / count
        steps = math.floor((time - start) / span * count + 1e-6) + 1
        stop = end if self._adaptive or steps >= count else (start * count + steps * span) / count
        least = max(usual / 2**MAX_CUTS, 8 * math.ulp(end))
        smallest = min(least, usual)
        finest = min(smallest, 2**MAX_CUTS * math.ulp(end)) if self._creeps else smallest
        first = usual if time == start else max(proposed, finest)
        smallest = min(smallest, max(first / 2**MAX_CUTS, finest))
        return Sizes(first, smallest, start=time, stop=stop, is_time=True, finest=finest)

    def proposal(self, time: float, taken: Increment) -> float:
        """The size of the increment that follows the one `taken` from `time`."""
        size, iterations = taken.size, taken.iterations
        if not self._adaptive:
            return 2 * size if iterations <= HARD else size
        start, end, count = self._planned(time)
        growth = 1.5 if iterations <= EASY else 1.0 if iterations <= HARD else 0.5
        return min(growth * size, (end - start) / min(count, 4))

    def planned_so_far(self, time: float) -> float:
        """How many planned increments lie before `time`. For a case file, that is the time."""
        if time >= self._ends[-1]:
            return len(self._legs) + (time - self._ends[-1])
        start, end, _ = self._planned(time)
        return self._place(time) + (time - start) / (end - start)

    def time_after(self, planned: float) -> float:
        """The reverse of `planned_so_far`, up to the end of the last leg."""
        return float(np.interp(planned, range(len(self._ends)), self._ends))

    def _place(self, time: float) -> int:
        return bisect_right(self._ends, time) - 1

    def _planned(self, time: float) -> tuple[float, float, int]:
        """The start and the end of the planned increment from `time`, and its count of steps."""
        place = self._place(time)
        return self._ends[place], self._ends[place + 1], self._timeline.counts[self._legs[place]]
