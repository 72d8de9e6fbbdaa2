"""The threads share the work, and no result depends on them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.backend import select_backend
from gpuplast.backend.cpu import threads
from gpuplast.backend.vectors import combine
from gpuplast.linalg import pardiso
from tests.support import small_case


def counted_up(turns=200, length=300_000):
    backend, (total, one) = select_backend("cpu"), (np.zeros(length), np.ones(length))
    replay = backend.recorded(lambda: backend.fused(combine, total, 1.0, one, total))
    for _ in range(turns):
        replay()
    return set(total.tolist())


@pytest.fixture
def crowd(monkeypatch):
    """Far more threads than cores, so that they often lose their core within a task."""
    monkeypatch.setenv("GPUPLAST_THREADS", "12")
    team = threads.Team()
    monkeypatch.setattr(threads, "team", lambda: team)
    yield team
    team.dismiss()


def test_each_task_runs_once_among_too_many_threads(crowd):
    assert counted_up() == {200.0}


def test_several_callers_share_the_team(crowd):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(counted_up, [50, 60, 70])) == [{50.0}, {60.0}, {70.0}]


def test_a_helper_that_never_gets_a_core_holds_nobody_up(crowd):
    never = threading.Event()
    crowd._assist = lambda *_: never.wait()
    try:
        assert counted_up() == {200.0}
    finally:
        never.set()


def test_a_helper_that_is_counted_on_as_it_gives_up_comes_back(crowd):
    crowd.size, assist = 2, crowd._assist
    gave_up, has_python, is_back = (threading.Event() for _ in range(3))

    def slow_to_return(*arguments):
        if gave_up.is_set():
            is_back.set()
        assist(*arguments)
        gave_up.set()
        has_python.wait()

    crowd._assist = slow_to_return
    crowd._wake()
    try:
        assert gave_up.wait(60)
        assert counted_up(turns=1) == {1.0}
    finally:
        has_python.set()
    assert is_back.wait(60)


def test_a_small_solve_by_pardiso_takes_one_thread(tmp_path, monkeypatch, with_mkl):
    library = pardiso.load_library()
    seen, call = set(), pardiso._pardiso

    def watched(*arguments):
        seen.add(library.MKL_Get_Max_Threads())
        return call(*arguments)

    monkeypatch.setattr(pardiso.weakref, "finalize", lambda *_: None)
    monkeypatch.setattr(pardiso, "_pardiso", watched)
    gp.solve(gp.read_case(small_case(tmp_path), {"solver.linear": "direct"}), backend="cpu")
    assert seen == {1}
