import numpy as np
import pytest

import gpuplast as gp
from tests.support import STEEL

DECK = """\
*Heading
Two bricks, * one turned
** a comment
*Part, name=Brick
*Node, nset=All
1, 0., 0., 0.
2, 2., , 0.
3, 2.D0, 1., 0.
4, 0., 1.
** a comment among the data
5, 0., 0., 1.
6, 2., 0., 1.
7, 2., 1., 1.
80, 0., 1., 1.
*Element, type=C3D8R,
 elset=Solid
10, 1, 2, 3, 4,
    5, 6, 7, 80
*Nset, nset=Low, generate
1, 4
*Nset, nset=High
5, 6, 7,
80
*Nset, nset="Both ends"
low, HIGH
*Surface, name=Tip
Solid, S4
*Surface, name=Skin
Solid,
*End Part
*Assembly, name=A
*Instance, name=One, part=Brick
*End Instance
*Instance, name=Two, part=brick
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Nset, nset=Pin, instance=Two
2
*Nset, nset=Bases
One.Low, Two.Low, Two.80
*Elset, elset=Second, instance=Two, generate
10, 2000000000, 1
*Surface, type=ELEMENT, name=Top
One.Solid, S2
*End Assembly
*Material, name=Steel
*Step
*End Step
"""


def read(folder, text, **options):
    (folder / "deck.inp").write_text(text)
    return gp.read_mesh(folder / "deck.inp", **options)


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_parts_instances_sets_and_surfaces(tmp_path, case, caplog):
    mesh = read(tmp_path, case(DECK))
    groups = {name.lower(): group for name, group in mesh.groups.items()}
    assert mesh.cell_counts == {"hex8": 2}
    assert mesh.measure == pytest.approx(4)
    assert mesh.points[groups["pin"].nodes] == pytest.approx(np.array([[5, 2, 0]]))
    sizes = {name: len(groups[name].nodes) for name in ("low", "one.low", "both ends", "bases")}
    assert sizes == {"low": 8, "one.low": 4, "both ends": 16, "bases": 9}
    assert groups["second"].cells.tolist() == [1]
    assert mesh.points[groups["one.tip"].nodes, 0].tolist() == [2] * 4
    assert mesh.points[groups["top"].nodes, 2].tolist() == [1] * 4
    assert len(groups["skin"].facets) == 12
    assert mesh.cell_labels.tolist() == [10, 10]
    (note,) = caplog.messages
    assert "not read" in note
    assert "C3D8R cells are solved as the plain ones" in note


def test_a_pressure_on_a_surface_of_a_turned_instance(tmp_path):
    held = gp.Support("low", ux=0, uy=0, uz=0, name="base")
    model = gp.Model(
        read(tmp_path, DECK, element="Q2"), gp.Elastic(**STEEL), held, gp.Pressure("Two.Tip", 3)
    )
    history = gp.solve(model, backend="cpu").history
    assert [history["base.fx"][0], history["base.fy"][0]] == pytest.approx([0, 3], abs=1e-9)


def test_includes_may_split_a_block_and_lie_in_folders(tmp_path):
    (tmp_path / "sub dir").mkdir()
    (tmp_path / "sub dir/nodes.inp").write_text("1, 0, 0\n*INCLUDE, INPUT=more.inp\n")
    (tmp_path / "sub dir/more.inp").write_text("2, 1, 0\n3, 0, 1")
    (tmp_path / "cells.txt").write_text("1, 1, 3, 2\n")
    deck = '*NODE\n*INCLUDE, INPUT="sub dir\\nodes.inp"\n*ELEMENT, TYPE=CAX3, INPUT=cells.txt\n'
    mesh = read(tmp_path, deck)
    assert (mesh.measure, mesh.suggested_kind) == (pytest.approx(0.5), "axisymmetric")


def test_an_include_cycle_and_an_include_bomb(tmp_path):
    (tmp_path / "other.inp").write_text("*include, input=deck.inp\n")
    with pytest.raises(gp.InputError, match=r"line 1: .*deck.inp -> other.inp -> deck.inp"):
        read(tmp_path, "*include, input=other.inp\n")
    for level in range(20):
        (tmp_path / f"{level}.inp").write_text(f"*include, input={level + 1}.inp\n" * 9)
    (tmp_path / "20.inp").write_text("**\n")
    with pytest.raises(gp.InputError, match="over 1000 includes"):
        read(tmp_path, "*include, input=0.inp\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("C3D8R", "S4R", "line 15: shell elements of type S4R"),
        ("C3D8R", "B31", "line 15: beam elements"),
        ("C3D8R", "C3D5", "line 15: pyramid elements"),
        ("5, 6, 7, 80\n*N", "5, 6, 7\n*N", "line 18: a C3D8R element needs 8 nodes"),
        ("5, 6, 7, 80\n*N", "5, 6, 7, 8\n*N", "line 15: node 8 is used but not defined"),
        ("6, 2., 0., 1.", "6, 2., O., 1.", r"line 12: 'O\.' is not a number"),
        ("6, 2., 0., 1.", "6, 2., nan, 1.", "line 12: 'nan' is not a number"),
        ("6, 2., 0., 1.", "5, 2., 0., 1.", "node 5 is defined twice"),
        ("low, HIGH", "low, top", "line 24: the set 'top' is used but not defined"),
        ("part=brick", "part=stone", "line 34: there is no part 'stone'"),
        ("*End Assembly", "", "line 31: this .ASSEMBLY never ends"),
        ("*Heading", "*include, input=gone.inp", "line 1: the included file 'gone.inp' is missing"),
        ("*Heading", "*Ngen", r"\*NGEN is not supported"),
    ],
)
def test_mistakes_give_the_file_and_the_line(tmp_path, old, new, message):
    with pytest.raises(gp.InputError, match=rf"deck\.inp, .*{message}"):
        read(tmp_path, DECK.replace(old, new))


