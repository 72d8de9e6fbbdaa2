"""Each number of a deck's card means what it should. The brick is `test_jobs`'s."""

import numpy as np
import pytest

import gpuplast as gp
from tests.io.decks.test_jobs import PLASTIC, deck, pulls, saved

CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]  # nodes 11 to 18
STRAIN = np.array([[1, 4, 5], [4, 2, 7], [5, 7, 3]]) * 1e-4
PAIRS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # a deck's order: 11, 22, 33, 12, 13, 23

ORTHOTROPIC = np.diag([900.0, 500, 300, 200, 150, 100])
ANISOTROPIC = ORTHOTROPIC + np.add.outer(np.arange(6), np.arange(6)) ** 2 / 3
ELASTIC_CARDS = {
    "ENGINEERING CONSTANTS": ([900, 500, 300, 0, 0, 0, 200, 150, 100], ORTHOTROPIC),
    "ORTHO": ([900, 0, 500, 0, 0, 300, 200, 150, 100], ORTHOTROPIC),
    "ANISO": ([ANISOTROPIC[i, j] for j in range(6) for i in range(j + 1)], ANISOTROPIC),
}


def stress_in_strained_brick(folder, kind, orientation=None):
    """All its nodes are moved to give `STRAIN`."""
    values = ELASTIC_CARDS[kind][0]
    lines = [", ".join(map(str, values[k : k + 8])) for k in range(0, len(values), 8)]
    moves = [
        f"{11 + node}, {axis + 1}, {axis + 1}, {value}"
        for (node, axis), value in np.ndenumerate(CORNERS @ STRAIN)
    ]
    more = f"*ORIENTATION, NAME=O\n{orientation}\n" if orientation else ""
    text = deck("\n".join(["*BOUNDARY", *moves]), more=more)
    text = text.replace("*ELASTIC\n1000, 0", "\n".join([f"*ELASTIC, TYPE={kind}", *lines]))
    if orientation:
        text = text.replace("MATERIAL=M", "MATERIAL=M, ORIENTATION=O")
    result = gp.solve(gp.read_case(saved(folder, text)), backend="cpu")
    xx, yy, zz, xy, yz, zx = result.fields()["stress"][0]
    return np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]])


def hookes_law(moduli, strain):
    """In a deck's order, from a strain tensor."""
    return moduli @ (strain[PAIRS] * [1, 1, 1, 2, 2, 2])


@pytest.mark.parametrize("kind", ELASTIC_CARDS)
def test_each_elastic_constant_has_its_place(tmp_path, kind):
    stress = stress_in_strained_brick(tmp_path, kind)
    assert stress[PAIRS] == pytest.approx(hookes_law(ELASTIC_CARDS[kind][1], STRAIN))


@pytest.mark.parametrize(
    "orientation",
    ["4, 3, 0, 0, 1, 0", "5, 5, 3, 1, 3, 3, 1, 2, 3", "1, 0, 0, 0, 1, 0\n3, 36.86989764584402"],
    ids=["two points", "with an origin", "with a further rotation"],
)
def test_three_ways_to_give_one_orientation(tmp_path, orientation):
    axes = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    stress = axes @ stress_in_strained_brick(tmp_path, "ORTHO", orientation) @ axes.T
    assert stress[PAIRS] == pytest.approx(hookes_law(ORTHOTROPIC, axes @ STRAIN @ axes.T))


def test_a_load_ramps_over_the_period_of_its_step(tmp_path):
    text = deck("*CLOAD\nTIP, 1, 0.1", more=PLASTIC.format(""), static="*STATIC, DIRECT\n1, 4\n")
    assert pulls(tmp_path, text) == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_a_centrifugal_load_counts_from_its_axis(tmp_path):
    mass, square_of_speed, arm = 6, 4, 1 + 5
    text = deck("*DLOAD\nE, CENTRIF, 4, -5, 0, 0, 0, 0, 1")
    assert pulls(tmp_path, text) == pytest.approx([mass * square_of_speed * arm])


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("XSYMM", "x"), ("YSYMM", "y"), ("ZSYMM", "z"),
        ("XASYMM", "yz"), ("YASYMM", "xz"), ("ZASYMM", "xy"), ("PINNED", "xyz"),
    ],
)  # fmt: skip
def test_a_named_support_holds_its_directions(tmp_path, name, held):
    loads = "*CLOAD\n17, 1, 1\n17, 2, 1\n17, 3, 1"
    text = deck(loads).replace("X0, 1\nALL, 2, 6", f"X0, ENCASTRE\n17, {name}")
    result = gp.solve(gp.read_case(saved(tmp_path, text)), backend="cpu")
    (motion,) = result.fields()["displacement"][result.mesh.node_labels == 17]
    assert "".join(axis for axis, value in zip("xyz", motion, strict=True) if not value) == held


PLATE = """\
*NODE
1, 0, 0
2, 2, 0
3, 2, 1
4, 0, 1
*ELEMENT, TYPE=CPS4, ELSET=E
1, 1, 2, 3, 4
*NSET, NSET=X0
1, 4
*MATERIAL, NAME=M
*ELASTIC
1000, 0
*SOLID SECTION, ELSET=E, MATERIAL=M
0.25
*STEP
*STATIC
*BOUNDARY
X0, 1, 2
2, 1, 1, 0.02
3, 1, 1, 0.02
*END STEP
"""


def test_a_plate_has_the_thickness_of_its_section(tmp_path):
    assert pulls(tmp_path, PLATE) == pytest.approx([1000 * 0.01 * 0.25])
