"""Finite strain on ranks. They run `python -m tests.parallel.test_finite_strain FOLDER`."""

import sys
from dataclasses import replace

import pytest

import gpuplast as gp
from tests.parallel.launching import needs_mpi, on_ranks
from tests.terms.finite.models import METAL, YOUNG, bent


def rebuilt():
    """A bent block that lacks some cells at first. They come as its material changes."""
    materials = [replace(METAL, stages=1), replace(METAL, young=2 * YOUNG, stages=2)]
    notch = "y > 0.25 and y < 0.75 and x > 0.5"
    stages = [gp.Stage(remove=notch), gp.Stage(add=notch)]
    steps = gp.Steps([0, 0.5, 1], count=2)
    return bent(materials, element="Q2", sway=0.1, formulation="b-bar", stages=stages, steps=steps)


@pytest.mark.slow
@needs_mpi
def test_two_ranks_give_the_answer_of_one(tmp_path):
    on_ranks(2, "-m", __name__, tmp_path)
    found, wanted = gp.load_result(tmp_path), gp.solve(rebuilt(), backend="cpu")
    assert found.summary["ranks"] == 2
    for name in ("top.fx", "p.ux", "p.sxy", "dissipation"):
        assert found.history[name] == pytest.approx(wanted.history[name], rel=1e-5)


if __name__ == "__main__":
    from mpi4py import MPI

    gp.solve(rebuilt(), sys.argv[1], backend="cpu", communicator=MPI.COMM_WORLD)
