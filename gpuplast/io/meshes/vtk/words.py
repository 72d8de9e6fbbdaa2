"""The words and arrays of a legacy VTK file, which read alike in ASCII and in binary."""

import re
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.text import Source, as_stored, word_starts

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4",
    "float": "f4", "double": "f8",
    **{f"vtktype{name}{8 * n}": f"{name[0]}{n}" for name in ("int", "uint") for n in (1, 2, 4, 8)},
}  # fmt: skip
_WORD = re.compile(rb"\s*(\S*)")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*(?:\n|\Z)")


class Words:
    def __init__(self, source: Source, start: int, is_binary: bool) -> None:
        self.source, self._data, self._at, self._is_binary = source, source.data, start, is_binary

    def word(self) -> str:
        """Read the next word, which is empty at the end of the file."""
        found = _WORD.match(self._data, self._at)
        assert found
        self._at = found.end()
        return found[1][:256].decode(errors="replace")

    def takes(self, keyword: str) -> bool:
        """Move past `keyword` if it comes next, and return whether it did."""
        found = _WORD.match(self._data, self._at)
        if is_next := bool(found and found[1].upper() == keyword.encode()):
            self.word()
        return is_next

    def count(self) -> int:
        if not re.fullmatch(r"[0-9]{1,15}", word := self.word()):
            raise self.error(f"{word[:30]!r} stands where a count belongs")
        return int(word)

    def reals_in_text(self, count: int) -> HostArray:
        start = self._at
        for _ in range(count):
            if not self.word():
                raise self.error("the file ends early")
        return self.source.numbers(start, self._at, float)

    def is_integer(self, kind: str) -> bool:
        return _TYPES.get(kind.lower(), "f")[0] in "iu"

    def integers(self, count: int, kind: str) -> HostArray:
        if not self.is_integer(kind):
            raise self.error(f"{kind[:30]!r} is not a type of integer")
        return self.array(count, 1, kind).astype(np.int64)

    def array(self, count: int, width: int, kind: str) -> HostArray:
        dtype = self._dtype(kind)
        start, end = self._span(count * width, dtype.itemsize)
        if self._is_binary:
            values = np.frombuffer(self._data, dtype, count * width, start)
        elif dtype.kind == "f":
            values = as_stored(self.source.numbers(start, end, float), dtype)
        else:
            values = self.source.numbers(start, end, np.int64, limit=np.inf)
        if len(values) != count * width:
            raise self.error(f"{count * width:,} numbers belong before here")
        self._skip_metadata(width)
        return values

    def colours(self, count: int) -> HostArray:
        """Read colours as bytes. An ASCII file gives them as shares of 255."""
        if self._is_binary:
            return self.integers(count, "unsigned_char")
        return np.asarray((255 * self.array(count, 1, "double").clip(0, 1)).round().astype(int))

    def skip(self, count: int, width: int, kind: str) -> None:
        if kind.lower() in ("string", "utf8_string", "variant"):
            self._skip_strings(count * width, self._is_binary and kind.lower() != "variant")
        elif kind.lower() == "bit":
            self._span(-(-count * width // 8) if self._is_binary else count * width, 1)
        else:
            self._span(count * width, self._dtype(kind).itemsize)
        self._skip_metadata(width)

    def error(self, complaint: str, *remedy: str) -> InputError:
        return self.source.error(self._at - 1, complaint, *remedy)

    def _dtype(self, kind: str) -> np.dtype[np.generic]:
        if kind.lower() not in _TYPES:
            raise self.error(f"{kind[:30]!r} is not a type of array")
        return np.dtype(">" + _TYPES[kind.lower()])

    def _span(self, count: int, item_size: int) -> tuple[int, int]:
        """Move past an array, and give its bounds."""
        if self._is_binary:
            start = self._next_line()
            end = start + count * item_size
        else:
            start, last = self._at, int(self._word_starts.searchsorted(self._at)) + count
            end = int(self._word_starts[last]) - 1 if last < len(self._word_starts) else 2**62
        if end > len(self._data):
            raise self.error(f"the count calls for {count:,} numbers, more than the file holds")
        self._at = max(start, end)
        return start, self._at

    @cached_property
    def _word_starts(self) -> HostArray:
        return np.append(word_starts(self._data), len(self._data) + 1)

    def _next_line(self) -> int:
        return self._data.find(b"\n", self._at) + 1 or len(self._data)

    def _skip_strings(self, count: int, has_lengths: bool) -> None:
        """Skip strings.

        Each is a line, or follows its length, whose size its first two bits give.
        """
        self._at = self._next_line()
        for _ in range(count):
            if self._at >= len(self._data):
                raise self.error("the file ends among its strings")
            if has_lengths:
                size = 8 >> (self._data[self._at] >> 6)
                length = int.from_bytes(self._data[self._at : self._at + size]) % 2 ** (
                    8 * size - 2
                )
                self._at = min(self._at + size + length, len(self._data))
            else:
                self._at = self._next_line()

    def _skip_metadata(self, width: int) -> None:
        if self.takes("METADATA"):
            if self.takes("COMPONENT_NAMES"):  # of which some may be blank
                self._skip_strings(width, has_lengths=False)
                self._at -= 1
            blank = _BLANK_LINE.search(self._data, self._at)
            self._at = blank.end() if blank else len(self._data)
