"""A MODEL of the kernels' times on a card, from their PTX. It needs NVRTC and g++, but no card."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.release import both_trees
from benchmarks.report import Table
from benchmarks.setting import Setting
from tests.backend.gpu.ptx import missing_tool

BASELINE = "0805fae"  # the first release whose kernels were run as PTX

_METHOD = (
    "**A MODEL: no figure is from a card**; trust the times, in ms, to a factor of two. A sample "
    "of the blocks of each launch runs as NVRTC's PTX on the arrays of a real solve with "
    "multigrid. Instructions and FP64 operations are for one entry of the finest matrix. "
    "`Galerkin` is Pᵀ A P on all levels, `refresh` is that with the coarse smoothers' bounds, "
    "`constrained tangent` is Tᵀ K T, and `run` is all of "
    "the product's kernels in the run, with no time on the host. `modules` are those of these "
    "kernels, without the checks of a first run. Q1:N is the L-shape in hex8 at level N. plate:N "
    "is a slab of N × N × 4 cells under a rigid plate, with (N + 1)² coupled nodes."
)


def measure(setting: Setting) -> Iterator[Table]:
    names = ("Q1:1", "plate:10") if setting.quick else ("Q1:3", "Q1:4", "plate:20", "plate:40")
    missing = missing_tool()
    rows = [{"note": f"skipped: the model needs {missing}"}] if missing else list(_rows(names))
    yield Table(f"A model of the GPU's kernels, beside those of {BASELINE}", _METHOD, rows)


def _rows(names: tuple[str, ...]) -> Iterator[Row]:
    with both_trees(BASELINE) as found:
        trees = {"this checkout": cases.ROOT}
        if isinstance(found, str):
            yield {"note": found}
        else:
            trees[BASELINE] = found[1]
        for name in names:
            for version, tree in trees.items():
                yield {"case": name, "kernels": version, **_figures(name, tree)}


def _figures(name: str, tree: Path) -> Row:
    """Profile a case in a process that takes the package from `tree`, and the model from here."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (tree, cases.ROOT)))}
    command = [sys.executable, "-m", "benchmarks.model", name, "--json"]
    done = subprocess.run(command, cwd=tree, env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)
