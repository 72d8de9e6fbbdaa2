"""How long each leg of the path lasts, and in which increments it is to be taken."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray

_GROWTH = 1.5  # CalculiX's, where increments converge easily
_SAME_TIME = 1e-9  # the share of a period within which two times count as one


@dataclass(frozen=True)
class Incrementation:
    """The settings of one leg, as a deck's *STEP and *STATIC give them. Times count from its start.

    By default the leg takes one unit of time, in one increment.
    """

    period: float = 1.0
    initial: float | None = None
    minimum: float = 0.0
    """A cut-back below it draws a warning."""
    maximum: float | None = None
    is_direct: bool = False
    """Whether increments keep the initial size. Otherwise they grow, from the third on."""
    max_increments: int | None = None
    """More than these, and one for each time point, draw a warning."""
    time_points: tuple[float, ...] = ()
    """An increment ends at each of these."""
    is_ramped: bool = True
    """Whether what a stage changes grows over the leg. Otherwise its first increment does it."""
    may_creep: bool = True
    """Whether the materials see the leg's time pass."""
    creep_tolerance: float = 0.0
    """If not 0, the most by which an increment's creep strain differs between the rates at
    its start and at its end: a deck's CETOL."""

    @cached_property
    def planned_ends(self) -> HostArray:
        """The times at which increments end, if none is cut back."""
        size = min(self.initial or self.period, self.period)
        largest = size if self.is_direct else self.maximum or self.period
        ends = [size := min(size, largest)]
        while ends[-1] < self.period and size < largest:
            size = min(size * (_GROWTH if len(ends) > 1 else 1), largest)
            ends.append(ends[-1] + size)
        sizes = np.full(int(max(self.period - ends[-1], 0) / size) + 1, size)
        later = np.cumsum(np.append(ends[-1], sizes))
        return distinct_times(np.concatenate([ends, later, self.time_points]), self.period)


class DeckFactors(tuple[float, ...]):
    """Factors by leg that a deck gave: its path, or a stage's ramp.

    They keep its increments in force, when a script passes them on and replaces all else.
    """

    incrementation: tuple[Incrementation, ...]

    @classmethod
    def of(
        cls, factors: Iterable[float], incrementation: tuple[Incrementation, ...]
    ) -> "DeckFactors":
        made = cls(factors)
        made.incrementation = incrementation
        return made


def distinct_times(step_times: Sequence[float] | HostArray, period: float) -> HostArray:
    """Times within a leg in rising order, without its start and with its end."""
    times = np.unique(np.append(step_times, period).clip(0, period))
    is_apart = np.diff(times, append=np.inf) > _SAME_TIME * period
    return np.asarray(times[is_apart & (times > _SAME_TIME * period)])


class Instants(NamedTuple):
    """Rising times, each as a leg and the time since its start. Every leg's end is among them.

    What the methods return has one more entry in front, for time 0.
    """

    legs: HostArray
    step_times: HostArray
    periods: HostArray  # by leg
    is_ramped: HostArray  # by leg

    @classmethod
    def of(cls, settings: Sequence[Incrementation], by_leg: Sequence[HostArray]) -> "Instants":
        legs = np.repeat(np.arange(len(by_leg)), [len(times) for times in by_leg])
        periods = np.array([each.period for each in settings])
        is_ramped = np.array([each.is_ramped for each in settings])
        return cls(legs, np.concatenate(by_leg), periods, is_ramped)

    @classmethod
    def planned(cls, settings: Sequence[Incrementation]) -> "Instants":
        """The ends of the increments that those legs plan."""
        return cls.of(settings, [each.planned_ends for each in settings])

    def total_times(self) -> HostArray:
        starts = np.append(0.0, np.cumsum(self.periods))
        return np.append(0.0, starts[self.legs] + self.step_times)

    def leg_ends(self) -> HostArray:
        """The place of each leg's end among the `total_times`."""
        return np.asarray(self.legs.searchsorted(np.arange(len(self.periods) + 1)))

    def interpolated(self, at_leg_ends: Sequence[float]) -> HostArray:
        """The values of what is linear in each leg."""
        values, shares = np.array(at_leg_ends), self.step_times / self.periods[self.legs]
        before, after = values[self.legs], values[self.legs + 1]
        return np.append(values[0], np.where(shares < 1, before + shares * (after - before), after))

    def stage_ramp(self, first_leg: int, ramp: Sequence[float]) -> HostArray:
        """The share of a stage's changes that is made, at its start and at each instant in it."""
        within = slice(*self.legs.searchsorted([first_leg, first_leg + len(ramp) - 1]))
        legs, values = self.legs[within], np.array(ramp)
        shares = np.where(self.is_ramped[legs], self.step_times[within] / self.periods[legs], 1.0)
        before, after = values[legs - first_leg], values[legs - first_leg + 1]
        return np.append(values[0], np.where(shares < 1, before + shares * (after - before), after))
