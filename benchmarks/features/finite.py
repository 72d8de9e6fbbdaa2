"""What finite strain costs: a plastic deck with and without NLGEOM, and beside ccx."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import gpuplast as gp
from benchmarks.decks import PATIENCE, beside_ccx, cantilever, compile_kernels
from benchmarks.plots import Row
from benchmarks.process import timed
from benchmarks.report import Table
from benchmarks.setting import Setting

_FORCE = 3.7e5  # it bends the end down by some 5% of the length
_INCREMENTS = 10


def measure(setting: Setting) -> Iterator[Table]:
    large, small = (2, 2) if setting.quick else (16, 8)
    for is_finite in () if setting.quick else (False, True):
        _solved(deck(4, is_finite), "solver.linear=multigrid-cg")  # it compiles
    rows = [_row(large, is_finite) for is_finite in (False, True)]
    yield Table(
        "A deck with and without NLGEOM",
        f"A cantilever of tet10 that yields and bends far, in {_INCREMENTS} increments. A Newton "
        "iteration has its share of all but set-up and output, so also of the checks of stability. "
        "Memory is the peak of the whole process.",
        [row | {"ratio": row["ms a Newton iteration"] / rows[0]["ms a Newton iteration"]}
         for row in rows],
    )  # fmt: skip
    if not setting.quick:
        compile_kernels(deck(small, is_finite=True))
    yield Table(
        "A deck with NLGEOM, beside ccx",
        "The same cantilever. Whole processes, from the deck to the .frd. ccx has its default "
        f"solver, and {PATIENCE} times our time.",
        [beside_ccx(small, deck(small, is_finite=True))],
    )


def deck(n: int, is_finite: bool) -> str:
    """The cantilever of n cells a side, of a steel that goes on hardening."""
    changes = {
        "400, 0.05\n": "400, 0.05\n700, 0.5\n",
        "0.25, 1.0, 1e-05, 1.0": f"{1 / _INCREMENTS}, 1.0, 1e-05, {1 / _INCREMENTS}",
        "*STEP,": "*STEP, NLGEOM," if is_finite else "*STEP,",
    }
    text = cantilever(n, force=_FORCE)
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


def _row(n: int, is_finite: bool) -> Row:
    peak_bytes, result = _solved(deck(n, is_finite))
    summary, history = result.summary, result.history
    seconds, newton = summary["seconds"], int(history["newton_iterations"].sum())
    solving = seconds["total"] - seconds["setup"] - seconds["output"]
    return {
        "NLGEOM": "yes" if is_finite else "no",
        "unknowns": summary["unknowns"],
        "largest displacement": float(history["max_displacement"][-1]),
        "Newton": newton,
        "CG": int(history["linear_iterations"].sum()),
        "seconds": seconds["total"],
        "ms a Newton iteration": 1e3 * solving / newton,
        "kB an unknown": peak_bytes / 1e3 / summary["unknowns"],
    }


def _solved(text: str, *changes: str) -> tuple[float, gp.Result]:
    """The peak bytes and the result of `gpuplast run`, which writes no fields and no pictures."""
    with TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(text)
        command = [sys.executable, "-m", "gpuplast", "run", "job.inp", "--dialect=calculix"]
        command += [f"--set={each}" for each in ("output.fields=none", "output.plots=false")]
        command += [f"--set={each}" for each in changes]
        finished = timed([*command, "--out=out", "--backend=cpu", "--quiet"], Path(folder))
        assert finished
        return finished.peak_bytes, gp.load_result(Path(folder, "out"))
