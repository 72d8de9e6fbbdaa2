"""What the paper's assembly needs of the sparse products of a back end."""

import numpy as np
import pytest
import scipy.linalg

import gpuplast as gp
from benchmarks import cases
from gpuplast.assembly.matrices import tangent_matrix
from gpuplast.backend import select_backend


def test_the_moduli_of_a_few_points_leave_no_row_empty():
    blocks, at = np.random.default_rng(0).random((4, 4, 3)), np.array([1, 2, 5])
    matrix = tangent_matrix(select_backend("cpu"), blocks, at, 7)
    wanted = np.zeros((7, 4, 4))
    wanted[at] = blocks.transpose(2, 0, 1)
    assert np.array_equal(matrix.toarray(), scipy.linalg.block_diag(*wanted))
    assert matrix.has_canonical_format
    assert np.diff(matrix.indptr).min() == 1


@pytest.mark.parametrize(("element", "level"), [("Q1", 5), ("P2", 4)])
def test_a_small_plastic_zone_in_a_large_mesh(backend, element, level, request):
    if not request.node.get_closest_marker("gpu"):  # only cuSPARSE minds the size
        level = 0
    load = {"steps.path": [0, 1], "steps.count": 2, "solver.linear": "multigrid-cg"}
    case = cases.cycle(element, level, 2).changed(load)
    sparse, fused = (
        gp.solve(case.changed({"solver.assembly": name}).model(), backend=backend).history
        for name in ("sparse", "fused")
    )
    assert sparse["corner.uy"] == pytest.approx(fused["corner.uy"], rel=1e-6)
