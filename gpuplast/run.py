"""Solving a model from start to end, and checking one."""

import os
import platform
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from importlib import metadata
from pathlib import Path
from time import perf_counter
from typing import Any

from gpuplast.analysis.engine import Engine, Step, prepare
from gpuplast.analysis.passes import Passes
from gpuplast.arrays import HostArray
from gpuplast.backend.stopwatch import Stopwatch
from gpuplast.errors import (
    ConvergenceError,
    GpuplastError,
    InputError,
    ResourceError,
    kept_warnings,
    log,
    notices,
)
from gpuplast.health.trust import verified_backend
from gpuplast.io.checkpoints.checkpoint import stored_passes, stored_rules
from gpuplast.io.checkpoints.former_rules import under_rules
from gpuplast.io.checkpoints.rule_effects import warn_of_kept_rules
from gpuplast.io.results.background import Background
from gpuplast.io.results.findings import (
    bars_of,
    contacts_of,
    limits_of,
    stage_summary,
    state_summary,
    tables_of,
)
from gpuplast.io.results.folder import Folder
from gpuplast.io.results.history import Row, as_columns
from gpuplast.io.results.recorder import CHECKPOINT, Recorder
from gpuplast.io.results.tables import own_files, stage_pictures
from gpuplast.memory import peak_host_memory
from gpuplast.model.model import Model
from gpuplast.parallel.launch import join
from gpuplast.plot.frame import Frame
from gpuplast.plot.painter import Painter
from gpuplast.ranks import ALONE, Ranks
from gpuplast.result import Result
from gpuplast.version import __version__

RESULT_FORMAT_VERSION = 1


def check(
    model: Model, *, backend: str = "auto", device: int | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:  # fmt: skip
    """Find the mistakes in a model without solving. Returns its size, selections and memory.

    With `plot`, it draws the model into that PNG file.
    """
    preview = None
    if plot is not None:
        from gpuplast.plot.preview import Preview

        preview = Preview(plot, model.mesh)
    chosen = verified_backend(model, backend, device)
    with kept_warnings():
        plan, problem = prepare(model, chosen)
    if preview:
        preview.add_model(problem)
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
    communicator: Any = None,
) -> Result:
    """Solve a model, and write its results to the folder `out` if one is given.

    `backend` is "cpu", "gpu", or "auto", which takes a GPU where one works. A `device` is the
    number of the GPU that must be used. `on_step` is called with each converged `Step`, once its
    files are complete.

    `resume` goes on from the folder's checkpoint. `overwrite` lets it discard an unfinished run,
    and replace files that it did not write. Where no equilibrium is found, the `ConvergenceError`
    carries the converged steps as its `result`.

    With a `communicator` of mpi4py's, all its ranks make this call, and divide the model.
    """
    return run(model, out, backend, device, resume, overwrite, on_step, True, join(communicator))


