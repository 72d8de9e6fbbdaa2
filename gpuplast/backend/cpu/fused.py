"""Launching a trace on the CPU."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import Array
from gpuplast.backend.cpu import machine, traced
from gpuplast.backend.cpu.launch import Job, address_of, word_of
from gpuplast.backend.tracing import Trace, graph

_TASK_OPERATIONS = 2**17  # some microseconds, against which taking a task costs little


class CpuKernel:
    def __init__(self, trace: Trace, is_masked: bool) -> None:
        name = f"{trace.structure}{is_masked}"
        code = machine.load(name, _version(), lambda: traced.source_of(trace, is_masked))
        self._work, self._finish = code.address(), code.address("_finish")
        self._constants, self._total_count = trace.constants, len(trace.totals)
        self._task_points = 256 * max(_TASK_OPERATIONS // 256 // (len(trace.nodes) + 8), 1)

    def __call__(self, leaves: list[Any], count: int, totals: Array, only: Array) -> list[Job]:
        tasks = max(-(-count // self._task_points), 1)
        shares = np.empty((tasks, self._total_count))
        if self._total_count != (0 if totals is None else totals.size):
            raise TypeError(f"the kernel has {self._total_count} totals")
        arrays = self._constants, shares, totals, only
        words = [count, self._task_points, *(0 if a is None else address_of(a) for a in arrays)]
        for leaf in leaves:
            words += (
                [word_of(leaf)]
                if isinstance(leaf, float)
                else [address_of(leaf), *leaf.strides[:-1]]
            )
        work = Job(self._work, np.array(words, dtype=np.int64), tasks, (arrays, leaves))
        return [work, work._replace(address=self._finish, tasks=1)] if shares.size else [work]


@cache
def _version() -> str:
    return "".join(Path(str(module.__file__)).read_text("utf-8") for module in (traced, graph))
