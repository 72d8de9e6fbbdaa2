"""Regions: cells of one formulation and one kind of material, in the user's numbering."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.formulation import CellFormulations, Formulation
from gpuplast.elements import Rule
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.materials import Material, prepared
from gpuplast.materials.temperature.tables import is_table
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.geometry import checked_volumes, map_points
from gpuplast.mesh.quality import refuse_tangled_cells
from gpuplast.ranks import ALONE, Ranks


@dataclass(frozen=True, eq=False)
class Region:
    """The host's side of an element block. Its cells come and go together in stages.

    Every rank has every region, but only that rank's cells of it, which may be none.
    """

    cells: HostArray  # their numbers in the mesh
    block: CellBlock
    formulation: Formulation
    volumes: HostArray  # (cells, points per cell)
    material: Material  # evaluated at those points. It may stand for several of the model's
    nodes: HostArray  # the block's, and then the cells' inner ones
    expansion: HostArray | None  # thermal strain per degree (components, 1 or points), if constant
    times: HostArray | None = None  # where materials change: see `has_cells_at`

    def has_cells_at(self, time: int) -> bool:
        """Whether the cells, active or not, have this material at time 0 or in a stage from 1."""
        return self.times is None or bool(self.times[time])

    @property
    def rule(self) -> Rule:
        return self.formulation.rule

    def values_by(
        self,
        mesh: Mesh,
        labels: HostArray,
        values_for: Callable[[int, Callable[[Any], HostArray]], HostArray],
    ) -> HostArray:
        """Values (cells, points) from a source that differs by cell, such as the material.

        `labels` has a number for each cell of the mesh. `values_for` takes one such number, and the
        `point_values` of the cells with it.
        """
        labels, shape = labels[self.cells], self.volumes.shape
        if (labels == labels[0]).all():  # a constant then takes no memory
            found = values_for(
                int(labels[0]), point_values(mesh, self.cells, self.block, self.rule)
            )
            return np.broadcast_to(found, self.volumes.size).reshape(shape)
        values = np.empty(shape)
        for label, rows in rows_by_value(labels):
            block = CellBlock(self.block.type, self.block.nodes[rows])
            found = values_for(label, point_values(mesh, self.cells[rows], block, self.rule))
            values[rows] = found.reshape(len(rows), -1) if len(found) > 1 else found
        return values

    def positions(self, points: HostArray) -> HostArray:
        """The coordinates (integration points, d), where the nodes are at `points`."""
        return _positions(points, self.block, self.rule)


class CellVolumes(NamedTuple):
    """A rank's cells of one formulation, sorted, and their integration volumes (cells, points)."""

    cells: HostArray
    volumes: HostArray


def integration_volumes(
    formulations: CellFormulations, has_cell: HostArray | None = None, ranks: Ranks = ALONE
) -> dict[Formulation, CellVolumes]:
    """The volume of each integration point that this rank has. It refuses a tangled mesh."""
    mesh, found = formulations.mesh, {}
    for formulation, cells in formulations.split(np.arange(mesh.cell_count)):
        held = slice(None) if has_cell is None else has_cell[cells]
        block, extremes = (
            mesh.block_of(formulation.cell_type, cells[held]),
            np.zeros((2, len(cells))),
        )
        is_mean = formulation.name == "reduced"
        rule = block.type.rule() if is_mean else formulation.rule
        volumes, extremes[:, held] = checked_volumes(
            mesh.points, block.type, block.nodes, rule.points, rule.weights
        )
        refuse_tangled_cells(mesh, cells, ranks.reduce(extremes))
        volumes *= formulation.kinematics.extent(mesh.points, block, rule)
        by_point = volumes.sum(axis=1, keepdims=True) if is_mean else volumes
        found[formulation] = CellVolumes(cells[held], by_point)
    return found


def young_moduli(region: Region) -> HostArray:
    """Young's modulus of each cell: the mean over its points and over the three axes."""
    material = getattr(region.material, "solid", region.material)
    pulls = (pull * np.ones(region.volumes.size) for pull in np.eye(6)[:3, :, None])
    young = 3 / np.sum([material.elastic_strain(pull)[k] for k, pull in enumerate(pulls)], axis=0)
    return np.asarray(young.reshape(region.volumes.shape).mean(axis=1))


def regions_of(
    formulations: CellFormulations, volumes: dict[Formulation, CellVolumes], material: Material,
    cells: HostArray, has_cell: HostArray | None = None, temperature: float | None = None,
) -> Iterator[Region]:  # fmt: skip
    """The regions of `material`, which fills the rising `cells`: one for each formulation."""
    mesh, kind = formulations.mesh, formulations.kinematics.kind
    for formulation, of_all_ranks in formulations.split(cells):
        held = of_all_ranks if has_cell is None else of_all_ranks[has_cell[of_all_ranks]]
        block = mesh.block_of(formulation.cell_type, held)
        # A rank with none of the cells learns what the material is from the first.
        sample = (held, block) if len(held) else next(mesh.split(of_all_ranks[:1]))
        values_of = point_values(mesh, *sample, formulation.rule)
        evaluated, expansion = _evaluated(material, mesh.dimension, kind, values_of, temperature)
        evaluated = formulation.material_for(evaluated, len(sample[0]) * len(formulation.rule))
        nodes, (all_cells, by_point) = block.nodes, volumes[formulation]
        if formulation.name == "incompatible":
            nodes = np.hstack([nodes, formulations.inner_rows(held).astype(nodes.dtype)])
        if len(held) < len(all_cells):
            by_point = by_point.take(all_cells.searchsorted(held), axis=0)
        yield Region(held, block, formulation, by_point, evaluated, nodes, expansion)


def regions_of_one_material(formulations: CellFormulations, material: Material) -> list[Region]:
    """The regions of a mesh that one material fills."""
    cells = np.arange(formulations.mesh.cell_count)
    return list(regions_of(formulations, integration_volumes(formulations), material, cells))


def _evaluated(
    material: Material, d: int, kind: str, values_of: Callable[[Any], HostArray],
    temperature: float | None,
) -> tuple[Material, HostArray | None]:  # fmt: skip
    """The material evaluated at integration points, and its thermal strain per degree there."""
    evaluated = prepared(material, values_of, d, kind == "plane-stress", temperature=temperature)
    expansion = None
    if material.expansion is not None and not is_table(material.expansion):
        with under_key("expansion"):
            expansion = evaluated._thermal_strain(values_of)[: 2 * d]
    return evaluated, expansion


def _positions(points: HostArray, block: CellBlock, rule: Rule) -> HostArray:
    return map_points(points, block.type, block.nodes, rule.points).reshape(-1, points.shape[1])


def point_values(
    mesh: Mesh, cells: HostArray, block: CellBlock, rule: Rule
) -> Callable[[Any], HostArray]:
    """A function that gives a parameter at the points of those cells, or a plain number once."""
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
