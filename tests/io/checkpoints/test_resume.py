"""A run is never lost: checkpoints, kills, full disks and shared folders."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.engine import Engine
from gpuplast.backend import select_backend
from gpuplast.cli import main
from gpuplast.io.checkpoints.checkpoint import load_checkpoint
from gpuplast.io.checkpoints.fingerprint import fingerprint
from gpuplast.io.results import recorder
from gpuplast.problem import cell_materials
from tests.reference_cases import model_of
from tests.support import ROOT, command, environment, run_process, small_case

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
STORED = ROOT / "tests/stored"


def interrupted(model, folder, after, backend="cpu"):
    def stop(step):
        if step.number == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, folder, backend=backend, on_step=stop)


def assert_same_history(found, wanted, tolerance=0.0):
    assert list(found) == list(wanted)
    for name in ("time", "load_factor", "elastic_energy", "dissipation") if tolerance else wanted:
        assert found[name] == pytest.approx(wanted[name], rel=tolerance, abs=0), name


@pytest.fixture
def every_step(monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)


@pytest.fixture
def model(tmp_path):
    return gp.read_case(small_case(tmp_path))


@pytest.mark.parametrize("linear", ["direct", "jacobi-cg", "multigrid-cg"])
def test_a_resumed_run_repeats_to_the_last_bit(model, tmp_path, every_step, linear, backend):
    model = model.replace(solver=gp.Solver(linear=linear))
    interrupted(model, tmp_path / "out", 3, backend)
    assert gp.load_result(tmp_path / "out").summary["status"] == "interrupted"
    seen = []
    gp.solve(
        model,
        tmp_path / "out",
        backend=backend,
        resume=True,
        on_step=lambda s: seen.append(s.number),
    )
    assert seen == [4, 5, 6, 7, 8]
    assert_same_history(
        gp.load_result(tmp_path / "out").history, gp.solve(model, backend=backend).history
    )


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "footing-2d-q1-level1",
            {"steps.path": [0, 0.05], "steps.count": 50, "steps.adaptive": True},
        ),
        ("hill-cylinder", {"analysis.type": "limit-load"}),
        ("slope", {}),
    ],
)
@pytest.mark.slow
def test_adaptive_steps_searches_and_deflation_repeat_too(tmp_path, every_step, name, changes):
    quiet = {"solver.linear": "multigrid-cg", "output.plots": False, "output.fields": "none"}
    model = model_of(name, {**changes, **quiet})
    interrupted(model, tmp_path, 3)
    resumed = gp.solve(model, tmp_path, backend="cpu", resume=True)
    assert_same_history(resumed.history, gp.solve(model, backend="cpu").history)


@pytest.mark.parametrize("order", [("cpu", "gpu"), ("gpu", "cpu")])
def test_a_run_resumes_on_the_other_back_end(model, tmp_path, every_step, stand_in, order):
    interrupted(model, tmp_path / "out", 4, order[0])
    resumed = gp.solve(model, tmp_path / "out", backend=order[1], resume=True)
    assert_same_history(resumed.history, gp.solve(model, backend="cpu").history, 1e-7)


@pytest.mark.slow
def test_a_searchs_mean_tangent_follows_its_cells_into_merged_blocks(
    tmp_path, monkeypatch, every_step
):
    """Earlier versions gave each material a block of its own."""
    soil = {"young": 3e4, "poisson": 0.3, "friction_angle": 30, "dilation_angle": 10}
    layers = [
        gp.MohrCoulomb(**soil, flow="non-associated", cohesion=cohesion, region=region)
        for cohesion, region in ((20, "y < 2"), (15, "y > 2"))
    ]
    model = gp.Model(
        gp.box_mesh([4, 4], [4, 4]), layers, gp.Support("y == 0", ux=0, uy=0),
        gp.Pressure("y == 4", 10), analysis=gp.Analysis("limit-load"),
        output=gp.Output(plots=False, fields="none"),
    )  # fmt: skip
    with monkeypatch.context() as patch:
        patch.setattr(cell_materials, "merged_regions", lambda regions, *_: regions)
        interrupted(model, tmp_path, 3)
    with np.load(tmp_path / "checkpoint.npz") as stored:
        cells = np.concatenate([stored[f"region{k}.cells"] for k in range(2)])
        wanted = np.concatenate([stored[f"solver.remainder{k}"] for k in range(2)], axis=-1)
    engine = Engine(model, select_backend("cpu"))
    load_checkpoint(tmp_path / "checkpoint.npz", engine, fingerprint(engine.problem))
    (block,), found = engine.body.layout.blocks, engine.tangent_system.memory()["remainder0"]
    by_cell = (*wanted.shape[:-1], len(cells), -1)
    assert wanted.any()
    assert np.array_equal(
        found.reshape(by_cell)[..., np.argsort(block.region.cells[block.order]), :],
        wanted.reshape(by_cell)[..., np.argsort(cells), :],
    )


def test_a_longer_path_is_accepted(model, tmp_path):
    gp.solve(model, tmp_path / "out", backend="cpu")
    longer, seen = model.replace(steps=gp.Steps([0, 1, -1, 0.5], 4)), []
    resumed = gp.solve(longer, tmp_path / "out", backend="cpu", resume=True, on_step=seen.append)
    assert len(seen) == 4
    assert_same_history(resumed.history, gp.solve(longer, backend="cpu").history)


@pytest.mark.parametrize(
    "change",
    [
        {"material.young": 200001}, {"mesh.cells": [8, 3]}, {"load.value": [0, -21]},
        {"support.uy": 1e-9}, {"model.thickness": 2}, {"probe.at": [4, 1]},
        {"steps.path": [0, 1, -0.9]}, {"steps.count": 5}, {"steps.path": [0, 1]},
    ],
    ids=str,
)  # fmt: skip
def test_a_changed_model_is_refused_and_nothing_is_lost(model, tmp_path, change):
    gp.solve(model, tmp_path / "out", backend="cpu")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(gp.InputError, match="model has changed"):
        gp.solve(
            gp.read_case(tmp_path / "case.toml", change),
            tmp_path / "out",
            backend="cpu",
            resume=True,
        )
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_moved_node_is_noticed_in_map_coordinates(tmp_path):
    box = gp.box_mesh([4, 2], [4, 2], "Q1")

    def block(shift):
        points = box.points + 5e6  # single precision has steps of 0.5 there
        points[(box.points == [2, 1]).all(axis=1)] += shift
        return gp.Model(
            gp.mesh_from_arrays(points, {"quad4": box.blocks[0].nodes}),
            materials=[gp.Elastic(young=1e5, poisson=0.3)],
            supports=[gp.Support("y == 5e6", ux=0, uy=0)],
            loads=[gp.BodyForce([0, -20])],
        )

    gp.solve(block(0), tmp_path, backend="cpu")
    with pytest.raises(gp.InputError, match="the mesh's shape"):
        gp.solve(block(0.1), tmp_path, backend="cpu", resume=True)


def test_a_damaged_or_newer_checkpoint_is_refused(model, tmp_path):
    gp.solve(model, tmp_path, backend="cpu")
    path = tmp_path / "checkpoint.npz"
    with np.load(path, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(gp.InputError, match="damaged"):
        gp.solve(model, tmp_path, backend="cpu", resume=True)
    np.savez(
        path, header=np.frombuffer(json.dumps({**header, "format_version": 99}).encode(), np.uint8)
    )
    with pytest.raises(gp.InputError, match="Upgrade"):
        gp.solve(model, tmp_path, backend="cpu", resume=True)


@pytest.mark.parametrize(
    "stored", [*sorted(STORED.glob("format-?")), STORED / "format-1-ranks"], ids=lambda at: at.name
)
def test_what_each_format_stored_still_opens_and_resumes(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    old = gp.load_result(folder)
    assert old.fields()["displacement"][:, 1].min() == pytest.approx(
        old.history["tip.uy"][-1], rel=0.02
    )
    longer, seen = gp.read_case(folder / "case.toml", {"steps.path": [0, 1, -1]}), []
    resumed = gp.solve(longer, folder, backend="cpu", resume=True, on_step=seen.append)
    assert len(seen) == len(old.history["step"])
    assert_same_history(resumed.history, gp.solve(longer, backend="cpu").history, 1e-7)


def test_other_files_and_unfinished_runs_are_safe(model, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    (out / "history.csv").write_text("mine")
    with pytest.raises(gp.InputError, match="did not write"):
        gp.solve(model, out, backend="cpu")
    assert (out / "history.csv").read_text() == "mine"
    (out / "history.csv").unlink()
    interrupted(model, out, 6)
    with pytest.raises(gp.InputError, match="unfinished run"):
        gp.solve(model, out, backend="cpu")
    shorter = model.replace(steps=gp.Steps(count=2))
    gp.solve(shorter, out, backend="cpu", overwrite=True)
    gp.solve(shorter, out, backend="cpu")
    assert len(list(out.glob("*.vtu"))) == 2
    assert (out / "notes.txt").read_text() == "mine"


def test_with_no_checkpoint_it_starts_from_the_beginning(model, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 1e12)
    interrupted(model, tmp_path, 2)
    assert not (tmp_path / "checkpoint.npz").exists()
    assert gp.solve(model, tmp_path, backend="cpu", resume=True).history["step"].tolist() == [
        *range(1, 9)
    ]


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """The arguments of a run of 300 steps, and its history."""
    folder = tmp_path_factory.mktemp("long")
    arguments = ["run", str(small_case(folder)), "--backend=cpu", "--set=steps.count=150"]
    assert main([*arguments, "--out", str(folder / "out"), "--quiet"]) == 0
    return arguments, (folder / "out/history.csv").read_bytes()


def assert_resumes(long_run, folder):
    arguments, history = long_run
    assert (
        "Resuming after step"
        in run_process(command(*arguments, "--out", folder, "--resume")).stderr
    )
    assert (folder / "history.csv").read_bytes() == history
    assert len(gp.load_result(folder)._files) == 300


@posix
@pytest.mark.parametrize(
    ("name", "status"),
    [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)],
)
@pytest.mark.slow
def test_a_killed_process_resumes(long_run, tmp_path, name, status, capsys):
    arguments = [*long_run[0], "--out", str(tmp_path)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(*arguments), env=environment(), **pipes) as process:
        next(line for line in process.stdout if line.startswith("step 100:"))
        process.send_signal(signal.SIGSTOP)
        second = main([*arguments, "--resume"])
        process.send_signal(getattr(signal, name))
        process.send_signal(signal.SIGCONT)
        _, errors = process.communicate()
    assert second == 2
    assert "another run is using" in capsys.readouterr().err
    assert process.returncode == status
    assert "Traceback" not in errors
    assert len(gp.load_result(tmp_path).history["step"]) >= 100
    assert_resumes(long_run, tmp_path)


@posix
@pytest.mark.slow
def test_a_full_disk_exits_with_4_and_resumes(long_run, tmp_path):
    """A limit on the size of files stands in for the disk."""
    limit = "import resource as r, os, sys; r.setrlimit(r.RLIMIT_FSIZE, (60000, 60000)); "
    limit += "os.execv(sys.argv[1], sys.argv[1:])"
    done = run_process(
        [sys.executable, "-c", limit, *command(*long_run[0], "--out", tmp_path)], check=False
    )
    assert done.returncode == 4
    assert "Free some disk space" in done.stderr
    assert (tmp_path / "history.csv").read_bytes().endswith(b"\n")
    assert_resumes(long_run, tmp_path)
