"""Files that Gmsh itself writes, in each format."""

from itertools import product

import numpy as np
import pytest

import gpuplast as gp
from tests.assembly.test_elements import assert_patch
from tests.io.meshes.test_fuzz import fuzz
from tests.support import import_gmsh

FORMATS = list(product([2.2, 4.1], [0, 1]))


@pytest.fixture
def gmsh():
    gmsh = import_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def mesh_a_block(gmsh, shape, order, complete=False):
    """2 by 1 (by 1), with the groups "left", 7 (x = 2), "corner", and two for all cells."""
    geo, recombined = gmsh.model.geo, shape in ("quad", "hex")
    corners = [geo.addPoint(x, y, 0, 0.5) for x, y in [(0, 0), (2, 0), (2, 1), (0, 1)]]
    lines = [geo.addLine(corners[k], corners[(k + 1) % 4]) for k in range(4)]
    body = geo.addPlaneSurface([geo.addCurveLoop(lines)])
    if recombined:
        geo.mesh.setRecombine(2, body)
    d = 2 if shape in ("tri", "quad") else 3
    if d == 3:
        layers = {} if shape == "tet" else {"numElements": [2], "recombine": True}
        _, body, *lines = (tag for _, tag in geo.extrude([(2, body)], 0, 0, 1, **layers))
    geo.synchronize()
    gmsh.model.addPhysicalGroup(d, [body], 1, "steel é")
    gmsh.model.addPhysicalGroup(d, [body], 2, "all")
    gmsh.model.addPhysicalGroup(d - 1, [lines[3]], 3, "left")
    gmsh.model.addPhysicalGroup(d - 1, [lines[1]], 7)
    gmsh.model.addPhysicalGroup(0, [corners[2]], 9, "corner")
    gmsh.option.setNumber("Mesh.ElementOrder", order)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    gmsh.model.mesh.generate(d)


def saved(gmsh, path, version=4.1, binary=0):
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    return path


def assert_block(mesh, left="left", right="7"):
    assert mesh.measure == pytest.approx(2)
    for block in mesh.blocks:
        amid = block.type.corner_weights @ mesh.points[block.corners]
        assert mesh.points[block.nodes] == pytest.approx(amid, abs=1e-9)
    for name, x in ((left, 0), (right, 2)):
        on_plane = np.flatnonzero(np.abs(mesh.points[:, 0] - x) < 1e-9)
        assert mesh.groups[name].nodes.tolist() == on_plane.tolist()


CELLS = [
    *product(["tri", "quad", "tet", "wedge", "hex"], [1, 2], [False]),
    ("quad", 2, True),
    ("hex", 2, True),
]
# Gmsh leaves these cells out of such files, or drops some of their nodes.
UNWRITTEN = {"mesh": ("wedge6", "wedge15"), "bdf": ("hex27",)}


@pytest.mark.parametrize(("shape", "order", "complete"), CELLS)
def test_every_cell_in_every_format(gmsh, tmp_path, shape, order, complete):
    mesh_a_block(gmsh, shape, order, complete)
    for version, binary in FORMATS:
        mesh = gp.read_mesh(saved(gmsh, tmp_path / "block.msh", version, binary))
        assert_block(mesh)
        assert mesh.blocks[0].type.shape == shape
        # Format 2.2 lists each cell twice here, once for each of its groups.
        assert len(mesh.groups["steel é"].cells) == len(mesh.groups["all"].cells) == mesh.cell_count
        assert mesh.points[mesh.groups["corner"].nodes, :2].tolist() == [[2, 1]]
        assert len(mesh.groups["left"].facets) > 0


@pytest.mark.parametrize("shape", ["tri", "quad", "tet", "wedge", "hex"])
def test_a_linear_mesh_is_raised_with_its_groups(gmsh, tmp_path, shape):
    mesh_a_block(gmsh, shape, 1)
    mesh = gp.read_mesh(saved(gmsh, tmp_path / "block.msh"), element="P2")
    assert mesh.blocks[0].type.linear_type is not None
    assert_block(mesh)
    assert len(mesh.groups["corner"].nodes) == 1
    assert_patch(mesh)


@pytest.mark.parametrize("binary", [0, 1])
def test_a_partitioned_file_with_parametric_nodes(gmsh, tmp_path, binary):
    mesh_a_block(gmsh, "tet", 1)
    gmsh.option.setNumber("Mesh.SaveParametric", 1)
    assert_block(gp.read_mesh(saved(gmsh, tmp_path / "block.msh", 4.1, binary)))
    gmsh.model.mesh.partition(3)
    assert_block(gp.read_mesh(saved(gmsh, tmp_path / "block.msh", 4.1, binary)))


