"""Files that a library opens for us. The libraries come with the extra `formats`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpuplast.errors import GpuplastError, InputError, located, log


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn what a library raises on a bad file into an `InputError`, and log its warnings.

    The libraries read from memory, so no error is the disk's.
    """
    with located(path), warnings.catch_warnings(record=True) as remarks:
        try:
            yield
        except ImportError as error:
            raise InputError(
                f"reading {kind} files needs the package {error.name}. "
                'Install the extra: pip install "gpuplast[formats]", or ".[formats]" in its folder.'
            ) from None
        except (GpuplastError, MemoryError):
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"it is truncated, malformed or not a mesh in {kind} ({reason}). Export it again."
            ) from None
    for remark in remarks:
        if issubclass(remark.category, UserWarning):
            log.warning("%s: %s", path.name, remark.message)
