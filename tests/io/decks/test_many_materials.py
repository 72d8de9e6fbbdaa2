"""The cost of a deck grows no faster than its count of materials and orientations."""

import sys

import pytest

import gpuplast as gp
from gpuplast.analysis.engine import Engine
from gpuplast.backend import select_backend
from tests.io.decks.test_jobs import deck, saved
from tests.support import FAULTS


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("orientations-300", 300), ("plastic-100", 100)])
def test_many_materials_share_one_block_of_elements(name, count):
    model = gp.read_case(FAULTS / f"growth-materials/{name}.inp")
    assert len(model.materials) == count
    assert len(Engine(model, select_backend("cpu")).body.layout.blocks) == 1


def lines_run_in_reading(folder, count):
    """How many lines of Python it takes to read that many sets, materials and sections."""
    more = "".join(
        f"*ELSET, ELSET=E{k}\n5\n*NSET, NSET=N{k}\n11\n*MATERIAL, NAME=M{k}\n*ELASTIC\n{k + 1}\n"
        f"*ORIENTATION, NAME=O{k}\n1, {k}, 0, 0, 1, 0\n"
        f"*SOLID SECTION, ELSET=E{k}, MATERIAL=M{k}, ORIENTATION=O{k}\n"
        for k in range(count)
    )
    path, total, earlier = saved(folder, deck("", more=more)), 0, sys.gettrace()

    def tally(frame, *_):
        nonlocal total
        total += 1
        return tally if "gpuplast" in frame.f_code.co_filename else None

    sys.settrace(tally)
    try:
        gp.read_case(path)
    finally:
        sys.settrace(earlier)
    return total


@pytest.mark.slow
def test_each_further_section_takes_the_same_work_to_read(tmp_path):
    _, few, more, most = (lines_run_in_reading(tmp_path, count) for count in (1, 10, 30, 50))
    assert most - more == pytest.approx(more - few, rel=0.01)
