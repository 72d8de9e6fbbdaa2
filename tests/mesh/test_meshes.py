"""Other people's meshes, other formats, and what is mended or refused."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh.builders.structured import distorted_box
from tests.io.meshes.test_abaqus import DECK
from tests.support import ROOT, STEEL, others_mesh, rollers, small_case

INDEX = ROOT.parent / "shared/meshes/index.json"
GMSH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 1 "côté gauche"
$EndPhysicalNames
$Nodes
5
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
9 5 5 0
$EndNodes
$Elements
3
1 1 2 1 1 1 4
20 2 2 1 1 1 2 3
21 2 2 1 1 1 4 3
$EndElements
"""


@pytest.mark.parametrize("name", json.loads(INDEX.read_text()) if INDEX.exists() else ["none"])
def test_real_meshes_are_read_and_solved(name, capsys):
    path = others_mesh(name)
    facts = json.loads(INDEX.read_text())[name]
    assert main(["info", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["dimension"], found["cells"], found["nodes"]) == (
        facts["dimension"],
        facts["cells"],
        facts["nodes_used"],
    )
    assert found["measure"] == pytest.approx(facts["measure"], rel=1e-12)
    assert set(facts["groups"]) <= found["groups"].keys()

    mesh, d = replace(gp.read_mesh(path), groups={}), facts["dimension"]  # one names a "boundary"
    held = gp.Support("boundary", **{f"u{x}": f"1e-4 * {x}" for x in "xyz"[:d]})
    model = gp.Model(mesh, gp.Elastic(**STEEL), held, allow_touching="joint" in name)
    try:
        energy = gp.solve(model, backend="cpu").history["elastic_energy"]
    except gp.InputError as error:
        refusal = str(error)
    else:
        modulus = d * 200_000 * 0.3 / 1.3 / 0.4 + 200_000 / 1.3
        assert energy == pytest.approx(d * modulus * 1e-8 / 2 * facts["measure"], rel=1e-4)
        return
    assert "joint" in name
    assert "tangled" in refusal


def test_harmless_faults_are_mended_in_silence(tmp_path, caplog):
    """A clockwise cell, an orphan node, z = 0, and one number for both a region and a boundary."""
    (tmp_path / "a.msh").write_text(GMSH, encoding="utf-8")
    mesh = gp.read_mesh(tmp_path / "a.msh")
    assert (mesh.dimension, mesh.node_count, mesh.measure) == (2, 4, pytest.approx(1))
    assert mesh.groups["1"].cells.tolist() == [0, 1]
    assert mesh.groups["côté gauche"].nodes.tolist() == [0, 3]
    assert not caplog.messages


@pytest.mark.parametrize("name", [n for n, each in CELL_TYPES.items() if each.dimension > 1])
def test_mirrored_and_repeated_cells_are_mended(name):
    box = distorted_box(CELL_TYPES[name])
    nodes, flipped = box.blocks[0].nodes, box.points * [-1, 1, 1][: box.dimension]
    mesh = gp.mesh_from_arrays(flipped, {name: np.vstack([nodes, nodes[:2]])})
    assert (mesh.cell_count, mesh.measure) == (box.cell_count, pytest.approx(box.measure, rel=1e-6))


@pytest.mark.parametrize("name", [n for n, each in CELL_TYPES.items() if each.dimension > 1])
def test_some_cells_may_be_listed_inside_out(name):
    box = distorted_box(CELL_TYPES[name])
    nodes = box.blocks[0].nodes.copy()
    nodes[::2] = nodes[::2][:, CELL_TYPES[name].mirror]
    assert gp.mesh_from_arrays(box.points, {name: nodes}).measure == pytest.approx(box.measure)


@pytest.mark.parametrize("element", ["P1", "P2", "Q1", "Q2"])
@pytest.mark.parametrize("size", [[3, 1], [3, 1, 1]])
def test_a_mesh_that_folds_over_itself_is_refused(element, size):
    bar = gp.box_mesh(size, size, element)
    folded, (block,) = bar.points.copy(), bar.blocks
    folded[:, 0] = np.interp(folded[:, 0], [0, 1, 2, 3], [0, 2, 1, 3])
    with pytest.raises(gp.InputError, match=r"folds over itself.* at \(1\.[2-7]"):
        gp.mesh_from_arrays(folded, {block.type.name: block.nodes})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$EndElements\n", "", "line 20: the file ends inside .Elements"),
        ("\n5\n", "\n999999999999\n", "line 9: the counts call for"),
        ("\n3\n1 1", "\n999999999999\n1 1", "line 17: the count is"),
        ("2 1 0 0", "2 1 0,5 0", "line 11: '0,5' is not a number"),
        ("1 1 2 3\n", "1 1 2\n", "line 19: the element needs 3 nodes"),
        ("20 2 2 1 1 1 2 3", "20 7 2 1 1 1 2 3 4 9", "line 19: pyramid"),
        ("1 1 2 3\n", "1 1 2 7\n", "node 7 is used but not defined"),
        ("3 1 1 0", "3 1 1 1", "shells are not supported"),
        ("2.2 0 8", "4.0 0 8", "version 2.2 or 4.1"),
        ("2 2 1 1 1", "1 2 1 1", "beams and bars"),
    ],
)
def test_a_malformed_file_gives_the_place(tmp_path, old, new, message):
    (tmp_path / "a.msh").write_text(GMSH.replace(old, new), encoding="utf-8")
    with pytest.raises(gp.InputError, match=rf"a\.msh.*{message}"):
        gp.read_mesh(tmp_path / "a.msh")


