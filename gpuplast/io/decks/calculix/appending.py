"""Adding an increment to several files: to all of them whole, or to none."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gpuplast.errors import ResourceError


class Addition(NamedTuple):
    """New `content`, which replaces a file's `closing` line and ends with that line itself."""

    path: Path
    content: bytearray
    closing: bytes


def append_whole(additions: Sequence[Addition]) -> None:
    """Write the additions. An interruption or a full disk leaves every file as it was."""
    sizes = [each.path.stat().st_size if each.path.exists() else None for each in additions]
    try:
        for addition, size in zip(additions, sizes, strict=True):
            with disk_errors(addition.path):
                _append(addition, size or 0)
    except BaseException:
        for addition, size in zip(additions, sizes, strict=True):
            with suppress(OSError):  # the first error says more
                _take_back(addition, size)
        raise


def _append(addition: Addition, size: int) -> None:
    """The old closing line is overwritten last.

    A kill cannot be caught. One that falls within the write then leaves the whole frames and their
    closing line intact, and the remains come after that, where readers stop.
    """
    content, overlap = memoryview(addition.content), min(len(addition.closing), size)
    with addition.path.open("r+b" if size else "wb") as file:
        file.seek(size)
        file.write(content[overlap:])
        file.flush()
        file.seek(size - overlap)
        file.write(content[:overlap])


def _take_back(addition: Addition, size: int | None) -> None:
    if size is None:
        addition.path.unlink(missing_ok=True)
        return
    os.truncate(addition.path, size)
    if addition.closing and size:
        with addition.path.open("r+b") as file:
            file.seek(size - len(addition.closing))
            file.write(addition.closing)


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ResourceError(
            f"{path} cannot be written: {error.strerror}. Make room, or check the rights."
        ) from None
