"""Times the host's part of one run, with the CPU's kernels in the place of a card's.

    python host_probe.py time|record|replay DOWNLOADS CASE OVERRIDES

It is run as a file, with the package that it is to time on the path, so it uses only what an
earlier release has too. It prints JSON.

`time` solves the case, and subtracts the time of the kernels from that of the solving thread. Work
on other threads can hide behind those kernels, which a card would finish far sooner. So `replay`
solves on a card that takes no time at all: no kernel runs, and each download gets the values that
`record` has left in the file DOWNLOADS.
"""

import json
import logging
import math
import sys
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import gpuplast as gp
from gpuplast import run
from gpuplast.backend.cpu.backend import CpuBackend


class TimedKernels(CpuBackend):
    """The CPU back end, with the seconds that its kernels have taken."""

    kernel_seconds = 0.0

    def among(self, ranks: Any) -> "TimedKernels":
        return self

    def _run(self, launches: Sequence[Any]) -> None:
        self._replay(launches)()

    def _replay(self, launches: Sequence[Any]) -> Callable[[], None]:
        kernels = super()._replay(launches)

        def timed_kernels() -> None:
            started = perf_counter()
            kernels()
            self.kernel_seconds += perf_counter() - started

        return timed_kernels


class RecordedDownloads(TimedKernels):
    """The CPU back end, which writes all that is downloaded to a file."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self._file = file
        file.write_bytes(b"")

    def to_host(self, array: Any) -> np.ndarray:
        with self._file.open("ab") as stream:
            np.save(stream, array)
        return super().to_host(array)


class InstantKernels(TimedKernels):
    """A back end that runs no kernel, and downloads what another run has recorded."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self._downloads: deque[np.ndarray] = deque()
        with file.open("rb") as stream:
            while stream.peek(1):
                self._downloads.append(np.load(stream))

    def to_host(self, array: Any) -> np.ndarray:
        recorded = self._downloads.popleft()
        if recorded.shape != array.shape:
            raise RuntimeError("the replay has left the path of the recorded run")
        return recorded

    def _replay(self, launches: Sequence[Any]) -> Callable[[], None]:
        return lambda: None


def main(mode: str, downloads: str, case: str, overrides: str) -> None:
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    kinds = {"record": RecordedDownloads, "replay": InstantKernels}
    backend = TimedKernels() if mode == "time" else kinds[mode](Path(downloads))
    if mode != "time":  # checkpoints go by the clock, so keep only the last, which both runs write
        sys.modules[run.Recorder.__module__]._WORK_PER_CHECKPOINT = math.inf
    with TemporaryDirectory() as folder, patch.object(run, "verified_backend", lambda *_: backend):
        started = perf_counter()
        model = gp.read_case(case, json.loads(overrides))
        result = run.run(model, folder, "cpu", None, False, False, None, sees_files=False)
        seconds = perf_counter() - started
    found = {
        "unknowns": result.summary["unknowns"],
        "energy": result.history["elastic_energy"][-1],
        "host_seconds": seconds - backend.kernel_seconds,
        "seconds": seconds,
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
