"""What a run writes, read back by VTK and by ourselves."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh.builders.structured import distorted_box
from tests.assembly.test_elements import mixed_mesh
from tests.support import SOLID_TYPES, STEEL, bar, small_case

NO_PLOTS = gp.Output(plots=False)


def read_by_vtk(path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    sizes = pytest.importorskip("vtkmodules.vtkFiltersVerdict").vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return sizes.GetOutput()


@pytest.mark.parametrize("name", [*SOLID_TYPES, "mixed"])
def test_vtk_reads_the_cells_and_the_fields(name, tmp_path):
    vtk_to_numpy = pytest.importorskip("vtkmodules.util.numpy_support").vtk_to_numpy
    box = mixed_mesh(3, "Q2") if name == "mixed" else distorted_box(CELL_TYPES[name])
    d = box.dimension
    held = gp.Support("boundary", **{f"u{x}": "1e-4 * y" for x in "xyz"[:d]})
    result = gp.solve(
        gp.Model(box, gp.Elastic(**STEEL), held, output=NO_PLOTS), tmp_path, backend="cpu"
    )
    (entry,) = ElementTree.parse(tmp_path / "fields.pvd").iter("DataSet")
    grid = read_by_vtk(tmp_path / entry.get("file"))
    sizes = vtk_to_numpy(grid.GetCellData().GetArray("Volume" if d == 3 else "Area"))
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(box.measure, rel=1e-2)  # VTK cuts curved cells straight
    for first, block in box.numbered_blocks():
        cell = grid.GetCell(first)
        assert cell.GetNumberOfPoints() == block.type.node_count
        own = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :d]
        low, high = block.type.nodes.min(axis=0), block.type.nodes.max(axis=0)
        assert low + own * (high - low) == pytest.approx(block.type.nodes)
    loaded = gp.load_result(tmp_path)
    for field, values in result.fields().items():
        seen = vtk_to_numpy(grid.GetPointData().GetArray(field))
        assert (
            seen[:, :d] if field in ("displacement", "reaction") else seen
        ).tolist() == values.tolist()
        assert loaded.fields()[field].tolist() == values.tolist()
    assert loaded.mesh.measure == box.measure


def test_the_fields_mean_what_their_names_say():
    steel = gp.VonMises(**STEEL, yield_stress=200, kinematic_modulus=9000)
    shear = gp.Support("boundary", ux="0.01 * z", uy=0, uz=0)
    mesh = gp.box_mesh([1, 1, 1], [2, 2, 2])
    fields = gp.solve(gp.Model(mesh, steel, shear), backend="cpu").fields()
    stress, plastic, back = (
        fields[name][5, 5] for name in ("stress", "plastic_strain", "back_stress")
    )
    assert 2 * plastic + stress / steel.shear == pytest.approx(0.01)
    assert back == pytest.approx(2 / 3 * 9000 * plastic)
    assert fields["equivalent_plastic_strain"] == pytest.approx(2 / np.sqrt(3) * plastic)
    assert fields["mises"] == pytest.approx(np.sqrt(3) * stress)
    assert fields["reaction"][mesh.points[:, 2] == 1, 0].sum() == pytest.approx(stress)


def test_a_finished_run_is_loaded_and_plotted(tmp_path):
    solved = gp.solve(gp.read_case(small_case(tmp_path)), tmp_path / "out", backend="cpu")
    loaded = gp.load_result(tmp_path / "out")
    assert loaded.summary == solved.summary
    assert {k: v.tolist() for k, v in loaded.history.items()} == {
        k: v.tolist() for k, v in solved.history.items()
    }
    assert loaded.fields(2)["displacement"][:, 1].min() == pytest.approx(
        loaded.history["tip.uy"][1], rel=0.01
    )
    curve = loaded.plot_curve()
    assert (curve.get_xlabel(), len(curve.lines[0].get_xdata())) == ("tip.uy", 9)
    assert loaded.plot_field("stress", step=3).get_aspect() == 1
    with pytest.raises(gp.InputError, match="Did you mean 'mises'"):
        loaded.plot_field("mieses")


@pytest.mark.parametrize(
    ("limits", "arrows"), [(None, "neither"), ((0, 0.5), "max"), ((0.5, 1), "min")]
)
def test_a_colour_bar_shows_where_it_clips(limits, arrows):
    mesh = gp.box_mesh([1, 1], [2, 2], "Q1")
    axes = gp.plot_field(mesh, mesh.points[:, 0], limits=limits)
    assert axes.figure.axes[-1]._colorbar.extend == arrows


@pytest.mark.parametrize(("fields", "count"), [("all", 8), ("last", 1), ("none", 0)])
def test_which_fields_are_written(tmp_path, fields, count):
    gp.solve(gp.read_case(small_case(tmp_path), {"output.fields": fields}), tmp_path, backend="cpu")
    assert len(list(tmp_path.glob("*.vtu"))) == count


@pytest.mark.parametrize("name", ['a,"b"\nc', "=SUM(A1)", "../<&é漢>", r"$\frac{$ [/red]"])
def test_users_names_stay_text(tmp_path, name):
    model = bar(gp.Elastic(**STEEL), dimension=2, title=name).replace(probes=gp.Probe(name, [1, 1]))
    gp.solve(model, tmp_path / "out", backend="cpu")
    with (tmp_path / "out/history.csv").open(newline="", encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert len(header) == len(row)
    assert not any(cell.startswith("=") for cell in header)
    loaded = gp.load_result(tmp_path / "out")
    assert loaded.history[f"{name}.ux"] == pytest.approx([0.004])
    assert loaded.summary["title"] == name
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def pulled_square(pull, fields="all"):
    supports = [gp.Support("x == 0", ux=0, uy=0), gp.Support("x == 1", ux=pull)]
    return gp.Model(
        gp.box_mesh([1, 1], [2, 2], "Q1"), gp.Elastic(**STEEL), supports,
        steps=gp.Steps(count=2), output=gp.Output(fields=fields, plots=False),
    )  # fmt: skip


def test_a_result_never_gives_the_fields_of_a_later_run(tmp_path):
    earlier = gp.solve(pulled_square(1e-3), tmp_path, backend="cpu")
    loaded = gp.load_result(tmp_path)
    assert loaded.fields(1)["displacement"].max() == pytest.approx(5e-4)
    later = gp.solve(pulled_square(2e-3), tmp_path, backend="cpu")
    for result in (earlier, loaded):
        with pytest.raises(gp.InputError, match="newer than this result"):
            result.fields(1)
    assert earlier.fields()["displacement"].max() == pytest.approx(1e-3)
    assert later.fields(1)["displacement"].max() == pytest.approx(1e-3)


def test_on_step_sees_its_files_and_cannot_spoil_the_run(tmp_path, monkeypatch):
    seen = []

    def meddle(step):
        seen.append([file.name for file in (tmp_path / "out").glob("*.vtu")])
        step.row["load_factor"] = -1.0
        monkeypatch.chdir(tmp_path.parent)

    monkeypatch.chdir(tmp_path)
    result = gp.solve(pulled_square(1e-3, "last"), "out", backend="cpu", on_step=meddle)
    assert seen == [[], ["fields-0002.vtu"]]
    assert result.history["load_factor"].tolist() == [0.5, 1]
    assert gp.load_result(tmp_path / "out").summary["status"] == "completed"
