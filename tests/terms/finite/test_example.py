"""The example of a necking bar, against Considère's rule and CalculiX."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import ROOT

# From CalculiX 2.20 on the same mesh of CAX8R, in increments of at most 0.015.
LAST_FORCE, LAST_NECK = 33_640, -3.491


@pytest.mark.slow
def test_the_bar_necks():
    model = gp.read_case(ROOT / "examples/necking.toml")
    history, (steel,) = gp.solve(model, backend="cpu").history, model.materials
    plastic = np.linspace(0, 0.5, 5001)
    stress = np.interp(plastic, *np.transpose(steel.hardening_curve))
    greatest = np.pi * 6.413**2 * (stress * np.exp(-plastic - stress / steel.young)).max()
    assert history["grip.fy"].max() == pytest.approx(greatest, rel=1e-3)
    assert history["grip.fy"][-1] == pytest.approx(LAST_FORCE, rel=0.01)
    assert history["neck.ux"][-1] == pytest.approx(LAST_NECK, rel=0.01)
    assert history["newton_iterations"].mean() < 6
