"""The files of gpuplast-ccx: what they show where materials meet, and that they end whole."""

import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from gpuplast.io.decks.calculix import appending
from tests.generators.decks.tables import read_tables
from tests.io.decks.test_load_rules import fault_tables
from tests.support import FAULTS


def test_the_frd_has_the_forces_of_a_whole_ring(tmp_path):
    forces = fault_tables(tmp_path, "axisymmetric-frd-forces/job")["frd FORC", 1].values()
    assert sum(max(axial, 0) for _, axial, _ in forces) == pytest.approx(30 * np.pi, rel=1e-5)


def test_a_thin_layer_shows_between_two_other_materials(tmp_path):
    tables = fault_tables(tmp_path, "frd-hides-thin-layer/job")
    stress, plastic = (np.array(list(tables[f"frd {n}", 1].values())) for n in ("STRESS", "PE"))
    fields = gp.solve(gp.read_case(tmp_path / "job.inp"), backend="cpu").fields()
    assert (stress[:, 0].max(), plastic.max()) == pytest.approx((204.05, 0.00203), rel=5e-3)
    assert fields["stress"] == pytest.approx(stress, rel=1e-5, abs=1e-9)
    assert fields["equivalent_plastic_strain"] == pytest.approx(plastic[:, 0], rel=1e-5)


@pytest.fixture
def job(tmp_path):
    return Path(shutil.copyfile(FAULTS / "frd-cut-short/job.inp", tmp_path / "job.inp"))


def whole_increments(job):
    """The number of increments in the files, which must all end on the same whole one."""
    frd, tables = job.with_suffix(".frd").read_text(), read_tables(job)
    count = len(job.with_suffix(".sta").read_text().splitlines()) - 2
    assert frd.endswith("\n -3\n 9999\n")
    assert (frd.count(" 9999\n"), len(re.findall("(?m)^ -4", frd))) == (1, 5 * count)
    assert len({len(table) for table in tables.values()}) == 1
    return count


def test_a_full_disk_leaves_whole_frames(job, capsys):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100 * 1024, limits[1]))
    try:
        status = ccx.main([str(job)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, "job.frd cannot be written" in capsys.readouterr().out) == (201, True)
    assert 0 < whole_increments(job) < 50


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("suffix", [".frd", ".sta"])
def test_a_signal_within_an_increment_takes_it_back(job, monkeypatch, capsys, number, suffix):
    append, written = appending._append, []

    def interrupted(addition, size):
        append(addition, size)
        written.append(addition.path.suffix)
        if written.count(".dat") + (suffix == ".frd") == 3 and written[-1] == suffix:
            signal.raise_signal(number)

    monkeypatch.setattr(appending, "_append", interrupted)
    assert ccx.main([str(job)]) == 201
    assert "*ERROR the job was interrupted" in capsys.readouterr().out
    assert whole_increments(job) == 2
