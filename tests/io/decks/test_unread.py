"""Whatever a deck says is either heeded or refused with its line."""

import re

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.decks import read_job
from gpuplast.io.decks.audit import vocabulary
from gpuplast.io.meshes.abaqus.vocabulary import PARAMETERS
from gpuplast.model.rules import FormerRule
from tests.io.decks.test_jobs import deck, pulls, saved
from tests.support import FAULTS

PULL = "*CLOAD\nTIP, 1, 1"
EQUATION = "*EQUATION\n2\n12, 1, 1, 13, 1, -1\n"


def assert_refused(folder, text, line, words):
    """The refusal has those words, and names the last line that starts as `line` does."""
    number = max(k for k, each in enumerate(text.splitlines(), 1) if each.startswith(line))
    with pytest.raises(gp.InputError, match=rf"job.inp, line {number}: .*{re.escape(words)}"):
        gp.read_case(saved(folder, text))


@pytest.mark.parametrize(
    ("step", "more", "line", "words"),
    [
        ("*CLOAD\n12, 1, 1\n** a note\n\n13, 1, 1, 2", "", "13, 1, 1", "field 4, '2'"),
        ("*DLOAD\nE, P4, 1, , 7", "", "E, P4", "field 5"),
        ("*CLOAD\n12, 1, 1\n** a note\n13, 1, x", "", "13, 1, x", "where a number belongs"),
        ("", EQUATION.replace("-1", "?"), "12, 1, 1, 13", "where a number belongs"),
        ("*STATIC\n0.5, 2", "", "0.5, 2", "the line"),
        ("", "*PLASTIC\n1, 0, 20, 3\n", "1, 0, 20", "field 4"),
        ("", "*CYCLIC HARDENING\n7, 0\n", "7, 0", "*CYCLIC HARDENING"),
        ("", "*KINEMATIC\n1, 3\n", "1, 3", "*KINEMATIC"),
        ("", "*TRANSFORM, NSET=TIP\n1, 0, 0, 0, 1, 0\n3, 45\n", "3, 45", "the line"),
        ("", "*NSET, NSET=A, GENERATE\n11, 12, 1, 15, 16\n", "11, 12, 1,", "field 4"),
        ("", "*NSET, NSET=A, ELSET=E\n12\n", "12", "the line"),
        ("", "*NSET, NSET=A, GENERATE=NO\n11, 13\n", "*NSET", "GENERATE=NO"),
        ("", "*SURFACE, NAME=A\nE, S1, S2\n", "E, S1", "field 3"),
        ("*CLOAD, OP=NEW, OP=MOD", "", "*CLOAD", "OP is given twice"),
        ("*CLOAD, AMP=PEAK, AMPLITUDE=LONG", "", "*CLOAD", "AMPLITUDE is given twice"),
        ("*AMPLITUDE, NAME=PEAK\n0, 1", "", "*AMPLITUDE", "has this name already"),
        ("", PULL + "\n", "*CLOAD", "out of place"),
        ("", "*TEMPERATURE\nALL, 5\n", "*TEMPERATURE", "out of place"),
    ],
)
def test_what_would_have_no_effect_is_refused(tmp_path, step, more, line, words):
    assert_refused(tmp_path, deck(step, more=more), line, words)


def test_listing_a_parameter_does_not_get_it_accepted(tmp_path, monkeypatch):
    monkeypatch.setitem(vocabulary.PARAMETERS, "DENSITY", "PORE")
    assert_refused(tmp_path, deck("").replace("*DENSITY", "*DENSITY, POR"), "*DENS", "with PORE")


def test_each_reason_is_for_a_parameter_that_exists():
    known = PARAMETERS | vocabulary.PARAMETERS
    assert all(name in known[keyword].split() for keyword, name in vocabulary.UNREAD_PARAMETERS)


def test_what_cannot_change_the_answer_is_passed_over(tmp_path, caplog):
    unused = (
        "*EXPANSION, ZERO=20\n1e-5, 20\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 20\n"
        "*MATERIAL, NAME=SPARE\n*ELASTIC, TYPE=ORTHO\n1, 2\n*PLASTIC, HARDENING=USER\n"
        "*ORIENTATION, NAME=O, SYSTEM=SPHERICAL\n1, 0, 0, 0, 1, 0\n*CONDUCTIVITY\n50\n"
        "*SURFACE, NAME=N, TYPE=NODE, INTERNAL\nTIP, 1.\n*ELSET, ELSET=NONE\n"
        "*SOLID SECTION, ELSET=NONE, MATERIAL=SPARE, ORIENTATION=O\n2.\n"
        "*AMPLITUDE, NAME=LONG, TIME=TOTAL TIME\n0, 0, 4, 4\n"
    )
    step = "*BOUNDARY, OP=NEW\nX0, 1\nALL, 2, 3\n*CLOAD, FOLLOWER\nTIP, 1, 1, 0., ** four nodes, 4"
    text = deck(
        f"{step}\n*RESTART, WRITE, FREQUENCY=0", more=unused,
        opening="*STEP, NAME=A, INC=9\nPull, once\n", static="*STATIC, DIRECT\n1, 1, 1, 1, 0.01\n",
    )  # fmt: skip
    text = text.replace("1000, 0\n", "1000, 0, 293\n")
    assert pulls(tmp_path, text, dialect="calculix") == pytest.approx([4])
    assert "RESTART" not in caplog.text


def test_a_restart_file_that_is_not_written_is_mentioned(tmp_path, caplog):
    gp.read_case(saved(tmp_path, deck("*RESTART, WRITE")))
    assert "*RESTART at job.inp, line 35 writes no restart file" in caplog.text


