"""The direct solvers on matrices of every shape, and the fill that the ordering leaves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import bsr_array, coo_array, eye_array, kron
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

import gpuplast as gp
from gpuplast.backend import BlockMatrix, Pattern, graphs
from gpuplast.linalg import pardiso
from gpuplast.linalg.choice import linear_solver
from gpuplast.linalg.cholesky import Cholesky
from gpuplast.linalg.dissection import dissect
from tests.linalg.test_linalg import system_of
from tests.reference_cases import model_of


def links_of(mesh):
    nodes = mesh.blocks[0].nodes
    return np.repeat(nodes, nodes.shape[1], axis=1).ravel(), np.tile(nodes, nodes.shape[1]).ravel()


def definite(count, first, second, d):
    """A random matrix with blocks on those links, as SciPy's and as ours."""
    rng = np.random.default_rng(0)
    links = coo_array((np.ones(len(first)), (first, second)), (count, count))
    matrix = kron(links + links.T + eye_array(count), np.ones((d, d)), format="csr")
    matrix.data = rng.uniform(0.1, 1, matrix.nnz)
    matrix = (matrix + matrix.T).tocsr()
    matrix.setdiag(matrix.sum(axis=1))
    blocks = bsr_array(matrix, blocksize=(d, d)).sorted_indices()
    pattern = graphs.symmetric(Pattern.stored(blocks.indptr, blocks.indices, count), tile=1)
    return matrix, BlockMatrix(pattern, blocks.data)


def graphs_of_every_shape():
    rng, none, chain = np.random.default_rng(1), np.empty(0, dtype=int), np.arange(399)
    box = gp.box_mesh([3, 2, 1], [5, 4, 4], "Q2")
    yield "one node", np.zeros((1, 2)), (none, none)
    yield "no links", rng.random((200, 3)), (none, none)
    yield "a chain, all in one place", np.zeros((400, 2)), (chain, chain + 1)
    yield "a hub", rng.random((400, 3)), (chain, 0 * chain + 399)
    yield "dense", rng.random((150, 2)), np.triu_indices(150)
    yield "links that ignore the places", rng.random((500, 3)), rng.integers(500, size=(2, 1500))
    yield "a mesh", box.points, links_of(box)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("graph", list(graphs_of_every_shape()), ids=lambda graph: graph[0])
@pytest.mark.parametrize("sign", [1, -1], ids=["definite", "indefinite"])
def test_cholesky(graph, d, sign):
    _, points, links = graph
    matrix, own = definite(len(points), *links, d)
    own.values[own.pattern.diagonal[::3]] *= sign
    matrix = bsr_array((own.values, own.pattern.columns, own.pattern.row_starts))
    factors = Cholesky(own.pattern, np.ones((len(points), d), dtype=bool), points)
    wanted = np.random.default_rng(2).normal(size=matrix.shape[0])
    assert factors.factorise(own)
    assert factors.solve(matrix @ wanted) == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("turn", [0, 30])
def test_the_fill_is_below_that_of_minimum_degree(turn):
    mesh = gp.box_mesh([2, 1, 1], [14, 7, 7], "Q2")
    matrix, own = definite(mesh.node_count, *links_of(mesh), 1)
    points = Rotation.from_euler("xyz", [turn] * 3, degrees=True).apply(mesh.points * [1, 0.8, 1])
    panels = dissect(own.pattern, points, np.ones(len(points), dtype=bool), 3)
    widths, heights = np.diff(panels.firsts), np.diff(panels.row_starts)
    factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).L
    assert (widths * heights - widths * (widths - 1) / 2).sum() < factor.nnz


@pytest.fixture(params=["built in", "PARDISO"])
def shifted_solver(request):
    if request.param == "PARDISO":
        request.getfixturevalue("with_mkl")
    body, system = system_of(model_of("elastic-2d-q1-level1"))
    shifted = replace(system.stiffest, values=system.stiffest.values.copy())
    return linear_solver(system, "direct"), shifted, body.free


def test_an_indefinite_tangent(shifted_solver):
    solver, matrix, rhs = shifted_solver
    matrix.values[matrix.pattern.diagonal] -= 3e4 * np.eye(2)
    solver.prepare(matrix)
    wanted = np.linalg.solve(matrix.dense(np.asarray), rhs)
    assert solver.solve(rhs, 1e-8).x == pytest.approx(wanted, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_matrix_with_no_inverse_gives_no_answer(shifted_solver, value):
    solver, matrix, rhs = shifted_solver
    matrix.values[...] = value
    solver.prepare(matrix)
    assert not solver.solve(rhs, 1e-8).converged


def test_an_mkl_that_does_not_load_is_passed_over(monkeypatch, caplog):
    monkeypatch.delenv("GPUPLAST_MKL")
    monkeypatch.setattr(pardiso, "library_path", lambda: "missing")
    monkeypatch.setattr(pardiso, "load_library", pardiso.load_library.__wrapped__)
    model = model_of("elastic-2d-q1-level1", {"solver.linear": "direct"})
    assert gp.solve(model, backend="cpu").summary["status"] == "completed"
    assert "MKL does not load" in caplog.text
