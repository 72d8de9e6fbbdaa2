"""A linear cell with its pressure as an unknown is B-bar's, whatever else the model has.

B-bar, by the direct solver, eliminates that pressure and shares no code with the mixed form.
"""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.model.formulation import formulations_of
from tests.support import history_resumed_after, relative_error

SOFT = {"young": 3.0, "poisson": 0.4995}
RUBBER, METAL = gp.Elastic(**SOFT), gp.VonMises(**SOFT, yield_stress=0.02, isotropic_modulus=0.1)
NOTCH = "x < 1.5 and y > 0.5"
HOT = {"young": {"temperature": [0, 100], "value": [3, 2]}, "expansion": 2e-4}
HOT["poisson"] = {"temperature": [0, 100], "value": [0.4995, 0.499]}

FEATURES = {
    "elastic": {},
    "axisymmetric metal": {"materials": METAL, "kind": "axisymmetric"},
    "sparse assembly": {"materials": METAL, "assembly": "sparse"},
    "beside steel": {
        "materials": [
            gp.Elastic(young=2e5, poisson=0.3, region="y > 0.75"),
            gp.Elastic(**SOFT, region="y < 0.25"),
            gp.Elastic(young=6, poisson=0.4999, region="y > 0.25 and y < 0.75"),
        ],
    },
    "creep": {"materials": gp.Norton(**SOFT, creep_coefficient=5, creep_exponent=2)},
    "axes": {"materials": gp.VonMises(**SOFT, yield_stress=0.02, axes=[[2, 1]])},
    "thermal strain": {
        "materials": gp.Elastic(**SOFT, expansion=2e-4), "loads": gp.Temperature("100"),
    },
    "tables in temperature": {
        "materials": gp.Elastic(**HOT), "loads": gp.Temperature("100"), "initial_temperature": 0,
    },
    "constraints": {
        "references": [gp.Reference("side", [3, 0.5])],
        "constraints": [
            gp.RigidBody("x == 3 and y > 0.1 and y < 0.9", "side"),
            gp.Spring("x == 1", 0.3, direction=[2, 1]),
        ],
    },
    "bars": {"bars": [gp.Bar([1.1, 0.4], [2.9, 0.6], 20, bond=0.01)]},
    "removed and added": {
        "materials": METAL,
        "stages": [gp.Stage(count=1), gp.Stage(remove=NOTCH, count=2), gp.Stage(add=NOTCH)],
        "loads": gp.BodyForce([0, -0.01]),
    },
    "another material": {
        "materials": [
            gp.VonMises(**SOFT, yield_stress=0.02, isotropic_modulus=0.1, stages="a"),
            gp.VonMises(young=9, poisson=0.4999, yield_stress=0.05, stages="b"),
        ],
        "stages": [gp.Stage("a", count=1), gp.Stage("b", count=2)],
    },
    "initial stress": {
        "materials": gp.VonMises(**SOFT, yield_stress=0.02, isotropic_modulus=0.1),
        "initial": gp.Initial(stress=[-0.05, -0.055, -0.05, 0]),
        "loads": gp.Pressure("x == 1 or x == 3", 0.05, path=[1, 1]),
    },
}  # fmt: skip


def wall(formulation, linear, materials=RUBBER, assembly="auto", **options):
    """A bonded block that is squeezed and sheared."""
    mesh = gp.box_mesh([2, 1], [8, 4], "Q1")
    mesh = gp.mesh_from_arrays(
        mesh.points + np.array([1, 0]), {b.type.name: b.nodes for b in mesh.blocks}
    )
    supports = [
        gp.Support("y == 0", ux=0, uy=0),
        gp.Support("y == 1", name="top", ux=0.005, uy=-0.01),
    ]
    options.setdefault("steps", gp.Steps() if "stages" in options else gp.Steps(count=2))
    solver = gp.Solver(linear=linear, assembly=assembly)
    return gp.Model(mesh, materials, supports, formulation=formulation, solver=solver, **options)


def assert_same(found, wanted, tolerance=1e-5):
    assert found.summary["unknowns"] > wanted.summary["unknowns"]
    for name in ("top.fx", "top.fy", "elastic_energy"):
        assert relative_error(found.history[name], wanted.history[name]) < tolerance, name
    displacements = (each.fields()["displacement"] for each in (found, wanted))
    assert relative_error(*displacements) < tolerance
    assert found.history["newton_iterations"].max() <= 12


def slow_but(*quick):
    marks = {True: [], False: [pytest.mark.slow]}
    return [pytest.param(name, marks=marks[name in quick]) for name in FEATURES]


@pytest.mark.parametrize("feature", slow_but("elastic"))
def test_at_small_strain(feature):
    found, wanted = (
        gp.solve(wall(*how, **FEATURES[feature]), backend="cpu")
        for how in (("mixed", "multigrid-cg"), ("b-bar", "direct"))
    )
    assert_same(found, wanted)
    assert relative_error(found.fields()["stress"], wanted.fields()["stress"]) < 1e-5
    assert (found.history["plastic_points"] == wanted.history["plastic_points"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "feature", ["axisymmetric metal", "thermal strain", "removed and added", "another material"]
)
def test_at_finite_strain(feature, monkeypatch):
    found = gp.solve(wall("mixed", "direct", strain="finite", **FEATURES[feature]), backend="cpu")
    monkeypatch.setattr("gpuplast.materials.mixed.choice.LOCKING_RATIO", np.inf)
    wanted = gp.solve(wall("b-bar", "direct", strain="finite", **FEATURES[feature]), backend="cpu")
    # Added cells begin with the volumes of their points, which B-bar has averaged.
    assert_same(found, wanted, 1e-3 if feature == "removed and added" else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feature", "strain"), [("another material", "finite"), ("removed and added", "small")]
)
def test_a_resumed_run_is_the_same(feature, strain, tmp_path, monkeypatch):
    model = wall("mixed", "multigrid-cg", strain=strain, **FEATURES[feature])
    model = model.replace(output=gp.Output(fields="none", plots=False))
    whole = gp.solve(model, backend="cpu").history
    resumed = history_resumed_after(1, model, tmp_path, monkeypatch)
    assert relative_error(resumed["top.fy"], whole["top.fy"]) < 1e-7
    assert (resumed["newton_iterations"] == whole["newton_iterations"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("solvers", [("direct", "multigrid-cg"), ("multigrid-cg", "direct")])
def test_a_run_resumes_with_a_solver_that_has_other_unknowns(solvers, tmp_path):
    first, second = (
        wall("b-bar", linear, steps=gp.Steps(path, count=1), output=gp.Output(plots=False))
        for linear, path in zip(solvers, ([0, 1], [0, 1, 3]), strict=True)
    )
    assert formulations_of(first).listed != formulations_of(second).listed
    gp.solve(first, tmp_path, backend="cpu")
    force = gp.solve(second, tmp_path, backend="cpu", resume=True).history["top.fy"]
    assert force[-1] == pytest.approx(3 * force[0], rel=1e-6)
