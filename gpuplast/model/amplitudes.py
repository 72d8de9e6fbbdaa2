"""Amplitudes that are tables in time, as a deck's steps and its *AMPLITUDE make them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.model.incrementation import Incrementation, Instants, distinct_times


class Segment(NamedTuple):
    """A table that holds in one leg. It is linear between its rows, and level beyond them."""

    leg: int
    times: tuple[float, ...]  # since the leg's start
    values: tuple[float, ...]
    period: float = 1.0  # the leg's end, in the unit of `times`


@dataclass(frozen=True)
class TabularAmplitude:
    """A factor as a function of time: in each leg, the sum of that leg's segments.

    It stands in for the `path` of a load or a support, which has only a factor for each leg's end.
    """

    leg_count: int
    segments: tuple[Segment, ...]

    def at(self, instants: Instants) -> HostArray:
        """The factors at time 0, where it is zero, and at those instants."""
        factors, leg_ends = np.zeros(len(instants.legs)), instants.leg_ends()
        for leg, times, values, period in self.segments:
            within = slice(leg_ends[leg], leg_ends[leg + 1])
            unit = instants.periods[leg] / period
            factors[within] += np.interp(instants.step_times[within] / unit, times, values)
        return np.append(0.0, factors)


def knots_of(
    amplitudes: Iterable[TabularAmplitude], settings: Sequence[Incrementation]
) -> Instants:
    """The instants between which all amplitudes are linear.

    A jump is spread over the increment in which it falls, so that cutting that back makes it
    smaller. Any leg may start with one, so the end of its first increment is a knot.
    """
    by_leg = [[each.planned_ends[:1]] for each in settings]
    for leg, times, _, period in {each for found in amplitudes for each in found.segments}:
        ends, step_times = settings[leg].planned_ends, np.array(times)
        step_times *= settings[leg].period / period
        jumps = step_times[1:][np.diff(step_times) == 0]
        before_jumps = ends[(ends.searchsorted(jumps) - 1).clip(0)]
        by_leg[leg] += [step_times, before_jumps]
    return Instants.of(
        settings,
        [
            distinct_times(np.concatenate(times), each.period)
            for times, each in zip(by_leg, settings, strict=True)
        ],
    )
