"""The examples give the right numbers: those of closed forms, CalculiX, or the paper's own code.

The paper is Čermák, Sysala and Valdman (2019). `tests/reference/README.md` has the source of its
tables. `tests/test_manual.py` only shows that the examples run.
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


@pytest.mark.parametrize(
    ("example", "overrides", "table"),
    [
        ("footing-2d.toml", {}, "footing-2d-q2-level2"),
        ("footing-3d.toml", {"mesh.cells": [10, 10, 1]}, "footing-3d-q2-level0"),
    ],
)
def test_the_footings_end_at_the_papers_load(example, overrides, table):
    """Their steps are not the paper's, which matters little at collapse."""
    found = solved(example, overrides).history["footing.fy"][-1]
    assert found == pytest.approx(papers_table(table)["footing.fy"][-1], rel=1e-3)


def test_the_lugs_weld_carries_the_pin_and_is_then_unloaded():
    """The pressure p sin θ on half a bore of radius r and length t adds up to p r t π / 2."""
    history, pin = solved("lug.toml").history, 400 * 12 * 10 * np.pi / 2
    assert -history["weld.fy"] == pytest.approx(pin * history["load_factor"], abs=1e-3 * pin)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx")
def test_the_hook_opens_as_in_calculix(tmp_path):
    shutil.copy(EXAMPLES / "hook.inp", tmp_path)
    run_process(["ccx", "hook"], tmp_path)
    theirs, result = last_block(tmp_path / "hook.frd", "DISP"), solved("hook.inp")
    wanted = np.array([theirs[label] for label in result.mesh.node_labels.tolist()])
    assert relative_error(result.fields()["displacement"], wanted) < 1e-3


def test_the_base_of_the_pit_carries_the_ground_that_is_left():
    reaction = solved("excavation.toml").fields()["reaction"].sum(axis=0)
    assert reaction[1] == pytest.approx(19 * (20 * 10 * 20 - 8 * 5 * 8), rel=1e-6)


def test_the_tunnel_closes_as_lames_ring_until_its_wall_reaches_the_rocks_strength(run_script):
    history = run_script("tunnel.py")["result"].history
    support, inner, outer, young, poisson = 15 * history["load_factor"], 4, 40, 4000, 0.25
    compliance = (1 + poisson) / young * inner * ((1 - 2 * poisson) * inner**2 + outer**2)
    closure = (15 - support) * compliance / (outer**2 - inner**2)
    is_elastic = history["plastic_points"] == 0
    assert is_elastic.sum() > 5
    assert -history["crown.uy"][is_elastic] == pytest.approx(closure[is_elastic], rel=1e-3)

    mb, s = 12 * np.exp(-55 / 28), np.exp(-55 / 9)  # for a GSI of 45
    a = 1 / 2 + (np.exp(-45 / 15) - np.exp(-20 / 3)) / 6
    strength = support[-1] + 40 * (mb * support[-1] / 40 + s) ** a
    assert -history["crown.sxx"][-1] == pytest.approx(strength, rel=0.01)


def test_b_bar_levels_off_at_prandtls_load(run_script):
    """On the mesh, the footing's edge lies between its last node and the next, 1/8 further out."""
    pressure = run_script("locking.py")["pressure"]
    assert 2 + np.pi < pressure[-1] < (2 + np.pi) * (1 + 1 / 8)
    assert pressure[-1] == pytest.approx(pressure[-6], rel=1e-3)
