"""The GPU decides by costs of its own, which agree with the model of its kernels."""

from dataclasses import replace
from unittest.mock import patch

import pytest

import gpuplast as gp
from benchmarks.model.cards import RTX_4090
from benchmarks.model.profile import model_named, profile_of
from gpuplast.analysis.plan import make_plan
from gpuplast.backend import select_backend
from gpuplast.linalg import costs
from gpuplast.linalg.base import Solution
from gpuplast.linalg.iterative import MultigridCG
from tests.linalg.test_linalg import system_of
from tests.support import STEEL


def block(across):
    mesh, clamp = gp.box_mesh([1, 1, 1], [across] * 3), gp.Support("x == 0", ux=0, uy=0, uz=0)
    return gp.Model(mesh, gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=1e4), clamp)


def test_a_gpu_loses_fewer_iterations_than_a_cpu_before_it_refreshes(backend):
    _, system = system_of(block(2), backend)
    solver, lost = MultigridCG(system), 0
    tangent = replace(system.stiffest)
    solver.count(Solution(None, 1, True), tolerance=0.1)
    with patch.object(solver.multigrid, "refresh") as refresh:
        while not refresh.called and lost < 20:
            solver.count(Solution(None, 4, True), tolerance=0.1)  # one more than is easy
            solver.prepare(tangent)
            lost += 1
    assert lost == {"cpu": 5, "gpu": 4}[backend]


def test_only_a_gpus_choice_of_solver_follows_the_gpus_iteration_time(stand_in, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)  # which sets the time of the host's solves

    def choices():
        return [make_plan(block(3), select_backend(name)).linear for name in ("cpu", "gpu")]

    assert choices() == ["direct", "multigrid-cg"]
    with patch.object(costs, "_GPU_LEAST_SECONDS", 1e-2):
        assert choices() == ["direct", "direct"]


@pytest.mark.slow
@pytest.mark.ptx
@pytest.mark.parametrize("case", ["Q1:1", "Q1:3"])  # set by the launches, and by the values
def test_the_costs_still_agree_with_the_model(case):
    profile = profile_of(model_named(case))
    values = profile.figures()["matrix values"]
    modelled = RTX_4090.milliseconds(profile.cg_iteration) / 1000
    assert costs.gpu_iteration_seconds(values) == pytest.approx(modelled, rel=0.2)
    if case == "Q1:3":
        refresh = RTX_4090.milliseconds(profile.refresh) / 1000
        assert refresh / modelled == pytest.approx(MultigridCG.GPU_REFRESH_COST, rel=0.25)
