"""Data lines that hold only numbers, parsed at one go."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.text import Source, tokens_by_line

Span: TypeAlias = tuple[Source, int, int]
"""The lines of a file between two offsets."""

_AS_NUMBERS = bytes.maketrans(b",dD", b" eE")
_EMPTY_FIELD = re.compile(rb"([,\n])(?=[ \t]*,)")


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of some data lines."""

    values: HostArray
    lengths: HostArray  # the count of numbers in each line
    places: list[tuple[Source, HostArray]]  # the offsets of the lines, by file

    @property
    def firsts(self) -> HostArray:
        return np.asarray(np.cumsum(self.lengths) - self.lengths)

    def padded(self, filling: list[int]) -> HostArray:
        """A row for each line, cut or filled to the length of `filling`."""
        columns = np.arange(len(filling))
        given = self.values.take(self.firsts[:, None] + columns, mode="clip")
        return np.where(columns < self.lengths[:, None], given, filling)

    def error(self, line: int, complaint: str) -> InputError:
        for source, offsets in self.places:
            if line < len(offsets):
                return source.error(offsets[line], complaint)
            line -= len(offsets)
        raise AssertionError("no such line")


def table_of(spans: Sequence[Span], dtype: Any, has_places: bool) -> Table:
    """The numbers of some lines. If the fields have fixed places, an empty one is a zero."""
    values, lengths, places = [np.empty(0, dtype)], [np.empty(0, int)], []
    for source, start, end in spans:
        text = source.data[start:end]
        if has_places and _has_empty_field(text):
            text = _EMPTY_FIELD.sub(rb"\g<1>0", b"\n" + text)[1:]
            source = Source(source.path, text, source, start)
            start, end = 0, len(text)
        text = text.translate(_AS_NUMBERS)
        values.append(source.numbers(start, end, dtype, text))
        counts, offsets = tokens_by_line(text)
        lengths.append(counts)
        places.append((source, start + offsets))
    return Table(np.concatenate(values), np.concatenate(lengths), places)


def _has_empty_field(text: bytes) -> bool:
    packed = b"\n" + text.translate(None, b" \t")
    return b",," in packed or b"\n," in packed
