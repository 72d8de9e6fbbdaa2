"""The folder of a run: locked while in use, and with a record of the files that are ours."""

import errno
import json
import os
import re
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from gpuplast.errors import InputError, ResourceError, notices
from gpuplast.io.results.streaming import open_streaming
from gpuplast.ranks import ALONE, Ranks

SUMMARY = "summary.json"
_RECORD = ".gpuplast-files"
_LOCK = ".gpuplast-lock"
_UNFINISHED_FILE = ".gpuplast-writing"
_OUR_NAMES = re.compile(
    r"history\.csv|summary\.json|checkpoint\.npz|fields\.pvd|fields-\d+\.(pvtu|(\d+\.)?vtu)"
    r"|(curve|fields|mechanism|passes|water)\.png"
)
# These depend on the model. Another's file of such a name only matters if this run would write it.
_NAMES_OF_SOME_RUNS = re.compile(
    r"(line|diagram)-.+\.(csv|png)|stage-\d+.*\.png|bars\.(csv|png|vtu)|contact\.png"
)
_PATIENCE, _PAUSE = 30.0, 0.05  # seconds: with a file that another program has open
# The summary is last, since other files without it would look like an unfinished run.
_TURNS_TO_GO = {".npz": 0, ".pvd": 1, ".pvtu": 2, ".json": 4}


class FileInUseError(ResourceError):
    """Another program has a file open, so that Windows does not let it be changed."""


