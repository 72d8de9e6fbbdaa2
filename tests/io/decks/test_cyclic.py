"""A sector with cyclic symmetry answers as the whole disc does."""

import numpy as np
import pytest

import gpuplast as gp
from tests.io.decks.test_jobs import saved

SECTORS, ACROSS = 6, 3
TIE = f"""\
*SURFACE, NAME=FIRST, TYPE=NODE\nCUT0\n*SURFACE, NAME=SECOND, TYPE=NODE\nCUT1
*TIE, NAME=T, CYCLIC SYMMETRY, POSITION TOLERANCE=0, ADJUST=NO\nFIRST, SECOND
*CYCLIC SYMMETRY MODEL, N={SECTORS}, NGRAPH=1, TIE=T, ELSET=E\n0, 0, 0, 0, 0, 1
"""


def disc(sectors, bore=1.0, rings=3, shear=0.0, tie=TIE, loads="RIM, 1, 1\nRIM, 2, 2\nRIM, 3, 1"):
    """Sectors of a disc of radius 2 and one layer, loaded at a point of each sector's rim.

    With no `bore`, wedges meet on the axis. `shear` moves the inner nodes of one cut outwards.
    """
    spokes = sectors * ACROSS + (sectors < SECTORS)
    places = {}
    for i, j, k in np.ndindex(rings + 1, spokes, 2):
        radius = bore + (2 - bore) * (i + shear * (0 < i < rings) * j / ACROSS) / rings
        angle = 2 * np.pi * j / (SECTORS * ACROSS)
        places[i, j * (radius > 0), k] = radius * np.cos(angle), radius * np.sin(angle), k / 2

    def label(i, j, k):
        return 1000 * k + 100 * i + j % spokes * bool(i or bore) + 1

    lines = ["*NODE, NSET=ALL"]
    lines += [f"{label(*key)}, {x:.12f}, {y:.12f}, {z}" for key, (x, y, z) in places.items()]
    for number, (i, j) in enumerate(np.ndindex(rings, sectors * ACROSS), 1):
        corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)][: 4 if i or bore else 3]
        nodes = [label(*corner, k) for k in (0, 1) for corner in corners]
        lines += [f"*ELEMENT, TYPE=C3D{len(nodes)}, ELSET=E", str([number, *nodes])[1:-1]]
    sets = {
        "CUT0": {label(i, 0, k) for i in range(rings + 1) for k in (0, 1)},
        "CUT1": {label(i, ACROSS, k) for i in range(rings + 1) for k in (0, 1)},
        "RIM": {label(rings, 1 + ACROSS * sector, 1) for sector in range(sectors)},
        "HELD": {label(1, 2 + ACROSS * sector, k) for sector in range(sectors) for k in (0, 1)},
    }
    lines += [f"*NSET, NSET={name}\n{str(sorted(nodes))[1:-1]}" for name, nodes in sets.items()]
    return "\n".join(lines) + (
        "\n*MATERIAL, NAME=M\n*ELASTIC\n1000, 0.3\n*SOLID SECTION, ELSET=E, MATERIAL=M\n"
        f"*TRANSFORM, NSET=RIM, TYPE=C\n0, 0, 0, 0, 0, 1\n{tie * (sectors < SECTORS)}"
        f"*BOUNDARY\nHELD, 1, 3\n*STEP\n*STATIC\n*CLOAD\n{loads}\n*END STEP\n"
    )


def motions(folder, text):
    result = gp.solve(gp.read_case(saved(folder, text)), backend="cpu")
    return dict(zip(result.mesh.node_labels.tolist(), result.fields()["displacement"], strict=True))


@pytest.mark.parametrize(
    ("bore", "tie"),
    [(1, TIE), (0, TIE), (1, TIE.replace("FIRST, SECOND", "SECOND, FIRST").replace(", TIE=T", ""))],
    ids=["a ring", "with nodes on the axis", "the other way round"],
)
def test_a_sector_moves_as_the_whole_does(tmp_path, bore, tie):
    whole, sector = (motions(tmp_path, disc(count, bore, tie=tie)) for count in (SECTORS, 1))
    wanted = np.array([whole[label] for label in sector])
    assert np.array([*sector.values()]) == pytest.approx(wanted, abs=1e-9 * np.abs(wanted).max())


def test_unlike_cuts_follow_each_other_between_their_nodes(tmp_path):
    moved = motions(tmp_path, disc(1, shear=0.25))
    cosine, sine = np.cos(2 * np.pi / SECTORS), np.sin(2 * np.pi / SECTORS)
    back = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    # Turned by a sector, node 1201 lies between two nodes of the other cut.
    across = 0.75 * moved[1201 + ACROSS] + 0.25 * moved[1101 + ACROSS]
    assert moved[1201] == pytest.approx(back @ across, rel=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("N=6", "N=4", "turned by 1/4 of a circle, 8 of the 8 nodes"),
        ("N=6", "N=1.5", "no number of sectors"),
        ("TIE=T", "TIE=U", r"needs one \*CYCLIC SYMMETRY MODEL"),
        ("0, 0, 0, 0, 0, 1", "0, 0, 0", "two points on the axis"),
        (", CYCLIC SYMMETRY,", ",", "has no faces"),
    ],
)
def test_a_symmetry_that_the_mesh_lacks_is_refused(tmp_path, old, new, words):
    with pytest.raises(gp.InputError, match=words):
        gp.read_case(saved(tmp_path, disc(1, tie=TIE.replace(old, new))))


def test_a_sector_that_may_turn_runs_unless_a_load_turns_it(tmp_path):
    whole, sector = (
        disc(count, loads="RIM, 1, 1").replace("HELD, 1, 3", "HELD, 3") for count in (SECTORS, 1)
    )
    stresses = [
        gp.solve(gp.read_case(saved(tmp_path, text)), backend="cpu").fields()["stress"][:, 2]
        for text in (whole, sector)
    ]
    assert np.abs(stresses[1]).max() == pytest.approx(np.abs(stresses[0]).max(), rel=1e-8)
    with pytest.raises(gp.InputError, match="free to rotate about z"):
        motions(tmp_path, sector.replace("RIM, 1, 1", "RIM, 2, 1"))


@pytest.mark.parametrize(
    ("load", "warns"),
    [
        ("GRAV, 9, 0, 0, -1", False),
        ("CENTRIF, 9, 0, 0, 5, 0, 0, 1", False),
        ("GRAV, 9, 1, 0, 0", True),
        ("CENTRIF, 9, 1, 0, 0, 0, 0, 1", True),
        ("BX, 9", True),
    ],
)
def test_a_body_load_that_differs_between_sectors_warns(tmp_path, load, warns, caplog):
    text = disc(1, loads=f"RIM, 1, 1\n*DLOAD\nE, {load}")
    gp.read_case(saved(tmp_path, text.replace("*SOLID", "*DENSITY\n1\n*SOLID")))
    assert ("It is turned with each sector" in caplog.text) == warns
