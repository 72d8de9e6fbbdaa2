"""Sums of load patterns on the back end."""

from collections.abc import Callable, Mapping

from gpuplast.arrays import Array, HostArray
from gpuplast.model.amplitudes import Amplitude
from gpuplast.problem.loads.patterns import Patterns

_MOST_ON_BACK_END = 16  # patterns of one kind: together, about the memory of a solver's vectors


class Combiner:
    """Sums of `patterns` on the back end. Those last in use stay there, if they are few."""

    def __init__(self, patterns: Patterns, upload: Callable[[HostArray], Array]) -> None:
        self.patterns, self._upload = patterns, upload
        self._uploaded: dict[Amplitude, Array] = {}

    def acting_in(self, knots: range) -> list[Amplitude]:
        acting = self.patterns.amplitudes.acting_in(knots)
        return [amplitude for amplitude in acting if not self.patterns.is_zero(amplitude)]

    def add_to(self, total: Array, factors: Mapping[Amplitude, float]) -> Array:
        """Add the patterns to `total`, each times its factor. Those of others are passed over."""
        own = {key: factor for key, factor in factors.items() if key in self.patterns}
        if len(own) > _MOST_ON_BACK_END:
            total += self._upload(self.patterns.combined(own))
            return total
        if len(self._uploaded.keys() | own.keys()) > _MOST_ON_BACK_END:
            self._uploaded = {key: each for key, each in self._uploaded.items() if key in own}
        for amplitude, factor in own.items():
            if amplitude not in self._uploaded:
                self._uploaded[amplitude] = self._upload(self.patterns[amplitude])
            total += factor * self._uploaded[amplitude]
        return total
