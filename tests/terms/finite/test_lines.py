"""Linearised stresses along a line that turns and stretches with the body."""

from dataclasses import replace
from math import cos, log, sin

import numpy as np
import pytest

import gpuplast as gp
from tests.terms.finite.models import HENCKY, YOUNG


def fanned(along_x, along_y, turn):
    """A strip in which x and y become those formulas, and which is then turned."""
    c, s = cos(turn), sin(turn)
    ux, uy = (
        f"{c} * ({along_x}) - {s} * ({along_y}) - x",
        f"{s} * ({along_x}) + {c} * ({along_y}) - y",
    )
    return gp.Model(
        gp.box_mesh([1e-3, 1], [1, 40], "Q1"), replace(HENCKY, poisson=0.0),
        gp.Support("x >= 0", ux=ux, uy=uy), strain="finite", steps=gp.Steps(count=1),
        lines=gp.Line("l", [0, 0], [0, 1], bending="normal"),
    )  # fmt: skip


def test_the_plane_across_a_line_turns_with_it(backend):
    upright, turned = (
        gp.solve(fanned("x * (1 + (y - 0.5) / 100)", "y", turn), backend=backend)
        for turn in (0, 1.0)
    )
    bending = YOUNG * 0.005
    assert upright.history["l.membrane_bending"][-1] == pytest.approx(bending, rel=0.02)
    for name in ("l.membrane", "l.membrane_bending"):
        assert turned.history[name] == pytest.approx(upright.history[name], rel=1e-6)
    assert turned.line("l")["membrane_bending"].max() == pytest.approx(bending, rel=0.02)


def test_the_membrane_stress_is_the_mean_over_the_deformed_line():
    """The stretch is 1 + y. The stress times the deformed length is then E ln(1 + y) dy."""
    result = gp.solve(fanned("x", "y + y**2 / 2", 0), backend="cpu")
    mean = YOUNG * (2 * log(2) - 1) / 1.5
    assert result.history["l.membrane"][-1] == pytest.approx(mean, rel=1e-3)
    assert np.allclose(result.line("l")["membrane_syy"], mean, rtol=1e-3)
