"""How a foundation and a support share the initial stress at the nodes where they meet."""

import pytest

import gpuplast as gp
from tests.support import last_row

SOIL = gp.Elastic(young=1e4, poisson=0.3, unit_weight=20)


@pytest.mark.parametrize("axes", [None, [[0, 1]]])
@pytest.mark.parametrize("element", ["Q1", "P2"])
def test_a_wall_on_springs_carries_all_the_earth_pressure(element, axes):
    base = gp.Support("y == 0", ux=0, uy=0, axes=axes, name="base")
    model = gp.Model(
        gp.box_mesh([4, 4], [2, 2], element), SOIL, [base, gp.Support("x == 0", ux=0)],
        constraints=gp.Foundation("x == 4", 1000, name="wall"), initial=gp.Initial(k0=0.5),
    )  # fmt: skip
    assert last_row(model)["wall.fx"] == pytest.approx(-0.5 * 20 * 4**2 / 2)


def test_a_pin_takes_nothing_from_the_foundation_around_it():
    supports = [
        gp.Support("x == 0 or x == 4", ux=0),
        gp.Support("x == 2 and y == 0", uy=0, name="pin"),
    ]
    model = gp.Model(
        gp.box_mesh([4, 4], [2, 2]), SOIL, supports, initial=gp.Initial(k0=0.5),
        constraints=gp.Foundation("y == 0", 1000, tension=False, name="bed"),
    )  # fmt: skip
    row = last_row(model)
    assert [row["bed.fy"], row["pin.fy"]] == pytest.approx([320, 0], abs=1e-6)
