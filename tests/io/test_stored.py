"""Runs that release 0805fae was interrupted in. Each has the history that it gave uninterrupted."""

import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.write import checkpoint, recorder
from gpuplast.io.write.history import read_history
from tests.io.test_resume import assert_same_history, interrupted
from tests.support import ROOT

COUNTS = ("newton_iterations", "linear_iterations")


@pytest.mark.parametrize("name", ["deck", "excavation", "coupling"])
def test_an_interrupted_run_of_a_release_ends_as_it_would_have(name, tmp_path, backend):
    folder = shutil.copytree(ROOT / f"tests/stored/format-1-interrupted-{name}", tmp_path / "run")
    stored, wanted = gp.load_result(folder), read_history(folder / "uninterrupted.csv")
    assert stored.summary["status"] == "interrupted"
    assert stored.history["dissipation"][-1] > 0
    model, seen = gp.read_case(next(folder.glob("case.*")), {"output.plots": False}), []
    resumed = gp.solve(model, folder, backend=backend, resume=True, on_step=seen.append)
    assert seen[0].number == len(stored.history["step"]) + 1
    # A force or motion that symmetry makes zero is judged beside the others of its kind.
    kind_of = {column: column[:-1] if "." in column else column for column in wanted}
    for column in wanted.keys() - COUNTS:
        size = max(np.abs(wanted[c]).max() for c in wanted if kind_of[c] == kind_of[column])
        assert resumed.history[column] == pytest.approx(wanted[column], abs=1e-6 * size), column


def test_thermal_strains_that_a_release_stored_ahead_of_their_time_are_mended(tmp_path, backend):
    """Release 0805fae itself goes on from this checkpoint to a force of 22,000."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1-heated-ahead", tmp_path / "run")
    model, seen = gp.read_case(folder / "case.toml"), []
    resumed = gp.solve(model, folder, backend=backend, resume=True, on_step=seen.append)
    assert seen[0].number == 4
    assert resumed.history["wall.fx"] == pytest.approx(2000 * np.arange(1, 11), rel=1e-6)


@pytest.mark.parametrize("is_ahead", [False, True])
def test_such_strains_in_added_cells_are_refused(tmp_path, monkeypatch, is_ahead):
    steel = gp.VonMises(
        young=2e5, poisson=0.3, yield_stress=100, isotropic_modulus=2e3, expansion=1e-5
    )
    model = gp.Model(
        gp.box_mesh([4, 2], [4, 2]),
        steel,
        [gp.Support("x == 0", ux=0, uy=0, name="wall"), gp.Support("x == 4", ux=0)],
        [gp.Temperature(100, path=[0, 0.3, 1])],
        stages=[gp.Stage(), gp.Stage(add="y > 1")],
        steps=gp.Steps(count=4),
        output=gp.Output(plots=False),
    )
    numbers = checkpoint.snapshot_numbers

    def as_the_release_could(engine):
        if is_ahead and engine.step_count == 6:
            engine.loading.heat(1.75)
        return {key: value for key, value in numbers(engine).items() if key != "heated_until"}

    with monkeypatch.context() as patch:
        patch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
        patch.setattr(checkpoint, "snapshot_numbers", as_the_release_could)
        interrupted(model, tmp_path, after=6)
    if is_ahead:
        with pytest.raises(gp.InputError, match="wrong thermal strains"):
            gp.solve(model, tmp_path, backend="cpu", resume=True)
    else:
        resumed = gp.solve(model, tmp_path, backend="cpu", resume=True)
        assert resumed.history["plastic_points"][5] > 0
        assert_same_history(resumed.history, gp.solve(model, backend="cpu").history)
