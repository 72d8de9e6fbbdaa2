"""Cells of one type and one material, on the host and in the user's numbering."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.elements import Rule
from gpuplast.errors import InputError
from gpuplast.formula import evaluate
from gpuplast.materials import Material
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


def integration_volumes(mesh: Mesh, kinematics: Kinematics) -> dict[str, HostArray]:
    """The volume of each integration point, by cell type. It refuses a tangled mesh."""
    volumes = {}
    for first, block in mesh.numbered_blocks():
        rule = kinematics.rule(block.type)
        jacobians = determinants(mesh.points, block.type, block.nodes, rule.points)
        refuse_tangled_cells(mesh, first + np.arange(len(block)), jacobians)
        volumes[block.type.name] = (
            jacobians * rule.weights * kinematics.extent(mesh.points, block, rule)
        )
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
        evaluated = _evaluated(material, mesh, own, block, rule)
        if kinematics.kind == "plane-stress":
            evaluated = PlaneStress.of(evaluated)
        own_volumes = volumes[block.type.name][own - firsts[block.type]]
        yield Region(own, block, rule, own_volumes, evaluated)


def _evaluated(
    material: Material, mesh: Mesh, cells: HostArray, block: CellBlock, rule: Rule
) -> Material:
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

    return material.evaluated(values_of)
