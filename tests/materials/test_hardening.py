"""Measured hardening tables."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import STEEL, bar


def test_small_dips_give_way_to_the_rising_envelope():
    measured = [[0, 360], [0.001, 350], [0.01, 355], [0.02, 400], [0.03, 398]]
    for strain, stress in ((0.005, 360), (0.05, 400)):
        result = gp.solve(
            bar(gp.VonMises(**STEEL, hardening_curve=measured), strain=strain), backend="cpu"
        )
        assert result.history["p.sxx"][-1] == pytest.approx(stress)
        (warning,) = result.summary["warnings"]
        assert "up to 2.9% above it, at a plastic strain of 0.001" in warning


def test_noise_is_accepted_wherever_it_ends():
    strains = np.linspace(0, 0.2, 200)
    for seed in range(20):
        noise = 1 + np.random.default_rng(seed).normal(scale=0.004, size=200)
        curve = np.column_stack([strains, (500 - 200 * np.exp(-40 * strains)) * noise])
        assert gp.VonMises(**STEEL, hardening_curve=curve).hardens


@pytest.mark.parametrize(
    "stresses",
    [[300, 400, 392, 385], [300, 400, 300, 450], [300, 290, 280, 270], [300, 400, 400, -1]],
)
def test_softening_is_refused(stresses):
    with pytest.raises(gp.InputError, match=r"falls by .*%, and with softening"):
        gp.VonMises(**STEEL, hardening_curve=list(zip([0, 0.1, 0.2, 0.3], stresses, strict=True)))
