"""Elements that steps remove and add, and a search for the limit load in the last step."""

import pytest

import gpuplast as gp
from tests.io.decks.test_jobs import FREE_SIDES, deck, pulls, saved
from tests.support import FAULTS

TWIN = """\
*NODE, NSET=ALL
21, 0, 2, 0\n22, 2, 2, 0\n23, 0, 2, 1\n24, 2, 2, 1
*ELEMENT, TYPE=C3D8, ELSET=TWIN
6, 14, 13, 22, 21, 18, 17, 24, 23
*NSET, NSET=X0\n21, 23
*NSET, NSET=TIP\n22, 24
*SOLID SECTION, ELSET=TWIN, MATERIAL=M
"""
REMOVE, ADD = (f"*MODEL CHANGE, TYPE=ELEMENT, {how}\nTWIN\n" for how in ("REMOVE", "ADD"))
SEARCH = {"analysis.type": "limit-load"}


def stretch(strain):
    return f"*BOUNDARY\nTIP, 1, 1, {2 * strain}"


@pytest.mark.parametrize("dialect", ["calculix", "abaqus"])
@pytest.mark.parametrize(
    ("steps", "wanted"),
    [
        ([stretch(0.001), REMOVE, ADD, stretch(0.003)], [2, 1, 1, 5]),
        ([REMOVE + stretch(0.001)], [1]),
        ([ADD + stretch(0.001), REMOVE, REMOVE + stretch(0.002)], [2, 1, 2]),
    ],
    ids=["back without strain", "in the only step", "twice"],
)
def test_a_second_brick_carries_its_share_while_it_is_there(tmp_path, steps, wanted, dialect):
    assert pulls(tmp_path, deck(*steps, more=TWIN), dialect=dialect) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("card", "words"),
    [
        (ADD.replace("ADD", "ADD=WITH STRAIN"), "ADD=WITH STRAIN is not supported"),
        (ADD.replace(", ADD", ""), "either ADD or REMOVE"),
        (REMOVE.replace("TWIN", "TWIN, 5"), "leaves no element"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(tmp_path, card, words):
    with pytest.raises(gp.InputError, match=words):
        gp.read_case(saved(tmp_path, deck(card, more=TWIN)))


def test_a_deck_finds_hills_limit_of_a_thick_tube():
    model = gp.read_case(FAULTS / "deck-limit-load/tube.inp", SEARCH)
    found = gp.solve(model, backend="cpu").summary["limit_load_factor"]
    assert found == pytest.approx(0.7491, rel=0.005)
    with pytest.raises(gp.ConvergenceError, match=r"limit-load.*gpuplast run with --set"):
        gp.solve(gp.read_case(FAULTS / "deck-limit-load/tube.inp"), backend="cpu")


@pytest.mark.parametrize(
    ("last", "wanted"),
    [("*CLOAD\nTIP, 1, 1", 3), ("*DLOAD\nE, P4, -3", 2), ("*CLOAD, OP=NEW\n*DLOAD\nE, P4, -3", 6)],
)
def test_a_search_scales_what_the_last_step_changes(tmp_path, last, wanted):
    """The brick carries 8. The first step gives it 2, and each of these would add 2 or 3 or 1."""
    text = deck("*CLOAD\nTIP, 1, 0.5", last, more="*PLASTIC\n8, 0\n").replace(*FREE_SIDES)
    result = gp.solve(gp.read_case(saved(tmp_path, text), SEARCH), backend="cpu")
    assert result.summary["limit_load_factor"] == pytest.approx(wanted, rel=0.005)


def test_a_search_needs_a_load_that_the_last_step_changes(tmp_path):
    text = deck("*CLOAD\nTIP, 1, 0.5", "", more="*PLASTIC\n8, 0\n")
    with pytest.raises(gp.InputError, match=r"line 40: this last step changes no \*CLOAD"):
        gp.read_case(saved(tmp_path, text), SEARCH)
