"""Runs that were interrupted, in each format. Release 0805fae wrote those of format 1.

`uninterrupted.csv` is the history that the release gave when left alone.
"""

import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.io.results.history import read_history
from gpuplast.model.conditions import distributed
from tests.io.checkpoints.test_resume import assert_same_history
from tests.support import ROOT

COUNTS = ("newton_iterations", "linear_iterations")


def assert_resumes_only_within_round_off(model, folder, scale, refusal):
    if scale > 1 + 1e-9:
        with pytest.raises(gp.InputError, match=refusal):
            gp.solve(model, folder, backend="cpu", resume=True)
    else:
        history = dict(gp.solve(model, folder, backend="cpu", resume=True).history)
        # The release wrote no `elapsed`. In a deck it is the total time, as the load factor is.
        assert history.pop("elapsed") == pytest.approx(history["load_factor"])
        for name in ("max_mises", "max_plastic_strain"):  # only the new steps can have these
            assert np.isnan(history[name][0])
            assert history.pop(name)[-1] >= 0
        assert_same_history(history, read_history(folder / "uninterrupted.csv"), 1e-6)


@pytest.mark.parametrize(
    ("version", "name"), [*product([1, 2], ["deck", "excavation", "coupling"]), (3, "deck")]
)
def test_an_interrupted_run_ends_as_it_would_have(name, version, tmp_path, backend):
    source = ROOT / f"tests/stored/format-{version}-interrupted-{name}"
    folder = shutil.copytree(source, tmp_path / "run")
    stored = gp.load_result(folder)
    wanted = read_history(ROOT / f"tests/stored/format-1-interrupted-{name}/uninterrupted.csv")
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


def test_such_strains_in_added_cells_are_refused(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1-added-heated-ahead", tmp_path / "run")
    with pytest.raises(gp.InputError, match="wrong thermal strains"):
        gp.solve(gp.read_case(folder / "case.toml"), folder, backend="cpu", resume=True)


def test_right_strains_in_added_cells_are_accepted(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1-added-heated", tmp_path / "run")
    model, seen = gp.read_case(folder / "case.toml"), []
    resumed = gp.solve(model, folder, backend="cpu", resume=True, on_step=seen.append)
    assert seen[0].number == 7
    assert resumed.history["plastic_points"][5] > 0
    assert_same_history(resumed.history, gp.solve(model, backend="cpu").history, 1e-7)


@pytest.mark.parametrize("scale", [1 + 1e-15, 1 + 1e-6])
def test_a_releases_deck_resumes_where_its_loads_round_otherwise(tmp_path, monkeypatch, scale):
    """As they do on another processor. A load that differs by more is still refused."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1-interrupted-deck", tmp_path / "run")
    exact = distributed.pressure_forces
    monkeypatch.setattr(distributed, "pressure_forces", lambda *given: scale * exact(*given))
    model = gp.read_case(folder / "case.inp", {"output.plots": False})
    assert_resumes_only_within_round_off(
        model, folder, scale, "model has changed since the checkpoint, in load"
    )


@pytest.mark.parametrize("temperature", [120, 121])
def test_a_releases_heated_deck_does_too(tmp_path, monkeypatch, caplog, temperature):
    """The temperature at the checkpoint must be the stored one, 120."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1-heated-deck", tmp_path / "run")
    deck, exact = folder / "case.inp", distributed.pressure_forces
    deck.write_text(deck.read_text().replace("ALL, 120", f"ALL, {temperature}"))
    monkeypatch.setattr(distributed, "pressure_forces", lambda *given: (1 + 1e-15) * exact(*given))
    model = gp.read_case(deck, {"output.plots": False})
    assert_resumes_only_within_round_off(model, folder, temperature / 120, "checkpoint, in load")
    assert ("earlier ones cannot be checked" in caplog.text) == (temperature == 120)


@pytest.mark.parametrize("scale", [1 + 1e-15, 1 + 1e-6])
def test_a_releases_deck_resumes_with_the_paths_that_a_script_gave_it(tmp_path, scale):
    folder = shutil.copytree(ROOT / "tests/stored/format-1-interrupted-deck", tmp_path / "run")
    model = gp.read_case(folder / "case.inp", {"output.plots": False})
    loads = [replace(load, path=scale * np.array(load.path)) for load in model.loads]
    model = model.replace(loads=loads)
    assert_resumes_only_within_round_off(model, folder, scale, "the path or its steps up to")


def test_a_releases_finished_run_takes_a_stage_once_it_has_been_resumed(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    model = gp.read_case(folder / "case.toml")
    prop = gp.Support("x == 2", uy=0.01, stages=[2])
    longer = model.replace(stages=[gp.Stage(), gp.Stage()], supports=[*model.supports, prop])
    with pytest.raises(gp.InputError, match="first resume it once as it was"):
        gp.solve(longer, folder, backend="cpu", resume=True)
    gp.solve(model, folder, backend="cpu", resume=True)
    resumed = gp.solve(longer, folder, backend="cpu", resume=True)
    assert_same_history(resumed.history, gp.solve(longer, backend="cpu").history, 1e-7)


def test_a_releases_deck_resumes_within_an_increment_that_was_cut_back(tmp_path):
    """The deck's steps last 2 and 3. A support ends, and a pull follows an amplitude."""
    folder = shutil.copytree(ROOT / "tests/stored/format-1-cut-back-deck", tmp_path / "run")
    model, seen = gp.read_case(folder / "case.inp", {"output.plots": False}), []
    history = gp.solve(model, folder, backend="cpu", resume=True, on_step=seen.append).history
    assert seen[0].number == 3
    assert history["time"] == pytest.approx([1, 1.5, 2, 3])
    assert history["load_factor"] == pytest.approx([2, 2.75, 3.5, 5])
    assert -history["LEFT.fx"] == pytest.approx(20 + np.array([0, 125, 250, 400]))


def test_the_first_releases_change_of_solver_is_recalled(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    with np.load(folder / "checkpoint.npz") as stored:
        arrays = {name: stored[name] for name in stored if name != "solver.equations"}
    np.savez(folder / "checkpoint.npz", **arrays | {"solver.changeover": np.array([7.0, 1.0])})
    recalled = {}
    monkeypatch.setattr(TangentSystem, "recall", lambda _, memory: recalled.update(memory))
    gp.solve(gp.read_case(folder / "case.toml"), folder, backend="cpu", resume=True)
    assert recalled["equations"].tolist() == [0, 0, 0, 1]
