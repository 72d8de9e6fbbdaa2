"""`auto` judges multigrid within its first solve, and then keeps each factor while that pays."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis import engine, plan
from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.linalg.cg import ConjugateGradients
from gpuplast.linalg.cholesky import Cholesky
from gpuplast.linalg.direct import DirectSolver
from gpuplast.linalg.kept_factor import KeptFactor
from tests.linalg.runs import assert_resumes_to_the_last_bit, fault, history_of
from tests.linalg.test_linalg import system_of
from tests.linalg.test_smoothers import HARDENING, block

slow = pytest.mark.slow


@pytest.fixture
def small_sheet(monkeypatch):
    """A sheet that yields. It is too small for `auto` to try multigrid, so its plan is given."""

    def make_plan(*given):
        return replace(plan.make_plan(*given), linear="multigrid-cg", patience=30)

    monkeypatch.setattr(engine, "make_plan", make_plan)
    monkeypatch.setattr(DirectSolver, "worth", lambda _: 12)
    return gp.Model(
        gp.box_mesh([400, 240, 4], [10, 6, 1], "P2"),
        HARDENING,
        [gp.Support("x == 0", ux=0, uy=0, uz=0), gp.Support("x == 400", uz=120, name="grip")],
        steps=gp.Steps(count=4),
    )


def counting_factorisations():
    return patch.object(Cholesky, "factorise", autospec=True, side_effect=Cholesky.factorise)


@pytest.mark.parametrize(("most_condition", "is_hopeless"), [(95, True), (101, False)])
def test_cg_estimates_the_condition_number(most_condition, is_hopeless, backend):
    device = select_backend(backend)
    blocks = device.to_device(np.linspace(1, 100, 60).reshape(-1, 2, 1) * np.eye(2))
    matrix = BlockMatrix(Pattern.identity(30).moved(device.to_device), blocks)
    given = matrix, device.xp.ones(60), lambda residual: residual, 1e-12, 100
    solution = ConjugateGradients(device, 60).solve(*given, most_condition=most_condition)
    assert (solution.is_hopeless, solution.converged) == (is_hopeless, not is_hopeless)


def test_a_factor_serves_a_near_matrix_but_not_a_far_one(backend):
    body, system = system_of(block(HARDENING), backend)
    device, elastic = system.backend, system.stiffest
    solver, pattern = KeptFactor(system, DirectSolver(system)), elastic.pattern.host
    solver.max_iterations = 12
    tangent, rhs = replace(elastic, values=elastic.values.copy()), device.to_host(body.free)
    with counting_factorisations() as factorise:
        solver.prepare(elastic)
        for spread, factorisations in [(1e-6, 1), (1.0, 2), (1.0, 2)]:
            factors = 1 + spread * np.random.default_rng(0).random(pattern.row_count)
            weights = (factors[pattern.block_rows()] * factors[pattern.columns])[:, None, None]
            tangent.values[...] = device.to_device(weights * device.to_host(elastic.values))
            solver.prepare(tangent)
            x = device.to_host(solver.solve(body.free, 1e-8).x)
            assert tangent.dense(device.to_host) @ x == pytest.approx(rhs, abs=1e-6)
            assert factorise.call_count == factorisations
    resumed = KeptFactor(system, DirectSolver(system))
    resumed.recall({name: device.to_host(array) for name, array in solver.memory().items()})
    resumed.prepare(tangent)
    assert resumed.solve(body.free, 1e-8).iterations == 1


def test_cg_is_tried_ever_less_often_while_tangents_change_fast():
    body, system = system_of(block(HARDENING))
    solver, elastic, wasted = KeptFactor(system, DirectSolver(system)), system.stiffest, 0
    for seed in range(16):
        factors = 1 + np.random.default_rng(seed).random(elastic.pattern.row_count)
        weights = factors[elastic.pattern.block_rows()] * factors[elastic.pattern.columns]
        solver.prepare(replace(elastic, values=weights[:, None, None] * elastic.values))
        solution = solver.solve(body.free, 1e-8)
        assert solution.converged
        wasted += solution.iterations
    assert 0 < wasted <= 4 * solver.max_iterations


@slow
def test_a_thin_wall_goes_to_the_direct_solver_at_once():
    with counting_factorisations() as factorise:
        result = gp.solve(fault("thin-wall"), backend="cpu")
    assert result.summary["linear"] == "direct"
    assert result.history["grip.fz"][-1] == pytest.approx(72.3715, rel=1e-5)
    assert result.history["linear_iterations"].sum() <= 50
    assert factorise.call_count <= 2


@slow
def test_kept_factors_with_a_constraint_stages_and_resuming(small_sheet, tmp_path):
    model = small_sheet.replace(
        references=gp.Reference("middle", [200, 120, 2]),
        constraints=gp.RigidBody("x == 200", "middle"),
        steps=gp.Steps(),
        stages=[gp.Stage("bend", count=4), gp.Stage("cut", remove="40 < x < 80 and y > 200")],
    )
    with counting_factorisations() as factorise:
        found = history_of(model)
    assert 2 <= factorise.call_count <= found["newton_iterations"].sum() / 2
    assert_resumes_to_the_last_bit(model, tmp_path, 3)
    with patch.object(engine, "make_plan", plan.make_plan):
        wanted = history_of(model, linear="direct")
    assert wanted["plastic_points"][2] > 0
    assert found["grip.fz"] == pytest.approx(wanted["grip.fz"], rel=1e-6)


@slow
def test_a_search_finds_the_same_limit_with_kept_factors(small_sheet):
    model = small_sheet.replace(
        materials=gp.VonMises(young=2e5, poisson=0.3, yield_stress=250),
        supports=gp.Support("x == 0", ux=0, uy=0, uz=0),
        loads=gp.Traction("x == 400", [0, 0, 0.5]),
        steps=gp.Steps(),
        analysis=gp.Analysis("limit-load"),
    )
    with counting_factorisations() as factorise:
        found = gp.solve(model, backend="cpu")
    assert factorise.call_count < 0.6 * found.history["newton_iterations"].sum()
    with patch.object(engine, "make_plan", plan.make_plan):
        wanted = gp.solve(model.replace(solver=gp.Solver(linear="direct")), backend="cpu")
    limits = [each.summary["limit_load_factor"] for each in (found, wanted)]
    assert limits[0] == pytest.approx(limits[1], rel=model.analysis.tolerance)


@slow
def test_multigrid_gets_there_where_no_factor_fits(monkeypatch):
    model = fault("thin-wall", {"mesh.cells": [10, 6, 1]})
    wanted = history_of(model, linear="direct")
    monkeypatch.setattr(plan, "solver_memory", lambda name, *_: (0, 1e18 * (name == "direct")))
    found = gp.solve(model, backend="cpu")
    assert found.summary["linear"] == "multigrid-cg"
    assert found.history["grip.fz"] == pytest.approx(wanted["grip.fz"], rel=1e-5)
