"""Tables in temperature, and users' laws that read it, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpuplast as gp


def table(*values, temperature=(100, 300, 500), **more):
    return {"temperature": list(temperature), "value": list(values), **more}


def at(given, temperature):
    return np.interp(temperature, given["temperature"], given["value"])


YOUNG, POISSON = table(2e5, 1.8e5, 1e5), table(0.25, 0.3, 0.35)
EXPANSION = table(1e-5, 1.2e-5, 1.6e-5, zero=-50)
CURVES = table([[0, 400], [0.1, 600]], [[0, 300], [0.002, 340], [0.2, 400]], [[0, 100]])
STEEL = gp.VonMises(young=YOUNG, poisson=POISSON, hardening_curve=CURVES, expansion=EXPANSION)


def thermal_strain(temperature, start):
    return at(EXPANSION, temperature) * (temperature + 50) - at(EXPANSION, start) * (start + 50)


def strength(plastic_strain, temperature):
    by_curve = [np.interp(plastic_strain, *np.transpose(curve)) for curve in CURVES["value"]]
    return np.interp(temperature, CURVES["temperature"], by_curve)


def bar(materials, loads, is_held=True, start=150, dimension=3, **options):
    """A bar of length 2 and section 1, free to contract."""
    supports = [gp.Support(f"{a} == 0", **{f"u{a}": 0}) for a in "xyz"[:dimension]]
    return gp.Model(
        gp.box_mesh([2, 1, 1][:dimension], [2, 1, 1][:dimension], "Q1"),
        materials,
        supports + [gp.Support("x == 2", ux=0)] * is_held,
        loads,
        initial_temperature=start,
        **options,
    )


def last_step(model, backend="cpu"):
    """The solver after its last step, and its history."""
    simulation = gp.Simulation(model, backend=backend)
    rows = [step.row for step in simulation]
    return simulation, rows


@dataclass(frozen=True, kw_only=True)
class Softening(gp.Material):
    """Its own code reads the temperature."""

    def update(self, xp, strain, state):
        stress = self.elastic_stress(strain) * xp.exp(-self.temperature / 500)
        return gp.Response(stress, state, stress[0] != stress[0])


def test_a_point_follows_curves_of_unlike_strains_and_is_constant_beyond_the_ends():
    temperatures = np.array([50, 100, 200, 350, 480, 500, 900])
    point = gp.drive_point(STEEL, {"xx": np.linspace(0.003, 0.03, 7)}, temperature=temperatures)
    p = point.state["equivalent_plastic_strain"]
    assert point.stress[:, 0] == pytest.approx(list(map(strength, p, temperatures)), rel=1e-10)
    assert point.strain[:, 0] == pytest.approx(p + point.stress[:, 0] / at(YOUNG, temperatures))


@pytest.mark.parametrize("steps", [3, pytest.param(150, marks=pytest.mark.slow)])
def test_a_users_law_reads_the_temperature_of_a_driven_point(steps):
    law, temperatures = Softening(young=YOUNG, poisson=0.3), np.linspace(0, 600, steps)
    point = gp.drive_point(law, {"xx": 1e-3}, temperature=temperatures)
    wanted = 1e-3 * at(YOUNG, temperatures) * np.exp(-temperatures / 500)
    assert point.stress[:, 0] == pytest.approx(wanted)


def test_creep_follows_the_temperature_of_a_driven_point():
    coefficient = table(1e-9, 3e-9, temperature=[0, 100])
    law = gp.Norton(young=1e5, poisson=0.3, creep_coefficient=coefficient, creep_exponent=2)
    point = gp.drive_point(law, stress={"xx": 100}, time=[0, 10], temperature=[0, 100])
    assert point.state["creep_strain"][-1, 0] == pytest.approx(2e-9 * 100**2 * 10)


def test_the_tangent_is_that_of_the_present_temperature():
    path = np.random.default_rng(0).normal(scale=0.002, size=(6, 6))
    assert gp.tangent_error(STEEL, path, temperature=420) < 1e-7


def test_a_held_bar_takes_the_secant_strain_with_its_present_modulus(backend):
    material = gp.Elastic(young=YOUNG, poisson=POISSON, expansion=EXPANSION)
    model = bar(material, gp.Temperature(1), steps=gp.Steps([0, 300, 600, -100], 1))
    simulation = gp.Simulation(model, backend=backend)
    for step, temperature in zip(simulation, (450, 750, 50), strict=True):
        wanted = -at(YOUNG, temperature) * thermal_strain(temperature, 150)
        assert simulation.points().stress[:, 0] == pytest.approx(wanted, rel=1e-8)
        assert step.row["newton_iterations"] <= 3  # the tangent is exact
        assert step.row["plastic_points"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"formulation": "incompatible"},
        {"formulation": "reduced"},
        {"dimension": 2, "kind": "plane-stress"},
    ],
    ids=str,
)
def test_a_held_bar_yields_on_the_curve_of_its_temperature(options):
    simulation, _ = last_step(bar(STEEL, gp.Temperature(270), steps=gp.Steps(count=3), **options))
    points = simulation.points()
    stress, p = -points.stress[:, 0], points.state["equivalent_plastic_strain"]
    assert stress == pytest.approx(strength(p[0], 420), rel=1e-7)
    assert p + stress / at(YOUNG, 420) == pytest.approx(thermal_strain(420, 150), rel=1e-7)


@pytest.mark.slow
def test_a_users_law_reads_each_points_temperature(backend):
    loads = [gp.Temperature(300), gp.Traction("x == 2", [10, 0, 0])]
    law = Softening(young=1e4, poisson=0.0)
    model = bar(law, loads, is_held=False, start="200 * x", steps=gp.Steps(count=1))
    simulation, rows = last_step(model, backend)
    wanted = 1e-3 * (np.exp(400 / 500) + np.exp(600 / 500))
    assert simulation.fields()["displacement"][:, 0].max() == pytest.approx(wanted, rel=1e-8)
    assert rows[0]["newton_iterations"] <= 3


DIRECTED = {
    "young": table([2e5, 1e5, 5e4], [1.5e5, 1e5, 4e4], [1e5, 2e4, 3e4]),
    "poisson": table([0.3, 0.2, 0.1], [0.1, 0.3, 0.2], temperature=[0, 800]),
    "shear_moduli": [3e4, 2e4, 1e4],
    "axes": [[2, 1, 0], [0, 1, 0]],
    "expansion": [1e-5, 2e-5, 3e-5],
}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"dimension": 2, "kind": "plane-stress"}], ids=str)
def test_orthotropic_tables_give_what_their_present_constants_do(options):
    present = {"young": [1.25e5, 6e4, 3.5e4], "poisson": [0.2, 0.25, 0.15]}
    (found, rows), (wanted, wanted_rows) = (
        last_step(bar(gp.Orthotropic(**DIRECTED | changes), gp.Temperature(250), **options))
        for changes in ({}, present)
    )
    assert found.points().stress == pytest.approx(wanted.points().stress, abs=1e-5)
    assert rows[0]["elastic_energy"] == pytest.approx(wanted_rows[0]["elastic_energy"])
    assert rows[0]["newton_iterations"] <= 3


def test_a_stiffness_is_interpolated_and_checked_at_each_temperature():
    cold = (10 * np.eye(6) + 1).tolist()
    law = gp.Anisotropic(stiffness=table(cold, (4 * np.eye(6)).tolist(), temperature=[0, 100]))
    point = gp.drive_point(law, stress={"xx": 1}, temperature=[0, 50])
    assert point.strain[1] == pytest.approx(np.linalg.inv(7 * np.eye(6) + 0.5)[0])
    law = gp.Anisotropic(stiffness=table(cold, np.ones((6, 6)).tolist(), temperature=[0, 100]))
    with pytest.raises(gp.InputError, match=r"at the temperature 100.*no energy"):
        gp.drive_point(law, stress={"xx": 1}, temperature=0)


def test_a_law_keeps_a_temperature_of_its_own():
    @dataclass(frozen=True, kw_only=True)
    class Own(Softening):
        temperature: float = 250.0

    point = gp.drive_point(Own(young=1e3, poisson=0.3), {"xx": 1.0}, temperature=900)
    assert point.stress[0, 0] == pytest.approx(1e3 * np.exp(-0.5))


@pytest.mark.slow
def test_merged_materials_keep_their_own_tables_and_numbers():
    other = table(1e5, 0.5e5, 0.2e5)
    materials = [
        gp.Elastic(young=young, poisson=0, expansion=rate, region=f"x > {k} and x < {k + 1}")
        for k, (young, rate) in enumerate([(YOUNG, 1e-5), (YOUNG, 2e-5), (other, EXPANSION)])
    ]
    loads = [gp.Temperature(250), gp.Traction("x == 3", [100, 0])]
    supports = [gp.Support("x == 0", ux=0), gp.Support("x == 0 and y == 0", uy=0)]
    materials = [gp.Elastic(**{**vars(m), "expansion": _along_x(m.expansion)}) for m in materials]
    model = gp.Model(
        gp.box_mesh([3, 1], [3, 1], "Q1"), materials, supports, loads, kind="plane-stress",
        initial_temperature=150,
    )  # fmt: skip
    wanted = 200 / at(YOUNG, 400) + 100 / at(other, 400) + 250 * 3e-5 + thermal_strain(400, 150)
    assert last_step(model)[0].fields()["displacement"][:, 0].max() == pytest.approx(wanted)


def _along_x(expansion):
    if isinstance(expansion, dict):
        return expansion | {"value": [[each, 0, 0] for each in expansion["value"]]}
    return [expansion, 0, 0]


@pytest.mark.slow
def test_a_table_of_expansion_follows_the_materials_axes():
    axes = [[0, 1, 0], [0, 0, 1]]
    material = gp.Elastic(young=1e5, poisson=0.3, expansion=_along_x(EXPANSION), axes=axes)
    simulation, _ = last_step(bar(material, gp.Temperature(250), is_held=False))
    largest = np.abs(simulation.fields()["displacement"]).max(axis=0)
    assert largest == pytest.approx([0, thermal_strain(400, 150), 0], abs=1e-11)


@pytest.mark.slow
def test_a_hot_bar_keeps_its_stress_as_its_material_changes():
    common = {"poisson": 0.3, "expansion": EXPANSION}
    materials = [
        gp.Elastic(young=YOUNG, stages="heat", **common),
        gp.Elastic(young=table(9e4, 5e4, 1e4), stages=["change", "cool"], **common),
    ]
    loads = [gp.Temperature(150), gp.Temperature(150, stages=["heat", "change"])]
    stages = [gp.Stage(name) for name in ("heat", "change", "cool")]
    simulation = gp.Simulation(bar(materials, loads, stages=stages))
    stresses = [simulation.points().stress[0, 0] for _ in simulation]
    hot = -at(YOUNG, 450) * thermal_strain(450, 150)
    cooled = 5e4 * (hot / 2e4 + thermal_strain(450, 300))
    assert stresses == pytest.approx([hot, hot, cooled])


@pytest.mark.slow
def test_an_initial_stress_is_met_at_the_temperature_of_time_zero():
    loads = gp.Temperature(100, path=[2, 3])
    initial = gp.Initial(stress=[-50, 0, 0, 0, 0, 0])
    model = bar(gp.Elastic(young=YOUNG, poisson=0.3), loads, initial=initial)
    stress = last_step(model)[0].points().stress[:, 0]
    assert stress == pytest.approx(-50 * at(YOUNG, 450) / at(YOUNG, 350))


@pytest.mark.slow
def test_a_search_finds_the_limit_load_of_the_hot_bar():
    material = gp.VonMises(young=YOUNG, poisson=0.3, yield_stress=table(400, 300, 100))
    loads = [gp.Temperature(250), gp.Traction("x == 2", [100, 0, 0])]
    model = bar(material, loads, is_held=False, analysis=gp.Analysis("limit-load"))
    assert last_step(model)[1][-1]["load_factor"] == pytest.approx(2, rel=2e-3)


@pytest.mark.slow
def test_a_run_resumes_at_its_temperature_and_refuses_another_start(tmp_path):
    def model(path, start=150):
        return bar(STEEL, gp.Temperature(1), start=start, steps=gp.Steps(path, 2))

    whole = gp.solve(model([0, 300, 100]))
    gp.solve(model([0, 300]), tmp_path / "run")
    with pytest.raises(gp.InputError, match="changed since the checkpoint, in model"):
        gp.solve(model([0, 300, 100], start=160), tmp_path / "run", resume=True)
    resumed = gp.solve(model([0, 300, 100]), tmp_path / "run", resume=True)
    for name in [name for name in whole.history if not name.endswith("iterations")]:
        assert resumed.history[name] == pytest.approx(whole.history[name], rel=1e-9, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"young": table(3, 2, 1, temperature=[1, 5, 5])}, r"young.*do not rise: 5 follows 5"),
        ({"young": table(3, 2)}, "3 temperatures and 2 values"),
        ({"poisson": table(0.3, 0.4, 0.5)}, r"poisson.*0.5 is out of range"),
        ({"young": {"temperatures": [1], "value": [1]}}, "not known.*'temperature'"),
        ({"expansion": table(1, 2, 3)}, r"expansion.zero.*missing"),
        ({"hardening_curve": table([[0, 1]], [[0, 2]], [[1, 2]])}, "must start with"),
        ({"kinematic_curve": table(1, 2, 3)}, "table in temperature is not supported"),
    ],
)
def test_a_bad_table_is_refused(changes, complaint):
    given = {"young": 1e5, "poisson": 0.3, "hardening_curve": CURVES} | changes
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(bar(gp.VonMises(**given), []))


def test_a_table_needs_a_temperature():
    with pytest.raises(gp.InputError, match=r"model.initial_temperature.*material\[0\].young"):
        gp.check(bar(STEEL, gp.Temperature(1), start=None))
    with pytest.raises(gp.InputError, match="Give a temperature too"):
        gp.drive_point(STEEL, {"xx": 1e-3})


DIP = table(300, 100, 300, temperature=(200, 270, 400))


@pytest.mark.parametrize(
    "given",
    [
        {"yield_stress": DIP},
        {"hardening_curve": DIP | {"value": [[[0, each]] for each in DIP["value"]]}},
        {"yield_stress": 300, "young": DIP | {"value": [2e5, 6e5, 2e5]}},
    ],
    ids=["strength", "curve", "modulus"],
)
def test_a_driven_point_yields_at_a_turn_of_a_table_inside_its_step(given):
    steel = gp.VonMises(**{"young": 2e5, "poisson": 0.3} | given)
    point = gp.drive_point(steel, {"xx": 1e-3}, temperature=[450, 150])
    assert point.stress[:, 0] == pytest.approx([200, 100])


def test_a_driven_point_creeps_at_a_peak_inside_its_step():
    peak = table(1e-20, 1e-14, 1e-20, temperature=(40, 50, 60))
    law = gp.Norton(young=2e5, poisson=0.3, creep_coefficient=peak, creep_exponent=4)
    point = gp.drive_point(law, stress={"xx": 100}, time=[0, 1e4], temperature=[0, 100])
    assert point.state["creep_strain"][-1, 0] == pytest.approx(1e-14 * 100**4 * 1e3, rel=0.005)


def test_a_point_says_that_it_reads_a_formula_at_the_origin(caplog):
    gp.drive_point(gp.Elastic(young="2 * pi", poisson=0.3), {"xx": 1.0})
    assert "origin" not in caplog.text
    point = gp.drive_point(gp.Elastic(young="7 + x", poisson=0.3), {"xx": 1.0})
    assert point.stress[0, 0] == pytest.approx(7)
    assert "The formula '7 + x' is read at the origin" in caplog.text


def test_the_elastic_operator_has_the_moduli_of_the_present_temperature():
    material = gp.Elastic(young=YOUNG, poisson=POISSON, expansion=EXPANSION)
    operators = last_step(bar(material, gp.Temperature(350)))[0].operators()
    shear = operators.D_elast.diagonal()[5::6] / operators.volumes
    assert shear == pytest.approx(1e5 / (2 * 1.35))


@pytest.mark.slow
def test_a_linear_quadrilateral_reads_a_table_at_its_mean_temperature():
    def work(young, **options):
        model = bar(gp.Elastic(young=young, poisson=0.3), gp.Traction("x == 2", [100, 0]), False,
                    dimension=2, formulation="b-bar", **options)  # fmt: skip
        return last_step(model)[1][-1]["external_work"]

    by_cell = at(YOUNG, np.array([225, 325]))
    assert work(YOUNG, start="150 + 100 * x + 50 * y") == pytest.approx(work(by_cell))
