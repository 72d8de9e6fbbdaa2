"""A run on card 1 leaves card 0 alone. Run as a program, it prints which cards CUDA was given."""

import ctypes
import json
import sys
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpuplast as gp
from benchmarks.gpu import device, first_run
from gpuplast.backend import select_backend
from tests.backend.gpu import mock
from tests.support import ROOT, run_process


@pytest.mark.slow
@pytest.mark.skipif(not first_run.can_count(), reason="needs the extra test-cuda, and gcc")
def test_no_thread_of_a_run_on_the_second_card_opens_the_first(tmp_path):
    command = [sys.executable, "-m", "tests.backend.gpu.test_second_card", str(tmp_path / "out")]
    done = run_process(command, ROOT, XDG_CACHE_HOME=str(tmp_path))
    cards = json.loads(done.stdout.splitlines()[-1])
    assert list((tmp_path / "out").glob("*.png"))  # so the painter and the writer have run
    assert {"MainThread", "nvrtc", "user"} <= cards.keys()
    assert cards == {thread: [1] for thread in cards}


def cards_by_thread(out):
    """The cards that each kind of thread selected, or found selected, under the real CuPy."""
    selected, cards = threading.local(), defaultdict(set)

    def current():
        card = getattr(selected, "card", 0)  # as in CUDA, each thread starts on card 0
        cards[threading.current_thread().name.partition("_")[0]].add(card)
        return card

    def select(card):
        selected.card = card
        current()

    mock.install(
        setDevice=(select, ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_int)),
        getDevice=(current, ctypes.PYFUNCTYPE(ctypes.c_int)),
        getDeviceCount=(lambda: 2, ctypes.PYFUNCTYPE(ctypes.c_int)),
    )
    backend = select_backend("gpu", 1)
    # In place of a first run's minute of compiling and checking, one operation on its threads.
    type(backend).is_verified = lambda *_: True
    backend.compile_ahead([lambda: backend.xp.zeros(4) + 1], [])
    changes = {"output.plots": True, "steps.count": 1, "mesh.cells": [10, 10, 1]}
    model = device.case_of("von-mises", "tiny").changed(changes).model()
    gp.solve(model, out, backend="gpu", device=1)
    simulation = gp.Simulation(model, "gpu", device=1)
    with ThreadPoolExecutor(1, "user") as pool:  # a program may step it on another thread
        pool.submit(lambda: (next(iter(simulation)), simulation.fields())).result()
    return {thread: sorted(own) for thread, own in cards.items()}


if __name__ == "__main__":
    print(json.dumps(cards_by_thread(sys.argv[1])))
