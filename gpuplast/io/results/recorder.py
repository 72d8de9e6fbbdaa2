"""Writing a run to its folder as it goes."""

import json
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from contextlib import nullcontext
from time import perf_counter
from typing import Any

import numpy as np

from gpuplast.analysis.continuation import supports_yet_to_act
from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import lent_snapshot_arrays, snapshot_arrays, snapshot_size
from gpuplast.arrays import HostArray
from gpuplast.errors import notices
from gpuplast.io.checkpoints.checkpoint import checkpoint_header, load_checkpoint, write_checkpoint
from gpuplast.io.checkpoints.fingerprint import fingerprint
from gpuplast.io.results.background import Background
from gpuplast.io.results.findings import limits_of
from gpuplast.io.results.folder import SUMMARY, FileInUseError, Folder
from gpuplast.io.results.history import Row, csv_lines
from gpuplast.io.results.pieces import piece_sections, pvtu_content
from gpuplast.io.results.tables import Table, bars_vtu, stage_pictures, table_csv
from gpuplast.io.results.vtu import limits_remark, pvd_content, sections_of, vtu_content
from gpuplast.memory import free_host_memory
from gpuplast.mesh.seams import SplitMesh
from gpuplast.ranks import ALONE
from gpuplast.results.monitor import names_stages

HISTORY, COLLECTION, CHECKPOINT = "history.csv", "fields.pvd", "checkpoint.npz"

_WORK_PER_CHECKPOINT = 60  # times what writing the last one took
_ASSUMED_BYTES_PER_SECOND = 3e8
_ROOM_FOR_A_COPY = 3  # times the state: for the copy, the solver's memory, and the next step


