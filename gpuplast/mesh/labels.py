"""The numbers that a file gives its nodes and elements."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError


class LabelIndex:
    """Finds the rows of labels."""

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
            places = labels.astype(np.int64) - self._sorted[0]
            known = (places >= 0) & (places < len(self._sorted))
        else:
            places = np.searchsorted(self._sorted, labels)
            known = places < np.searchsorted(self._sorted, labels, side="right")
        if not known.all():
            raise InputError(
                f"{self._noun} {labels[~known][0]} is used but not defined. Export the mesh again."
            )
        return np.asarray(self._order[places])

    def in_ranges(self, ranges: HostArray) -> HostArray:
        """The rows of the labels that exist in any of the ranges (first, last, step)."""
        chosen = np.zeros(len(self._sorted), dtype=bool)
        for first, last, step in np.unique(ranges, axis=0):
            within = slice(*np.searchsorted(self._sorted, [first, last + 1]))
            chosen[within] |= (self._sorted[within] - first) % step == 0
        return self._order[chosen]
