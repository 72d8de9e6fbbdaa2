"""Files are written behind the solve, and are none the worse for it."""

import base64
import errno
import gc
import os
import threading
import types

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.loading import Loading
from gpuplast.io.results import recorder, streaming, vtu
from gpuplast.io.results.background import Background
from gpuplast.mesh.seams import SplitMesh
from gpuplast.plot import report
from gpuplast.run import run
from gpuplast.terms.body import Body
from tests.io.checkpoints.test_resume import assert_same_history
from tests.support import ROOT, small_case


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    return gp.read_case(small_case(tmp_path))


def as_the_command_does(model, out, on_step=None):
    return run(model, out, "cpu", None, False, False, on_step, sees_files=False)


def test_the_solve_goes_on_during_a_write_which_still_holds_its_own_step(
    model, tmp_path, monkeypatch
):
    accepted_more, overlaps, write = threading.Event(), [], recorder.write_checkpoint
    accept = Body.accept

    def noting(body):
        accept(body)
        accepted_more.set()

    def late_write(*arguments):
        if len(overlaps) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        overlaps.append(accepted_more.wait(30))
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Body, "accept", noting)
        patch.setattr(recorder, "write_checkpoint", late_write)
        patch.setattr(recorder.Recorder, "add_fields", lambda *_: accepted_more.clear())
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


def heated_bar():
    """Between walls, so the force on each is E α ΔT A = 20,000."""
    return gp.Model(
        gp.box_mesh([100, 10, 10], [4, 1, 1]),
        gp.Elastic(young=200_000, poisson=0, expansion=1e-5),
        [
            gp.Support("x == 0", ux=0, name="wall"), gp.Support("x == 100", ux=0),
            gp.Support("y == 0", uy=0), gp.Support("z == 0", uz=0),
        ],
        [gp.Temperature(100)],
        steps=gp.Steps(count=10),
        output=gp.Output(plots=False),
    )  # fmt: skip


@pytest.mark.parametrize("free_memory", [1e12, 0])
def test_a_checkpoint_that_is_written_late_has_the_heat_of_its_own_step(
    tmp_path, monkeypatch, free_memory
):
    heated, write = threading.Semaphore(0), recorder.write_checkpoint
    heat = Loading.set_temperatures
    writers = []

    def noting(loading, time):
        heat(loading, time)
        if time > 0.15:
            heated.release()

    def late_write(*arguments):
        writers.append(threading.current_thread())
        if len(writers) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        assert not free_memory or heated.acquire(timeout=30)
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
        patch.setattr(recorder, "free_host_memory", lambda: free_memory)
        patch.setattr(Loading, "set_temperatures", noting)
        patch.setattr(recorder, "write_checkpoint", late_write)
        with pytest.raises(gp.ResourceError, match="No space left"):
            as_the_command_does(heated_bar(), tmp_path)
    # With no room for a copy, the solving thread writes by itself.
    assert {each is threading.main_thread() for each in writers} == {not free_memory}
    seen = []
    history = gp.solve(
        heated_bar(), tmp_path, backend="cpu", resume=True, on_step=seen.append
    ).history
    assert seen[0].number == 4
    assert history["wall.fx"] == pytest.approx(2000 * np.arange(1, 11), rel=1e-6)


def arrays_within(root, beyond=()):
    """All NumPy arrays that an object leads to, except through objects of the types `beyond`."""
    found, seen, waiting = [], set(), [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, (type, types.ModuleType, *beyond)):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            found.append(item)
        elif isinstance(item, types.FunctionType):
            waiting += item.__closure__ or ()
        else:
            waiting += gc.get_referents(item)
    return found


@pytest.mark.parametrize("name", ["deck", "excavation", "coupling"])
def test_the_writer_gets_no_array_of_the_engine(tmp_path, monkeypatch, name):
    case = next((ROOT / f"tests/stored/format-1-interrupted-{name}").glob("case.*"))
    model = gp.read_case(case, {"output.fields": "all", "output.plots": False})
    start, engines, handed = Background.start, [], []
    begin = recorder.Recorder.__init__

    def noting_the_engine(self, folder, background, engine, *rest):
        engines.append(engine)
        begin(self, folder, background, engine, *rest)

    def checked_start(background, job):
        # The mesh never changes, and the recorder only leads back to the engine.
        given = arrays_within(job, beyond=(recorder.Recorder, SplitMesh))
        live = arrays_within(engines[-1]) if given else []
        assert not any(np.may_share_memory(a, b) for a in given for b in live)
        handed.extend(given)
        start(background, job)

    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    monkeypatch.setattr(recorder.Recorder, "__init__", noting_the_engine)
    monkeypatch.setattr(Background, "start", checked_start)
    as_the_command_does(model, tmp_path)
    stress = engines[-1].body.solid.points[0].stress
    assert any(each.shape == stress.shape for each in handed)
    assert any(each is stress for each in arrays_within(engines[-1]))


def test_the_last_checkpoint_fields_and_pictures_are_made_side_by_side(tmp_path, monkeypatch):
    model = gp.read_case(small_case(tmp_path), {"output.plots": True, "output.fields": "last"})
    all_three = threading.Barrier(3, timeout=60)

    def meeting(function):
        def call(*arguments):
            all_three.wait()
            return function(*arguments)

        return call

    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 1e12)
    monkeypatch.setattr(recorder, "write_checkpoint", meeting(recorder.write_checkpoint))
    monkeypatch.setattr(recorder, "vtu_content", meeting(recorder.vtu_content))
    monkeypatch.setattr(report, "report_figures", meeting(report.report_figures))
    as_the_command_does(model, tmp_path / "out")
    wanted = {"checkpoint.npz", "fields-0008.vtu", "fields.png", "curve.png"}
    assert wanted <= {path.name for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize("extra", [0, 1, 4, 5, 16, vtu._PIECE + 3])
@pytest.mark.parametrize("pieces", [0, 2])
def test_fields_are_encoded_as_python_would(pieces, extra):
    content = np.random.default_rng(0).integers(256, size=pieces * vtu._PIECE + extra, dtype="u1")
    wanted = base64.b64encode(len(content).to_bytes(8, "little") + content.tobytes())
    assert b"".join(map(bytes, vtu._base64_with_length(content))) == wanted


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="this system takes no advice")
@pytest.mark.parametrize("disk", ["fast", "slow", "refusing"])
def test_a_streamed_file_is_whole_and_only_a_fast_disk_is_kept_up_with(tmp_path, monkeypatch, disk):
    advices, content = [], np.arange(2**21 + 5)

    def advise(*_):
        advices.append(1)
        if disk == "refusing":
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "posix_fadvise", advise)
    monkeypatch.setattr(streaming, "perf_counter", lambda: len(advices) * (disk == "slow"))
    with streaming.open_streaming(tmp_path / "file") as file:
        file.write(b"12345678")
        file.write(content.data)
    assert np.array_equal(np.fromfile(tmp_path / "file", content.dtype, offset=8), content)
    assert len(advices) == (4 if disk == "fast" else 1)
