"""Where the time of a run goes."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpuplast.backend import Backend

PHASES = ("setup", "material", "assembly", "linear", "output")
_LAG = 64  # marks, after which a device has long passed one


class Stopwatch:
    """Seconds by phase. A phase that is entered inside another is not counted in both.

    It sets marks among the back end's work, and reads them later, so it makes nobody wait.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._open: list[tuple[str, list[float] | None]] = []
        self._spans: deque[tuple[str, list[float] | None, Any, Any]] = deque()
        self._mark: Any = None

    @property
    def seconds(self) -> dict[str, float]:
        self.settle()
        return dict(self._seconds)

    @contextmanager
    def __call__(self, phase: str, log: list[float] | None = None) -> Iterator[None]:
        """Time a phase of the work. The seconds are also appended to `log`, by `settle`."""
        self._book()
        self._open.append((phase, log))
        try:
            yield
        finally:
            self._book()
            self._open.pop()

    def settle(self, keep: int = 0) -> None:
        """Read the marks, all but the last `keep` spans, and add their seconds to the phases."""
        while len(self._spans) > keep:
            phase, log, *marks = self._spans.popleft()
            seconds = self._backend.seconds_between(*marks)
            self._seconds[phase] += seconds
            if log is not None:
                log.append(seconds)

    def _book(self) -> None:
        last, self._mark = self._mark, self._backend.mark()
        if self._open:
            self._spans.append((*self._open[-1], last, self._mark))
        self.settle(keep=_LAG)