def test_abbreviations_mean_the_same(tmp_path):
    short = DECK
    for word, cut in {
        "*Element, type": "*Elem, ty", " elset=Solid": " els=Solid", "generate": "gen",
        "instance=": "inst=", "*Surface": "*Surf", "type=ELEMENT": "type=elem",
        "*Instance": "*Inst", "*End Assembly": "*End Ass", "*Node,": "*Node, sys=rect,",
    }.items():  # fmt: skip
        assert word in short
        short = short.replace(word, cut)
    whole, cut = read(tmp_path, DECK), read(tmp_path, short)
    assert cut.points.tolist() == whole.points.tolist()
    for name, group in whole.groups.items():
        assert cut.groups[name].nodes.tolist() == group.nodes.tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*Element,", "*El,", r"line 15: \*EL may be \*ELEMENT or \*ELSET"),
        ("instance=Two\n", "in=Two\n", "line 38: IN may be INSTANCE or INTERNAL"),
        ("C3D8R,", "C3D8R, offset=5,", "line 15: .ELEMENT with the parameter OFFSET"),
        ("*Node,", "*Node, system=S,", "line 5: SYSTEM=S is not supported"),
        ("*Material", "*Imperfection, file=a\n*Material", "IMPERFECTION is not supported"),
    ],
)
def test_what_could_change_the_mesh_is_refused(tmp_path, old, new, message):
    with pytest.raises(gp.InputError, match=message):
        read(tmp_path, DECK.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Solid, S4", "Solid, SPOS", "line 26: the face SPOS of a C3D8R is not read"),
        ("name=Tip", "name=Tip, crop", "CROP is not read, so the surface 'Tip' is empty"),
        ("*Material", "*Tie, name=T\n*Material", "not read: *TIE, *MATERIAL"),
    ],
)
def test_what_is_passed_over_is_named(tmp_path, caplog, old, new, words):
    read(tmp_path, DECK.replace(old, new))
    assert words in caplog.text


def test_a_turned_system(tmp_path):
    deck = "*SYSTEM\n1,1,0, 1,2,0\n0,1,0\n*NODE\n1\n2,2\n3,,1\n*ELEMENT,TYPE=CPE3\n1,1,2,3\n"
    assert read(tmp_path, deck).points == pytest.approx(np.array([[1, 1], [1, 3], [0, 1]]))


@pytest.mark.parametrize(("how", "count"), [("UNION", 3), ("INTER", 1), ("DIFFERENCE", 1)])
def test_surfaces_combine(tmp_path, how, count):
    more = "*Surface, name=A\n10, S1\n10, S2\n*Surface, name=B\n10, S2\n10, S3\n"
    more += f"*Surface, name=C, combine={how}\nA, B\n*End Part"
    assert len(read(tmp_path, DECK.replace("*End Part", more)).groups["One.C"].facets) == count


@pytest.mark.parametrize(
    "cells", ["1,1,2,5,4\n2,2,3,6,5", "1,2,1,4,5\n2,5,6,3,2"], ids=["plain", "clockwise"]
)
def test_a_surface_inside_the_body_knows_its_side(tmp_path, cells):
    nodes = "".join(f"{k + 1},{k % 3},{k // 3}\n" for k in range(6))
    left = "S2" if cells.startswith("1,1") else "S4"
    deck = f"*NODE\n{nodes}*ELEMENT,TYPE=CPE4\n{cells}\n"
    deck += f"*SURFACE,NAME=L\n1,{left}\n*SURFACE,NAME=R\n2,S4\n"
    held = gp.Support("x == 0", ux=0, uy=0, name="wall")
    for name, reaction in (("L", 3), ("R", -3)):
        model = gp.Model(read(tmp_path, deck), gp.Elastic(**STEEL), held, gp.Pressure(name, 3))
        assert gp.solve(model, backend="cpu").history["wall.fx"] == pytest.approx(reaction)


def test_a_raised_set_of_nodes_does_not_take_in_the_cells_of_its_name(tmp_path):
    """Abaqus/CAE writes both for each set that is picked on a face."""
    both = DECK.replace("*End Part", "*Elset, elset=Low\n10\n*End Part")
    mesh = read(tmp_path, both, element="Q2")
    assert mesh.points[mesh.groups["One.Low"].nodes, 2].tolist() == [0] * 8
    assert mesh.groups["One.Low"].cells.tolist() == [0]
