"""What textbook laws need: a Newton solver, axes, their own elasticity, and errors for NaN."""

import runpy
from dataclasses import dataclass

import numpy as np
import pytest

import gpuplast as gp
from examples.user_material import Voce
from gpuplast.backend import select_backend
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.materials import strain_at_stress, voigt
from tests.materials.test_cam_clay import CLAY
from tests.materials.test_derived_tangents import VOCE, bare, ready
from tests.support import FAULTS, STEEL, bar, relative_error

slow = pytest.mark.slow


def crossing(xp, a, out):
    """Where a circle meets a line, in unknowns of very different sizes. It may miss."""

    def residuals(unknowns):
        x, y = 1e6 * unknowns[0], 1e-4 * unknowns[1]
        return [x**2 + y**2 - a[0], x - y - 1]

    out[:2] = gp.solve_equations(xp, residuals, [2e-6, 0.0], where=a[0] != 7)


def test_a_few_unknowns_are_found_or_else_nan(backend):
    chosen, squares = select_backend(backend), np.array([[1.0, 5, 25, 1e4, 7, 0.1]])
    y = (np.sqrt(2 * squares[0, :4] - 1) - 1) / 2
    wanted = np.array([[*(y + 1), 2, np.nan], [*y, 0, np.nan]])
    for run in (lambda *given: crossing(chosen.xp, *given), lambda *a: chosen.fused(crossing, *a)):
        run(chosen.to_device(squares), out := chosen.xp.zeros((2, 6)))
        found = chosen.to_host(out) * [[1e6], [1e-4]]
        assert found == pytest.approx(wanted, rel=1e-13, abs=1e-13, nan_ok=True)


def test_the_derivative_of_a_root_is_exact_even_if_the_guess_was_the_root():
    def slope(xp, a, out):
        a = variables(a)
        root = gp.solve_equations(xp, lambda x: [x[0] ** 3 - a[0]], [2.0])
        out[...] = jacobian(root[0], a)

    select_backend("cpu").fused(slope, np.array([[8.0, 27]]), out := np.zeros((1, 2)))
    assert out[0] == pytest.approx([1 / 12, 1 / 27], rel=1e-14)


@dataclass(frozen=True, kw_only=True)
class Fussy(Voce):
    """Its equations have no solution for a step of plastic strain that is above 0.001."""

    def update(self, xp, strain, state):
        response = super().update(xp, strain, state)
        name = "equivalent_plastic_strain"
        room = 1 - (response.state[name] - state[name]) / 1e-3
        (root,) = gp.solve_equations(xp, lambda x: [x[0] ** 2 - room], [1.0])
        return gp.Response(response.stress + (root - root), response.state, response.plastic)


@slow
def test_a_point_that_finds_no_solution_cuts_the_increment_back(caplog):
    wanted, found = (
        gp.solve(bar(kind(**VOCE), "Q1", 2, steps=gp.Steps(count=1)), backend="cpu").history
        for kind in (Voce, Fussy)
    )
    assert len(wanted["step"]) == 1 < len(found["step"])
    assert found["pull.fx"][-1] == pytest.approx(wanted["pull.fx"][-1], rel=0.01)
    assert "array code" not in caplog.text


@dataclass(frozen=True, kw_only=True)
class Brittle(gp.Material):
    """Hooke's law, which is not defined for a strain xx beyond its `limit`."""

    limit: float = gp.parameter()

    def update(self, xp, strain, state):
        root = xp.sqrt(self.limit - strain[0])
        return gp.Response(self.elastic_stress(strain) + (root - root), state, root < 0)


@pytest.mark.parametrize("limit", [-1, pytest.param(0.003, marks=slow)])
def test_a_nan_is_an_error_that_names_the_point_and_its_strain(limit, backend):
    """Of the points of four cells, only one has that limit."""
    law = Brittle(**STEEL, limit=lambda x, y, z: np.where((x > 0.8) & (y < 0.2), limit, 1.0))
    with pytest.raises(gp.ConvergenceError) as caught:
        gp.solve(bar(law, "Q1", 2), backend=backend)
    start = "Brittle returns NaN as its stress at the integration point (0.894338, 0.105662)"
    assert f"{start}, for the strain ({'0.003' if limit > 0 else ''}" in str(caught.value)
    assert caught.value.result.summary["status"] == "not-converged"


