"""Our parsers end in a result or in our own error, whatever they are given."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.formula import evaluate
from tests.io.test_abaqus import DECK
from tests.support import small_case

WORDS = [
    b"", b"0", b"-1", b"1.5", b"7", b"1e400", b"1e200", b"1e-300", b"nan", b"9" * 11, b"9" * 30,
    b"x", b"true", b"[]", b"[1]", b"[[1, 2]]", b"{}", b'""', b'"x"', b"\n", b"\0", b"\xff", b"*",
    b",", b"$", b"1979-05-27", b"\xff\xff\xff\x7f",
]  # fmt: skip


def damaged(data, source):
    for _ in range(source.choice([1, 1, 2, 3])):
        pattern = source.choice(
            [rb"[\w.]+", rb"[\w.]+", rb"[^\n]*\n", rb"(?s).{1,4}", rb"(?<== )[^\n]+"]
        )
        pieces = list(re.finditer(pattern, data)) or [re.match(b"", data)]
        piece, other = source.choice(pieces), source.choice(pieces)
        rest = data[piece.end() :] if source.random() < 0.95 else b""
        data = data[: piece.start()] + source.choice([source.choice(WORDS), other[0]]) + rest
    return data


def fuzz(path, read, rounds):
    original, source, accepted = path.read_bytes(), random.Random(0), 0
    for _ in range(rounds):
        path.write_bytes(damaged(original, source))
        with suppress(gp.InputError, gp.ResourceError):
            read(path)
            accepted += 1
    assert 0 < accepted < rounds


@pytest.fixture(params=[400, pytest.param(5000, marks=pytest.mark.slow)])
def rounds(request):
    return request.param


def test_abaqus(tmp_path, rounds):
    (tmp_path / "a.inp").write_text(DECK)
    fuzz(tmp_path / "a.inp", gp.read_mesh, rounds)


def test_case_files(tmp_path, rounds):
    fuzz(small_case(tmp_path), lambda path: gp.check(gp.read_case(path), backend="cpu"), rounds)


def test_formulas(tmp_path, rounds):
    (tmp_path / "f").write_text(
        "max(x, 2) ** 2 / hypot(y, 1) - atan2(z, pi) * (not 0 < x <= 1 or y == 2)"
    )
    points = np.arange(12.0).reshape(4, 3)
    fuzz(tmp_path / "f", lambda path: evaluate(path.read_text("latin-1"), points), rounds)
