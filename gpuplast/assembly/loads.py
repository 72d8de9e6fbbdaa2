"""Nodal forces (nodes, d) from distributed loads, on the host."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.assembly.enhanced import cell_shapes
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.region import Region
from gpuplast.formula import Field, evaluate
from gpuplast.materials import voigt
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import area_vectors, map_points, point_volumes

_CHUNK = 16384  # cells
_AXIAL = 1e-12  # the squared sine below which a direction counts as an axis
_ACROSS = 0.75  # a squared cosine: a curved facet's nodes may be held up to 30° off its normal


def body_forces(
    mesh: Mesh,
    kinematics: Kinematics,
    cells: HostArray,
    density: Sequence[Field],
    scales: HostArray | None = None,
) -> HostArray:
    """The forces ∫ N f dV of a body load. `scales` has a factor for each cell of the mesh."""
    forces = np.zeros_like(mesh.points)
    for chunk in chunks(len(cells), _CHUNK):
        for numbers, block in mesh.split(cells[chunk]):
            volumes = point_volumes(
                mesh.points, block.type, block.nodes, kinematics.load_rule(block.type)
            )
            volumes *= 1 if scales is None else scales[numbers, None]
            weighted = values_at_points(mesh, kinematics, block, density) * volumes[..., None]
            forces += _integrate(mesh, kinematics, block, weighted)
    return forces


def traction_forces(
    mesh: Mesh,
    kinematics: Kinematics,
    facets: HostArray,
    traction: Sequence[Field],
    scales: HostArray | None = None,
) -> HostArray:
    """The forces ∫ N t dA of a traction. `scales` has a factor for each of `facets`."""
    forces = np.zeros_like(mesh.points)
    for rows, block in facet_blocks(mesh, facets):
        areas = np.linalg.norm(_area_vectors(mesh, kinematics, block), axis=2, keepdims=True)
        areas *= 1 if scales is None else scales[rows, None, None]
        forces += _integrate(
            mesh, kinematics, block, values_at_points(mesh, kinematics, block, traction) * areas
        )
    return forces


def nodal_areas(mesh: Mesh, kinematics: Kinematics, facets: HostArray) -> HostArray:
    """For each node of the mesh, its share of the area of the facets."""
    return traction_forces(mesh, kinematics, facets, [1.0])[:, 0]


def pressure_forces(
    mesh: Mesh,
    kinematics: Kinematics,
    facets: HostArray,
    pressure: Field,
    scales: HostArray | None = None,
) -> HostArray:
    """The forces −∫ N p n dA of a pressure. `scales` has a factor for each of `facets`."""
    forces = np.zeros_like(mesh.points)
    for rows, block in facet_blocks(mesh, facets):
        weighted = -values_at_points(mesh, kinematics, block, [pressure]) * _area_vectors(
            mesh, kinematics, block
        )
        weighted *= 1 if scales is None else scales[rows, None, None]
        forces += _integrate(mesh, kinematics, block, weighted)
    return forces


def water_forces(
    mesh: Mesh, kinematics: Kinematics, facets: HostArray,
    pressure_in: Callable[[HostArray, HostArray], HostArray], held: HostArray,
) -> HostArray:  # fmt: skip
    """The forces of water on `facets`, but not in a direction in which a facet is `held`.

    That has a projector (d, d) for each node, onto the directions that its supports hold.
    `pressure_in` takes the facets' nodes, and their shape functions at some points.
    """
    forces, held = np.zeros_like(mesh.points), held[: mesh.node_count]
    for _, block in facet_blocks(mesh, facets):
        shapes = block.type.values(kinematics.load_rule(block.type).points)
        areas = _area_vectors(mesh, kinematics, block)
        along_axes = held.diagonal(axis1=1, axis2=2)[block.nodes]
        weighted = -pressure_in(block.nodes, shapes)[..., None] * areas
        weighted *= ~(along_axes > 1 - _AXIAL).all(axis=1, keepdims=True)
        forces += _integrate(mesh, kinematics, block, weighted)
        # An inclined support has no axis for a whole facet, so it is judged by the facet's normal.
        is_inclined = ((along_axes > _AXIAL) & (along_axes < 1 - _AXIAL)).any(axis=(1, 2))
        if len(rows := np.flatnonzero(is_inclined)):
            normals = areas[rows].sum(axis=1)
            across = np.einsum("fi,faij,fj->fa", normals, held[block.nodes[rows]], normals)
            is_across = across.min(axis=1) > _ACROSS * (normals**2).sum(axis=1)
            supported = CellBlock(block.type, block.nodes[rows[is_across]])
            pushed = _integrate(mesh, kinematics, supported, weighted[rows[is_across]])
            forces -= np.einsum("nij,nj->ni", held, pushed)
            oblique = CellBlock(block.type, block.nodes[rows := rows[~is_across]])
            rule = kinematics.load_rule(block.type)
            extent = np.asarray(kinematics.extent(mesh.points, oblique, rule))[..., None]
            by_node = shapes.T @ (weighted[rows] * extent)
            taken = _held_in_common(held[oblique.nodes]) @ by_node[..., None]
            np.subtract.at(forces, oblique.nodes, taken[..., 0])
    return forces


def _held_in_common(held: HostArray) -> HostArray:
    """What all nodes of a facet nearly hold, from their projectors (facets, nodes, d, d)."""
    directions = np.linalg.eigh(held.mean(axis=1))[1]
    shares = np.einsum("fik,faij,fjk->fak", directions, held, directions).min(axis=1)
    at_nodes = held @ (directions * (shares > _ACROSS)[:, None])[:, None]
    return np.asarray(at_nodes @ np.linalg.pinv(at_nodes, 1e-6))


def point_forces(row_count: int, region: Region, density: HostArray) -> HostArray:
    """The forces Σ N f V along one direction, for f at the region's integration points."""
    local = (density * region.volumes) @ region.block.type.values(region.rule.points)
    return np.bincount(region.block.nodes.ravel(), local.ravel(), row_count)


