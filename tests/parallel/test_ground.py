"""Ranks agree with one process where materials and water change, in cells that only some have."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

import gpuplast as gp
from tests.parallel.launching import needs_mpi, on_ranks
from tests.parallel.test_answers import assert_same

pytestmark = [pytest.mark.slow, needs_mpi]


def changing_ground():
    sand = gp.Elastic(young=2e4, poisson=0.3, unit_weight=20, permeability=1e-6)
    clay = gp.VonMises(
        young=1e4, poisson=0.3, yield_stress=30, isotropic_modulus=2e3, unit_weight=19,
        permeability=1e-7, region="x < 3",
    )  # fmt: skip
    materials = [
        replace(sand, region="x > 3"),
        replace(sand, region="x < 3", stages=1),
        replace(clay, stages=2),
        replace(clay, young=3e4, yield_stress=20, stages=3),
    ]
    water = gp.Water(
        unit_weight=10, head=gp.Head("x == 0", 5), seepage_face="x >= 9 and y >= 4",
        drain=gp.Drain("x == 6 and y >= 1", level=3, stages=3),
    )  # fmt: skip
    return gp.Model(
        gp.box_mesh([12, 6], [12, 6]), materials, gp.Support("x == 0 or x == 12", ux=0),
        constraints=gp.Foundation("y == 0", "1e4 + 1e3 * x", name="bed"), water=water,
        stages=[gp.Stage(count=1), gp.Stage(remove="x > 9 and y > 4", count=2), gp.Stage(count=2)],
        initial=gp.Initial(k0=0.5), probes=gp.Probe("p", [2, 3]),
        output=gp.Output(fields="last", plots=False),
    )  # fmt: skip


def test_changing_ground(tmp_path):
    on_ranks(2, "-m", "tests.parallel.test_ground", tmp_path / "out")
    found, wanted = gp.load_result(tmp_path / "out"), gp.solve(changing_ground(), backend="cpu")
    assert wanted.history["dissipation"][-1] > 0
    assert_same(found.history, wanted.history)
    assert_same(found.fields(), wanted.fields())


if __name__ == "__main__":
    from mpi4py import MPI

    gp.solve(changing_ground(), Path(sys.argv[1]), backend="cpu", communicator=MPI.COMM_WORLD)
