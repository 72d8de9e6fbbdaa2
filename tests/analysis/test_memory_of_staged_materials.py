"""The memory estimate, where cells have several materials in turn."""

from dataclasses import replace

import gpuplast as gp
from gpuplast.analysis.plan import make_plan
from gpuplast.backend import select_backend
from tests.terms.test_material_change import STEEL, bar


def test_each_further_material_adds_at_least_its_arrays():
    def model_with(*stages):
        return bar([replace(STEEL, stages=each) for each in stages], [1, 2, 3], 3)

    one, two, three = (
        make_plan(model, select_backend("cpu")).host_memory
        for model in (model_with([1, 2, 3]), model_with(1, [2, 3]), model_with(1, 2, 3))
    )
    points = gp.check(model_with([1, 2, 3]))["points"]
    stress_plastic_strain_and_eigenstrain = 8 * 3 * 6 * points
    assert min(two - one, three - two) >= stress_plastic_strain_and_eigenstrain
