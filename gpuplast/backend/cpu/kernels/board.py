"""The board on which one thread offers the tasks of a job, and others take them.

The leader takes tasks from the front and its helpers from the back, so that each tends to meet the
data that it had in the job before. `table` is the address of a `threads.Program`'s table.
"""

from functools import partial
from typing import Any

from gpuplast.backend.cpu.compiler import Array, Value, call, kernel
from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import INTEGER, pointer_at, value_of
from gpuplast.backend.cpu.machine import has_feature

# Places on the board. What different threads write lies in different cache lines.
_KERNEL, _WORDS, _TASKS, _UNTAKEN, _FROM_BACK, _DONE, _EXPECTED = 8, 9, 10, 24, 25, 40, 56
_DOZED = 0  # set by a helper that gives up waiting, which only Python can wake
_LEADER_SPINS = 20_000  # about a third of a millisecond
_HELPER_SPINS = 60_000


def _read(board: Array, place: int) -> Any:
    return Value(INTEGER, text.put(f"load atomic i64, {board.place(place)} acquire, align 8"))


def _change(operation: str, board: Array, place: int, value: Any) -> Any:
    """Apply an atomic operation to a place on the board, and return the old value."""
    instruction = f"atomicrmw {operation} {board.place(place)}, {value_of(value)} acq_rel"
    return Value(INTEGER, text.put(instruction))


_add, _swap = partial(_change, "add"), partial(_change, "xchg")


def _call(address: Any, words: Any, task: Any) -> None:
    call(address, None, pointer_at(words), task)


def _pause() -> None:
    if has_feature("sse2"):
        call("x86.sse2.pause", None)
    else:
        text.do("fence seq_cst")


def _rows_at(address: Any) -> Array:
    return Array(INTEGER, pointer_at(address), (None, 3))


@kernel
def _is_done(board: Array, spins: int) -> bool:
    while spins and _read(board, _DONE) != board[_EXPECTED]:
        _pause()
        spins -= 1
    return spins > 0


@kernel
def alone(table: int, board: Array) -> None:
    rows = _rows_at(table)
    for job in range(1, rows[0, 0] + 1):
        for task in range(rows[job, 2]):
            _call(rows[job, 0], rows[job, 1], task)


@kernel
def lead(table: int, board: Array) -> None:
    """Run the jobs, or leave in `table` the last that began, if a helper is late or asleep."""
    rows = _rows_at(table)
    if rows[0, 1] and not _is_done(board, 1):
        return
    if rows[0, 2]:
        rows[0, 2] = 0
        return
    first = rows[0, 1] + 1
    for job in range(first, rows[0, 0] + 1):
        address, words, tasks = rows[job, 0], rows[job, 1], rows[job, 2]
        if tasks == 1:
            _call(address, words, 0)
            continue
        if job > first and _read(board, _DOZED):
            rows[0, 1] = job - 1
            return
        board[_KERNEL], board[_WORDS], board[_TASKS] = address, words, tasks
        board[_FROM_BACK] = board[_DONE] = 0
        _swap(board, _UNTAKEN, tasks)
        taken = 0
        while _add(board, _UNTAKEN, -1) > 0:
            _call(address, words, taken)
            taken += 1
        board[_EXPECTED] = tasks - taken
        if not _is_done(board, _LEADER_SPINS):
            rows[0, 1] = job
            return
    rows[0, 1] = 0


@kernel
def assist(_: int, board: Array) -> None:
    idle = 0
    while idle < _HELPER_SPINS:
        # While it holds a task the job cannot end, so the rest of the board is that job's.
        if _read(board, _UNTAKEN) > 0 and _add(board, _UNTAKEN, -1) > 0:
            task = board[_TASKS] - 1 - _add(board, _FROM_BACK, 1)
            _call(board[_KERNEL], board[_WORDS], task)
            _add(board, _DONE, 1)
            idle = 0
        else:
            _pause()
            idle += 1
    _swap(board, _DOZED, 1)
