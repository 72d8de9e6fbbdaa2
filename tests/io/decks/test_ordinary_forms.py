"""Forms that preprocessors write and that must run, and forms that two programs read otherwise."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.decks import read_job
from gpuplast.model.rules import FormerRule
from tests.io.decks.test_jobs import PLASTIC, deck, pulls, saved
from tests.io.decks.test_unread import PULL, assert_refused

LENIENT = frozenset([FormerRule.DECK_LENIENCE])
RUBBER = "*MATERIAL, NAME=R\n*HYPERELASTIC, NEO HOOKE\n1, 0\n*DENSITY, PORE FLUID\n1\n"
WAVE = "*AMPLITUDE, NAME=W, DEFINITION=PERIODIC\n1, 6.28, 0, 0\n0, 1\n"
SPRING = "*ELEMENT, TYPE=SPRING1, ELSET=S\n6, 12\n*SPRING, ELSET=S\n2\n5.\n"


def test_definitions_that_nothing_uses_may_be_of_any_kind(tmp_path):
    assert pulls(tmp_path, deck(PULL, more=RUBBER + WAVE)) == pytest.approx([4])


@pytest.mark.parametrize(
    ("step", "more", "line", "words"),
    [
        ("", RUBBER + "*SOLID SECTION, ELSET=E, MAT=r\n", "*DENS", "with PORE FLUID is not"),
        ("*CLOAD, AMP=w\nTIP, 1, 1", WAVE, "*AMPLITUDE", "PERIODIC is not supported, only TABULAR"),
        ("", RUBBER + "*Hourglass  Stiffness\n1\n", "*Hour", "*HOURGLASS STIFFNESS is not"),
        ("*CLOAD, Time Delay=1", "", "*CLOAD", "with TIME DELAY is not"),
        ("", "*PLASTIC, DEPENDENCIES=1\n1, 0, 0, 0\n", "*PLASTIC", "DEPENDENCIES=1 is not"),
        ("*BOUNDARY\nTIP, 11, 11, 5", "", "TIP, 11", "from *TEMPERATURE"),
        ("*CLOAD\n12, 1, 1\n13, 4, 1\n16, 1, 1", "", "13, 4", "would be lost"),
        ("*DLOAD\nE, P4, 1\nE, HP4, 1", "", "E, HP4", "'HP4' is not supported"),
        ("*DLOAD\nE, BX, 1\nS, GRAV, 1, 1", SPRING, "*DLOAD", "no solids"),
    ],
)
def test_a_refusal_has_the_decks_spelling_and_line(tmp_path, step, more, line, words):
    assert_refused(tmp_path, deck(step, more=more), line, words)


def test_parameters_that_say_nothing_new_are_accepted(tmp_path):
    more = (
        "*AMPLITUDE, NAME=A, VALUE=RELATIVE, SMOOTH=0.05\n0, 0, 1, 2\n*NODE\n99, 2, 0.5, 0.5\n"
        "*COUPLING, CONSTRAINT NAME=C, REF NODE=99, SURFACE=END\n"
        "*DISTRIBUTING, WEIGHTING METHOD=UNIFORM, ROTATIONAL COUPLING=STRUCTURAL\n"
    )
    text = deck("*CLOAD, AMPLITUDE=A\n99, 1, 3", more=more)
    text = text.replace("*ELASTIC", "*ELASTIC, MODULI=LONG TERM, DEPENDENCIES=0")
    assert pulls(tmp_path, text) == pytest.approx([6])


def test_the_weight_of_a_set_with_springs_is_that_of_its_solids(tmp_path):
    text = deck("*DLOAD\nBOTH, GRAV, 2, 1, 0, 0", more=SPRING + "*ELSET, ELSET=BOTH\nE, S\n")
    assert pulls(tmp_path, text) == pytest.approx([12])


def test_a_number_in_a_data_line_is_a_node_though_a_set_has_that_name(tmp_path, caplog):
    sets = "*NSET, NSET=12\nTIP\n*NSET, NSET=7\nTIP\n*TRANSFORM, NSET=12\n-1, 0, 0, 0, 1, 0\n"
    text = deck("*CLOAD\n12, 1, 1", "*CLOAD, OP=NEW\n7, 1, 1", more=sets)
    assert pulls(tmp_path, text) == pytest.approx([-1, -4])
    assert caplog.text.count("is the name of a set too") == 1
    rules = frozenset([FormerRule.DECK_SET_ORDER])
    former = read_job(tmp_path / "job.inp", former_rules=rules).model
    assert -gp.solve(former, backend="cpu").history["X0.fx"] == pytest.approx([-4, -4])


@pytest.mark.parametrize(("dialect", "warns"), [("calculix", True), ("abaqus", False)])
def test_the_origin_of_an_orientation_is_only_abaquss(tmp_path, caplog, dialect, warns):
    text = deck(PULL, more="*ORIENTATION, NAME=O\n2, 2, 1, 0, 2, 1, 1, 1, 1\n")
    text = text.replace("MATERIAL=M", "MATERIAL=M, ORIENTATION=O")
    axes = read_job(saved(tmp_path, text), dialect=dialect).sections.systems[0].axes
    assert axes == ((1, 1, 0), (-1, 1, 0))
    assert ("ccx passes it over" in caplog.text) == warns


@pytest.mark.parametrize(
    ("load", "warns"),
    [
        ("GRAV, 1, 0, -1, 0", False), ("CENTRIF, 1, 0, 5, 0, 0, -1, 0", False), ("BX, 1", False),
        ("GRAV, 1, 1, 0, 0", True), ("CENTRIF, 1, 0, 0, 0, 0, 0, 1", True),
        ("CENTRIF, 1, 1, 0, 0, 0, 1, 0", True),
    ],
)  # fmt: skip
def test_weight_or_spin_off_the_axis_of_a_ring_draws_a_warning(tmp_path, caplog, load, warns):
    text = (
        "*NODE\n1, 1, 0\n2, 2, 0\n3, 2, 1\n4, 1, 1\n*ELEMENT, TYPE=CAX4, ELSET=E\n1, 1, 2, 3, 4\n"
        "*SOLID SECTION, ELSET=E, MATERIAL=M\n*MATERIAL, NAME=M\n*ELASTIC\n1, 0\n*DENSITY\n1\n"
        f"*STEP\n*STATIC\n*DLOAD\nE, {load}\n*END STEP\n"
    )
    gp.read_case(saved(tmp_path, text))
    assert ("line 17: this" in caplog.text) == warns


def test_a_stored_run_keeps_the_last_of_two_values(tmp_path):
    second = "*CLOAD, OP=MOD, OP=NEW, AMP=PEAK, AMPLITUDE=LONG\n12, 1, 1"
    path = saved(tmp_path, deck(PULL, second, more="*SECTION CONTROLS, NAME=C, SHELL=1\n"))
    model = read_job(path, former_rules=LENIENT).model
    assert -gp.solve(model, backend="cpu").history["X0.fx"] == pytest.approx([4, 2])


def test_a_second_part_of_one_name_is_refused_only_in_a_fresh_job(tmp_path, caplog):
    mesh, rest = deck("").split("*AMPLITUDE", 1)
    part = f"*PART, NAME=P\n{mesh}*END PART\n"
    placed = "*ASSEMBLY, NAME=A\n*INSTANCE, NAME=I, PART=P\n*END INSTANCE\n*END ASSEMBLY\n"
    text = part + part.replace(", 2, ", ", 3, ") + placed + rest[rest.index("*MATERIAL") :]
    assert_refused(tmp_path, text, "*PART", "an earlier *PART has this name")
    path = tmp_path / "job.inp"
    for read in (gp.read_mesh(path), read_job(path, former_rules=LENIENT).model.mesh):
        assert read.measure == pytest.approx(3)
    assert caplog.text.count("and the last counts") == 2


def test_time_points_end_increments_in_later_steps_too(tmp_path):
    more = PLASTIC.format("") + "*TIME POINTS, NAME=T\n0.3\n"
    steps = "*NODE FILE, TIME POINTS=T\nU", "*EL FILE\nS", "*NODE FILE, FREQUENCY=1\nU", ""
    path = saved(tmp_path, deck(*steps, more=more))
    for rules, times in ((frozenset(), [0.3, 1, 1.3, 2, 3, 4]), (LENIENT, [0.3, 1, 2, 3, 4])):
        history = gp.solve(read_job(path, former_rules=rules).model, backend="cpu").history
        np.testing.assert_allclose(history["load_factor"], times)
