"""What a run gives back, whether it was just solved or is loaded from its folder."""

import json
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, raise_if_the_disks_fault
from gpuplast.io.results.history import read_history
from gpuplast.io.results.pieces import read_fields
from gpuplast.io.results.vtu import read_limits, read_pvd
from gpuplast.mesh import Mesh
from gpuplast.plot.frame import Frame


class Result:
    """The results of a run, as `solve` and `load_result` return them.

    `history` holds the columns of history.csv by name, each with an entry for every converged step.
    `summary` holds what summary.json does, and `folder` is where the files are, or None. Steps are
    numbered from 1.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        history: dict[str, HostArray],
        folder: Path | None,
        last: Frame | None = None,
        tables: dict[str, dict[str, HostArray]] | None = None,
    ) -> None:
        self.summary, self.history, self.folder = summary, history, folder
        self._last, self._tables = last, tables or {}
        self._stamps = {file: _stamp(file) for file in folder.glob("fields-*")} if folder else {}

    def __repr__(self) -> str:
        steps = checks.counted(len(self.history.get("step", ())), "step")
        return f"<Result: {self.summary['status']}, {steps}>"

    @property
    def mesh(self) -> Mesh:
        """The mesh to whose nodes the `fields` belong."""
        return self._state(None).split.whole

    def fields(
        self, step: int | None = None, *, material: int | None = None
    ) -> dict[str, HostArray]:
        """Values at the nodes. Steps before the last need a folder, and `fields = "all"`.

        A node where materials meet has the stresses of the most stressed one, and the plastic
        strains of the one that has yielded most. With the place of a `material` in the model, all
        values are that one's, and NaN outside it.
        """
        frame = self._state(step)
        return frame.split.fields_at_nodes(frame.fields, material)

    def line(self, name: str) -> dict[str, HostArray]:
        """The columns of line-NAME.csv: the values along a line, at the last step."""
        return named_table(self._tables, "line", name)

    def diagram(self, name: str) -> dict[str, HostArray]:
        """The columns of diagram-NAME.csv: the forces along a member, at the end of each stage."""
        return named_table(self._tables, "diagram", name)

    def bars(self) -> dict[str, HostArray]:
        """The columns of bars.csv: the forces along the bars, at the last step."""
        return named_table(self._tables, "bars")

    def plot_curve(self, x: str | None = None, y: str | None = None, axes: Any = None) -> Any:
        """Two columns of the history, by default load and displacement. Returns the axes."""
        from gpuplast.plot.curve import draw_curve
        from gpuplast.plot.field import new_axes

        for key, column in (("x", x or "step"), ("y", y or "step")):
            checks.choice(column, key, self.history)
        axes = axes or new_axes()
        draw_curve(axes, self.history, x, y, "largest_factor" in self.summary)
        return axes

    def plot_field(
        self,
        name: str = "mises",
        step: int | None = None,
        *,
        magnification: float | None = None,
        limits: tuple[float, float] | None = None,
        cut: str | None = None,
        view: Sequence[float] | None = None,
        axes: Any = None,
    ) -> Any:
        """Draw a field on the deformed body, by default at the last step. Returns the axes.

        `name` is that of a field, a component such as "uy" or "sxx", or "settlement". The
        displacements are multiplied by `magnification`, and the colours span the `limits`. `cut` is
        what stays, as in "x < 5", and `view` the way from the body to the eye.
        """
        from gpuplast.plot.field import draw_field
        from gpuplast.plot.picture import Picture
        from gpuplast.plot.surface import Surface

        frame, up = self._state(step), "xyz".index(self.summary.get("up", "y"))
        mesh, fields = frame.split.mesh, frame.fields
        down = self.summary.get("down", -np.eye(mesh.dimension)[-1])
        quantity, water = frame.quantity(name, -np.asarray(down)), fields.get("pore_pressure")
        # It is zero all over the dry ground, so a line just below the table is the nearest.
        water = None if water is None else water - water.max() / 50
        moved = fields["displacement"]
        picture = Picture(Surface(mesh, cut), view, up, fields.get("mechanism", moved), water)
        if magnification is None and self.summary.get("true_scale"):
            magnification = 1.0
        return draw_field(picture, quantity, moved, magnification, limits, axes, frame.bars)

    def _state(self, step: int | None) -> Frame:
        if self._last and step in (None, len(self.history["step"])):
            return self._last
        wanted = max(self._files, default=0) if step is None else step
        if wanted not in self._files:
            raise InputError(
                f"the fields of {'this run' if step is None else f'step {step}'} were not kept. "
                'Solve into a folder, with output.fields = "all".'
            )
        file = self._files[wanted]
        if file.exists() and _stamp(file) != self._stamps.get(file):
            raise InputError(
                f"{file} is newer than this result, so it may be another run's. Read the folder "
                "again with load_result, or give each run its own."
            )
        bars = self._tables.get("bars") if wanted == len(self.history["step"]) else None
        split, fields = _readable(file, read_fields)
        state = Frame(split, fields, _readable(file, read_limits), bars)
        if step is None:
            self._last = state
        return state

    @cached_property
    def _files(self) -> dict[int, Path]:
        if self.folder is None or not (self.folder / "fields.pvd").exists():
            return {}
        steps = dict(zip(self.history["time"].tolist(), self.history["step"].tolist(), strict=True))
        listed = _readable(self.folder / "fields.pvd", read_pvd)
        return {steps[time]: self.folder / name for name, time in listed.items() if time in steps}


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The `Result` of the run in a folder, whether it has finished or not."""
    path = Path(folder).absolute()
    history = _readable(path / "history.csv", read_history)
    summary: dict[str, Any] = {"status": "interrupted"}
    if (path / "summary.json").exists():
        summary = _readable(path / "summary.json", lambda file: json.loads(file.read_bytes()))
    stems = summary.get("tables", ())
    tables = {stem: _readable(path / f"{stem}.csv", read_history) for stem in stems}
    return Result(summary, history, path, tables=tables)


def named_table(
    tables: dict[str, dict[str, HostArray]], kind: str, name: str | None = None
) -> dict[str, HostArray]:
    """One of the `tables`, which go by the stems of their files."""
    if not (stems := [stem for stem in tables if stem.partition("-")[0] == kind]):
        raise InputError(
            f"these results have no {kind}. Give the model some that act, and let the run end."
        )
    if name is not None:
        checks.choice(name, "name", [stem.partition("-")[2] for stem in stems])
    return dict(tables[kind if name is None else f"{kind}-{name}"])


def _stamp(file: Path) -> tuple[int, int] | None:
    """The time and size by which a file is told from a later one of the same name."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _readable(path: Path, read: Callable[[Path], Any]) -> Any:
    try:
        return read(path)
    except (OSError, ValueError, LookupError, SyntaxError) as error:
        raise_if_the_disks_fault(error, path)
        raise InputError(
            f"{path} is missing or damaged ({error}). Give the folder of a run, or run it again."
        ) from None
