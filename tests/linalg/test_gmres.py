"""GMRES by itself, and as the solver of non-associated flow."""

import numpy as np
import pytest

import gpuplast as gp
from benchmarks.gpu import device
from gpuplast.analysis.engine import Engine
from gpuplast.analysis.staging import Staging
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.linalg.base import Border
from gpuplast.linalg.gmres import RESTART, Gmres, Operator
from tests.backend.gpu import standin
from tests.backend.gpu.standin import traffic
from tests.io.checkpoints.test_resume import assert_same_history, every_step, interrupted  # noqa: F401
from tests.support import ROOT, relative_error

slow = pytest.mark.slow

SIZE = 200
SOIL = {
    "young": 2e4, "poisson": 0.3, "unit_weight": 19, "cohesion": 8, "friction_angle": 28,
    "dilation_angle": 10, "flow": "non-associated",
}  # fmt: skip


class Problem:
    """A dense unsymmetric matrix, whose eigenvalues fill a disc of that radius around 1."""

    def __init__(self, backend, radius, recordable=(True, True)):
        self.backend, random = select_backend(backend), np.random.default_rng(1)
        self.dense = np.eye(SIZE) + radius * random.normal(size=(SIZE, SIZE)) / SIZE**0.5
        self.rhs, self.normal, self.mode = random.normal(size=(3, SIZE))
        columns = np.tile(np.arange(SIZE), SIZE)
        pattern = Pattern.stored(SIZE * np.arange(SIZE + 1), columns, SIZE)
        values = self.backend.to_device(self.dense.reshape(-1, 1, 1))
        self.matrix = BlockMatrix(pattern.moved(self.backend.to_device), values)
        self.gmres, self.recordable = Gmres(self.backend, SIZE), recordable

    def solve(self, rhs, tolerance=1e-11, most=1000, border=None):
        backend = self.backend
        product = Operator(lambda x, out: backend.multiply(self.matrix, x, out), self.recordable[0])
        identity = Operator(backend.copy, self.recordable[1])
        border = border and Border(*map(backend.to_device, border))
        found = self.gmres.solve(product, identity, backend.to_device(rhs), tolerance, most, border)
        return found._replace(x=backend.to_host(found.x))


@pytest.mark.parametrize("recordable", [(True, True), (True, False), (False, True), (False, False)])
def test_gmres_solves_across_restarts(backend, recordable):
    problem = Problem(backend, 0.85, recordable)
    for rhs in (problem.rhs, 1e-30 * problem.normal):  # the second solve replays the first's work
        solution = problem.solve(rhs)
        assert solution.converged
        assert RESTART < solution.iterations < 3 * RESTART
        assert relative_error(solution.x, np.linalg.solve(problem.dense, rhs)) < 1e-9


def test_each_iterate_has_the_least_residual_in_its_krylov_space():
    problem = Problem("cpu", 0.85)
    powers = [np.linalg.matrix_power(problem.dense - np.eye(SIZE), k) for k in range(11)]
    for count in (1, 8, 11):
        space = np.array([power @ problem.rhs for power in powers[:count]]).T
        best = space @ np.linalg.lstsq(problem.dense @ space, problem.rhs)[0]
        solution = problem.solve(problem.rhs, most=count)
        assert (solution.iterations, solution.converged) == (count, False)
        assert relative_error(solution.x, best) < 1e-10


def test_gmres_follows_each_new_border(backend):
    problem = Problem(backend, 0.3)
    for normal in (problem.normal, problem.mode):
        mode = normal / (normal @ normal)
        rhs = problem.rhs - (problem.rhs @ mode) * normal
        whole = np.block([[problem.dense, -normal[:, None]], [normal, 0.0]])
        wanted = np.linalg.solve(whole, np.append(rhs, 0.0))
        solution = problem.solve(rhs, border=(normal, mode))
        assert relative_error(np.append(solution.x, solution.multiplier), wanted) < 1e-9
    assert relative_error(problem.dense @ problem.solve(problem.rhs).x, problem.rhs) < 1e-9


def test_a_zero_or_a_nan_ends_a_solve_and_does_not_spoil_the_next():
    problem = Problem("cpu", 0.3)
    x, iterations, converged, *_ = problem.solve(np.zeros(SIZE))
    assert (x.any(), iterations, converged) == (False, 0, True)
    assert problem.solve(np.full(SIZE, np.nan))[1:3] == (0, False)
    assert relative_error(problem.dense @ problem.solve(problem.rhs).x, problem.rhs) < 1e-9


