"""Which quadratic cells draw a warning that they lock."""

import pytest

import gpuplast as gp
from gpuplast.problem.problem import Problem
from tests.support import FAULTS

QUADS = {"mesh.element": "Q2"}


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({}, ""),
        ({"model.quadrature": 3}, ""),
        ({"model.quadrature": 7}, "quadrature = 3"),
        ({"mesh.element": "P1"}, 'mesh.element = "P2"'),
        (QUADS, '"b-bar"'),
        (QUADS | {"model.quadrature": 4}, ""),
        (QUADS | {"model.formulation": "b-bar"}, ""),
        (QUADS | {"model.kind": "plane-strain"}, ""),
    ],
)
def test_cells_that_lock_under_a_round_footing_are_named(caplog, changes, remedy):
    problem = Problem(gp.read_case(FAULTS / "axisymmetric-triangles-lock/footing.toml", changes))
    assert caplog.text.count(" lock ") == bool(remedy)
    assert remedy in caplog.text
    assert remedy in problem.unlocking()
