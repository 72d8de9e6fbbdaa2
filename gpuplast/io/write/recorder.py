"""Writing a run to its folder as it goes."""

import json
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import snapshot_size
from gpuplast.arrays import HostArray
from gpuplast.errors import notices
from gpuplast.io.write.checkpoint import load_checkpoint, write_checkpoint
from gpuplast.io.write.fingerprint import fingerprint
from gpuplast.io.write.folder import SUMMARY, Folder
from gpuplast.io.write.history import Row, csv_lines
from gpuplast.io.write.vtu import pvd_content, vtu_content

HISTORY, COLLECTION, CHECKPOINT = "history.csv", "fields.pvd", "checkpoint.npz"

_WORK_PER_CHECKPOINT = 60  # times what writing the last one took
_ASSUMED_BYTES_PER_SECOND = 3e8


class Recorder:
    """It starts by bringing the folder, and with `resume` the engine, to a common step."""

    def __init__(self, folder: Folder, engine: Engine, resume: bool, started: float) -> None:
        self._folder, self._engine = folder, engine
        self._fingerprint = fingerprint(engine.model)
        self.rows: list[Row] = []
        self._field_files: dict[str, float] = {}
        self.checkpoint_seconds = 0.0
        keep = set()
        if resume and (folder.path / CHECKPOINT).exists():
            run = load_checkpoint(folder.path / CHECKPOINT, engine, self._fingerprint)
            self.rows = [dict(zip(run["columns"], row, strict=True)) for row in run["rows"]]
            self._field_files = run["fields"]
            keep = {CHECKPOINT, HISTORY, COLLECTION, *self._field_files}
            notices.warning("Resuming after step %d.", len(self.rows))
        elif resume:
            notices.warning("There is no checkpoint yet, so the run starts from the beginning.")
        folder.clear(keep)
        if self.rows:
            self._write(HISTORY, csv_lines(self.rows, with_header=True))
        if self._field_files:
            self._write(COLLECTION, pvd_content(self._field_files))
        self._checkpointed_steps = len(self.rows)
        expected = snapshot_size(engine) / _ASSUMED_BYTES_PER_SECOND
        self._checkpoint_due = started + _WORK_PER_CHECKPOINT * expected

    def add_step(self, row: Row) -> None:
        if self.rows:
            self._folder.append(HISTORY, csv_lines([row], with_header=False))
        else:
            self._write(HISTORY, csv_lines([row], with_header=True))
        self.rows.append(row)
        if self._engine.model.output.fields == "all":
            self.add_fields(self._engine.fields())
        if perf_counter() >= self._checkpoint_due:
            self.checkpoint()

    def add_fields(self, fields: Mapping[str, HostArray]) -> None:
        """Those of the last step, unless they are written already."""
        name, engine = f"fields-{len(self.rows):04d}.vtu", self._engine
        if name in self._field_files:
            return
        with self._folder.writing(name) as file:
            materials = engine.problem.material_of_cell
            file.writelines(vtu_content(engine.model.mesh, materials, fields))
        self._field_files[name] = self.rows[-1]["time"]
        self._write(COLLECTION, pvd_content(self._field_files))

    def checkpoint(self) -> None:
        if self._checkpointed_steps == len(self.rows):
            return
        started = perf_counter()
        rows = [list(row.values()) for row in self.rows]
        run = {"columns": list(self.rows[0]), "rows": rows, "fields": self._field_files}
        with self._folder.writing(CHECKPOINT, durable=True) as file:
            write_checkpoint(file, self._engine, self._fingerprint, run)
        self._checkpointed_steps, cost = len(self.rows), perf_counter() - started
        self.checkpoint_seconds += cost
        self._checkpoint_due = perf_counter() + _WORK_PER_CHECKPOINT * cost

    def add_summary(self, summary: dict[str, Any]) -> None:
        self._write(SUMMARY, json.dumps(summary, indent=2).encode() + b"\n")

    def _write(self, name: str, content: bytes) -> None:
        with self._folder.writing(name) as file:
            file.write(content)
