"""gpuplast against its peers. A time counts only once the answers agree."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.peers import calculix
from benchmarks.peers.action import action_of
from benchmarks.peers.paper_method import SOLVES
from benchmarks.plots import Plot, Row
from benchmarks.process import Finished, solved_warm, timed, warm_up
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.problem.problem import Problem

AGREEMENT = 1e-4
# The preconditioner, and the tolerances of CG and of Newton's method.
_TORCH_SETTINGS = [
    ("amg", "0.01", "1e-4"),
    ("amg", "0.01", "1e-3"),
    ("amg", "0.01", "1e-6"),
    ("amg", "0.1", "1e-3"),
    ("amg", "0.001", "1e-3"),
    ("jacobi", "0.01", "1e-3"),
]
_CURVE = [[0, 355], [0.002, 385], [0.006, 410], [0.02, 440], [0.5, 600]]


def measure(setting: Setting) -> Iterator[Table]:
    case = cases.l_shape("Q2", 0 if setting.quick else 2, steps=10).changed({"model.quadrature": 8})
    warm_up(cases.l_shape("Q2", 1, steps=1))
    rows = []
    for backend in setting.backends:
        ours, result = solved_warm(case, backend.name, patience=0 if setting.quick else 20)
        answer = result.history["corner.uy"]
        rows.append(compared_row(case, f"gpuplast, {backend.name}", ours, ours, 0.0))
        rows += _torch_fem(setting, case, "cuda" if backend.name == "gpu" else "cpu", ours, answer)
        rows += _calculix(case, ours, answer, setting.quick) if backend.name == "cpu" else []
    if not setting.quick:
        bracket = cases.bracket()
        rows += _bracket_rows(bracket, *solved_warm(bracket), quick=False)
        rows += _tabulated(bracket)
    yield Table(
        "Peers",
        "Whole processes on all cores, with no field output. gpuplast has its default settings; "
        "each peer has the best of several, which for torch-fem is found on a coarser mesh. The "
        "difference is in the corner's uy or the tip's reaction.",
        rows,
        (Plot("peers.png", "solver", ("seconds",), "seconds", "case"),),
    )


def measure_paper_method(setting: Setting) -> Iterator[Table]:
    level, rows = 0 if setting.quick else 1, []
    path = cases.FOOTING_PATH[: 8 if setting.quick else None]
    steps = cases.PAPER_STEPS | {"steps.path": path}
    for case in (cases.cycle("Q2", level), cases.footing("Q2", level).changed(steps))[
        setting.quick :
    ]:
        ours, result = solved_warm(case, patience=0 if setting.quick else 15)
        rows.append(compared_row(case, "gpuplast, cpu", ours, ours, 0.0))
        for factoriser in SOLVES:
            module = "benchmarks.peers.paper_method"
            theirs = timed([sys.executable, "-m", module, factoriser, *case.arguments()])
            energy, solves = theirs.output.split()
            error = _difference(result.history["elastic_energy"], np.array([float(energy)]))
            rows.append(compared_row(case, f"{solves} × {factoriser}", theirs, ours, error))
    yield Table(
        "The paper's method",
        "Sparse assembly and exact Newton in SciPy, to the same tolerance, with SciPy's plain "
        "direct solve and with its best. The difference is in the last step's elastic energy.",
        rows,
    )


def compared_row(
    case: cases.Case,
    solver: str,
    theirs: Finished,
    ours: Finished,
    error: float,
    agreement: float = AGREEMENT,
) -> Row:
    row = {"case": case.name, "solver": solver, "difference": error}
    if not error <= agreement:
        return {**row, "note": "the answers differ, so the time does not count"}
    return {
        **row,
        "seconds": theirs.seconds,
        "peak MB": theirs.peak_bytes / 1e6,
        "time / ours": theirs.seconds / ours.seconds,
        "memory / ours": theirs.peak_bytes / ours.peak_bytes,
    }


def _difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Over the last steps, as many as `theirs` has."""
    own = ours[-len(theirs) :]
    return float(np.abs(own - theirs).max() / np.abs(own).max()) if len(theirs) else np.inf


