"""Load patterns: forces, displacements or temperatures, each scaled by an amplitude."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.model.amplitudes import Amplitude, AmplitudeTable


class Patterns(Mapping[Amplitude, HostArray]):
    """Arrays of one `shape` by amplitude, at factor 1. Those that are mostly zero are kept sparse.

    So a model with a small load in each of many steps needs no whole array for each.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._stored: dict[Amplitude, tuple[HostArray | slice, HostArray]] = {}  # places, values
        self._last_edited: Amplitude | None = None

    def __len__(self) -> int:
        return len(self._stored)

    def __iter__(self) -> Iterator[Amplitude]:
        return iter(self._stored)

    def __contains__(self, amplitude: object) -> bool:
        return amplitude in self._stored

    def __getitem__(self, amplitude: Amplitude) -> HostArray:
        places, values = self._stored[amplitude]
        if isinstance(places, slice):
            return values.reshape(self.shape)
        whole = np.zeros(self.shape)
        whole.ravel()[places] = values
        return whole

    def edit(self, amplitude: Amplitude) -> HostArray:
        """The array of an amplitude, to be changed in place before the next call."""
        if amplitude != self._last_edited:
            self.compressed()
            whole = self[amplitude].copy() if amplitude in self else np.zeros(self.shape)
            self._stored[amplitude], self._last_edited = (slice(None), whole.ravel()), amplitude
        return self[amplitude]

    def compressed(self) -> "Patterns":
        """End the edits, and return these patterns."""
        if self._last_edited is not None:
            values = self._stored[self._last_edited][1]
            if 2 * np.count_nonzero(values) <= len(values):
                places = np.flatnonzero(values)
                self._stored[self._last_edited] = places, values[places]
        self._last_edited = None
        return self

    def copy(self) -> "Patterns":
        other = Patterns(self.shape)
        other._stored = self.compressed()._stored.copy()
        return other

    def mapped(self, function: Callable[[HostArray], HostArray]) -> "Patterns":
        """The patterns that a function makes of these."""
        other = Patterns(self.shape)
        for amplitude, pattern in self.items():
            other.edit(amplitude)[...] = function(pattern)
        return other.compressed()

    def is_zero(self, amplitude: Amplitude) -> bool:
        return not self._stored[amplitude][1].any()

    def combined(self, factors: Mapping[Amplitude, float]) -> HostArray:
        """The sum of some patterns, each times its factor."""
        total = np.zeros(self.shape)
        for amplitude, factor in factors.items():
            places, values = self._stored[amplitude]
            total.ravel()[places] += factor * values
        return total

    @cached_property
    def amplitudes(self) -> AmplitudeTable:
        """All of the amplitudes. Ask only once the edits have ended."""
        return AmplitudeTable(list(self._stored))


class PackedMask:
    """A mask that takes a bit for each entry, as each of many stages has its own."""

    def __init__(self, mask: HostArray) -> None:
        self._bits, self._shape, self._size = np.packbits(mask), mask.shape, mask.size

    def unpacked(self) -> HostArray:
        return np.unpackbits(self._bits, count=self._size).view(bool).reshape(self._shape)
