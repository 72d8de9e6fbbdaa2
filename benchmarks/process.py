"""Timing whole processes."""

import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import gpuplast as gp
from benchmarks.cases import ROOT, Case

# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys
try:
    status = subprocess.run(sys.argv[2:], timeout=float(sys.argv[1])).returncode
except subprocess.TimeoutExpired:
    status = 124
print("\\n", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: float
    output: str


Run = tuple[Finished, gp.Result]


def timed(
    command: Sequence[str], folder: Path | None = None, limit: float = 1e6, **variables: str
) -> Finished | None:
    """None if it takes over `limit` seconds."""
    start = perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, str(limit), *command],
        cwd=folder,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **variables},  # as an install has it
        capture_output=True,
        text=True,
    )
    seconds = perf_counter() - start
    if done.returncode == 124:
        return None
    if done.returncode:
        raise RuntimeError(
            f"{' '.join(command)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
        )
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Finished(seconds, float(peak) * (1 if sys.platform == "darwin" else 1024), output)


def solved(
    case: Case,
    backend: str = "cpu",
    limit: float = 1e6,
    threads: int | None = None,
    tree: Path = ROOT,
    with_output: bool = False,
    **variables: str,
) -> Run | None:
    """`gpuplast run` from the package in `tree`. Only `with_output` are fields and plots made."""
    if not with_output:
        case = case.changed({"output.fields": "none", "output.plots": False})
    names = ("GPUPLAST_THREADS", "MKL_NUM_THREADS") if threads else ()
    variables |= dict.fromkeys(names, str(threads))
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gpuplast", "run", *case.arguments()]
        command += ["--out", folder, "--backend", backend, "--quiet"]
        finished = timed(command, tree, limit, **variables)
        return finished and (finished, gp.load_result(folder))


def best_of(turns: Sequence[Sequence[Run]]) -> list[Run]:
    """The quickest run of each rival, where each turn has one run of each."""
    return [min(runs, key=lambda run: run[0].seconds) for runs in zip(*turns, strict=True)]


def solved_warm(
    case: Case, backend: str = "cpu", threads: int | None = None, patience: float = 5.0
) -> Run:
    """The best of up to three runs, for as long as they are short."""
    runs = []
    while len(runs) < 3 and sum(finished.seconds for finished, _ in runs) <= patience:
        runs.append(solved(case, backend, threads=threads))
    return min(runs, key=lambda run: run[0].seconds)


def warm_up(case: Case, backend: str = "cpu") -> None:
    """Compile the kernels that a larger case of this kind needs."""
    for linear in ("direct", "multigrid-cg"):
        gp.solve(case.changed({"solver.linear": linear}).model(), backend=backend)
