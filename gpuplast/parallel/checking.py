"""A test mode in which ranks compare their call stacks before they communicate.

Ranks that disagree on whether to communicate would otherwise hang, or mix up their messages.
"""

import os
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from mpi4py import MPI

from gpuplast.parallel.world import World

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_PATIENCE = 120.0  # seconds for which a rank waits for the others to reach any call


class RanksDisagreeError(RuntimeError):
    """Ranks have not made the same collective call. That is a fault in gpuplast."""


class CheckedWorld(World):
    """Ranks that raise a `RanksDisagreeError` unless all reach each call by the same lines."""

    def __init__(self, communicator: Any) -> None:
        super().__init__(communicator)
        self._channel, self._is_apart = communicator.Dup(), False

    def confirm_same_call(self, call: str) -> None:
        frames = list(_our_frames())
        if self._is_apart:
            raise RanksDisagreeError(
                f"rank {self.index} communicates within ranks.apart(): {_described(call, frames)}"
            )
        lines = tuple((frame.f_code.co_firstlineno, frame.f_lineno) for frame in frames)
        digest = hash((zlib.crc32(call.encode()), lines)).to_bytes(8, "little", signed=True)
        digests = bytearray(len(digest) * self.size)
        if not _completes(self._channel.Iallgather(digest, digests)):
            raise RanksDisagreeError(
                f"rank {self.index} has waited {_PATIENCE:g} s for the others at "
                f"{_described(call, frames)}"
            )
        if digests != digest * self.size:
            calls = self._channel.allgather(_described(call, frames))
            listed = (f"Rank {calls.index(each)} is at {each}" for each in dict.fromkeys(calls))
            raise RanksDisagreeError("\n".join(["the ranks make different calls.", *listed]))

    @contextmanager
    def apart(self) -> Iterator[None]:
        with super().apart():
            was_apart, self._is_apart = self._is_apart, True
            try:
                yield
            finally:
                self._is_apart = was_apart


def _our_frames() -> Iterator[FrameType]:
    """The calls within gpuplast, the innermost first. A user's script may differ by rank."""
    frame: FrameType | None = sys._getframe(2)
    while frame:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            yield frame
        frame = frame.f_back


def _described(call: str, frames: list[FrameType]) -> str:
    places = (
        f"  {frame.f_code.co_filename.removeprefix(_PACKAGE)}:{frame.f_lineno} in "
        f"{frame.f_code.co_name}"
        for frame in frames
    )
    return "\n".join([f"{call}, from", *places])


def _completes(request: MPI.Request) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        os.sched_yield()  # ranks may share a core
    return True
