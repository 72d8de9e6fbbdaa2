"""Rubber neither locks nor stalls multigrid, and meets closed forms."""

import numpy as np
import pytest

import gpuplast as gp
from benchmarks.features import rubber as benchmark
from gpuplast.analysis.engine import Engine
from gpuplast.backend import select_backend
from gpuplast.model.formulation import formulations_of
from tests.support import FAULTS, history_resumed_after, relative_error
from tests.terms.mixed.models import pad

slow = pytest.mark.slow
NOTCH = "x > 1.5 and y > 0.5"


def force_of(model, backend="cpu", **options):
    return gp.solve(model, backend=backend, **options).history["top.fy"][-1]


def test_the_formulation_follows_the_material_unless_it_is_given():
    def names(model):
        return [each.name for each in formulations_of(model).listed]

    model = pad("Q2", 1)
    assert model.formulation == "displacement"
    assert names(model) == names(model.replace(title="a copy")) == ["mixed"]
    assert names(model.replace(formulation="displacement")) == ["displacement"]
    assert names(model.replace(kind="plane-stress")) == ["displacement"]
    foam = gp.NeoHooke(shear_modulus=1, bulk_modulus=5)
    assert names(model.replace(materials=foam)) == ["displacement"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"strain": "small"}, "needs finite strain"),
        ({"kind": "plane-stress", "formulation": "mixed"}, "does not lock"),
        ({"materials": gp.NeoHooke(shear_modulus=1), "formulation": "b-bar"}, "incompressible"),
        (
            {
                "materials": gp.MohrCoulomb(young=1, poisson=0.3, cohesion=1, friction_angle=20),
                "formulation": "mixed",
            },
            "the mixed form is for",
        ),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(gp.InputError, match=words):
        gp.check(pad("Q2", 1).replace(**changes))


@slow
def test_an_elastic_pad_of_linear_bricks_does_not_stall_multigrid():
    model = gp.read_case(FAULTS / "nearly-incompressible/case.toml")
    history = gp.solve(model, backend="cpu").history
    assert history["grip.fz"][-1] == pytest.approx(-0.373953, rel=1e-5)
    assert history["linear_iterations"].sum() <= 200


@slow
@pytest.mark.parametrize("count", [2, 4])
def test_a_solve_takes_at_most_60_iterations(count):
    engine = Engine(benchmark.pad("P2", count), select_backend("cpu"))
    assert benchmark.iterations_of_one_solve(engine, is_at_rest=True) <= 60
    assert max(step.row["newton_iterations"] for step in engine.steps()) <= 6
    assert benchmark.iterations_of_one_solve(engine, is_at_rest=False) <= 60


@slow
@pytest.mark.parametrize(("element", "error"), [("P1", 5e-3), ("Q1", 2e-3), ("Q2", 1e-4)])
def test_a_tube_inflates_as_rivlin_found(element, error):
    inner, outer, widened = 1.0, 2.0, 1.5
    strip = gp.box_mesh([outer - inner, 0.2], [16, 2], element)
    cells = {block.type.name: block.nodes for block in strip.blocks}
    mesh = gp.mesh_from_arrays(strip.points + np.array([inner, 0]), cells)
    supports = [gp.Support("y == 0 or y == 0.2", uy=0)]
    first, last = widened / inner, np.sqrt(1 + (widened**2 - inner**2) / outer**2)
    pressure = np.log(first / last) + (last**-2 - first**-2) / 2
    model = pad(element, 1, gp.NeoHooke(shear_modulus=1), supports=supports).replace(
        mesh=mesh, kind="axisymmetric", loads=gp.Pressure("x == 1", pressure)
    )
    history = gp.solve(model, backend="cpu").history
    assert history["max_displacement"][-1] == pytest.approx(widened - inner, rel=error)
    assert history["newton_iterations"].max() <= 8


@slow
def test_linear_triangles_do_not_lock_and_keep_their_pressures_smooth():
    wanted = force_of(pad("Q2", 12))
    result = gp.solve(pad("P1", 16), backend="cpu")
    assert result.history["top.fy"][-1] == pytest.approx(wanted, rel=0.03)
    x, y = result.mesh.points.T
    line = np.flatnonzero((y == 0.5) & (x <= 1))
    mean = result.fields()["stress"][line[np.argsort(x[line])], :3].mean(axis=1)
    assert (np.diff(mean) < 0).all()


@slow
@pytest.mark.parametrize("element", ["P1", "Q2"])
def test_the_tangent_is_the_derivative_of_the_force(element):
    engine = Engine(pad(element, 4, linear="direct"), select_backend("cpu"))
    list(engine.steps())
    body, system = engine.body, engine.tangent_system
    base = body.accepted.displacement
    change = body.free * np.random.default_rng(0).normal(size=base.shape)
    ahead, behind = (body.evaluate(base + step * change).copy() for step in (1e-6, -1e-6))
    body.evaluate(base)
    system.use_tangent(0.0, body.totals().plastic_count)
    found = system.solve(body.free * (ahead - behind) / 2e-6, 1e-10).x
    assert relative_error(found, change) < 1e-6


@slow
def test_added_triangles_begin_free_of_stress_also_after_a_resume(tmp_path, monkeypatch):
    stages = [gp.Stage(count=1), gp.Stage(remove=NOTCH, count=1), gp.Stage(add=NOTCH, count=2)]
    model = pad("P1", 4, squeeze=0.05, stages=stages, steps=gp.Steps())
    model = model.replace(output=gp.Output(fields="none", plots=False))
    forces = history_resumed_after(3, model, tmp_path, monkeypatch)["top.fy"]
    assert forces[2:] == pytest.approx(forces[1], rel=1e-7)


@slow
def test_a_new_stage_resumes_unless_it_divides_the_pressures(tmp_path):
    def extended(element):
        model = pad(element, 4, squeeze=0.05, stages=[gp.Stage(count=1)], steps=gp.Steps())
        model = model.replace(output=gp.Output(fields="none", plots=False))
        gp.solve(model, tmp_path / element, backend="cpu")
        return model.replace(stages=[*model.stages, gp.Stage(remove=NOTCH, count=1)])

    model = extended("Q1")
    assert force_of(model, out=tmp_path / "Q1", resume=True) == pytest.approx(force_of(model))
    with pytest.raises(gp.InputError, match="changes the earlier steps too"):
        force_of(extended("P1"), out=tmp_path / "P1", resume=True)


@slow
def test_a_column_that_is_softer_than_its_matrix_buckles_at_eulers_load(caplog):
    bulk_modulus = 2 / 3
    modulus = 4 * (3 * bulk_modulus + 1) / (3 * bulk_modulus + 4)  # in plane strain
    euler = np.pi**2 * modulus / 12 / 40**2
    column = gp.Model(
        gp.box_mesh([1, 20], [1, 12], "Q2"),
        gp.NeoHooke(shear_modulus=1.0, bulk_modulus=bulk_modulus),
        [gp.Support("y == 0", uy=0), gp.Support("y == 0 and x == 0.5", ux=0)],
        gp.Traction("y == 20", [0, -euler]),
        strain="finite",
        formulation="mixed",
    )
    for factor, buckles in ((0.97, False), (1.03, True)):
        gp.solve(column.replace(steps=gp.Steps([0, factor], 1)), backend="cpu")
        assert ("Buckling" in caplog.text) == buckles


@slow
def test_on_each_back_end(backend):
    model = pad("P1", 2, squeeze=0.02)
    wanted = force_of(model.replace(solver=gp.Solver(linear="direct")))
    assert force_of(model, backend) == pytest.approx(wanted, rel=1e-6)
