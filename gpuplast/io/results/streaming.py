"""Large files that go straight on to the disk, and do not pile up in the system's cache.

A run writes far more than it reads again. Left to itself, the system takes fresh memory for all of
that, which can cost ten times what the writing does, and leaves the disk idle until `fsync`.
"""

import io
import os
from pathlib import Path
from time import perf_counter
from typing import Any, BinaryIO

_PIECE_BYTES = 2**22
# A disk that takes fewer bytes a second than this is slower than fresh memory, so the cache pays.
_SLOW_DISK = 5e8
_HICCUP_SECONDS = 0.1  # the time that any disk may lose once without counting as slow


def open_streaming(path: Path) -> BinaryIO:
    """Open a new file for writing.

    It avoids the cache on Linux and the BSDs, and is plain elsewhere.
    """
    if hasattr(os, "posix_fadvise"):
        return io.BufferedWriter(_StreamingFile(path))
    return path.open("wb")


class _StreamingFile(io.FileIO):
    """A file that, after each piece, asks the system to write it out and drop it from the cache."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "wb")
        self._unadvised_bytes = 0
        self._spare_seconds = _HICCUP_SECONDS  # the disk's lead over one at `_SLOW_DISK`

    def write(self, content: Any) -> int:
        count = super().write(memoryview(content)[:_PIECE_BYTES])
        self._unadvised_bytes += count
        if self._unadvised_bytes >= _PIECE_BYTES and self._spare_seconds > 0:
            self._advise()
        return count

    def _advise(self) -> None:
        started = perf_counter()
        try:
            os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError:  # this file system takes no advice
            self._spare_seconds = 0.0
            return
        self._spare_seconds += self._unadvised_bytes / _SLOW_DISK - (perf_counter() - started)
        self._unadvised_bytes = 0