@slow
def test_a_search_does_not_take_a_nan_for_collapse():
    @dataclass(frozen=True, kw_only=True)
    class Limited(Voce):
        def update(self, xp, strain, state):
            root = xp.sqrt(0.004 - strain[0])
            return super().update(xp, strain + (root - root), state)

    model = bar(Limited(**VOCE), "Q1", 2, analysis=gp.Analysis(type="limit-load"))
    model = model.replace(supports=model.supports[:2], loads=[gp.Traction("x == 1", [100, 0])])
    with pytest.raises(gp.ConvergenceError, match="Limited returns NaN"):
        gp.solve(model, backend="cpu")


@dataclass(frozen=True, kw_only=True)
class Recording(gp.Material):
    """Its stress does not use its state, which has a root of a negative number beyond 0.003."""

    def update(self, xp, strain, state):
        new = state | {"equivalent_plastic_strain": xp.sqrt(0.003 - strain[0])}
        return gp.Response(self.elastic_stress(strain), new, strain[0] > 1)


def test_a_nan_in_the_state_alone_is_an_error_too(backend):
    with pytest.raises(gp.ConvergenceError, match="state 'equivalent_plastic_strain' at") as caught:
        gp.solve(bar(Recording(**STEEL), "Q1", 2, steps=gp.Steps(count=2)), backend=backend)
    assert "for the strain (0.004, " in str(caught.value)
    assert caught.value.result.history["load_factor"].tolist() == [0.5]


def test_a_driven_point_names_a_nan_in_its_state():
    with pytest.raises(gp.ConvergenceError, match=r"NaN at step 1, for the strain \(0.2, "):
        gp.drive_point(Recording(**STEEL), {"xx": [0.001, 0.2]})


def test_a_driven_point_names_its_nan():
    with pytest.raises(gp.ConvergenceError, match=r"NaN at step 1, for the strain \(0.2, "):
        gp.drive_point(Brittle(**STEEL, limit=0.1), {"xx": [0.05, 0.2]})


@slow
def test_a_nonlinear_subclass_of_elastic_gets_its_tangent_and_no_plastic_points():
    @dataclass(frozen=True, kw_only=True)
    class Stiffening(gp.Elastic):
        def update(self, xp, strain, state):
            response = super().update(xp, strain * (1 + 1e3 * strain[0]), state)
            return gp.Response(response.stress, state, response.plastic)

    model = bar(Stiffening(young=2e5, poisson=0), "Q2", 2)
    model = model.replace(supports=model.supports[:2], loads=[gp.Traction("x == 1", [4000, 0])])
    history = gp.solve(model, backend="cpu").history
    assert history["p.ux"][-1] == pytest.approx(0.3 * 0.004)
    assert history["plastic_points"].tolist() == [0]
    assert history["newton_iterations"][0] <= 10


# An initial stress


def test_an_initial_stress_is_met_by_a_laws_own_elasticity(caplog):
    history = runpy.run_path(str(FAULTS / "initial-stress-own-elasticity/clay.py"))["history"]
    assert [history["centre.sxx"][-1], history["centre.syy"][-1]] == pytest.approx([-60, -100])
    assert "initial stress" not in caplog.text


def test_a_law_that_has_a_stress_at_rest_finds_an_equilibrium_with_no_motion():
    history = runpy.run_path(str(FAULTS / "initial-stress-own-elasticity/balanced.py"))["history"]
    assert [history["centre.sxx"][-1], history["centre.syy"][-1]] == pytest.approx([-100, -100])
    assert abs(history["centre.uy"][-1]) < 1e-9


@slow
def test_a_users_cam_clay_starts_elastically_on_both_sides_of_the_ellipse():
    clay = gp.CamClay(**CLAY, preconsolidation=200.0)
    p = np.linspace(0.5, 200, 30)
    q = 1.1 * np.sqrt(p * (200 - p)) * np.resize([1.0, 0.9, 0.2], 30)
    stress = np.array([-p - 2 * q / 3, -p + q / 3, -p + q / 3, 0 * p])
    found = strain_at_stress(ready(bare(clay), 4), stress)
    assert found == pytest.approx(strain_at_stress(clay, stress), abs=1e-10)
    with pytest.raises(gp.InputError, match=r"no strain for the stress \(-90, 0, 0, 0\)"):
        strain_at_stress(ready(bare(clay), 4), np.array([[-90.0], [0], [0], [0]]))


