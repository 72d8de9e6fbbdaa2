"""How the loads and temperatures of one step bear on the next. The brick's mass is 6."""

import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from gpuplast.io.decks import histories, read_job
from gpuplast.model.rules import FormerRule
from tests.generators.decks.tables import read_tables
from tests.io.decks.test_jobs import PLASTIC, deck, pulls, saved
from tests.support import FAULTS

SETS = "*ELSET, ELSET=OTHER\n5\n"
WEIGHT = "*DLOAD\nE, GRAV, 1, 1, 0, 0"
SPIN = "*DLOAD\nE, CENTRIF, 1, 0, 0, 0, 0, 0, 1"


def fault_tables(folder, name):
    shutil.copyfile(FAULTS / f"{name}.inp", folder / "job.inp")
    assert ccx.main([str(folder / "job")]) == 0
    return read_tables(folder / "job")


def former_pulls(folder, text, rule):
    model = read_job(saved(folder, text), former_rules=frozenset([rule])).model
    return -gp.solve(model, backend="cpu").history["X0.fx"]


@pytest.mark.parametrize(
    ("name", "table", "time", "axis", "wanted"),
    [
        ("abaqus-gravity-whole-model/job", "total force WALL", 1, 2, 7.8e-9 * 9810 * 4),
        ("body-loads-in-later-steps/gravity", "displacements X1", 2, 2, -0.00026356),
        ("body-loads-in-later-steps/spin", "displacements X1", 2, 0, 0.0015337),
        ("calculix-load-rules/dsload-new", "total force ROOT", 2, 2, 0),
        ("calculix-load-rules/gravity-by-set", "total force ROOT", 2, 2, 40.5),
        ("calculix-forms-refused/surface-pressure", "displacements X1", 1, 2, -0.0012487),
        ("calculix-forms-refused/shifted-amplitude", "displacements X1", 1, 2, 0.024276),
    ],
)
def test_fault_decks_give_the_values_of_ccx(tmp_path, name, table, time, axis, wanted):
    first, *_ = fault_tables(tmp_path, name)[f"dat {table}", time].values()
    assert first[axis] == pytest.approx(wanted, rel=1e-4, abs=1e-6 * (not wanted))


@pytest.mark.parametrize(
    ("steps", "calculix", "abaqus"),
    [
        ([WEIGHT, "*DLOAD\nOTHER, GRAV, 2, 1, 0, 0", "*DLOAD\ne, GRAV, 3, 1, 0, 0"], 30, 18),
        ([WEIGHT, "*DLOAD\n5, GRAV, 2, 1, 0, 0", "*DLOAD\n5, GRAV, 3, 1, 0, 0"], 24, 18),
        ([WEIGHT, "*DLOAD\nE, GRAV, 2, 1, 1e-7, 0"], 12, 12),
        ([WEIGHT, "*DSLOAD, OP=NEW\nEND, P, -1"], 1, 7),
        ([WEIGHT, "*DSLOAD\nEND, P, -1\n*DLOAD, OP=NEW"], 7, 1),
        ([SPIN, "*DLOAD\nE, CENTRIF, 2, 0, 0, -4, 0, 0, 3"], 12, 12),
        ([SPIN, "*DLOAD\nE, CENTRIF, 2, 0.5, 0, 0, 0, 0, 1"], 12, 12),
        (["*DLOAD\n, GRAV, 1, 1, 0, 0\n, BX, 2\nE, GRAV, 1, 1, 0, 0"], 16, 16),
        (["*DLOAD\nEND, P, -2\n*DSLOAD\nE, P4, -1\nE, GRAV, 1, 1, 0, 0"], 9, 9),
    ],
)
def test_a_later_load_replaces_or_adds_by_dialect(tmp_path, caplog, steps, calculix, abaqus):
    for dialect, wanted in (("calculix", calculix), ("abaqus", abaqus)):
        found = pulls(tmp_path, deck(*steps, more=SETS), dialect=dialect)
        assert found[-1] == pytest.approx(wanted)
    assert "another point" not in caplog.text


@pytest.mark.parametrize(
    ("later", "wanted", "warns"),
    [
        ("*DLOAD\nOTHER", 18, True),
        ("*DLOAD, OP=NEW\nOTHER", 12, False),
        ("*DLOAD\nE", 12, False),
        (SPIN.replace(", 1, 0,", ", 0, 0,") + "\nOTHER", 12, False),
    ],
)
def test_two_spins_of_one_element_add_up_with_a_warning(tmp_path, caplog, later, wanted, warns):
    text = deck(SPIN, f"{later}, CENTRIF, 2, 0, 0, 0, 0, 0, 1", more=SETS)
    assert pulls(tmp_path, text) == pytest.approx([6, wanted])
    assert ("ccx 2.20 keeps only one" in caplog.text) == warns


def test_an_axis_that_ccx_would_not_know_again_draws_a_warning(tmp_path, caplog):
    text = deck(SPIN, "*DLOAD\nE, CENTRIF, 2, 0, 0, 4, 0, 0, 1")
    assert pulls(tmp_path, text) == pytest.approx([6, 12])
    assert "ccx 2.20 would add the two" in caplog.text


def test_gravity_on_the_whole_model_needs_some_mass(tmp_path):
    text = deck("*DLOAD\n, GRAV, 1, 1, 0, 0").replace("*DENSITY\n3\n", "")
    with pytest.raises(gp.InputError, match=r"no \*DENSITY"):
        gp.read_case(saved(tmp_path, text))


