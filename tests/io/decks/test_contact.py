"""The cards of contact and bolts. A unit cube with E = 1000 and ν = 0 stands on a wider block."""

import re

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from tests.generators.decks.tables import read_tables
from tests.io.decks.test_jobs import saved
from tests.support import FAULTS

CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
LINEAR = "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR\n1000\n"
PRESS, DRAG = "*BOUNDARY\nTOP, 3, 3, -0.01\n", "*BOUNDARY\nCUBE, 1, 1, {}\n"
REMOVE, ADD = (f"*MODEL CHANGE, TYPE=CONTACT PAIR, {how}\nS, M\n" for how in ("REMOVE", "ADD"))


def stack(*steps, law="", pair="", more="", gap=0.0):
    """The block is held all over, and the cube sideways."""
    points = [(x, y, z + gap) for x, y, z in CORNERS]
    points += [(3 * x - 1, 3 * y - 1, z - 1) for x, y, z in CORNERS]
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(points, 1))
    return (
        f"*NODE\n{nodes}*ELEMENT, TYPE=C3D8, ELSET=E\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
        "2, 9, 10, 11, 12, 13, 14, 15, 16\n*NSET, NSET=CUBE, GENERATE\n1, 8\n"
        "*NSET, NSET=FOOT, GENERATE\n1, 4\n*NSET, NSET=TOP, GENERATE\n5, 8\n"
        "*NSET, NSET=BLOCK, GENERATE\n9, 16\n*SURFACE, NAME=S\n1, S1\n*SURFACE, NAME=M\n2, S2\n"
        "*MATERIAL, NAME=A\n*ELASTIC\n1000, 0\n*SOLID SECTION, ELSET=E, MATERIAL=A\n"
        f"*SURFACE INTERACTION, NAME=I\n{law}*CONTACT PAIR, INTERACTION=I{pair}\nS, M\n{more}"
        "*BOUNDARY\nBLOCK, 1, 3\nCUBE, 1, 2\nTOP, 3\n"
    ) + "".join(f"*STEP\n*STATIC\n{each}*END STEP\n" for each in steps)


def forces(folder, text, dialect="calculix", axis="z"):
    """The force on the cube at the end of each step."""
    history = gp.solve(gp.read_case(saved(folder, text), dialect=dialect), backend="cpu").history
    return history[f"S on M.f{axis}"][history["load_factor"] % 1 == 0]


def behaviour(law, rows):
    return f"*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE={law}\n{rows}\n"


@pytest.mark.parametrize(
    ("dialect", "given", "wanted"),
    [
        ("calculix", {}, 10),
        ("calculix", {"law": behaviour("HARD", "1000, 3")}, 5),
        ("abaqus", {"law": "*SURFACE BEHAVIOR, PENALTY\n, 0., 1.\n"}, 10),
        ("abaqus", {"law": behaviour("TABULAR", "0, -1\n0, 0.002\n6, 0.004\n7, 1")}, 6),
        ("calculix", {"gap": 0.004, "pair": ", ADJUST=0.003"}, 6),
        ("calculix", {"gap": 0.004, "pair": ", ADJUST=0.005"}, 10),
        ("calculix", {"gap": 0.004, "pair": ", ADJUST=FOOT"}, 10 / 1.004),
        ("abaqus", {"more": "*CLEARANCE, MASTER=M, SLAVE=S, VALUE=-0.002\n"}, 12),
    ],
)
def test_the_law_and_the_gap_give_the_pressure(tmp_path, dialect, given, wanted):
    assert forces(tmp_path, stack(PRESS, **given), dialect) == pytest.approx([wanted], rel=1e-5)


@pytest.mark.parametrize(
    ("dialect", "law"),
    [
        ("calculix", lambda x: 2 * 100 ** (x - 1)),
        ("abaqus", lambda x: 2 * x * np.expm1(x) / np.expm1(1)),
    ],
)
def test_each_dialect_has_its_own_exponential(tmp_path, dialect, law):
    (pressure,) = forces(tmp_path, stack(PRESS, law=behaviour("EXPONENTIAL", "0.01, 2")), dialect)
    assert pressure == pytest.approx(law(1 + (0.01 - pressure / 1000) / 0.01), rel=0.02)


def test_a_surface_of_nodes_is_the_faces_that_they_span(tmp_path, caplog):
    text = stack(PRESS).replace("NAME=S\n1, S1", "NAME=S, TYPE=NODE\nFOOT\n7")
    assert forces(tmp_path, text) == pytest.approx([10], rel=1e-5)
    assert "leaves out 1 node of the surface 'S', such as node 7" in caplog.text


