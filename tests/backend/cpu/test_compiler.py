"""A compiled kernel does what Python does with the same function."""

import ctypes

import numpy as np
import pytest

from gpuplast.backend.cpu import launch, machine
from gpuplast.backend.cpu.compiler import kernel, source_of
from gpuplast.backend.cpu.launch import Size


@kernel
def halvings(number):
    count = 0
    while number > 1:
        number, count = number // 2, count + 1
    return count


@kernel
def loops(task, size, given, scale, out):
    total, pair = 0.0, (0, 1)
    for k in range(len(given) - 1, task - 1, -1):
        if given[k] % 3 == 0:
            continue
        if given[k] > 90 and k < 5:
            break
        for m in range(size):
            total += m * scale if 10 <= given[k] < 50 else given[k]
        pair = pair[1], (pair[0] + pair[1]) % 1000
    out[0], out[1], out[2] = total, pair[0], halvings(given[task])


@kernel
def branches(task, size, given, scale, out):
    for k in range(len(out)):
        low, high = min(given[k], 40), max(given[k + 1] - 40, -7)
        if not given[k] & 1 or high < 0:
            low = -low
        elif size == 3:
            high += given[k + 2] > low
        out[k] = (low << 2 | 1) / 4.0 + ~high * scale
        if k == task + 5:
            return


@kernel
def changes_type(task, given):
    total = 0
    for k in range(len(given)):
        total += given[k] / 2.0


@kernel
def outlives_its_branch(task, given):
    if given[0]:
        found = 1
    given[1] = found


def unmarked(given):
    return 1 if given[0] else 2


@kernel
def branches_unmarked(task, given):
    given[1] = unmarked(given)


def run_compiled(function, task, *arguments):
    words = []
    kinds = launch._flatten(arguments, words)
    source = source_of(function, kinds)
    address = machine.load(f"test {function.__name__}", source, lambda: source).address()
    entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(address)
    entry((ctypes.c_int64 * len(words))(*words), task)


@pytest.mark.parametrize("function", [loops, branches])
def test_it_agrees_with_python(function, monkeypatch):
    for task in range(8):
        given = np.random.default_rng(task).integers(100, size=20, dtype=np.int32)
        found, wanted = np.zeros((2, 12))
        run_compiled(function, task, Size(3), given, 0.25, found)
        with monkeypatch.context() as patch:
            patch.setitem(globals(), "halvings", halvings.__wrapped__)
            function.__wrapped__(task, 3, given, 0.25, wanted)
        assert found.tolist() == wanted.tolist()


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (changes_type, "double does not fit into i64"),
        (outlives_its_branch, "found"),
        (branches_unmarked, "only a function marked @kernel"),
    ],
)
def test_what_it_cannot_follow_is_refused_with_its_line(function, complaint):
    with pytest.raises((TypeError, KeyError), match=complaint) as caught:
        source_of(function, ("i1",))
    assert f"in {function.__name__}, line" in caught.value.__notes__[0]