def pit(kind=gp.MohrCoulomb, solver=None, **more):
    """A cut in three lifts."""
    return gp.Model(
        gp.box_mesh([8, 4], [16, 8], "Q2"),
        kind(**SOIL),
        [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 8", ux=0)],
        initial=gp.Initial(k0=0.6),
        stages=[gp.Stage(remove=f"x > 5 and y > {y}", count=2) for y in (2, 1.5, 1)],
        probes=gp.Probe("wall", [5, 3]),
        solver=gp.Solver(**solver or {"linear": "multigrid-cg"}),
        **more,
    )


class Untraceable(gp.MohrCoulomb):
    def update(self, xp, strain, state):
        float(strain[0, 0])
        return super().update(xp, strain, state)


def wall_movement(model, backend="cpu"):
    history = gp.solve(model, backend=backend).history
    assert history["plastic_points"][-1] > 5
    assert history["linear_iterations"][-1] > 0  # even a direct solver only preconditions
    return history["wall.ux"]


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        (gp.MohrCoulomb, {"linear": "multigrid-cg"}),
        pytest.param(gp.MohrCoulomb, {"linear": "direct", "assembly": "sparse"}, marks=slow),
        pytest.param(gp.MohrCoulomb, {"linear": "jacobi-cg"}, marks=slow),
        pytest.param(gp.MohrCoulomb, {"linear": "multigrid-cg", "assembly": "sparse"}, marks=slow),
        pytest.param(Untraceable, {"linear": "multigrid-cg"}, marks=slow),
    ],
)
def test_stages_give_one_answer_whatever_can_be_recorded(backend, kind, solver):
    wanted = wall_movement(pit(solver={"linear": "direct"}))
    assert relative_error(wall_movement(pit(kind, solver), backend), wanted) < 1e-6


def test_recordings_follow_constraints_and_a_change_of_precision(monkeypatch):
    anchor = gp.Equation([["x == 4 and y == 4", "ux", 1], ["x == 3 and y == 4", "ux", -1]])
    wanted = wall_movement(pit(solver={"linear": "direct"}, constraints=anchor))
    monkeypatch.setattr(TangentSystem, "_feels_rounding", lambda *_: True)
    assert relative_error(wall_movement(pit(constraints=anchor)), wanted) < 1e-6


@pytest.mark.usefixtures("every_step")
@pytest.mark.parametrize(
    ("analysis", "after"), [("load-path", 5), pytest.param("strength-reduction", 9, marks=slow)]
)
def test_non_associated_flow_resumes_to_the_last_bit(tmp_path, analysis, after):
    model = pit(analysis=gp.Analysis(analysis), output=gp.Output(plots=False))
    interrupted(model, tmp_path, after)
    resumed = gp.solve(model, tmp_path, backend="cpu", resume=True)
    assert_same_history(resumed.history, gp.solve(model, backend="cpu").history)


@slow
def test_cudss_preconditions_gmres(stand_in):
    wanted = wall_movement(pit(solver={"linear": "direct"}))
    with standin.installed(with_cudss=True):
        assert relative_error(wall_movement(pit(solver={"linear": "cudss"}), "gpu"), wanted) < 1e-6


def test_a_gmres_iteration_needs_few_launches_and_one_wait(stand_in):
    model = device.case_of("non-associated", "tiny").model()
    traffic.reset()
    counts = device.counts(model, lambda: traffic)
    assert counts["plastic points"] > 0
    assert 1 <= counts["launches_per_cg"] <= 5
    assert 1 <= counts["launches_per_newton"] <= 60
    assert 1 <= counts["waits_per_linear_iteration"] <= 1.25
    in_steps = counts["waits_per_linear_iteration"] * counts["CG"]
    in_steps += counts["waits_per_newton"] * counts["Newton"]
    assert in_steps + counts["waits_in_set_up"] == pytest.approx(counts["waits"])
    assert 0 <= traffic.synchronisations - counts["waits"] <= 1  # starting the card is one more


@slow
def test_an_excavation_needs_few_launches_once_each_stage_is_set_up(stand_in, monkeypatch):
    outside_newton = []

    def counted(method):
        def counted_method(*arguments, **options):
            before = traffic.launches
            result = method(*arguments, **options)
            outside_newton.append(traffic.launches - before)
            return result

        return counted_method

    monkeypatch.setattr(Staging, "enter", counted(Staging.enter))
    monkeypatch.setattr(Engine, "fields", counted(Engine.fields))
    changes = {"mesh.cells": [5, 10, 5], "solver.linear": "multigrid-cg"}
    model = gp.read_case(ROOT / "examples/excavation.toml", changes)
    counts = device.counts(model, lambda: traffic)
    assert counts["plastic points"] > 0
    assert 1 <= counts["launches_per_cg"] <= 5
    assert 1 <= counts["launches_per_newton"] - sum(outside_newton) / counts["Newton"] <= 60
