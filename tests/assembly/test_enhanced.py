"""Linear quadrilaterals and bricks with one point, or with incompatible modes."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.backend import select_backend
from gpuplast.elements import CELL_TYPES
from gpuplast.health.comparisons import cell_comparisons
from gpuplast.health.trust import errors_of
from gpuplast.mesh.builders.structured import distorted_box
from tests.support import SOME_PAIRINGS, STEEL, bar, last_row, relative_error, rollers

KINDS = [("hex8", None), ("quad4", "plane-strain"), ("quad4", "axisymmetric")]
BOTH = pytest.mark.parametrize("formulation", ["reduced", "incompatible"])


@BOTH
@pytest.mark.parametrize(("cell", "kind"), KINDS)
def test_the_kernels_agree_with_the_matrix(backend, formulation, cell, kind):
    chosen, element = (
        select_backend(backend),
        Formulation.of(CELL_TYPES[cell], Kinematics(kind or "solid"), formulation),
    )
    errors = errors_of(chosen, cell_comparisons(chosen, FusedAssembler, element))
    assert max(errors.values()) < 1e-9, errors


@BOTH
@pytest.mark.parametrize(("cell", "kind"), KINDS)
def test_the_patch_test(formulation, cell, kind):
    mesh = distorted_box(CELL_TYPES[cell])
    field = {"ux": "0.002 * x", "uy": "-0.001 * y"}
    field |= {"ux": "0.002 * x + 0.003 * y"} if kind != "axisymmetric" else {}
    field |= {"uz": "0.004 * x"} if cell == "hex8" else {}
    model = gp.Model(
        mesh,
        gp.Elastic(**STEEL),
        gp.Support("boundary", **field),
        kind=kind,
        formulation=formulation,
    )
    stress = gp.solve(model, backend="cpu").fields()["stress"]
    assert relative_error(stress, stress[0]) < 1e-9


@pytest.mark.parametrize(
    ("formulation", "layers", "wanted"), [("incompatible", 1, 1), ("reduced", 8, 64 / 63)]
)
def test_pure_bending_does_not_lock(formulation, layers, wanted):
    """One point in each of n layers misses the share 1 / n² of the stiffness."""
    supports = [gp.Support("x == 0", ux=0), gp.Support("x == 0 and y == 0", uy=0), rollers(3)[2]]
    model = gp.Model(
        gp.box_mesh([4, 1, 1], [2 * layers, layers, 1], "Q1"),
        gp.Elastic(young=1000, poisson=0),
        supports,
        gp.Moment("end", [0, 0, 1]),
        references=gp.Reference("end", [4, 0.5, 0.5]),
        constraints=gp.KinematicCoupling("x == 4", "end", directions=["ux"]),
        formulation=formulation,
    )
    found = last_row(model, linear="multigrid-cg")["end.rz"]
    assert found == pytest.approx(0.048 * wanted, rel=1e-6 if layers == 1 else 1e-3)


@BOTH
@pytest.mark.parametrize(("assembly", "linear"), SOME_PAIRINGS)
def test_they_yield(backend, formulation, assembly, linear):
    model = bar(
        gp.VonMises(**STEEL, yield_stress=250),
        "Q1",
        formulation=formulation,
        steps=gp.Steps(count=2),
    )
    assert last_row(model, backend, assembly=assembly, linear=linear)["pull.fx"] == pytest.approx(
        250
    )


def test_incompatible_modes_find_the_plastic_moment():
    supports = [
        gp.Support("x == 0", ux=0),
        gp.Support("x == 0 and y == 0", uy=0),
        gp.Support("end", rz=0.1, name="grip"),
    ]
    model = gp.Model(
        gp.box_mesh([2, 1], [2, 4], "Q1"),
        gp.VonMises(**STEEL, yield_stress=250),
        supports,
        references=gp.Reference("end", [2, 0.5]),
        formulation="incompatible",
        constraints=gp.KinematicCoupling("x == 2", "end", directions=["ux"]),
    )
    assert last_row(model)["grip.mz"] == pytest.approx(250 / 4 * 2 / np.sqrt(3), rel=5e-3)