def test_a_load_in_total_time_is_removed_at_once_in_calculix(tmp_path):
    steps = "*CLOAD, AMPLITUDE=LONG\n12, 1, 0.1\n13, 1, 0.1", "*CLOAD, OP=NEW\n12, 1, 0.3"
    text = deck(*steps, more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.5, 1\n")
    assert pulls(tmp_path, text) == pytest.approx([0.1, 0.2, 0.2, 0.3])
    fading = pytest.approx([0.1, 0.2, 0.25, 0.3])
    assert pulls(tmp_path, text, dialect="abaqus") == fading
    assert former_pulls(tmp_path, text, FormerRule.DECK_LOADS) == fading


def test_a_removed_load_fades_in_calculix_even_in_a_sudden_step(tmp_path):
    steps = "*CLOAD\n12, 1, 0.2", "*CLOAD, OP=NEW\n13, 1, 0.3"
    text = deck(
        *steps, more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.5, 1\n",
        opening="*STEP, AMPLITUDE=STEP\n",
    )  # fmt: skip
    assert pulls(tmp_path, text) == pytest.approx([0.2, 0.2, 0.4, 0.3])
    assert pulls(tmp_path, text, dialect="abaqus") == pytest.approx([0.2, 0.2, 0.3, 0.3])


def test_stored_runs_keep_body_loads_by_element(tmp_path):
    text = deck(WEIGHT, "*DLOAD\nOTHER, GRAV, 2, 1, 0, 0", "*DSLOAD, OP=NEW", more=SETS)
    assert former_pulls(tmp_path, text, FormerRule.DECK_LOADS) == pytest.approx([6, 12, 12])


def test_a_heated_node_needs_an_initial_temperature(tmp_path, caplog):
    path = FAULTS / "temperature-without-initial/job.inp"
    with pytest.raises(gp.InputError, match=r"line \d+.*no initial temperature at node \d+"):
        gp.read_case(path)
    gp.read_case(path, dialect="abaqus")
    assert "so 0 is taken" in caplog.text
    (former,) = read_job(path, former_rules=frozenset([FormerRule.DECK_TEMPERATURES])).model.loads
    assert set(former.value.tolist()) == {10, 303}
    only_known = saved(tmp_path, path.read_text().replace("NALL, 303", "HALF, 303"))
    assert set(gp.read_case(only_known).loads[0].value.tolist()) == {0, 10}


def test_a_node_that_does_not_expand_needs_no_initial_temperature(tmp_path):
    assert pulls(tmp_path, deck("*TEMPERATURE\nALL, 300\n*CLOAD\nTIP, 1, 1")) == pytest.approx([4])


def test_a_quadratic_cell_takes_the_multilinear_fit_of_its_temperature(tmp_path):
    """The temperature 1 − ξ² has the mean 2/3, and a free cell follows that without stress."""
    points = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    text = "*NODE, NSET=ALL\n" + "".join(f"{k}, {x}, {y}\n" for k, (x, y) in enumerate(points, 1))
    text += """*ELEMENT, TYPE=CPS8, ELSET=E\n1, 1, 2, 3, 4, 5, 6, 7, 8
*MATERIAL, NAME=M\n*ELASTIC\n1000, 0.3\n*EXPANSION\n0.003\n*SOLID SECTION, ELSET=E, MATERIAL=M
*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n*BOUNDARY\n1, 1, 2\n2, 2
*STEP\n*STATIC\n*TEMPERATURE\n5, 1\n7, 1\n*END STEP\n"""
    now, former = (
        gp.solve(read_job(saved(tmp_path, text), former_rules=rules).model, backend="cpu")
        for rules in (frozenset(), frozenset([FormerRule.DECK_TEMPERATURES]))
    )
    assert now.fields()["displacement"] == pytest.approx(0.002 * np.array(points), abs=1e-12)
    assert now.history["elastic_energy"][-1] < 1e-15 < 1e-4 < former.history["elastic_energy"][-1]


def test_a_load_is_followed_only_through_the_steps_in_which_it_acts(tmp_path, monkeypatch):
    count, visits = 40, []
    run_through = histories._State.run_through
    monkeypatch.setattr(
        histories._State, "run_through", lambda *given: visits.append(1) or run_through(*given)
    )
    turning = (f"*DLOAD, OP=NEW\nE, GRAV, 1, 1, {k}, 0" for k in range(count))
    model = gp.read_case(saved(tmp_path, deck(*turning)))
    assert (
        np.array([list(load.path) for load in model.loads])[:, 1:].tolist()
        == np.eye(count).tolist()
    )
    assert len(visits) <= 4 * count


def test_many_steps_keep_values_only_for_their_own_nodes(tmp_path):
    more = "*EXPANSION\n0.001\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n"
    steps = [f"*CLOAD\nTIP, 1, {k}\n*TEMPERATURE\nTIP, {k}" for k in range(1, 21)]
    model = gp.read_case(saved(tmp_path, deck(*steps, more=more)))
    assert {len(load.value) for load in model.loads} == {4}
    result = gp.solve(model, backend="cpu")
    assert -result.history["X0.fx"] == pytest.approx(4 * np.arange(1, 21))
    assert result.fields()["displacement"].max() == pytest.approx(2 * (80 / 1000 + 0.001 * 10))
