"""Decks with constraints, axes, temperatures and changing supports. The brick is `test_jobs`'s."""

import re
import shutil

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from tests.io.decks.test_jobs import PLASTIC, deck, pulls, saved
from tests.io.meshes.test_corpus import last_block
from tests.io.meshes.test_fuzz import fuzz
from tests.support import relative_error, run_process

POINTS = "*NODE\n98, 2, 0.5, 0.5\n99, 3, 0.5, 0.5\n"
HOT = "*EXPANSION\n1e-3\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 20\n*BOUNDARY\nTIP, 1\n"
RIGID = POINTS + "*RIGID BODY, NSET=TIP, REF NODE=98, ROT NODE=99\n"
SPRING = "*ELEMENT, TYPE={}, ELSET=S\n7, {}\n*SPRING, ELSET=S\n{}\n500.\n"
EQUAL = "*NSET, NSET=REST\n13, 16, 17\n*EQUATION\n2\nREST, 1, 1, 12, 1, -1\n"


def clamped(*steps, more="", **options):
    return deck(*steps, more=more, **options).replace("X0, 1\nALL, 2, 6", "X0, 1, 3")


@pytest.mark.parametrize(
    ("more", "steps", "wanted"),
    [
        (EQUAL, ["*BOUNDARY\n12, 1, 1, 0.01"], [5]),
        (RIGID, ["*BOUNDARY\n98, 1, 1, 0.01", "*BOUNDARY, OP=NEW\nX0, 1, 3"], [5, 0]),
        (
            POINTS + "*COUPLING, REF NODE=99, SURFACE=END\n*DISTRIBUTING\n",
            ["*CLOAD\n99, 1, 3"],
            [3],
        ),
        (EQUAL + SPRING.format("SPRING1", "12", "1"), ["*CLOAD\n12, 1, 8"], [4]),
        (
            EQUAL + POINTS + SPRING.format("SPRING2", "12, 99", "1, 2"),
            ["*BOUNDARY\n99, 2, 2, 0.02"],
            [5],
        ),
        (
            "*TRANSFORM, NSET=TIP\n0, 1, 0, -1, 0, 0\n",
            ["*CLOAD\nTIP, 2, 1", "*BOUNDARY\nTIP, 2, 2, -0.01"],
            [-4, 5],
        ),
        (
            "",
            [
                "*CLOAD\nTIP, 1, 1",
                "*BOUNDARY, FIXED\nTIP, 1\n*CLOAD, OP=NEW",
                "",
                "*BOUNDARY\nTIP, 1, 1, 0.002",
            ],
            [4, 4, 4, 1],
        ),
        (
            HOT,
            [
                "*TEMPERATURE\nALL, 25",
                "*TEMPERATURE, AMPLITUDE=PEAK\nALL, 36",
                "*TEMPERATURE, OP=NEW",
            ],
            [-5, 2, 0],
        ),
    ],
    ids=range(8),
)
def test_closed_forms(tmp_path, more, steps, wanted):
    assert pulls(tmp_path, clamped(*steps, more=more)) == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize(("dialect", "freed"), [("calculix", 0), ("abaqus", 0.4)])
def test_supports_ramp_from_where_the_nodes_are_and_end_by_the_dialect(tmp_path, dialect, freed):
    steps = (
        "*CLOAD\nTIP, 1, 0.1",
        "*CLOAD, OP=NEW\n*BOUNDARY\nTIP, 1, 1, 0.0016",
        "*BOUNDARY, OP=NEW\nX0, 1, 3",
    )
    text = clamped(*steps, more=PLASTIC.format(""), static="*STATIC, DIRECT\n0.5, 1\n")
    assert pulls(tmp_path, text, dialect=dialect) == pytest.approx(
        [0.2, 0.4, 0.6, 0.8, freed, 0], abs=1e-7
    )


def test_in_abaqus_a_rigid_body_turns_with_its_reference_node(tmp_path):
    text = clamped(
        "*BOUNDARY\nRP, ENCASTRE\nRP, 6, 6, 0.01",
        more=POINTS + "*NSET, NSET=RP\n98\n*RIGID BODY, REF NODE=RP, PIN NSET=TIP\n",
    )
    result = gp.solve(gp.read_case(saved(tmp_path, text)), backend="cpu")
    assert result.history["node 98.rz"] == pytest.approx([0.01])
    assert result.fields()["displacement"][1] == pytest.approx([0.005, 0, 0])
    assert result.history["RP.mz"][0] > 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (EQUAL + "*EQUATION\n2\n12, 1, 1, 13, 1, -1\n", "line 34.*circular: node 12 .*node 13"),
        ("*EQUATION\n2\n11, 1, 1, 12, 1, -1\n", "line 32.*conflicts.*node 11"),
        ("*EQUATION\n3\n12, 1, 1, 13, 1, -1\n", "not as many terms"),
        ("*EQUATION\n2\n12, 4, 1, 13, 1, -1\n", "node 12 has no direction 4"),
        (POINTS + "*COUPLING, REF NODE=99, SURFACE=END\n", r"\*KINEMATIC or \*DISTRIBUTING must"),
        ("*ELEMENT, TYPE=SPRING1\n7, 12\n", "have no properties"),
        ("*EXPANSION\n1, 200\n2, 20\n*TEMPERATURE\nALL, 1\n", "do not rise"),
        ("*EXPANSION\n1\n*TEMPERATURE\nALL, 1\n", "no initial temperature"),
        ("*MPC\n*CREEP\n1, 2, -0.5\n", r"(?s)2 reasons.*MPC.*time exponent"),
    ],
    ids=range(9),
)
def test_mistakes_are_named(tmp_path, more, message):
    more, *heating = more.partition("*TEMPERATURE")
    text = clamped("".join(heating), more=more)
    with pytest.raises(gp.InputError, match=message):
        gp.check(gp.read_case(saved(tmp_path, text)), backend="cpu")