def test_steps_remove_and_add_a_pair_and_change_its_law(tmp_path):
    soften = f"*CHANGE SURFACE BEHAVIOR, INTERACTION=I\n{LINEAR}"
    found = forces(tmp_path, stack(PRESS, REMOVE, "", ADD, soften))
    assert found == pytest.approx([10, 0, 0, 10, 5], abs=1e-4)


@pytest.mark.parametrize("dialect", ["calculix", "abaqus"])
def test_a_step_changes_the_friction(tmp_path, dialect):
    smoother = "*CHANGE FRICTION, INTERACTION=I\n*FRICTION\n0.1\n" + DRAG.format(0.4)
    reset = "*CHANGE FRICTION, INTERACTION=I, RESET\n" + DRAG.format(0.6)
    text = stack(PRESS, DRAG.format(0.2), smoother, reset, law="*FRICTION\n0.3\n")
    assert forces(tmp_path, text, dialect, "x") == pytest.approx([0, -3, -1, -3], abs=1e-4)


@pytest.mark.parametrize(
    ("dialect", "wanted"), [("calculix", -0.1), ("abaqus", -3 * 0.001 / 0.005)]
)
def test_the_second_number_of_friction_is_a_stick_slope_only_in_calculix(tmp_path, dialect, wanted):
    text = stack(PRESS, DRAG.format(0.001), law="*FRICTION\n0.3, 100\n")
    assert forces(tmp_path, text, dialect, "x")[-1] == pytest.approx(wanted, rel=1e-3)


def test_a_tied_pair_pulls_until_its_law_changes(tmp_path):
    let_go = f"*CHANGE SURFACE BEHAVIOR, INTERACTION=I\n{LINEAR}"
    law = behaviour("TIED", "1000") + "*FRICTION\n0.2, 50\n"
    text = stack(PRESS.replace("-", ""), let_go, law=law)
    assert forces(tmp_path, text) == pytest.approx([-5, 0], abs=1e-4)


def test_a_run_takes_a_later_step_that_changes_the_friction(tmp_path):
    steps, quiet = [PRESS, DRAG.format(0.2)], {"output.plots": False}
    for more in ([], ["*CHANGE FRICTION, INTERACTION=I\n*FRICTION\n0.1\n" + DRAG.format(0.4)]):
        model = gp.read_case(saved(tmp_path, stack(*steps, *more, law="*FRICTION\n0.3\n")), quiet)
        result = gp.solve(model, tmp_path / "run", backend="cpu", resume=bool(more))
    assert result.history["S on M.fx"][-1] == pytest.approx(-1, rel=1e-4)


def test_the_files_have_the_pressure_the_slip_and_the_totals(tmp_path):
    requests = (
        "*CONTACT FILE\nCDISP, CSTRESS\n*CONTACT PRINT, SLAVE=S, MASTER=M\nCF, CFN, CFS, CSTR\n"
    )
    path = saved(
        tmp_path, stack(PRESS + requests, DRAG.format(0.2), law=f"{LINEAR}*FRICTION\n0.3\n")
    )
    assert ccx.main([str(path)]) == 0
    block = read_tables(path)["frd CONTACT", 2]
    assert block[3,] == pytest.approx([-0.005, 0.2, 0, 5, 1.5, 0], abs=1e-4)
    assert block[5,] == [0] * 6
    last = path.with_suffix(".dat").read_text().rpartition("INCREMENT")[2]
    totals = np.array(
        [row.split() for row in re.findall(r"origin \(mx,my,mz\)\n\n(.*)", last)], float
    )
    assert totals[:, :3] == pytest.approx(
        np.array([[-1.5, 0, 5], [0, 0, 5], [-1.5, 0, 0]]), abs=1e-4
    )
    assert totals[1, 3:] == pytest.approx([2.5, -3.5, 0], abs=1e-3)
    assert re.search(r"contact stress \(slave node.*\n\n +1 +5\.0000", last)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("INTERACTION=I\n", "INTERACTION=J\n", r"no \*SURFACE INTERACTION named 'J'"),
        ("S, M\n", "S\n", "other than two different surfaces"),
        ("S, M\n", "S, M\nS, M\n", "given twice"),
        ("INTERACTION=I\n", "INTERACTION=I, TIED\n", "with TIED is not supported"),
        ("NAME=S\n1, S1", "NAME=S, TYPE=NODE\n1", "span no whole face"),
        ("NAME=I\n", "NAME=I\n*FRICTION\n-0.1\n", r"line 39: a number of \*FRICTION is negative"),
        ("NAME=I\n", "NAME=I\n*FRICTION\n0.1\n0.2, 1\n", "would have no effect"),
        ("NAME=I\n", "NAME=I\n*FRICTION, ROUGH\n", "with ROUGH is not supported"),
        ("NAME=I\n", "NAME=I\n" + behaviour("TABULAR", "1, 0\n2, 1"), "start at the pressure 0"),
        ("NAME=I\n", "NAME=I\n" + behaviour("EXPONENTIAL", "0, 1"), "must be positive"),
        ("*END", REMOVE.replace("S, M", "M, S") + "*END", "has the slave 'M' and the master 'S'"),
        ("*END", "*CHANGE FRICTION, INTERACTION=I\n*END", r"\*FRICTION must follow it"),
        ("*END", "*FRICTION\n0.1\n*END", "would have no effect"),
        ("*END", "*CONTACT INTERFERENCE\nS, M\n*END", "Give it with SHRINK"),
        ("2, S2", "2, S1", r"\*CONTACT PAIR at job.inp, line 38 \(S on M\)"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, words):
    with pytest.raises(gp.InputError, match=words):
        forces(tmp_path, stack(PRESS).replace(old, new))


