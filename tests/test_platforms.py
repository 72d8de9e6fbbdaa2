"""What surrounds the solver on other machines: a batch job's limits, FreeCAD's Python, versions."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpuplast import control_groups, version
from gpuplast.backend.cpu.threads import thread_count
from gpuplast.memory import free_host_memory, used_host_memory
from tests.support import ROOT, run_process

JOB = "slurm/job_7"
VERSIONS = {
    2: {
        "self": f"0::/{JOB}/step",
        f"{JOB}/memory.max": "{limit}", f"{JOB}/step/memory.max": "max",
        f"{JOB}/cpu.max": "150000 100000", "cpu.max": "max 100000",
    },
    1: {
        "self": f"5:memory:/{JOB}/step\n3:cpu,cpuacct:/{JOB}/step\n1:name=systemd:/other",
        f"memory/{JOB}/memory.limit_in_bytes": "{limit}",
        "memory/memory.limit_in_bytes": "9223372036854771712",
        f"cpu/{JOB}/cpu.cfs_quota_us": "50000", f"cpu/{JOB}/cpu.cfs_period_us": "100000",
        "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000",
    },
}  # fmt: skip


@pytest.mark.parametrize("files", VERSIONS.values(), ids=VERSIONS)
def test_the_limits_of_a_batch_job_are_seen(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(limit=used_host_memory() + 300_000_000) + "\n")
    monkeypatch.setattr(control_groups, "_GROUPS", tmp_path)
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "self")
    for name in ("GPUPLAST_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert free_host_memory() == pytest.approx(3e8, rel=0.05)
    assert thread_count() == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="FreeCAD clears PYTHONHOME on Windows")
def test_the_stand_in_for_ccx_starts_under_freecads_python_home(tmp_path):
    if not (installed := shutil.which("gpuplast-ccx", path=Path(sys.executable).parent)):
        pytest.skip("needs gpuplast to be installed")
    (link := tmp_path / "ccx").symlink_to(installed)
    shutil.copy(ROOT / "examples/hook.inp", tmp_path)
    printed = run_process([link, "-i", "hook"], tmp_path, PYTHONHOME=str(tmp_path)).stdout
    assert "Job finished" in printed


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_version_names_the_commit_in_a_clone_an_archive_and_an_install(tmp_path, monkeypatch):
    def git(words):
        who = ["-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.run(
            ["git", *who, *words.split()], cwd=clone, check=True, capture_output=True
        ).stdout

    monkeypatch.delenv("GIT_DIR", raising=False)
    monkeypatch.setenv("GIT_COMMITTER_DATE", "2027-03-04T05:06:00Z")
    monkeypatch.setattr(version, "_ARCHIVED", "$")
    (clone := tmp_path / "clone").mkdir()
    (clone / "gpuplast").mkdir()
    for name in (".gitattributes", "pyproject.toml", "gpuplast/version.py"):
        shutil.copy(ROOT / name, clone / name)
    for words in ("init", "add .", "commit -m first", "archive HEAD -o ../archive.zip"):
        git(words)
    wanted = f"0.2.dev202703040506+g{git('rev-parse HEAD')[:7].decode()}"
    assert version._version(clone) == wanted
    (clone / "gpuplast/version.py").write_text("")
    assert version._version(clone) == f"{wanted}.edited"

    shutil.unpack_archive(tmp_path / "archive.zip", tmp_path / "archive")
    names = {"__file__": tmp_path / "archive/gpuplast/version.py"}
    exec(names["__file__"].read_text(), names)
    assert names["__version__"] == wanted

    assert re.fullmatch(r".*\+unknown", version._version(tmp_path))
    (tmp_path / f"gpuplast-{wanted}.dist-info").mkdir()
    assert version._version(tmp_path) == wanted
