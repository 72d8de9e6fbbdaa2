"""Random decks of fixed seeds, beside the real ccx."""

import shutil

import pytest

from tests.generators.decks.__main__ import main
from tests.generators.decks.comparison import CCX, examine, largest_gaps
from tests.generators.decks.generator import random_deck, without
from tests.generators.decks.registry import CHANCES, DIFFERENCES

SEEDS = range(301, 421)
needs_ccx = pytest.mark.skipif(not shutil.which(CCX), reason="needs CalculiX's ccx")


@pytest.mark.slow
@needs_ccx
@pytest.mark.parametrize("first", SEEDS[::20])
def test_each_deck_agrees_with_ccx_or_has_a_known_difference(first):
    verdicts = {seed: examine(random_deck(seed)) for seed in range(first, first + 20)}
    assert not {s: v for s, v in verdicts.items() if v.outcome in ("differ", "refused")}
    assert sum(each.outcome == "agree" for each in verdicts.values()) >= 15


@pytest.mark.slow
@needs_ccx
def test_a_quirk_is_found_shrunk_and_kept(tmp_path, capsys):
    options = "--on", "CAX4,radial_forces", "--shrink", "--keep"
    assert main(["414", "414", *options, str(tmp_path)]) == 1
    assert "414 differ CAX4 [radial_forces] dat forces" in capsys.readouterr().out
    assert (tmp_path / "414/ccx/job.frd").exists()


def test_the_fixed_seeds_have_every_feature():
    assert {name for seed in SEEDS for name in random_deck(seed).used} >= set(CHANCES) - set(
        DIFFERENCES
    )


def test_dropping_a_feature_leaves_the_rest_of_a_deck():
    deck = random_deck(7, on=["C3D8", "equation"])
    lines = without(random_deck(7, on=["C3D8"]), "equation").lines
    assert {line for line in deck.lines if line not in lines and "*" in line} == {"*EQUATION"}


def test_a_wrong_missing_or_undefined_value_is_a_gap():
    theirs = {("dat stresses", 1.0): {(1, 1): [4.0, 2.0]}}
    for row, wanted in (([4, 1], 0.25), ([4], float("inf")), ([4, float("nan")], float("inf"))):
        ours = {("dat stresses", 1.0): {(1, 1): row}}
        assert largest_gaps(theirs, ours)["dat stresses"][0] == wanted
    assert largest_gaps(theirs, {})["dat stresses"][0] == float("inf")
