"""What carries over from one stage to the next, and what does not, against closed forms."""

import pytest

import gpuplast as gp
from tests.support import STEEL, rollers

SQUARE = gp.box_mesh([1, 1], [2, 2], "Q1")
UPPER = "y > 0.5"


def test_cells_that_are_added_again_forget_that_they_yielded():
    """Two layers are stretched far past yield. One is replaced, and both are stretched by 0.001."""
    steel = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=10_000)
    model = gp.Model(
        SQUARE,
        steel,
        [*rollers(2), gp.Support("x == 1", ux=0.01)],
        kind="plane-stress",
        stages=[gp.Stage(), gp.Stage(remove=UPPER), gp.Stage(add=UPPER), gp.Stage()],
        steps=gp.Steps([0, 1, 1, 1, 1.1], count=1),
        probes=gp.Probe("upper", [0.3, 1]),
    )
    result = gp.solve(model, backend="cpu")
    yielded = 250 + (0.01 - 250 / 200_000) / (1 / 200_000 + 1 / 10_000)
    assert result.history["upper.sxx"] == pytest.approx([yielded, 0, 0, 200], abs=1e-4)
    assert not result.fields()["equivalent_plastic_strain"][SQUARE.points[:, 1] == 1].any()


def test_a_spring_keeps_its_force_while_cells_are_removed():
    """A bar and a spring share a load. The force of the removed layer fades over two steps."""
    spring, load = 600, 8
    corner = "x == 1 and y == 0"
    model = gp.Model(
        SQUARE,
        gp.Elastic(young=1000, poisson=0),
        rollers(2),
        gp.Force(corner, [load, 0]),
        constraints=gp.Spring(corner, spring, direction="ux"),
        stages=[gp.Stage(count=1), gp.Stage(remove=UPPER, count=2)],
        probes=gp.Probe("corner", [1, 0]),
    )
    history = gp.solve(model, backend="cpu").history
    before, halfway, after = history["corner.ux"]
    assert after > 1.001 * before
    assert halfway == pytest.approx((before + after) / 2)
    assert history["x.fx"][-1] == pytest.approx(spring * after - load)


def test_loads_of_a_stage_grow_and_fade_by_its_ramp():
    model = gp.Model(
        SQUARE,
        gp.Elastic(**STEEL),
        rollers(2),
        [gp.Pressure("x == 1", 10, stages=[1]), gp.Pressure("y == 1", 10, stages=[2])],
        stages=[gp.Stage(), gp.Stage(ramp=[0.2, 1])],
    )
    history = gp.solve(model, backend="cpu").history
    assert history["x.fx"] == pytest.approx([10, 8, 0], abs=1e-7)
    assert history["y.fy"] == pytest.approx([0, 2, 10], abs=1e-7)


def test_a_run_that_is_interrupted_while_its_solver_is_rebuilt_says_so(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def interrupt_the_next_build(_):
        monkeypatch.setattr("gpuplast.analysis.tangent_system.solver_for", interrupt)

    model = gp.Model(
        SQUARE,
        gp.Elastic(**STEEL),
        rollers(2),
        gp.Pressure("x == 1", 10),
        stages=[gp.Stage(), gp.Stage(remove=UPPER)],
        output=gp.Output(plots=False, fields="none"),
    )
    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, tmp_path, backend="cpu", on_step=interrupt_the_next_build)
    summary = gp.load_result(tmp_path).summary
    assert (summary["status"], summary["steps"], summary["linear"]) == ("interrupted", 1, "direct")