@pytest.mark.parametrize(
    "card",
    [
        EQUATION, "*TIE, NAME=T\nEND, END", "*RIGID BODY, NSET=TIP", "*SPRING, ELSET=E\n1\n1.",
        "*COUPLING, REF NODE=11, SURFACE=END", "*TRANSFORM, NSET=TIP\n0, 1, 0, 1, 0, 0",
        "*PLASTIC\n1, 0", "*SOLID SECTION, ELSET=E, MATERIAL=M", "*NODE\n99, 0, 0, 0",
        "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 1",
    ],
)  # fmt: skip
def test_model_data_in_a_later_step_are_refused(tmp_path, card):
    assert_refused(tmp_path, deck(PULL, card), card[:5], "Move it before the first *STEP")


def test_model_data_that_calculix_reads_first_may_stand_in_the_first_step(tmp_path):
    path = saved(tmp_path, deck("*PLASTIC\n7, 0", PULL))
    assert gp.read_case(path).materials[0].yield_stress == 7
    with pytest.raises(gp.InputError, match=r"\*PLASTIC is model data"):
        gp.read_case(path, dialect="abaqus")


def test_an_equation_inside_a_step_is_refused_unless_a_stored_run_had_it():
    path = FAULTS / "equation-inside-a-step/job.inp"
    with pytest.raises(gp.InputError, match=r"job.inp, line 56: \*EQUATION is model data"):
        gp.read_case(path)
    job = read_job(path, former_rules=frozenset([FormerRule.DECK_LENIENCE]))
    assert len(job.model.constraints) == 1


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("sorted", "", ""),
        ("sorted", "3, 6, 9\n", "9, 3, 6\n"),
        ("unsorted", "", ""),
        ("unsorted", "unsorted\n1, 8, 7", "unsorted\n1\n*Nset, nset=LEFT, unsorted\n8, 7"),
        ("unsorted", "unsorted\n1, 8, 7", "unsorted, generate\n1, 1\n8, 8\n7, 7"),
        ("unsorted", "LEFT, unsorted\n1, 8, 7", "A\n8\n*Nset, nset=LEFT, unsorted\n1, A, 7"),
    ],
)
def test_an_equation_pairs_sets_in_abaqus_order(tmp_path, name, old, new):
    text = (FAULTS / f"abaqus-equation-set-order/{name}.inp").read_text()
    assert old in text
    result = gp.solve(gp.read_case(saved(tmp_path, text.replace(old, new))), backend="cpu")
    stress = result.fields()["stress"]
    assert stress == pytest.approx(np.eye(stress.shape[1])[[0] * 9], abs=1e-6)


def test_a_calculix_deck_is_told_that_its_sets_are_sorted(tmp_path, caplog):
    text = (FAULTS / "abaqus-equation-set-order/unsorted.inp").read_text()
    gp.read_case(saved(tmp_path, text), dialect="calculix")
    gp.read_case(saved(tmp_path, text.replace(", unsorted", "")), dialect="abaqus")
    assert "UNSORTED" not in caplog.text
    gp.read_case(saved(tmp_path, text.replace(", unsorted", "")), dialect="calculix")
    assert "line 25 pairs the nodes of 'LEFT' by rising number" in caplog.text


def test_a_thickness_with_a_decimal_comma_is_refused(tmp_path):
    text = (FAULTS / "abaqus-equation-set-order/sorted.inp").read_text()
    assert_refused(tmp_path, text.replace("=M\n1.\n", "=M\n1,5\n"), "1,5", "field 2")


def test_the_enhanced_hourglass_control_bends_as_a_beam_does(tmp_path):
    path = FAULTS / "abaqus-enhanced-hourglass/job.inp"
    sink = -gp.solve(gp.read_case(path), backend="cpu").fields()["displacement"][:, 2].min()
    assert sink == pytest.approx(0.01905, rel=0.02)
    earlier = read_job(path, former_rules=frozenset([FormerRule.DECK_ELEMENTS])).model
    assert earlier.formulation == "reduced"
    scaled = path.read_text().replace("hourglass=ENHANCED", "hourglass=STIFFNESS\n5., 1., 1.")
    assert_refused(tmp_path, scaled, "*Section Controls", "factor on the hourglass stiffness")


def test_only_the_section_with_the_enhanced_control_has_it(tmp_path):
    text = (FAULTS / "abaqus-enhanced-hourglass/job.inp").read_text()
    halves = "*Elset, elset=A, generate\n1, 4\n*Elset, elset=B, generate\n5, 10\n"
    halves += "*Solid Section, elset=B, material=M\n*Solid Section, elset=A"
    job = read_job(saved(tmp_path, text.replace("*Solid Section, elset=EALL", halves)))
    assert job.sections.formulations.cells_with("incompatible").tolist() == [0, 1, 2, 3]
    assert len(job.sections.formulations.cells_with("reduced")) == 6


def test_a_curve_from_a_proof_stress_holds_that_stress_from_zero_on(tmp_path):
    model = gp.read_case(FAULTS / "calculix-forms-refused/proof-stress.inp")
    assert model.materials[0].hardening_curve == ((0, 250), (0.002, 250), (0.1, 400))
    stretched = deck(
        "*BOUNDARY\nTIP, 1, 1, 0.004", "*BOUNDARY\nTIP, 1, 1, 0.024",
        more="*PLASTIC\n1, 0.005\n2, 0.01\n",
    ).replace("ALL, 2, 6", "11, 2, 3\n15, 2")  # fmt: skip
    assert pulls(tmp_path, stretched) == pytest.approx([1, 2])
