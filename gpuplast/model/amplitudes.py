"""Amplitudes: factors at the knots of a timeline, and the tables in time that a deck gives."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.model.incrementation import Incrementation, Instants, distinct_times

_ROUND_OFF = 1e-14


class Amplitude(Sequence[float]):
    """The factor of a load or a support, at each of the `times` of a `Timeline`.

    It stores only the factors from its first change to its last, since a model of many steps may
    have an amplitude for each. Equal amplitudes are one key of a dictionary.
    """

    def __init__(self, factors: Sequence[float] | HostArray) -> None:
        every = np.asarray(factors, dtype=float)
        changes = np.flatnonzero(every[1:] != every[:-1])
        self.first_knot, last = (int(changes[0]), changes[-1] + 1) if len(changes) else (0, 0)
        self.changing = every[self.first_knot : last + 1] + 0.0  # drops the sign of −0
        self._key = len(every), self.first_knot, self.changing.tobytes()

    def __len__(self) -> int:
        return self._key[0]

    def __getitem__(self, index: Any) -> Any:
        knots = range(len(self))[index]
        if isinstance(knots, range):
            return tuple(self._at(np.arange(knots.start, knots.stop, knots.step)).tolist())
        return float(self._at(knots))

    def __iter__(self) -> Iterator[float]:
        yield from self[:]

    def __array__(self, dtype: Any = None, copy: Any = None) -> HostArray:
        return np.asarray(self._at(np.arange(len(self))), dtype)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Amplitude) and self._key == other._key

    def _at(self, knots: Any) -> Any:
        return self.changing.take(knots - self.first_knot, mode="clip")


class AmplitudeTable:
    """The amplitudes in `listed`, which are all read at once."""

    def __init__(self, listed: Sequence[Amplitude]) -> None:
        self.listed = listed
        self._values = np.concatenate([[], *(each.changing for each in listed)])
        self._first_knots = np.array([each.first_knot for each in listed], dtype=int)
        self._counts = np.array([len(each.changing) for each in listed], dtype=int)
        self._starts = np.cumsum(self._counts) - self._counts

    def at_knot(self, knot: int) -> HostArray:
        return np.asarray(self._values[self._places(knot)])

    def acting_in(self, knots: range) -> list[Amplitude]:
        """Those that are not zero at all of some neighbouring knots."""
        first, last = self._places(knots[0]), self._places(knots[-1])
        acts = self._nonzero_before[last + 1] > self._nonzero_before[first]
        return [self.listed[place] for place in np.flatnonzero(acts).tolist()]

    def changes_in(self, knots: range) -> bool:
        """Whether any differs between some neighbouring knots."""
        first, last = self._places(knots[0]), self._places(knots[-1])
        return bool((self._changes_up_to[last] > self._changes_up_to[first]).any())

    def _places(self, knot: int) -> HostArray:
        within = np.minimum(np.maximum(knot - self._first_knots, 0), self._counts - 1)
        return np.asarray(self._starts + within)

    @cached_property
    def _nonzero_before(self) -> HostArray:
        return np.append(0, np.cumsum(self._values != 0))

    @cached_property
    def _changes_up_to(self) -> HostArray:
        return np.append(0, np.cumsum(np.diff(self._values) != 0))


class Segment(NamedTuple):
    """A table that holds in one leg. It is linear between its rows, and level beyond them."""

    leg: int
    times: tuple[float, ...]  # since the leg's start
    values: tuple[float, ...]
    period: float = 1.0  # the leg's end, in the unit of `times`


@dataclass(frozen=True)
class TabularAmplitude(Sequence[float]):
    """A factor as a function of time: in each leg, the sum of that leg's segments.

    It stands in for the `path` of a load or a support, which has only a factor for each leg's end.
    It also reads as a list that may be given back as a `path`: of those factors where they tell
    all, and otherwise of the factors at time 0 and at the end of each planned increment.
    """

    incrementation: tuple[Incrementation, ...] = field(repr=False, compare=False)
    """Each leg's settings of increments, kept if a script gives the model other `Steps`."""
    segments: tuple[Segment, ...]
    at_start: float = 0.0

    @classmethod
    def by_increment(
        cls, incrementation: tuple[Incrementation, ...], factors: Sequence[float]
    ) -> "TabularAmplitude":
        """The amplitude with these factors at time 0 and at the end of each planned increment."""
        segments, first = [], 0
        for leg, settings in enumerate(incrementation):
            times = (0.0, *settings.planned_ends.tolist())
            values = tuple(factors[first : first + len(times)])
            segments.append(Segment(leg, times, values, settings.period))
            first += len(times) - 1
        return cls(incrementation, tuple(segments), factors[0])

    def __len__(self) -> int:
        return len(self._listed)

    def __getitem__(self, index: Any) -> Any:
        return self._listed[index]

    @cached_property
    def _listed(self) -> tuple[float, ...]:
        planned = Instants.planned(self.incrementation)
        factors = self.at(planned)
        at_leg_ends = factors[planned.leg_ends()].tolist()
        lost = np.abs(planned.interpolated(at_leg_ends) - factors).max()
        is_linear = lost <= _ROUND_OFF * np.abs(factors).max()
        return tuple(at_leg_ends if is_linear else factors.tolist())

    def at(self, instants: Instants) -> HostArray:
        """The factors at time 0 and at those instants."""
        factors, leg_ends = np.zeros(len(instants.legs)), instants.leg_ends()
        for leg, times, values, period in self.segments:
            within = slice(leg_ends[leg], leg_ends[leg + 1])
            unit = instants.periods[leg] / period
            factors[within] += np.interp(instants.step_times[within] / unit, times, values)
        return np.append(self.at_start, factors)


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
