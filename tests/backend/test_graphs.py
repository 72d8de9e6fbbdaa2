"""Patterns, and what else set-up finds with kernels, beside SciPy and NumPy."""

import numpy as np
import pytest
from scipy import sparse

import gpuplast as gp
from gpuplast.backend import Pattern, graphs
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh import CellBlock, Mesh, facets, geometry
from gpuplast.mesh.builders.structured import distorted_box
from tests.support import SOLID_TYPES


def pattern_of(matrix):
    return Pattern.stored(matrix.indptr, matrix.indices, matrix.shape[1])


def whole(pattern):
    """How often the pattern holds each entry, stored or mirrored."""
    shape = pattern.row_count, pattern.column_count
    halves = [
        sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
        for starts, columns in (pattern.arrays[:2], pattern.arrays[2:4])
    ]
    assert all(half.has_sorted_indices for half in halves)
    return (halves[0] + halves[1]).toarray()


def random_matrix(rows, columns, per_row):
    matrix = sparse.random(rows, columns, per_row / columns, "csr", random_state=rows)
    return sparse.csr_array(matrix.sorted_indices())


@pytest.mark.parametrize(
    ("rows", "inner", "columns", "per_row"),
    [(1, 5, 3, 2), (70, 64, 129, 0.3), (2100, 900, 1500, 4), (600, 50, 9000, 30)],
)
def test_a_product_has_the_entries_of_scipys(rows, inner, columns, per_row):
    """The last has far more words in a row than the first turn has room for."""
    left, right = random_matrix(rows, inner, per_row), random_matrix(inner, columns, per_row)
    found = graphs.product(pattern_of(left), pattern_of(right))
    assert np.array_equal(whole(found), (left @ right).toarray() > 0)


@pytest.mark.parametrize("tile", [1, 63, 64, 200, 2**31 - 1])
def test_a_symmetric_product_mirrors_what_lies_below_the_diagonal_of_a_tile(tile):
    matrix = (random_matrix(1300, 1300, 5) + sparse.eye_array(1300)).tocsr().sorted_indices()
    turned = graphs.transposed(pattern_of(matrix))
    assert np.array_equal(whole(turned), matrix.T.toarray() > 0)
    found, wanted = graphs.product(pattern_of(matrix), turned, tile), matrix @ matrix.T
    assert np.array_equal(whole(found), wanted.toarray() > 0)
    rows = np.repeat(np.arange(1300), np.diff(found.mirror_starts))
    assert np.array_equal(found.columns[found.mirror_places], rows)
    assert np.array_equal(found.block_rows()[found.mirror_places], found.mirror_columns)
    below = sparse.tril(wanted, -1).tocoo()
    assert len(rows) == np.count_nonzero(below.row // tile == below.col // tile)
    assert np.array_equal(found.columns[found.diagonal], np.arange(1300))
    assert np.array_equal(whole(graphs.product(found, found)), (wanted @ wanted).toarray() > 0)


def shuffled(mesh):
    numbers = np.random.default_rng(0).permutation(mesh.node_count)
    blocks = tuple(CellBlock(block.type, numbers[block.nodes]) for block in mesh.blocks)
    return Mesh(mesh.points[np.argsort(numbers)], blocks)


def mixed_mesh():
    """Bricks, wedges that are joined to them, and tetrahedra apart."""
    bricks, wedges = (distorted_box(CELL_TYPES[name], 3) for name in ("hex8", "wedge6"))
    cells = {"hex8": bricks.blocks[0].nodes[:18], "wedge6": wedges.blocks[0].nodes[36:]}
    stacked = gp.mesh_from_arrays(bricks.points, cells)
    tetrahedra = distorted_box(CELL_TYPES["tet4"])
    cells["tet4"] = tetrahedra.blocks[0].nodes + stacked.node_count
    return gp.mesh_from_arrays(np.vstack([stacked.points, tetrahedra.points + 2]), cells)


@pytest.mark.parametrize("name", [*SOLID_TYPES, "mixed"])
def test_a_surface_is_the_sides_whose_corners_come_once(name):
    mesh = shuffled(mixed_mesh() if name == "mixed" else distorted_box(CELL_TYPES[name], 7))
    sides, corners = facets.facets_within(mesh, np.ones(mesh.node_count, dtype=bool))
    for share in (1, 0.6, 0):
        is_inside = np.random.default_rng(1).random(mesh.cell_count) < share
        is_own = is_inside[sides[:, 0]]
        classes = facets.node_set_classes(corners[is_own])
        wanted = sides[is_own][np.bincount(classes)[classes] == 1]
        assert np.array_equal(facets.surface_of(mesh, is_inside), wanted)


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_volumes_centroids_and_bounds_of_cells(name):
    mesh = distorted_box(CELL_TYPES[name], 9)
    (block,), points = mesh.blocks, mesh.points + 1e3
    given, rule = (points, block.type, block.nodes), block.type.rule()
    wanted = geometry.determinants(*given, rule.points)
    volumes, extremes = geometry.checked_volumes(*given, rule.points, rule.weights)
    np.testing.assert_allclose(volumes, wanted * rule.weights, rtol=1e-12)
    np.testing.assert_allclose(extremes, [wanted.min(axis=1), wanted.max(axis=1)], rtol=1e-12)
    centroids = geometry.map_points(*given, block.type.centre)[:, 0]
    np.testing.assert_allclose(geometry.centroids_of(*given), centroids, rtol=1e-14)
    corners = points[block.corners]
    bounds = geometry.cell_bounds(points, block.nodes, block.type.corner_count)
    assert np.array_equal(bounds, [corners.min(axis=1).T, corners.max(axis=1).T])
