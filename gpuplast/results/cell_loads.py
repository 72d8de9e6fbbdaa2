"""The loads of a stage on some of its cells, kept apart by cell and by facet.

The solver only has their sums at the nodes. A free body needs to know, at a node on its cut, which
part of that sum acts on its own side.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import LoadedElements, Spin, undeformed_gauges
from gpuplast.assembly.loads import point_forces, stress_forces, traction_forces, water_forces
from gpuplast.errors import EmptySelectionError
from gpuplast.flow.tied_faces import PressureIn
from gpuplast.mesh import CellBlock, Group, Mesh
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.selection import select_cells
from gpuplast.model.amplitudes import AmplitudeTable
from gpuplast.model.conditions import (
    BodyForce,
    Centrifugal,
    FacetLoad,
    Load,
    Temperature,
    TotalForce,
    Traction,
)
from gpuplast.model.model import changes_cells, up_of
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.problem import Problem
from gpuplast.ranks import Ranks

_LOADED = "loaded"


class Copies(NamedTuple):
    """Copies of some cells that share no nodes. A node of a copy is called a slot."""

    mesh: Mesh
    cells: HostArray  # that each copy stands for
    nodes: HostArray  # that each slot stands for
    copy_of_slot: HostArray

    @classmethod
    def of(cls, mesh: Mesh, cells: HostArray) -> "Copies":
        """`cells` are sorted, and may repeat."""
        originals, blocks, count = [block for _, block in mesh.split(cells)], [], 0
        for block in originals:
            slots = count + np.arange(block.nodes.size).reshape(block.nodes.shape)
            blocks.append(CellBlock(block.type, slots))
            count += slots.size
        nodes = np.concatenate([block.nodes.ravel() for block in originals])
        sizes = np.repeat([b.type.node_count for b in blocks], [len(b) for b in blocks])
        points = np.vstack([mesh.points[nodes], mesh.bounds])  # so that formulas keep their slack
        apart = Mesh(points, tuple(blocks), _has_plain_slack=mesh._has_plain_slack)
        return cls(apart, cells, nodes, np.repeat(np.arange(len(cells)), sizes))

    def slots_of(self, cells: HostArray, count: int) -> HostArray:
        """The slots (cells, count) of some of the `cells`, which have `count` nodes each."""
        firsts = self.copy_of_slot.searchsorted(self.cells.searchsorted(cells))
        return np.asarray(firsts[:, None] + np.arange(count))


class FacetForces(NamedTuple):
    """Forces with a row for each node of each facet."""

    facets: HostArray
    nodes: HostArray
    forces: HostArray


class CellLoads(NamedTuple):
    """Loads on the watched cells: in their volume, on their facets and at their nodes."""

    in_cells: HostArray  # by slot. The pore pressure is part of it
    on_facets: list[FacetForces]
    on_nodes: HostArray  # by node of `Copies.nodes`, so a node's load stands at each of its slots
    pore_pressure: HostArray  # by cell


class StageLoads:
    """The loads of one stage on the `watched` cells, which are active."""

    def __init__(
        self, problem: Problem, stage: int, active: ActiveCells, watched: Copies, ranks: Ranks
    ) -> None:
        self._problem, self._stage, self._active = problem, stage, active
        self._watched, self._ranks, self._mesh = watched, ranks, problem.mesh
        self._whole_numbers = np.flatnonzero(active.present)  # of the cells of the active mesh
        model, timeline = problem.model, problem.timeline
        acting = problem.loads.acting[:, stage] | (not changes_cells(model))
        self._loads: Sequence[Load] = [
            load
            for load, acts in zip(model.loads, acting, strict=True)
            if acts and not isinstance(load, Temperature)
        ]
        amplitudes = [timeline.factors(each.path, each.held, each.stages) for each in self._loads]
        amplitudes += [timeline.gravity(bool(model.initial))] if active.gravity else []
        self._amplitudes = AmplitudeTable(amplitudes)
        self._at_factor_one: dict[int, CellLoads] = {}
        self._following: dict[int, list[tuple[Copies, LoadedElements]]] = {}

    def at(self, time: float, load_factor: float, deformed: HostArray | None) -> CellLoads:
        """The sum of the loads. `load_factor` scales those that a search for the limit scales.

        At finite strain, `deformed` has the places of the nodes, which some loads follow.
        """
        timeline, end = self._problem.timeline, self._problem.timeline.end
        factors = timeline.factors_at(self._amplitudes, min(time, end))
        if timeline.is_search and time > end:
            factors += load_factor * (timeline.factors_at(self._amplitudes, end + 1) - factors)
        in_cells, on_facets, on_nodes, pore_pressure = self._no_loads()
        for index in np.flatnonzero(factors).tolist():
            part, factor = self._part(index), factors[index]
            in_cells += factor * part.in_cells
            on_facets += [each._replace(forces=factor * each.forces) for each in part.on_facets]
            for copies, loaded in self._following.get(index, ()):
                assert deformed is not None
                gain = factor * _gain(loaded, copies, deformed)
                if isinstance(loaded.kind, Spin):
                    in_cells[
                        np.isin(self._watched.cells, copies.cells)[self._watched.copy_of_slot]
                    ] += gain
                else:
                    on_facets.append(_by_facet(copies, gain))
            on_nodes += factor * part.on_nodes
            pore_pressure += factor * part.pore_pressure
        return CellLoads(in_cells, on_facets, on_nodes, pore_pressure)

    def _no_loads(self) -> CellLoads:
        shape = len(self._watched.nodes), self._mesh.dimension
        return CellLoads(np.zeros(shape), [], np.zeros(shape), np.zeros(len(self._watched.cells)))

    def _part(self, index: int) -> CellLoads:
        """One of the loads, or after them the weight and the water."""
        if index not in self._at_factor_one:
            part = self._at_factor_one[index] = self._no_loads()
            if index == len(self._loads):
                self._add_gravity(part)
            else:
                with suppress(EmptySelectionError):  # its cells are absent in this stage
                    self._add_load(index, part)
        return self._at_factor_one[index]

    def _add_load(self, index: int, part: CellLoads) -> None:
        mesh, nodes, watched = self._active.mesh, self._problem.nodes, self._watched
        load = self._loads[index]

        def forces_on(copies: Copies, on_copies: Load) -> HostArray:
            if nodes.kinematics.is_finite:
                following = on_copies._following(nodes, copies.mesh)
                self._following[index] = [(copies, each) for each in following]
            return on_copies._forces(nodes, copies.mesh)[0][: len(copies.nodes)]

        if isinstance(load, FacetLoad):
            facets = load._facets(mesh)
            if isinstance(load, TotalForce):
                area = traction_forces(mesh, nodes.kinematics, facets, [1.0])[:, 0].sum()
                load = Traction(load.on, [each / area for each in load.value])
            if found := self._facet_copies(facets):
                rows, copies = found
                scales = None if load._scales is None else load._scales[rows]
                on_copies = replace(load, on=_LOADED, side=None, _scales=scales)
                part.on_facets.append(_by_facet(copies, forces_on(copies, on_copies)))
        elif isinstance(load, BodyForce | Centrifugal):
            cells = self._whole_numbers[select_cells(mesh, load.region)]
            scales = np.zeros(self._mesh.cell_count)
            np.add.at(scales, cells, 1.0 if load._scales is None else load._scales)
            if (is_loaded := scales[watched.cells] != 0).any():
                copies = Copies.of(self._mesh, watched.cells[is_loaded])
                in_copies = replace(load, region=None, _scales=scales[copies.cells])
                part.in_cells[is_loaded[watched.copy_of_slot]] = forces_on(copies, in_copies)
        else:
            part.on_nodes[...] = load._forces(nodes, mesh)[0][watched.nodes]

    def _add_gravity(self, part: CellLoads) -> None:
        problem, gravity, watched = self._problem, self._active.gravity, self._watched
        assert gravity
        for region, weights, pressures in gravity.at_points():
            if not len(rows := np.flatnonzero(np.isin(region.cells, watched.cells))):
                continue
            count, points = region.block.type.node_count, problem.nodes.points[region.nodes[rows]]
            slots = np.arange(points[..., 0].size).reshape(len(rows), -1)
            cells, block = region.cells[rows], CellBlock(region.block.type, slots[:, :count])
            apart = replace(
                region, cells=cells, block=block, nodes=slots, volumes=region.volumes[rows]
            )
            pore_stress = pressures[rows, :, None] * (np.arange(2 * points.shape[2]) < 3)
            forces = stress_forces(points.reshape(slots.size, -1), apart, pore_stress)
            forces -= np.outer(point_forces(slots.size, apart, weights[rows]), up_of(problem.model))
            part.in_cells[watched.slots_of(apart.cells, count)] = forces[slots[:, :count]]
            part.pore_pressure[watched.cells.searchsorted(apart.cells)] = pressures[rows].mean(1)
        part.in_cells[...] = self._ranks.reduce(part.in_cells)
        part.pore_pressure[...] = self._ranks.reduce(part.pore_pressure)
        for facets, pressure_in in gravity.free_water():
            if found := self._facet_copies(facets):
                copies = found[1]
                held = problem.stages.supported_directions(self._stage)[copies.nodes]
                forces = water_forces(
                    copies.mesh, problem.kinematics, copies.mesh.groups[_LOADED].facets,
                    partial(_pressure_on_copies, pressure_in, copies), held,
                )  # fmt: skip
                part.on_facets.append(_by_facet(copies, forces))

    def _facet_copies(self, facets: HostArray) -> tuple[HostArray, Copies] | None:
        """The rows of the active mesh's `facets` that are watched, and a copy of the cell of each.

        In the mesh of the copies, those facets are the group `_LOADED`.
        """
        cells = self._whole_numbers[facets[:, 0]]
        if not len(rows := np.flatnonzero(np.isin(cells, self._watched.cells))):
            return None
        rows = rows[np.argsort(cells[rows], kind="stable")]
        copies = Copies.of(self._mesh, cells[rows])
        loaded = np.column_stack([np.arange(len(rows)), facets[rows, 1]])
        group = Group(facet_nodes(copies.mesh, loaded), facets=loaded, is_sided=True)
        return rows, copies._replace(mesh=replace(copies.mesh, groups={_LOADED: group}))


def _gain(loaded: LoadedElements, copies: Copies, deformed: HostArray) -> HostArray:
    """What a load on the `copies` gains by following them to the `deformed` nodes, by slot."""
    kind, before, after = (
        loaded.kind,
        copies.mesh.points[loaded.rows],
        deformed[copies.nodes[loaded.rows]],
    )
    if isinstance(kind, Spin):
        at_points = loaded.magnitudes[0, ..., None] * (kind.shapes @ (after - before) @ kind.across)
    else:
        first, last = (
            kind.law(np, undeformed_gauges(kind, each), loaded.magnitudes)
            for each in (before, after)
        )
        at_points = np.moveaxis(last - first, 0, 2)
    gain = np.zeros((len(copies.nodes), deformed.shape[1]))
    gain[loaded.rows] = kind.shapes.T @ at_points
    return gain


def _by_facet(copies: Copies, forces: HostArray) -> FacetForces:
    """The `forces` at the slots of the loaded facets, by the cells and nodes of the whole mesh."""
    group = copies.mesh.groups[_LOADED]
    facets = np.column_stack([copies.cells, group.facets[:, 1]])
    slots = group.nodes
    return FacetForces(facets[copies.copy_of_slot[slots]], copies.nodes[slots], forces[slots])


def _pressure_on_copies(
    pressure_in: PressureIn, copies: Copies, slots: HostArray, shapes: HostArray
) -> HostArray:
    return pressure_in(copies.nodes[slots], shapes)