def run(
    model: Model, out: str | os.PathLike[str] | None, backend: str, device: int | None,
    resume: bool, overwrite: bool, on_step: Callable[[Step], object] | None, sees_files: bool,
    ranks: Ranks = ALONE, on_pass: Callable[[int, dict[str, Any]], object] | None = None,
) -> Result:  # fmt: skip
    """As `solve`. With `sees_files`, a step's files are complete before `on_step` is called."""
    if resume and out is None:
        raise InputError("there is no folder to resume from. Give `out`.", "resume")
    if ranks.size > (cells := model.mesh.cell_count):
        notices.warning("There are more ranks than cells, so all but %d stay idle.", cells)
        busy, given = ranks.first_few(cells), (backend, device, resume, overwrite, on_step)
        result = busy and run(model, out, *given, sees_files, busy, on_pass)
        return ranks.broadcast(result)  # type: ignore[return-value]
    started = perf_counter()
    folder = None
    if out is not None:
        folder = Folder(Path(out).absolute(), resume, overwrite, ranks, own_files(model))
    with ExitStack() as stack:
        warnings = stack.enter_context(kept_warnings())
        if folder:
            stack.enter_context(folder.claimed())
        if folder and resume:
            rules = ranks.by_first(lambda: stored_rules(folder.path / CHECKPOINT))
            with ranks.apart():
                model = under_rules(model, rules)
        background = stack.enter_context(closing(Background()))
        chosen = verified_backend(model, backend, device, ranks.index_on_host).among(ranks)
        if folder and resume and model.analysis.refine:
            prepare(model, chosen)  # a mistake in it is named before it is refined
            passes = Passes(model, stored_passes(folder.path / CHECKPOINT))
        else:
            passes = Passes(model, [])
        clock = Stopwatch(chosen)
        while True:
            engine, recorder = Engine(passes.model, chosen, clock), None
            if folder:
                with clock("output"):
                    recorder = Recorder(folder, background, engine, resume, started, passes.done)
            if resume:
                warn_of_kept_rules(model)
            with closing(_Run(engine, recorder, passes, started, warnings)) as this_pass:
                if result := this_pass.complete(on_step, sees_files, folder):
                    return result
            if on_pass:
                on_pass(len(passes.done), passes.done[-1])
            resume = False
            del engine, recorder, this_pass  # the next pass needs their memory


