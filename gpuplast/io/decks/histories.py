"""Values that steps set, change and remove, as a sum of vectors with an amplitude each."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.io.decks.schedule import DeckStep, Schedule, Table
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.amplitudes import Segment, TabularAmplitude

_Piece = tuple[HostArray, HostArray, Segment]  # places among the keys, their values, their factor


class Entry(NamedTuple):
    """What one keyword gives."""

    step: int
    keyword: Keyword
    keys: HostArray  # such as degrees of freedom, or facets
    values: HostArray  # NaN keeps what a key has reached


class History:
    """The values of one kind of load, or of the supports. With `adds`, those of a step add up.

    A value that is removed goes as the step changes any other. With `removes_as_ccx`, one that
    follows an amplitude in total time goes at once, as do all in a *VISCO step, even a ramped one.
    Any other fades, even in a sudden step.
    """

    def __init__(self, schedule: Schedule, adds: bool, removes_as_ccx: bool = False) -> None:
        self._schedule, self._adds, self._removes_as_ccx = schedule, adds, removes_as_ccx
        self.entries: list[Entry] = []
        self.renewals: set[int] = set()  # the steps that start by removing all
        self.holds_in_last_step = False  # whether that keeps the values which it finds

    def keys(self) -> HostArray:
        return distinct([entry.keys for entry in self.entries])

    def terms(self, rest: HostArray | float = 0.0) -> Iterator[tuple[HostArray, TabularAmplitude]]:
        """The `sparse_terms`, with a value for each of the `keys`."""
        every = self.keys()
        for keys, values, amplitude in self.sparse_terms(rest):
            yield np.bincount(every.searchsorted(keys), values, len(every)), amplitude

    def sparse_terms(
        self, rest: HostArray | float = 0.0
    ) -> Iterator[tuple[HostArray, HostArray, TabularAmplitude]]:
        """Some keys, their values, none of which is zero, and the amplitude that scales them.

        Values count from `rest`, which is what a key has before it is set and after it is removed.
        """
        keys = self.keys()
        segments: dict[tuple[bytes, bytes], list[Segment]] = defaultdict(list)
        for places, values, segment in self._pieces(keys, np.zeros(len(keys)) + rest):
            if values.any() and any(segment.values):
                acts = values != 0
                segments[keys[places[acts]].tobytes(), values[acts].tobytes()].append(segment)
        for (keys_bytes, values_bytes), listed in segments.items():
            amplitude = TabularAmplitude(self._schedule.incrementation, tuple(listed))
            yield np.frombuffer(keys_bytes, keys.dtype), np.frombuffer(values_bytes), amplitude

    def change_in_last_step(self) -> tuple[HostArray, HostArray]:
        """The keys that the last step changes, and by how much."""
        keys, last = self.keys(), len(self._schedule.steps) - 1
        state, before = _State(keys, np.zeros(len(keys))), np.zeros(len(keys))
        for index, _ in self._steps_taken(state):
            if index < last:
                before = state.reached.copy()
        is_changed = state.reached != before
        return keys[is_changed], (state.reached - before)[is_changed]

    def _pieces(self, keys: HostArray, rest: HostArray) -> Iterator[_Piece]:
        state, before, last = _State(keys, rest), rest, self._schedule.steps[-1]
        for index, pieces in self._steps_taken(state):
            if index == last.index and self.holds_in_last_step:
                yield np.arange(len(keys)), before - rest, last.ramp(1.0, 1.0)
            else:
                yield from pieces
                before = state.reached.copy()

    def _steps_taken(self, state: "_State") -> Iterator[tuple[int, list[_Piece]]]:
        """Take the `state` through the steps in which any value acts. Yields each one's pieces."""
        by_step: dict[int, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            by_step[entry.step].append(entry)
        steps, rest, last_given = self._schedule.steps, state.rest, max(by_step, default=0)
        for index in range(min(by_step, default=len(steps)), len(steps)):
            if index > last_given and state.is_at_rest():
                return
            had_amplitude, pieces = state.followed != _RAMP, list[_Piece]()
            state.begin_step(is_renewed=index in self.renewals)
            for entry in by_step.get(index, ()):
                state.give(entry, self._schedule.table(entry.keyword, "AMPLITUDE"), self._adds)
            if self._removes_as_ccx and index in self.renewals:
                goes_at_once = had_amplitude | steps[index].is_visco
                np.copyto(state.reached, rest, where=goes_at_once & ~state.is_given)
                if not steps[index].is_ramped:
                    removed = np.flatnonzero(~state.is_given)
                    fading = Segment(index, (0.0, 1.0), (1.0, 0.0))
                    pieces.append((removed, (state.reached - rest)[removed], fading))
            yield index, [*pieces, *state.run_through(steps[index])]


_RAMP = -1  # in place of an amplitude's number


class _State:
    """For each key: the value that it has reached, that which it was given, and its amplitude."""

    def __init__(self, keys: HostArray, rest: HostArray) -> None:
        self._keys, self.rest = keys, rest
        self.reached, self._target = rest.copy(), rest.copy()
        self.followed = np.full(len(keys), _RAMP)
        self.is_given = np.zeros(len(keys), dtype=bool)  # in the present step
        self._numbers: dict[str, int] = {}  # of the amplitudes, by name
        self._tables: dict[int, Table] = {}

    def is_at_rest(self) -> bool:
        return np.array_equal(self.reached, self.rest) and bool((self.followed == _RAMP).all())

    def begin_step(self, is_renewed: bool) -> None:
        self.is_given[:] = False
        if is_renewed:
            self._target[:], self.followed[:] = self.rest, _RAMP

    def give(self, entry: Entry, table: Table | None, adds: bool) -> None:
        places, values, number = self._keys.searchsorted(entry.keys), entry.values, _RAMP
        if table:
            name = entry.keyword.option("AMPLITUDE").upper()
            number = self._numbers.setdefault(name, len(self._numbers))
            self._tables[number] = table
        if not adds:
            self._target[places] = np.where(np.isnan(values), self.reached[places], values)
        elif (self.is_given[places] & (self.followed[places] != number)).any():
            raise entry.keyword.error("a load has two amplitudes in this step", "Keep one.")
        else:
            self._target[places] *= self.is_given[places]
            np.add.at(self._target, places, values)
        self.is_given[places], self.followed[places] = True, number

    def run_through(self, step: DeckStep) -> Iterator[_Piece]:
        """The pieces whose sum holds within a step. Afterwards the state is that at its end."""
        target, rest = self._target, self.rest
        ramped, scaled = (
            np.flatnonzero(self.followed == _RAMP),
            np.flatnonzero(self.followed != _RAMP),
        )
        yield ramped, (self.reached - rest)[ramped], step.ramp(1.0, 0.0)
        yield ramped, (target - rest)[ramped], step.ramp(0.0, 1.0)
        yield scaled, rest[scaled], step.ramp(-1.0, -1.0)
        self.reached = target.copy()
        for number, rows in rows_by_value(self.followed[scaled]):
            places, table = scaled[rows], self._tables[number]
            segment = table.segment(step)
            yield places, target[places], segment
            self.reached[places] *= np.interp(step.period, segment.times, segment.values)
            if not table.is_total:  # it stays at its last value
                target[places], self.followed[places] = self.reached[places], _RAMP


def renews(keywords: list[Keyword], dialect: str) -> bool:
    """Whether a step's keywords of one kind remove the earlier values. CalculiX heeds the first."""
    asks = [keyword.choice("OP", ("MOD", "NEW")) == "NEW" for keyword in keywords]
    return any(asks[:1] if dialect == "calculix" else asks)
