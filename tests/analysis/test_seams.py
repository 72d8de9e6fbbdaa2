"""Stress is recovered within each material."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from tests.support import FAULTS, ROOT


def layers(changes=None):
    return gp.read_case(FAULTS / "two-materials-nodal-stress/case.toml", changes)


@pytest.mark.parametrize("recovery", ["extrapolate", "average"])
def test_probes_and_fields_keep_to_their_material(recovery, backend, tmp_path, caplog):
    model = layers({"output.recovery": recovery, "output.plots": False})
    on_seam = [gp.Probe("first", [5, 1]), gp.Probe("second", [5, 1], region="y > 1")]
    result = gp.solve(model.replace(probes=[*model.probes, *on_seam]), tmp_path, backend=backend)
    warned = re.findall(r"probe '(\w+)' lies where material\[0\] and material\[1\]", caplog.text)
    assert warned == ["first"]
    wanted = {"soft_near": 100, "soft_far": 100, "stiff_near": 1050, "first": 100, "second": 1050}
    assert {n: result.history[f"{n}.sxx"][-1] for n in wanted} == pytest.approx(wanted)
    y = model.mesh.points[:, 1]
    for each in (result, gp.load_result(tmp_path)):
        assert each.mesh.points.tolist() == model.mesh.points.tolist()
        assert each.mesh.blocks[0].nodes.tolist() == model.mesh.blocks[0].nodes.tolist()
        assert each.fields()["mises"] == pytest.approx(np.where(y < 1, 100, 1050))
        assert each.fields(material=0)["mises"][y == 1] == pytest.approx(100)
        stiff = each.fields(material=1)
        assert stiff["mises"] == pytest.approx(np.where(y >= 1, 1050, np.nan), nan_ok=True)
        assert not stiff["equivalent_plastic_strain"][y >= 1].any()
        (drawn, *_) = each.plot_field().collections
        assert set(drawn.get_array().round(3).tolist()) == {100, 1050}
    with pytest.raises(gp.InputError, match="from 0 to 1"):
        result.fields(material=2)


def test_a_shared_node_hides_neither_the_stress_nor_the_yielding():
    model = layers()
    soft, stiff = model.materials
    yielding = replace(soft, yield_stress=50)
    is_shared = model.mesh.points[:, 1] == 1
    for materials in ([yielding, stiff], [stiff, yielding]):
        fields = gp.solve(model.replace(materials=materials), backend="cpu").fields()
        assert fields["stress"][is_shared, 0] == pytest.approx(1050)
        assert fields["plastic_strain"][is_shared, 0] == pytest.approx(0.005 - 50 / soft.young)


def test_paraview_sees_the_jump_and_each_reaction_once(tmp_path):
    vtk, to_numpy = (
        pytest.importorskip("vtk"),
        pytest.importorskip("vtk.util.numpy_support").vtk_to_numpy,
    )
    gp.solve(layers({"output.plots": False}), tmp_path, backend="cpu")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "fields-0010.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    cells = to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 8)
    mises, reaction = (to_numpy(grid.GetPointData().GetArray(n)) for n in ("mises", "reaction"))
    material = to_numpy(grid.GetCellData().GetArray("material"))
    assert mises[cells] == pytest.approx(np.outer(100 + 950 * material, np.ones(8)))
    assert reaction[to_numpy(grid.GetPoints().GetData())[:, 0] == 10, 0].sum() == pytest.approx(
        1150
    )


def test_a_stored_run_with_seams_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1-seams", tmp_path / "run")
    assert np.nanmin(gp.load_result(folder).fields(material=1)["mises"]) == pytest.approx(1050)
    longer = gp.read_case(folder / "case.toml", {"steps.path": [0, 1, 2]})
    history = gp.solve(longer, folder, backend="cpu", resume=True).history
    assert history["stiff_near.sxx"] == pytest.approx([1050, 2100])
