"""The data lines behind each support and load of the model, for messages that name them."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.recording import Row

_MOST_NAMED = 3


class Origins:
    """Which data line gives each key its value, step by step. Add all cards before asking."""

    def __init__(self, step_count: int) -> None:
        self._step_count = step_count
        self._cards: list[Keyword] = []
        self._codes: list[HostArray] = []  # of a key and a step, in the order of both
        self._lines: list[HostArray] = []  # of a card and one of its data lines, likewise
        self._line_count = 0
        self._first_lines: list[int] = []
        self._places: dict[int, tuple[str, str, int]] = {}

    def add(self, step: int, card: Keyword, keys: HostArray, lines: HostArray) -> None:
        """Note that a card gives the `keys`, each in one of its data `lines`."""
        if not (self._cards and self._cards[-1] is card):
            self._cards.append(card)
            self._first_lines.append(self._line_count)
        self._codes.append(keys.astype(np.int64) * self._step_count + step)
        self._lines.append(self._first_lines[-1] + lines)
        self._line_count = max(self._line_count, 1 + int(self._lines[-1].max(initial=0)))

    def place(self, keys: HostArray, step: int, overlaps: bool = False) -> str:
        """The lines that last gave the `keys` up to a step, as in "*CLOAD at job.inp, line 7".

        With `overlaps`, a line that gives them all stands for those that give only some.
        """
        codes, lines = self._sorted
        asked = keys.astype(np.int64) * self._step_count + step
        ends = codes.searchsorted(asked, side="right")
        counts = ends - codes.searchsorted(codes[ends - 1])
        rows = np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts)
        found, uses = np.unique(lines[rows], return_counts=True)
        if overlaps and (uses >= len(keys)).any():
            found = found[uses >= len(keys)]
        named, last = [], ("", "")
        for title, file, number in map(self._locate, found[:_MOST_NAMED].tolist()):
            named.append(f"{title} at {file}, " * ((title, file) != last) + f"line {number}")
            last = title, file
        more = len(found) - _MOST_NAMED
        return " and ".join(named + [f"{more} more"] * (more > 0))

    @cached_property
    def _sorted(self) -> tuple[HostArray, HostArray]:
        codes = np.concatenate(self._codes)
        order = codes.argsort(kind="stable")
        return codes[order], np.concatenate(self._lines)[order]

    def _locate(self, line: int) -> tuple[str, str, int]:
        if line not in self._places:
            index = bisect_right(self._first_lines, line) - 1
            path, number = self._cards[index].locate(line - self._first_lines[index])
            self._places[line] = self._cards[index].title, path.name, number
        return self._places[line]


def line_numbers(rows: Sequence[list[str]]) -> HostArray:
    """The place of each row among the data lines of its card."""
    return np.array([row.line if isinstance(row, Row) else 0 for row in rows], dtype=np.int64)
