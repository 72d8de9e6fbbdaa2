"""Time: the stages' durations, a law's time step, and Norton's creep against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import gpuplast as gp
from tests.materials.test_materials import CURVE
from tests.support import STEEL, bar, small_case

slow = pytest.mark.slow
YOUNG, COEFFICIENT, EXPONENT = STEEL["young"], 1e-15, 5.0
CREEP = {**STEEL, "creep_coefficient": COEFFICIENT, "creep_exponent": EXPONENT}
INSTANT = 1e-9


def relaxed(start, time):
    rate = (EXPONENT - 1) * YOUNG * COEFFICIENT
    return (start ** (1 - EXPONENT) + rate * time) ** (1 / (1 - EXPONENT))


def load_and_hold(duration, count):
    return [gp.Stage(duration=INSTANT, count=1), gp.Stage(duration=duration, count=count)]


def pulled(material, stress, **options):
    model = bar(material, "Q1", 2, kind="plane-stress", **options)
    return model.replace(supports=model.supports[:2], loads=[gp.Traction("x == 1", [stress, 0])])


def test_a_point_relaxes_rightly_however_few_its_steps():
    times = np.array([0, 1, 1e5])
    point = gp.drive_point(gp.Norton(**CREEP), {"xx": 0.001}, time=times)
    assert point.stress[:, 0] == pytest.approx(relaxed(200, times), rel=0.002)
    assert point.state["creep_strain"][:, 0] == pytest.approx(0.001 - point.stress[:, 0] / YOUNG)


def test_creep_and_plastic_strains_add_up():
    steel = gp.Norton(**CREEP, hardening_curve=CURVE)
    point = gp.drive_point(steel, stress={"xx": [250, 250, 0]}, time=[0, 10, 10])
    creep = COEFFICIENT * 250**EXPONENT * np.array([0, 10, 10])
    assert point.strain[:, 0] == pytest.approx(point.stress[:, 0] / YOUNG + 0.0005 + creep)
    assert point.state["equivalent_creep_strain"] == pytest.approx(creep)


@pytest.mark.parametrize(("stress", "temperature"), [([0, 100], [1, 0]), ([100, 0], [0, 1])])
def test_creep_between_two_ends_that_have_none(stress, temperature):
    """One end of the step is cold, and the other is free of stress."""
    table = {"temperature": [0, 1], "value": [1e-9 * COEFFICIENT, COEFFICIENT]}
    steel = gp.Norton(**CREEP | {"creep_coefficient": table})
    point = gp.drive_point(steel, stress={"xx": stress}, time=[0, 4200], temperature=temperature)
    wanted = COEFFICIENT * 100**EXPONENT * 4200 / (EXPONENT + 1) / (EXPONENT + 2)
    assert point.state["equivalent_creep_strain"][-1] == pytest.approx(wanted, rel=0.005)


def test_a_search_says_that_nothing_creeps(caplog):
    model = pulled(gp.Norton(**CREEP, yield_stress=200), 100, analysis=gp.Analysis("limit-load"))
    gp.check(model.replace(stages=load_and_hold(1, 1)), backend="cpu")
    assert "does not creep" not in caplog.text
    gp.check(model, backend="cpu")
    assert "material[0] does not creep" in caplog.text


@slow
def test_a_search_says_that_creep_alone_has_no_strength():
    model = pulled(gp.Norton(**CREEP), 100, analysis=gp.Analysis("limit-load"))
    assert "No material has a strength" in gp.solve(model, backend="cpu").summary["reason"]


@slow
def test_a_steady_pull_ends_at_the_lower_of_the_creep_stress_and_the_strength():
    steels = gp.Norton(**CREEP, yield_stress=np.array([100.0, 500.0]))
    point = gp.drive_point(steels, {"xx": 0.02}, time=0.02 / (COEFFICIENT * 150**EXPONENT))
    assert point.stress[:, 0, 0] == pytest.approx([100, 150], rel=0.001)


@pytest.mark.parametrize("exponent", [1.0, 4.5])
def test_its_tangent(exponent):
    keys = {"creep_exponent": exponent, "creep_coefficient": 1e-3 / 200**exponent}
    steel = gp.Norton(**STEEL, **keys, yield_stress=250, isotropic_modulus=3e3)
    path = np.random.default_rng(0).normal(size=(3, 6, 20)) * np.linspace(0, 0.004, 20)
    assert gp.tangent_error(steel, path) < 1e-7


@pytest.mark.parametrize(
    ("count", "adaptive"), [(1, False), pytest.param(7, True, marks=slow)], ids=["one", "adaptive"]
)
def test_a_bar_relaxes_rightly_whatever_the_increments(count, adaptive, backend):
    options = {"stages": load_and_hold(1e4, count), "steps": gp.Steps(adaptive=adaptive)}
    model = bar(gp.Norton(**CREEP), "Q1", 3, 0.001, formulation="b-bar", **options)
    if backend == "gpu":  # the stand-in is slow
        model = model.replace(stages=load_and_hold(0.2, count))
    history = gp.solve(model, backend=backend).history
    assert history["time"][-1] == 2
    assert history["elapsed"][-1] == pytest.approx(model.stages[1].duration)
    assert history["pull.fx"] == pytest.approx(relaxed(200, history["elapsed"]), rel=0.002)
    assert not history["plastic_points"].any()
    assert len(history["step"]) < 160
    stored = history["elastic_energy"] + history["dissipation"]
    assert stored == pytest.approx(200 * 0.001 / 2, rel=0.002)


@slow
def test_creep_under_a_load_that_grows_and_then_stays():
    stages = [gp.Stage(duration=300, count=1), gp.Stage(duration=200, count=1)]
    history = gp.solve(pulled(gp.Norton(**CREEP), 100, stages=stages), backend="cpu").history
    creep = COEFFICIENT * 100**EXPONENT * (300 / (EXPONENT + 1) + 200)
    assert history["p.ux"][-1] / 0.3 == pytest.approx(100 / YOUNG + creep, rel=0.002)


@slow
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_a_thick_tube_in_steady_creep(linear):
    mesh = gp.box_mesh([1, 0.1], [16, 1], "Q2")
    model = gp.Model(
        replace(mesh, points=np.add(mesh.points, [1, 0])),
        gp.Norton(**CREEP),
        [gp.Support("y == 0 or y == 0.1", uy=0)],
        [gp.Pressure("x == 1", 80)],
        probes=[gp.Probe("p", [1.53, 0.05])],
        stages=[*load_and_hold(2000, 1), gp.Stage(duration=500, count=1)],
        kind="axisymmetric",
        formulation="b-bar",
        solver=gp.Solver(linear=linear),
    )
    history = gp.solve(model, backend="cpu").history
    power, steady = 2 / EXPONENT, history["time"] >= 2
    hoop = 80 * (1 + (power - 1) * (2 / 1.53) ** power) / (2**power - 1)
    mises = 3**0.5 / 2 * 80 * power * (2 / 1.53) ** power / (2**power - 1)
    speed = np.ptp(history["p.ux"][steady]) / 500
    assert history["p.szz"][-1] == pytest.approx(hoop, rel=0.005)
    assert speed == pytest.approx(3**0.5 / 2 * COEFFICIENT * mises**EXPONENT * 1.53, rel=0.005)
    assert len(history["step"]) < 120


@slow
def test_a_creeping_run_resumes_unless_a_duration_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuplast.io.results.recorder._WORK_PER_CHECKPOINT", 0)
    options = {"stages": load_and_hold(2, 2), "output": gp.Output(plots=False)}
    model = bar(gp.Norton(**CREEP), "Q1", 3, 0.001, formulation="b-bar", **options)

    def interrupt(step):
        if step.number == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, tmp_path, backend="cpu", on_step=interrupt)
    with pytest.raises(gp.InputError, match="has changed"):
        gp.solve(model.replace(stages=load_and_hold(3, 2)), tmp_path, backend="cpu", resume=True)
    resumed = gp.solve(model, tmp_path, backend="cpu", resume=True).history
    whole = gp.solve(model, backend="cpu").history
    for name in ("elapsed", "pull.fx"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-12)


@dataclass(frozen=True, kw_only=True)
class Maxwell(gp.Material):
    """It flows at `fluidity` times its elastic strain, and marks no point as plastic."""

    fluidity: float = gp.parameter()

    def update(self, xp, strain, state):
        elastic = (strain - state["plastic_strain"]) / (1 + self.fluidity * self.time_step)
        new_state = state | {"plastic_strain": strain - elastic}
        return gp.Response(self.elastic_stress(elastic), new_state, strain[0] > np.inf)


@dataclass(frozen=True, kw_only=True)
class Branching(Maxwell):
    def update(self, xp, strain, state):
        return super().update(xp, strain if self.time_step >= 0 else -strain, state)


@pytest.mark.parametrize("kind", [Maxwell, pytest.param(Branching, marks=slow)])
def test_a_users_law_sees_the_real_time_under_adaptive_steps(kind, backend):
    stages = [*load_and_hold(50, 10), gp.Stage(duration=25, ramp=[0.5, 1], count=3)]
    model = pulled(kind(**STEEL, fluidity=0.02), 100, stages=stages, steps=gp.Steps(adaptive=True))
    model = model.replace(kind="plane-strain")
    history = gp.solve(model, backend=backend).history
    assert np.interp([1, 2, 3, 4], history["time"], history["elapsed"]) == pytest.approx(
        [INSTANT, 50, 62.5, 75]
    )
    assert history["p.ux"] == pytest.approx(history["p.ux"][0] * (1 + 0.02 * history["elapsed"]))


def test_a_law_with_a_time_step_of_its_own_keeps_it():
    @dataclass(frozen=True, kw_only=True)
    class Fixed(Maxwell):
        time_step: float = 3.0

    point = gp.drive_point(Fixed(**STEEL, fluidity=1), {"xy": 0.0026}, time=100)
    assert point.stress[0, 3] == pytest.approx(200 / 4)


def test_with_no_stages_each_leg_takes_one(tmp_path):
    history = gp.solve(gp.read_case(small_case(tmp_path)), backend="cpu").history
    assert history["elapsed"] == pytest.approx(history["time"])


@pytest.mark.parametrize("duration", [0, -1, np.inf, "long"])
def test_a_duration_is_positive(duration):
    with pytest.raises(gp.InputError, match=r"stage\[1\].duration"):
        gp.check(bar(gp.Norton(**CREEP), stages=load_and_hold(duration, 1)))


def test_a_driven_points_time_rises():
    with pytest.raises(gp.InputError, match="time: it falls"):
        gp.drive_point(gp.Norton(**CREEP), {"xx": 0.001}, time=[2, 1])


@dataclass(frozen=True, kw_only=True)
class Estimating(Maxwell):
    def time_error(self, xp, old, new, stress):
        size = abs(stress).max(axis=0)
        return (self.fluidity * self.time_step) ** 2 / 2 * size, 2e-5 * size


@pytest.mark.parametrize("is_point", [True, pytest.param(False, marks=slow)])
def test_a_users_estimate_chooses_the_increments(is_point, caplog):
    law = Estimating(young=STEEL["young"], poisson=0.0, fluidity=0.02)
    if is_point:
        stress = gp.drive_point(law, {"xx": 0.001}, time=[0, 25]).stress[-1, 0]
    else:
        model = bar(law, "Q1", 3, 0.001, formulation="b-bar", stages=load_and_hold(25, 1))
        simulation = gp.Simulation(model, backend="cpu")
        assert len(list(simulation)) > 50
        stress = simulation.points().stress[0, 0]
    assert stress == pytest.approx(0.001 * STEEL["young"] * np.exp(-0.5), rel=0.005)
    assert "no estimate" not in caplog.text


def test_a_law_in_time_with_no_estimate_draws_a_warning(caplog):
    gp.check(bar(Maxwell(**STEEL, fluidity=0.0)), backend="cpu")
    assert "no estimate" not in caplog.text
    gp.check(bar(Maxwell(**STEEL, fluidity=0.02)), backend="cpu")
    assert "Maxwell depends on time, and has no estimate" in caplog.text


@slow
def test_a_creeping_bar_can_be_let_go_at_once():
    stages = [gp.Stage(duration=INSTANT, count=1), gp.Stage(duration=100, count=1, sudden=True)]
    model = bar(gp.Norton(**CREEP), "Q1", 2, 0.001, kind="plane-stress", stages=stages)
    model = model.replace(supports=[*model.supports[:2], replace(model.supports[2], stages=1)])
    moved = gp.solve(model, backend="cpu").history["p.ux"]
    assert abs(moved[-1]) < 0.002 * moved[0]


@slow
def test_a_soft_part_relaxes_rightly_beside_a_stiff_one():
    """The soft one has a thousandth of the stress, and the stiff one hardly creeps."""
    soft = {"young": YOUNG / 1e3, "creep_coefficient": COEFFICIENT * 1e3**EXPONENT}
    materials = [
        gp.Norton(**CREEP | soft, region="y < 0.5"),
        gp.Norton(**CREEP | {"creep_coefficient": 1e-30}, region="y > 0.5"),
    ]
    model = bar(materials, "Q1", 2, 0.001, kind="plane-stress", stages=load_and_hold(100, 1))
    stress = gp.solve(model, backend="cpu").history["p.sxx"][-1]
    assert stress == pytest.approx(relaxed(200, 100) / 1e3, rel=0.002)


@slow
def test_a_bar_relaxes_in_a_stage_far_longer_than_its_first_steps():
    stages = load_and_hold(1e9, 1)
    model = bar(gp.Norton(**CREEP), "Q1", 2, 0.001, kind="plane-stress", stages=stages)
    force = gp.solve(model, backend="cpu").history["pull.fx"][-1]
    assert force == pytest.approx(relaxed(200, 1e9), rel=0.002)
