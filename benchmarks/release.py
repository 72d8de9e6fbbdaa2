"""This checkout beside an earlier commit."""

import io
import subprocess
import tarfile
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.process import best_of, solved
from benchmarks.report import Table
from benchmarks.setting import Setting

AGREEMENT = 1e-6


def measure(setting: Setting) -> Iterator[Table]:
    listed = [
        cases.l_shape("Q1", 2, steps=4),
        cases.l_shape("Q1", 4, steps=4),
        cases.l_shape("Q2", 3, steps=4),
        cases.l_shape("P2", 2, steps=4),
        cases.Case("lug", cases.EXAMPLES / "lug.toml"),
        cases.bracket(),
        cases.cycle("Q2", 1),
        cases.cycle("Q2", 3, dimension=2),
        cases.footing("Q2", 1).changed(cases.PAPER_STEPS),
        cases.footing("Q2", 2, dimension=2).changed(cases.PAPER_STEPS),
    ]
    rows = beside_release(_row, listed[: 1 if setting.quick else None], setting)
    yield Table(
        f"Against commit {setting.release}",
        "Whole processes with default settings and no field output, in turns, the better of two, "
        "of which the first may compile. The difference is the largest in the elastic energy.",
        rows,
        (Plot("release.png", "case", ("speed-up",), "speed-up"),) * ("speed-up" in rows[0]),
    )


def beside_release(
    row_of: Callable[[cases.Case, Path, Setting], Row], listed: list[cases.Case], setting: Setting
) -> list[Row]:
    """`row_of` gets the folder that holds the earlier package."""
    if missing := [name for name in ("numba", "pyamg") if not find_spec(name)]:
        return [{"note": f"skipped: {setting.release} needs {', '.join(missing)}"}]
    with TemporaryDirectory() as folder:
        try:
            _check_out(setting.release, Path(folder))
        except (OSError, subprocess.CalledProcessError) as reason:
            return [{"note": f"skipped: git cannot check out {setting.release}: {reason}"}]
        return [row_of(case, Path(folder), setting) for case in listed]


def _check_out(commit: str, folder: Path) -> None:
    command = ["git", "archive", commit, "gpuplast"]
    archive = subprocess.run(command, cwd=cases.ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def _row(case: cases.Case, tree: Path, setting: Setting) -> Row:
    turns = [[solved(case, tree=own) for own in (cases.ROOT, tree)] for _ in range(2)]
    (ours, result), (theirs, earlier) = best_of(turns)
    energy, rows = (
        result.history["elastic_energy"],
        result.summary["nodes"] * case.model().mesh.dimension,
    )
    difference = float(np.abs(energy - earlier.history["elastic_energy"]).max() / energy.max())
    row = {"case": case.name, "rows": rows, "difference": difference}
    if not difference <= AGREEMENT:
        return {**row, "note": "the answers differ, so the time does not count"}
    return {
        **row,
        "seconds": ours.seconds,
        "earlier seconds": theirs.seconds,
        "speed-up": theirs.seconds / ours.seconds,
        "kB per row": ours.peak_bytes / rows / 1e3,
        "earlier kB per row": theirs.peak_bytes / rows / 1e3,
    }
