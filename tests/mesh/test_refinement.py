"""Refined meshes conform, keep their quality, and keep the body and its groups."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import traction_forces
from gpuplast.mesh import Group
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.mesh.geometry import point_volumes
from gpuplast.mesh.refine.refinement import Refinement
from tests.support import ROOT


def area(mesh, facets):
    return traction_forces(mesh, Kinematics(), facets, [1] * mesh.dimension)[:, 0].sum()


def worst_shape(mesh):
    """The volume over that power of the longest edge."""
    (block,) = mesh.blocks
    corners = mesh.points[block.corners]
    edges = [corners[:, a] - corners[:, b] for a, b in combinations(range(corners.shape[1]), 2)]
    volumes = point_volumes(mesh.points, block.type, block.nodes, block.type.finest_rule).sum(
        axis=1
    )
    return (volumes / np.linalg.norm(edges, axis=2).max(axis=0) ** mesh.dimension).min()


@pytest.mark.parametrize("element", ["P1", "P2"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_repeated_refinement_conforms_and_keeps_shapes_and_groups(element, dimension):
    mesh = gp.box_mesh([1, 1.3, 0.8][:dimension], [3, 2, 2][:dimension], element)
    x, y = mesh.points.T[:2]
    is_clear = (element, dimension) != ("P1", 3)  # else a facet of a third face has only such nodes
    groups = {
        "corner": Group(np.flatnonzero((x == 0) | ((y == 0) & is_clear))),
        "line": Group(np.flatnonzero((x == 0) & (y == 0))),
        "top": Group(np.flatnonzero(y == 1.3), facets=boundary_facets(mesh, y == 1.3)),
    }
    coarse = mesh = replace(mesh, groups=groups)
    for _ in range(8 - dimension):
        nearest = np.argsort(np.linalg.norm(mesh.centroids - 0.1, axis=1))
        mesh = Refinement(mesh, np.append(nearest[:6], nearest[-1])).mesh
    assert mesh.cell_count > 5 * coarse.cell_count
    assert mesh.measure == pytest.approx(coarse.measure)
    # A hanging node would leave facets with one cell inside the body.
    assert area(mesh, boundary_facets(mesh)) == pytest.approx(area(coarse, boundary_facets(coarse)))
    assert len(np.unique(mesh.points.round(9), axis=0)) == mesh.node_count
    assert worst_shape(mesh) > worst_shape(coarse) / 4
    x, y = np.isclose(mesh.points.T[:2], 0)
    for name, wanted in (
        ("corner", x | (y & is_clear)),
        ("line", x & y),
        ("top", mesh.points[:, 1] > 1.3 - 1e-9),
    ):
        assert mesh.groups[name].nodes.tolist() == np.flatnonzero(wanted).tolist(), name
    assert area(mesh, mesh.groups["top"].facets) == pytest.approx(
        area(coarse, groups["top"].facets)
    )


def test_a_real_mesh_keeps_its_curved_faces():
    coarse = gp.read_mesh(ROOT / "examples/lug.msh")
    mesh = Refinement(coarse, coarse.groups["bore"].facets[:, 0]).mesh
    assert mesh.measure == pytest.approx(coarse.measure, rel=1e-9)
    for name in ("bore", "weld"):
        group = mesh.groups[name]
        assert area(mesh, group.facets) == pytest.approx(area(coarse, coarse.groups[name].facets))
        assert group.nodes.tolist() == facet_nodes(mesh, group.facets).tolist()
    assert len(mesh.groups["bore"].facets) == 4 * len(coarse.groups["bore"].facets)
