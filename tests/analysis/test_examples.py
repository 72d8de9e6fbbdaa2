"""The examples give the right numbers: those of closed forms, CalculiX, or the paper's own code.

The paper is Čermák, Sysala and Valdman (2019). `tests/reference/README.md` has the source of its
tables. `tests/manual/test_gallery.py` has more.
"""

import runpy
import shutil

import numpy as np
import pytest

import gpuplast as gp
from tests.io.meshes.test_corpus import last_block
from tests.support import ROOT, relative_error, run_process

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "examples"


def solved(name, overrides=None):
    return gp.solve(gp.read_case(EXAMPLES / name, overrides), backend="cpu")


def papers_table(name):
    path = ROOT / f"tests/reference/paper/{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="", ndmin=1)


@pytest.fixture
def run_script(tmp_path, monkeypatch):
    """Runs an example in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example"])
    return lambda name: runpy.run_path(str(EXAMPLES / name))


@pytest.mark.parametrize(
    ("example", "overrides", "table"),
    [
        ("elastic-2d.toml", {"mesh.cells": [20, 20]}, "elastic-2d-q2-level1"),
        ("elastic-3d.toml", {}, "elastic-3d-q2-level1"),
        ("cycle-2d.toml", {}, "cyclic-2d-q2-level2"),
        ("cycle-3d.toml", {}, "cyclic-3d-q2-level1"),
    ],
)
def test_the_l_shapes_move_as_the_papers_do(example, overrides, table):
    found = solved(example, overrides).history["corner.uy"]
    assert relative_error(found, papers_table(table)["corner.uy"]) < 1e-6


def test_the_script_draws_the_papers_hysteresis(run_script):
    found = run_script("cycle.py")["result"].history["load_work"]
    assert relative_error(found, papers_table("cyclic-2d-q2-level2")["load_work"]) < 1e-6


def test_the_footing_in_3d_ends_at_the_papers_load():
    """The example's steps are not the paper's, which matters little at collapse."""
    found = solved("footing-3d.toml", {"mesh.cells": [10, 10, 1]}).history["footing.fy"][-1]
    assert found == pytest.approx(papers_table("footing-3d-q2-level0")["footing.fy"][-1], rel=1e-3)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx")
def test_the_hook_opens_as_in_calculix(tmp_path):
    shutil.copy(EXAMPLES / "hook.inp", tmp_path)
    run_process(["ccx", "hook"], tmp_path)
    theirs, result = last_block(tmp_path / "hook.frd", "DISP"), solved("hook.inp")
    wanted = np.array([theirs[label] for label in result.mesh.node_labels.tolist()])
    assert relative_error(result.fields()["displacement"], wanted) < 1e-3


def test_b_bar_levels_off_at_prandtls_load(run_script):
    """On the mesh, the footing's edge lies between its last node and the next, 1/8 further out."""
    pressure = run_script("locking.py")["pressure"]
    assert 2 + np.pi < pressure[-1] < (2 + np.pi) * (1 + 1 / 8)
    assert pressure[-1] == pytest.approx(pressure[-6], rel=1e-3)