def test_beyond_its_yield_surface_a_law_with_hookes_elasticity_gets_its_trial_stress():
    law, stress = ready(Voce(**VOCE), 4), np.array([[100.0, 300], [0, 0], [0, 0], [0, 0]])
    assert law.elastic_stress(strain_at_stress(law, stress)) == pytest.approx(stress)


# Axes

WOOD = {"young": [1e4, 900, 500], "poisson": [0.3, 0.4, 0.2], "shear_moduli": [700, 600, 80]}
MODULI = gp.Orthotropic(**WOOD).elastic_tangent(np, 6)[..., 0]


@dataclass(frozen=True, kw_only=True)
class Wood(gp.Material):
    """It knows its moduli only in its own axes, and tells the solver nothing of them."""

    def update(self, xp, strain, state):
        stress = xp.asarray(MODULI[: len(strain), : len(strain)]) @ strain
        return gp.Response(stress, state, xp.zeros(strain.shape[1], dtype=bool))


@pytest.mark.parametrize(
    ("dimension", "turn"),
    [
        (2, {"axes": [[0, 0, 1], [1, 2, 0]]}),
        pytest.param(2, {"cylinder": [[-1, -0.5]]}, marks=slow),
        pytest.param(3, {"axes": [[1, 2, 3], [0, 1, -1]]}, marks=slow),
    ],
)
def test_a_users_material_takes_axes(dimension, turn, backend):
    def last_row(material):
        model = bar(material, "Q1", dimension, loads=[gp.Temperature(50)])
        history = gp.solve(model, backend=backend).history
        return [history[name][-1] for name in ("pull.fx", "p.uy", "p.sxy", "p.szz")]

    common = {**turn, "expansion": [1e-5, 2e-5, 4e-5]}
    wanted = last_row(gp.Orthotropic(**WOOD, **common))
    assert last_row(Wood(young=5e3, poisson=0.3, **common)) == pytest.approx(wanted, rel=1e-6)


def test_axes_change_nothing_of_an_isotropic_law():
    keys = {**STEEL, "yield_stress": 200, "backstresses": [[5e4, 500]]}
    path = {"xx": [0.004, -0.002], "xy": [0.001, 0.005]}
    plain, turned = (
        gp.drive_point(gp.VonMises(**keys, axes=axes), path)
        for axes in (None, [[1, 2, 3], [0, 1, -1]])
    )
    assert relative_error(turned.stress, plain.stress) < 1e-10
    for name in ("plastic_strain", "back_stress"):
        assert relative_error(turned.state[name], plain.state[name]) < 1e-10


def test_a_law_that_declares_its_own_axes_is_not_turned_twice():
    @dataclass(frozen=True, kw_only=True)
    class Own(Wood):
        axes: tuple = ()

    point = gp.drive_point(Own(young=5e3, poisson=0.3, axes=((0, 1, 0), (1, 0, 0))), {"xx": 1.0})
    assert voigt.trace(point.stress[0]) == pytest.approx(1e4)


def test_a_law_may_have_a_property_called_axes():
    @dataclass(frozen=True, kw_only=True)
    class Own(Wood):
        @property
        def axes(self):
            return [[0, 1, 0], [1, 0, 0]]

    assert gp.drive_point(Own(young=5e3, poisson=0.3), {"xx": 1}).stress[0, 0] == pytest.approx(1e4)


def test_axes_that_leave_the_plane_are_refused():
    with pytest.raises(gp.InputError, match=r"material\[0\].axes: it couples the plane with z"):
        gp.check(bar(Voce(**VOCE, axes=[[1, 0, 1], [0, 1, 0]]), dimension=2))


# Values at the integration points


