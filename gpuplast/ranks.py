"""The processes that share a run. `Ranks` is one process alone, and `parallel` extends it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

_T = TypeVar("_T")


class Ranks:
    """Communication among MPI ranks. All must make the same calls, in the same order.

    Arrays are on the host. This base class is a single rank.
    """

    size, index = 1, 0
    size_on_host, index_on_host = 1, 0
    communicator: Any = None

    def confirm_same_call(self, call: str) -> None:
        """Announce a collective `call`. The test mode checks that all ranks are making it."""

    def reduce(self, values: Any, operation: str = "sum") -> Any:
        """The "sum", "min" or "max" over all ranks of an array or a number, entry by entry."""
        return values

    def meet(self) -> None:
        """Wait until all ranks have come here."""
        self.reduce(0)

    def broadcast(self, value: _T) -> _T:
        """The first rank's `value`, on every rank."""
        return value

    def by_first(self, work: Callable[[], _T]) -> _T:
        """Do `work` on the first rank only. All ranks get its result, or its error."""
        return work()

    def listed(self, value: _T) -> list[_T]:
        """The values of all ranks, in their order, on every rank."""
        return [value]

    def in_turn(self, value: _T) -> Iterator[_T]:
        """Yield the values of all ranks one at a time on the first rank, and none on the others."""
        yield value

    def swap(self, values: list[_T]) -> list[_T]:
        """Send each rank its entry of `values`, and return the entry that each has sent here."""
        return values

    def exchange(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        """Send the `outgoing` arrays to their ranks, and fill the `incoming` ones from theirs."""

    def first_few(self, count: int) -> "Ranks | None":
        """The first `count` ranks as a group. The other ranks get None."""
        return self

    @contextmanager
    def apart(self) -> Iterator[None]:
        """A context for work without communication.

        All ranks share its first error and warnings.
        """
        yield

    @contextmanager
    def failing_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        """A context in which an error on any rank ends all. One calls `report` for the status."""
        yield


ALONE = Ranks()
