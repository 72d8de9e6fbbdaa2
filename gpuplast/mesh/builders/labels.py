"""The numbers that a file gives its nodes and elements."""

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import InputError


class LabelIndex:
    """Finds the row of each label in the list that it was made from."""

    def __init__(self, labels: HostArray, noun: str) -> None:
        self._noun = noun
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise InputError(f"{noun} {repeated[0]} is defined twice. Renumber the mesh.")
        self._gapless = len(labels) and int(self._sorted[-1]) - int(self._sorted[0]) < len(labels)

    def __call__(self, labels: HostArray) -> HostArray:
        if self._gapless:
            places = labels - np.int64(self._sorted[0])
            known = places.view(np.uint64) < len(self._sorted)  # a negative one turns huge
        else:
            places = np.searchsorted(self._sorted, labels)
            known = places < np.searchsorted(self._sorted, labels, side="right")
        if not known.all():
            raise InputError(
                f"{self._noun} {labels[~known][0]} is used but not defined. Export the mesh again."
            )
        return self._order.take(places)

    def in_ranges(self, ranges: HostArray) -> HostArray:
        """The rows of the labels that exist in any of the ranges (first, last, step)."""
        places, count = [], 0
        for first, last, step in set(map(tuple, ranges.tolist())):
            start, end = self._sorted.searchsorted([first, last + 1])
            places.append(start + np.flatnonzero((self._sorted[start:end] - first) % step == 0))
            if (count := count + len(places[-1])) > 2 * len(self._sorted):  # they overlap
                places, count = [distinct(places)], 0
        return np.asarray(self._order[distinct(places)])