def test_stress_and_state_are_read_at_the_integration_points(backend):
    """Two layers are stretched side by side, and the lower one has a strength by position."""
    steel = gp.VonMises(young=2e5, poisson=0, yield_stress="200 + 50 * y", region="y < 0.5")
    layers = [steel, gp.Elastic(young=1e5, poisson=0, region="y > 0.5")]
    simulation = gp.Simulation(bar(layers, "Q2", 2, kind="plane-stress"), backend)
    for _ in simulation:
        points = simulation.points()
    y = points.positions[:, 1]
    assert points.positions == pytest.approx(simulation.operators().points)
    assert points.cells.tolist() == np.repeat(range(4), 9).tolist()
    assert points.volumes.sum() == pytest.approx(1)
    assert points.stress[:, 0] == pytest.approx(np.where(y < 0.5, 200 + 50 * y, 400), rel=0.01)
    flow = points.state["plastic_strain"][:, 0]
    assert flow == pytest.approx((y < 0.5) * (0.004 - (200 + 50 * y) / 2e5), abs=2e-4)


@dataclass(frozen=True, kw_only=True)
class Careless(gp.Material):
    """Half of each step's trial strain flows. It writes into the argument that it `spoils`."""

    spoils: str

    def update(self, xp, strain, state):
        flow = (strain - state["plastic_strain"]) / 2
        if self.spoils == "strain":
            strain -= flow
            state = state | {"plastic_strain": strain}
        elif self.spoils == "array":
            state["plastic_strain"] += flow
        else:
            state["plastic_strain"] = state["plastic_strain"] + flow
        return gp.Response(self.elastic_stress(flow), state, flow[0] < np.inf)


@pytest.mark.parametrize("spoils", ["strain", "array", "dict"])
def test_a_law_may_write_into_its_arguments(spoils):
    point = gp.drive_point(Careless(**STEEL, spoils=spoils), stress={"xx": [50, 100]})
    assert point.strain[:, 0] * STEEL["young"] == pytest.approx([2 * 50, 50 + 2 * 100])


@slow
def test_so_it_may_in_a_body(caplog):
    model = bar(Careless(**STEEL, spoils="dict"), "Q1", 2, steps=gp.Steps(count=2))
    force = gp.solve(model, backend="cpu").history["pull.fx"]
    modulus = STEEL["young"] / (1 - STEEL["poisson"] ** 2)
    assert force == pytest.approx(modulus * np.array([0.002 / 2, (0.004 - 0.001) / 2]))
    assert "array code" not in caplog.text


def returning(answer):
    @dataclass(frozen=True, kw_only=True)
    class Malformed(gp.Material):
        def update(self, xp, strain, state):
            return answer(self.elastic_stress(strain), state, strain[0] > np.inf)

    return bar(Malformed(**STEEL), "Q2", 2)


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (lambda *parts: parts, "returns no Response"),
        (lambda stress, *rest: gp.Response(stress.T, *rest), r"stress of shape \(13, 4\)"),
        (lambda stress, _, plastic: gp.Response(stress, {}, plastic), "without 'plastic_strain'"),
    ],
)
def test_a_malformed_response_is_named(answer, complaint):
    with pytest.raises(gp.InputError, match=complaint):
        gp.check(returning(answer), backend="cpu")


def test_history_that_is_not_kept_draws_a_warning(caplog):
    model = returning(lambda stress, state, at: gp.Response(stress, state | {"kappa": at}, at))
    gp.check(model, backend="cpu")
    assert "'kappa' in its state, which is not kept" in caplog.text


@dataclass(frozen=True, kw_only=True)
class Swelling(gp.Material):
    """It swells with the temperature, by a law of its own."""

    def update(self, xp, strain, state):
        swollen = xp.concatenate([strain[:3] - 1e-5 * self.temperature, strain[3:]])
        return gp.Response(self.elastic_stress(swollen), state, strain[0] > np.inf)


@slow
def test_a_law_may_move_a_body_that_has_no_load():
    model = bar(Swelling(**STEEL), "Q1", 2, steps=gp.Steps(count=2))
    model = model.replace(supports=model.supports[:2], loads=[gp.Temperature(100)])
    strain = gp.solve(model, backend="cpu").history["p.ux"] / 0.3
    assert strain == pytest.approx((1 + STEEL["poisson"]) * np.array([5e-4, 1e-3]))
