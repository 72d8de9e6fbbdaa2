"""Single precision costs no accuracy, and gives way to double by itself."""

import numpy as np
import pytest

import gpuplast as gp
from tests.reference_cases import model_of
from tests.support import STEEL

PLASTIC = {"yield_stress": 250, "isotropic_modulus": 2000}
CLAMP = gp.Support("x == 0", ux=0, uy=0, uz=0)


def run(model, linear):
    simulation = gp.Simulation(model.replace(solver=gp.Solver(linear=linear)), "cpu")
    rows = [step.row for step in simulation]
    return rows, simulation._engine.tangent_system.stiffness.elastic.values.dtype


def slender():
    load = gp.Traction("x == 300", [0, 0.17, 0])
    mesh = gp.box_mesh([300, 1, 1], [150, 2, 2])
    return gp.Model(mesh, gp.VonMises(**STEEL, **PLASTIC), CLAMP, load, steps=gp.Steps(count=2))


def contrasted():
    soft = gp.VonMises(
        young=2e-3, poisson=0.3, yield_stress=2e-6, isotropic_modulus=1e-4, region="x < 1"
    )
    materials = [soft, gp.Elastic(**STEEL, region="x > 1")]
    load = gp.Traction("x == 4", [2.2e-6, 0, 0])
    return gp.Model(
        gp.box_mesh([4, 1, 1], [16, 4, 4]), materials, CLAMP, load, steps=gp.Steps(count=2)
    )


def in_huge_units():
    steel = gp.VonMises(young=2e45, poisson=0.3, yield_stress=2e42, isotropic_modulus=1e44)
    load = gp.Traction("x == 4", [2.2e42, 0, 0])
    return gp.Model(gp.box_mesh([4, 1, 1], [8, 2, 2]), steel, CLAMP, load, steps=gp.Steps(count=2))


@pytest.mark.parametrize(
    "make", [pytest.param(slender, marks=pytest.mark.slow), contrasted, in_huge_units]
)
def test_hard_bodies_fall_back_to_double(make):
    (rows, precision), (wanted, _) = (run(make(), name) for name in ("multigrid-cg", "direct"))
    assert precision == np.float64
    assert wanted[-1]["plastic_points"] > 0
    assert rows[-1]["load_work"] == pytest.approx(wanted[-1]["load_work"], rel=1e-6)


def test_an_ordinary_body_stays_in_single_and_takes_no_more_iterations(monkeypatch):
    model = model_of("cyclic-3d-q2-level1", {"steps.path": [0, 1], "steps.count": 4})
    rows, precision = run(model, "multigrid-cg")
    monkeypatch.setattr(
        "gpuplast.analysis.tangent_system.PRECISIONS", [(np.float64, np.float32)] * 3
    )
    wanted, _ = run(model, "multigrid-cg")
    assert precision == np.float32
    assert rows[-1]["load_work"] == pytest.approx(wanted[-1]["load_work"], rel=1e-8)
    ours, theirs = (sum(row["linear_iterations"] for row in each) for each in (rows, wanted))
    assert ours <= 1.05 * theirs
