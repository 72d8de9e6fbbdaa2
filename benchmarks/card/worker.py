"""The program of a part's process: python -m benchmarks.card.worker FOLDER TASK [ARGUMENT ...]

A task yields all that it has found so far, which at once replaces FOLDER/found.pickle.
"""

import argparse
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import gpuplast as gp
from benchmarks.card import gpu_tests, kernels
from benchmarks.card.catalogue import COMPARISONS, KERNEL_MODELS
from benchmarks.card.parts import FOUND_FILE, NO_ROOM
from benchmarks.cases import Case
from gpuplast import cli
from gpuplast.analysis.plan import make_plan, require_memory
from gpuplast.backend import Backend, select_backend
from gpuplast.cli.timing import TimedSolve, timed_solve
from gpuplast.health.trust import verified_backend

_LONG_VECTOR = 2**26  # doubles: half a gigabyte, where the largest caches have about a tenth
_KERNEL_REPEATS = 9
_SHORT_SOLVE = 20.0  # seconds; a longer solve that had to compile is only marked as such


class NoRoomError(Exception):
    """The model is too large for this machine, which is no fault of the solver."""


class Tasks:
    """What a part can do. Each task yields dictionaries."""

    def __init__(self, folder: Path, is_rehearsal: bool) -> None:
        self._folder, self._is_rehearsal = folder, is_rehearsal

    def describe(self) -> Iterator[dict[str, Any]]:
        """Name the card and its software."""
        gpu = select_backend("gpu")
        import cupy

        driver = cupy.cuda.runtime.driverGetVersion()
        yield {
            "gpu": gpu.description,
            "gpu_memory_gib": round(gpu.free_memory() / 2**30, 1),
            "cuda_driver": f"{driver // 1000}.{driver % 1000 // 10}",
            "nvrtc": ".".join(map(str, cupy.cuda.nvrtc.getVersion())),
            "cudss": "installed" if "cudss" in gpu.extras else "not installed",
            "cpu": select_backend("cpu").description,
        }

    def doctor(self) -> Iterator[dict[str, Any]]:
        """Run `gpuplast doctor`, in a rehearsal with only two types of cell."""
        from gpuplast.cli import doctor

        if self._is_rehearsal:
            doctor.CELL_TYPES = {name: doctor.CELL_TYPES[name] for name in ("tet10", "hex8")}
        if cli.main(["doctor", "--device", "0"]):
            raise RuntimeError("gpuplast doctor found a fault")
        yield {}

    def tests(self, ledger: str) -> Iterator[dict[str, Any]]:
        """Run a share of the GPU tests. Their outcomes go to the ledger."""
        arguments = [f"--basetemp={self._folder / 'pytest'}"]
        if self._is_rehearsal:
            arguments += ["-k", gpu_tests.REHEARSED]
        status = gpu_tests.run_share(gpu_tests.Ledger(Path(ledger)), arguments)
        if status > 1:  # 1 says that tests failed, and the ledger names those
            raise RuntimeError(f"pytest ended with status {status}")
        yield {}

    def compile(self, name: str) -> Iterator[dict[str, Any]]:
        """Fill both back ends' caches with the kernels of a comparison."""
        sizes = COMPARISONS[name].sizes
        for backend in ("gpu", "cpu"):
            self._solve(sizes.rehearsed if self._is_rehearsal else sizes.warm_up, backend)
        yield {}

    def solve(self, name: str, backend: str) -> Iterator[dict[str, Any]]:
        """Time a comparison's model on one back end."""
        comparison = COMPARISONS[name]
        case, turns = comparison.sizes.timed, comparison.turns
        if self._is_rehearsal:
            case, turns = comparison.sizes.rehearsed, 1
        else:  # to start CUDA, and to load the libraries and the kernels
            self._solve(comparison.sizes.warm_up, backend)
        runs = [self._solve(case, backend) for _ in range(turns)]
        is_worth_repeating = not self._is_rehearsal and runs[0].total_seconds < _SHORT_SOLVE
        if runs[0].includes_compilation and is_worth_repeating:
            runs[0] = self._solve(case, backend)
        best = min(runs, key=lambda run: run.total_seconds)
        yield {"figures": best.figures() | {"turns": turns}, "answer": best.answer}

    def kernels(self, name: str) -> Iterator[dict[str, Any]]:
        """Measure the card's bandwidth, and time each kernel."""
        sizes = KERNEL_MODELS[name].sizes
        model = (sizes.rehearsed if self._is_rehearsal else sizes.timed).model()
        gpu = verified_backend(model, "gpu", None)
        with gpu.running():
            scale = (2**10, 1) if self._is_rehearsal else (_LONG_VECTOR, _KERNEL_REPEATS)
            timer = kernels.KernelTimer(gpu, *scale)
            _require_room(model, gpu, margin=2.5)  # tangents are held at all points at once
            found = {"rows": model.mesh.points.size, "copy": timer.copy_row(), "kernels": []}
            for row in kernels.time_kernels(model, gpu, timer):
                found["kernels"].append(row)
                yield found

    def _solve(self, case: Case, backend: str) -> TimedSolve:
        """Solve with the case's own output, into a folder that is then removed."""
        model, out = case.model(), self._folder / "run"
        chosen = verified_backend(model, backend, None)
        _require_room(model, chosen)
        chosen.tidy()
        try:
            run = timed_solve(model, backend, out=out)
        finally:
            shutil.rmtree(out, ignore_errors=True)
        if run.failure:
            raise run.failure
        return run


def _require_room(model: gp.Model, backend: Backend, margin: float = 1.0) -> None:
    plan = make_plan(model, backend)
    try:
        require_memory(replace(plan, device_memory=margin * plan.device_memory), model, backend)
    except gp.ResourceError as shortfall:
        raise NoRoomError(str(shortfall).partition(". It has")[0]) from None


def _end_with_parent() -> None:
    """Kill this process and its children once standard input closes, as when the parent dies."""
    pipe = os.dup(sys.stdin.fileno())  # pytest replaces the original

    def watch() -> None:
        os.read(pipe, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _save(folder: Path, found: dict[str, Any]) -> None:
    unfinished = folder / "unfinished"
    with unfinished.open("wb") as file:
        pickle.dump(found, file)
    unfinished.replace(folder / FOUND_FILE)


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--rehearse", action="store_true")
    parser.add_argument("folder", type=Path)
    parser.add_argument("task")
    parser.add_argument("arguments", nargs="*")
    options = parser.parse_args()
    _end_with_parent()
    device, found = nullcontext(), {}
    if options.rehearse:
        from tests.backend.gpu import standin

        device = standin.installed()
    try:
        with device:
            task = getattr(Tasks(options.folder, options.rehearse), options.task)
            for found in task(*options.arguments):
                _save(options.folder, found)
    except NoRoomError as reason:
        _save(options.folder, {"reason": str(reason)})
        return NO_ROOM
    except Exception as error:
        traceback.print_exc()
        is_explained = isinstance(error, gp.GpuplastError)
        _save(options.folder, found | {"reason": str(error) if is_explained else repr(error)})
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
