"""The largest values and their places, the printed result, and stopping at a plastic strain."""

import json

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.cli.result_text import result_lines
from gpuplast.materials import voigt
from tests.results.test_sections import cantilever
from tests.support import FAULTS, ROOT, bar, history_resumed_after

STEEL = gp.VonMises(young=1000, poisson=0.3, yield_stress=10)
HARDENING = gp.VonMises(young=1000, poisson=0.3, yield_stress=10, isotropic_modulus=100)


def test_the_maxima_are_those_of_the_points_and_nodes(backend):
    model = cantilever(material=STEEL, steps=gp.Steps([0, 0.3], count=2), sections=[])
    simulation = gp.Simulation(model, backend=backend)
    *_, step = simulation
    maxima, points = simulation.summary()["maxima"], simulation.points()
    motions = np.linalg.norm(simulation.fields()["displacement"], axis=1)
    strains = points.state["equivalent_plastic_strain"]
    assert step.row["max_mises"] == maxima["mises"]["value"] == pytest.approx(10)
    at_place = (points.positions == maxima["mises"]["at"]).all(axis=1)
    assert voigt.mises(points.stress[at_place].T) == pytest.approx([10])
    assert step.row["max_plastic_strain"] == maxima["plastic_strain"]["value"] == strains.max() > 0
    assert maxima["plastic_strain"]["at"] == pytest.approx(points.positions[strains.argmax()])
    assert maxima["displacement"]["at"] == model.mesh.points[motions.argmax()].tolist()
    assert simulation.summary()["total_reaction"] == pytest.approx([-0.6, 0.3 * 3.7])


def test_a_run_names_its_stages_and_ends_with_its_result(tmp_path, capsys):
    case = str(FAULTS / "stages-unnamed/staged.toml")
    assert main(["check", case]) == 0
    assert capsys.readouterr().err.count("Davis") == 1
    assert main(["run", case, "--out", str(tmp_path), "--set=output.plots=false"]) == 0
    said, summary = capsys.readouterr().out, json.loads((tmp_path / "summary.json").read_text())
    assert "Stage 2 of 3, 'second'\nstep 2:" in said
    assert summary["stages"][1] == {"name": "second", "first_step": 2, "last_step": 2}
    assert f"{summary['maxima']['mises']['value']:.5g} at (" in said
    assert f"fx = 0, fy = {19 * (72 - 12)}" in said
    result = gp.load_result(tmp_path)
    assert result.history["stage"][:4].tolist() == [1, 2, 3, 3]
    assert result.plot_curve().get_xlabel() == "largest displacement"  # the probe is far off


def test_the_result_gives_a_peak_at_the_surface_and_one_in_an_earlier_step():
    """The linear stress of pure bending is 6 at the faces, and √0.6 of that at the outer points."""
    supports = [gp.Support("x == 0", ux=0), gp.Support("x == 0 and y == 0", uy=0)]
    model = gp.Model(
        gp.box_mesh([4, 1], [2, 1]), gp.Elastic(young=1000, poisson=0), supports,
        gp.Traction("x == 4", ["6 - 12 * y", 0]), steps=gp.Steps([0, 2, 1]),
        diagrams=gp.Diagram("beam", [0, 0.5], [4, 0.5]),
    )  # fmt: skip
    said = " ".join("\n".join(result_lines(model, gp.solve(model, backend="cpu"))).split())
    assert f"stress {6 * 0.6**0.5:.5g} at" in said
    assert f"it was {12 * 0.6**0.5:.5g} at time 1 extrapolated to nodes 6 at" in said
    assert "moment = 1, shear = 0, axial = 0; moment was 2 at time 1" in said


@pytest.mark.parametrize(
    ("case", "advice"),
    [
        (FAULTS / "support-in-both-forms/mixed.toml", "gives support in both forms.* Use one form"),
        (ROOT / "examples/link.step", "is a CAD file.*mesh.file.*gmsh -3 -order 2 link.step"),
    ],
    ids=["both-forms", "cad"],
)
def test_a_file_that_is_no_case_is_told_why(case, advice):
    with pytest.raises(gp.InputError, match=advice):
        gp.read_case(case)


def pulled(**analysis):
    """A sheet under a stress of 20, which has a plastic strain of 0.05 at 15."""
    model = bar(HARDENING, dimension=2, kind="plane-stress", analysis=gp.Analysis(**analysis))
    return model.replace(supports=model.supports[:2], loads=gp.Traction("x == 1", [20, 0]))


@pytest.mark.parametrize("kind", ["load-path", "limit-load"])
def test_an_analysis_stops_at_a_plastic_strain(kind, tmp_path, monkeypatch):
    model = pulled(type=kind, max_plastic_strain=0.045).replace(output=gp.Output(plots=False))
    history = history_resumed_after(1, model, tmp_path, monkeypatch)
    summary = gp.solve(model, tmp_path, backend="cpu", resume=True).summary
    assert history["max_plastic_strain"][-1] == pytest.approx(0.045, rel=0.01)
    assert 20 * history["load_factor"][-1] == pytest.approx(
        10 + 100 * history["max_plastic_strain"][-1]
    )
    assert (summary["status"], summary["outcome"]) == ("completed", "strain-limit")
    assert summary["steps"] == len(history["step"])
    if kind == "limit-load":
        assert summary["limit_load_factor"] == history["load_factor"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["load-path", "limit-load"])
def test_it_does_so_at_finite_strain(kind):
    model = pulled(type=kind, max_plastic_strain=0.045).replace(strain="finite")
    history = gp.solve(model, backend="cpu").history
    strain = history["max_plastic_strain"][-1]
    assert strain == pytest.approx(0.045, rel=0.01)
    kirchhoff = 10 + 100 * strain
    assert 20 * history["load_factor"][-1] == pytest.approx(
        kirchhoff / np.exp(strain + kirchhoff / 1000)
    )