def note_row(case: cases.Case, solver: str, note: str) -> Row:
    return {"case": case.name, "solver": solver, "note": note}


def _best_so_far(rows: list[Row]) -> float:
    return min((row["seconds"] for row in rows if "seconds" in row), default=1e6)


def _torch_fem(
    setting: Setting, case: cases.Case, device: str, ours: Finished, answer: np.ndarray
) -> list[Row]:
    """At the fastest settings that give our answer on the next coarser mesh."""
    probe = subprocess.run([setting.peer_python, "-c", "import torchfem"], capture_output=True)
    if probe.returncode:
        return [note_row(case, f"torch-fem, {device}", "skipped: it is not installed")]
    best, least = _TORCH_SETTINGS[0], 1e6
    if not setting.quick:
        coarser = case.changed({"mesh.cells": [20, 20, 2]})
        wanted = gp.solve(coarser.model()).history["corner.uy"]
        for options in _TORCH_SETTINGS:
            with suppress(RuntimeError):
                trial = _run_torch_fem(setting, coarser, [*options, device], least)
                if trial and _difference(wanted, _last_number(trial)) <= AGREEMENT:
                    best, least = options, trial.seconds
    theirs = _run_torch_fem(setting, case, [*best, device], 1e6)
    name = "torch-fem, {}, {}, stol {}, rtol {}".format(device, *best)
    return [compared_row(case, name, theirs, ours, _difference(answer, _last_number(theirs)))]


def _last_number(finished: Finished) -> np.ndarray:
    return np.array([float(finished.output.split()[-1])])


def _run_torch_fem(
    setting: Setting, case: cases.Case, options: list[str], limit: float
) -> Finished | None:
    model = case.model()
    action, (steel,) = action_of(Problem(model)), model.materials
    with TemporaryDirectory() as folder:
        np.savez(
            file := Path(folder, "problem.npz"),
            points=model.mesh.points,
            cells=model.mesh.blocks[0].nodes,
            fixed=action.fixed,
            forces=action.force,
            material=[steel.young, steel.poisson, steel.yield_stress, steel.isotropic_modulus],
            factors=np.linspace(0, 1, model.steps.count + 1),
            watched=calculix.watched_node(model),
        )
        script = Path(__file__).with_name("torch_fem.py")
        return timed([setting.peer_python, str(script), str(file), *options], limit=limit)


def _calculix(case: cases.Case, ours: Finished, answer: np.ndarray, quick: bool) -> list[Row]:
    if not shutil.which("ccx"):
        return [note_row(case, "CalculiX", "skipped: ccx is not installed")]
    rows: list[Row] = []
    for solver in calculix.SOLVERS[: 1 if quick else None]:
        name = f"CalculiX, {solver.lower()}"
        try:
            run = calculix.run_calculix(case.model(), solver, _best_so_far(rows))
        except RuntimeError:
            rows.append(note_row(case, name, "failed"))
            continue
        error = run and _difference(answer, run[1])
        rows.append(
            compared_row(case, name, run[0], ours, error) if run else note_row(case, name, "slower")
        )
    return rows


def _tabulated(bracket: cases.Case) -> list[Row]:
    """A check of the hardening curve, more than a race."""
    material = {"type": "von-mises", "young": 210000, "poisson": 0.3, "hardening_curve": _CURVE}
    case = cases.Case("bracket, tabulated hardening", bracket.file, {"material.0": material})
    return _bracket_rows(case, *solved_warm(case, patience=0), quick=True)


def _bracket_rows(case: cases.Case, ours: Finished, result: gp.Result, quick: bool) -> list[Row]:
    rivals = _calculix(case, ours, result.history["tip.fy"], quick)
    return [compared_row(case, "gpuplast, cpu", ours, ours, 0.0), *rivals]
