"""Tables in temperature, *CREEP and *VISCO. The brick is 2 by 1 by 1."""

import numpy as np
import pytest

import gpuplast as gp
from tests.io.decks.test_jobs import FREE_SIDES, deck, pulls, saved

slow = pytest.mark.slow
SOFTENING = "1000, 0, 0\n500, 0, 200\n"
WARM = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 40\n"
PULL, CREEP = "*BOUNDARY\nTIP, 1, 1, 0.002", "*CREEP\n1e-4, 2, 0\n"


def softening(*steps, more=""):
    return deck(*steps, more=more).replace("1000, 0\n", SOFTENING)


def creeping(*steps, more=CREEP):
    """Each step has its own procedure."""
    return deck(*steps, more=more, static="").replace(*FREE_SIDES)


def test_the_modulus_is_that_of_the_initial_and_then_of_the_given_temperature(tmp_path):
    text = softening(PULL, "*TEMPERATURE\nALL, 100", "*TEMPERATURE\nALL, 900", more=WARM)
    assert pulls(tmp_path, text) == pytest.approx([0.9, 0.75, 0.5])


@pytest.mark.parametrize(("dialect", "wanted"), [("calculix", 1), ("abaqus", 0.75)])
def test_with_no_temperature_a_table_is_read_as_the_dialect_does(tmp_path, caplog, dialect, wanted):
    text = softening(PULL).replace("1000, 0, 0", "1000, 0, -200")
    assert pulls(tmp_path, text, dialect=dialect) == pytest.approx([wanted])
    assert "no temperature" in caplog.text


@slow
def test_abaqus_interpolates_engineering_constants_and_ccx_the_stiffness(tmp_path):
    rows = "1000, 1000, 1000, 0.4, 0, 0, 1, 1\n1, 0\n1000, 1000, 1000, 0, 0, 0, 1, 1\n1, 80\n"
    text = deck(PULL, more=WARM).replace("\n1000, 0\n", f", TYPE=ENGINEERING CONSTANTS\n{rows}")
    assert pulls(tmp_path, text, dialect="abaqus") == pytest.approx([1 / (1 - 0.2**2)])
    assert pulls(tmp_path, text, dialect="calculix") == pytest.approx([(1 / (1 - 0.4**2) + 1) / 2])


def test_expansion_is_the_secant_from_its_zero(tmp_path):
    more = f"*EXPANSION, ZERO=-60\n1e-5, 0\n3e-5, 200\n{WARM}"
    text = softening("*BOUNDARY\nTIP, 1, 1\n*TEMPERATURE\nALL, 100", more=more)
    assert pulls(tmp_path, text) == pytest.approx([-750 * (2e-5 * 160 - 1.4e-5 * 100)])


@slow
def test_curves_of_unlike_strains_are_blended(tmp_path):
    more = f"*PLASTIC\n1, 0, 0\n2, 0.01, 0\n0.5, 0, 80\n0.6, 0.001, 80\n{WARM}"
    text = deck("*BOUNDARY\nTIP, 1, 1, 0.0121", more=more).replace(*FREE_SIDES)
    assert pulls(tmp_path, text) == pytest.approx([(1.5 + 0.6) / 2])  # at a plastic strain of 0.005


@slow
@pytest.mark.parametrize("dialect", ["abaqus", "calculix"])
def test_a_bar_relaxes_only_in_visco_steps(tmp_path, dialect):
    text = creeping(f"*STATIC\n50, 50\n{PULL}", "*VISCO, CETOL=1e-3\n30, 30", "*STATIC\n70, 70")
    relaxed = 1 / (1 + 1000 * 1e-4 * 30)
    found = pulls(tmp_path, text, dialect=dialect)
    assert [found[0], *found[-2:]] == pytest.approx([1, relaxed, relaxed], rel=0.005)


@slow
def test_a_visco_step_is_loaded_at_its_start_and_heeds_a_tight_cetol(tmp_path):
    usual, tight = (
        pulls(tmp_path, creeping(f"*VISCO, CETOL={cetol}\n10, 10\n{PULL}"))
        for cetol in (1e-3, 1e-7)
    )
    assert usual[-1] == pytest.approx(0.5, rel=5e-3)
    assert tight[-1] == pytest.approx(0.5, rel=1e-4)
    assert len(tight) > 3 * len(usual)


@slow
@pytest.mark.parametrize(("dialect", "wanted"), [("calculix", 0), ("abaqus", 2 * 1e-4 * 10 / 3)])
def test_ccx_drops_a_removed_load_at_the_start_of_a_visco_step(tmp_path, dialect, wanted):
    """A stress of 1 that fades creeps by a third of what it would if it stayed."""
    text = creeping("*STATIC\n*CLOAD\nTIP, 1, 0.25", "*VISCO, CETOL=1\n10, 10\n*CLOAD, OP=NEW")
    text = text.replace("*STEP\n*VISCO", "*STEP, AMPLITUDE=RAMP\n*VISCO")
    result = gp.solve(gp.read_case(saved(tmp_path, text), dialect=dialect), backend="cpu")
    assert result.fields()["displacement"][:, 0].max() == pytest.approx(wanted, abs=3e-6)


def test_creep_takes_its_tables_and_abaqus_adds_plasticity(tmp_path):
    more = f"*PLASTIC\n3, 0\n*CREEP, LAW=TIME\n1e-4, 2, 0, 0\n3e-4, 2, 0, 100\n{WARM}"
    text = creeping("*VISCO, CETOL=1e-3", more=more)
    (material,) = gp.read_case(saved(tmp_path, text), dialect="abaqus").materials
    point = gp.drive_point(material, stress={"xx": 2}, time=[0, 1], temperature=40)
    assert point.strain[:, 0] == pytest.approx(0.002 + np.array([0, 1.8e-4 * 4]))
    assert material.yield_stress == 3


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (deck("").replace("1000, 0\n", "1000, 0, 20\n900, 0, 20\n"), "do not rise: 20 follows 20"),
        (deck("", more="*PLASTIC\n2, 0, 50\n1, 0, 20\n"), r"\*PLASTIC do not rise"),
        (deck("", more="*PLASTIC, HARDENING=KINEMATIC\n2, 0\n1, 0, 9\n"), "kinematic curves by"),
        (softening("").replace("500, 0, 200", "-5, 0, 200"), "Young's modulus.*out of range"),
        (deck("").replace("*DENSITY\n3\n", "*DENSITY\n3, 0\n2, 9\n"), "DENSITY by temperature"),
        (deck("", more="*CREEP\n1e-4, 2, -0.5\n"), "time exponent"),
        (deck("", more="*CREEP\n1e-4, 0.5, 0\n"), "exponent n.*out of range"),
        (deck("", more="*CREEP, LAW=USER\n"), "LAW=USER is not supported"),
        (deck("", more=f"*PLASTIC\n1, 0\n{CREEP}"), "only above the yield"),
        (deck("", more="*CREEP\n1, 2, 0, 0\n2, 2, 0, 9\n"), "the same temperatures"),
        (deck("*VISCO, CETOL=1"), r"both \*STATIC and \*VISCO"),
        (creeping("*VISCO, CETOL=-1"), "CETOL is negative"),
    ],
    ids=range(12),
)
def test_mistakes_are_named(tmp_path, text, complaint):
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(gp.read_case(saved(tmp_path, text)), backend="cpu")
