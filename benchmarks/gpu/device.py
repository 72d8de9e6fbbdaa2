"""What a GPU run would do, counted with no GPU by intercepting the calls that the solver makes."""

from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

import gpuplast as gp
from benchmarks import cases
from benchmarks.features.contact import pin_in_lug
from benchmarks.gpu import first_run, host
from benchmarks.plots import Row
from benchmarks.release import LATEST
from benchmarks.report import Table
from benchmarks.setting import Setting
from gpuplast.analysis.engine import Engine
from gpuplast.arrays import HostArray
from gpuplast.backend import select_backend
from gpuplast.linalg.base import Solution
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.linalg.gmres import Gmres
from tests.backend.gpu import standin

_SOIL = {
    "type": "mohr-coulomb", "young": 1e7, "poisson": 0.3, "cohesion": 450, "friction_angle": 20,
}  # fmt: skip
_NON_ASSOCIATED = {"dilation_angle": 10, "flow": "non-associated"}
_SIZES = ("tiny", "small", "counted", "timed")
MATERIALS = ("von-mises", "mohr-coulomb", "non-associated", "finite-strain", "contact")
_METHOD = (
    "Four steps with multigrid and with fields: the L-shape in hex8, also at finite strain, and in "
    "tet10 a footing and a pin in a lug with friction. "
    "The CUDA kernels run on the host, under a stand-in for CuPy that counts each call. A "
    "graph is one launch, and so is a copy or a fill. A wait is a download, a large upload "
    "or a synchronisation. `CG` counts the linear iterations, which for non-associated flow "
    "are those of GMRES. Figures per linear iteration hold all the work inside linear solves, "
    "and those per Newton iteration all other work of the steps. Bytes are those at the peak. "
    "`host_share` is the part of a larger one-thread CPU run in the default ten steps, from the "
    "case file to its last result, that is spent outside the kernels that a card would run. "
    "`host_seconds` is all that the solving thread does or waits for outside those kernels, of "
    "`cpu_seconds` in all, in four steps with default settings, output and threads. "
    "`instant_card_seconds` is that run with no kernel run at all, so that no other thread can "
    f"hide behind one. The release is {LATEST}; each side has as many turns, and its best counts. "
    "No figure is from a GPU."
)


def case_of(material: str, size: str) -> cases.Case:
    level, common = _SIZES.index(size) + 1, {"solver.linear": "multigrid-cg", "output.plots": False}
    if material == "von-mises":
        return cases.l_shape("Q1", level, steps=4).changed(common)
    if material == "finite-strain":
        return case_of("von-mises", size).changed({"model.strain": "finite"})
    if material == "contact":
        return pin_in_lug(int(size == "timed"), 0.1 if size == "tiny" else 0.3).changed(common)
    across = (4, 8, 10, 28)[level - 1]
    soil = {
        "material.0": _SOIL | _NON_ASSOCIATED if material == "non-associated" else _SOIL,
        "mesh.cells": [across, across, 3 * across // 5],
        "steps.path": [0, 0.002],
        "steps.count": 4,
        "steps.adaptive": False,
    }
    return cases.footing("P2", 0).changed(common | soil)


def measure(setting: Setting) -> Iterator[Table]:
    counted, large = ("tiny", "small") if setting.quick else ("counted", "timed")
    rows = []
    for material in MATERIALS:
        row = _counted_row(case_of(material, counted).model())
        host.host_share(case_of(material, "tiny"))  # to compile the kernels
        for steps, column in ((10, "host_share"), (4, "in four steps")):
            case = case_of(material, large).changed({"steps.count": steps})
            unknowns, row[column] = host.host_share(case)
        row["unknowns for those"] = unknowns
        if material == "von-mises":
            case = cases.l_shape("Q1", 2 if setting.quick else 4, steps=4)
            row |= host.host_seconds(case, turn_count=1 if setting.quick else 3)
        rows.append({"material": material, **row})
    yield Table("What a GPU run would do", _METHOD, rows, key=("device", "material"))
    yield from first_run.measure(["von-mises"])


def _counted_row(model: gp.Model) -> Row:
    if missing := standin.missing_tool():
        return {"note": f"nothing was counted: the stand-in needs {missing}"}
    with standin.installed():
        row = counts(model, lambda: standin.traffic)
        return row | {"bytes_per_unknown": standin.traffic.most_held / row["unknowns"]}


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
