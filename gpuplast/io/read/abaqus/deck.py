"""The syntax of an Abaqus deck: keywords, their data lines, and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.io.read.text import (
    Source,
    beside,
    decoded,
    read_bytes,
    tokens_by_line,
    with_plain_line_ends,
)

MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 32

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_AS_NUMBERS = bytes.maketrans(b",dD", b" eE")
_EMPTY_FIELD = re.compile(rb",(?=[ \t]*,[ \t,]*[^\s,])")
_Span = tuple[Source, int, int]


@dataclass(eq=False)
class Keyword:
    name: str  # in capitals, without spaces
    options: dict[str, str]
    source: Source
    offset: int
    spans: list[_Span] = field(default_factory=list)  # its data lines

    def error(self, complaint: str, *remedy: str) -> InputError:
        return self.source.error(self.offset, complaint, *remedy)

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.error(f"*{self.name} has no {name}=", "Add it.")
        return self.options[name]

    @property
    def size(self) -> int:
        return sum(end - start for _, start, end in self.spans)

    def has_words(self) -> bool:
        """Whether the data hold names, and not only whole numbers."""
        return any(s.data[a:b].translate(None, b"0123456789, \t\n") for s, a, b in self.spans)

    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line, as text."""
        for source, start, end in self.spans:
            for line in decoded(source.data[start:end], source.path).splitlines():
                if fields := [word for word in _fields(line) if word]:
                    yield fields

    def table(self, dtype: Any) -> "Table":
        values, lengths, places = [np.empty(0, dtype)], [np.empty(0, int)], []
        for source, start, end in self.spans:
            text = source.data[start:end]
            if dtype is float and _EMPTY_FIELD.search(text):  # an empty field is a zero
                start, text = source.data.count(b"\n", 0, start), _EMPTY_FIELD.sub(b",0", text)
                source, end = Source(source.path, b"\n" * start + text), start + len(text)
            text = text.translate(_AS_NUMBERS)
            values.append(source.numbers(start, end, dtype, text))
            counts, offsets = tokens_by_line(text)
            lengths.append(counts)
            places.append((source, start + offsets))
        return Table(np.concatenate(values), np.concatenate(lengths), places)


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of some data lines."""

    values: HostArray
    lengths: HostArray  # of each line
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


def read_deck(path: Path) -> list[Keyword]:
    deck = _Deck()
    deck.read(path, [])
    return deck.keywords


class _Deck:
    def __init__(self) -> None:
        self.keywords: list[Keyword] = []
        self._includes = 0

    def read(self, path: Path, including: list[Path]) -> None:
        source = Source(path, with_plain_line_ends(read_bytes(path)) + b"\n")
        data, chain, at, search = source.data, [*including, path], 0, 0
        while (star := data.find(b"*", search)) >= 0:
            start, search = data.rfind(b"\n", 0, star) + 1, data.index(b"\n", star) + 1
            if data[start:star].strip():
                continue
            self._add_data(source, at, start)
            if data[star + 1] != ord("*"):
                search = _end_of_keyword(data, star, search)
                self._add_keyword(_keyword(source, star, search), chain)
            at = search
        self._add_data(source, at, len(data))

    def _add_data(self, source: Source, start: int, end: int) -> None:
        if self.keywords and start < end:
            self.keywords[-1].spans.append((source, start, end))

    def _add_keyword(self, keyword: Keyword, chain: list[Path]) -> None:
        if keyword.name != "INCLUDE":
            self.keywords.append(keyword)
        has_input = keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.options
        if keyword.name == "INCLUDE" or has_input:
            self._include(keyword, chain)

    def _include(self, keyword: Keyword, chain: list[Path]) -> None:
        name = keyword.option("INPUT")
        places = [beside(file.parent, name) for file in (chain[-1], chain[0])]
        path = next(filter(_is_file, places), None)
        if path is None:
            if not any(each.name in ("MATERIAL", "STEP") for each in self.keywords):
                raise keyword.error(
                    f"the included file {name!r} is missing", "Put it beside this one."
                )
            log.warning("%s includes %r after its mesh, and that file is missing.", chain[-1], name)
            return
        if any(path.samefile(file) for file in chain):
            cycle = " -> ".join(file.name for file in [*chain, path])
            raise keyword.error(f"the includes form a cycle, {cycle}", "Remove one of them.")
        self._includes += 1
        if self._includes > MAX_INCLUDES or len(chain) > MAX_INCLUDE_DEPTH:
            raise keyword.error(
                f"there are over {MAX_INCLUDES} includes, or over {MAX_INCLUDE_DEPTH} levels",
                "Join the files.",
            )
        self.read(path, chain)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _end_of_keyword(data: bytes, start: int, end: int) -> int:
    """A keyword line that ends in a comma goes on, unless data or a keyword follow."""
    continuation = re.compile(
        rb"[ \t]*(?:[A-Za-z][\w ]*=[^\n]*|(?i:generate|internal|unsorted)\b.*)\n"
    )
    while data[start:end].rstrip().endswith(b",") and (more := continuation.match(data, end)):
        start, end = end, more.end()
    return end


def _keyword(source: Source, start: int, end: int) -> Keyword:
    name, *options = _FIELD.findall(decoded(source.data[start:end], source.path))
    pairs = [option.partition("=") for option in options]
    values = {_word(key): value.strip().strip('"') for key, _, value in pairs}
    return Keyword(_word(name[1:]), values, source, start)


def _word(text: str) -> str:
    return "".join(text.split()).upper()


def _fields(line: str) -> list[str]:
    return [word.strip().replace('"', "") for word in _FIELD.findall(line)]
