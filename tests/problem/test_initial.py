"""The warning that an initial stress is out of balance."""

from dataclasses import replace

import numpy as np

import gpuplast as gp
from gpuplast.problem.problem import Problem

SOIL = gp.Elastic(young=1000, poisson=0.3, unit_weight=20)
WALLS = gp.Support("x == 0 or x == 2", ux=0)


def level_ground(**more):
    mesh = gp.box_mesh([2, 1], [2, 2], "Q1")
    mesh = replace(mesh, node_labels=10 + np.arange(mesh.node_count))
    supports = [WALLS, gp.Support("y == 0", uy=0)]
    return gp.Model(mesh, SOIL, supports, initial=gp.Initial(k0=0.5)).replace(**more)


def test_incompatible_cells_at_rest_are_in_balance(caplog):
    Problem(level_ground(formulation="incompatible", water=gp.Water(unit_weight=10, table=1)))
    assert not caplog.text


def test_incompatible_cells_show_the_imbalance_that_plain_ones_do(caplog):
    model = level_ground(loads=gp.Force("x == 1 and y == 1", [0, -3], path=[1, 1]))
    Problem(model)
    Problem(model.replace(formulation="incompatible"))
    plain, incompatible = caplog.messages
    assert plain == incompatible
    assert "by up to 3, at node 17 at (1, 1)" in plain
