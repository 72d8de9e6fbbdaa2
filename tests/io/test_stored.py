"""Runs that release 0805fae was interrupted in. Each has the history that it gave uninterrupted."""

import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.write.history import read_history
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
