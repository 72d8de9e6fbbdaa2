"""Cells of one type and one material, on the host and in the user's numbering."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.enhanced import cell_rows
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import Rule
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.materials import Anisotropic, Material, Orthotropic
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.geometry import checked_volumes, map_points
from gpuplast.mesh.quality import refuse_tangled_cells
from gpuplast.ranks import ALONE, Ranks


@dataclass(frozen=True, eq=False)
class Region:
    """Every rank has every region, but only its own cells of it, which may be none."""

    cells: HostArray  # their numbers in the mesh
    block: CellBlock
    rule: Rule
    volumes: HostArray  # (cells, points per cell)
    material: Material  # evaluated at those points
    nodes: HostArray  # the block's, and then the cells' inner ones
    expansion: HostArray | None  # thermal strain per degree: (components, 1 or points)
    places: HostArray | None  # of a rank's cells among those of the whole region

    def positions(self, points: HostArray) -> HostArray:
        """(integration points, d), where the nodes are at `points`."""
        return _positions(points, self.block, self.rule)


def integration_volumes(
    mesh: Mesh, kinematics: Kinematics, has_cell: HostArray | None = None, ranks: Ranks = ALONE
) -> dict[str, HostArray]:
    """Of each integration point that this rank has, by cell type. It refuses a tangled mesh."""
    volumes = {}
    for first, whole in mesh.numbered_blocks():
        cells, extremes = first + np.arange(len(whole)), np.zeros((2, len(whole)))
        held = slice(None) if has_cell is None else has_cell[cells]
        block = CellBlock(whole.type, whole.nodes[held])
        is_mean = kinematics.enhancement_of(block.type) == "reduced"
        rule = block.type.rule() if is_mean else kinematics.rule(block.type)
        own, extremes[:, held] = checked_volumes(
            mesh.points, block.type, block.nodes, rule.points, rule.weights
        )
        refuse_tangled_cells(mesh, cells, ranks.reduce(extremes))
        own *= kinematics.extent(mesh.points, block, rule)
        volumes[block.type.name] = own.sum(axis=1, keepdims=True) if is_mean else own
    return volumes


def regions_of(
    mesh: Mesh, kinematics: Kinematics, volumes: dict[str, HostArray], material: Material,
    cells: HostArray, has_cell: HostArray | None = None,
) -> Iterator[Region]:  # fmt: skip
    """The regions of `material`, which fills `cells`: one for each cell type among them."""
    for whole, block in mesh.split(cells):
        rule, first = kinematics.rule(block.type), mesh.first_cell(block.type)
        own, places, rows = whole, None, whole - first
        if has_cell is not None:
            places = np.flatnonzero(has_cell[whole])
            own, block = whole[places], CellBlock(block.type, block.nodes[places])
            rows = np.flatnonzero(has_cell[first:]).searchsorted(own - first)
        # A rank with none of the cells learns what the material is from the first.
        sample = (own, block) if len(own) else next(mesh.split(whole[:1]))
        values_of = point_values(mesh, *sample, rule)
        evaluated, expansion = _evaluated(material, mesh.dimension, kinematics.kind, values_of)
        nodes, own_volumes = cell_rows(mesh, kinematics, own, block), volumes[block.type.name]
        if len(rows) < len(own_volumes):  # the cells rise, so if they are all, they are in order
            own_volumes = own_volumes.take(rows, axis=0)
        yield Region(own, block, rule, own_volumes, evaluated, nodes, expansion, places)


def _evaluated(
    material: Material, d: int, kind: str, values_of: Callable[[Any], HostArray]
) -> tuple[Material, HostArray | None]:
    """And its thermal strain per degree."""
    evaluated, expansion, is_thin = material.evaluated(values_of), None, kind == "plane-stress"
    if material.expansion is not None:
        with under_key("expansion"):
            expansion = evaluated._thermal_strain(values_of)[: 2 * d]
    if isinstance(evaluated, Orthotropic | Anisotropic):
        return evaluated._in_plane(is_thin) if d == 2 else evaluated, expansion
    return PlaneStress.of(evaluated) if is_thin else evaluated, expansion


def _positions(points: HostArray, block: CellBlock, rule: Rule) -> HostArray:
    return map_points(points, block.type, block.nodes, rule.points).reshape(-1, points.shape[1])


def point_values(
    mesh: Mesh, cells: HostArray, block: CellBlock, rule: Rule
) -> Callable[[Any], HostArray]:
    """Gives a parameter at the integration points of those cells, or a plain number once."""
    positions = cache(partial(_positions, mesh.points, block, rule))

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
