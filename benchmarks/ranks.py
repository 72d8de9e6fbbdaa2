"""Several ranks on this machine: their speed and memory, and the counts that bear on a cluster."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import gpuplast as gp
from benchmarks import cases
from benchmarks.peers.tuned import ON_THIS_MACHINE, STEPS, fenicsx, has
from benchmarks.plots import Row
from benchmarks.process import Finished, Run, best_of, solved, timed
from benchmarks.report import Table
from benchmarks.setting import Setting

_RESOLVE = """
import sys
from mpi4py.MPI import COMM_WORLD
from benchmarks.cases import l_shape
from gpuplast.analysis.engine import prepare
from gpuplast.backend import select_backend
from gpuplast.parallel.launch import join
backend = select_backend("cpu").among(join(COMM_WORLD))
problem = prepare(l_shape("Q1", int(sys.argv[1]), 2).model(), backend)[1]
if not COMM_WORLD.rank:
    print(problem.counts()["unknowns"])
"""


def measure(setting: Setting) -> Iterator[Table]:
    python = setting.mpi_python
    launcher = shutil.which("mpiexec", path=Path(python).parent)
    if not (launcher and has(python, "petsc4py")):
        yield Table("Ranks", "", [{"note": "skipped: --mpi-python has no petsc4py or mpiexec"}])
        return

    def on_ranks(count: int, *arguments: str) -> Finished:
        variables = {"UCX_TLS": "self,sm", "GPUPLAST_THREADS": "1"}
        if count > (os.cpu_count() or 1):  # they must give up their cores while they wait
            variables["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
        start = [launcher, *ON_THIS_MACHINE, "-n", str(count), python]
        return timed([*start, *arguments], cases.ROOT, **variables)

    def divided(case: cases.Case, count: int) -> Run:
        quiet = case.changed({"output.fields": "none", "output.plots": False})
        if count == 1:  # alone, it would take our own multigrid
            quiet = quiet.changed({"solver.linear": "petsc"})
        with TemporaryDirectory() as folder:
            given = [*quiet.arguments(), "--out", folder, "--backend", "cpu", "--quiet"]
            return on_ranks(count, "-m", "gpuplast", "run", *given), gp.load_result(folder)

    level = 1 if setting.quick else 3
    for element in ("Q1", "Q2"):
        divided(cases.l_shape(element, 1, 2), 2)  # compiles the kernels
    case = cases.l_shape("Q2", level, STEPS)
    turns = [[divided(case, count) for count in (1, 2)] for _ in range(1 if setting.quick else 3)]
    runs = dict(zip(("PETSc, 1", "PETSc, 2"), best_of(turns), strict=True))
    ratios = ", ".join(f"{one[0].seconds / two[0].seconds:.2f}" for one, two in turns)
    solved(cases.l_shape("Q2", 1, 2).changed({"solver.linear": "multigrid-cg"}))
    runs["multigrid-cg, one process on all cores"] = solved(case)
    first = runs["PETSc, 1"]
    yield Table(
        "Two ranks against one",
        f"{case.name} in ten steps. Whole processes; a rank has one thread. The best of "
        f"{len(turns)} turns, whose own speed-ups were {ratios}.",
        [{"solver": name, **_against(run, first)} for name, run in runs.items()],
    )

    case = cases.l_shape("Q1", level, 2)
    yield Table(
        "Counts by ranks",
        f"{case.name} in two steps. Ranks may share cores, so there are no times.",
        [_counts(divided(case, count)[1]) for count in (1, 2, 4, 8)],
    )

    small, large = (on_ranks(8, "-c", _RESOLVE, str(own)) for own in (level, level + 1))
    added = int(large.output.split()[-1]) - int(small.output.split()[-1])
    yield Table(
        "What every rank has of the whole",
        f"Eight ranks make the Q1 L-shape, and resolve and check it, at levels {level} and "
        f"{level + 1}. This is how the peak of the largest grows with the unknowns of all.",
        [{"bytes an unknown": (large.peak_bytes - small.peak_bytes) / added}],
    )

    if peer := fenicsx(setting.fenicsx_python):
        case = cases.l_shape("Q1", level + 1, STEPS)
        peer(0)  # it may compile
        (ours, result), theirs = divided(case, os.cpu_count() or 1), peer(level + 1)
        answers = float(theirs.output.split()[-1]), result.history["corner.uy"][-1]
        row = {
            "gpuplast, seconds": ours.seconds, "MB": result.summary["peak_memory_bytes"] / 1e6,
            "FEniCSx, seconds": theirs.seconds, "its MB": theirs.peak_bytes / 1e6,
            "time over ours": theirs.seconds / ours.seconds,
            "difference": abs(answers[0] / answers[1] - 1),
        }  # fmt: skip
        yield Table("Ranks against FEniCSx", f"{case.name} in ten steps, a rank a core.", [row])


def _against(run: Run, first: Run) -> Row:
    peak, first_peak = (each[1].summary["peak_memory_bytes"] for each in (run, first))
    return {
        "unknowns": run[1].summary["unknowns"],
        "CG": int(run[1].history["linear_iterations"].sum()),
        "seconds": run[0].seconds, "speed-up": first[0].seconds / run[0].seconds,
        "MB of the largest": peak / 1e6, "share of memory": peak / first_peak,
    }  # fmt: skip


def _counts(result: gp.Result) -> Row:
    summary = result.summary
    return {
        "ranks": summary["ranks"], "unknowns": summary["unknowns"],
        "Newton": int(result.history["newton_iterations"].sum()),
        "CG": int(result.history["linear_iterations"].sum()),
        "imbalance": summary.get("imbalance", 1.0), "halo bytes": summary.get("halo_bytes", 0),
        "MB of the largest": summary["peak_memory_bytes"] / 1e6,
    }  # fmt: skip
