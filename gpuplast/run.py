"""Solving a model from start to end, and checking one."""

import logging
import os
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from gpuplast.analysis.engine import Engine, Step, prepare
from gpuplast.errors import ConvergenceError, GpuplastError, InputError, ResourceError, log
from gpuplast.health.trust import verified_backend
from gpuplast.io.write.folder import Folder
from gpuplast.io.write.history import Row, as_columns
from gpuplast.io.write.recorder import Recorder
from gpuplast.memory import peak_host_memory
from gpuplast.model.model import Model
from gpuplast.result import Result
from gpuplast.version import __version__

RESULT_FORMAT_VERSION = 1


def check(model: Model, *, backend: str = "auto", device: int | None = None) -> dict[str, Any]:
    """Find the mistakes in a model without solving. Returns its size, selections and memory."""
    chosen = verified_backend(model, backend, device)
    plan, problem = prepare(model, chosen)
    return {
        **problem.counts(),
        "selections": problem.caught,
        "backend": chosen.name,
        "assembly": plan.assembly,
        "linear": plan.linear,
        "estimated_memory_bytes": int(plan.host_memory),
        "estimated_device_memory_bytes": int(plan.device_memory),
    }


def solve(
    model: Model,
    out: str | os.PathLike[str] | None = None,
    *,
    backend: str = "auto",
    device: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_step: Callable[[Step], object] | None = None,
) -> Result:
    """Solve a model, and write its results to the folder `out` if one is given.

    `resume` goes on from the folder's checkpoint. `overwrite` lets it discard an unfinished run,
    and replace files that it did not write. Where no equilibrium is found, the `ConvergenceError`
    carries the converged steps as its `result`.
    """
    if resume and out is None:
        raise InputError("there is no folder to resume from. Give `out`.", "resume")
    started = perf_counter()
    folder = None if out is None else Folder(Path(out), resume, overwrite)
    with ExitStack() as stack:
        warnings = stack.enter_context(_kept_warnings())
        if folder:
            stack.enter_context(folder.claimed())
        engine = Engine(model, verified_backend(model, backend, device))
        run = _Run(engine, folder, resume, started, warnings)
        try:
            try:
                run.take_steps(on_step)
            except ConvergenceError as error:
                error.result = run.finish("not-converged")
                raise
            return run.finish("completed")
        except (KeyboardInterrupt, ResourceError):
            with suppress(GpuplastError):  # the disk may be full
                run.summarise("interrupted")
            raise


class _Run:
    def __init__(
        self,
        engine: Engine,
        folder: Folder | None,
        resume: bool,
        started: float,
        warnings: list[str],
    ) -> None:
        self._engine, self._folder, self._clock = engine, folder, engine.clock
        self._started, self._warnings = started, warnings
        with self._clock("output"):
            self._recorder = folder and Recorder(folder, engine, resume, started)
        self._rows: list[Row] = self._recorder.rows if self._recorder else []

    def take_steps(self, on_step: Callable[[Step], object] | None) -> None:
        for step in self._engine.steps():
            with self._clock("output"):
                (self._recorder.add_step if self._recorder else self._rows.append)(step.row)
            if on_step:
                on_step(step)

    def finish(self, status: str) -> Result:
        model, history = self._engine.model, as_columns(self._rows)
        last = (model.mesh, self._engine.fields()) if self._rows and self._wants_fields() else None
        with self._clock("output"):
            if self._recorder and last and model.output.fields != "none":
                self._recorder.add_fields(last[1])
            if self._recorder and status == "completed":
                self._recorder.checkpoint()
            if self._folder and last and model.output.plots:
                from gpuplast.plot.report import report_figures, save

                for name, figure in report_figures(self._engine.summary(), history, *last):
                    with self._folder.writing(name) as file:
                        save(figure, file)
        path = self._folder.path if self._folder else None
        return Result(self.summarise(status), history, path, last)

    def summarise(self, status: str) -> dict[str, Any]:
        summary = {"status": status, **self._engine.summary()}
        summary["seconds"]["total"] = perf_counter() - self._started
        libraries = [name for name in ("numpy", "scipy", "numba", "cupy") if sys.modules.get(name)]
        summary |= {
            "checkpoint_seconds": self._recorder.checkpoint_seconds if self._recorder else 0.0,
            "peak_memory_bytes": peak_host_memory(),
            "warnings": list(self._warnings),
            "format_version": RESULT_FORMAT_VERSION,
            "versions": {
                "gpuplast": __version__,
                "python": platform.python_version(),
                **{name: sys.modules[name].__version__ for name in libraries},
            },
        }
        if self._recorder:
            self._recorder.add_summary(summary)
        return summary

    def _wants_fields(self) -> bool:
        output = self._engine.model.output
        return output.fields != "none" or bool(self._folder and output.plots)


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """The warnings of a run, for its summary. One that comes again is dropped."""
    kept: list[str] = []

    def is_new(record: logging.LogRecord) -> bool:
        if record.getMessage() in kept:
            return False
        kept.append(record.getMessage())
        return True

    log.addFilter(is_new)
    try:
        yield kept
    finally:
        log.removeFilter(is_new)
