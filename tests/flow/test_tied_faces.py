"""Seepage where parts are tied: no water crosses the joint, and none stands in it."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.refinement import refined
from gpuplast.problem.problem import Problem
from tests.flow.test_conditions import SOIL, SUPPORTS, column, history_of, warnings_in
from tests.support import joined, last_row, moved

TIE = gp.Tie("y == 5.01", "y == 5")


def stacked(heads, ties=(TIE,), element="Q2", gap=0.01, **water):
    """Two parts 5 high, which weigh 400 together."""
    half = gp.box_mesh([2, 5], [2, 2], element)
    mesh = joined(half, moved(half, half.points + np.array([0, 5 + gap])))
    return column(heads, **water).replace(mesh=mesh, constraints=ties)


@pytest.mark.parametrize("ties", [[TIE], [TIE, TIE], [TIE, gp.Tie("y == 5", "y == 5.01")]])
@pytest.mark.parametrize("faces", [("y == 5", "y > 10"), ("y == 0", "y == 5.01")])
def test_a_head_on_one_side_of_a_tie_does_not_press_on_it(faces, ties):
    row = last_row(stacked([gp.Head(on, 10.01) for on in faces], ties))
    assert [row["base.fy"], row["p.syy"]] == pytest.approx([400, -160 + 80.1])


def test_water_presses_on_a_joint_once_its_tie_has_ended():
    model = stacked(
        [gp.Head("y == 5", 10.01), gp.Head("y > 10", 10.01)],
        gp.Tie("y == 5.01", "y == 5", stages=1),
    )
    hanger = gp.Support("y > 10", uy=0, stages=2)
    model = model.replace(supports=[*SUPPORTS, hanger], stages=[gp.Stage(), gp.Stage()])
    assert history_of(model)["base.fy"] == pytest.approx([400, 200 + 2 * 50.1])


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_dry_block_keeps_the_lake_off_the_part_of_a_facet_that_it_covers(dimension):
    """The block is 1 wide and as high as the lake is deep, on a bed whose facets are 2 wide."""
    more = dimension - 2
    bed = gp.box_mesh([4, 2, *[1] * more], [2, 1, *[1] * more])
    block = gp.box_mesh([1, 3, *[1] * more], [2, 1, *[1] * more])
    mesh = joined(bed, moved(block, block.points + np.array([1.5, 2.01, *[0] * more])))
    base = gp.Support("y == 0", name="base", **dict.fromkeys(["ux", "uy", "uz"][:dimension], 0))
    model = gp.Model(
        mesh, SOIL, base, constraints=gp.Tie("y == 2.01", "y == 2"), down=[0, -1, *[0] * more],
        water=gp.Water(unit_weight=10, head=gp.Head("y == 2", 5)),
    )  # fmt: skip
    assert last_row(model)["base.fy"] == pytest.approx(20 * (8 + 3) + 30 * 3)


@pytest.mark.parametrize("sealed", [None, "y == 5", "y == 5.01"])
def test_a_tie_that_holds_water_back_gets_a_warning(sealed, caplog):
    Problem(stacked([gp.Head("y == 0", 9), gp.Head("y == 5.01", 6)], sealed_face=sealed))
    found = warnings_in(caplog)
    assert len(found) == (sealed is None)
    assert all("its two sides differ: by up to 30.1, at" in each for each in found)


def test_a_part_above_the_water_needs_no_head(caplog):
    model = stacked(gp.Head("y == 0", 2.5), element="P2")
    for each in (model, refined(model, np.arange(model.mesh.cell_count))):
        row = last_row(each)
        assert [row["base.fy"], row["p.syy"]] == pytest.approx([400, -160 + 5])
    assert not warnings_in(caplog)


def test_a_tied_part_may_be_added_later(caplog):
    model = stacked(gp.Head("y == 5", 7), sealed_face="y == 5")
    model = model.replace(initial=gp.Initial(k0=0.5), stages=[gp.Stage("a"), gp.Stage(add="y > 5")])
    assert history_of(model)["base.fy"] == pytest.approx([200 + 40, 400])
    assert not warnings_in(caplog)


def test_a_tie_backs_only_the_facets_that_it_covers(caplog):
    bed, block = gp.box_mesh([4, 2], [4, 1]), gp.box_mesh([1, 1], [1, 1])
    model = gp.Model(
        joined(bed, moved(block, block.points + np.array([0, 2.01]))), SOIL,
        [SUPPORTS[0], gp.Support("x == 0 or x == 4", ux=0)],
        constraints=gp.Tie("y == 2.01", "y == 2"),
        water=gp.Water(unit_weight=10, head=gp.Head("y == 0", 5), sealed_face="y == 2.01"),
    )  # fmt: skip
    Problem(model)
    (warning,) = warnings_in(caplog)
    assert "pore pressure behind them: up to 30" in warning


def test_a_tolerance_may_be_the_width_of_the_gap():
    tie = gp.Tie("y == 5.2", "y == 5", tolerance=0.2)
    model = stacked(gp.Head("y == 0", 0), tie, gap=0.2)
    assert last_row(model)["base.fy"] == pytest.approx(400)
