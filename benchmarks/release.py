"""This checkout beside an earlier commit."""

import io
import subprocess
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import cases
from benchmarks.plots import Plot, Row
from benchmarks.process import Run, best_of, solved
from benchmarks.report import Table
from benchmarks.setting import Setting

AGREEMENT = 1e-6
LATEST = "0805fae"
_FIRST = "6c7dba1"


def measure(setting: Setting) -> Iterator[Table]:
    listed = [
        cases.l_shape("Q1", 2, steps=4),
        cases.l_shape("Q1", 4, steps=4),
        replace(cases.l_shape("Q1", 4, steps=10), name="L-shape Q1 level 4, ten steps"),
        cases.l_shape("Q2", 3, steps=4),
        cases.l_shape("P2", 2, steps=4),
        cases.Case("lug", cases.EXAMPLES / "lug.toml"),
        cases.bracket(),
        cases.cycle("Q2", 1),
        cases.cycle("Q2", 3, dimension=2),
        cases.footing("Q2", 1).changed(cases.PAPER_STEPS),
        cases.footing("Q2", 2, dimension=2).changed(cases.PAPER_STEPS),
        cases.footing("Q2", 2),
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
    needed = ("numba", "pyamg") if setting.release.startswith(_FIRST) else ()
    if missing := [name for name in needed if not find_spec(name)]:
        return [{"note": f"skipped: {setting.release} needs {', '.join(missing)}"}]
    with both_trees(setting.release) as trees:
        if isinstance(trees, str):
            return [{"note": trees}]
        return [row_of(case, trees[1], setting) for case in listed]


@contextmanager
def both_trees(commit: str) -> Iterator[tuple[Path, Path] | str]:
    """The folders that hold this package and that of a commit, or why git cannot give that."""
    with TemporaryDirectory() as folder:
        trees: tuple[Path, Path] | str = cases.ROOT, Path(folder)
        try:
            check_out(commit, Path(folder))
        except (OSError, subprocess.CalledProcessError) as reason:
            trees = f"skipped: git cannot check out {commit}: {reason}"
        yield trees


def check_out(commit: str, folder: Path) -> None:
    command = ["git", "archive", commit, "gpuplast"]
    archive = subprocess.run(command, cwd=cases.ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def _row(case: cases.Case, tree: Path, setting: Setting) -> Row:
    turns = [[solved(case, tree=own) for own in (cases.ROOT, tree)] for _ in range(2)]
    return compared(case, *best_of(turns))


def compared(case: cases.Case, our_run: Run, earlier_run: Run) -> Row:
    """The times and memory of two runs of a case, if their answers agree."""
    (ours, result), (theirs, earlier) = our_run, earlier_run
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
