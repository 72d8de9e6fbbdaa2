"""A search for collapse says when only springs, which never yield, are in its mechanism's way."""

import pytest

import gpuplast as gp
from tests.flow.test_conditions import warnings_in

STEEL = gp.VonMises(young=2e5, poisson=0.3, yield_stress=100)


def pulled_bar(*constraints, supports=()):
    return gp.Model(
        gp.box_mesh([2, 1], [2, 1]), STEEL, [gp.Support("y == 0", uy=0), *supports],
        gp.Traction("x == 2", [1, 0]), constraints=constraints, kind="plane-stress",
        analysis=gp.Analysis("limit-load"),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("constraint", "resists"),
    [
        (gp.Foundation("x == 2", 0.01), True),
        (gp.Spring("x == 2", 1e-4, direction="ux"), True),
        (gp.Foundation("y == 1", 1e3, tension=False), False),  # the bar draws away from it
    ],
)
def test_soft_springs_in_the_way_get_a_warning(constraint, resists, caplog):
    model = pulled_bar(constraint, supports=[gp.Support("x == 0", ux=0)])
    summary = gp.solve(model, backend="cpu").summary
    assert summary["limit_load_factor"] == pytest.approx(100, rel=2e-3)
    assert ["no true limit" in each for each in warnings_in(caplog)] == [True] * resists


def test_springs_that_only_carry_the_body_get_none(backend, caplog):
    model = pulled_bar(gp.Foundation("x == 0", 1e4))
    weak_end = gp.VonMises(young=2e5, poisson=0.3, yield_stress="200 - 100 * (x > 1)")
    summary = gp.solve(model.replace(materials=weak_end), backend=backend).summary
    assert 100 <= summary["limit_load_factor"] <= 116  # between plane stress and plane strain
    assert not warnings_in(caplog)
