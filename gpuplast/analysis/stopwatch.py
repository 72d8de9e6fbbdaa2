"""Where the time of a run goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

PHASES = ("setup", "material", "assembly", "linear", "output")


class Stopwatch:
    """Seconds by phase. A phase that is entered inside another is not counted in both."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self.synchronize: Callable[[], None] = lambda: None
        self._open: list[str] = []
        self._mark = perf_counter()

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        self._book()
        self._open.append(phase)
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def _book(self) -> None:
        self.synchronize()
        last, self._mark = self._mark, perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += self._mark - last
