"""gpuplast benchmark: the user's own case, solved and timed on the CPU and on a GPU."""

import json
import logging
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpuplast.analysis.engine import Step
from gpuplast.backend import select_backend
from gpuplast.cli import say
from gpuplast.cli.answers import differences, took_same_steps
from gpuplast.cli.benchmark_text import report_lines
from gpuplast.cli.run import progress_display, stop_signals
from gpuplast.cli.timing import TimedSolve, speedups, timed_solve
from gpuplast.errors import ConvergenceError, GpuplastError, InputError, ResourceError, log, notices
from gpuplast.health.trust import verified_backend
from gpuplast.io.case import parse_override, read_case
from gpuplast.model.model import Model

# A first solve also loads libraries and kernels, and may compile some. It is repeated if it took
# less than the first of these times in seconds, or if it compiled and took less than the second.
_REPEAT_BELOW, _REPEAT_COMPILED_BELOW = 10.0, 300.0


def main(options: Namespace) -> int:
    solves: dict[str, list[TimedSolve]] = {}
    failures: dict[str, BaseException] = {}
    with _each_message_once():
        _read(options)  # so that a mistake in the file shows before anything else
        no_gpu = _why_no_gpu(options.device)
        for backend in ("cpu",) if no_gpu else ("cpu", "gpu"):
            try:
                solves[backend] = _solve_until_warm(options, backend)
            except InputError:
                raise
            except KeyboardInterrupt as interruption:
                failures[backend] = interruption
                break
            except Exception as error:  # whatever it is, the other back end's figures still stand
                failures[backend] = _explained(error)
    errors = {backend: str(error) or "interrupted" for backend, error in failures.items()}
    report = _report(solves, errors | ({"gpu": no_gpu} if no_gpu else {}))
    say(json.dumps(report, indent=2) if options.json else "\n".join(report_lines(report)))
    if failures:
        raise [*failures.values()][-1]
    for backend, (*_, last) in solves.items():
        if last.failure:
            raise ConvergenceError(f"on the {backend.upper()}, {last.failure}")
    return 0


def _read(options: Namespace) -> Model:
    overrides = dict(map(parse_override, options.set))
    return read_case(
        options.case, overrides, small_strain=options.small_strain, dialect=options.dialect
    )


def _why_no_gpu(device: int | None) -> str | None:
    """The reason why no GPU starts, if none does. A card that was named must start."""
    try:
        select_backend("gpu", device)
    except ResourceError as reason:
        if device is not None:
            raise
        return str(reason)
    return None


def _solve_until_warm(options: Namespace, backend: str) -> list[TimedSolve]:
    """One solve or two, of which the last counts."""
    notices.warning("Solving on the %s.", backend.upper())
    first = _solve(options, backend)
    most = _REPEAT_COMPILED_BELOW if first.includes_compilation else _REPEAT_BELOW
    if first.total_seconds >= most:
        return [first]
    notices.warning("Solving on the %s again, with its kernels ready.", backend.upper())
    return [first, _solve(options, backend)]


def _solve(options: Namespace, backend: str) -> TimedSolve:
    model, device = _read(options), options.device if backend == "gpu" else None
    is_quiet = options.json or not sys.stdout.isatty()
    with progress_display(is_quiet, transient=True) as show, stop_signals() as stop_if_asked:

        def on_step(step: Step) -> None:
            show(step)
            stop_if_asked()

        verified_backend(model, backend, device)  # a card's first checks are no part of a solve
        return timed_solve(model, backend, device, on_step=on_step)


def _explained(error: Exception) -> GpuplastError:
    """An error for the user. It has no traceback, which would keep the solver's arrays alive."""
    if isinstance(error, GpuplastError):
        return type(error)(str(error))
    if isinstance(error, MemoryError):
        return ResourceError("the host ran out of memory. Use a coarser mesh.")
    traceback.print_exception(error)
    return GpuplastError(f"gpuplast itself failed, with {error!r}. Please report this.")


def _report(solves: dict[str, list[TimedSolve]], errors: dict[str, str]) -> dict[str, Any]:
    """The report as `--json` prints it."""
    report: dict[str, Any] = {
        "backends": {
            backend: runs[-1].figures() | {"solve_seconds": [run.total_seconds for run in runs]}
            for backend, runs in solves.items()
        },
        "errors": errors,
        "speedup": None,
        "difference": None,
        "same_steps": None,
    }
    if len(solves) == 2:
        cpu, gpu = solves["cpu"][-1].answer, solves["gpu"][-1].answer
        report["difference"] = differences(cpu, gpu)
        report["same_steps"] = took_same_steps(cpu, gpu)
        if cpu.summary["status"] == gpu.summary["status"]:  # else one did only a part of the work
            report["speedup"] = speedups(cpu.summary["seconds"], gpu.summary["seconds"])
    return report


@contextmanager
def _each_message_once() -> Iterator[None]:
    """Keep the repeated solves from repeating their warnings on the terminal."""
    shown: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        is_first = record.getMessage() not in shown
        shown.add(record.getMessage())
        return is_first

    terminal = log.handlers[-1]  # the command line has just added it
    terminal.addFilter(is_new)
    try:
        yield
    finally:
        terminal.removeFilter(is_new)
