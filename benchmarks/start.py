"""Short runs with all their output: the first of each, with empty caches, and the second."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.plots import Row
from benchmarks.process import timed
from benchmarks.report import Table
from benchmarks.setting import Setting

_CACHES = ("GPUPLAST_CACHE_DIR", "XDG_CACHE_HOME", "MPLCONFIGDIR", "CUPY_CACHE_DIR")


def measure(setting: Setting) -> Iterator[Table]:
    listed = {
        "the lug": cases.EXAMPLES / "lug.toml",
        "the starter case": cases.ROOT / "gpuplast/cli/starter.toml",
        "the 2D slope's safety factor": cases.BRACKET.with_name("slope.toml"),
    }
    yield Table(
        "First and second runs",
        "Whole processes with default settings, fields and plots. A first run has no kernels and "
        "no list of fonts. Each time is the best of three.",
        [
            {"case": name, "back end": backend.name, **_times(file, backend.name, setting.quick)}
            for backend in setting.backends
            for name, file in list(listed.items())[: 1 if setting.quick else None]
        ],
    )
    mesh = gp.box_mesh([1, 1, 1], [20 if setting.quick else 100] * 3, "Q1")
    yield Table(
        "Plots",
        "From a mesh of hexahedra and its values to a PNG file.",
        [_plotted(mesh, cut) for cut in (None, "x + y + z < 2")],
    )


def _times(case: Path, backend: str, quick: bool) -> Row:
    command, turns = [sys.executable, "-m", "gpuplast", "run", str(case), "--backend", backend], []
    with TemporaryDirectory() as folder:
        caches = dict.fromkeys(_CACHES, str(cache := Path(folder, "cache")))
        for _ in range(1 if quick else 3):
            shutil.rmtree(cache, ignore_errors=True)
            turns.append([timed(command, Path(folder), **caches).seconds for _ in range(2)])
    first, second = map(min, zip(*turns, strict=True))
    return {"first run": first, "second run": second, "ratio": first / second}


def _plotted(mesh: gp.Mesh, cut: str | None) -> Row:
    values = np.sin(9 * mesh.points).prod(axis=1)
    with TemporaryDirectory() as folder:
        start = perf_counter()
        gp.plot_field(mesh, values, cut=cut).figure.savefig(Path(folder, "plot.png"))
        return {"cells": mesh.cell_count, "cut": cut or "none", "seconds": perf_counter() - start}
