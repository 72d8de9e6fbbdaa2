"""Loads, models, Newton's method and stepping, against closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.assembly import sparse
from gpuplast.backend import select_backend
from gpuplast.health.trust import verified_backend
from tests.reference_cases import model_of
from tests.support import SOME_PAIRINGS, STEEL, bar, moved, relative_error, rollers, small_case

ELASTIC = gp.Elastic(**STEEL)
HARDENING = gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=10_000)


def history(model, backend="cpu"):
    return gp.solve(model, backend=backend).history


def residuals_by_step(model):
    simulation = gp.Simulation(
        model.replace(solver=gp.Solver(linear="direct", tolerance=1e-12)), "cpu"
    )
    return [np.array(simulation._engine.newton.residuals) for _ in simulation]


def test_newton_converges_quadratically(tmp_path):
    model = gp.read_case(small_case(tmp_path), {"steps.path": [0, 1], "steps.count": 1})
    (sizes,) = residuals_by_step(model)
    first, second, third = sizes[sizes > 1e-10 * sizes[0]][-3:]
    assert np.log(third / second) / np.log(second / first) > 1.7


def test_chaboche_keeps_newton_fast():
    def iterations(**hardening):
        steel = gp.VonMises(young=206900, poisson=0.29, yield_stress=450, **hardening)
        model = model_of("cyclic-2d-q2-level1", {"solver.linear": "direct"}).replace(
            materials=steel
        )
        return history(model)["newton_iterations"].sum()

    chaboche = iterations(backstresses=[[60_000, 400], [5000, 20]])
    assert chaboche < 1.5 * iterations(kinematic_modulus=15_000)


@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_zero_load_converges(linear):
    model = bar(
        HARDENING, strain=1e-4, steps=gp.Steps([0, 0, 1, 0, 0], 1), solver=gp.Solver(linear=linear)
    )
    assert history(model)["pull.fx"] == pytest.approx([0, 20, 0, 0], abs=1e-6)


def test_a_rigid_motion_gives_no_stress():
    mesh = gp.box_mesh([3, 1], [6, 2])
    turn = gp.Support("x == 0", ux="0.1 - 0.01 * y", uy=0.2)
    fields = gp.solve(gp.Model(mesh, HARDENING, turn), backend="cpu").fields()
    assert fields["mises"].max() < 1e-6
    assert fields["displacement"][:, 1] == pytest.approx(0.2 + 0.01 * mesh.points[:, 0])


@pytest.mark.parametrize("linear", ["direct", "jacobi-cg", "multigrid-cg"])
def test_a_body_with_no_unknowns(linear):
    held = gp.Support("x >= 0", ux="1e-4 * x", uy=0)
    model = gp.Model(
        gp.box_mesh([1, 1], [1, 1], "Q1"), ELASTIC, held, solver=gp.Solver(linear=linear)
    )
    assert history(model)["elastic_energy"] == pytest.approx(0.5e-8 * 200_000 * 0.7 / 1.3 / 0.4)


@pytest.mark.parametrize(("length", "stress"), [(1e-6, 1e9), (1e3, 1e-9), (1e-9, 1e-12)])
@pytest.mark.parametrize("linear", ["direct", "multigrid-cg"])
def test_units_do_not_matter(length, stress, linear):
    def tip(length, stress):
        steel = gp.VonMises(
            young=2e5 * stress,
            poisson=0.3,
            yield_stress=250 * stress,
            isotropic_modulus=5e3 * stress,
        )
        mesh = gp.box_mesh([4 * length, length, length], [4, 1, 1])
        load = gp.Traction(f"x == {4 * length}", [0, -20 * stress, 0])
        model = gp.Model(
            mesh, steel, gp.Support("x == 0", ux=0, uy=0, uz=0), load, steps=gp.Steps(count=2)
        )
        return history(model.replace(solver=gp.Solver(linear=linear)))["max_displacement"] / length

    assert tip(length, stress) == pytest.approx(tip(1, 1), rel=1e-6)


def test_loads_that_vary_in_space_balance_their_reactions():
    loads = [
        gp.Traction("x == 2", ["y * z", 0, 0]),
        gp.Pressure("y == 1", "x**2"),
        gp.BodyForce([0, 0, lambda x, y, z: x * y], region="x < 1"),
        gp.Force("x == 2 and y == 1", [0.5, 0, 0]),
    ]
    result = history(gp.Model(gp.box_mesh([2, 1, 1], [4, 2, 2], "P2"), ELASTIC, rollers(3), loads))
    reactions = [result[name][0] for name in ("x.fx", "y.fy", "z.fz", "x.fy")]
    assert reactions == pytest.approx([-0.25 - 0.5, 8 / 3, -0.25, 0])
    assert result["load_work"] == pytest.approx(2 * result["elastic_energy"])


@pytest.mark.parametrize("element", ["P2", "Q2"])
def test_pressure_on_a_curved_face_gives_lames_solution(element):
    box = gp.box_mesh([1, np.pi / 2, 0.2], [8, 12, 1], element)
    radius, angle, z = box.points.T + np.array([[1], [0], [0]])
    mesh = moved(box, np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]))
    supports = [*rollers(3), gp.Support("z == 0.2", uz=0)]
    model = gp.Model(
        mesh,
        ELASTIC,
        supports,
        gp.Pressure("hypot(x, y) == 1", 30),
        probes=gp.Probe("p", [2, 0, 0]),
    )
    result = history(model)
    assert result["p.ux"] == pytest.approx(2 * 30 / 3 * 2 * (1 - 0.3**2) / 200_000, rel=1e-3)
    assert result["p.syy"] == pytest.approx(20, rel=1e-2)
    assert result["y.fy"] == pytest.approx(-30 * 0.2)


def test_each_load_follows_its_own_path():
    loads = [gp.BodyForce([0, -3], path=[0, 1, 1]), gp.Traction("y == 1", [0, -10], path=[0, 0, 1])]
    model = gp.Model(
        gp.box_mesh([1, 1], [2, 2]),
        ELASTIC,
        rollers(2),
        loads,
        steps=gp.Steps([0, 1, 2], 2),
        thickness=0.5,
    )
    result = history(model)
    assert result["y.fy"] == pytest.approx([0.75, 1.5, 4, 6.5])
    assert result["time"].tolist() == result["load_factor"].tolist() == [0.5, 1, 1.5, 2]


def test_a_path_need_not_start_at_zero():
    assert history(bar(ELASTIC, steps=gp.Steps([1, 2], 2)))["p.sxx"] == pytest.approx([1200, 1600])


def test_parameters_vary_by_formula_function_or_array(backend):
    mesh = gp.box_mesh([1, 1], [2, 4])
    by_cell = np.where(mesh.centroids[:, 1] > 0.5, 300.0, 100.0)
    for strength in ("100 + 200 * (y > 0.5)", lambda x, y, z: 100 + 200 * (y > 0.5), by_cell):
        steel = gp.VonMises(young="2e5 * (1 + y)", poisson=0, yield_stress=strength)
        model = bar(steel, dimension=2, strain=0.05, kind="plane-stress").replace(mesh=mesh)
        assert history(model, backend)["pull.fx"][-1] == pytest.approx(200, rel=5e-3)


def test_a_failed_step_is_cut_back_and_the_times_asked_are_reached():
    overrides = {"steps.count": 2, "steps.adaptive": False}
    free = history(model_of("footing-2d-q1-level1", {**overrides, "steps.path": [0, 0.05]}))
    cut = history(
        model_of(
            "footing-2d-q1-level1",
            {**overrides, "steps.path": [0, 0.05], "solver.max_iterations": 7},
        )
    )
    assert len(free["time"]) == 2 < len(cut["time"])
    assert {0.5, 1.0} <= set(cut["time"])
    assert cut["footing.fy"][-1] == pytest.approx(free["footing.fy"][-1], rel=2e-3)


def test_adaptive_steps_grow_and_stop_at_each_turn():
    times = history(bar(HARDENING, steps=gp.Steps([0, 1, 0], 100, adaptive=True)))["time"]
    assert times[0] == 0.01
    assert len(times) < 30
    assert {1.0, 2.0} <= set(times)


def test_a_load_beyond_collapse_keeps_the_converged_steps():
    steel = gp.VonMises(**STEEL, yield_stress=200)
    model = gp.Model(
        gp.box_mesh([1, 1, 1], [2, 2, 2]), steel, rollers(3), gp.Traction("x == 1", [300, 0, 0])
    )
    with pytest.raises(gp.ConvergenceError, match=r"load factor 0\.666") as caught:
        gp.solve(model, backend="cpu")
    assert caught.value.result.summary["status"] == "not-converged"
    assert 200 * (1 - 3e-4) < caught.value.result.fields()["mises"].max() <= 200


def test_an_absurd_equilibrium_is_flagged():
    result = gp.solve(model_of("hill-cylinder", {"load.value": 193}), backend="cpu")
    assert "small-strain" in " ".join(result.summary["warnings"])
    assert gp.solve(model_of("hill-cylinder"), backend="cpu").summary["warnings"] == []


def test_dissipation_is_exact_for_linear_hardening_in_one_step():
    steel = gp.VonMises(**STEEL, yield_stress=200, isotropic_modulus=4000, kinematic_modulus=6000)
    plastic = (0.004 - 200 / 200_000) / (1 + 10_000 / 200_000)
    result = history(bar(steel, steps=gp.Steps(count=1)))
    assert result["dissipation"] == pytest.approx(200 * plastic + 10_000 * plastic**2 / 2)


@pytest.mark.parametrize(
    "material",
    [
        gp.VonMises(**STEEL, hardening_curve=[[0, 200], [0.01, 300]], backstresses=[[3e4, 200]]),
        gp.MohrCoulomb(**STEEL, cohesion=100, friction_angle=10),
    ],
)
def test_energy_balance(material):
    bend = [gp.Support("x == 0", ux=0, uy=0), gp.Support("x == 4", uy=0.05, name="tip")]
    steps = gp.Steps([0, 1, -1], [60, 120])
    result = history(gp.Model(gp.box_mesh([4, 1], [8, 2]), material, bend, steps=steps))
    work = np.trapezoid([0, *result["tip.fy"]], [0, *0.05 * result["load_factor"]])
    assert result["external_work"][-1] == pytest.approx(work, rel=1e-6)
    assert result["elastic_energy"][-1] + result["dissipation"][-1] == pytest.approx(work, rel=2e-3)
    assert result["dissipation"][-1] > 0.7 * work
    assert (np.diff(result["dissipation"]) >= 0).all()


def test_plane_stress_agrees_with_a_thin_plate():
    def corner(size, cells, **options):
        d = len(size)
        load, probe = gp.Traction("y == 10", [0, 90, 0][:d]), gp.Probe("p", [0, 10, 0][:d])
        model = gp.Model(
            gp.l_shape_mesh(size, cells), HARDENING, rollers(d), load, probes=probe, **options
        )
        return history(model.replace(steps=gp.Steps(count=4)))

    plane = corner([10, 10], [10, 10], kind="plane-stress", thickness=0.01)
    solid = corner([10, 10, 0.01], [10, 10, 1])
    assert plane["plastic_points"][-1] > 100
    assert plane["p.szz"][-1] == 0
    assert plane["y.fy"] == pytest.approx(solid["y.fy"])
    assert relative_error(plane["p.uy"], solid["p.uy"]) < 1e-2


def test_axisymmetric_forces_are_per_full_turn():
    supports = [gp.Support("y == 0", uy=0), gp.Support("y == 1", uy=0.004, name="end")]
    model = gp.Model(gp.box_mesh([2, 1], [3, 2]), HARDENING, supports, kind="axisymmetric")
    stress = gp.drive_point(HARDENING, {"xx": 0.004}).stress[0, 0]
    assert history(model)["end.fy"][-1] == pytest.approx(stress * np.pi * 4)


VARIANTS = {
    "chaboche, plane stress": (
        gp.VonMises(**STEEL, hardening_curve=[[0, 200], [0.01, 300]], backstresses=[[3e4, 200]]),
        {"kind": "plane-stress"},
    ),
    "mohr-coulomb, axisymmetric, b-bar": (
        gp.MohrCoulomb(**STEEL, cohesion="100 + x", friction_angle=15, dilation_angle=5),
        {"kind": "axisymmetric", "formulation": "b-bar"},
    ),
}


@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
@pytest.mark.parametrize(("material", "options"), VARIANTS.values(), ids=VARIANTS)
def test_variants_with_every_pairing(material, options, assembly, linear, backend):
    supports = [
        gp.Support("y == 0", ux=0, uy=0),
        gp.Support("y == 1 and x <= 1", uy=-0.004, name="top"),
    ]
    model = gp.Model(
        gp.box_mesh([2, 1], [4, 2]), material, supports, steps=gp.Steps(count=2), **options
    )
    result = history(model.replace(solver=gp.Solver(assembly=assembly, linear=linear)), backend)
    assert result["plastic_points"][-1] > 0
    assert result["top.fy"] == pytest.approx(history(model)["top.fy"], rel=1e-6)


def test_the_papers_matrices_are_available(backend):
    soft = gp.VonMises(**STEEL, yield_stress=200, kinematic_modulus=1e4, region="x > 0.5")
    model = bar([soft, gp.Elastic(**STEEL, region="x < 0.5")], "P2", steps=gp.Steps(count=1))
    simulation = gp.Simulation(model, backend)
    list(simulation)
    operators, u = simulation.operators(), simulation.fields()["displacement"].ravel()
    matrices = operators.B, operators.D, operators.D_elast
    B, D, D_elast = (each.get() if backend == "gpu" else each for each in matrices)
    softening = np.abs((D - D_elast).diagonal()).reshape(-1, 6).max(axis=1) > 1e-6
    assert (softening == (operators.points[:, 0] > 0.5)).all()
    stretch = (B @ u).reshape(-1, 6)[:, 0]
    assert stretch @ operators.volumes == pytest.approx(0.004)
    uniform = np.outer(model.mesh.points[:, 0], [1, 0, 0]).ravel()
    assert uniform @ (B.T @ D_elast @ B) @ uniform == pytest.approx(200_000 * 0.7 / 1.3 / 0.4)


def test_chunks_do_not_change_the_answer(monkeypatch, backend):
    model = model_of("cyclic-3d-q1-level0", {"steps.path": [0, 1], "steps.count": 2})
    wanted = history(model)["corner.uy"]
    for assembly in ("fused", "sparse"):  # a card's first check needs chunks of the usual size
        verified_backend(model.replace(solver=gp.Solver(assembly=assembly)), backend, None)
    monkeypatch.setattr(sparse, "MAX_PRODUCTS", 2e5)
    monkeypatch.setattr(type(select_backend(backend)), "chunk_points", 50)
    for assembly in ("fused", "sparse"):
        found = history(model.replace(solver=gp.Solver(assembly=assembly)), backend)["corner.uy"]
        assert found == pytest.approx(wanted, rel=1e-7)
