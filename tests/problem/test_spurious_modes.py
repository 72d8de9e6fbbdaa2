"""A zero-energy mode of an integration rule is named, and a mesh that has none gets no warning."""

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.analysis.newton import Newton
from tests.io.decks.test_jobs import saved
from tests.support import FAULTS

COLUMN = (FAULTS / "wedge-column-twists/job.inp").read_text()
BEAM = (FAULTS / "abaqus-enhanced-hourglass/job.inp").read_text().replace(", controls=EC", "")
STEEL = gp.Elastic(young=210e3, poisson=0.3)


def test_a_twisted_column_of_wedges_does_not_blame_the_solver(tmp_path, monkeypatch):
    monkeypatch.setattr(Newton, "solve", lambda *_: False)  # a singular solve ends by chance
    with pytest.raises(gp.ConvergenceError, match=r"C3D6 .* twist .* use C3D15") as caught:
        gp.solve(gp.read_case(saved(tmp_path, COLUMN)), backend="cpu")
    assert "solver" not in str(caught.value)


@pytest.mark.parametrize(
    ("load", "warns"),
    [
        ("*CLOAD\n11,2,1", True),
        ("*BOUNDARY\n10,1,3\n11,1,1\n11,2,2,0.01\n12,1,1,-0.01\n12,2,2", True),
        ("*BOUNDARY\n4,1,2\n5,2,2\n7,1,2\n8,2,2\n10,1,2\n11,2,2\n6,1,1\n9,1,1\n12,1,1", False),
    ],
)
def test_a_column_of_wedges_is_warned_of_unless_supports_stop_its_twist(
    tmp_path, caplog, load, warns
):
    gp.check(gp.read_case(saved(tmp_path, COLUMN.replace("*CLOAD\n11,2,1", load))), backend="cpu")
    assert ("zero-energy mode" in caplog.text) == warns


def bricks(counts, held):
    mesh = gp.box_mesh(counts, counts, element="Q2")
    return gp.Model(mesh, STEEL, [gp.Support(held, ux=0, uy=0, uz=0)], quadrature=8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "held"),
    [
        ((1, 1, 1), "x == 0"),
        ((4, 1, 1), "x == 0"),
        ((3, 1, 1), "x == 0 and y != 0.5 and z != 0.5"),
        ((3, 2, 1), "x == 0 and y != 0.5 and z != 0.5"),
        ((3, 2, 2), "x == 0"),
    ],
)
def test_quadratic_bricks_are_warned_of_where_their_stiffness_is_singular(caplog, counts, held):
    model = bricks(counts, held)
    operators = gp.Simulation(model, backend="cpu").operators()
    sizes = np.linalg.svd(operators.B.toarray()[:, operators.free.ravel()], compute_uv=False)
    is_singular = np.count_nonzero(sizes > 1e-9 * sizes[0]) < operators.free.sum()
    assert ("zero-energy mode" in caplog.text) == is_singular


@pytest.mark.parametrize(
    ("old", "new", "warns"),
    [
        ("", "", True),
        ("X1, 3, -0.25", "X1, 1, 0.25", False),
        ("X0, ENCASTRE", "X0, 1, 2\nNALL, 3, 3, 7.7", False),
    ],
    ids=["bent", "pulled", "shifted"],
)
def test_an_hourglass_control_that_carries_the_load_is_warned_of(tmp_path, caplog, old, new, warns):
    gp.solve(gp.read_case(saved(tmp_path, BEAM.replace(old, new))), backend="cpu")
    assert ("hourglass modes" in caplog.text) == warns
    assert ("use C3D8I or C3D20R in place of C3D8R" in caplog.text) == warns
