"""The processes that share a run. This class is one process alone; `parallel` has that of many."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

_T = TypeVar("_T")


class Ranks:
    """All ranks must make the same calls, in the same order. Arrays are on the host."""

    size, index = 1, 0
    size_on_host, index_on_host = 1, 0
    communicator: Any = None

    def reduce(self, values: Any, operation: str = "sum") -> Any:
        """The "sum", "min" or "max" of an array or a number, entry by entry."""
        return values

    def meet(self) -> None:
        """Wait until all have come here."""
        self.reduce(0)

    def broadcast(self, value: _T) -> _T:
        """That of the first rank."""
        return value

    def by_first(self, work: Callable[[], _T]) -> _T:
        """Only the first rank does it. All get its result, or its error."""
        return work()

    def listed(self, value: _T) -> list[_T]:
        """Those of all ranks."""
        return [value]

    def in_turn(self, value: _T) -> Iterator[_T]:
        """On the first rank, those of all, one at a time. On the others, none."""
        yield value

    def swap(self, values: list[_T]) -> list[_T]:
        """Give each rank its entry, and get one from each."""
        return values

    def exchange(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        """Send arrays to some ranks, and fill others from some."""

    def first_few(self, count: int) -> "Ranks | None":
        """Those ranks as a group. The others get None."""
        return self

    @contextmanager
    def apart(self) -> Iterator[None]:
        """For work that calls on no other rank. All then share its first error and its warnings."""
        yield

    @contextmanager
    def failing_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        """An error on any rank ends all. One of them calls `report`, which gives the status."""
        yield


ALONE = Ranks()