def test_a_mistake_in_a_pair_brings_no_complaint_about_the_steps_that_name_it(tmp_path):
    with pytest.raises(gp.InputError, match=r"(?s)for 1 reason.*'NONE' is used but not defined"):
        forces(tmp_path, stack(PRESS, REMOVE, pair=", ADJUST=NONE"))


def test_an_interaction_that_no_pair_has_may_say_anything(tmp_path):
    unused = "*SURFACE INTERACTION, NAME=J, USER\n*FRICTION, ROUGH\n*COHESIVE BEHAVIOR\n1, 2\n"
    assert forces(tmp_path, stack(PRESS, more=unused)) == pytest.approx([10], rel=1e-5)


def bolted_beam(normal):
    """The beam of the section's test, held at both ends, with its section as a bolt's."""
    model_data = (FAULTS / "section-print/beam.inp").read_text().partition("*STEP")[0]
    rows = re.findall(r"(?m)^(\d+), *100(?:\.0*)?,[^,]*,[^,]*$", model_data)
    return (
        model_data + "*NSET, NSET=FAR\n" + "\n".join(rows) + "\n*NODE, NSET=P\n9999, 0, 0, 0\n"
        f"*PRE-TENSION SECTION, SURFACE=CUT, NODE=9999\n{normal}\n*BOUNDARY\nFAR, 1\n"
        "*STEP\n*STATIC\n"
        "*CLOAD\n9999, 1, 500\n*NODE PRINT, NSET=ROOT, TOTALS=ONLY\nRF\n*NODE PRINT, NSET=P\nU\n"
        "*END STEP\n*STEP\n*STATIC\n*BOUNDARY, FIXED\n9999, 1\n*CLOAD, OP=NEW\n*END STEP\n"
    )


@pytest.mark.parametrize(
    ("dialect", "normal", "tension"),
    [("calculix", "", 500), ("calculix", "1, 0, 0", 500), ("calculix", "-1, 0, 0", -500),
     ("abaqus", "-1, 0, 0", 500)],
)  # fmt: skip
def test_a_bolt_is_loaded_and_then_keeps_its_length(tmp_path, dialect, normal, tension):
    path = saved(tmp_path, bolted_beam(normal))
    assert ccx.main([str(path), f"--dialect={dialect}"]) == 0
    tables = read_tables(path)
    for time in (1, 2):
        assert tables["dat total force ROOT", time][()][0] == pytest.approx(-tension)
        shortening = tables["dat displacements P", time][9999,][0]
        assert shortening == pytest.approx(500 * 100 / (200 * 210e3), rel=0.06)


def test_a_section_print_has_the_forces_of_statics(tmp_path):
    path = saved(tmp_path, (FAULTS / "section-print/beam.inp").read_text())
    assert ccx.main([str(path)]) == 0
    printed = path.with_suffix(".dat").read_text().partition("statistics for surface set CUT")[2]
    rows = [list(map(float, row.split())) for row in re.findall(r"(?m)^ +-?\d.*", printed)]
    assert rows[0] == pytest.approx([0, 0, -1000, -10_000, 75_000, 0], abs=0.01)
    assert rows[1] == pytest.approx([50, 10, 5, 1, 0, 0], abs=1e-9)
    assert rows[3] == pytest.approx([200, 0, 1000, 0, 25_000], abs=0.01)