def cells_by_place(mesh, cells=None):
    """Each as the set of its nodes' places. Nastran's short fields keep few digits."""
    found = mesh.split(np.arange(mesh.cell_count) if cells is None else cells)
    places = np.concatenate([mesh.points[block.nodes] for _, block in found])
    marks = np.column_stack([places.mean(axis=1), places.std(axis=1)])
    return marks[np.argsort(marks @ np.sqrt([2, 3, 5, 7, 11, 13])[: marks.shape[1]])]


OTHER_FORMATS = [
    ("inp", {}), ("med", {}), ("mesh", {}), ("vtk", {"Binary": 0}), ("vtk", {"Binary": 1}),
    *(("bdf", {"BdfFieldFormat": k}) for k in range(3)),
]  # fmt: skip


@pytest.mark.parametrize(("shape", "order", "complete"), CELLS)
def test_every_cell_in_gmshs_other_formats(gmsh, tmp_path, shape, order, complete):
    mesh_a_block(gmsh, shape, order, complete)
    gmsh.model.removePhysicalGroups([(gmsh.model.getDimension(), 2)])
    wanted = gp.read_mesh(saved(gmsh, tmp_path / "block.msh"))
    name = wanted.blocks[0].type.name
    for suffix, options in OTHER_FORMATS:
        if name in UNWRITTEN.get(suffix, ()):
            continue
        for option, value in {"SaveElementTagType": 2, "Binary": 0, **options}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(path := tmp_path / f"block.{suffix}"))
        mesh, error = gp.read_mesh(path), 2e-4 if suffix == "bdf" else 1e-9
        assert (mesh.cell_counts, mesh.node_count) == (wanted.cell_counts, wanted.node_count), (
            suffix
        )
        assert cells_by_place(mesh) == pytest.approx(cells_by_place(wanted), abs=error), suffix
        (block,) = mesh.blocks
        amid = block.type.corner_weights @ mesh.points[block.corners]
        assert mesh.points[block.nodes] == pytest.approx(amid, abs=error), suffix
        body, left = (
            ("steel_é", "left")
            if suffix == "inp"
            else ("steel é", "left")
            if suffix == "med"
            else "13"
        )
        assert len(mesh.groups[body].cells) == mesh.cell_count, suffix
        assert (
            mesh.groups[left].nodes.tolist()
            == np.flatnonzero(abs(mesh.points[:, 0]) < 1e-9).tolist()
        )
        assert len(mesh.groups[left].facets) == len(wanted.groups["left"].facets), suffix


@pytest.mark.parametrize(
    ("shape", "order", "words"), [("tri", 3, "order 1 or 2"), ("wedge", 2, "18-node")]
)
def test_unsupported_cells_are_named(gmsh, tmp_path, shape, order, words):
    mesh_a_block(gmsh, shape, order, complete=True)
    for version, binary in FORMATS:
        with pytest.raises(gp.InputError, match=words):
            gp.read_mesh(saved(gmsh, tmp_path / "block.msh", version, binary))


def test_an_entity_with_no_bounds(gmsh, tmp_path):
    mesh_a_block(gmsh, "tri", 1)
    text = saved(gmsh, tmp_path / "block.msh").read_text(encoding="utf-8")
    assert "\n1 0 0 0 2 0 0 " in text
    text = text.replace("\n1 0 0 0 2 0 0 ", "\n1" + " 1.797e+308" * 3 + " -1.797e+308" * 3 + " ")
    (tmp_path / "block.msh").write_text(text, encoding="utf-8")
    assert_block(gp.read_mesh(tmp_path / "block.msh"))


def test_damaged_files_end_in_a_mesh_or_our_error(gmsh, tmp_path):
    mesh_a_block(gmsh, "tri", 1)
    for version, binary in FORMATS:
        fuzz(saved(gmsh, tmp_path / "block.msh", version, binary), gp.read_mesh, rounds=250)


@pytest.mark.parametrize(("suffix", "options"), OTHER_FORMATS[2:])
@pytest.mark.slow
def test_gmshs_other_files_when_damaged(gmsh, tmp_path, suffix, options, rounds):
    mesh_a_block(gmsh, "tri", 1)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(tmp_path / f"block.{suffix}"))
    fuzz(tmp_path / f"block.{suffix}", gp.read_mesh, rounds)
