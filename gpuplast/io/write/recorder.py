"""Writing a run to its folder as it goes."""

import json
from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import Any

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import snapshot_size
from gpuplast.arrays import HostArray
from gpuplast.errors import notices
from gpuplast.io.write.background import Background
from gpuplast.io.write.checkpoint import checkpoint_arrays, load_checkpoint, write_checkpoint
from gpuplast.io.write.fingerprint import fingerprint
from gpuplast.io.write.folder import SUMMARY, Folder
from gpuplast.io.write.history import Row, csv_lines
from gpuplast.io.write.vtu import pvd_content, vtu_content

HISTORY, COLLECTION, CHECKPOINT = "history.csv", "fields.pvd", "checkpoint.npz"

_WORK_PER_CHECKPOINT = 60  # times what writing the last one took
_ASSUMED_BYTES_PER_SECOND = 3e8


class Recorder:
    """It starts by bringing the folder, and with `resume` the engine, to a common step."""

    def __init__(
        self,
        folder: Folder,
        background: Background,
        engine: Engine,
        resume: bool,
        started: float,
        passes: list[Any],
    ) -> None:
        """The checkpoint of the last of the earlier `passes` stays until this one has its own."""
        self._passes = list(passes)
        self._folder, self._background, self._engine = folder, background, engine
        self._fingerprint = fingerprint(engine.model)
        self.rows: list[Row] = []
        self._field_files: dict[str, float] = {}
        self.checkpoint_seconds = 0.0
        keep = {CHECKPOINT} if passes else set()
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
            self._write(HISTORY, [csv_lines(self.rows, with_header=True)])
        if self._field_files:
            self._write(COLLECTION, [pvd_content(self._field_files)])
        self._checkpointed_steps = len(self.rows)
        expected = snapshot_size(engine) / _ASSUMED_BYTES_PER_SECOND
        self._checkpoint_due = started + _WORK_PER_CHECKPOINT * expected

    def add_step(self, row: Row) -> None:
        """Fields and checkpoints are written while the next step is solved."""
        self.flush()
        if self.rows:
            self._folder.append(HISTORY, csv_lines([row], with_header=False))
        else:
            self._write(HISTORY, [csv_lines([row], with_header=True)])
        self.rows.append(row)
        if self._engine.model.output.fields == "all":
            self.add_fields(self._engine.fields())
        if perf_counter() >= self._checkpoint_due:
            self.checkpoint()

    def add_fields(self, fields: Mapping[str, HostArray]) -> None:
        """Those of the last step, unless they are written already."""
        name, engine = f"fields-{len(self.rows):04d}.vtu", self._engine
        if name not in self._field_files:
            self._field_files[name] = self.rows[-1]["time"]
            self.add_file(name, vtu_content(engine.split, fields))
            self.add_file(COLLECTION, [pvd_content(self._field_files)])

    def add_file(self, name: str, pieces: Iterable[bytes]) -> None:
        self._background.start(lambda: self._write(name, pieces))

    def end_pass(self) -> None:
        """Leave a checkpoint that needs none of the files which the next pass will replace."""
        self._field_files, self._checkpointed_steps = {}, 0
        self.checkpoint()
        self.flush()

    def checkpoint(self) -> None:
        if self._checkpointed_steps == len(self.rows):
            return
        started, self._checkpointed_steps = perf_counter(), len(self.rows)
        rows = [list(row.values()) for row in self.rows]
        run: dict[str, Any] = {
            "columns": list(self.rows[0]),
            "rows": rows,
            "fields": self._field_files,
        }
        run |= {"passes": self._passes} if self._passes else {}
        arrays = checkpoint_arrays(self._engine, self._fingerprint, run, self._background.drain)
        gathering = perf_counter() - started

        def write() -> None:
            started = perf_counter()
            with self._folder.writing(CHECKPOINT, durable=True) as file:
                write_checkpoint(file, arrays)
            cost = gathering + perf_counter() - started
            self.checkpoint_seconds += cost
            self._checkpoint_due = perf_counter() + _WORK_PER_CHECKPOINT * cost

        self._background.start(write)

    def add_summary(self, summary: dict[str, Any]) -> None:
        self._write(SUMMARY, [json.dumps(summary, indent=2).encode(), b"\n"])

    def flush(self) -> None:
        """Wait until all is written. A write that failed is reported here."""
        self._background.finish()

    def _write(self, name: str, pieces: Iterable[bytes]) -> None:
        with self._folder.writing(name) as file:
            file.writelines(pieces)
