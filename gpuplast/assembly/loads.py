"""Nodal forces (nodes, d) from distributed loads, on the host."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors, map_points, point_volumes

_CHUNK = 16384  # cells


def body_forces(
    mesh: Mesh, kinematics: Kinematics, cells: HostArray, density: Sequence[Field]
) -> HostArray:
    """∫ N f dV."""
    forces = np.zeros_like(mesh.points)
    for chunk in chunks(len(cells), _CHUNK):
        for _, block in mesh.split(cells[chunk]):
            volumes = point_volumes(mesh.points, block.type, block.nodes, block.type.finest_rule)
            weighted = _values(mesh, block, density) * volumes[..., None]
            forces += _integrate(mesh, kinematics, block, weighted)
    return forces


def traction_forces(
    mesh: Mesh, kinematics: Kinematics, facets: HostArray, traction: Sequence[Field]
) -> HostArray:
    """∫ N t dA."""
    forces = np.zeros_like(mesh.points)
    for _, block in facet_blocks(mesh, facets):
        areas = np.linalg.norm(_area_vectors(mesh, block), axis=2, keepdims=True)
        forces += _integrate(mesh, kinematics, block, _values(mesh, block, traction) * areas)
    return forces


def pressure_forces(
    mesh: Mesh, kinematics: Kinematics, facets: HostArray, pressure: Field
) -> HostArray:
    """−∫ N p n dA."""
    forces = np.zeros_like(mesh.points)
    for _, block in facet_blocks(mesh, facets):
        weighted = -_values(mesh, block, [pressure]) * _area_vectors(mesh, block)
        forces += _integrate(mesh, kinematics, block, weighted)
    return forces


def _area_vectors(mesh: Mesh, block: CellBlock) -> HostArray:
    return area_vectors(mesh.points, block.type, block.nodes, block.type.finest_rule)


def _values(mesh: Mesh, block: CellBlock, fields: Sequence[Field]) -> HostArray:
    """(cells, points, fields)."""
    at = map_points(mesh.points, block.type, block.nodes, block.type.finest_rule.points)
    flat = at.reshape(-1, mesh.dimension)
    values = np.column_stack([evaluate(field, flat, mesh.slack) for field in fields])
    return values.reshape(*at.shape[:2], -1)


def _integrate(
    mesh: Mesh, kinematics: Kinematics, block: CellBlock, weighted: HostArray
) -> HostArray:
    rule = block.type.finest_rule
    extent, shapes = kinematics.extent(mesh.points, block, rule), block.type.values(rule.points)
    by_axis = [(axis * extent) @ shapes for axis in np.moveaxis(weighted, 2, 0)]
    return np.column_stack(
        [np.bincount(block.nodes.ravel(), local.ravel(), mesh.node_count) for local in by_axis]
    )
