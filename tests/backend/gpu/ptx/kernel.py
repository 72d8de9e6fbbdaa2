"""A CUDA kernel that runs on NumPy arrays, in the interpreter."""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.backend.gpu.ptx import toolchain
from tests.backend.gpu.ptx.parser import Code

_MOST_THREADS = 1024
_SECTOR_BYTES = 32


class KernelFault(AssertionError):
    """A kernel did what would crash on a card, or give results that depend on timing."""


class Counts(NamedTuple):
    """What a launch would do on a card. Instructions are estimates, for whole warps."""

    instructions: float
    active_lanes: float  # summed over the instructions
    double_operations: float  # instructions in FP64
    sectors: float  # pieces of 32 bytes that global accesses touch
    useful_bytes: float  # of those
    wavefronts: float  # turns of L1 and shared memory
    l2_sectors: float
    cycles: float  # by the model of latencies in counters.h, summed over the blocks
    longest_cycles: float  # of one block
    memory_bytes: float  # to and from the card's main memory


class _Failure(ctypes.Structure):
    _fields_ = (
        ("text", ctypes.c_char_p),
        ("instruction", ctypes.c_int64),
        ("block", ctypes.c_int64),
    )


class Kernel:
    """The kernel `name` of a CUDA source. Its arguments are NumPy arrays and NumPy scalars."""

    def __init__(self, source, options, name):
        self.source, self.options, self.name = source, options, name
        self._code = code = Code(toolchain.ptx_of(source, options), name)
        self._constants = np.array([*code.constants.items()], dtype=np.uint64).reshape(-1, 2)
        toolchain.interpreter().find_handlers(_pointer(code.table), ctypes.c_int64(len(code.table)))

    def resources(self, architecture):
        return toolchain.resources_of(self.source, self.options, architecture)[self.name]

    def run(self, grid, threads, arguments):
        self.bound(grid, threads, arguments)()

    def bound(self, grid, threads, arguments):
        """A function that runs the kernel on these arguments, with all checks."""
        launch = _Launch(self._code, self._constants, grid, threads, arguments, finds_races=True)
        return lambda: self._call("run", launch)

    def count(self, grid, threads, arguments, blocks=None, budget=np.inf):
        """`Counts` for the whole grid, scaled up from the listed `blocks`. It changes no array.

        It starts no further block once it has counted `budget` instructions.
        """
        launch = _Launch(self._code, self._constants, grid, threads, arguments, finds_races=False)
        blocks = np.array(range(grid) if blocks is None else blocks, dtype=np.int64)
        sums, touched = np.zeros(len(Counts._fields)), np.zeros((len(launch.arrays), 2))
        sample = _pointer(blocks), ctypes.c_int64(len(blocks)), ctypes.c_double(budget)
        self._call("count", launch, *sample, _pointer(sums), _pointer(touched))
        *totals, longest_cycles, blocks_run = sums.tolist()
        scale = grid / blocks_run
        most = np.array([[array.nbytes + _SECTOR_BYTES] for array in launch.arrays])
        memory_bytes = float(np.minimum(scale * touched, most).sum())
        return Counts(*(scale * total for total in totals), longest_cycles, memory_bytes)

    def _call(self, function, launch, *more):
        failure = _Failure()
        if not getattr(toolchain.interpreter(), function)(
            _pointer(launch.fields), *more, ctypes.byref(failure)
        ):
            statement = self._code.statements[failure.instruction]
            raise KernelFault(
                f"{self.name}: {failure.text.decode()}, in block {failure.block} at `{statement}`"
            )


@cache
def kernel_of(source, options, name):
    return Kernel(source, options, name)


class _Launch:
    """The struct Launch of interpreter.cpp in `fields`, and the arrays that it points to."""

    def __init__(self, code, constants, grid, threads, arguments, finds_races):
        assert grid > 0
        assert 0 < threads <= _MOST_THREADS
        self.arrays, is_written, values = [*code.tables.values()], [False] * len(code.tables), []
        for register, written, value in zip(
            code.parameters, code.is_written, arguments, strict=True
        ):
            if isinstance(value, np.ndarray):
                self.arrays.append(value)
                is_written.append(written and finds_races)
                values.append((register, value.ctypes.data))
            else:
                bits = int.from_bytes(value.tobytes(), "little", signed=value.dtype.kind == "i")
                values.append((register, bits % 2**64))
        self._presets = np.vstack([constants, np.array(values, dtype=np.uint64).reshape(-1, 2)])
        self._spans, history_count = _spans(self.arrays, is_written)
        fields = (
            code.table.ctypes.data, code.register_count, self._presets.ctypes.data,
            len(self._presets), self._spans.ctypes.data, len(self._spans), history_count,
            code.memory_bytes["shared"], code.memory_bytes["local"], grid, threads,
        )  # fmt: skip
        self.fields = np.array(fields, dtype=np.int64)


def _spans(arrays, is_written):
    """The struct Span of memory.h for each array, and how many histories they need.

    Arrays that overlap share their histories, so that a race between two views is found too.
    """
    spans = [[*(byte_bounds(array) if array.size else (0, 0)), -1, 0] for array in arrays]
    groups, end = [], 0
    for index in sorted(range(len(spans)), key=spans.__getitem__):
        if spans[index][0] >= end:
            groups.append([])
        groups[-1].append(index)
        end = max(end, spans[index][1])
    history_count = 0
    for group in groups:
        if any(is_written[index] for index in group):
            shift = min(arrays[index].itemsize for index in group).bit_length() - 1
            begin, end = spans[group[0]][0], max(spans[index][1] for index in group)
            for index in group:
                spans[index][2:] = history_count + ((spans[index][0] - begin) >> shift), shift
            history_count += (end - begin) >> shift
    return np.array(spans, dtype=np.int64), history_count


def _pointer(array):
    return ctypes.c_void_p(array.ctypes.data)
