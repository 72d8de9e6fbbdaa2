"""The syntax of an Abaqus deck: keywords, their data lines, and included files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from gpuplast.errors import InputError, log
from gpuplast.io.meshes.abaqus.recording import Parameters, Row
from gpuplast.io.meshes.abaqus.tables import Span, Table, table_of
from gpuplast.io.meshes.abaqus.vocabulary import KEYWORDS, PARAMETERS, completions, spelt
from gpuplast.io.text import Source, beside, decoded, read_bytes, with_plain_line_ends

MAX_INCLUDES = 1000
MAX_INCLUDE_DEPTH = 32

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_FIELD_WITH_COMMA = re.compile(r'((?:"[^"]*"|[^,])*+),')
_ZERO = re.compile(r"[-+]?(0+\.?0*|\.0+)([eEdD][-+]?\d+)?")
_CONTINUATION = re.compile(
    rb"[ \t]*(?:[A-Za-z][\w ]*=[^\n]*|(?i:gen(?:e|er|era|erat|erate)?|internal|unsorted)\b.*)\n"
)


class UnreadField(NamedTuple):
    """A field of a data line that no reader has looked at."""

    source: Source
    line: int  # in that file, from 1
    place: int  # in that line, from 0
    word: str


@dataclass(eq=False)
class Keyword:
    """A keyword with its parameters and data lines. It records what is read of them."""

    name: str  # in capitals, without spaces
    options: Parameters
    source: Source
    offset: int
    spans: list[Span] = field(default_factory=list)  # its data lines
    is_passed_over: bool = False
    _reaches: dict[int, int] = field(default_factory=dict)  # the fields read of each data line
    _reach_of_all: int | None = 0  # the fields read of every line; None for all that it has

    def error(self, complaint: str, *remedy: str) -> InputError:
        return self.source.error(self.offset, complaint, *remedy)

    def error_in(self, row: list[str], complaint: str, remedy: str) -> InputError:
        """An error at the data line that a row came from, or else at the keyword."""
        path, number = self.locate(row.line if isinstance(row, Row) else -1)
        return InputError(f"{path}, line {number}: {complaint}. {remedy}")

    def locate(self, line: int) -> tuple[Path, int]:
        """The file and the number of a data line, counted as by `lines`, or else the keyword's."""
        for source, start, end in self.spans if line >= 0 else ():
            if line < (count := source.data.count(b"\n", start, end) + 1):
                return source.path, source.line(start) + line
            line -= count
        return self.source.path, self.source.line(self.offset)

    @property
    def title(self) -> str:
        """The keyword as the manuals write it, as in "*RIGID BODY"."""
        return f"*{spelt(self.name)}"

    @property
    def place(self) -> str:
        """The keyword's name and place for messages, as in "*TIE at job.inp, line 12"."""
        return f"{self.title} at {self.source.path.name}, line {self.source.line(self.offset)}"

    def as_written(self, word: str) -> str:
        """The keyword's name or a parameter's, with the spaces that the deck gives it."""
        data = self.source.data
        end = _end_of_keyword(data, self.offset, data.index(b"\n", self.offset) + 1)
        parts = re.split("[*,=]", decoded(data[self.offset : end], self.source.path).upper())
        return next((" ".join(part.split()) for part in parts if _word(part) == word), word)[:40]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.error(f"{self.title} has no {spelt(name)}=", "Add it.")
        return self.options[name]

    def choice(self, name: str, known: Sequence[str]) -> str:
        """The value of a parameter, which is the first of `known` by default."""
        found = completions(_word(self.options.get(name, known[0])), known)
        if len(found) != 1:
            complaint = f"{spelt(name)}={self.options[name][:30]} is not supported"
            raise self.error(complaint, f"Give {' or '.join(map(spelt, known))}.")
        return found[0]

    @property
    def size(self) -> int:
        return sum(end - start for _, start, end in self.spans)

    def has_words(self) -> bool:
        """Whether the data hold names, and not only whole numbers."""
        return any(s.data[a:b].translate(None, b"0123456789, \t\n") for s, a, b in self.spans)

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """The place and the fields of each data line that has any. This counts as no reading."""
        texts = (decoded(source.data[start:end], source.path) for source, start, end in self.spans)
        for place, line in enumerate(line for text in texts for line in text.split("\n")):
            if fields := _fields(line):
                yield place, fields

    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line, as text."""
        for line, fields in self.lines():
            places = [place for place, word in enumerate(fields) if word]
            yield Row([fields[place] for place in places], places, self._reaches, line)

    def placed_rows(self) -> Iterator[list[str]]:
        """The fields of each data line as in `rows`, but with the empty ones before the last."""
        for line, fields in self.lines():
            yield Row(fields, range(len(fields)), self._reaches, line)

    def table(self, dtype: Any, has_places: bool = False, width: int | None = None) -> Table:
        """The numbers of the data lines, of which the caller uses all, or the first `width`.

        If the fields have fixed places, an empty one is a zero.
        """
        table = table_of(self.spans, dtype, has_places)
        self._reach_of_all = width if width and (table.lengths > width).any() else None
        return table

    def refuse_or_warn(self, complaint: str, remedy: str, is_strict: bool) -> None:
        """Object to something that is given twice. Unless `is_strict`, the last one counts."""
        if is_strict:
            raise self.error(complaint, remedy)
        log.warning("%s", self.error(f"{complaint}, and the last counts", remedy))

    def pass_over(self) -> None:
        """Declare that nothing in this keyword can change the answer. The caller says why."""
        self.is_passed_over = True

    @property
    def has_been_read(self) -> bool:
        """Whether any of its data have."""
        return bool(self._reaches) or self._reach_of_all != 0

    def unread_fields(self) -> Iterator[UnreadField]:
        """The fields beyond those that were read. A zero says no more than an omitted field."""
        if self._reach_of_all is None:
            return
        first = 0
        for source, start, end in self.spans:
            lines = decoded(source.data[start:end], source.path).split("\n")
            for count, line in enumerate(lines):
                reach = max(self._reaches.get(first + count, 0), self._reach_of_all)
                if line.count(",") < reach:
                    continue
                for place, word in enumerate(_fields(line.partition("**")[0])[reach:], reach):
                    if word and not _ZERO.fullmatch(word):
                        yield UnreadField(source, source.line(start) + count, place, word)
            first += len(lines)


def joined(keywords: Sequence[Keyword]) -> tuple[Keyword, list[int]]:
    """One keyword with the data of all the `keywords`, and the offset at which each one's data end.

    Errors in a keyword that joins several do not name the right line. All count as read.
    """
    if len(keywords) == 1:
        return keywords[0], []
    texts = [b"".join(source.data[a:b] for source, a, b in keyword.spans) for keyword in keywords]
    for keyword in keywords:
        keyword._reach_of_all = None
    whole = Source(keywords[0].source.path, b"".join(texts))
    return replace(keywords[0], spans=[(whole, 0, len(whole.data))]), list(
        accumulate(map(len, texts))
    )


def read_deck(path: Path, needs_all: bool = False, is_strict: bool = False) -> list[Keyword]:
    """Read a deck's keywords. Unless `needs_all`, a file included after the mesh may be missing.

    With `is_strict`, a parameter with two values is refused.
    """
    deck = _Deck(needs_all, is_strict)
    deck.read(path, [])
    return deck.keywords


class _Deck:
    def __init__(self, needs_all: bool, is_strict: bool) -> None:
        self._needs_all, self._is_strict = needs_all, is_strict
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
                self._add_keyword(_keyword(source, star, search, self._is_strict), chain)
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


def _keyword(source: Source, start: int, end: int, is_strict: bool) -> Keyword:
    name, *options = _FIELD.findall(decoded(source.data[start:end], source.path))
    pairs = [option.partition("=") for option in options]
    given = [(_word(key), value.strip().strip('"')) for key, _, value in pairs if key.strip()]
    keyword = Keyword(_word(name[1:]), Parameters(values := dict(given)), source, start)
    found = completions(keyword.name, KEYWORDS)
    if len(found) > 1:
        raise keyword.error(f"*{keyword.name} may be *{' or *'.join(found)}", "Write it out.")
    keyword.name = found[0] if found else keyword.name
    if keyword.name in PARAMETERS:
        keyword.options.rename({word: _parameter(keyword, word) for word in values})
    if twice := [word for word, value in given if _word(value) != _word(values[word])]:
        complaint = f"{keyword.as_written(twice[0])} is given twice"
        keyword.refuse_or_warn(complaint, "Keep one.", is_strict)
    return keyword


def _parameter(keyword: Keyword, word: str) -> str:
    known = PARAMETERS[keyword.name].split()
    found = completions(word, known)
    if len(found) > 1:
        raise keyword.error(f"{word} may be {' or '.join(found)}", "Write it out.")
    if not found:
        raise keyword.error(
            f"{keyword.title} with the parameter {keyword.as_written(word)} is not supported",
            f"Use only {', '.join(map(spelt, known))}." if known else "Remove it.",
        )
    return found[0]


def _word(text: str) -> str:
    return "".join(text.split()).upper()


def _fields(line: str) -> list[str]:
    """The fields of a data line, up to the last that is not empty."""
    if '"' in line:
        parts = _FIELD_WITH_COMMA.findall(line + ",")
        fields = [part.replace('"', "").strip() for part in parts]
    else:
        fields = [part.strip() for part in line.split(",")]
    while fields and not fields[-1]:
        fields.pop()
    return fields
