"""Each stage builds a solver anew, and the one before must give back all that it held."""

from contextlib import suppress

import pytest

import gpuplast as gp
from tests.parallel.launching import needs_mpi, on_ranks

pytestmark = [pytest.mark.slow, needs_mpi]


def dug_column(stage_count):
    stages = [gp.Stage(remove=f"y > {11 - k} and y < {12 - k}") for k in range(stage_count)]
    return gp.Model(
        gp.box_mesh([2, 12], [2, 12], "Q1"), gp.Elastic(young=2e4, poisson=0.3, unit_weight=20),
        gp.Support("y == 0", ux=0, uy=0), stages=stages, solver=gp.Solver(linear="direct"),
    )  # fmt: skip


def communicators_left():
    made = []
    with suppress(MPI.Exception):
        while len(made) < 5000:
            made.append(MPI.COMM_SELF.Dup())
    for each in made:
        each.Free()
    return len(made)


def test_further_stages_use_up_no_communicators():
    before, after = on_ranks(2, "-m", "tests.parallel.test_many_solvers").stdout.split()
    assert after == before


if __name__ == "__main__":
    from mpi4py import MPI

    for count in (4, 10):
        gp.solve(dug_column(count), backend="cpu", communicator=MPI.COMM_WORLD)
        if not MPI.COMM_WORLD.rank:
            print(communicators_left())
