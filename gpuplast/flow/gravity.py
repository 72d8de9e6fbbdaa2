"""Weight and pore water in the active cells, and the geostatic stress that they cause."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.loads import point_forces, stress_forces, water_forces
from gpuplast.assembly.region import Region
from gpuplast.backend import Backend
from gpuplast.errors import InputError, under_key
from gpuplast.flow.conditions import WaterBoundary
from gpuplast.flow.free_water import is_open
from gpuplast.flow.tied_faces import PressureIn, is_among
from gpuplast.formula import evaluate
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import boundary_facets, facet_nodes, is_inner
from gpuplast.mesh.search.columns import Columns, level_axes
from gpuplast.model.model import Model, up_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.rules import FormerRule

if TYPE_CHECKING:
    from gpuplast.flow.seepage import Seepage


class Gravity:
    """The loads of weight and pore water on the active cells.

    `present` marks those cells, `mesh` has only them, and `regions` are this rank's share. Values
    at integration points are an array (cells, points) for each region. Seepage has a `boundary`.
    """

    def __init__(
        self, model: Model, nodes: Nodes, mesh: Mesh, present: HostArray,
        regions: Sequence[Region], material_of_cell: HostArray, solver: tuple[Backend, str],
        boundary: WaterBoundary | None,
    ) -> None:  # fmt: skip
        self._model, self._nodes, self._mesh, self._regions = model, nodes, mesh, regions
        self._material_of_cell, self._up, self._water = material_of_cell, up_of(model), model.water
        if model.water and nodes.kinematics.is_finite:
            raise InputError(
                "pore water does not follow the deformed ground, so it cannot be used at finite "
                'strain. Use model.strain = "small". Or leave it out, and give buoyant or total '
                "unit weights.",
                "water",
            )
        self._present, self._ranks, self.boundary = present, solver[0].ranks, boundary
        with self._ranks.apart():
            self._weights = [
                self._property(region, "unit_weight", default=0.0) for region in regions
            ]
        self._cell_weights = self._by_cell(list(map(_mean, regions, self._weights)))
        self.seepage: Seepage | None = None
        if boundary:
            from gpuplast.flow.seepage import solve_seepage

            with self._ranks.apart():
                by_region = list(map(self._permeabilities, regions))
            values = self._by_cell(by_region, mesh.dimension)
            blocks = [
                (block, values[first : first + len(block)])
                for first, block in mesh._closed.numbered_blocks()
            ]
            with under_key("water"):
                self.seepage = solve_seepage(
                    boundary, mesh._closed, blocks, nodes.kinematics, self._up, *solver
                )
            if mesh._copies:
                self.seepage = self.seepage._replace(heads=self.seepage.heads[mesh._copies.sources])

    def forces(self, held: HostArray) -> HostArray:
        """The nodal forces of weight and water on the soil's skeleton.

        Water does not press on a face in the directions that are `held`: projectors (nodes, d, d).
        """
        points, kinematics = self._nodes.points, self._nodes.kinematics
        forces = np.zeros_like(points)
        with self._ranks.apart():
            by_region = self._pressures  # their input may be invalid on one rank alone
        for region, weights, pressures in zip(self._regions, self._weights, by_region, strict=True):
            forces -= np.outer(point_forces(len(points), region, weights), self._up)
            if pressures.any():
                normal = np.arange(2 * points.shape[1]) < 3
                forces += stress_forces(points, region, pressures[..., None] * normal)
        forces = np.asarray(self._ranks.reduce(forces))
        for facets, pressure_in in self.free_water():
            if len(facets):
                pushes = water_forces(self._mesh, kinematics, facets, pressure_in, held)
                forces[: self._mesh.node_count] += pushes
        return forces

    def at_points(self) -> Iterator[tuple[Region, HostArray, HostArray]]:
        """Each of this rank's regions, with its unit weights and pore pressures."""
        return zip(self._regions, self._weights, self._pressures, strict=True)

    def free_water(self) -> Iterator[tuple[HostArray, PressureIn]]:
        """Facets, with the pressure on them. Between tied faces, the two sides cancel."""
        wet = self._wet_facets
        if self.boundary and FormerRule.WATER_ON_SEALED_FACES not in self._model._former_rules:
            for faces in self.boundary.tied_faces:
                wet = wet[~is_among(wet, faces.first)]
            for faces in self.boundary.tied_faces:
                yield faces.first, faces.pressure_opposite(wet, self.levels)
        yield wet, self.pressure_in

    @property
    def sealed_facets(self) -> HostArray:
        """The boundary facets on which no free water stands."""
        facets, is_wet = self._surface
        return np.asarray(facets[~is_wet])

    @property
    def _wet_facets(self) -> HostArray:
        facets, is_wet = self._surface
        return np.asarray(facets[is_wet])

    @cached_property
    def _surface(self) -> tuple[HostArray, HostArray]:
        """The boundary's facets, and whether free water presses on each by the pore pressure.

        It always does on both sides of an interface, which so carries the effective stress.
        """
        mesh = self._mesh
        if not self._water or (self._water.ratio is not None and not mesh._copies):
            return np.empty((0, 2), dtype=int), np.empty(0, dtype=bool)
        facets = boundary_facets(mesh)
        is_cut = is_inner(mesh, facets) if mesh._copies else np.zeros(len(facets), dtype=bool)
        if self._water.ratio is not None:
            return facets[is_cut], is_cut[is_cut]
        if self.boundary and FormerRule.WATER_ON_SEALED_FACES not in self._model._former_rules:
            return facets, is_cut | is_open(mesh._closed, facets, self.boundary, self._up)
        return facets, np.ones(len(facets), dtype=bool)

    @cached_property
    def levels(self) -> HostArray:
        """The pore pressure at the nodes, continued to negative values above the water."""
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
        """The effective geostatic stress of each region, by cell, point and component.

        `k0` serves the materials that have none.
        """
        if not self._cell_weights.any():
            raise InputError("it needs the weight of the ground. Give a unit_weight.", "initial.k0")
        up, d, stresses = np.pad(self._up, (0, 1))[:3], self._mesh.dimension, []
        vertical = np.array([up[i] * up[j] for i, j in voigt.AXES[: 2 * d]])
        level = (np.arange(2 * d) < 3) - vertical
        # The pressure of water that stands on the surface. A facet with a NaN at a corner has none.
        ponds, wet = (
            np.full(self._mesh.node_count, np.nan),
            facet_nodes(self._mesh, self._wet_facets),
        )
        ponds[wet] = np.maximum(self.levels[wet], 0)
        for region, pressures in zip(self._regions, self._pressures, strict=True):
            ground, pond = self._columns.above(region.positions(self._mesh.points), ponds)
            effective = pressures - (ground + np.nan_to_num(pond)).reshape(pressures.shape)
            ratios = self._property(region, "k0", k0, "initial.k0")
            stresses.append(effective[..., None] * (vertical + ratios[..., None] * level))
        return stresses

    @cached_property
    def _pressures(self) -> list[HostArray]:
        return [
            self.pressure_in(region.block.nodes, region.block.type.values(region.rule.points))
            if self._water
            else np.zeros(region.volumes.shape)
            for region in self._regions
        ]

    def pressure_in(self, nodes: HostArray, shapes: HostArray) -> HostArray:
        """The pore pressure, without suction, at points in the cells or facets with these `nodes`.

        `shapes` (points, nodes) are the shape functions at the points.
        """
        if self.seepage:
            return np.asarray(np.maximum(self.levels[nodes] @ shapes.T, 0))
        points = (shapes @ self._mesh.points[nodes]).reshape(-1, self._mesh.dimension)
        return np.asarray(np.maximum(self._signed(points), 0).reshape(len(nodes), -1))

    def _signed(self, points: HostArray) -> HostArray:
        """The pore pressure at `points` from a formula, a table or a ratio. Suction is negative."""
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
        """The level of the water table above or below each of the `points`."""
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
        """Gather values by cell from all ranks' regions into one array for the active cells."""
        whole = np.zeros((len(self._present), *shape))
        for region, region_values in zip(self._regions, values, strict=True):
            whole[region.cells] = region_values
        return np.asarray(self._ranks.reduce(whole[self._present]))

    def _property(self, region: Region, name: str, default: object, key: str = "") -> HostArray:
        """A property of each cell's material, or else the `default`, which stands under `key`."""

        def of_material(index: int, values_of: Callable[[Any], HostArray]) -> HostArray:
            given = getattr(self._model.materials[index], name)
            is_default = given is None and default is not None
            with under_key(key if is_default else f"material[{index}].{name}"):
                return _not_negative(values_of, default if given is None else given)

        return region.values_by(self._model.mesh, self._material_of_cell, of_material)

    def _permeabilities(self, region: Region) -> HostArray:
        """The mean permeability of each cell along each axis: (cells, d)."""
        d = self._mesh.dimension

        def along(axis: int, index: int, values_of: Callable[[Any], HostArray]) -> HostArray:
            given = self._model.materials[index].permeability
            with under_key(f"material[{index}].permeability"):
                if checks.is_list(given) and not isinstance(given, np.ndarray):
                    given = checks.items(given, "", [d])[axis]
                return _not_negative(values_of, given)

        by_axis = (
            region.values_by(self._model.mesh, self._material_of_cell, partial(along, axis))
            for axis in range(d)
        )
        values = np.column_stack([each.mean(axis=1) for each in by_axis])
        if len(sealed := region.cells[~values.all(axis=1)]):
            raise InputError(
                "0 is out of range. Give a small value, such as 1e-6 of the others.",
                f"material[{self._material_of_cell[sealed[0]]}].permeability",
            )
        return values


def _not_negative(values_of: Callable[[Any], HostArray], given: object) -> HostArray:
    if given is None:
        raise InputError("it is missing. Add it.")
    if (values := values_of(given)).min() < 0:
        raise InputError(f"{values.min():g} is out of range. Make it at least 0.")
    return values


def _mean(region: Region, values: HostArray) -> HostArray:
    """The mean in each cell. A constant stays exact, since `Columns` looks for changes."""
    if (values == values[:, :1]).all():
        return values[:, 0]
    mean = np.average(values, axis=1, weights=region.volumes)
    return np.where(np.ptp(values, axis=1) > 0, mean, values[:, 0])
