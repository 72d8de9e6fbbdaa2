"""Values that steps set, change and remove, as a sum of vectors with an amplitude each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.amplitudes import Segment, TabularAmplitude


class Entry(NamedTuple):
    """What one keyword gives."""

    step: int
    keyword: Keyword
    keys: HostArray  # such as degrees of freedom, or facets
    values: HostArray  # NaN keeps what a key has reached


class History:
    """The values of one kind of load, or of the supports. With `adds`, those of a step add up."""

    def __init__(self, schedule: Schedule, adds: bool) -> None:
        self._schedule, self._adds = schedule, adds
        self.entries: list[Entry] = []
        self.renewals: set[int] = set()  # the steps that start by removing all

    def keys(self) -> HostArray:
        return distinct([entry.keys for entry in self.entries])

    def terms(self, rest: HostArray | float = 0.0) -> Iterator[tuple[HostArray, TabularAmplitude]]:
        """Values for the `keys`, each with the amplitude that scales them.

        They count from `rest`, which is what a key has before it is set and after it is removed.
        """
        segments: dict[bytes, list[Segment]] = {}
        for values, segment in self._pieces(rest):
            if values.any() and any(segment.values):
                segments.setdefault((values + 0.0).tobytes(), []).append(segment)
        for values_bytes, listed in segments.items():
            amplitude = TabularAmplitude(self._schedule.incrementation, tuple(listed))
            yield np.frombuffer(values_bytes), amplitude

    def _pieces(self, rest: HostArray | float) -> Iterator[tuple[HostArray, Segment]]:
        keys = self.keys()
        reached, target = np.zeros((2, len(keys))) + rest
        followed = np.full(len(keys), "", dtype=object)  # the name of each key's amplitude
        tables = {}
        for index, step in enumerate(self._schedule.steps):
            if index in self.renewals:
                target[:], followed[:] = rest, ""
            is_given = np.zeros(len(keys), dtype=bool)
            for _, keyword, given_keys, values in (e for e in self.entries if e.step == index):
                places, name = (
                    keys.searchsorted(given_keys),
                    keyword.options.get("AMPLITUDE", "").upper(),
                )
                tables[name] = self._schedule.table(keyword, "AMPLITUDE")
                if not self._adds:
                    target[places] = np.where(np.isnan(values), reached[places], values)
                elif (is_given[places] & (followed[places] != name)).any():
                    raise keyword.error("a load has two amplitudes in this step", "Keep one.")
                else:
                    target[places] *= is_given[places]
                    np.add.at(target, places, values)
                is_given[places], followed[places] = True, name
            is_plain = followed == ""
            yield (reached - rest) * is_plain, step.ramp(1.0, 0.0)
            yield (target - rest) * is_plain, step.ramp(0.0, 1.0)
            yield rest * ~is_plain, step.ramp(-1.0, -1.0)
            reached = target.copy()
            for name, table in tables.items():
                if table and (follows := followed == name).any():
                    segment = table.segment(step)
                    yield target * follows, segment
                    reached[follows] *= np.interp(step.period, segment.times, segment.values)
                    if not table.is_total:  # it stays at its last value
                        target[follows], followed[follows] = reached[follows], ""


def renews(keywords: list[Keyword], dialect: str) -> bool:
    """Whether a step's keywords of one kind remove the earlier values. CalculiX heeds the first."""
    heeded = keywords[:1] if dialect == "calculix" else keywords
    return any(keyword.choice("OP", ("MOD", "NEW")) == "NEW" for keyword in heeded)
