"""Runs that were once refused, or resumed wrongly. Their inputs are in `tests/faults`."""

import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from tests.generators.models import stopping
from tests.io.checkpoints.test_extending import NOT_COMPARED
from tests.io.checkpoints.test_resume import posix
from tests.support import FAULTS, command, run_process

QUIET = "--backend=cpu", "--set=output.plots=false"


def run(case, out, *more):
    return main(["run", str(case), "--out", str(out), *QUIET, *more])


def assert_same_rows(found, wanted, tolerance):
    """A force or motion that symmetry makes zero is judged beside the others of its kind."""
    assert list(found) == list(wanted)
    kind_of = {column: column[:-1] if "." in column else column for column in wanted}
    for column in wanted.keys() - NOT_COMPARED:
        size = max(np.abs(wanted[c]).max() for c in wanted if kind_of[c] == kind_of[column])
        assert found[column] == pytest.approx(wanted[column], abs=tolerance * size), column


@pytest.mark.parametrize(
    ("fault", "first", "second"),
    [
        ("deck-cannot-be-extended", "job.inp", "longer.inp"),
        ("resume-with-added-stage", "one.toml", "two.toml"),
        ("resume-with-added-stage", "one.inp", "two.inp"),
    ],
)
def test_a_finished_run_takes_one_more_stage_or_step(tmp_path, capsys, fault, first, second):
    assert run(FAULTS / fault / first, tmp_path) == 0
    steps = len(gp.load_result(tmp_path).history["step"])
    assert run(FAULTS / fault / second, tmp_path, "--resume") == 0
    assert f"Resuming after step {steps}." in capsys.readouterr().err
    wanted = gp.solve(gp.read_case(FAULTS / fault / second), backend="cpu").history
    assert len(wanted["step"]) > steps
    assert_same_rows(gp.load_result(tmp_path).history, wanted, 1e-8)


def test_a_mesh_whose_group_has_changed_is_refused(tmp_path, capsys):
    folder = shutil.copytree(FAULTS / "resume-after-group-edit", tmp_path / "inputs")
    case, out = folder / "case.toml", tmp_path / "out"
    assert run(case, out) == 0
    assert gp.load_result(out).history["corner.uz"][-1] == pytest.approx(-0.037594, rel=1e-4)
    shutil.copy(folder / "edited.inp", folder / "ground.inp")
    assert run(case, out, "--resume") == 2
    assert "the model has changed" in capsys.readouterr().err
    assert run(case, out) == 0
    assert gp.load_result(out).history["corner.uz"][-1] == pytest.approx(-0.080887, rel=1e-4)


@pytest.mark.slow
def test_a_deck_resumes_where_the_processor_rounds_otherwise(tmp_path, capsys):
    deck, out = FAULTS / "deck-resume-on-another-processor/ring.inp", tmp_path / "out"
    assert run(deck, out) == 0
    wanted = gp.load_result(out).history
    arguments = command("run", deck, "--out", out, "--resume", *QUIET)
    assert "Resuming after step" in run_process(arguments, OPENBLAS_CORETYPE="Nehalem").stderr
    assert_same_rows(gp.load_result(out).history, wanted, 1e-8)
    head, load = deck.read_text().split("*DLOAD\n")
    first_line, rest = load.split("\n", 1)
    other = f"{head}*DLOAD\n{first_line.rpartition(',')[0]}, 1.5\n{rest}"
    (tmp_path / "other.inp").write_text(other)
    assert run(tmp_path / "other.inp", out, "--resume") == 2
    assert "in the deck's steps" in capsys.readouterr().err


@posix
@pytest.mark.slow
def test_a_killed_run_counts_each_steps_heat_once(tmp_path):
    model = gp.read_case(FAULTS / "resume-heated/case.toml")
    stopping.kill(model, tmp_path, steps=3, share=0.0)
    history = gp.solve(model, tmp_path, backend="cpu", resume=True).history
    assert history["wall.fx"] == pytest.approx(2000 * np.arange(1, 11), rel=1e-6)
