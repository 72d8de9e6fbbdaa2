"""Ranks that talk through MPI."""

import atexit
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

from gpuplast.errors import GpuplastError, log
from gpuplast.ranks import Ranks

_T = TypeVar("_T")
_OPERATIONS = {"sum": MPI.SUM, "min": MPI.MIN, "max": MPI.MAX}
_PATIENCE = 2.0  # seconds for which a rank that has failed waits for the others to fail too
_HALO, _TURN = 1, 2  # tags
_KEY = MPI.Comm.Create_keyval()


class World(Ranks):
    def __init__(self, communicator: Any) -> None:
        self.communicator, self.size, self.index = (
            communicator, communicator.size, communicator.rank,
        )  # fmt: skip
        host = communicator.Split_type(MPI.COMM_TYPE_SHARED)
        self.size_on_host, self.index_on_host = host.size, host.rank
        cores = set(
            os.sched_getaffinity(0)
            if hasattr(os, "sched_getaffinity")
            else range(os.cpu_count() or 1)
        )
        # A launcher may have bound each rank to cores of its own already.
        self.cores = max(len(cores) // sum(bool(cores & each) for each in host.allgather(cores)), 1)
        host.Free()

    def reduce(self, values: Any, operation: str = "sum") -> Any:
        import numpy as np  # not before the threads are shared out

        total = np.array(values, order="C")
        self.confirm_same_call(f"reduce({total.size} of type {total.dtype.char}, {operation})")
        self.communicator.Allreduce(MPI.IN_PLACE, total.reshape(-1), _OPERATIONS[operation])
        return total if isinstance(values, np.ndarray) else total.item()

    def broadcast(self, value: _T) -> _T:
        self.confirm_same_call("broadcast")
        return self.communicator.bcast(value)  # type: ignore[no-any-return]

    def by_first(self, work: Callable[[], _T]) -> _T:
        outcome: Any = None, None
        try:
            outcome = (None if self.index else work()), None
        except GpuplastError as error:
            outcome = None, error
        result, failure = self.broadcast(outcome)
        if failure:
            raise failure
        return result  # type: ignore[no-any-return]

    def listed(self, value: _T) -> list[_T]:
        self.confirm_same_call("listed")
        return list(self.communicator.allgather(value))

    def in_turn(self, value: _T) -> Iterator[_T]:
        self.confirm_same_call("in_turn")
        if self.index:
            self.communicator.ssend(value, 0, _TURN)  # so that none piles up there
            return
        yield value
        for other in range(1, self.size):
            yield self.communicator.recv(source=other, tag=_TURN)

    def swap(self, values: list[_T]) -> list[_T]:
        self.confirm_same_call("swap")
        return list(self.communicator.alltoall(values))

    def exchange(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        self.confirm_same_call("exchange")
        requests = [self.communicator.Irecv(rows, other, _HALO) for other, rows in incoming.items()]
        requests += [
            self.communicator.Isend(rows, other, _HALO) for other, rows in outgoing.items()
        ]
        MPI.Request.Waitall(requests)

    def first_few(self, count: int) -> Ranks | None:
        self.confirm_same_call("first_few")
        group = self.communicator.Split(0 if self.index < count else MPI.UNDEFINED)
        return type(self)(group) if self.index < count else None

    @contextmanager
    def apart(self) -> Iterator[None]:
        said: dict[object, str] = {}  # by their form, since ranks fill in different numbers
        failure = None

        def note(record: logging.LogRecord) -> bool:
            said[record.msg] = record.getMessage()
            return True

        log.addFilter(note)
        try:
            yield
        except GpuplastError as error:
            failure = error
        finally:
            log.removeFilter(note)
        for error_of_one, warnings in self.listed((failure, said)):
            if error_of_one:
                raise error_of_one
            for form in [each for each in warnings if each not in said]:
                log.warning("%s", said.setdefault(form, warnings[form]))

    @contextmanager
    def failing_together(self, report: Callable[[BaseException], int]) -> Iterator[None]:
        """End all ranks on an error. The others may wait in any call, so it has its own channel."""
        channel = self.communicator.Dup()
        try:
            yield
        except BaseException as error:
            status = 1
            try:
                status = self._agree(channel, error, report)
            except BaseException:  # a second Ctrl-C
                _abort(130)
            raise SystemExit(status) from None

    def _agree(self, channel: Any, error: BaseException, report: Callable[..., int]) -> int:
        """The exit status of all ranks. Of those that have failed, the lowest reports its error."""
        for other in range(self.index + 1, self.size):
            channel.Isend(b"", other)
        meeting, deadline = channel.Ibarrier(), time.monotonic() + _PATIENCE
        while not meeting.Test():
            time.sleep(0.01)
            if time.monotonic() > deadline and not channel.Iprobe():
                _abort(report(error))
        for other in range(self.index):
            channel.Recv(bytearray(), other)
        return int(channel.bcast(None if self.index else report(error)))


def _abort(status: int) -> None:
    sys.stderr.flush()
    time.sleep(0.3)  # the launcher drops the output that it has not yet passed on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    MPI.COMM_WORLD.Abort(status)
    time.sleep(_PATIENCE)  # MPICH returns, and leaves the killing to the launcher


def guard_exit() -> None:
    """Let an uncaught error end all ranks. Call it again once PETSc has started.

    The last to be registered runs first, and PETSc's handler waits for the other ranks.
    """
    atexit.unregister(_end_all_if_failed)
    atexit.register(_end_all_if_failed)


def _end_all_if_failed() -> None:
    is_uncaught = hasattr(sys, "last_value") and not hasattr(sys, "ps1")
    if is_uncaught and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        _abort(1)


def world_of(communicator: Any, kind: type[World]) -> World:
    """The ranks of a communicator. They talk on a copy of it, which is kept, as MPI has few."""
    if communicator.Get_attr(_KEY) is None:
        guard_exit()
        communicator.Set_attr(_KEY, kind(communicator.Dup()))
    return communicator.Get_attr(_KEY)  # type: ignore[no-any-return]
