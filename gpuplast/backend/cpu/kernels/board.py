"""The board on which one thread offers the tasks of a job, and others take them.

The leader takes tasks from the front and its helpers from the back, so that each tends to meet the
data that it had in the job before. `table` is the address of a `threads.Program`'s table.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.jit import Definition, array_at, inlined, intrinsic, kernel
from gpuplast.backend.cpu.machine import has_feature

# Places on the board. What different threads write lies in different cache lines.
_KERNEL, _WORDS, _TASKS, _UNTAKEN, _FROM_BACK, _DONE, _EXPECTED = 8, 9, 10, 24, 25, 40, 56
_LEADER_SPINS = 20_000  # about a third of a millisecond
_HELPER_SPINS = 60_000
_WORD = ir.IntType(64)


def _place(context: Any, builder: Any, kind: Any, args: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])


@intrinsic
def _read(_: Any, board: Any, place: Any) -> Definition:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(_place(context, builder, board, args), "acquire", 8)

    return types.int64(board, types.intp), emit


def _atomic(operation: str) -> Any:
    """It returns the old value."""

    @intrinsic
    def change(_: Any, board: Any, place: Any, value: Any) -> Definition:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            address = _place(context, builder, board, args)
            return builder.atomic_rmw(operation, address, args[2], "acq_rel")

        return types.int64(board, types.intp, types.int64), emit

    return change


_add, _swap = _atomic("add"), _atomic("xchg")


@intrinsic
def _call(_: Any, address: Any, words: Any, task: Any) -> Definition:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_WORD.as_pointer(), _WORD])
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(args[1], _WORD.as_pointer()), args[2]])

    return types.void(types.int64, types.int64, types.int64), emit


@intrinsic
def _pause(_: Any) -> Definition:
    def emit(context: Any, builder: Any, *_: Any) -> None:
        if has_feature("sse2"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), []
            )
        else:
            builder.fence("seq_cst")

    return types.void(), emit


@intrinsic
def _rows_at(_: Any, address: Any) -> Definition:
    kind = types.Array(types.int64, 2, "C")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], _WORD.as_pointer())
        return array_at(context, builder, kind, data, [builder.load(data), _WORD(3)])

    return kind(types.int64), emit


@inlined
def _is_done(board: HostArray, spins: int) -> bool:
    for _ in range(spins):
        if _read(board, _DONE) == board[_EXPECTED]:
            return True
        _pause()
    return False


@kernel
def alone(table: int, board: HostArray) -> None:
    rows = _rows_at(table)
    for job in range(1, rows[0, 0] + 1):
        for task in range(rows[job, 2]):
            _call(rows[job, 0], rows[job, 1], task)


@kernel
def lead(table: int, board: HostArray) -> None:
    """Run the jobs, or leave the number of one for which a helper is late in `table`."""
    rows = _rows_at(table)
    if rows[0, 1] and not _is_done(board, 1):
        return
    if rows[0, 2]:
        rows[0, 2] = 0
        return
    for job in range(rows[0, 1] + 1, rows[0, 0] + 1):
        address, words, tasks = rows[job, 0], rows[job, 1], rows[job, 2]
        if tasks == 1:
            _call(address, words, 0)
            continue
        board[_KERNEL], board[_WORDS], board[_TASKS] = address, words, tasks
        board[_FROM_BACK] = board[_DONE] = 0
        _swap(board, _UNTAKEN, tasks)
        own = 0
        while _add(board, _UNTAKEN, -1) > 0:
            _call(address, words, own)
            own += 1
        board[_EXPECTED] = tasks - own
        if not _is_done(board, _LEADER_SPINS):
            rows[0, 1] = job
            return
    rows[0, 1] = 0


@kernel
def assist(_: int, board: HostArray) -> None:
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
