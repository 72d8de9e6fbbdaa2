"""The errors that gpuplast raises on purpose, and the channels for what it has to say."""

import difflib
import errno
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial

log = logging.getLogger("gpuplast")
"""Warnings that bear on the answer."""

notices = logging.getLogger("gpuplast.notices")
"""Remarks on how the work is done, such as the choice of back end. `--quiet` drops them."""

waiting = logging.Logger("gpuplast.waiting")
"""What a run is waiting for, as it changes. Only a display of progress listens."""


@cache
def say_once(notice: str) -> None:
    """Log a notice, but only once in the life of this process."""
    notices.warning("%s", notice)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """The warnings of a run, for its summary. One that comes again is dropped."""
    kept: list[str] = []

    def is_new(record: logging.LogRecord) -> bool:
        if record.getMessage() in kept:
            return False
        kept.append(record.getMessage())
        return True

    log.addFilter(is_new)
    try:
        yield kept
    finally:
        log.removeFilter(is_new)


class GpuplastError(Exception):
    """Base of all errors whose message is written for the user."""

    exit_status = 1


class InputError(GpuplastError, ValueError):
    """A mistake in a case, a mesh or an argument. `key` is where it stands, if known."""

    exit_status = 2

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class EmptySelectionError(InputError):
    """A selection picks nothing. That need not be a mistake in a stage that lacks some cells."""


class ConvergenceError(GpuplastError):
    """No equilibrium was found. From `solve`, `result` holds the converged steps."""

    exit_status = 3
    result: object = None


class ResourceError(GpuplastError):
    """No usable GPU where one was demanded, or too little memory or disk."""

    exit_status = 4


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        error.key = f"{key}.{error.key}" if error.key else key
        raise


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, or a place in one, in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        error.message = f"{place}: {error.message}"
        raise


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the errors, warnings and notices that this thread gives inside through `reword`."""
    thread = threading.get_ident()

    def rewrite(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread:  # its form stays, by which ranks match their warnings
            record.getMessage = partial(str, reword(record.getMessage()))  # type: ignore[method-assign]
        return True

    for logger in (log, notices):
        logger.filters.insert(0, rewrite)  # before those that keep the messages
    try:
        yield
    except GpuplastError as error:
        if (message := reword(str(error))) != str(error):
            error.args = (message,)
            if isinstance(error, InputError):
                error.message, error.key = message, ""
        raise
    finally:
        for logger in (log, notices):
            logger.removeFilter(rewrite)


def suggest(word: object, known: Iterable[str], most: int = 24) -> str:
    """The remedy for an unknown word: the nearest known one, and the list to choose from."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower()[:100], by_lower_case, n=1)
    listing = ", ".join(repr(name) for name in names[:most]) + (
        ", ..." if len(names) > most else ""
    )
    guess = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from {listing}."


def raise_if_the_disks_fault(error: Exception, path: object) -> None:
    """Raise a `ResourceError` if the system failed to read a file, which is not to blame."""
    if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.ETIMEDOUT):
        raise ResourceError(
            f"the system failed to read {path}: {error.strerror}. Check the disk or the network."
        ) from None
