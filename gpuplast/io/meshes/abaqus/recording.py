"""A keyword's parameters and data lines, which record what is read of them.

Whatever a deck says and no reader has looked at can then be refused.
"""

from collections.abc import ItemsView, Iterator, Mapping, Sequence, ValuesView
from typing import Any


class Parameters(Mapping[str, str]):
    """A keyword's parameters. Looking one up counts as reading it, and listing them does not."""

    def __init__(self, given: dict[str, str]) -> None:
        self._given = given
        self._read: set[str] = set()

    def __getitem__(self, name: str) -> str:
        value = self._given[name]
        self._read.add(name)
        return value

    def __contains__(self, name: object) -> bool:
        """Asking reads a flag, but not a value: GENERATE=NO must not pass for GENERATE."""
        if isinstance(name, str) and self._given.get(name, "NO").upper() in ("", "YES"):
            self._read.add(name)
        return name in self._given

    def __iter__(self) -> Iterator[str]:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def items(self) -> ItemsView[str, str]:
        return self._given.items()

    def values(self) -> ValuesView[str]:
        return self._given.values()

    def rename(self, names: Mapping[str, str]) -> None:
        """Give each parameter its name in `names`, and drop those that have none."""
        self._given = {names[word]: value for word, value in self._given.items() if word in names}

    def unread(self) -> list[str]:
        return [name for name in self._given if name not in self._read]


class Row(list[str]):
    """The fields of a data line. Reading one counts for all before it too.

    `reaches[line]` is how many fields of the line were read, the empty ones included.
    `places` has the place in the line of each field here.
    """

    __slots__ = ("_places", "_reaches", "line")

    def __init__(
        self, fields: list[str], places: Sequence[int], reaches: dict[int, int], line: int
    ) -> None:
        super().__init__(fields)
        self._places, self._reaches, self.line = places, reaches, line

    def __getitem__(self, index: Any) -> Any:
        found, places = list.__getitem__(self, index), self._places[index]
        if not isinstance(index, slice):
            self._note(places)
            return found
        self._note(max(places, default=-1))
        return Row(found, places, self._reaches, self.line)

    def __iter__(self) -> Iterator[str]:
        self._note(max(self._places, default=-1))
        return super().__iter__()

    def _note(self, place: int) -> None:
        if place >= self._reaches.get(self.line, 0):
            self._reaches[self.line] = place + 1
