"""A run is stopped at each change to its folder in turn. No file is damaged, and it resumes."""

import errno
import io
import os
import shutil
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

import gpuplast as gp
from gpuplast.io.results import folder as folder_module
from gpuplast.io.results import recorder
from tests.io.results.folders import assert_no_file_is_damaged
from tests.support import STEEL, bar

MATERIAL = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=5000)
MODEL = bar(MATERIAL, "Q2", 2, steps=gp.Steps(count=3), output=gp.Output(plots=False))
LASTING = ("history.csv", "fields.pvd", "fields-0001.vtu", "fields-0002.vtu", "fields-0003.vtu")


@pytest.fixture(autouse=True)
def _checkpoint_after_every_step(monkeypatch):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)


@pytest.fixture
def finished(tmp_path):
    gp.solve(MODEL, tmp_path / "finished", backend="cpu")
    return tmp_path / "finished"


def assert_resumes_to(finished, folder):
    assert_no_file_is_damaged(folder)
    gp.solve(MODEL, folder, backend="cpu", resume=True)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(finished))
    for name in LASTING:
        assert (folder / name).read_bytes() == (finished / name).read_bytes(), name


def with_early_checkpoint(folder):
    """Leave a folder whose fields and history are two steps ahead of its checkpoint."""
    kept = []
    gp.solve(
        MODEL, folder, backend="cpu",
        on_step=lambda _: kept.append((folder / "checkpoint.npz").read_bytes()),
    )  # fmt: skip
    (folder / "checkpoint.npz").write_bytes(kept[0])
    (folder / "summary.json").unlink()


@pytest.mark.parametrize("resume", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_kill_before_any_file_appears_or_goes(tmp_path, monkeypatch, finished, resume):
    """A copy of the folder at that moment is what `kill -9` would leave."""
    folder, copies, copying = tmp_path / "out", [], threading.Lock()
    with_early_checkpoint(folder)

    def after_a_copy(change):
        def changed(path, *arguments, **options):
            with copying:
                if path.exists():
                    copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
                return change(path, *arguments, **options)

        return changed

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        gp.solve(MODEL, folder, backend="cpu", resume=resume, overwrite=not resume)
    assert len(copies) > 10
    for copy in copies:
        assert_resumes_to(finished, copy)


class FailingFile(io.FileIO):
    """A file that takes half of what it is given, and then fails, if there is an `error`."""

    def __init__(self, path, mode, error):
        super().__init__(path, mode)
        self._error = error

    def write(self, content):
        error, self._error = self._error, None
        if error:
            super().write(bytes(content)[: len(content) // 2])
            raise error
        return super().write(content)


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["full disk", "signal"])
def test_a_failure_within_any_file(tmp_path, monkeypatch, finished, cause):
    """A disk stays full. A signal comes once, and only to the main thread."""
    opened = Path.open
    for first_failure in count():
        folder, opens = tmp_path / str(first_failure), count()

        def failure(first=first_failure, opens=opens):
            if cause == "full disk":
                return next(opens) >= first and OSError(errno.ENOSPC, "No space left on device")
            is_main = threading.current_thread() is threading.main_thread()
            return is_main and next(opens) == first and KeyboardInterrupt()

        def open_to_append(path, mode="r", *more, **options):
            if mode == "ab":
                return FailingFile(path, mode, failure())
            return opened(path, mode, *more, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", open_to_append)
            patch.setattr(
                folder_module,
                "open_streaming",
                lambda path: io.BufferedWriter(FailingFile(path, "wb", failure())),
            )
            with suppress(gp.ResourceError, KeyboardInterrupt):
                gp.solve(MODEL, folder, backend="cpu")
        if next(opens) <= first_failure:
            break
        assert not list(folder.glob(".gpuplast-writing*"))
        assert_resumes_to(finished, folder)
    assert first_failure > 5


def test_a_resumed_run_lists_no_fields_that_it_has_removed(tmp_path):
    """The checkpoint is from before the only fields, and the run goes on without any."""
    model, kept = MODEL.replace(output=gp.Output(fields="last", plots=False)), []
    checkpoint = tmp_path / "checkpoint.npz"
    gp.solve(model, tmp_path, backend="cpu", on_step=lambda _: kept.append(checkpoint.read_bytes()))
    checkpoint.write_bytes(kept[0])
    without = model.replace(output=gp.Output(fields="none", plots=False))
    gp.solve(without, tmp_path, backend="cpu", resume=True)
    assert not list(tmp_path.glob("fields*"))
