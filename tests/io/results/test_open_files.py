"""Files that another program has open, which Windows then refuses to replace or delete."""

import os
from pathlib import Path

import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.io.results import folder
from tests.support import FAULTS, small_case


@pytest.fixture
def refusals(monkeypatch):
    """By a file's name, how many more attempts to change it fail."""
    left = {}

    def guarded(function, place, is_change=lambda *_: True):
        def call(*arguments, **keywords):
            name = Path(arguments[place]).name
            if left.get(name) and is_change(*arguments):
                left[name] -= 1
                raise PermissionError(13, "Access denied")
            return function(*arguments, **keywords)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace, 1))
    monkeypatch.setattr(Path, "unlink", guarded(Path.unlink, 0))
    monkeypatch.setattr(Path, "open", guarded(Path.open, 0, lambda _, mode="r", *__: "a" in mode))
    monkeypatch.setattr(folder, "_PAUSE", 1e-4)
    monkeypatch.setattr(folder, "_PATIENCE", 1e-3)
    return left


def test_a_run_waits_for_a_viewer_and_catches_up_after_a_spreadsheet(tmp_path, refusals):
    def open_them(step):
        if step.number == 3:
            refusals.update({"fields.pvd": 5, "history.csv": 8})

    model = gp.read_case(FAULTS / "windows-open-result-file/case.toml")
    solved = gp.solve(model, tmp_path / "out", backend="cpu", on_step=open_them)
    assert not any(refusals.values())
    loaded = gp.load_result(tmp_path / "out")
    assert loaded.history["tip.fy"].tolist() == solved.history["tip.fy"].tolist()
    assert loaded.history["tip.fy"][39] == pytest.approx(-20.942728)
    assert loaded.fields(4)["mises"].any()


def test_a_new_run_deletes_nothing_while_a_file_is_open(tmp_path, refusals):
    model, out = gp.read_case(small_case(tmp_path), {"output.plots": False}), tmp_path / "out"
    gp.solve(model, out, backend="cpu")
    before = sorted(out.iterdir())
    refusals["history.csv"] = 1000
    with pytest.raises(gp.ResourceError, match=r"history\.csv .*has it open.* Close it"):
        gp.solve(model, out, backend="cpu")
    assert sorted(out.iterdir()) == before


def test_under_a_launcher_steps_are_lines_even_on_a_terminal(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    options = ["--out", str(tmp_path / "out"), "--no-mpi", "--set=output.plots=false"]
    assert main(["run", str(small_case(tmp_path)), *options]) == 0
    said = capsys.readouterr().out
    assert "step 1: " in said
    assert "\x1b" not in said
