"""gpuplast run"""

import logging
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from gpuplast import checks, cli
from gpuplast.analysis.engine import Step
from gpuplast.cli.result_text import result_lines
from gpuplast.errors import ConvergenceError, InputError, waiting
from gpuplast.io.case import parse_override, read_under_rules
from gpuplast.io.checkpoints.checkpoint import stored_rules
from gpuplast.io.results.recorder import CHECKPOINT
from gpuplast.memory import in_units
from gpuplast.model.model import timeline_of
from gpuplast.model.rules import NO_FORMER_RULES
from gpuplast.parallel.launch import launched
from gpuplast.results.monitor import names_stages
from gpuplast.run import run

_FACTORS = "limit_load_factor", "safety_factor"

say = partial(cli.say, is_vital=False)  # a lost line is no reason to lose the run


def main(options: Namespace) -> int:
    case = Path(options.case)
    out = Path(options.out or (case.stem if case.suffix else f"{case.name}-results"))
    if len(set(options.ranks.listed((case.absolute(), out.absolute(), *options.set)))) > 1:
        raise InputError(
            "the ranks were given different cases or folders. Give all the same, or add --no-mpi "
            "to have each solve its own."
        )
    rules = NO_FORMER_RULES
    if options.resume:  # today's rules may refuse what the stored run was made from
        rules = options.ranks.by_first(lambda: stored_rules(out / CHECKPOINT))
    overrides = dict(map(parse_override, options.set))
    model = read_under_rules(case, overrides, options.small_strain, options.dialect, rules)
    stages = timeline_of(model).names if names_stages(model) else []
    with progress_display(options.quiet, stages=stages) as show, stop_signals() as stop_if_asked:

        def on_step(step: Step) -> None:
            show(step)
            stop_if_asked()

        try:
            chosen = options.backend, options.device, options.resume, options.overwrite
            on_pass = None if options.quiet else _say_pass
            result = run(model, out, *chosen, on_step, False, options.ranks, on_pass)
        except ConvergenceError as error:
            raise ConvergenceError(f"{error} The converged steps are in {out}.") from None
    if not options.quiet:
        for line in result_lines(model, result):
            say(line)
        _report(result.summary, out)
    if model.watch_rotation and model.strain == "small" and not options.ranks.index:
        say(cli.largest_motions(result.summary))
    return 0


def _say_pass(number: int, record: dict[str, Any]) -> None:
    say(f"Pass {number}: factor {record['factor']:.5g}, with {record['unknowns']:,} unknowns.")


def _report(summary: dict[str, Any], out: Path) -> None:
    if len(passes := summary.get("passes", [])) > 1:
        _say_pass(len(passes), passes[-1])
    for key in _FACTORS:
        name = key.replace("_", " ").capitalize()
        if summary.get(key) and summary["outcome"] == "strain-limit":
            say(f"{name}: {summary[key]:.5g}, where {summary['reason']}")
        elif summary.get(key):
            say(f"{name}: {summary[key]:.5g}. This is collapse: {summary['reason']}")
            if "peak_load_factor" in summary:  # it followed the path, at finite strain
                say("A coarse mesh overstates it, and so does a shape with no imperfection.")
            elif error := summary["estimated_error"]:
                say(f"By the passes, the mesh leaves it about {100 * error:.2g}% too high.")
            else:
                say(
                    "A coarse mesh overstates it. On triangles and tetrahedra, try analysis.refine."
                )
    if not summary.get("limit_load_factor"):
        _report_instability(summary)
    if summary.get("outcome") == "strain-limit" and not any(map(summary.get, _FACTORS)):
        say(f"The run ends at load factor {summary['load_factor']:.5g}, where {summary['reason']}")
    for name, inflow in summary.get("discharge", {}).items():
        say(f"Inflow through {name!r}: {inflow:.5g}.")
    if summary.get("outcome") == "no-collapse":
        say(f"No collapse: {summary['reason']}")
    ranks = f" on the largest of {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    say(
        f"Solved {summary['unknowns']:,} unknowns in {checks.counted(summary['steps'], 'step')}: "
        f"{summary['seconds']['total']:.1f} s, {in_units(summary['peak_memory_bytes'])}{ranks} "
        f"({summary['backend']}, {summary['assembly']}, {summary['linear']}). Results are in {out}."
    )


def _report_instability(summary: dict[str, Any]) -> None:
    if (peak := summary.get("peak_load_factor")) is not None:
        say(f"The load passes its first peak at factor {peak:.5g}.")
    if (factor := summary.get("buckling_load_factor")) is not None:
        say(f"The body buckles at load factor {factor:.5g}. See the warning before using the rest.")


def _describe(step: Step) -> str:
    factor = "strength_factor" if "strength_factor" in step.row else "load_factor"
    return (
        f"step {step.number}: time {step.time:.5g}, {factor.replace('_', ' ')} "
        f"{step.row[factor]:.5g}, {step.row['newton_iterations']} Newton, "
        f"{step.row['plastic_points']:,} plastic points"
    )


@contextmanager
def progress_display(
    quiet: bool, transient: bool = False, stages: Sequence[str] = ()
) -> Iterator[Callable[[Step], None]]:
    """Gives a function that shows a step, and names each of the `stages` at its first.

    A `transient` bar leaves the terminal when it ends.
    """
    named = [0]

    def name_stage(step: Step) -> None:
        if stages and (number := int(step.row["stage"])) != named[0]:
            name = "" if stages[number - 1] == str(number) else f", {stages[number - 1]!r}"
            say(f"Stage {number} of {len(stages)}{name}")
            named[0] = number

    def say_step(step: Step) -> None:
        name_stage(step)
        say(_describe(step))

    # Open MPI gives its processes a terminal, wherever its own output goes.
    if quiet or not sys.stdout.isatty() or launched()[0]:
        yield (lambda step: None) if quiet else say_step
        return
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(bar_width=16), TimeElapsedColumn(), text)
    with Progress(
        *columns, refresh_per_second=4, transient=transient, redirect_stderr=sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("setting up", total=None)
        listener = logging.Handler()
        listener.emit = lambda record: bar.update(task, description=record.getMessage())  # type: ignore[method-assign]
        waiting.addHandler(listener)

        def show_step(step: Step) -> None:
            name_stage(step)
            bar.update(
                task,
                description=_describe(step).removesuffix(" points"),
                completed=step.share_done,
                total=None if step.share_done is None else 1,
            )

        try:
            yield show_step
        finally:
            waiting.removeHandler(listener)


@contextmanager
def stop_signals() -> Iterator[Callable[[], None]]:
    """Treat a batch system's SIGTERM as Ctrl-C, and remember either: a compiler may swallow it."""
    received = []

    def stop(*_: object) -> None:
        received.append(True)
        raise KeyboardInterrupt

    is_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main_thread else ()
    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield lambda: stop() if received else None
    except Exception:
        if received:  # it surfaced as some other error
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
