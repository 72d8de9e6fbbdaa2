"""Multigrid's coarse levels follow the tangent during a run."""

import math

import gpuplast as gp
from gpuplast.linalg.iterative import MultigridCG
from tests.support import STEEL


def test_refreshing_saves_iterations_once_a_plastic_hinge_forms(monkeypatch):
    """The elastic coarse levels are far too stiff at the hinge. Keeping them must cost more."""
    cantilever = gp.Model(
        gp.box_mesh([4, 1], [24, 6], "Q2"),
        gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=200),
        [gp.Support("x == 0", ux=0, uy=0), gp.Support("x == 4", uy=0.2)],
        steps=gp.Steps(count=4),
        solver=gp.Solver(linear="multigrid-cg"),
    )

    def iterations():
        return gp.solve(cantilever, backend="cpu").history["linear_iterations"].sum()

    refreshed = iterations()
    monkeypatch.setattr(MultigridCG, "REFRESH_COST", math.inf)
    assert refreshed < 0.8 * iterations()
