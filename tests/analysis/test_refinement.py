"""Searches on meshes that are refined where the mechanism shears."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis import passes
from gpuplast.cli import main
from gpuplast.io.results import recorder
from gpuplast.model.refinement import refined
from gpuplast.problem.problem import Problem
from tests.io.checkpoints.test_resume import assert_same_history
from tests.reference_cases import model_of
from tests.support import small_case

CLAY = {"young": 1e5, "poisson": 0.3, "cohesion": 1.0, "friction_angle": 0}


def footing(refine):
    supports = [gp.Support("y == 0", ux=0, uy=0), gp.Support("x == 0 or x == 5", ux=0)]
    return gp.Model(
        gp.box_mesh([5, 3], [10, 6], "P2"), gp.MohrCoulomb(**CLAY), supports,
        gp.Pressure("y == 3 and x <= 1", 1), analysis=gp.Analysis("limit-load", refine=refine),
    )  # fmt: skip


def cut(refine, cells=(9, 6)):
    """A vertical cut of height 1, on a rigid base at its toe."""
    d = len(cells)
    fixed = dict.fromkeys(["ux", "uy", "uz"][:d], 0)
    supports = [gp.Support("y == 0", **fixed), gp.Support("x == 0", ux=0)]
    supports += [gp.Support("z == 0", uz=0), gp.Support("z == 1", **fixed)] * (d == 3)
    return gp.Model(
        gp.box_mesh([1.5, 1, 1][:d], cells, "P2"), gp.MohrCoulomb(**CLAY), supports,
        gp.BodyForce([0, -1, 0][:d]), analysis=gp.Analysis("strength-reduction", refine=refine),
    )  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(("make", "exact"), [(footing, 2 + np.pi), (cut, 3.777)])
def test_six_passes_reach_the_exact_factor(make, exact):
    summary = gp.solve(make(6), backend="cpu").summary
    first, *_, last = found = summary["passes"]
    print(found, summary["estimated_error"])
    assert (len(found), first["cells"] < 200, last["unknowns"] < 40_000) == (7, True, True)
    assert first["factor"] > 1.03 * exact
    assert last["factor"] == pytest.approx(exact, rel=4e-3)
    assert abs(last["factor"] / exact - 1) < 3 * summary["estimated_error"] < 0.02


@pytest.mark.slow
def test_in_3d_it_beats_a_uniform_mesh_with_a_third_of_the_unknowns():
    uniform = gp.solve(cut(0, (18, 12, 12)), backend="cpu").summary
    found = gp.solve(cut(2, (5, 3, 3)), backend="cpu").summary["passes"]
    print(uniform["passes"], found)
    best = min(each["factor"] for each in found if 3 * each["unknowns"] <= uniform["unknowns"])
    assert best <= uniform["safety_factor"]


def test_passes_are_shown_stored_and_plotted(tmp_path, backend):
    result = gp.solve(cut(2, (5, 3)), tmp_path, backend=backend)
    factors, unknowns = (
        [p[key] for p in result.summary["passes"]] for key in ("factor", "unknowns")
    )
    assert factors[0] > factors[1] > factors[2] == result.summary["safety_factor"] > 3.777
    assert unknowns[0] < unknowns[1] < unknowns[2] == result.summary["unknowns"]
    assert 0.3 < result.summary["estimated_error"] / (factors[2] / 3.777 - 1) < 3
    assert gp.load_result(tmp_path).mesh.node_count == result.summary["nodes"]
    assert len(list(tmp_path.glob("*.vtu"))) == result.summary["steps"]
    assert (tmp_path / "passes.png").stat().st_size > 10_000


@pytest.mark.parametrize("checkpoints", [0, 1e9])
@pytest.mark.parametrize("stop", [3, 11, 18])
@pytest.mark.slow
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, stop, checkpoints):
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", checkpoints)
    model, steps = cut(2, (5, 3)).replace(output=gp.Output(plots=False)), []

    def interrupt(step):
        steps.append(step)
        if len(steps) == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, tmp_path, backend="cpu", on_step=interrupt)
    resumed, whole = (
        gp.solve(model, tmp_path, backend="cpu", resume=True),
        gp.solve(model, backend="cpu"),
    )
    assert resumed.summary["passes"] == whole.summary["passes"]
    assert_same_history(resumed.history, whole.history)
    assert len(gp.load_result(tmp_path)._files) == whole.summary["steps"]
    with pytest.raises(gp.InputError, match="model has changed"):
        gp.solve(cut(2, (6, 3)), tmp_path, backend="cpu", resume=True)


def test_a_pass_that_would_not_fit_ends_the_run(monkeypatch):
    fits = iter([True, False])
    monkeypatch.setattr(passes, "fits_instead", lambda *_: next(fits))
    summary = gp.solve(cut(5, (5, 3)), backend="cpu").summary
    assert (summary["status"], len(summary["passes"])) == ("completed", 2)
    assert "would not fit" in " ".join(summary["warnings"])


def test_the_check_of_memory_counts_what_the_last_pass_frees(monkeypatch):
    monkeypatch.setattr("gpuplast.analysis.plan.used_host_memory", lambda: 10**9)
    model = cut(1, (60, 40)).replace(solver=gp.Solver(linear="direct"))
    engine = gp.analysis.engine.Engine(model, gp.backend.select_backend("cpu"))
    monkeypatch.setattr("gpuplast.analysis.plan.free_host_memory", lambda: 20 * 10**6)
    for count, fits in ((10, True), (4800, False)):
        finer = refined(model, np.arange(count))
        assert passes.fits_instead(finer, engine.backend, engine.plan) == fits


def test_materials_and_loads_keep_their_parts_of_the_body():
    model = footing(1)
    cohesion = 1.0 + np.arange(model.mesh.cell_count)
    materials = [
        gp.MohrCoulomb(**{**CLAY, "cohesion": cohesion}, region="y > 0.37 * x"),
        gp.Elastic(young=1, poisson=0, region="not y > 0.37 * x"),
    ]
    loads = [gp.Pressure("y == 3 and x <= 1.3", 1), gp.BodyForce([1, 0], lambda x, y, z: x < 0.9)]
    model = model.replace(materials=materials, loads=loads)

    def totals(model):
        problem = Problem(model)
        soil = problem.regions[0]
        force = sum(each.sum(axis=0) for each in problem.stages.listed[0].forces.values())
        return [soil.volumes.sum(), soil.volumes.ravel() @ soil.material.cohesion, *force]

    finer = refined(refined(model, np.arange(0, 120, 2)), np.arange(0, 200, 3))
    assert totals(finer) == pytest.approx(totals(model), rel=1e-12)
    x, y = finer.mesh.points.T
    assert (
        Problem(finer).stages.listed[0].holds.fixed[:, 0] == ((y == 0) | (x == 0) | (x == 5))
    ).all()


def test_what_cannot_be_refined_is_refused_before_any_solve(tmp_path, capsys):
    changes = ["--set=analysis.type=limit-load", "--set=analysis.refine=2", "--backend=cpu"]
    assert main(["check", str(small_case(tmp_path)), "--set=steps.path=[0,1]", *changes]) == 2
    assert 'mesh.element = "P2"' in capsys.readouterr().err
    for mistake, words in (
        (lambda: gp.check(footing(1).replace(loads=gp.Force("y == 3", [0, -1]))), "traction"),
        (lambda: model_of("slope", {"analysis.type": "load-path", "analysis.refine": 1}), "only"),
        (lambda: model_of("slope", {"analysis.refine": -1}), "refine"),
        (lambda: gp.Simulation(footing(1)), "one mesh"),
    ):
        with pytest.raises(gp.InputError, match=words):
            mistake()
