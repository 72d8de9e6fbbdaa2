"""Loose and hinged parts are found among any number of pieces."""

import numpy as np
import pytest
from scipy import ndimage

import gpuplast as gp
from tests.support import FAULTS, STEEL


def pixels(solid, on="y == 0"):
    grid, d = gp.box_mesh(solid.shape, solid.shape, "Q1"), solid.ndim
    cells = grid.blocks[0].nodes[solid[tuple(grid.centroids.astype(int).T)]]
    mesh = gp.mesh_from_arrays(grid.points, {grid.blocks[0].type.name: cells})
    held = gp.Support(on, **dict.fromkeys(["ux", "uy", "uz"][:d], 0))
    return gp.Model(mesh, gp.Elastic(**STEEL), held)


def test_hundreds_of_hinged_cells():
    hinge = "is free to rotate about z. It hangs on the rest by a node or an edge only"
    with pytest.raises(gp.InputError, match=hinge):
        gp.check(gp.read_case(FAULTS / "many-hinged-cells/case.toml"), backend="cpu")
    solid = np.random.default_rng(1).random((115, 115)) < 0.56
    solid[:, 0] = solid[:, -1] = solid[0, :] = True
    labels, _ = ndimage.label(solid, np.ones((3, 3)))
    with pytest.raises(gp.InputError, match=hinge):
        gp.check(pixels(labels == labels[0, 0], "y == 0 or y == 115"), backend="cpu")


def test_thousands_of_pieces_that_hold_each_other_or_move_together():
    board = np.indices((81, 81)).sum(axis=0) % 2 == 0
    assert (
        gp.check(pixels(board, "x == 0 or x == 81 or y == 0 or y == 81"), backend="cpu")["cells"]
        == 3281
    )
    board[[0, 0, -1, -1], [0, -1, 0, -1]] = False  # no cell hangs by one corner, yet all can turn
    with pytest.raises(gp.InputError, match="is free to"):
        gp.check(pixels(board, "40 <= x <= 41 and 40 <= y <= 41"), backend="cpu")


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.slow
def test_the_verdict_is_that_of_the_stiffness_matrix(d, monkeypatch):
    verdicts = set()
    for seed in range(40):
        solid = np.random.default_rng(seed).random((6, 4) if d == 2 else (3, 3, 3)) < (
            0.6 if d == 2 else 0.45
        )
        solid[(0,) * d] = True
        labels, _ = ndimage.label(solid, np.ones((3,) * d))
        model = pixels(labels == labels[(0,) * d], "y == 0 or y == 4 or x == 6 or z == 3 and x < 2")
        try:
            is_held = bool(gp.check(model, backend="cpu"))
        except gp.InputError:
            is_held = False
        with monkeypatch.context() as patch:
            patch.setattr("gpuplast.problem.problem.check_rigidity", lambda *_: None)
            own = gp.Simulation(model.replace(solver=gp.Solver(linear="direct")), "cpu").operators()
        free = np.flatnonzero(own.free)
        stiffness = (own.B.T @ own.D_elast @ own.B).toarray()[np.ix_(free, free)]
        assert is_held == (np.linalg.eigvalsh(stiffness)[0] > 1e-4), seed
        verdicts.add(is_held)
    assert verdicts == {True, False}


def test_a_fine_part_on_a_coarse_one_is_seen_to_touch():
    coarse, fine = gp.box_mesh([10, 10], [1, 1], "Q1"), gp.box_mesh([1, 1], [8, 8], "Q1")
    points = np.vstack([coarse.points, fine.points + np.array([4, 10])])
    mesh = gp.mesh_from_arrays(
        points, {"quad4": np.vstack([coarse.blocks[0].nodes, fine.blocks[0].nodes + 4])}
    )
    with pytest.raises(gp.InputError, match="touches another"):
        gp.check(
            gp.Model(mesh, gp.Elastic(**STEEL), gp.Support("y == 0 or y == 11", ux=0, uy=0)),
            backend="cpu",
        )