class _Run:
    """One pass of a run: it takes the engine's steps, and has them recorded and drawn."""

    def __init__(
        self,
        engine: Engine,
        recorder: Recorder | None,
        passes: Passes,
        started: float,
        warnings: list[str],
    ) -> None:
        self._passes, self._ranks = passes, engine.backend.ranks
        self._engine, self._recorder, self._clock = engine, recorder, engine.clock
        self._started, self._warnings = started, warnings
        self._rows: list[Row] = recorder.rows if recorder else []
        self._last_fields: dict[str, HostArray] | None = None
        self._painter: Painter | None = None
        self._stage_pictures = stage_pictures(engine.model) if engine.model.output.plots else []
        self._of_last_state: dict[str, Any] = {}  # for the summary, once the run has ended
        if recorder and engine.model.output.plots and not self._ranks.index:
            self._painter = Painter(
                engine.model, engine.problem.stages.listed[-1].active.shown.mesh
            )

    def close(self) -> None:
        if self._painter:
            self._painter.close()

    def complete(
        self, on_step: Callable[[Step], object] | None, sees_files: bool, folder: Folder | None
    ) -> Result | None:
        """Take the steps of this pass. Returns the result, or None if another pass follows."""
        try:
            try:
                self._take_steps(on_step, sees_files)
            except ConvergenceError as error:
                error.result = self._finish("not-converged", folder)
                raise
            with self._clock("setup"):
                following = self._passes.following(self._engine)
            if not following:
                return self._finish("completed", folder)
            if self._recorder:
                with self._clock("output"):
                    self._recorder.end_pass()
        except (KeyboardInterrupt, ResourceError):
            self._note_interruption()
            raise
        self._passes.go_on(*following)
        return None

    def _take_steps(self, on_step: Callable[[Step], object] | None, sees_files: bool) -> None:
        for step in self._engine.steps():
            with self._clock("output"):
                self._record(step)
                if self._recorder and on_step and sees_files:
                    self._recorder.flush()
                    if self._painter:
                        self._painter.wait_until_prepared()
            if on_step:
                on_step(step)

    def _record(self, step: Step) -> None:
        row = dict(step.row)  # `on_step` may change the step's
        if not self._recorder:
            self._rows.append(row)
            return
        is_last, fields = step.share_done == 1, None
        wanted = self._engine.model.output.fields
        if wanted == "all" or (wanted == "last" and is_last):
            self._recorder.flush()  # so that the fields of two steps are never in memory at once
            fields = self._engine.fields()
        self._last_fields = fields if is_last else None
        self._recorder.add_step(row, fields, is_last, self._start_stage_picture(fields))

    def _start_stage_picture(
        self, fields: dict[str, HostArray] | None
    ) -> Future[dict[str, bytes]] | None:
        """Start to draw a stage that has just ended. `fields` are this step's, if they exist."""
        engine = self._engine
        stage, timeline = engine.staging.stage, engine.problem.timeline
        if not self._stage_pictures:
            return None
        if engine.stepper.progress.time != timeline.stage_times[stage + 1]:
            return None
        whole = engine.outputs.gathered(fields or engine.fields())
        frame = Frame(engine.split, whole, limits_of(engine), bars_of(engine))
        named = timeline.names[stage], self._stage_pictures[stage]
        return self._painter.draw_stage(frame, self._water(), *named) if self._painter else None

    def _finish(self, status: str, folder: Folder | None) -> Result:
        """The last fields, the pictures and the checkpoint are written side by side."""
        model, history, recorder = self._engine.model, as_columns(self._rows), self._recorder
        engine, ranks, last = self._engine, self._ranks, None
        is_kept = model.output.fields != "none" or (recorder and model.output.plots)
        fields = None
        if self._rows and (is_kept or model.lines):
            fields = self._last_fields or engine.fields()
        with self._clock("output"):
            tables = tables_of(engine, fields)
            self._of_last_state = state_summary(engine) | stage_summary(engine, history)
            self._of_last_state |= {"tables": list(tables)} if tables else {}
        # Ranks join their fields only for what cannot be read from their files.
        if fields and is_kept and (ranks.size == 1 or not recorder or model.output.plots):
            whole, limits = engine.outputs.gathered(fields), limits_of(engine)
            contacts = contacts_of(engine)
            if not (recorder and ranks.index):
                whole = whole if recorder else ranks.broadcast(whole)
                last = Frame(engine.split, whole, limits, tables.get("bars"), contacts)
        findings = self._findings() if recorder and fields and model.output.plots else {}
        if recorder:
            with self._clock("output"):
                pictures = None
                if last and self._painter:
                    pictures = self._painter.draw(last, self._water(), findings, history, tables)
                if fields and model.output.fields != "none":
                    recorder.add_fields(fields)
                if status == "completed":
                    recorder.checkpoint()
                recorder.add_tables(tables)
                for name, content in (pictures.result() if pictures else {}).items():
                    recorder.add_file(name, [content])
                recorder.flush()
        summary = ranks.broadcast(self._summarise(status))
        return Result(summary, history, folder.path if folder else None, last, tables)

    def _water(self) -> HostArray | None:
        """The pore pressures at the nodes that are drawn, with negative ones above the water."""
        split, gravity = self._engine.split, self._engine.staging.resolved.active.gravity
        return gravity.levels[split.sources] if gravity and self._engine.model.water else None

    def _note_interruption(self) -> None:
        try:
            if self._recorder:
                self._recorder.flush()
        except GpuplastError as error:
            log.warning("The last files are missing: %s", error)
        if self._ranks.size > 1:  # the others may be gone, and no summary says the same
            return
        with suppress(GpuplastError):  # the disk may be full
            self._summarise("interrupted")

    def _findings(self) -> dict[str, Any]:
        return self._engine.summary() | self._passes.findings(self._engine) | self._of_last_state

    def _summarise(self, status: str) -> dict[str, Any]:
        summary = {"status": status, **self._findings()}
        summary["seconds"]["total"] = perf_counter() - self._started
        summary |= {
            "checkpoint_seconds": self._recorder.checkpoint_seconds if self._recorder else 0.0,
            "peak_memory_bytes": self._ranks.reduce(peak_host_memory(), "max"),
            "warnings": list(self._warnings),
            "format_version": RESULT_FORMAT_VERSION,
            "versions": {
                "gpuplast": __version__,
                "python": platform.python_version(),
                **_library_versions(),
            },
        }
        if self._recorder:
            self._recorder.add_summary(summary)
        return summary


def _library_versions() -> dict[str, str]:
    """The versions of the libraries. Only one that the run has not imported is looked up."""
    names = ["numpy", "scipy", "llvmlite", *["cupy"] * bool(sys.modules.get("cupy"))]
    return {
        name: getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
        for name in names
    }
