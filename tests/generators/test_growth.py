"""Work grows in proportion to each count of a model, and memory stays level over steps.

Work is counted in calls of Python and C functions, and memory is the peak that Python traces.
"""

import cProfile
import gc
import pstats
import shutil
import tracemalloc

import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from tests.generators import growth
from tests.support import FAULTS

pytestmark = pytest.mark.slow

COUNT, SIDE = 10, 6
SIZES = {"rigid-bodies": (4, 10), "couplings": (4, 10)}  # where those would not fit the mesh
BY_NODES = [kind for kind in growth.KINDS if kind.endswith("-nodes")]
# Cells that go in different stages lie in different element blocks, each with its own launches.
BY_COUNT = [kind for kind in growth.KINDS if kind not in (*BY_NODES, "stages")]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(path):
    if path.suffix == ".inp":
        assert ccx.main([path.stem]) == 0
    else:
        gp.solve(gp.read_case(path), backend="cpu")


def calls(kind, count, side):
    return calls_of(growth.written(kind, count, side, "."))


def calls_of(path):
    profile = cProfile.Profile()
    profile.runcall(run, path)
    return pstats.Stats(profile).total_calls


def peak_bytes(kind, count, side):
    path = growth.written(kind, count, side, ".")
    gc.collect()
    tracemalloc.start()
    try:
        run(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", BY_COUNT)
def test_one_more_costs_the_same_however_many_there_are(kind):
    count, side = SIZES.get(kind, (COUNT, SIDE))
    run(growth.written(kind, 2 * count, side, "."))  # compiles what the others need
    few, more, most = (calls(kind, times * count, side) for times in (2, 3, 6))
    assert (most - more) / 3 <= 1.05 * (more - few) + 0.01 * few


@pytest.mark.parametrize(
    ("folder", "small", "large"),
    [
        ("growth-spring-cards", "cards-100.inp", "cards-1000.inp"),
        ("growth-steps-with-new-supports", "steps-20.inp", "steps-200.inp"),
    ],
)
def test_ten_times_the_cards_or_steps_cost_no_more_than_that(folder, small, large, tmp_path):
    shutil.copytree(FAULTS / folder, tmp_path, dirs_exist_ok=True)
    run(tmp_path / small)
    assert calls_of(tmp_path / large) < 10.5 * calls_of(tmp_path / small)


@pytest.mark.parametrize("kind", BY_NODES)
def test_calls_grow_no_faster_than_the_nodes(kind):
    run(growth.written(kind, 49, SIDE, "."))
    assert calls(kind, 196, SIDE) < 4 * calls(kind, 49, SIDE)


@pytest.mark.parametrize(
    "kind", ["cycles", "support-steps", "heat-steps", "support-stages", "load-steps"]
)
def test_a_step_keeps_no_array_of_the_meshs_size(kind):
    side = 16
    run(growth.written(kind, 20, side, "."))
    vector_bytes = 8 * gp.read_case(growth.written(kind, 1, side, ".")).mesh.points.size
    by_step = (peak_bytes(kind, 40, side) - peak_bytes(kind, 20, side)) / 20
    assert by_step < vector_bytes


def test_the_command_line_prints_time_and_memory(capsys):
    growth.main(["plain-nodes", "9"])
    kind, count, seconds, _, megabytes, unit = capsys.readouterr().out.split()
    assert (kind, count, unit) == ("plain-nodes", "9:", "MB")
    assert float(seconds) > 0 < int(megabytes)
