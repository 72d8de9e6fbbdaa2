"""What the first run on a card compiles, by the real CuPy and NVRTC on a mock device.

The mock changes CuPy for good, so each count takes a process of its own.
"""

import json
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from time import thread_time
from typing import Any
from unittest.mock import patch

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import timed
from benchmarks.report import Table
from gpuplast.backend.gpu.modules import Modules


def can_count() -> bool:
    return bool(find_spec("cupy") and shutil.which("gcc"))


def measure(materials: list[str]) -> Iterator[Table]:
    if can_count():
        yield Table(
            "What the first run on a card compiles",
            "The real CuPy and NVRTC on a mock device, with empty caches: the checks of a new "
            "card, and a small run with multigrid and default output. Modules that are compiled "
            "side by side come in batches, each of which the run waits for. Seconds are those of "
            "the processor inside NVRTC, summed over the threads.",
            [{"material": name, **compilations(name)} for name in materials],
            key=("first_run", "material"),
        )


def compilations(material: str) -> Row:
    """Count them in a new process, for one of the cases of `benchmarks.gpu.device`."""
    job = [sys.executable, "-m", "benchmarks.gpu.first_run", material]
    return dict(json.loads(timed(job, cases.ROOT).output.splitlines()[-1]))


def _count(material: str, folder: str) -> Row:
    os.environ.update(CUPY_CACHE_DIR=f"{folder}/cupy", XDG_CACHE_HOME=folder)
    from benchmarks.gpu.device import case_of
    from tests.backend.gpu import mock

    mock.install()
    from cupy.cuda import nvrtc
    from cupy_backends.cuda.libs import nvrtc as library

    seconds: dict[bool, list[float]] = {True: [], False: []}  # by whether the run's thread did it
    is_empty, create, compile_program = {}, nvrtc.createProgram, nvrtc.compileProgram

    def noted_create(source: str, *rest: Any) -> Any:
        is_empty[handle := create(source, *rest)] = not source
        return handle

    def timed_compile(handle: Any, options: Any) -> None:
        start = thread_time()
        compile_program(handle, options)
        if not is_empty[handle]:  # CuPy compiles an empty file to learn the compiler's version
            is_alone = threading.current_thread() is threading.main_thread()
            seconds[is_alone].append(thread_time() - start)

    model = case_of(material, "tiny").changed({"output.plots": True}).model()
    spy = patch.object(Modules, "_side_by_side", side_effect=Modules._side_by_side, autospec=True)
    with (
        patch.multiple(library, createProgram=noted_create, compileProgram=timed_compile),
        spy as batches,
    ):
        gp.solve(model, f"{folder}/out", backend="gpu")
    return {
        "modules_one_by_one": len(seconds[True]),
        "modules_side_by_side": len(seconds[False]),
        "batches": batches.call_count,
        "seconds_one_by_one": sum(seconds[True]),
        "seconds_side_by_side": sum(seconds[False]),
    }


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        print(json.dumps(_count(sys.argv[1], scratch)))
