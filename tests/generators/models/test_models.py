"""The random models of fixed seeds keep every invariance."""

import pytest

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
