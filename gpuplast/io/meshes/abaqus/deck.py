"""The syntax of an Abaqus deck: keywords, their data lines, and included files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.io.meshes.abaqus.vocabulary import KEYWORDS, PARAMETERS, completions
from gpuplast.io.text import (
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
_EMPTY_FIELD = re.compile(rb"([,\n])(?=[ \t]*,)")
_CONTINUATION = re.compile(
    rb"[ \t]*(?:[A-Za-z][\w ]*=[^\n]*|(?i:gen(?:e|er|era|erat|erate)?|internal|unsorted)\b.*)\n"
)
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

    @property
    def place(self) -> str:
        """The keyword's name and place for messages, as in "*TIE at job.inp, line 12"."""
        return f"*{self.name} at {self.source.path.name}, line {self.source.line(self.offset)}"

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.error(f"*{self.name} has no {name}=", "Add it.")
        return self.options[name]

    def choice(self, name: str, known: Sequence[str]) -> str:
        """The value of a parameter, which is the first of `known` by default."""
        found = completions(_word(self.options.get(name, known[0])), known)
        if len(found) != 1:
            complaint = f"{name}={self.options[name][:30]} is not supported"
            raise self.error(complaint, f"Give {' or '.join(known)}.")
        return found[0]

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

    def placed_rows(self) -> Iterator[list[str]]:
        """The fields of each data line as in `rows`, but with the empty ones before the last."""
        for source, start, end in self.spans:
            for line in decoded(source.data[start:end], source.path).splitlines():
                if line := line.strip().rstrip(", \t"):
                    yield [word.strip().strip('"') for word in line.split(",")]

    def table(self, dtype: Any, has_places: bool = False) -> "Table":
        """The numbers of the data lines.

        If the fields have fixed places, an empty one is a zero.
        """
        values, lengths, places = [np.empty(0, dtype)], [np.empty(0, int)], []
        for source, start, end in self.spans:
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


def joined(keywords: Sequence[Keyword]) -> tuple[Keyword, list[int]]:
    """One keyword with the data of all the `keywords`, and the offset at which each one's data end.

    Errors in a keyword that joins several do not name the right line.
    """
    if len(keywords) == 1:
        return keywords[0], []
    texts = [b"".join(source.data[a:b] for source, a, b in keyword.spans) for keyword in keywords]
    whole = Source(keywords[0].source.path, b"".join(texts))
    return replace(keywords[0], spans=[(whole, 0, len(whole.data))]), list(
        accumulate(map(len, texts))
    )


def read_deck(path: Path, needs_all: bool = False) -> list[Keyword]:
    """Read a deck's keywords. Unless `needs_all`, a file included after the mesh may be missing."""
    deck = _Deck(needs_all)
    deck.read(path, [])
    return deck.keywords


class _Deck:
    def __init__(self, needs_all: bool) -> None:
        self._needs_all = needs_all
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
        elif re.match(rb"\s*\d+\s*,", source.data[start:end]):
            raise source.error(
                start, "data come before any keyword", "Put *NODE or *ELEMENT first."
            )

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
            if self._needs_all or not any(
                earlier.name in ("MATERIAL", "STEP") for earlier in self.keywords
            ):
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


def _has_empty_field(text: bytes) -> bool:
    packed = b"\n" + text.translate(None, b" \t")
    return b",," in packed or b"\n," in packed


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _end_of_keyword(data: bytes, start: int, end: int) -> int:
    """A keyword line that ends in a comma goes on, unless data or a keyword follow."""
    while data[start:end].rstrip().endswith(b",") and (more := _CONTINUATION.match(data, end)):
        start, end = end, more.end()
    return end


def _keyword(source: Source, start: int, end: int) -> Keyword:
    name, *options = _FIELD.findall(decoded(source.data[start:end], source.path))
    pairs = [option.partition("=") for option in options]
    values = {_word(key): value.strip().strip('"') for key, _, value in pairs if key.strip()}
    keyword = Keyword(_word(name[1:]), values, source, start)
    found = completions(keyword.name, KEYWORDS)
    if len(found) > 1:
        raise keyword.error(f"*{keyword.name} may be *{' or *'.join(found)}", "Write it out.")
    keyword.name = found[0] if found else keyword.name
    if keyword.name in PARAMETERS:
        keyword.options = {_parameter(keyword, key): value for key, value in values.items()}
    return keyword


def _parameter(keyword: Keyword, word: str) -> str:
    known = PARAMETERS[keyword.name].split()
    found = completions(word, known)
    if len(found) > 1:
        raise keyword.error(f"{word} may be {' or '.join(found)}", "Write it out.")
    if not found:
        raise keyword.error(
            f"*{keyword.name} with the parameter {word[:30]} is not supported",
            f"Use only {', '.join(known)}." if known else "Remove it.",
        )
    return found[0]


def _word(text: str) -> str:
    return "".join(text.split()).upper()


def _fields(line: str) -> list[str]:
    return [word.strip().replace('"', "") for word in _FIELD.findall(line)]
