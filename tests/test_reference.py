import re

import pytest

import gpuplast as gp
from tests.reference_cases import PAPER, PUBLISHED, case_file, compare
from tests.support import SOME_PAIRINGS

slow = pytest.mark.slow
LARGE = (
    "cyclic-3d-q1-level2",
    "cyclic-3d-q2-level1",
    "footing-2d-q2-level2",
)
SMALL = [
    "elastic-2d-p2-level1", "elastic-3d-q2-level1", "cyclic-2d-p1-level1", "cyclic-3d-q1-level0",
    "footing-3d-p1-level0",
]  # fmt: skip


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[slow] * (n in LARGE or n.startswith("footing-3d"))) for n in PAPER],
)
def test_paper_case_with_default_settings(name):
    error, summary = compare(name)
    assert error < 1e-6
    counts = map(int, re.findall(r"\d+", case_file(name).read_text().splitlines()[0]))
    assert [summary[key] for key in ("nodes", "cells", "points", "unknowns")] == list(counts)


@slow
@pytest.mark.parametrize("name", PAPER)
def test_paper_case_with_a_tight_tolerance(name):
    assert compare(name, tolerance=1e-12)[0] < 1e-9


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_case(name):
    assert compare(name)[0] < PUBLISHED[name]


@slow
@pytest.mark.parametrize("name", [*PAPER, *PUBLISHED])
def test_every_case_with_multigrid(name):
    assert compare(name, linear="multigrid-cg")[0] < PUBLISHED.get(name, 1e-6)


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[slow] * (n != "cyclic-3d-q1-level0")) for n in SMALL]
)
def test_small_case_with_every_pairing(name, assembly, linear, backend, request):
    is_long = linear == "jacobi-cg" and name in ("elastic-3d-q2-level1", "footing-3d-p1-level0")
    if is_long and "stand-in" in request.node.name:
        pytest.skip("its thousands of CG iterations take long in the PTX interpreter")
    error, summary = compare(name, backend, assembly=assembly, linear=linear)
    assert error < 1e-6
    assert (summary["backend"], summary["assembly"], summary["linear"]) == (
        backend,
        assembly,
        linear,
    )


@pytest.mark.parametrize("name", ["cyclic-2d-q1-level1", "footing-3d-p1-level0"])
def test_direct_solves_by_pardiso(name, with_mkl):
    assert compare(name, linear="direct")[0] < 1e-6


@pytest.mark.parametrize(
    ("element", "rows"),
    [
        ("P1", [3069, 19215, 133947, 995571]),
        ("Q1", [3069, 19215, 133947, 995571]),
        ("P2", [19215, 133947, 995571, 7666659]),
        ("Q2", [10875, 71787, 516531, 3907299]),
    ],
)
def test_rows_of_the_papers_tables(element, rows):
    for level, count in enumerate(rows, start=1):
        cells = [10 * 2**level, 10 * 2**level, 2**level]
        assert gp.l_shape_mesh([10, 10, 1], cells, element).points.size == count