def test_tangled_cells_are_named_by_the_files_numbers(tmp_path, caplog):
    def check(corner):
        deck = f"*node\n1,0,0\n2,1,0\n3,{corner}\n4,0,1\n*element, type=CPE4\n77,1,2,3,4\n"
        (tmp_path / "a.inp").write_text(deck)
        gp.check(
            gp.Model(gp.read_mesh(tmp_path / "a.inp"), gp.Elastic(**STEEL), rollers(2)),
            backend="cpu",
        )

    check("0.45,0.45")
    assert "tangled near the nodes of cell 77 at (0.3625, 0.3625)" in caplog.text
    with pytest.raises(gp.InputError, match=r"tangled.*cell 77 at \(0.3, 0.3\)"):
        check("0.2,0.2")


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    folder = tmp_path / "pièce à part"
    folder.mkdir()
    case = """[mesh]\nfile = "carré 1.msh"\n[[material]]\ntype = "elastic"\nyoung = 1\npoisson = 0
[[support]]\non = "côté gauche"\nux = 0\nuy = 0\n"""
    for name, text in (
        ("carré 1.msh", GMSH),
        ("a.toml", case),
        ("a.inp", DECK.replace("Pin", "Épi")),
    ):
        (folder / name).write_text(text, encoding, newline=line_end)
    report = gp.check(gp.read_case(folder / "a.toml"), backend="cpu")
    assert report["selections"]["support[0]"] == "2 nodes"
    assert len(gp.read_mesh(folder / "a.inp").groups["Épi"].nodes) == 1


def test_a_stray_byte_does_not_spoil_the_names_of_a_utf8_file(tmp_path):
    (tmp_path / "a.inp").write_bytes(
        DECK.replace("Pin", "Épi").encode().replace(b"Bases", b"B\xe4se")
    )
    assert {"Épi", "Bäse"} <= gp.read_mesh(tmp_path / "a.inp").groups.keys()