class Folder:
    """The folder of a run's results.

    Only files that gpuplast wrote are ever replaced or removed, unless it is told to `overwrite`.
    Several threads may write at once. Among ranks, the folder is the first's, and the others only
    write their pieces.
    """

    def __init__(
        self, path: Path, resume: bool, overwrite: bool, ranks: Ranks = ALONE,
        planned: Collection[str] = (),
    ) -> None:  # fmt: skip
        """`planned` names the files that this run may write, beyond those of every run."""
        self.path, self._ranks, self._planned = path, ranks, planned
        self._resume, self._overwrite = resume, overwrite
        self._lock = FileLock(path / _LOCK, timeout=0)
        self._ours: set[str] = set()
        self._enlisting = threading.Lock()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with ExitStack() as stack:
            self._ranks.by_first(lambda: stack.enter_context(self._locked()))
            yield

    def write_pieces(self, names: list[str], content: Iterable[bytes]) -> None:
        """Each rank writes the one at its index. It returns when all have."""
        self._ranks.by_first(lambda: self._enlist(names))
        index = self._ranks.index
        with self._replacing(names[index]) as file:
            file.writelines(content)
        self._ranks.meet()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._disk_errors():
            is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
            except Timeout:
                raise InputError(
                    f"another run is using {self.path}. Wait for it, or give another folder.",
                    "--out",
                ) from None
        try:
            with self._disk_errors():
                self._inspect()
            yield
        finally:
            self._lock.release()
            if is_new and not self._ours:
                with suppress(OSError):
                    (self.path / _LOCK).unlink(missing_ok=True)
                    self.path.rmdir()

    def clear(self, keep: set[str]) -> None:
        """Remove an earlier run's files, each before those that it refers to."""
        keep = keep | {name for name in self._ours if f"{name.split('.')[0]}.pvtu" in keep}
        with self._disk_errors():
            for unfinished in self.path.glob(f"{_UNFINISHED_FILE}*"):
                unfinished.unlink()
            going = [self.path / name for name in sorted(self._ours - keep, key=_turn_to_go)]
            for path in going:  # nothing goes until all can
                self._once_closed(path, partial(_require_closed, path))
            for path in going:
                self._once_closed(path, partial(path.unlink, missing_ok=True))
        self._ours &= keep
        with self._replacing(_RECORD) as file:
            file.write("".join(f"{name}\n" for name in sorted(self._ours)).encode())

    @contextmanager
    def writing(self, name: str, durable: bool = False, waits: bool = True) -> Iterator[BinaryIO]:
        """The file appears whole or not at all. If `durable`, it also outlasts a loss of power.

        If it `waits`, another program gets some time to close the file.
        """
        self._enlist([name])
        with self._replacing(name, waits) as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())

    def append(self, name: str, content: bytes, waits: bool = True) -> None:
        """All of `content`, or none."""
        with self._disk_errors():
            self._once_closed(path := self.path / name, partial(_append, path, content), waits)

    def _once_closed(self, path: Path, change: Callable[[], object], waits: bool = True) -> None:
        """Make a `change` to a file, which a viewer or a virus scanner may have open for a time."""
        for attempt in range(round(_PATIENCE / _PAUSE) if waits else 1):
            time.sleep(_PAUSE if attempt else 0)
            try:
                change()
                return
            except PermissionError:
                if not path.is_file():
                    raise
            if attempt == round(2 / _PAUSE):
                notices.warning("Waiting for another program to close %s.", path)
        raise FileInUseError(
            f"{path} cannot be changed: another program has it open, or it is read-only. Close it, "
            "and run again; a run that had begun goes on with --resume."
        )

    def _enlist(self, names: list[str]) -> None:
        with self._enlisting:
            if new := [name for name in names if name not in self._ours]:
                self.append(_RECORD, "".join(f"{name}\n" for name in new).encode())
                self._ours.update(new)

    @contextmanager
    def _replacing(self, name: str, waits: bool = True) -> Iterator[BinaryIO]:
        writer = f"{self._ranks.index}-{threading.get_native_id()}"
        unfinished = self.path / f"{_UNFINISHED_FILE}-{writer}"
        with self._disk_errors():
            try:
                with open_streaming(unfinished) as file:
                    yield file
                path = self.path / name
                self._once_closed(path, partial(unfinished.replace, path), waits)
            finally:
                unfinished.unlink(missing_ok=True)

    def _inspect(self) -> None:
        names, record = {entry.name for entry in self.path.iterdir()}, self.path / _RECORD
        present = {name for name in names if _OUR_NAMES.fullmatch(name) or name in self._planned}
        listed = record.read_text("utf-8", "replace").splitlines() if record.exists() else []
        self._ours = {*present, *filter(_NAMES_OF_SOME_RUNS.fullmatch, names)}.intersection(listed)
        if self._overwrite:
            return
        if self._resume and not listed and "checkpoint.npz" in present:
            self._ours = present  # a copy of a run, made without its hidden files
        if foreign := sorted(present - self._ours):
            raise InputError(
                f"{self.path} holds {foreign[0]}, which gpuplast did not write and would replace. "
                "Give another folder, or --overwrite.",
                "--out",
            )
        if not self._resume and self._holds_unfinished_run():
            raise InputError(
                f"{self.path} holds an unfinished run. Go on with --resume, discard it with "
                "--overwrite, or give another folder.",
                "--out",
            )

    def _holds_unfinished_run(self) -> bool:
        if not self._ours - {SUMMARY}:
            return False
        try:
            return bool(json.loads((self.path / SUMMARY).read_bytes())["status"] == "interrupted")
        except (OSError, ValueError, KeyError, TypeError):
            return True

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                raise ResourceError(
                    f"writing to {self.path} failed: {error.strerror}. Free some disk space and go "
                    'on with --resume; output.fields = "last" writes less.'
                ) from None
            raise InputError(
                f"{self.path} cannot hold results: {error.strerror}. Give another folder.", "--out"
            ) from None


def _append(path: Path, content: bytes) -> None:
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("ab") as file:
            file.write(content)
    except BaseException:
        with suppress(FileNotFoundError):
            os.truncate(path, size)
        raise


def _require_closed(path: Path) -> None:
    """Renaming a file to itself changes nothing, but fails on Windows where deleting it would."""
    with suppress(FileNotFoundError):
        os.replace(path, path)


def _turn_to_go(name: str) -> int:
    return _TURNS_TO_GO.get(Path(name).suffix, 3)
