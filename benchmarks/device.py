"""What a GPU run would do, counted with no GPU by intercepting the calls that the solver makes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import gpuplast as gp
from benchmarks import cases, first_run
from benchmarks.plots import Row
from benchmarks.process import timed
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.analysis.engine import Engine
from gpuplast.arrays import HostArray
from gpuplast.backend import select_backend
from gpuplast.backend.cpu.backend import CpuBackend
from gpuplast.linalg.base import Solution
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.linalg.gmres import Gmres
from gpuplast.run import run
from tests.backend.gpu import standin

_SOIL = {
    "type": "mohr-coulomb", "young": 1e7, "poisson": 0.3, "cohesion": 450, "friction_angle": 20,
}  # fmt: skip
_NON_ASSOCIATED = {"dilation_angle": 10, "flow": "non-associated"}
_SIZES = ("tiny", "small", "counted", "timed")
MATERIALS = ("von-mises", "mohr-coulomb", "non-associated")


def case_of(material: str, size: str) -> cases.Case:
    level, common = _SIZES.index(size) + 1, {"solver.linear": "multigrid-cg", "output.plots": False}
    if material == "von-mises":
        return cases.l_shape("Q1", level, steps=4).changed(common)
    across = (4, 8, 20, 28)[level - 1]
    soil = {
        "material.0": _SOIL | _NON_ASSOCIATED if material == "non-associated" else _SOIL,
        "mesh.cells": [across, across, 3 * across // 5],
        "steps.path": [0, 0.002],
        "steps.count": 4,
        "steps.adaptive": False,
    }
    return cases.footing("P2", 0).changed(common | soil)


def measure(setting: Setting) -> Iterator[Table]:
    if missing := standin.missing_tool():
        yield Table("What a GPU run would do", f"Skipped: the stand-in needs {missing}.", [])
        return
    rows = []
    for material in MATERIALS:
        counted, large = ("tiny", "small") if setting.quick else ("counted", "timed")
        with standin.installed():
            row = counts(case_of(material, counted).model(), lambda: standin.traffic)
            row["bytes_per_unknown"] = standin.traffic.most_held / row["unknowns"]
        job = [sys.executable, "-m", "benchmarks.device", material, large]
        for steps, column in ((10, "host_share"), (4, "in four steps")):
            unknowns, share = timed(
                [*job, str(steps)], cases.ROOT, GPUPLAST_THREADS="1"
            ).output.split()
            row[column] = float(share)
        rows.append({"material": material, **row, "unknowns for those": int(unknowns)})
    yield Table(
        "What a GPU run would do",
        "Four steps with multigrid and with fields: the L-shape in hex8, and a footing in tet10. "
        "The CUDA kernels run on the host, under a stand-in for CuPy that counts each call. A "
        "graph is one launch, and so is a copy or a fill. A wait is a download, a large upload "
        "or a synchronisation. `CG` counts the linear iterations, which for non-associated flow "
        "are those of GMRES. Figures per linear iteration hold all the work inside linear solves, "
        "and those per Newton iteration all other work of the steps. "
        "Bytes are those at the peak. `host_share` is the part "
        "of a larger one-thread CPU run in the default ten steps, from the model to its last file, "
        "that is spent outside the kernels that a card would run. No figure is from a GPU.",
        rows,
        key=("device", "material"),
    )
    yield from first_run.measure(["von-mises"])


def counts(model: gp.Model, meter: Callable[[], Any]) -> Row:
    """Count the launches and waits of a run, inside its linear solves and outside them.

    `meter()` has the `launches` and `synchronisations` so far. Each wait is in exactly one figure:
    that of the set-up, of the linear iterations, or of the Newton iterations.
    """

    def reading() -> HostArray:
        now = meter()
        return np.array([now.launches, now.synchronisations])

    in_solves, iterations = np.zeros(2, dtype=int), []

    def counted(solve: Callable[..., Solution]) -> Callable[..., Solution]:
        def counted_solve(*arguments: Any, **options: Any) -> Solution:
            before = reading()
            solution = solve(*arguments, **options)
            in_solves[:] += reading() - before
            iterations.append(solution.iterations)
            return solution

        return counted_solve

    backend, newton = select_backend("gpu"), 0
    at_start = reading()
    engine = Engine(model, backend)
    after_set_up = reading()
    with (
        patch.object(ConjugateGradients, "solve", counted(ConjugateGradients.solve)),
        patch.object(Gmres, "solve", counted(Gmres.solve)),
    ):
        for step in engine.steps():
            engine.fields()
            newton += step.row["newton_iterations"]
    at_end, linear = reading(), sum(iterations)
    launches_inside, waits_inside = in_solves.tolist()
    launches_outside, waits_outside = (at_end - after_set_up - in_solves).tolist()
    return {
        "unknowns": engine.problem.counts()["unknowns"],
        "plastic points": step.row["plastic_points"],
        "Newton": newton,
        "CG": linear,
        "launches_per_cg": launches_inside / linear,
        "launches_per_newton": launches_outside / newton,
        "waits_per_linear_iteration": waits_inside / linear,
        "waits_per_newton": waits_outside / newton,
        "waits_in_set_up": int((after_set_up - at_start)[1]),
        "waits": int((at_end - at_start)[1]),
    }


def host_share(material: str, size: str, steps: int) -> tuple[int, float]:
    """The unknowns, and the share. A tiny case goes first, to load the code."""
    for own in ("tiny", size):
        model = case_of(material, own).changed({"steps.count": steps}).model()
        with _kernel_times() as in_kernels, TemporaryDirectory() as folder:
            start = perf_counter()
            result = run(model, folder, "cpu", None, False, False, None, sees_files=False)
            seconds = perf_counter() - start
    return result.summary["unknowns"], 1 - sum(in_kernels) / seconds


@contextmanager
def _kernel_times() -> Iterator[list[float]]:
    times: list[float] = []
    replay = CpuBackend._replay

    def timed_replay(backend: CpuBackend, launches: Any) -> Callable[[], None]:
        work = replay(backend, launches)

        def timed_work() -> None:
            start = perf_counter()
            work()
            times.append(perf_counter() - start)

        return timed_work

    def timed_run(backend: CpuBackend, launches: Any) -> None:
        timed_replay(backend, launches)()

    with patch.multiple(CpuBackend, _replay=timed_replay, _run=timed_run):
        yield times


if __name__ == "__main__":
    print(*host_share(*sys.argv[1:3], int(sys.argv[3])))