def stress_forces(points: HostArray, region: Region, stress: HostArray) -> HostArray:
    """The forces Σ Bᵀ σ V, for σ (cells, points, components) at the region's integration points."""
    forces, d = np.zeros_like(points), points.shape[1]
    for chunk in chunks(len(region.cells), _CHUNK // 4):
        block, nodes = CellBlock(region.block.type, region.block.nodes[chunk]), region.nodes[chunk]
        slopes, values = cell_shapes(points, block, region.formulation)
        weighted = stress[chunk] * region.volumes[chunk, :, None]
        local = (slopes @ weighted[..., voigt.PLACES[:d, :d]]).sum(axis=1)
        if region.formulation.kinematics.axisymmetric:
            radii = (values * points[nodes, 0][:, None]).sum(axis=2)
            local[..., 0] += (values * (weighted[..., 2] / radii)[..., None]).sum(axis=1)
        for axis in range(d):
            forces[:, axis] += np.bincount(nodes.ravel(), local[..., axis].ravel(), len(points))
    return forces


def _area_vectors(mesh: Mesh, kinematics: Kinematics, block: CellBlock) -> HostArray:
    return area_vectors(mesh.points, block.type, block.nodes, kinematics.load_rule(block.type))


def values_at_points(
    mesh: Mesh, kinematics: Kinematics, block: CellBlock, fields: Sequence[Field]
) -> HostArray:
    """The fields at the points of the load rule: (cells, points, fields)."""
    at = map_points(mesh.points, block.type, block.nodes, kinematics.load_rule(block.type).points)
    flat = at.reshape(-1, mesh.dimension)
    values = np.column_stack([evaluate(field, flat, mesh.slack) for field in fields])
    return values.reshape(*at.shape[:2], -1)


def _integrate(
    mesh: Mesh, kinematics: Kinematics, block: CellBlock, weighted: HostArray
) -> HostArray:
    rule = kinematics.load_rule(block.type)
    extent, shapes = kinematics.extent(mesh.points, block, rule), block.type.values(rule.points)
    by_axis = [(axis * extent) @ shapes for axis in np.moveaxis(weighted, 2, 0)]
    return np.column_stack(
        [np.bincount(block.nodes.ravel(), local.ravel(), mesh.node_count) for local in by_axis]
    )
