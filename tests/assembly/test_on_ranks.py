"""Merged materials and mixed elements on ranks, where a rank may lack the cells of either."""

import sys
from pathlib import Path

import pytest

import gpuplast as gp
from tests.assembly import test_merging as merging
from tests.parallel.launching import needs_mpi, on_ranks
from tests.parallel.test_answers import assert_same

pytestmark = [pytest.mark.slow, needs_mpi]


def mixed(*legs):
    elements = [
        gp.Element("x < 0.2", formulation="reduced"),
        gp.Element("x > 0.6 and y > 0.5", formulation="incompatible"),
    ]
    model = merging.layered("curves", 6, cells=12, formulation="b-bar", elements=elements)
    return model.replace(steps=gp.Steps([0, *legs], 2), solver=gp.Solver(tolerance=1e-10))


MODELS = {"mixed": lambda: mixed(1), "ground": merging.ground}


@pytest.mark.parametrize("name", MODELS)
def test_three_ranks_give_the_answers_of_one(name, tmp_path):
    on_ranks(3, "-m", __name__, tmp_path, name)
    found, wanted = gp.load_result(tmp_path), gp.solve(MODELS[name](), backend="cpu")
    assert_same(found.history, wanted.history)
    assert_same(found.fields(), wanted.fields())


def test_one_process_resumes_the_run_of_two(tmp_path):
    on_ranks(2, "-m", __name__, tmp_path, "mixed")
    resumed = gp.solve(mixed(1, -1), tmp_path, backend="cpu", resume=True)
    assert_same(resumed.history, gp.solve(mixed(1, -1), backend="cpu").history)


if __name__ == "__main__":
    from mpi4py import MPI

    gp.solve(MODELS[sys.argv[2]](), Path(sys.argv[1]), backend="cpu", communicator=MPI.COMM_WORLD)
