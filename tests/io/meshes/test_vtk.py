"""Files that VTK itself writes, in each encoding."""

from itertools import product

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh.builders.structured import distorted_box
from tests.io.meshes.test_fuzz import fuzz
from tests.support import SOLID_TYPES

vtk = pytest.importorskip("vtk")
to_vtk = pytest.importorskip("vtk.util.numpy_support").numpy_to_vtk


def named(array, name):
    array.SetName(name)
    return array


def grid_of(mesh):
    """With two arrays of tags, among arrays of all the kinds that a mesh does not need."""
    grid, points, (block,) = vtk.vtkUnstructuredGrid(), vtk.vtkPoints(), mesh.blocks
    points.SetData(to_vtk(np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))), deep=True))
    grid.SetPoints(points)
    words, flags = named(vtk.vtkStringArray(), "words"), named(vtk.vtkBitArray(), "flags")
    for k, nodes in enumerate(block.nodes.tolist()):
        grid.InsertNextCell(block.type.vtk_id, len(nodes), nodes)
        words.InsertNextValue("a b" * 30 * (k % 3))
        flags.InsertNextValue(k % 2)
    cells, nodes, count = grid.GetCellData(), grid.GetPointData(), mesh.cell_count
    for array in (words, flags, named(to_vtk(np.full(count, np.nan), deep=True), "2nd result")):
        cells.AddArray(array)
    cells.AddArray(named(to_vtk((1 + np.arange(count) % 2).astype(np.int16), deep=True), "part"))
    nodes.SetScalars(
        named(to_vtk(7 * (np.arange(mesh.node_count) < 3).astype(np.uint8), deep=True), "held")
    )
    nodes.SetVectors(arrows := named(to_vtk(np.ones((mesh.node_count, 3), "f4"), deep=True), "u"))
    arrows.SetComponentName(1, "up")
    arrows.GetRange(-1)  # which leaves metadata
    grid.GetFieldData().AddArray(named(to_vtk(np.array([0.5]), deep=True), "TIME"))
    return grid


def writers():
    for version, form in product((42, 51), ("ASCII", "Binary")):
        writer = vtk.vtkDataSetWriter()
        writer.SetFileVersion(version)
        getattr(writer, f"SetFileTypeTo{form}")()
        yield "vtk", writer
    forms = [("Ascii", 0), ("Binary", 0), ("Appended", 0), ("Appended", 1)]
    for (form, encodes), packing, bits, order in product(
        forms, ("None", "ZLib", "LZMA"), (32, 64), ("Little", "Big")
    ):
        writer = vtk.vtkXMLUnstructuredGridWriter()
        for setting in (
            f"DataModeTo{form}",
            f"CompressorTypeTo{packing}",
            f"HeaderTypeToUInt{bits}",
            f"IdTypeToInt{bits}",
            f"ByteOrderTo{order}Endian",
        ):
            getattr(writer, f"Set{setting}")()
        writer.SetEncodeAppendedData(encodes)
        writer.SetBlockSize(256)
        yield "vtu", writer


def written(writer, grid, path):
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_every_cell_in_every_encoding(name, tmp_path, caplog):
    wanted = distorted_box(CELL_TYPES[name])
    for suffix, writer in writers():
        mesh = gp.read_mesh(written(writer, grid_of(wanted), tmp_path / f"a.{suffix}"))
        assert mesh.points == pytest.approx(wanted.points, abs=1e-9)
        assert mesh.blocks[0].nodes.tolist() == wanted.blocks[0].nodes.tolist()
        assert mesh.groups["2"].cells.tolist() == list(range(1, mesh.cell_count, 2))
        assert mesh.groups["held nodes 7"].nodes.tolist() == [0, 1, 2]
    assert not caplog.messages


@pytest.mark.parametrize("counts", [(4, 3, 1), (4, 3, 2)])
@pytest.mark.parametrize("conversion", [None, "vtkImageDataToPointSet", "vtkAppendFilter"])
def test_images_and_what_they_turn_into(tmp_path, counts, conversion):
    image = vtk.vtkImageData()
    image.SetDimensions(counts)
    image.SetSpacing(0.5, 2, 3)
    image.GetCellData().AddArray(named(to_vtk(np.arange(6, dtype="i4") // 5, deep=True), "phase"))
    if conversion:
        converter = getattr(vtk, conversion)()
        converter.SetInputData(image)
        converter.Update()
        image = converter.GetOutput()
    mesh = gp.read_mesh(written(vtk.vtkDataSetWriter(), image, tmp_path / "a.vtk"))
    assert mesh.measure == pytest.approx(6 * 3 ** (counts[2] - 1))
    assert mesh.centroids[mesh.groups["1"].cells, :2].tolist() == [[1.25, 3]]


@pytest.mark.parametrize(
    ("code", "nodes", "words"),
    [
        (14, [0, 1, 2, 3, 4], "pyramid cells are not supported, and cell 8"),
        (7, [0, 1, 2, 3, 4], "polygon cells"),
        (4, [0, 1, 27], "1 element off the body"),
        (5, [0, 1, 27], "1 element off the body"),
        (5, [0, 8, 26], "1 element off the body or its cells' sides"),
    ],
)
def test_no_cell_vanishes(tmp_path, caplog, code, nodes, words):
    grid = grid_of(gp.box_mesh([1, 1, 1], [2, 2, 2], "Q1"))
    grid.GetPoints().InsertNextPoint(5, 5, 5)
    grid.InsertNextCell(code, len(nodes), nodes)
    grid.GetCellData().Initialize()
    grid.GetPointData().Initialize()
    for suffix, writer in list(writers())[:5]:
        caplog.clear()
        try:
            gp.read_mesh(written(writer, grid, tmp_path / f"a.{suffix}"))
        except gp.InputError as error:
            said = str(error)
        else:
            said = caplog.text
        assert words in said


@pytest.mark.parametrize("choice", [0, 1, 2, 3, 4, 20, 36, 40])
@pytest.mark.slow
def test_damaged_files(tmp_path, choice, rounds):
    suffix, writer = list(writers())[choice]
    grid = grid_of(gp.box_mesh([1, 1], [2, 1], "P1"))
    fuzz(written(writer, grid, tmp_path / f"a.{suffix}"), gp.read_mesh, rounds)
