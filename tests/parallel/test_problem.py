"""A rank resolves only its own integration points, and yet all know of every mistake."""

import json
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.engine import prepare
from gpuplast.backend import select_backend
from gpuplast.parallel.launch import join
from tests.analysis.test_ground import box
from tests.parallel.launching import needs_mpi, on_ranks

pytestmark = [pytest.mark.slow, needs_mpi]
SOIL = {"young": 2e4, "poisson": 0.3, "unit_weight": 20, "cohesion": 500, "friction_angle": 30}


def column(soil=(), **more):
    return box([1, 12], [1, 12], gp.MohrCoulomb(**SOIL | dict(soil)), **more)


def with_node_moved(y, to):
    model = column()
    points = model.mesh.points.copy()
    points[(points == [1, y]).all(axis=1)] = to
    return model.replace(mesh=replace(model.mesh, points=points))


def models():
    """Each has its fault in the cell at one end, which only one rank has."""
    heads = [gp.Head("y == 0", 20), gp.Head("y == 12", 13)]
    for y in (0, 12):
        near, inwards = f"max(1 - abs(y - {y}), 0)", 1 if y == 0 else -1
        yield column({"young": f"1 - 9 * {near}"})
        yield column({"unit_weight": f"1 - 9 * {near}"})
        yield column({"k0": f"1 - 9 * {near}"}, initial=gp.Initial(k0=1))
        yield column(
            {"permeability": f"1 - 9 * {near}"}, water=gp.Water(unit_weight=10, head=heads)
        )
        yield column(water=gp.Water(unit_weight=10, ratio=f"9 * {near}"))
        yield with_node_moved(y, [-3, y + 3 * inwards])
        yield with_node_moved(y, [0.63, y])  # the rest only warn
        yield column({"dilation_angle": f"30 - min(900 * {near}, 20)"})
        yield column(initial=gp.Initial(stress=[f"9000 * {near}", 0, 0, 0]))


def said_of(model, backend):
    said, handler = [], logging.Handler()
    handler.emit = lambda record: said.append(record.getMessage())
    logging.getLogger("gpuplast").addHandler(handler)
    try:
        prepare(model, backend)
    except gp.InputError as error:
        said.append(f"error: {error}")
    finally:
        logging.getLogger("gpuplast").removeHandler(handler)
    return said


def points_held(backend):
    fields = {"young": "2e4 + y", "unit_weight": "20 - y"}
    problem = prepare(column(fields, initial=gp.Initial(k0=1)), backend)[1]
    ((region, stress),) = problem.initial_stresses.items()
    return [region.volumes.size, region.material.young.size, stress[..., 0].size]


def test_each_rank_has_its_own_points_and_all_mistakes(tmp_path):
    on_ranks(3, "-m", "tests.parallel.test_problem", tmp_path)
    found = [json.loads((tmp_path / str(rank)).read_text()) for rank in range(3)]
    wanted = [said_of(model, select_backend("cpu")) for model in models()]
    assert [own[-1].startswith("error") for own in wanted] == ([True] * 6 + [False] * 3) * 2
    for word, own in zip(
        ("tangled", "Davis", "yield surface") * 2, wanted[6:9] + wanted[15:], strict=True
    ):
        assert word in "".join(own)
    assert [own["said"] for own in found] == [wanted] * 3
    held = np.array([own["held"] for own in found])
    assert held.sum(axis=0).tolist() == points_held(select_backend("cpu")) == [12 * 9] * 3


if __name__ == "__main__":
    from mpi4py import MPI

    backend = select_backend("cpu").among(ranks := join(MPI.COMM_WORLD))
    own = {"said": [said_of(model, backend) for model in models()], "held": points_held(backend)}
    (Path(sys.argv[1]) / str(ranks.index)).write_text(json.dumps(own))
