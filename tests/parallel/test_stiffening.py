"""PETSc's smoothers are fitted to a tangent that is stiffer than the elastic one."""

import sys

import pytest

import gpuplast as gp
from tests.linalg.stiffening import cantilever
from tests.parallel.launching import needs_mpi, on_ranks

pytestmark = [pytest.mark.slow, needs_mpi]


def model(element, linear):
    mesh = gp.box_mesh([4, 1, 1], [24, 6, 6] if element == "Q1" else [12, 3, 3], element)
    return cantilever(20, linear).replace(mesh=mesh, output=gp.Output(fields="none", plots=False))


@pytest.mark.parametrize("element", ["Q1", "Q2"])
def test_gamg_keeps_up_with_the_direct_solver(element, tmp_path):
    on_ranks(2, "-m", "tests.parallel.test_stiffening", element, tmp_path)
    result = gp.load_result(tmp_path)
    assert (result.summary["ranks"], result.summary["linear"]) == (2, "petsc")
    found = result.history
    wanted = gp.solve(model(element, "direct"), backend="cpu").history
    assert found["max_displacement"] == pytest.approx(wanted["max_displacement"], rel=1e-6)
    assert found["newton_iterations"].sum() <= 2 * wanted["newton_iterations"].sum()


if __name__ == "__main__":
    from mpi4py import MPI

    gp.solve(model(sys.argv[1], "petsc"), sys.argv[2], backend="cpu", communicator=MPI.COMM_WORLD)
