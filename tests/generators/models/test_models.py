"""The random models of fixed seeds keep every invariance."""

from dataclasses import replace

import pytest

import gpuplast as gp
from tests.generators.models.draft import FEATURES, Draft
from tests.generators.models.invariances import IN_ONE_PROCESS, Base, applies, check
from tests.io.checkpoints.test_resume import posix

DRAFTS = [Draft(seed) for seed in range(27)]


def test_the_seeds_have_every_feature_and_every_invariance():
    assert {name for draft in DRAFTS for name in draft.features} == set(FEATURES)
    assert all(any(applies(name, draft) for draft in DRAFTS) for name in IN_ONE_PROCESS)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("draft", DRAFTS, ids=lambda draft: draft.seed)
def test_a_random_model_keeps_every_invariance(draft):
    base = Base(draft)
    for name in IN_ONE_PROCESS:
        if applies(name, draft):
            check(base, name)


@pytest.mark.slow
def test_a_model_that_differs_a_little_is_noticed():
    base = Base(Draft(1))
    with pytest.raises(AssertionError, match="differs by"):
        base.assert_same_with(thickness=1.001)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [239, 323])
def test_a_small_part_that_collapses_first_sets_the_safety_factor(seed):
    """Its residual is within the default tolerance of the whole load, but not within a tenth."""
    model = Draft(seed, without=["anchor", "interface"]).model()
    precise = model.replace(analysis=replace(model.analysis, tolerance=1e-4))
    found, wanted = (gp.solve(each, backend="cpu").summary for each in (model, precise))
    assert found["safety_factor"] == pytest.approx(wanted["safety_factor"], rel=1e-3)
