"""What the tests of linear solvers ask of whole runs."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import gpuplast as gp
from tests.support import FAULTS


def fault(name, changes=None):
    return gp.read_case(FAULTS / name / "case.toml", changes)


def history_of(model, backend="cpu", **solver):
    return gp.solve(model.replace(solver=replace(model.solver, **solver)), backend=backend).history


def assert_resumes_to_the_last_bit(model, folder, after):
    """Interrupt a run after that step. Even its counts of iterations must repeat."""

    def stop(step):
        if step.number == after:
            raise KeyboardInterrupt

    model = model.replace(output=gp.Output(fields="none", plots=False))
    every_step = patch("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    with every_step, pytest.raises(KeyboardInterrupt):
        gp.solve(model, folder, backend="cpu", on_step=stop)
    seen = []
    resumed = gp.solve(model, folder, backend="cpu", resume=True, on_step=seen.append).history
    assert seen[0].number == after + 1
    for name, wanted in history_of(model).items():
        np.testing.assert_array_equal(resumed[name], wanted, name)
