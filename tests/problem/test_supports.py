"""Water does not press on a supported face, in whatever axes the support is given."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import FAULTS, last_row, moved

SOIL = gp.Elastic(young=1000, poisson=0.3, unit_weight=20)


@pytest.mark.parametrize("angle", [0, 30, 90])
def test_an_inclined_base_under_water_carries_the_whole_weight(angle):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, sin], [-sin, cos]])
    mesh, axes = gp.box_mesh([2, 1], [2, 2], "Q2"), [[cos, sin]]
    along, up = f"{cos} * x + {sin} * y", f"{cos} * y - {sin} * x"
    supports = [
        gp.Support(f"{up} == 0", uy=0, axes=axes, name="base"),
        gp.Support(f"{along} == 0 or {along} == 2", ux=0, axes=axes),
    ]
    model = gp.Model(
        moved(mesh, mesh.points @ turn), SOIL, supports, down=[sin, -cos],
        water=gp.Water(unit_weight=10, pressure=f"10 * (1 - ({up}))"),
    )  # fmt: skip
    row = last_row(model)
    assert [row["base.fx"], row["base.fy"]] == pytest.approx(40 * turn[1], abs=1e-8)


def test_a_curved_support_carries_the_water():
    """A pore pressure that is the same everywhere strains nothing, and pushes on the support."""
    mesh = gp.box_mesh([1, np.pi / 2], [1, 4], "Q2")
    radii, angles = 1 + mesh.points[:, :1], mesh.points[:, 1]
    supports = [
        gp.Support("hypot(x, y) == 2", ux=0, cylinder=[[0, 0]], name="ring"),
        gp.Support("x == 0 and y == 1", ux=0),
    ]
    model = gp.Model(
        moved(mesh, radii * np.column_stack([np.cos(angles), np.sin(angles)])),
        gp.Elastic(young=1000, poisson=0.3), supports, water=gp.Water(unit_weight=10, pressure=5),
    )  # fmt: skip
    row = last_row(model)
    assert [row["ring.fx"], row["ring.fy"]] == pytest.approx([-10, -10], rel=1e-3)
    assert row["max_displacement"] < 1e-5


def test_supports_of_unlike_stages_share_a_node():
    history = gp.solve(
        gp.read_case(FAULTS / "supports-of-unlike-stages/case.toml"), backend="cpu"
    ).history
    assert history["roller.fy"][-1] > 1
    assert history["roller.fx"][-1] == pytest.approx(-history["roller.fy"][-1] / 2, rel=1e-9)
