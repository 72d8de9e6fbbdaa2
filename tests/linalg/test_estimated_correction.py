"""Newton's method estimates its last correction, and is as accurate as if it solved for it."""

import numpy as np
import pytest

from gpuplast.analysis.newton import Newton
from tests.analysis import recorded_cases
from tests.linalg.runs import fault, history_of
from tests.reference_cases import model_of

slow = pytest.mark.slow
THIN = {"mesh.size": [400, 240, 4], "mesh.cells": [10, 6, 1]}


def error_of(history, exact):
    """The largest of any step, in the displacement and in the square root of the energy."""
    return max(
        np.abs(history[key] ** power - exact[key] ** power).max() / exact[key].max() ** power
        for key, power in (("max_displacement", 1), ("elastic_energy", 0.5))
    )


@pytest.mark.parametrize(
    ("make", "linear", "share_of_solves"),
    [
        (recorded_cases.cyclic_l_shape, "multigrid-cg", 0.85),
        pytest.param(recorded_cases.twisted_beam, "multigrid-cg", 0.9, marks=slow),
        pytest.param(recorded_cases.pit_and_backfill, "direct", 0.85, marks=slow),
        pytest.param(recorded_cases.non_associated_footing, "multigrid-cg", 0.85, marks=slow),
        pytest.param(recorded_cases.tied_blocks, "jacobi-cg", 1.0, marks=slow),
        pytest.param(lambda: model_of("hill-sphere"), "multigrid-cg", 0.85, marks=slow),
        pytest.param(lambda: fault("flowing-footing"), "direct", 0.95, marks=slow),
        pytest.param(lambda: fault("thin-wall", THIN), "multigrid-cg", 1.0, marks=slow),
        pytest.param(lambda: fault("stiff-arm-prescribed"), "multigrid-cg", 1.0, marks=slow),
    ],
)
def test_fewer_solves_give_as_good_an_answer(make, linear, share_of_solves, monkeypatch):
    model = make()
    estimated = history_of(model, linear=linear)
    monkeypatch.setattr(Newton, "_expects_negligible", lambda *_: False)
    confirmed = history_of(model, linear=linear)
    exact = history_of(model, linear="direct", tolerance=1e-12)
    solves = [each["newton_iterations"].sum() for each in (estimated, confirmed)]
    assert solves[0] <= share_of_solves * solves[1]
    allowed = 2 * model.solver.tolerance
    assert error_of(estimated, exact) <= max(1.1 * error_of(confirmed, exact), allowed)
