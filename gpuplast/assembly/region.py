"""Cells of one type and one material, on the host and in the user's numbering."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import Rule
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.materials import Anisotropic, Material, Orthotropic
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.geometry import determinants, map_points
from gpuplast.mesh.quality import refuse_tangled_cells


@dataclass(frozen=True, eq=False)
class Region:
    cells: HostArray  # their numbers in the mesh
    block: CellBlock
    rule: Rule
    volumes: HostArray  # (cells, points per cell)
    material: Material  # evaluated at those points
    nodes: HostArray  # the block's, and then the cells' inner ones
    expansion: HostArray | None  # thermal strain per degree: (components, 1 or points)

    def positions(self, points: HostArray) -> HostArray:
        """(integration points, d), where the nodes are at `points`."""
        at = map_points(points, self.block.type, self.block.nodes, self.rule.points)
        return at.reshape(-1, points.shape[1])


def integration_volumes(mesh: Mesh, kinematics: Kinematics) -> dict[str, HostArray]:
    """The volume of each integration point, by cell type. It refuses a tangled mesh."""
    volumes = {}
    for first, block in mesh.numbered_blocks():
        is_mean = kinematics.enhancement_of(block.type) == "reduced"
        rule = block.type.rule() if is_mean else kinematics.rule(block.type)
        jacobians = determinants(mesh.points, block.type, block.nodes, rule.points)
        refuse_tangled_cells(mesh, first + np.arange(len(block)), jacobians)
        own = jacobians * rule.weights * kinematics.extent(mesh.points, block, rule)
        volumes[block.type.name] = own.sum(axis=1, keepdims=True) if is_mean else own
    return volumes


def regions_of(
    mesh: Mesh,
    kinematics: Kinematics,
    volumes: dict[str, HostArray],
    material: Material,
    cells: HostArray,
) -> Iterator[Region]:
    """The regions of `material`, which fills `cells`: one for each cell type among them."""
    firsts = {block.type: first for first, block in mesh.numbered_blocks()}
    for own, block in mesh.split(cells):
        rule = kinematics.rule(block.type)
        values_of, d, expansion = point_values(mesh, own, block, rule), mesh.dimension, None
        evaluated = material.evaluated(values_of)
        if material.expansion is not None:
            with under_key("expansion"):
                expansion = evaluated._thermal_strain(values_of)[: 2 * d]
        if isinstance(evaluated, Orthotropic | Anisotropic):
            evaluated = (
                evaluated._in_plane(kinematics.kind == "plane-stress") if d == 2 else evaluated
            )
        elif kinematics.kind == "plane-stress":
            evaluated = PlaneStress.of(evaluated)
        places, nodes = own - firsts[block.type], block.nodes
        if kinematics.enhancement_of(block.type) == "incompatible":
            inner = mesh.node_count + d * places[:, None] + np.arange(d)
            nodes = np.hstack([nodes, inner.astype(nodes.dtype)])
        yield Region(
            own, block, rule, volumes[block.type.name][places], evaluated, nodes, expansion
        )


def point_values(
    mesh: Mesh, cells: HostArray, block: CellBlock, rule: Rule
) -> Callable[[Any], HostArray]:
    """Gives a parameter at the integration points of those cells, or a plain number once."""

    @cache
    def positions() -> HostArray:
        at = map_points(mesh.points, block.type, block.nodes, rule.points)
        return at.reshape(-1, mesh.dimension)

    def values_of(given: Any) -> HostArray:
        if isinstance(given, str) or callable(given):
            return evaluate(given, positions(), mesh.slack)
        if not isinstance(given, np.ndarray) or given.ndim == 0:
            return np.array([checks.number(given, key="")])
        shapes = [(mesh.cell_count,), (mesh.cell_count, len(rule))]
        if given.shape not in shapes or not np.isfinite(given).all():
            raise InputError(
                f"the array has shape {given.shape}. Give finite values by cell, {shapes[0]}, "
                f"or by integration point, {shapes[1]}."
            )
        by_cell = given[cells].reshape(len(cells), -1).astype(float)
        return np.broadcast_to(by_cell, (len(cells), len(rule))).ravel()

    return values_of
