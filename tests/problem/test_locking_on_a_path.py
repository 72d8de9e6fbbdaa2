"""On a load path, axisymmetric quadrilaterals draw a warning only if a support pushes them."""

import pytest

import gpuplast as gp
from gpuplast.problem.locking import warn_of_locking
from gpuplast.problem.problem import Problem


@pytest.mark.parametrize("settlement", [0, 0.1])
def test_only_a_pushed_footing_draws_the_warning(caplog, settlement):
    clay = gp.MohrCoulomb(young=500, poisson=0.3, cohesion=1, friction_angle=0)
    supports = [gp.Support("y == 0", uy=0), gp.Support("y == 1 and x <= 1", uy=-settlement)]
    model = gp.Model(gp.box_mesh([2, 1], [2, 1], "Q2"), clay, supports, kind="axisymmetric")
    warn_of_locking(model, Problem(model).regions)
    assert ("quad8 cells lock" in caplog.text) == bool(settlement)
