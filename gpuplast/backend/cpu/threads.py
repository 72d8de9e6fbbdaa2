"""The threads that run kernels, which must share the machine with other programs.

Tasks go to whichever thread asks next, so one that has no core holds nobody up, unless it lost its
core within a task. Where that makes a launch slower than working alone, the helpers rest a while.
"""

import atexit
import ctypes
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from time import perf_counter, sleep

import numpy as np

from gpuplast.backend.cpu.launch import Job, address_of, job
from gpuplast.control_groups import core_limit
from gpuplast.errors import InputError

_BOARD_WORDS, _DOZED = 64, 0  # as in kernels/board.py, which is imported only to be compiled
_REST = 10.0  # helpers rest this many times the time lost, so losses stay a tenth of a run
_IDLE_SECONDS = 0.5  # a helper that has had no work for this long ends
_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


def thread_count() -> int:
    for name in ("GPUPLAST_THREADS", "NUMBA_NUM_THREADS"):
        if given := os.environ.get(name):
            if not given.strip().isdecimal() or int(given) < 1:
                raise InputError(f"it is {given!r}. Give 1 or more.", name)
            return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, core_limit()))


def shares(rows: int) -> int:
    """Into how many tasks to divide that many rows, where each task needs scratch memory."""
    return max(min(4 * team().size, rows // 256), 1)


class Program:
    """Jobs to run one after the other, with no Python in between."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        # A row for each job, after one that holds their count and the job that is waited for.
        rows = [(item.address, address_of(item.words), item.tasks) for item in jobs if item.tasks]
        self.table = np.array([(len(rows), 0, 0), *rows], dtype=np.int64)
        self.address = address_of(self.table)
        self.is_parallel = any(item.tasks > 1 for item in jobs)

    def __call__(self) -> None:
        team().run(self)


def run_kernel(name: str, tasks: int, *arguments: object) -> None:
    """Make a `job` and run it at once."""
    Program([job(name, tasks, *arguments)])()


def run_on_rows(name: str, rows: int, *arguments: object) -> None:
    """Run a kernel that divides that many rows evenly, and takes the count of its tasks first."""
    tasks = shares(rows)
    run_kernel(name, tasks, tasks, *arguments)


class Team:
    def __init__(self) -> None:
        self.size = thread_count()
        self._board = np.zeros(_BOARD_WORDS, dtype=np.int64)
        self._jobs = [job(f"board.{name}", 1, self._board) for name in ("alone", "lead", "assist")]
        self._alone, self._lead, self._assist = (_KERNEL(entry.address) for entry in self._jobs)
        self._words = address_of(self._jobs[0].words)
        self._in_use = threading.Lock()
        self._bell = threading.Condition()
        self._helpers: list[threading.Thread] = []
        self._awake = 0
        self._rest_until = 0.0
        self._is_dismissed = False

    def run(self, program: Program) -> None:
        started = perf_counter()
        wants_help = program.is_parallel and self.size > 1 and started >= self._rest_until
        if not (wants_help and self._in_use.acquire(blocking=False)):
            self._alone(self._words, program.address)
            return
        try:
            self._lead_all(program)
            while program.table[0, 1]:
                if self._board[_DOZED]:
                    self._lead_all(program)
                else:
                    self._wait_for_helpers(program, started)
        finally:
            while program.table[0, 1]:  # even an interrupt must not free arrays that are in use
                with suppress(KeyboardInterrupt):
                    self._lead(self._words, program.address)
            self._in_use.release()

    def dismiss(self) -> None:
        with self._bell:
            self._is_dismissed = True
            self._bell.notify_all()
        for helper in list(self._helpers):
            helper.join()

    def _lead_all(self, program: Program) -> None:
        """Wake the helpers, which fall asleep during another thread's long task, and lead on."""
        self._board[_DOZED] = 0
        if self._awake < self.size - 1:
            self._wake()
        self._lead(self._words, program.address)

    def _wait_for_helpers(self, program: Program, started: float) -> None:
        """Go on with a program in which a helper is late. Sleeping offers it this core."""
        late_job, since = program.table[0, 1], perf_counter()
        program.table[0, 2] = True  # `lead` then only looks
        while program.table[0, 2]:
            sleep(1e-5)
            self._lead(self._words, program.address)
        now = perf_counter()
        if now - since > since - started:
            self._rest_until = now + _REST * (now - since)
        elif self._awake < self.size - 1:
            self._wake()
        assert program.table[0, 1] == late_job
        self._lead(self._words, program.address)

    def _wake(self) -> None:
        with self._bell:
            self._bell.notify_all()
            while len(self._helpers) < self.size - 1:
                helper = threading.Thread(target=self._help, name="gpuplast", daemon=True)
                try:
                    helper.start()
                except RuntimeError:  # the system gives no more threads
                    self.size = len(self._helpers) + 1
                else:
                    self._helpers.append(helper)

    def _help(self) -> None:
        with self._bell:
            while not self._is_dismissed:
                self._awake += 1
                self._bell.release()
                self._assist(self._words, 0)  # until no task has come for a moment
                self._bell.acquire()
                self._awake -= 1
                if not self._board[_DOZED]:  # it was counted on while it waited for Python
                    continue
                if self._is_dismissed or not self._bell.wait(_IDLE_SECONDS):
                    break
            self._helpers.remove(threading.current_thread())


_teams: dict[int, Team] = {}


def team() -> Team:
    """The team of this process. A forked process has none of its parent's threads."""
    process = os.getpid()
    return _teams.get(process) or _teams.setdefault(process, Team())


@atexit.register
def _dismiss() -> None:
    """A helper must not be left in machine code that is being unloaded."""
    if process_team := _teams.get(os.getpid()):
        process_team.dismiss()
