"""Compiling CUDA programs. NVRTC releases Python's lock, so threads compile them side by side."""

import os
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any

from gpuplast.arrays import Namespace
from gpuplast.backend.gpu.programs import Program
from gpuplast.errors import say_once, waiting

_PATIENCE = 1.0  # seconds of compiling before progress is reported
_MOST_THREADS = 16  # each holds a compiler's memory


class Modules:
    """The compiled programs of one card. CuPy also keeps each on disk, for later runs."""

    def __init__(self, cupy: Namespace, device: int) -> None:
        self._cupy, self._device = cupy, device
        self._modules: dict[tuple[str, tuple[str, ...]], Any] = {}
        self._seconds = 0.0

    def function(self, program: Program, name: str) -> Any:
        """An entry point of a program that has been compiled."""
        return self._modules[_key(program)].get_function(name)

    def compile(self, programs: Collection[Program]) -> None:
        """Compile the programs that are new. Several go side by side."""
        new = {_key(program): program for program in programs if _key(program) not in self._modules}
        started = perf_counter()
        if new and self._seconds > _PATIENCE:
            self._report_progress()
        if len(new) == 1:
            self._compile(*new.values())
        elif new:
            for future in self._side_by_side(
                partial(self._compile, program) for program in new.values()
            ):
                future.result()
        self._seconds += perf_counter() - started

    def compile_ahead(
        self, operations: Iterable[Callable[[], object]], programs: Iterable[Program]
    ) -> None:
        """Compile programs, and run array operations so that CuPy compiles its kernels for them.

        Failures are ignored here. They come again, and are reported, where a kernel is needed.
        """
        new = (
            partial(self._compile, program)
            for program in programs
            if _key(program) not in self._modules
        )
        self._side_by_side(chain(operations, new))

    def _compile(self, program: Program) -> None:
        module = self._cupy.RawModule(code=program.source, options=program.options)
        module.compile()
        self._modules[_key(program)] = module

    def _side_by_side(self, tasks: Iterable[Callable[[], object]]) -> list[Future[object]]:
        """Run the tasks on threads, and wait for all."""

        def on_the_card(task: Callable[[], object]) -> object:
            self._cupy.cuda.Device(self._device).use()  # a new thread starts on card 0
            return task()

        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS), "nvrtc")
        try:
            futures = [pool.submit(on_the_card, task) for task in tasks]
            while wait(futures, timeout=_PATIENCE).not_done:
                self._report_progress()
        finally:
            pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for them all
        return futures

    def _report_progress(self) -> None:
        say_once("Compiling kernels for the GPU. Later runs find them on disk.")
        waiting.info("compiling GPU kernels: %d done", len(self._modules))


def _key(program: Program) -> tuple[str, tuple[str, ...]]:
    """What identifies a program, since array code that is traced twice gives two equal ones."""
    return program.source, program.options