def test_exodus_blocks_side_sets_and_node_order(tmp_path):
    netCDF4 = pytest.importorskip("netCDF4")
    box = gp.box_mesh([2, 1, 1], [2, 1, 1], "Q2")
    nodes = box.blocks[0].nodes[:, [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]] + 1
    arrays = {
        "coord": box.points.T, "connect1": nodes[:1], "connect2": nodes[1:], "eb_prop1": [10, 20],
        "ss_prop1": [5], "elem_ss1": [2], "side_ss1": [2], "ns_prop1": [5], "node_ns1": [1],
        "eb_names": np.array([b"steel", b""], "S33").view("S1").reshape(2, -1),
    }  # fmt: skip
    with netCDF4.Dataset(tmp_path / "a.exo", "w") as file:
        for name, values in arrays.items():
            axes = [file.createDimension(f"{name}{k}", n) for k, n in enumerate(np.shape(values))]
            variable = file.createVariable(name, np.asarray(values).dtype, axes)
            variable[:], variable.elem_type = values, "HEX20"
    mesh = gp.read_mesh(tmp_path / "a.exo")
    assert (mesh.blocks[0].nodes == box.blocks[0].nodes).all()
    assert [mesh.groups[name].cells.tolist() for name in ("steel", "20")] == [[0], [1]]
    assert mesh.points[mesh.groups["5"].nodes, 0].tolist() == [2] * 8
    assert mesh.groups["nodeset 5"].nodes.tolist() == [0]


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mesh", "med", "exo", "bdf", "stl"])
def test_rubbish_in_another_format_is_our_error(tmp_path, suffix, capsys):
    (tmp_path / f"a.{suffix}").write_text("rubbish\n" * 9)
    assert main(["info", str(tmp_path / f"a.{suffix}")]) == 2
    assert capsys.readouterr().out == ""


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.med").write_text("<")
    with pytest.raises(gp.InputError, match=r"pip install .*\[formats\]"):
        gp.read_mesh(tmp_path / "a.med")


def two_squares(shift, cells=(2, 2)):
    first, second = gp.box_mesh([1, 1], [2, 2], "Q1"), gp.box_mesh([1, 1], cells, "Q1")
    points = np.vstack([first.points, second.points + shift])
    return points, {"quad4": np.vstack([first.blocks[0].nodes, second.blocks[0].nodes + 9])}


def clamped(mesh, on="x == 0", **options):
    return gp.Model(mesh, gp.Elastic(**STEEL), gp.Support(on, ux=0, uy=0), **options)


def test_parts_that_touch_but_share_no_nodes():
    for shift, cells in (([1, 0], (2, 2)), ([1, 0.123], (3, 5))):
        mesh = gp.mesh_from_arrays(*two_squares(shift, cells))
        with pytest.raises(gp.InputError, match=r"touches another at \(1, .*share no nodes"):
            gp.check(clamped(mesh, "x == 0 or x == 2"), backend="cpu")
        assert gp.check(clamped(mesh, "x == 0 or x == 2", allow_touching=True), backend="cpu")
    joined = gp.mesh_from_arrays(*two_squares([1, 0]), merge=True)
    assert gp.check(clamped(joined), backend="cpu")["nodes"] == 15


def test_a_loose_part_and_a_hinge_are_named():
    with pytest.raises(
        gp.InputError, match=r"around \(3.5, 0.5\).* move along x and to move along y"
    ):
        gp.check(clamped(gp.mesh_from_arrays(*two_squares([3, 0]))), backend="cpu")
    hinged = gp.mesh_from_arrays(*two_squares([1, 1]), merge=True)
    with pytest.raises(
        gp.InputError, match=r"around \(1.5, 1.5\).*free to rotate about z. It hangs"
    ):
        gp.check(clamped(hinged), backend="cpu")
    assert gp.check(clamped(hinged, "x == 0 or (x == 2 and y == 1)"), backend="cpu")


@pytest.mark.parametrize(
    ("supports", "motion"),
    [
        (rollers(3)[:2], "move along z"),
        ([gp.Support("x == 0 and y == 0", ux=0, uy=0, uz=0)], "rotate about z"),
        (
            [gp.Support("x == y and y == z", ux=0, uy=0, uz=0)],
            r"rotate about an axis along \(-?1, -?1, -?1\)",
        ),
    ],
)
def test_the_free_motion_of_a_body_is_named(supports, motion):
    mesh = gp.box_mesh([1, 1, 1], [2, 2, 2])
    with pytest.raises(gp.InputError, match=rf"the body is free to {motion}\. Add"):
        gp.check(gp.Model(mesh, gp.Elastic(**STEEL), supports), backend="cpu")


@pytest.mark.parametrize(("element", "remedy"), [("P1", '"P2"'), ("Q1", "b-bar"), ("Q2", None)])
def test_a_warning_where_cells_lock(tmp_path, caplog, element, remedy):
    gp.check(gp.read_case(small_case(tmp_path), {"mesh.element": element}), backend="cpu")
    assert remedy in caplog.text if remedy else not caplog.text