LOADS = "*CLOAD\n{0}, 1, 1\n{0}, 2, 0.5\n{0}, 3, -0.7\n"
TURN = "*ORIENTATION, NAME=O{}\n1, 2, 0.5, -1, 1, 3\n"
WOOD = "*MATERIAL, NAME=W\n*ELASTIC, TYPE=ENGINEERING CONSTANTS\n"
WOOD += "900, 500, 300, 0.3, 0.2, 0.1, 200, 150\n100\n"
WOOD += (
    "*EXPANSION, TYPE=ORTHO\n1e-3, 2e-3, 4e-3\n*SOLID SECTION, ELSET=E, MATERIAL=W, ORIENTATION=O\n"
)
WOOD += "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 20\n"
SHOWN = "*NSET, NSET=SHOWN\n12, 17{}\n"
BESIDE_CCX = {
    "rigid": (RIGID + SHOWN.format(", 98, 99"), LOADS.format(98) + "*BOUNDARY\n99, 1, 1, 0.01\n"),
    "kinematic": (
        POINTS
        + TURN.format("")
        + "*COUPLING, REF NODE=99, SURFACE=END, CONSTRAINT NAME=C\n*KINEMATIC\n1, 3\n"
        + SHOWN.format(""),
        LOADS.format(99),
    ),
    "distributing": (
        POINTS
        + "*COUPLING, REF NODE=99, SURFACE=END, CONSTRAINT NAME=C\n*DISTRIBUTING\n1, 6\n"
        + SHOWN.format(""),
        LOADS.format(99) + "99, 4, 0.3\n99, 5, 0.2\n",
    ),
    "mean": (
        POINTS
        + "*ELEMENT, TYPE=DCOUP3D, ELSET=D\n8, 99\n*DISTRIBUTING COUPLING, ELSET=D\nTIP, 1.\n"
        + SHOWN.format(""),
        LOADS.format(99),
    ),
    "cylinder": (
        "*TRANSFORM, NSET=TIP, TYPE=C\n0, 0.2, 0.3, 1, 0.5, 0.4\n*EQUATION\n2\n13, 2, 1, 16, 1, 2\n"
        + SHOWN.format(""),
        LOADS.format(17) + "*BOUNDARY\n12, 2, 2, 0.001\n",
    ),
    "spring": (
        POINTS + SPRING.format("SPRINGA", "17, 99", "") + SHOWN.format(""),
        "*CLOAD\n12, 2, 1e-3\n*BOUNDARY\n99, 1, 3\n",  # small, since ccx turns the spring
    ),
    "wood": (
        TURN.format("") + "3, 25\n" + WOOD + SHOWN.format(""),
        LOADS.format(12) + "*TEMPERATURE\nTIP, 30\n",
    ),
    "wound": (
        TURN.format(", SYSTEM=CYLINDRICAL") + WOOD + SHOWN.format(""),
        LOADS.format(12) + "*TEMPERATURE\nTIP, 30\n",
    ),
    "C3D8R": (SHOWN.format(""), LOADS.format(12)),
    "C3D8I": (SHOWN.format(""), LOADS.format(12)),
}
PRINTS = "*NODE FILE\nU\n*NODE PRINT, NSET=SHOWN\nU, RF\n*EL PRINT, ELSET=E\nS, E, ME"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx")
@pytest.mark.parametrize("name", BESIDE_CCX)
def test_it_prints_what_ccx_does(tmp_path, name):
    more, step = BESIDE_CCX[name]
    text = clamped(step + PRINTS, more=more).replace("1000, 0\n", "1000, 0.3\n")
    saved(tmp_path, text.replace("C3D8", name) if name.startswith("C3D") else text)
    found = []
    for solve in (
        lambda: run_process(["ccx", "job"], tmp_path),
        lambda: ccx.main([str(tmp_path / "job")]),
    ):
        solve()
        tables = (tmp_path / "job.dat").read_text().split(" for set ")[1:]
        found.append([np.array(re.findall(r"-?\d\.\d{6}E...", each), float) for each in tables])
        found[-1].append(np.array(list(last_block(tmp_path / "job.frd", "DISP").values()))[:8])
    for theirs, ours in zip(*found, strict=True):
        assert relative_error(ours, theirs) < 2e-5, (ours, theirs)


@pytest.mark.slow
def test_damaged_decks(tmp_path, rounds):
    more = RIGID + TURN.format("") + WOOD + SPRING.format("SPRING2", "98, 11", "1, 2")
    more += (
        "*TRANSFORM, NSET=X0, TYPE=C\n0, 0.2, 0.3, 1, 0.5, 0.4\n*EQUATION\n2\n98, 2, 1, 99, 1, 2\n"
    )
    text = clamped(
        LOADS.format(98) + "*TEMPERATURE\nTIP, 30", "*BOUNDARY, FIXED\n99, 1, 3", more=more
    )
    fuzz(saved(tmp_path, text), lambda path: gp.check(gp.read_case(path), backend="cpu"), rounds)