class Recorder:
    """The writer of a run's files.

    It starts by bringing the folder, and with `resume` the engine, to a common step.

    The writer's thread only ever gets arrays that were made for it, never the engine's. So nothing
    that the solve does can change a file that is being written.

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
        self._is_shared = self._ranks.size > 1
        self._fingerprint = fingerprint(engine.problem)
        self.rows: list[Row] = []
        self._field_files: dict[str, float] = {}
        self.checkpoint_seconds, self._is_history_behind = 0.0, False
        keep, is_current = {CHECKPOINT} if passes else set(), True
        if resume and self._ranks.broadcast((folder.path / CHECKPOINT).exists()):
            run, is_current = load_checkpoint(folder.path / CHECKPOINT, engine, self._fingerprint)
            for values in run["rows"]:
                self.rows.append(row := dict(zip(run["columns"], values, strict=True)))
                if "elapsed" not in row:  # earlier releases did not write it
                    row["elapsed"] = engine.stepper.elapsed_at_row(row["time"])
                if "stage" not in row and names_stages(engine.model):
                    row["stage"] = engine.problem.timeline.stage_at(row["time"]) + 1
            self._field_files = run["fields"]
            ended = bisect_right(engine.problem.timeline.stage_times, engine.stepper.progress.time)
            pictures = stage_pictures(engine.model)[: ended - 1]
            keep = {CHECKPOINT, HISTORY, *self._field_files, *pictures}
            notices.warning("Resuming after step %d.", len(self.rows))
        elif resume:
            notices.warning("There is no checkpoint yet, so the run starts from the beginning.")
        self._ranks.meet()  # all have accepted the checkpoint
        if self.rows:
            self._write(HISTORY, [csv_lines(self.rows, with_header=True)])
        if self._field_files:
            self._write(COLLECTION, [pvd_content(self._field_files)])
            keep.add(COLLECTION)
        self._ranks.by_first(lambda: folder.clear(keep))  # now that nothing lists those files
        self._checkpointed_steps = len(self.rows) if is_current else 0
        self._idle_supports = supports_yet_to_act(engine)
        self._snapshot_bytes = snapshot_size(engine)
        expected = self._ranks.reduce(self._snapshot_bytes) / _ASSUMED_BYTES_PER_SECOND
        self._checkpoint_due = started + _WORK_PER_CHECKPOINT * expected

    def add_step(
        self, row: Row, fields: Mapping[str, HostArray] | None, is_last: bool,
        pictures: Future[dict[str, bytes]] | None = None,
    ) -> None:  # fmt: skip
        """Add a step. Its `fields`, `pictures` and any checkpoint are written during the solve."""
        self.flush()
        if not self.rows or list(row) != list(self.rows[0]):  # a new stage may bring columns
            self._conform_rows(row)
            self._is_history_behind = True
        self._add_to_history(row)
        self.rows.append(row)
        if fields:
            self.add_fields(fields)
        if pictures:
            self._background.start(lambda: self._write_all(pictures.result()))
        if self._ranks.broadcast(perf_counter() >= self._checkpoint_due):
            if is_last:  # there is no solve to go on, so a copy would only cost memory
                self.checkpoint()
            else:
                self._checkpoint_behind_the_solve()

    def add_fields(self, fields: Mapping[str, HostArray]) -> None:
        """Write the fields of the last step, unless they are written already."""
        stem, split = f"fields-{len(self.rows):04d}", self._engine.split
        if {f"{stem}.vtu", f"{stem}.pvtu"} & self._field_files.keys():
            return
        remark = limits_remark(limits_of(self._engine))
        if self._is_shared:
            self.add_file(name := f"{stem}.pvtu", self._write_pieces(stem, fields, remark))
        else:
            self.add_file(name := f"{stem}.vtu", _whole(split, fields, remark))
        self._field_files[name] = self.rows[-1]["time"]
        self.add_file(COLLECTION, [pvd_content(self._field_files)])

    def add_tables(self, tables: Mapping[str, Table]) -> None:
        for stem, table in tables.items():
            self.add_file(f"{stem}.csv", [table_csv(table)])
        if "bars" in tables:
            self.add_file("bars.vtu", bars_vtu(tables["bars"]))

    def add_file(self, name: str, pieces: Iterable[bytes]) -> None:
        self._background.start(lambda: self._write(name, pieces))

    def end_pass(self) -> None:
        """Leave a checkpoint that needs none of the files which the next pass will replace."""
        self._field_files, self._checkpointed_steps = {}, 0
        self.checkpoint()
        self.flush()

    def checkpoint(self) -> None:
        """Write a checkpoint now, while the writer finishes the fields, and wait for both."""
        if self._checkpointed_steps == len(self.rows):
            return
        started, header = perf_counter(), self._checkpoint_header()
        writing = self._folder.writing(CHECKPOINT, durable=True)
        with (
            lent_snapshot_arrays(self._engine) as arrays,
            nullcontext() if self._ranks.index else writing as file,
        ):
            write_checkpoint(file, header | arrays, self._ranks if self._is_shared else ALONE)
            self.flush()  # the checkpoint vouches for the fields, so it must not appear first
        self._count_checkpoint(perf_counter() - started)

    def add_summary(self, summary: dict[str, Any]) -> None:
        if self._is_history_behind and self.rows:
            self._write(HISTORY, [csv_lines(self.rows, with_header=True)])
        self._write(SUMMARY, [json.dumps(summary, indent=2).encode(), b"\n"])

    def flush(self) -> None:
        """Wait until all is written. A write that failed is reported here."""
        self._background.finish()

    def _add_to_history(self, row: Row) -> None:
        """While a spreadsheet has the file open, the rows wait for a later step or the summary."""
        if self._ranks.index:
            return
        try:
            if self._is_history_behind:
                with self._folder.writing(HISTORY, waits=False) as file:
                    file.write(csv_lines([*self.rows, row], with_header=True))
            else:
                self._folder.append(HISTORY, csv_lines([row], with_header=False), waits=False)
            self._is_history_behind = False
        except FileInUseError:
            self._is_history_behind = True

    def _conform_rows(self, columns: Iterable[str]) -> None:
        """Give earlier rows those columns: zero for a support that had not acted, else NaN."""
        missing = {
            name: 0.0 if name.rpartition(".")[0] in self._idle_supports else math.nan
            for name in columns
        }
        self.rows[:] = [
            {name: row.get(name, missing[name]) for name in missing} for row in self.rows
        ]

    def _checkpoint_behind_the_solve(self) -> None:
        """Hand the writer a copy of the state. With no room for that, the solve waits instead."""
        # Only the main thread may talk to other ranks.
        if self._is_shared or _ROOM_FOR_A_COPY * self._snapshot_bytes > free_host_memory():
            self.checkpoint()
            return
        started = perf_counter()
        arrays = self._checkpoint_header() | snapshot_arrays(self._engine)
        copying = perf_counter() - started

        def write() -> None:
            started = perf_counter()
            with self._folder.writing(CHECKPOINT, durable=True) as file:
                write_checkpoint(file, arrays)
            self._count_checkpoint(copying + perf_counter() - started)

        self._background.start(write)

    def _checkpoint_header(self) -> dict[str, HostArray]:
        self._checkpointed_steps = len(self.rows)
        run: dict[str, Any] = {
            "columns": list(self.rows[0]),
            "rows": [list(row.values()) for row in self.rows],
            "fields": self._field_files,
        }
        run |= {"passes": self._passes} if self._passes else {}
        return checkpoint_header(self._engine, self._fingerprint, run)

    def _count_checkpoint(self, seconds: float) -> None:
        self.checkpoint_seconds += seconds
        self._checkpoint_due = perf_counter() + _WORK_PER_CHECKPOINT * seconds

    def _write_pieces(
        self, stem: str, fields: Mapping[str, HostArray], remark: str
    ) -> Iterable[bytes]:
        """Write each rank's piece of the fields. Returns the file that joins them."""
        engine, outputs = self._engine, self._engine.outputs
        has_cell, halo = engine.body.layout.has_cell, outputs.recovery.halo
        assert has_cell is not None
        assert halo
        cells = np.flatnonzero(has_cell[outputs.active.present])
        sections = piece_sections(engine.split, fields, outputs.numbers, halo.is_owned, cells)
        names = [f"{stem}.{index}.vtu" for index in range(self._ranks.size)]
        self.flush()
        self._folder.write_pieces(names, vtu_content(sections))
        return pvtu_content(sections, names, remark)

    def _write_all(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            self._write(name, [content])

    def _write(self, name: str, pieces: Iterable[bytes]) -> None:
        if not self._ranks.index:
            with self._folder.writing(name) as file:
                file.writelines(pieces)


def _whole(split: SplitMesh, fields: Mapping[str, HostArray], remark: str) -> Iterable[bytes]:
    """A VTU file of the whole mesh. All the work is left to the thread that writes it."""
    yield from vtu_content(sections_of(split, fields), remark)
