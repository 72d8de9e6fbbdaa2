"""Halving every edge keeps the body, its faces and its groups, for every cell type."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.elements import CELL_TYPES
from gpuplast.mesh import Group
from gpuplast.mesh.builders.structured import _grid_mesh, distorted_box
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.mesh.quality import tangled_cells
from gpuplast.mesh.selection import select_cells, select_facets, select_nodes
from tests.support import SMALL_CASE, small_case

SOLIDS = [each for each in CELL_TYPES.values() if each.dimension > 1]


def grid(cell_type, count):
    d = cell_type.dimension
    return _grid_mesh([1.0] * d, np.ones([count] * d, dtype=bool), cell_type)


def sorted_points(points):
    return np.unique(points.round(9), axis=0)


@pytest.mark.parametrize("cell_type", SOLIDS, ids=str)
def test_a_distorted_body_stays_whole(cell_type):
    coarse = distorted_box(cell_type)
    fine, d = gp.refine_mesh(coarse), cell_type.dimension
    assert fine.cell_count == 2**d * coarse.cell_count
    assert len(boundary_facets(fine)) == 2 ** (d - 1) * len(boundary_facets(coarse))
    assert len(sorted_points(fine.points)) == fine.node_count
    assert (fine.points[: coarse.node_count] == coarse.points).all()
    assert fine.measure == pytest.approx(coarse.measure, rel=1e-9 if d == 2 else 1e-6)
    assert not len(tangled_cells(fine, np.arange(fine.cell_count)))


@pytest.mark.parametrize("cell_type", SOLIDS, ids=str)
def test_groups_keep_their_places(cell_type):
    coarse = grid(cell_type, 2)
    cells, facets = select_cells(coarse, "x < 0.5"), select_facets(coarse, "y == 1")
    conditions = {"cells": "x <= 0.5", "face": "y == 1", "set": "x == 0 or x == 1"}
    groups = {
        "cells": Group(coarse.nodes_of(cells), cells),
        "face": Group(facet_nodes(coarse, facets), facets=facets),
        "set": Group(select_nodes(coarse, conditions["set"])),
    }
    fine = gp.refine_mesh(replace(coarse, groups=groups), 2)
    for name, condition in conditions.items():
        assert np.array_equal(fine.groups[name].nodes, select_nodes(fine, condition)), name
    assert np.array_equal(fine.groups["cells"].cells, select_cells(fine, "x < 0.5"))
    assert len(fine.groups["face"].facets) == len(select_facets(fine, "y == 1"))


@pytest.mark.parametrize("element", [None, "Q2"])
def test_cells_of_two_types_stay_joined(element):
    points = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (2, 0.5))]
    cells = {"hex8": [[0, 1, 2, 3, 5, 6, 7, 8]], "wedge6": [[1, 4, 2, 6, 9, 7]]}
    coarse = gp.mesh_from_arrays(points, cells, element)
    assert len(boundary_facets(gp.refine_mesh(coarse, 2))) == 16 * 9


def test_tetrahedra_do_not_flatten():
    def least_volume_over_longest_edge(mesh):
        corners = mesh.points[mesh.blocks[0].nodes]
        longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
        return (np.linalg.det(corners[:, 1:] - corners[:, :1]) / longest**3).min()

    coarse = grid(CELL_TYPES["tet4"], 1)
    first, third = (least_volume_over_longest_edge(gp.refine_mesh(coarse, k)) for k in (1, 3))
    assert third >= 0.999 * first


def test_one_flag_refines_a_case(tmp_path):
    case = small_case(tmp_path, SMALL_CASE)
    coarse = gp.read_case(case).mesh
    assert gp.read_case(case, {"mesh.refine": 2}).mesh.cell_count == 16 * coarse.cell_count
    for wrong in (-1, 1.5, "two", 99):
        with pytest.raises(gp.InputError, match=r"mesh\.refine"):
            gp.read_case(case, {"mesh.refine": wrong})
    with pytest.raises(gp.ResourceError, match="refined mesh needs about"):
        gp.refine_mesh(gp.box_mesh([1] * 3, [2] * 3), 12)


def test_a_collapsed_brick_is_refused():
    points = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))]
    with pytest.raises(gp.InputError, match="a node is repeated in cell 0"):
        gp.refine_mesh(gp.mesh_from_arrays(points, {"hex8": [[0, 1, 2, 2, 3, 4, 5, 5]]}))
