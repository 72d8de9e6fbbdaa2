"""Values that steps set, change and remove, as a sum of vectors that each follow one path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword


class Entry(NamedTuple):
    """What one keyword gives."""

    step: int
    keyword: Keyword
    keys: HostArray  # such as degrees of freedom, or facets
    values: HostArray  # NaN keeps what a key has reached


class History:
    """Of one kind of load, or of the supports. With `adds`, values given in one step add up."""

    def __init__(self, schedule: Schedule, adds: bool) -> None:
        self._schedule, self._adds = schedule, adds
        self.entries: list[Entry] = []
        self.renewals: set[int] = set()  # the steps that start by removing all

    def keys(self) -> HostArray:
        return distinct([entry.keys for entry in self.entries])

    def terms(self, rest: HostArray | float = 0.0) -> Iterator[tuple[HostArray, HostArray]]:
        """Values for the `keys`, and their factors at the schedule's times.

        They count from `rest`, which is what a key has before it is set and after it is removed.
        """
        paths: dict[bytes, HostArray] = {}
        count = len(self._schedule.times)
        for first, values, factors in self._pieces(rest):
            if values.any() and factors.any():
                path = paths.setdefault((values + 0.0).tobytes(), np.zeros(count))
                path[first : first + len(factors)] += factors
        return ((np.frombuffer(values), path) for values, path in paths.items())

    def _pieces(self, rest: HostArray | float) -> Iterator[tuple[int, HostArray, HostArray]]:
        keys, first = self.keys(), 1
        reached, target = np.zeros((2, len(keys))) + rest
        followed = np.full(len(keys), "", dtype=object)  # the name of each key's amplitude
        tables = {}
        for index, step in enumerate(self._schedule.steps):
            if index in self.renewals:
                target[:], followed[:] = rest, ""
            is_given = np.zeros(len(keys), dtype=bool)
            for _, keyword, own_keys, values in (e for e in self.entries if e.step == index):
                places, name = (
                    keys.searchsorted(own_keys),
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
            yield first, (reached - rest) * is_plain, 1 - step.ramp
            yield first, (target - rest) * is_plain, step.ramp
            yield first, rest * ~is_plain, -np.ones(len(step.ends))
            reached = target.copy()
            for name, table in tables.items():
                if table and (follows := followed == name).any():
                    factors = np.interp(step.ends, table.step_times(step), table.values)
                    yield first, target * follows, factors
                    reached[follows] *= factors[-1]
                    if not table.is_total:  # it stays at its last value
                        target[follows], followed[follows] = reached[follows], ""
            first += len(step.ends)


def renews(keywords: list[Keyword], dialect: str) -> bool:
    """Whether a step's keywords of one kind remove the earlier values. CalculiX heeds the first."""
    heeded = keywords[:1] if dialect == "calculix" else keywords
    return any(keyword.choice("OP", ("MOD", "NEW")) == "NEW" for keyword in heeded)
