"""Timing one solve, and noticing whether kernels were compiled during it."""

import gc
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from gpuplast.analysis.engine import Step
from gpuplast.cli.answers import Answer
from gpuplast.errors import ConvergenceError, waiting
from gpuplast.model.model import Model
from gpuplast.result import Result
from gpuplast.run import run


@dataclass(frozen=True)
class TimedSolve:
    """The answer of one solve. Its summary has the times."""

    answer: Answer
    includes_compilation: bool
    failure: ConvergenceError | None

    @property
    def total_seconds(self) -> float:
        return float(self.answer.summary["seconds"]["total"])

    def figures(self) -> dict[str, Any]:
        """The entry of this solve's back end in a report. Keys are named as in summary.json."""
        summary, history = self.answer.summary, self.answer.history
        copied = ["status", "device", "assembly", "linear", "unknowns", "steps"]
        copied += ["outcome", "limit_load_factor", "safety_factor", "seconds", "warnings"]
        counted = "newton_iterations", "linear_iterations"
        return {
            **{key: summary[key] for key in copied if key in summary},
            **{column: int(sum(history.get(column, ()))) for column in counted},
            "passes": len(summary.get("passes", ())) or 1,
            "includes_compilation": self.includes_compilation,
        }


def timed_solve(
    model: Model,
    backend: str,
    device: int | None = None,
    out: Path | None = None,
    on_step: Callable[[Step], object] | None = None,
) -> TimedSolve:
    """Solve a model as `gpuplast run` does, but write files only if there is a folder `out`.

    A mesh caches what is derived from it, so a fair comparison needs a new model for each solve.
    """
    if out is None or model.output.fields == "none":  # the last fields are part of the answer
        plots = out is not None and model.output.plots
        model = model.replace(output=replace(model.output, fields="last", plots=plots))
    gc.collect()  # an earlier solve may still hold memory
    watcher, failure = _CompilationWatcher(), None
    waiting.addHandler(watcher)
    try:
        result = run(
            model, out, backend, device,
            resume=False, overwrite=False, on_step=on_step, sees_files=False,
        )  # fmt: skip
    except ConvergenceError as error:
        if error.result is None:
            raise
        # The error's own traceback would keep the solver's arrays alive.
        result, failure = cast(Result, error.result), ConvergenceError(str(error))
    finally:
        waiting.removeHandler(watcher)
    return TimedSolve(Answer.of(result), watcher.has_seen_compilation, failure)


def speedups(cpu_seconds: dict[str, float], gpu_seconds: dict[str, float]) -> dict[str, float]:
    """The CPU's time over the GPU's, for each phase that took time on both."""
    return {
        phase: seconds / gpu_seconds[phase]
        for phase, seconds in cpu_seconds.items()
        if seconds > 0 and gpu_seconds[phase] > 0
    }


class _CompilationWatcher(logging.Handler):
    """Listens to what the back ends tell a progress display while they compile."""

    has_seen_compilation = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage().startswith("compiling"):
            self.has_seen_compilation = True
