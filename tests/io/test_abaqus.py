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
