"""Writing a run to its folder as it goes."""

import json
from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import snapshot_size
from gpuplast.arrays import HostArray
from gpuplast.errors import notices
from gpuplast.io.write.background import Background
from gpuplast.io.write.checkpoint import checkpoint_arrays, load_checkpoint, write_checkpoint
from gpuplast.io.write.fingerprint import fingerprint
from gpuplast.io.write.folder import SUMMARY, Folder
from gpuplast.io.write.history import Row, csv_lines
from gpuplast.io.write.pieces import piece_sections, pvtu_content
from gpuplast.io.write.vtu import pvd_content, sections_of, vtu_content
from gpuplast.mesh.seams import SplitMesh
from gpuplast.ranks import ALONE

HISTORY, COLLECTION, CHECKPOINT = "history.csv", "fields.pvd", "checkpoint.npz"

_WORK_PER_CHECKPOINT = 60  # times what writing the last one took
_ASSUMED_BYTES_PER_SECOND = 3e8


class Recorder:
    """It starts by bringing the folder, and with `resume` the engine, to a common step.

    Every rank has one. All but the first write nothing except their pieces of the fields.
    """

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
        self._passes, self._ranks = list(passes), engine.backend.ranks
        self._folder, self._background, self._engine = folder, background, engine
        self._fingerprint = fingerprint(engine.model)
        self.rows: list[Row] = []
        self._field_files: dict[str, float] = {}
        self.checkpoint_seconds = 0.0
        keep = {CHECKPOINT} if passes else set()
        if resume and self._ranks.broadcast((folder.path / CHECKPOINT).exists()):
            run = load_checkpoint(folder.path / CHECKPOINT, engine, self._fingerprint)
            self.rows = [dict(zip(run["columns"], row, strict=True)) for row in run["rows"]]
            self._field_files = run["fields"]
            keep = {CHECKPOINT, HISTORY, COLLECTION, *self._field_files}
            notices.warning("Resuming after step %d.", len(self.rows))
        elif resume:
            notices.warning("There is no checkpoint yet, so the run starts from the beginning.")
        self._ranks.meet()  # all have accepted the checkpoint
        self._ranks.by_first(lambda: folder.clear(keep))
        if self.rows:
            self._write(HISTORY, [csv_lines(self.rows, with_header=True)])
        if self._field_files:
            self._write(COLLECTION, [pvd_content(self._field_files)])
        self._checkpointed_steps = len(self.rows)
        expected = self._ranks.reduce(snapshot_size(engine)) / _ASSUMED_BYTES_PER_SECOND
        self._checkpoint_due = started + _WORK_PER_CHECKPOINT * expected

    def add_step(self, row: Row) -> None:
        """Fields and checkpoints are written while the next step is solved."""
        self.flush()
        if not self.rows:
            self._write(HISTORY, [csv_lines([row], with_header=True)])
        elif not self._ranks.index:
            self._folder.append(HISTORY, csv_lines([row], with_header=False))
        self.rows.append(row)
        if self._engine.model.output.fields == "all":
            self.add_fields(self._engine.fields())
        if self._ranks.broadcast(perf_counter() >= self._checkpoint_due):
            self.checkpoint()

    def add_fields(self, fields: Mapping[str, HostArray]) -> None:
        """Those of the last step, unless they are written already."""
        stem, split = f"fields-{len(self.rows):04d}", self._engine.split
        if {f"{stem}.vtu", f"{stem}.pvtu"} & self._field_files.keys():
            return
        if self._ranks.size > 1:
            self.add_file(name := f"{stem}.pvtu", self._write_pieces(stem, fields))
        else:
            self.add_file(name := f"{stem}.vtu", _whole(split, fields))
        self._field_files[name] = self.rows[-1]["time"]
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
            if self._ranks.index:
                write_checkpoint(None, arrays, self._ranks)
                return
            with self._folder.writing(CHECKPOINT, durable=True) as file:
                write_checkpoint(file, arrays, self._ranks if self._ranks.size > 1 else ALONE)
            cost = gathering + perf_counter() - started
            self.checkpoint_seconds += cost
            self._checkpoint_due = perf_counter() + _WORK_PER_CHECKPOINT * cost

        if self._ranks.size == 1:
            self._background.start(write)
        else:  # only the main thread may talk to other ranks
            self.flush()
            write()

    def add_summary(self, summary: dict[str, Any]) -> None:
        self._write(SUMMARY, [json.dumps(summary, indent=2).encode(), b"\n"])

    def flush(self) -> None:
        """Wait until all is written. A write that failed is reported here."""
        self._background.finish()

    def _write_pieces(self, stem: str, fields: Mapping[str, HostArray]) -> Iterable[bytes]:
        """Returns the file that joins them."""
        engine, outputs = self._engine, self._engine.outputs
        has_cell, halo = engine.body.layout.has_cell, outputs.recovery.halo
        assert has_cell is not None
        assert halo
        cells = np.flatnonzero(has_cell[outputs.scene.present])
        sections = piece_sections(engine.split, fields, outputs.numbers, halo.is_owned, cells)
        names = [f"{stem}.{index}.vtu" for index in range(self._ranks.size)]
        self.flush()
        self._folder.write_pieces(names, vtu_content(sections))
        return pvtu_content(sections, names)

    def _write(self, name: str, pieces: Iterable[bytes]) -> None:
        if not self._ranks.index:
            with self._folder.writing(name) as file:
                file.writelines(pieces)


def _whole(split: SplitMesh, fields: Mapping[str, HostArray]) -> Iterable[bytes]:
    """All its work is left to the thread that writes it."""
    yield from vtu_content(sections_of(split, fields))
