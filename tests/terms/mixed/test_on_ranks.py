"""The mixed form on ranks, which share the pressures at their borders."""

import sys
from pathlib import Path

import pytest

import gpuplast as gp
from tests.parallel.launching import needs_mpi, on_ranks
from tests.support import relative_error
from tests.terms.mixed.models import RUBBER, pad

pytestmark = [pytest.mark.slow, needs_mpi]


def layered():
    """One rank has no rubber, and the others share rubber that changes and goes."""
    materials = [
        gp.Elastic(young=30, poisson=0.3, region="x > 1.25"),
        gp.NeoHooke(**RUBBER, region="x < 1.25", stages="a"),
        gp.NeoHooke(shear_modulus=2, bulk_modulus=9000, region="x < 1.25", stages="b"),
    ]
    stages = [gp.Stage("a", count=1), gp.Stage("b", remove="x < 0.25 and y > 0.5", count=1)]
    model = pad("P1", 4, materials, squeeze=0.05, stages=stages, steps=gp.Steps())
    return model.replace(solver=gp.Solver(), output=gp.Output(plots=False))


def test_three_ranks_give_the_answers_of_one(tmp_path):
    on_ranks(3, "-m", __name__, tmp_path)
    found, wanted = gp.load_result(tmp_path), gp.solve(layered(), backend="cpu")
    assert relative_error(found.history["top.fy"], wanted.history["top.fy"]) < 1e-6
    assert relative_error(found.fields()["stress"], wanted.fields()["stress"]) < 1e-5


if __name__ == "__main__":
    from mpi4py import MPI

    gp.solve(layered(), Path(sys.argv[1]), backend="cpu", communicator=MPI.COMM_WORLD)
