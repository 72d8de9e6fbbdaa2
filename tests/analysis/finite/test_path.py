"""Following a load past its peak, and the search that ends there."""

import sys

import numpy as np
import pytest

import gpuplast as gp
from tests.analysis.finite.models import (
    LIMIT_LOAD,
    SOLVERS,
    SPRING,
    YOUNG,
    bar,
    column,
    finite,
    solved,
    toggle,
    toggle_curve,
    toggle_peak,
    toggle_under_a_spring,
)
from tests.parallel.launching import needs_mpi, on_ranks
from tests.support import history_resumed_after, joined, moved, rollers

ARC_LENGTH = gp.Analysis("arc-length")
LOAD = 10


def assert_follows_the_toggle(result):
    history, summary = result.history, result.summary
    deflection, force = -history["crown.uy"], LOAD * history["load_factor"]
    assert force == pytest.approx(toggle_curve()(deflection), abs=2e-3)
    assert (np.diff(deflection) > 0).all()
    assert history["load_factor"][-1] == 1
    assert LOAD * summary["peak_load_factor"] == pytest.approx(toggle_peak(), rel=1e-3)
    slope = toggle_curve()(deflection, 1)
    is_clear = abs(slope) > 0.02
    assert (history["stable"] == (slope > 0))[is_clear].all()
    assert (slope < -1).any()
    assert summary["buckling_load_factor"] is None
    assert not summary["warnings"]
    assert summary["steps"] < 80
    assert history["newton_iterations"].mean() < 8


@pytest.mark.parametrize("linear", SOLVERS)
def test_the_path_goes_through_a_snap(linear):
    assert_follows_the_toggle(solved(toggle(LOAD, analysis=ARC_LENGTH), linear))


@pytest.mark.parametrize("linear", SOLVERS[:2])
def test_the_path_goes_through_a_snap_back(linear):
    result = solved(toggle_under_a_spring(LOAD, analysis=ARC_LENGTH), linear)
    assert_follows_the_toggle(result)
    hand = LOAD * result.history["load_factor"] / SPRING - result.history["crown.uy"]
    assert result.history["hand.uy"] == pytest.approx(-hand, rel=1e-6)
    assert (np.maximum.accumulate(hand) - hand).max() > 0.5


def test_the_path_starts_from_the_last_stage():
    model = toggle(LOAD, analysis=ARC_LENGTH, stages=[gp.Stage("first"), gp.Stage("second")])
    held = gp.Force("x == 50 and y > 3", [0, -2], held=True)
    result = solved(model.replace(loads=[*model.loads, held]))
    assert 2 + LOAD * result.summary["peak_load_factor"] == pytest.approx(toggle_peak(), rel=1e-3)


@pytest.mark.parametrize("linear", SOLVERS[:2])
def test_a_path_resumes_on_its_falling_part(linear, tmp_path, monkeypatch):
    model = toggle(LOAD, analysis=ARC_LENGTH, solver=gp.Solver(linear=linear))
    whole = solved(model, linear).history
    last = int(np.argmin(whole["stable"])) + 4
    resumed = history_resumed_after(last, model, tmp_path, monkeypatch)
    assert resumed["load_factor"] == pytest.approx(whole["load_factor"], rel=1e-6)
    assert_follows_the_toggle(gp.load_result(tmp_path))


def test_a_search_finds_the_peak(backend):
    summary = solved(toggle(LOAD, analysis=LIMIT_LOAD), backend=backend).summary
    assert LOAD * summary["limit_load_factor"] == pytest.approx(toggle_peak(), rel=1e-3)
    assert (summary["outcome"], summary["collapsed"]) == ("collapse", True)


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_bar_carries_consideres_load(linear):
    peak = 500 * np.exp(-(500 - 300) / 500)  # where the true stress equals the rate of hardening
    summary = solved(bar(400, analysis=LIMIT_LOAD), linear).summary
    assert 400 * summary["limit_load_factor"] == pytest.approx(peak, rel=1.5e-3)
    with pytest.raises(gp.ConvergenceError, match=r"beyond load factor 0\.837.*arc-length"):
        solved(bar(400), linear)


def test_a_body_that_stiffens_has_no_limit_load():
    summary = solved(column(0, side=1, analysis=LIMIT_LOAD)).summary
    assert (summary["limit_load_factor"], summary["outcome"]) == (None, "no-collapse")


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 0.01])
def test_a_path_starts_on_a_contact(gap):
    block = gp.box_mesh([1, 1], [2, 2], "Q2")
    model = finite(
        joined(block, moved(block, block.points + np.array([0, 1 + gap]))),
        rollers(2),
        [gp.Traction(f"y == {2 + gap}", [0, -0.1 * YOUNG])],
        contacts=[gp.Contact(f"y == {1 + gap}", "y == 1", side="y < 1")],
        analysis=ARC_LENGTH,
    )
    history = solved(model).history
    stretch = 1 - (history["max_displacement"] - gap) / 2
    assert -np.log(stretch) / stretch == pytest.approx(0.1 * history["load_factor"], rel=1e-3)
    assert history["load_factor"][-1] == 1


@pytest.mark.slow
@needs_mpi
def test_ranks_follow_the_path_and_notice_buckling(tmp_path):
    on_ranks(2, "-m", "tests.analysis.finite.test_path", tmp_path)
    path, buckled = (gp.load_result(tmp_path / name) for name in ("direct", "petsc"))
    assert path.summary["ranks"] == 2
    assert_follows_the_toggle(path)
    assert 0.98 < 1.05 * buckled.summary["buckling_load_factor"] < 1.002


if __name__ == "__main__":
    from mpi4py import MPI

    models = {"direct": toggle_under_a_spring(LOAD, analysis=ARC_LENGTH), "petsc": column(1.05)}
    for linear, each in models.items():
        model, out = each.replace(solver=gp.Solver(linear=linear)), f"{sys.argv[1]}/{linear}"
        gp.solve(model, out, backend="cpu", communicator=MPI.COMM_WORLD)
