"""The sections of a Gmsh file, as streams of numbers that read alike in ASCII and in binary."""

import re
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.text import Source


class TextStream:
    def __init__(
        self, source: Source, start: int, end: int, whole: bool, limit: float = 2**53
    ) -> None:
        self._source, self._start, self._end = source, start, end
        self._values = source.numbers(start, end, np.int64 if whole else float, limit=limit)
        self._next = 0

    def reals(self, count: int) -> HostArray:
        if not 0 <= count <= len(self._values) - self._next:
            raise self.error(_overrun(count))
        self._next += count
        return self._values[self._next - count : self._next]

    def integers(self, count: int) -> HostArray:
        values = self.reals(count)
        if values.dtype == np.int64:
            return values
        if count < 8 and all(v.is_integer() and abs(v) < 2**53 for v in values.tolist()):
            return values.astype(np.int64)  # a file may have thousands of such heads
        with np.errstate(invalid="ignore"):
            integers = values.astype(np.int64)
        if (integers != values).any():
            self._next -= count - 1 - int((integers != values).argmax())
            raise self.error("a fraction stands where a whole number belongs")
        return integers

    sizes = integers

    def finish(self) -> None:
        if self._next < len(self._values):
            self._next += 1
            raise self.error("the section holds more than its counts say")

    def error(self, complaint: str, *remedy: str) -> InputError:
        """An error at the number that was read last."""
        is_word = np.frombuffer(self._source.data, np.uint8)[self._start - 1 : self._end] > 32
        words = np.flatnonzero(is_word[1:] & ~is_word[:-1])
        offset = int(words[min(max(self._next, 1), len(words)) - 1]) if len(words) else 0
        return self._source.error(self._start + offset, complaint, *remedy)


class BinaryStream:
    def __init__(self, source: Source, start: int, end: int, order: str, size_bytes: int) -> None:
        self._source, self._next, self._end = source, start, end
        self.order, self._size_bytes = order, size_bytes

    def records(self, dtype: Any, count: int) -> HostArray:
        size = count * np.dtype(dtype).itemsize
        if not 0 <= size <= self._end - self._next:
            raise self.error(_overrun(count))
        self._next += size
        return np.frombuffer(self._source.data, dtype, count, self._next - size)

    def reals(self, count: int) -> HostArray:
        return self.records(f"{self.order}f8", count).astype(float)

    def integers(self, count: int) -> HostArray:
        return self.records(f"{self.order}i4", count).astype(np.int64)

    def sizes(self, count: int) -> HostArray:
        return self.records(f"{self.order}i{self._size_bytes}", count).astype(np.int64)

    def rest(self) -> HostArray:
        """All that is left, as integers."""
        return self.integers((self._end - self._next) // 4)

    def text_count(self) -> int:
        """A count on a line of its own, as version 2 writes it."""
        line = re.compile(rb"\s*(\d{1,15})\s*?\n").match(self._source.data, self._next)
        if not line:
            raise self.error("a count is missing")
        self._next = line.end()
        return int(line[1])

    def finish(self) -> None:
        if self._source.data[self._next : self._end].strip():
            raise self.error("the section holds more than its counts say")

    def error(self, complaint: str, *remedy: str) -> InputError:
        return self._source.error(self._next, f"at byte {self._next:,}, {complaint}", *remedy)


Stream = TextStream | BinaryStream


def _overrun(count: int) -> str:
    return f"the counts call for {count:,} more numbers than the section can hold"
