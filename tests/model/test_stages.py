"""Supports and loads that start and end. The bar is 2 long, with E A = 1000."""

import numpy as np
import pytest

import gpuplast as gp
from tests.support import rollers, small_case

STAGES = [gp.Stage(name, count=2) for name in ("pull", "clamp", "unload", "free")]
PULL = gp.Traction("x == 2", [10, 0], stages=["pull", "clamp"])


def bar(*supports, loads=PULL, stages=STAGES, **more):
    material, probe = gp.Elastic(young=1000, poisson=0), gp.Probe("tip", [2, 0])
    mesh, held = gp.box_mesh([2, 1], [4, 2]), [*rollers(2), *supports]
    return gp.Model(mesh, material, held, loads, stages=stages, probes=probe, **more)


@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_support_holds_nodes_where_they_are_and_lets_go_gradually(backend, linear):
    clamp = gp.Support("x == 2", ux=0, name="clamp", stages=["clamp", 3])
    history = gp.solve(bar(clamp, solver=gp.Solver(linear=linear)), backend=backend).history
    assert history["tip.ux"] == pytest.approx([0.01, *[0.02] * 5, 0.01, 0], abs=1e-9)
    assert history["clamp.fx"] == pytest.approx([0, 0, 0, 0, 5, 10, 0, 0], abs=1e-6)
    assert history["time"][1::2].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("start", "wanted"),
    [("in-place", [0.04, 0.06]), ("ramp", [0.03, 0.04]), ("sudden", [0.02, 0.04])],
)
def test_how_a_support_starts(start, wanted):
    model = bar(gp.Support("x == 2", ux=0.04, stages="clamp", start=start), stages=STAGES[:3])
    assert gp.solve(model, backend="cpu").history["tip.ux"][2:4] == pytest.approx(wanted)


def test_one_support_takes_over_from_another_and_lets_go_at_once():
    first, second = (
        gp.Support("x == 2", ux=0.04, stages=[1]),
        gp.Support("x == 2", ux=0, stages=[2]),
    )
    stages = [*STAGES[:2], gp.Stage(count=2, sudden=True)]
    found = gp.solve(bar(first, second, loads=(), stages=stages), backend="cpu").history["tip.ux"]
    assert found == pytest.approx([0.02, 0.04, 0.04, 0.04, 0, 0], abs=1e-12)


@pytest.mark.parametrize("last", [2, 5, 7])
def test_a_staged_run_resumes(tmp_path, last):
    heat = gp.Temperature("10 * x", stages=[2, 3])
    model = bar(gp.Support("x == 2", ux=0.001, stages=[2, 3]), loads=[PULL, heat])
    steel = gp.VonMises(
        young=1000, poisson=0.3, yield_stress=9, isotropic_modulus=500, expansion=1e-3
    )
    model = model.replace(materials=steel, output=gp.Output(plots=False))

    def stop(step):
        if step.number == last:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
        gp.solve(model, tmp_path, backend="cpu", on_step=stop)
    seen = []
    resumed = gp.solve(model, tmp_path, backend="cpu", resume=True, on_step=seen.append)
    assert seen[0].number == last + 1
    for name, values in gp.solve(model, backend="cpu").history.items():
        assert np.allclose(resumed.history[name], values, rtol=1e-9, atol=1e-12), name


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (bar(gp.Support("x == 2", ux=0, stages=["camp"])), "Did you mean 'clamp'"),
        (bar(stages=()), r"Add a \[\[stage\]\]"),
        (bar(steps=gp.Steps([0, 1, 2])), "the stages need 5"),
        (bar(gp.Support("x == 0", ux=1, stages=[2])), r"contradicts support\[0\]"),
        (
            bar().replace(supports=gp.Support("x == 0", ux=0, uy=0, stages=[1, 2, 3])),
            "in stage 'free', the body is free to",
        ),
    ],
    ids=range(5),
)
def test_mistakes_are_named(model, message):
    with pytest.raises(gp.InputError, match=message):
        gp.check(model, backend="cpu")


def test_a_case_file_has_all_of_it(tmp_path):
    text = """
    mesh = { shape = "box", size = [2, 1], cells = [2, 1] }
    material = { type = "elastic", young = 1000, poisson = 0, expansion = 0.001 }
    reference = { name = "end", at = [2, 0.5] }
    constraint = [
        { type = "kinematic", on = "x == 2", reference = "end", directions = ["ux"] },
        { type = "spring", on = "end", stiffness = 500, direction = "ux" },
    ]
    support = [{ on = "x == 0", ux = 0 }, { on = "y == 0", ux = 0, axes = [[0, 1]] }]
    load = [
        { type = "force", on = "end", value = [10, 0], stages = ["pull"] },
        { type = "temperature", value = 30, stages = ["heat"] },
    ]
    stage = [{ name = "pull" }, { name = "heat" }]
    """
    history = gp.solve(gp.read_case(small_case(tmp_path, text)), backend="cpu").history
    assert history["end.ux"] == pytest.approx([0.01, 0.03])
