"""Reading files as people save them: in any encoding, and with any line ends."""

import codecs
import locale
import re
import sys
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log, raise_if_the_disks_fault, suggest
from gpuplast.memory import require_host_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_raw(path: Path) -> bytes:
    require_file(path)
    try:
        require_host_memory(2 * path.stat().st_size, f"Reading {path}")
        return path.read_bytes()
    except OSError as error:
        raise_if_the_disks_fault(error, path)
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its rights.") from None


def read_bytes(path: Path) -> bytes:
    """A file's content. If it is text in UTF-16 or UTF-32, it comes as UTF-8, with no mark."""
    data = read_raw(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and (data[0] == data[2] == 0 or data[1] == data[3] == 0):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{path} is not valid {encoding} text. Save it as UTF-8.") from None
    return data.removeprefix(codecs.BOM_UTF8)


def require_file(path: Path) -> None:
    try:
        if path.is_file():
            return
        if path.exists():
            raise InputError(f"{path} is not a plain file. Give the path of a file.")
        others = sorted(file.name for file in path.parent.iterdir() if file.suffix == path.suffix)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise_if_the_disks_fault(error, path)
        others = []
    remedy = suggest(path.name, others, most=8) if others else "Check the path."
    raise InputError(f"there is no file {path}. {remedy}")


def beside(folder: Path, name: str) -> Path:
    """The path that a file names, with either kind of slash and either way of writing accents."""
    spellings = [
        folder / unicodedata.normalize(form, text)
        for text in (name, name.replace("\\", "/"))
        for form in ("NFC", "NFD")
    ]
    try:
        return next((path for path in spellings if path.exists()), spellings[0])
    except (OSError, ValueError):
        return spellings[0]


def with_plain_line_ends(data: bytes) -> bytes:
    if b"\r" in data:
        data = re.sub(rb"\r+\n", b"\n", data) if b"\r\r" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS


def decoded(data: bytes, path: Path) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        page = locale.getencoding() if sys.platform == "win32" else "cp1252"
        text = data.decode(errors="surrogateescape")
        if re.search("[\x80-\udc7f]", text) and page == "cp1252":  # UTF-8 with stray bytes
            text = re.sub("[\udc80-\udcff]", lambda byte: _legacy(ord(byte[0]) - 0xDC00), text)
        else:
            text = data.decode(page, errors="replace")
        log.warning("%s is not UTF-8, so its accents were read in the code page %s.", path, page)
    return unicodedata.normalize("NFC", text)


def _legacy(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="replace")


class Source:
    """The content of a mesh file, and errors that say where in it they lie."""

    def __init__(
        self, path: Path, data: bytes, whole: "Source | None" = None, start: int = 0
    ) -> None:
        """`data` may stand for the lines of `whole` from the offset `start` on."""
        self.path, self.data, self._whole, self._start = path, data, whole, start
        self._last_counted = 0, 0  # an offset and the lines before it, from which to count on

    def error(
        self, offset: int, complaint: str, remedy: str = "Export the mesh again."
    ) -> InputError:
        return InputError(f"{self.path}, line {self.line(offset)}: {complaint}. {remedy}")

    def line(self, offset: int) -> int:
        first = self._whole.line(self._start) if self._whole else 1
        earlier, count = self._last_counted
        offset = max(min(offset, len(self.data) - 1), 0)
        count += self.data.count(b"\n", earlier, offset) - self.data.count(b"\n", offset, earlier)
        self._last_counted = offset, count
        return first + count

    def numbers(
        self, start: int, end: int, dtype: Any, text: bytes | None = None, limit: float = 2**53
    ) -> HostArray:
        """The numbers between two offsets. `text` may stand for those bytes, at the same length."""
        text = self.data[start:end] if text is None else text
        values = parsed_numbers(text, dtype)
        if values is not None and (
            not len(values) or -limit < values.min() <= values.max() < limit
        ):
            return values
        is_whole = np.dtype(dtype).kind == "i"
        number = rb"[-+]?\d{1,15}" if is_whole else rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
        wrong = re.search(rb"(?<!\S)(?!" + number + rb"(?!\S))\S+", text)
        if wrong is None:
            raise self.error(start, "a number from here on is too large")
        word = wrong[0][:30].decode(errors="replace")
        kind = "whole number" if is_whole else "number"
        raise self.error(start + wrong.start(), f"{word!r} is not a {kind}")


def parsed_numbers(text: bytes, dtype: Any) -> HostArray | None:
    """The numbers in a text, or None if any word is not a number."""
    if not text or text.isspace():
        return np.empty(0, dtype=dtype)
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns
            return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        return None


def as_stored(values: HostArray, dtype: np.dtype[Any]) -> HostArray:
    """Round numbers that were read from text to the precision that the file declares for them."""
    with np.errstate(over="ignore"):  # what is not finite is refused later
        return values.astype(dtype) if dtype.kind == "f" else values


def word_starts(text: bytes) -> HostArray:
    characters = np.frombuffer(text, dtype=np.uint8)
    is_start = characters > 32
    is_start[1:] &= characters[:-1] <= 32
    return is_start.nonzero()[0]


def tokens_by_line(text: bytes) -> tuple[HostArray, HostArray]:
    """For each line that is not blank: how many words it has, and its offset."""
    bounds = (np.frombuffer(b"\n" + text + b"\n", dtype=np.uint8) == 10).nonzero()[0]
    before = word_starts(text).searchsorted(bounds)
    counts = before[1:] - before[:-1]
    used = counts.nonzero()[0]
    return counts[used], bounds[used]
