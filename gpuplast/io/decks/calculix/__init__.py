"""The result files of CalculiX, written as a job goes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpuplast.analysis.engine import Engine, Step
from gpuplast.errors import log
from gpuplast.io.decks import Job
from gpuplast.io.decks.calculix import dat, frd
from gpuplast.io.decks.calculix.appending import Addition, append_whole, disk_errors
from gpuplast.io.decks.calculix.values import Values
from gpuplast.io.decks.contact import pair_name
from gpuplast.io.decks.requests import OF_SECTIONS, Request, Requests, read_requests

_STATUS = """SUMMARY OF JOB INFORMATION
  STEP      INC     ATT  ITRS     TOT TIME     STEP TIME      INC TIME
"""
_WRITTEN: dict[str, Iterable[str]] = {
    "node file": frd.BLOCKS,
    "element file": frd.BLOCKS,
    "node print": dat.NODAL,
    "element print": dat.AT_POINTS,
    "section print": OF_SECTIONS,
    "contact file": frd.OF_CONTACT,
    "contact print": (*dat.AT_CONTACT_NODES, *dat.OF_PAIRS),
}
_USUAL = Request("node file", ("U", "RF", "S", "PEEQ", "CSTR"))  # where a deck asks for no file


def start_afresh(stem: Path) -> None:
    """No earlier result may pass for this job's. The callers expect a .dat, even an empty one."""
    with disk_errors(stem):
        Path(f"{stem}.frd").unlink(missing_ok=True)
        Path(f"{stem}.dat").write_bytes(b"")
        Path(f"{stem}.sta").write_bytes(_STATUS.encode())


class JobFiles:
    """The files end on a whole increment, so a job that fails keeps what had converged."""

    def __init__(self, stem: Path, job: Job) -> None:
        self._stem, self._job = stem, job
        self._requests = read_requests(job.numbering, job.schedule)
        every = [each for of_step in self._requests for each in of_step.listed]
        every = [each for each in every if job.model.contacts or "contact" not in each.kind]
        self._usual = [] if any("file" in each.kind for each in every) else [_USUAL]
        if unwritten := {
            v for e in every for v in e.variables if v not in (*_WRITTEN.get(e.kind, ()), "NOE")
        }:
            log.warning("These results are not written: %s.", ", ".join(sorted(unwritten)))
        pairs = {contact.name for contact in job.model.contacts}
        if any(
            pair_name(each.set_name, each.master) not in pairs
            for each in every
            if each.kind == "contact print" and set(each.variables) & set(dat.OF_PAIRS)
        ):
            log.warning("*CONTACT PRINT has totals only for the SLAVE and MASTER of a pair.")
        has_axes = any(map(any, (*job.freedoms.systems, *job.sections.systems)))
        if has_axes and any(each.is_local and "file" in each.kind for each in every):
            log.warning("GLOBAL=NO is not heeded in the .frd, which is in global axes.")
        axes_would_turn = job.freedoms.is_finite and job.dialect == "abaqus"
        prints_locally = any(each.is_local and each.kind == "element print" for each in every)
        if axes_would_turn and prints_locally and any(map(any, job.sections.systems)):
            log.warning(
                "*EL PRINT is in the axes of *ORIENTATION on the undeformed body, where Abaqus "
                "would turn them with the material. Give GLOBAL=YES for global axes."
            )
        self._frd = frd.Frames(job.model.mesh)
        self._step, self._increment, self._time = -1, 0, 0.0

    def add_mesh(self, engine: Engine) -> None:
        job = self._job
        head = self._frd.head(job.model.title, job.sections.names, engine.problem.material_of_cell)
        append_whole([self._addition("frd", head)])

    def add(self, engine: Engine, converged: Step) -> tuple[int, int]:
        """Write an increment's results. Returns the numbers of its step and of itself."""
        time = engine.stepper.progress.time
        last = len(self._job.schedule.steps) - 1  # a search goes on beyond it
        index = min(engine.problem.timeline.legs_begun(time) - 1, last)
        self._increment = 1 + self._increment * (index == self._step)
        step, numbers = self._job.schedule.steps[index], (index + 1, self._increment)
        requests, additions = self._requests[index], []
        if self._is_due(requests, index, time):
            values, listed = Values(engine, self._job), [*requests.listed, *self._usual]
            filed = {v for each in listed if "file" in each.kind for v in each.variables}
            additions.append(self._addition("frd", self._frd.frame(values, filed, time, *numbers)))
            additions.append(self._addition("dat", dat.increment(values, listed, time, *numbers)))
        row = "".join(
            f"{dat.fortran(t, 6):>14}" for t in (time, time - step.start, time - self._time)
        )
        row = f"{numbers[0]:6} {numbers[1]:10}     1 {converged.row['newton_iterations']:5}{row}\n"
        append_whole([*additions, self._addition("sta", [row])])
        self._step, self._time = index, time
        return numbers

    def _is_due(self, requests: Requests, index: int, time: float) -> bool:
        step = self._job.schedule.steps[index]
        if time == step.start + step.period:
            return True
        if requests.time_points:
            gaps = requests.time_points.step_times(step) - (time - step.start)
            return bool((np.abs(gaps) <= 1e-8 * step.period).any())
        return bool(requests.frequency) and self._increment % requests.frequency == 0

    def _addition(self, suffix: str, pieces: Iterable[str]) -> Addition:
        content, closing = bytearray(), frd.END if suffix == "frd" else b""
        for piece in pieces:
            content += piece.encode()
        content += closing
        return Addition(Path(f"{self._stem}.{suffix}"), content, closing)
