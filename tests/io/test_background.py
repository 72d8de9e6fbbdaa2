"""Files are written behind the solve, and are none the worse for it."""

import errno
import threading

import pytest

import gpuplast as gp
from gpuplast.io.write import recorder
from gpuplast.run import run
from tests.io.test_resume import assert_same_history
from tests.support import small_case


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    return gp.read_case(small_case(tmp_path))


def as_the_command_does(model, out, on_step=None):
    return run(model, out, "cpu", None, False, False, on_step, sees_files=False)


def test_the_solve_goes_on_during_a_write_which_still_holds_its_own_step(
    model, tmp_path, monkeypatch
):
    solved_more, overlaps, write = threading.Event(), [], recorder.write_checkpoint
    found = gp.analysis.newton.Newton._found

    def noting(*arguments):
        solved_more.set()
        return found(*arguments)

    def late_write(*arguments):
        if len(overlaps) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        overlaps.append(solved_more.wait(30))
        threading.Event().wait(0.05)  # time in which the solve could spoil the arrays
        solved_more.clear()
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(gp.analysis.newton.Newton, "_found", noting)
        patch.setattr(recorder, "write_checkpoint", late_write)
        patch.setattr(recorder.Recorder, "add_fields", lambda *_: solved_more.clear())
        with pytest.raises(gp.ResourceError, match="No space left"):
            as_the_command_does(model, tmp_path / "out")
    assert overlaps == [True] * 4
    seen = []
    resumed = gp.solve(model, tmp_path / "out", backend="cpu", resume=True, on_step=seen.append)
    assert seen[0].number == 5
    assert_same_history(resumed.history, gp.solve(model, backend="cpu").history)


@pytest.mark.parametrize("failing", [3, 8])
def test_a_failed_write_is_reported_and_no_checkpoint_vouches_for_it(
    model, tmp_path, monkeypatch, failing
):
    content, calls = recorder.vtu_content, []

    def broken(*arguments):
        calls.append(1)
        yield from content(*arguments)
        if len(calls) == failing:
            raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(recorder, "vtu_content", broken)
        with pytest.raises(gp.ResourceError, match="Input/output error"):
            as_the_command_does(model, tmp_path / "out")
    assert gp.load_result(tmp_path / "out").summary["status"] == "interrupted"
    gp.solve(model, tmp_path / "out", backend="cpu", resume=True)
    assert len(list((tmp_path / "out").glob("*.vtu"))) == 8


def test_on_step_finds_the_files_of_its_step(model, tmp_path):
    found = []
    gp.solve(
        model, tmp_path / "out", backend="cpu",
        on_step=lambda step: found.append(len(list((tmp_path / "out").glob("*.vtu")))),
    )  # fmt: skip
    assert found == [*range(1, 9)]
