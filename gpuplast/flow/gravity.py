"""Weight and pore water in the cells that are there, and the stress at rest that they cause."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.loads import point_forces, stress_forces, water_forces
from gpuplast.assembly.region import Region, point_values
from gpuplast.backend import Backend
from gpuplast.errors import InputError, under_key
from gpuplast.flow.seepage import Seepage, solve_seepage
from gpuplast.formula import evaluate
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.mesh.search.columns import Columns, level_axes
from gpuplast.model.model import Model, up_of
from gpuplast.model.nodes import Nodes


class Gravity:
    """`mesh` has the cells that are `present`, and `regions` those of them that this rank has.

    Arrays by point are (cells, points), region by region.
    """

    def __init__(
        self, model: Model, nodes: Nodes, mesh: Mesh, present: HostArray,
        regions: Sequence[Region], material_of_cell: HostArray, solver: tuple[Backend, str],
    ) -> None:  # fmt: skip
        self._model, self._nodes, self._mesh, self._regions = model, nodes, mesh, regions
        self._material_of_cell, self._up, self._water = material_of_cell, up_of(model), model.water
        self._present, self._ranks = present, solver[0].ranks
        with self._ranks.apart():
            self._weights = [self._property(each, "unit_weight", default=0.0) for each in regions]
        self._cell_weights = self._by_cell(list(map(_mean, regions, self._weights)))
        self.seepage: Seepage | None = None
        if model.water and model.water.head:
            with self._ranks.apart():
                own = list(map(self._permeabilities, regions))
            values = self._by_cell(own, mesh.dimension)
            blocks = [(each, values[k : k + len(each)]) for k, each in mesh.numbered_blocks()]
            with under_key("water"):
                self.seepage = solve_seepage(
                    model.water, mesh, blocks, nodes.kinematics, self._up, *solver
                )

    def forces(self, held: HostArray) -> HostArray:
        """On the skeleton. Water does not press on a face where that is `held` (nodes, d)."""
        points, kinematics = self._nodes.points, self._nodes.kinematics
        forces = np.zeros_like(points)
        with self._ranks.apart():
            by_region = self._pressures  # they may be wrong on one rank alone
        for region, weights, pressures in zip(self._regions, self._weights, by_region, strict=True):
            forces -= np.outer(point_forces(len(points), region, weights), self._up)
            if pressures.any():
                normal = np.arange(2 * points.shape[1]) < 3
                forces += stress_forces(points, region, pressures[..., None] * normal)
        forces = np.asarray(self._ranks.reduce(forces))
        if self._water and self._water.ratio is None:
            forces[: self._mesh.node_count] += water_forces(
                self._mesh, kinematics, self.pressure_in, held
            )
        return forces

    @cached_property
    def levels(self) -> HostArray:
        """The pore pressure at the nodes, which goes on below zero above the water."""
        mesh, water = self._mesh, self._water
        if not water:
            return np.zeros(mesh.node_count)
        if self.seepage:
            return np.asarray(water.unit_weight * (self.seepage.heads - mesh.points @ self._up))
        inside = mesh.points.copy()
        for first, block in mesh.numbered_blocks() if water.ratio is not None else ():
            centres = mesh.centroids[first : first + len(block), None]
            inside[block.nodes] = mesh.points[block.nodes] + 1e-6 * (
                centres - mesh.points[block.nodes]
            )
        return self._signed(inside)

    def stresses_at_rest(self, k0: object) -> list[HostArray]:
        """Effective, by point and component. `k0` is for the materials that have none."""
        if not self._cell_weights.any():
            raise InputError("it needs the weight of the ground. Give a unit_weight.", "initial.k0")
        up, d, stresses = np.pad(self._up, (0, 1))[:3], self._mesh.dimension, []
        vertical = np.array([up[i] * up[j] for i, j in voigt.AXES[: 2 * d]])
        level = (np.arange(2 * d) < 3) - vertical
        ponds = np.maximum(self.levels, 0) * bool(self._water and self._water.ratio is None)
        for region, pressures in zip(self._regions, self._pressures, strict=True):
            above = self._columns.above(region.positions(self._mesh.points), ponds)
            effective = pressures - np.add(*above).reshape(pressures.shape)
            ratios = self._property(region, "k0", k0, "initial.k0")
            stresses.append(effective[..., None] * (vertical + ratios[..., None] * level))
        return stresses

    @cached_property
    def _pressures(self) -> list[HostArray]:
        return [
            self.pressure_in(each.block.nodes, each.block.type.values(each.rule.points))
            if self._water
            else np.zeros(each.volumes.shape)
            for each in self._regions
        ]

    def pressure_in(self, nodes: HostArray, shapes: HostArray) -> HostArray:
        """At the points of cells or facets where their shape functions are those. No suction."""
        if self.seepage:
            return np.asarray(np.maximum(self.levels[nodes] @ shapes.T, 0))
        points = (shapes @ self._mesh.points[nodes]).reshape(-1, self._mesh.dimension)
        return np.asarray(np.maximum(self._signed(points), 0).reshape(len(nodes), -1))

    def _signed(self, points: HostArray) -> HostArray:
        water, slack = self._water, self._mesh.slack
        assert water
        if water.pressure is not None:
            with under_key("water.pressure"):
                return evaluate(water.pressure, points, slack)
        if water.ratio is None:
            with under_key("water.table"):
                return np.asarray(water.unit_weight * (self._table(points) - points @ self._up))
        with under_key("water.ratio"):
            ratios = evaluate(water.ratio, points, slack)
            if not 0 <= ratios.min() <= ratios.max() <= 1:
                raise InputError("it is out of range. Give a share of the weight, from 0 to 1.")
            if not self._cell_weights.any():
                raise InputError("it needs the weight of the ground. Give a unit_weight.")
        return np.asarray(ratios * self._columns.above(points, np.zeros(self._mesh.node_count))[0])

    def _table(self, points: HostArray) -> HostArray:
        assert self._water
        table, mesh, axes = self._water.table, self._mesh, level_axes(self._up)
        if not checks.is_list(table):
            levels = evaluate(table, points, mesh.slack)
            higher = evaluate(table, points[:100] + mesh.diagonal / 7 * self._up, mesh.slack)
            if np.abs(higher - levels[:100]).max() > mesh.slack:
                raise InputError("it depends on the height. Use the horizontal coordinates only.")
            return levels
        rows = np.reshape([checks.number_list(row, "", [2]) for row in table], (-1, 2))
        if len(rows) < 2:
            raise InputError("it needs two points or more. For a flat table, give its level.")
        across, levels = (rows @ axes.T if mesh.dimension == 2 else rows).T
        order = np.arange(len(rows))[:: 1 if across[-1] > across[0] else -1]
        if (turns := np.diff(across[order]) < 0).any():
            raise InputError(
                f"it turns back on itself at {mesh.place(rows[order][turns.argmax()])}. List its "
                "points from one side to the other."
            )
        return np.asarray(np.interp(points @ axes[0], across[order], levels[order]))

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._mesh, self._cell_weights, self._up)

    def _by_cell(self, values: Sequence[HostArray], *shape: int) -> HostArray:
        """For all cells of the mesh, from those of each rank's regions."""
        whole = np.zeros((len(self._present), *shape))
        for region, own in zip(self._regions, values, strict=True):
            whole[region.cells] = own
        return np.asarray(self._ranks.reduce(whole[self._present]))

    def _property(self, region: Region, name: str, default: object, key: str = "") -> HostArray:
        """The material's, or else the `default`, which stands under `key`."""
        index = self._material_of_cell[region.cells[0]]
        own = getattr(self._model.materials[index], name)
        with under_key(key if own is None and default is not None else f"material[{index}].{name}"):
            return self._by_point(region, default if own is None else own)

    def _by_point(self, region: Region, given: object) -> HostArray:
        if given is None:
            raise InputError("it is missing. Add it.")
        values = point_values(self._model.mesh, region.cells, region.block, region.rule)(given)
        if values.min() < 0:
            raise InputError(f"{values.min():g} is out of range. Make it at least 0.")
        return np.broadcast_to(values, region.volumes.size).reshape(region.volumes.shape)

    def _permeabilities(self, region: Region) -> HostArray:
        index, d = self._material_of_cell[region.cells[0]], self._mesh.dimension
        given = self._model.materials[index].permeability
        with under_key(f"material[{index}].permeability"):
            is_by_axis = checks.is_list(given) and not isinstance(given, np.ndarray)
            listed = checks.items(given, "", [d]) if is_by_axis else [given] * d
            values = np.column_stack([self._by_point(region, each).mean(axis=1) for each in listed])
            if not values.all():
                raise InputError(
                    "0 is out of range. Give a small value, such as 1e-6 of the others."
                )
        return values


def _mean(region: Region, values: HostArray) -> HostArray:
    """By cell. A constant stays exact, since `Columns` looks for changes."""
    if (values == values[:, :1]).all():
        return values[:, 0]
    mean = np.average(values, axis=1, weights=region.volumes)
    return np.where(np.ptp(values, axis=1) > 0, mean, values[:, 0])
