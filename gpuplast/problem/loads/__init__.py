"""Loads, resolved on the nodes: forces and temperatures, each scaled by an amplitude."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.region import Region
from gpuplast.errors import EmptySelectionError, InputError, located, log, under_key
from gpuplast.formula import position
from gpuplast.materials.temperature.heated import may_read_temperature
from gpuplast.mesh.selection import select_cells
from gpuplast.model.amplitudes import Amplitude
from gpuplast.model.conditions import Temperature
from gpuplast.model.model import Model, changes_cells
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Timeline
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.loads.following import Followers
from gpuplast.problem.loads.patterns import Patterns


class Loads:
    """A model's loads. `temperatures` has the rises at the points of all regions, in turn."""

    def __init__(
        self, model: Model, nodes: Nodes, timeline: Timeline, regions: Sequence[Region],
        material_of_cell: HostArray,
    ) -> None:  # fmt: skip
        self._model, self._nodes, self._regions, self._timeline = model, nodes, regions, timeline
        self._material_of_cell = material_of_cell  # with a row for time 0 and for each stage
        self._region_ends = np.cumsum([0, *(each.volumes.size for each in regions)])
        self.temperatures = Patterns((int(self._region_ends[-1]),))
        self.acting = np.zeros((len(model.loads), len(timeline.names)), dtype=bool)
        self._changes_cells = changes_cells(model)
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        self._gravity = timeline.gravity(is_there=bool(model.initial))
        self._amplitudes: dict[int, Amplitude] = {}
        self._found: Patterns | None = None
        self.followers = Followers(nodes)
        self.nodal_forces: dict[tuple[int, ActiveCells], Patterns] = {}
        """What `forces` gave, where a constraint may turn and so change the lever of a force."""
        self._misses: dict[str, InputError] = {}
        for index, load in enumerate(model.loads):
            with under_key(f"load[{index}]"):
                held = checks.flag(load.held, "held")
                if held and model.analysis.type == "load-path":
                    log.warning(
                        "load[%d] is held, which only a limit-load search heeds. To apply it first "
                        "here, give it a path of its own.",
                        index,
                    )
                # A temperature changes no collapse load, so a search never scales it.
                amplitude = timeline.factors(
                    load.path, held or isinstance(load, Temperature), load.stages
                )
                self.acting[index] = timeline.acting_mask(load.stages)
                if isinstance(load, Temperature):
                    self.caught[f"load[{index}]"] = self._add_temperature(load, amplitude)
                else:
                    self._amplitudes[index] = amplitude
        self.temperatures.compressed()

    def forces(
        self, stage: int, times: slice, active: ActiveCells, held: Callable[[], HostArray]
    ) -> Patterns:
        """The forces (rows, d) in a stage of those `times`. `held` gives its supported directions.

        Stages with the same cells and no weight get the same object.
        """
        if self._changes_cells or self._found is None:
            self._found = self._listed(stage, times, active)
        forces = self._found
        if active.gravity:
            forces = forces.copy()
            forces.edit(self._gravity)[...] += active.gravity.forces(held())
        if self._nodes.kinematics.is_finite and self._nodes.references:
            self.nodal_forces[stage, active] = forces
        return forces.compressed()

    def followers_key(self, stage: int, active: ActiveCells) -> Hashable:
        """The key under which the `followers` have the loads of a stage."""
        return (stage, active) if self._changes_cells else None

    def by_region(self, temperatures: HostArray) -> list[HostArray]:
        """Views of the values for each region's points, in one of the `temperatures`."""
        return np.split(temperatures, self._region_ends[1:-1]) if self._regions else []

    def require_all_found(self) -> None:
        """A load may miss the cells of some stages, but not of all."""
        for key, error in self._misses.items():
            if key not in self.caught:
                raise error
        for index in self._amplitudes:
            self.caught.setdefault(f"load[{index}]", "nothing, in any stage")

    def _listed(self, stage: int, times: slice, active: ActiveCells) -> Patterns:
        """The forces of the model's list of loads, which weight and water are not among."""
        forces, timeline, is_changing = (
            Patterns(self._nodes.shape),
            self._timeline,
            self._changes_cells,
        )
        # A load need not fit the cells of a stage that it is not in: what it left fades anyway.
        for index in np.flatnonzero(self.acting[:, stage] | (not is_changing)).tolist():
            amplitude = self._amplitudes.get(index)
            if amplitude is None or (is_changing and not any(amplitude[times])):
                continue
            load, key = self._model.loads[index], f"load[{index}]"
            when = f"in stage {timeline.names[stage]!r}"
            try:
                with under_key(key), located(when) if is_changing else nullcontext():
                    nodal, caught = load._forces(self._nodes, active.mesh)
            except EmptySelectionError as error:
                self._misses.setdefault(key, error)
                continue
            forces.edit(amplitude)[: len(nodal)] += nodal
            if self._nodes.kinematics.is_finite:
                loaded = load._following(self._nodes, active.mesh)
                shared = self.followers_key(stage, active)
                self.followers.add(shared, amplitude, loaded, active.present)
            first = self._nodes.first_reference
            total = nodal[:first].sum(axis=0) + nodal[first::2].sum(axis=0)
            total[np.abs(total) <= 1e-12 * np.abs(nodal).sum()] = 0
            self.caught.setdefault(key, f"{caught}, total force {position(total)}")
        return forces.compressed()

    def _add_temperature(self, load: Temperature, amplitude: Amplitude) -> str:
        mesh, regions = self._nodes.mesh, self._regions
        is_heated = np.zeros(mesh.cell_count, dtype=bool)
        with under_key("region"):
            is_heated[select_cells(mesh, load.region)] = True
        materials = self._model.materials
        feels = np.array([m.expansion is not None or may_read_temperature(m) for m in materials])
        if not feels[self._material_of_cell[..., is_heated]].any():
            raise InputError(
                "no material there has an expansion, or a table in temperature. Give it one."
            )
        by_node = load._at_nodes(mesh)
        by_region = self.by_region(self.temperatures.edit(amplitude))
        for region, rise in zip(regions, by_region, strict=True):
            at_points = (
                by_node[region.block.nodes] @ temperature_shapes(region, load._is_multilinear).T
            )
            rise.reshape(region.volumes.shape)[...] += at_points * is_heated[region.cells, None]
        return checks.counted(int(is_heated.sum()), "cell")


def temperature_shapes(region: Region, is_multilinear: bool) -> HostArray:
    """The weights (points, nodes) that give a cell's temperatures at its integration points.

    A thermal strain that a cell's displacements cannot follow would show as a false stress. So a
    linear quadrilateral or brick takes the mean, and a quadratic one may take a multilinear fit.
    """
    cell_type, points = region.block.type, region.rule.points
    if cell_type.name in ("quad4", "hex8"):
        return cell_type.values(cell_type.centre)
    if is_multilinear and cell_type.name in ("quad8", "hex20"):
        linear, gauss = cell_type.linear, cell_type.rule(cell_type.corner_count).points
        fit = np.linalg.solve(linear.values(gauss), cell_type.values(gauss))
        return np.asarray(linear.values(points) @ fit)
    return cell_type.values(points)
