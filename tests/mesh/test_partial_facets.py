"""A load whose condition ends within facets says how much of its area is left out."""

import re

import pytest

import gpuplast as gp
from tests.support import STEEL


def share_left_out(caplog, on, element="Q2", dimension=2):
    mesh = gp.box_mesh([100, 10, 10][:dimension], [20, 2, 2][:dimension], element)
    wall = gp.Support("x == 0", **dict.fromkeys(["ux", "uy", "uz"][:dimension], 0))
    gp.check(gp.Model(mesh, gp.Elastic(**STEEL), wall, gp.Pressure(on, 1)), backend="cpu")
    found = re.search(r"leaves out about (\d+)%", caplog.text)
    return int(found[1]) if found else 0


@pytest.mark.parametrize(("element", "dimension"), [("Q1", 2), ("Q2", 3), ("P2", 3)])
def test_the_share_that_is_left_out_is_told(caplog, element, dimension):
    share = share_left_out(caplog, "x == 100 and y <= 7", element, dimension)
    assert share == pytest.approx(100 * 2 / 7, abs=3)


@pytest.mark.parametrize(
    "on", ["x == 100 and y <= 5", "x == 100 and y < 5.01", "x > 99", "abs(x - 100) < 1e-6"]
)
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_condition_that_ends_at_nodes_or_is_a_band_draws_no_warning(caplog, on, dimension):
    assert share_left_out(caplog, on, "Q2", dimension) == 0
