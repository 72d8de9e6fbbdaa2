"""Which results gpuplast-ccx writes, and when, as ccx 2.20 does."""

import signal

import numpy as np
import pytest

from gpuplast.cli import ccx
from tests.io.decks.test_jobs import PLASTIC, deck, saved

PULL = "*CLOAD\nTIP, 1, 0.1\n"
HALVES = "*STATIC, DIRECT\n0.5, 1\n"


def frame_times(job):
    lines = job.with_suffix(".frd").read_text().splitlines()
    return [float(line[12:24]) for line in lines if line.startswith("  100C")]


def test_a_total_force_is_in_global_axes(tmp_path):
    more = "*TRANSFORM, NSET=X0\n0, 1, 0, -1, 0, 0\n"
    text = deck(f"{PULL}*NODE PRINT, NSET=X0, TOTALS=YES\nRF", more=more)
    job = saved(tmp_path, text.replace("X0, 1\nALL, 2, 6", "X0, 1, 3\nTIP, 2, 3"))
    assert ccx.main([str(job)]) == 0
    lines = job.with_suffix(".dat").read_text().splitlines()
    at_node, total = (np.array(lines[k].split()[-3:], dtype=float) for k in (-5, -1))
    assert at_node == pytest.approx([0, 0.1, 0], abs=1e-9)
    assert total == pytest.approx([-0.4, 0, 0], abs=1e-9)


def test_frequency_zero_turns_off_only_its_own_request(tmp_path):
    first = f"{PULL}*NODE FILE, FREQUENCY=0\nU\n*NODE PRINT, NSET=TIP\nU"
    job = saved(tmp_path, deck(first, "*NODE FILE\nU", more=PLASTIC.format(""), static=HALVES))
    assert ccx.main([str(job)]) == 0
    assert frame_times(job) == [1.5, 2]
    assert job.with_suffix(".dat").read_text().count("displacements") == 4


def test_time_points_in_total_time_have_frames_in_later_steps(tmp_path):
    more = PLASTIC.format("") + "*TIME POINTS, NAME=T, TIME=TOTAL TIME\n0.3, 1.6\n"
    job = saved(tmp_path, deck(f"{PULL}*NODE FILE, TIME POINTS=T\nU", "", more=more))
    assert ccx.main([str(job)]) == 0
    assert frame_times(job) == [0.3, 1, 1.6, 2]


def test_a_request_for_an_unknown_set_costs_only_itself(tmp_path, capsys):
    job = saved(tmp_path, deck(f"{PULL}*NODE PRINT, NSET=TOP\nU\n*NODE PRINT, NSET=TIP\nU"))
    assert ccx.main([str(job)]) == 0
    assert "line 37 prints nothing: no set of nodes is named 'TOP'" in capsys.readouterr().out
    assert job.with_suffix(".dat").read_text().count("displacements") == 1


@pytest.mark.parametrize("flag", [["--dialect", "abaqus"], ["--dialect=abaqus"]])
def test_the_dialect_may_be_given_as_advised(tmp_path, flag):
    job = saved(tmp_path, deck(f"{PULL}*NODE PRINT, NSET=TIP, TOTALS=ONLY\nRF"))
    assert ccx.main([*flag, "-i", str(job)]) == 0
    assert float(job.with_suffix(".dat").read_text().split()[-3]) == 0  # the reaction alone


def test_a_stop_while_the_solver_loads_leaves_no_earlier_results(tmp_path, monkeypatch, capsys):
    job = saved(tmp_path, deck(PULL))
    job.with_suffix(".frd").write_text("of the last job")
    monkeypatch.setattr(ccx, "_solve", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert ccx.main([str(job)]) == 201
    assert "*ERROR the job was interrupted" in capsys.readouterr().out
    assert not job.with_suffix(".frd").exists()
