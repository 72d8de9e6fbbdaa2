"""A model resolved on its mesh, on the host. Every mistake in a case shows here, before solving."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import MIXED
from gpuplast.assembly.region import Region
from gpuplast.backend import Backend, select_backend
from gpuplast.errors import InputError, log, under_key
from gpuplast.flow.conditions import WaterConditions
from gpuplast.flow.gravity import Gravity
from gpuplast.materials.temperature.heated import unheated
from gpuplast.mesh.alternatives import watching_alternatives
from gpuplast.mesh.cut import depths_behind, way_to_eye
from gpuplast.mesh.quality import warn_of_tangled_cells
from gpuplast.mesh.subset import only_cells
from gpuplast.model.constraints import Bolt
from gpuplast.model.formulation import element_cells, formulations_of
from gpuplast.model.model import Model, has_gravity, has_loaded_start, timeline_of, up_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.oversights import warn_of_oversights
from gpuplast.model.refinement import check_refinable
from gpuplast.parallel.partition import partition
from gpuplast.problem.active_cells import ActiveCells, describe_changes, locate_probes, presence
from gpuplast.problem.cell_materials import CellMaterials, warn_of_unchecked_time_steps
from gpuplast.problem.initial import (
    initial_forces,
    initial_stresses,
    on_corners,
    warn_of_imbalance,
    warn_of_yield,
)
from gpuplast.problem.loads import Loads
from gpuplast.problem.locking import unlocking, warn_of_locking
from gpuplast.problem.preload import preload_of, with_supports_from_time_zero
from gpuplast.problem.reports import ResolvedReports
from gpuplast.problem.reports.pictures import check_plotted_fields
from gpuplast.problem.rigidity import FreePartError, check_rigidity, pin_against_idle_motion
from gpuplast.problem.sealed_faces import warn_of_sealed_faces
from gpuplast.problem.stages import ResolvedStages
from gpuplast.problem.temperatures import (
    at_time_zero,
    initial_temperatures,
    reference_temperature,
)

if TYPE_CHECKING:
    from gpuplast.terms.bars.bar import Bar
    from gpuplast.terms.bars.resolved import ResolvedBars
    from gpuplast.terms.mixed.numbering import Pressures


class Problem:
    """The resolved model. A rank resolves all nodes and cells, but only its integration points."""

    @watching_alternatives()
    def __init__(self, model: Model, solver: tuple[Backend, str] | None = None) -> None:
        """Seepage is solved on that back end, with the linear solver of that name."""
        solver = solver or (select_backend("cpu"), "direct")
        self.given = model
        """The user's model. In `model`, its mesh is cut open at bolts and interfaces."""
        if model.interfaces or any(isinstance(each, Bolt) for each in model.constraints):
            from gpuplast.problem.joints.opening import opened

            model = opened(model)
        self.model, self.mesh, self._ranks = model, model.mesh, solver[0].ranks
        self.has_cell: HostArray | None = None  # of this rank, if there are others
        if (ranks := self._ranks).size > 1:
            self.has_cell = partition(ranks, self.mesh.points, self.mesh.blocks) == ranks.index
        self.formulations, self.timeline = formulations_of(model), timeline_of(model)
        self.kinematics = self.formulations.kinematics
        self.caught = {  # what each selection caught, by key
            f"element[{index}]": checks.counted(len(cells), "cell")
            for index, cells in enumerate(element_cells(model))
        }
        present = presence(self.mesh, model.stages)
        self.caught |= describe_changes(present, model.stages)
        before_stages = present[0].copy()
        present[0] = present[0 if model.initial else 1]
        self.materials = materials = CellMaterials(model, self.timeline, present)
        self.material_of_cell = materials.by_time[0]
        temperatures = initial_temperatures(model)
        reference = reference_temperature(temperatures)
        self.regions = materials.regions(self.formulations, self.has_cell, self._ranks, reference)
        self.pressures = self._pressures(present)
        self.nodes, self.bars = self._nodes_and_bars(present)
        owners = materials.by_time if materials.is_staged else self.material_of_cell
        self.loads = Loads(model, self.nodes, self.timeline, self.regions, owners)
        if temperatures is not None:
            given = temperatures, self.loads, self.timeline
            self.regions = at_time_zero(model, self.regions, *given)
        active_cells = self._active_cells(present, before_stages, solver)
        supported = with_supports_from_time_zero(model, self.timeline)
        self.stages = ResolvedStages(
            supported, self.nodes, self.timeline, self.loads, active_cells, self.bars
        )
        self.caught |= materials.caught | self.stages.caught | self.loads.caught
        self.caught |= locate_probes(model, list(dict.fromkeys(active_cells)))
        self.reports = ResolvedReports(model, self.kinematics)
        self.caught |= self.reports.caught
        for key in _added_keys(self.given, model):
            self.caught.pop(key, None)
        if model.interfaces:
            self._check_sides(present)
        check_plotted_fields(model, self.regions)
        self._check_analysis()
        self._check_output()
        if self.bars and model.analysis.type != "load-path":
            self.bars.warn_of_jacks(len(self.stages.listed) - 1)
        if model.analysis.refine:
            check_refinable(model)
        self._require_held(supported, active_cells)
        self.initial_stretches: dict[str, HostArray] = {}  # of springs, by the key of their term
        self.initial_stresses = self._initial_stresses()
        self._warn()
        warn_of_unchecked_time_steps(model, self.regions, self._ranks)
        warn_of_sealed_faces(model, self.nodes, self.timeline, self.stages)

    def counts(self) -> dict[str, int]:
        return {
            "nodes": self.mesh.node_count,
            "cells": self.mesh.cell_count,
            "points": sum(
                each.point_count * n for each, n in self.formulations.cell_counts.items()
            ),
            "unknowns": max(int(resolved.free.sum()) for resolved in self.stages.listed),
        }

    def unlocking(self) -> str:
        """The setting that cures locking in plastic flow. It is empty if no cells lock."""
        return unlocking(self.model, self.regions)

    def _require_held(self, model: Model, active_cells: list[ActiveCells]) -> None:
        """Refuse a free part, unless pins that carry no force can hold it."""
        while True:
            try:
                return check_rigidity(self.nodes, self.stages, self.timeline, model.allow_touching)
            except FreePartError:
                pin = pin_against_idle_motion(model, self.nodes, self.stages, self.timeline)
                if pin is None:
                    raise
            model = model.replace(constraints=[*model.constraints, pin])
            self.stages = ResolvedStages(
                model, self.nodes, self.timeline, self.loads, active_cells, self.bars
            )

    def _pressures(self, present: HostArray) -> "Pressures | None":
        if all(formulation.name != MIXED for formulation in self.formulations.listed):
            return None
        from gpuplast.terms.mixed.numbering import Pressures

        return Pressures(self.formulations, self.materials.by_time, present)

    def _nodes_and_bars(self, present: HostArray) -> tuple[Nodes, "ResolvedBars | None"]:
        """The slips of bars are unknowns too, so the two are resolved together."""
        model, pressures = self.model, self.pressures
        points, count = (pressures.points, pressures.count) if pressures else (None, 0)
        if not model.bars:
            return Nodes(self.formulations, model.references, points, count), None
        from gpuplast.terms.bars.chains import Chains
        from gpuplast.terms.bars.resolved import ResolvedBars

        bars = cast("Sequence[Bar]", model.bars)
        chains = Chains(bars, self.mesh, self.kinematics, (~present).sum(axis=0))
        slips = chains.slip_places()[1]
        points = slips if points is None else np.vstack([slips, points])
        nodes = Nodes(self.formulations, model.references, points, count)
        is_search = model.analysis.type in ("limit-load", "strength-reduction")
        return nodes, ResolvedBars(chains, nodes, self.timeline, is_search)

    def _active_cells(
        self, present: HostArray, before_stages: HostArray, solver: tuple[Backend, str]
    ) -> list[ActiveCells]:
        """Those of time 0 and of each stage. Equal cells, materials and water share an object."""
        model, materials = self.model, self.materials
        up_of(model)
        if not present[0].any():
            raise InputError("every cell is added later. Leave [initial] out.", "initial")
        distinct = {cells.tobytes(): cells for cells in present}
        subsets = {key: only_cells(self.mesh, cells) for key, cells in distinct.items()}
        meshes, water = [subsets[cells.tobytes()] for cells in present], None
        if model.water and model.water.head:
            water = WaterConditions(model, self.timeline, present, meshes, before_stages)
            self.caught |= water.caught

        def gravity(time: int, active: ActiveCells) -> Gravity:
            cells = active.mesh, active.present, active.regions, active.material_of_cell
            boundary = water.boundary_at(time) if water else None
            return Gravity(model, self.nodes, *cells, solver, boundary)

        keys = [
            (mesh, materials.is_staged and owners.tobytes(), water and water.acting_at(time))
            for time, (mesh, owners) in enumerate(zip(meshes, materials.by_time, strict=True))
        ]
        made: dict[Any, ActiveCells] = {}
        for time, key in enumerate(keys):
            if key not in made:
                made[key] = ActiveCells(
                    self.nodes, present[time], meshes[time],
                    [region for region in self.regions if region.has_cells_at(time)],
                    materials.by_time[time], partial(gravity, time) if has_gravity(model) else None,
                )  # fmt: skip
        return [made[key] for key in keys]

    def _initial_stresses(self) -> dict[Region, HostArray]:
        first, nodes = self.stages.first, self.nodes
        if not (self.model.initial and first.active.gravity):
            return {}
        with self._ranks.apart():
            stresses = initial_stresses(
                self.model.initial, nodes, first.active.regions, first.active.gravity
            )
        internal = self.stages.gathered(initial_forces(nodes, stresses, self._ranks))
        internal, external = map(self._without_inner_nodes, (internal, self.initial_force()))
        if self.model.contacts or self.model.interfaces:
            from gpuplast.problem.joints.tractions import start_contacts

            carried = start_contacts(self.stages, stresses, external - internal)
            external = external - self.stages.gathered(carried)
        has_slack_springs = any(mask.any() for mask in first.acting_elements.values())
        if has_slack_springs and has_loaded_start(self.model):
            self.initial_stretches, forces = preload_of(self.stages, external - internal)
            external, has_slack_springs = external - self.stages.gathered(forces), False
        warn_of_imbalance(nodes, internal, external, first.free, has_slack_springs)
        warn_of_yield(nodes, stresses, self._ranks)
        return stresses

    def _without_inner_nodes(self, forces: HostArray) -> HostArray:
        """Forces on the q of time 0, with those inside incompatible cells moved to the corners."""
        if self.nodes.first_reference == self.mesh.node_count:
            return forces
        moved = on_corners(self.nodes, self.stages.first.active.regions, forces)
        return np.asarray(forces + self.stages.gathered(self._ranks.reduce(moved)))

    def initial_force(self) -> HostArray:
        """The external force on the unknowns q at time 0."""
        forces = self.stages.first.forces
        return np.asarray(sum(amplitude[0] * force for amplitude, force in forces.items()))

    def _check_sides(self, present: HostArray) -> None:
        from gpuplast.problem.joints import sides

        if self.bars:
            sides.require_bars_on_one_side(self.bars.chains, (~present).sum(axis=0))
        sides.warn_of_readings_on_interfaces(self.model, present[-1], self.materials.by_time[-1])

    def _check_analysis(self) -> None:
        analysis, is_finite = self.model.analysis, self.kinematics.is_finite
        kind = analysis.type
        follows_path = kind == "arc-length" or (kind == "limit-load" and is_finite)
        if analysis.max_displacement is not None and not follows_path:
            raise InputError(
                "only an arc-length analysis ends at one, and a limit-load search at finite "
                "strain. Remove this key.",
                "analysis.max_displacement",
            )
        if is_finite and (kind == "strength-reduction" or analysis.refine):
            what, key = (
                ("refinement", "refine") if analysis.refine else ("strength reduction", "type")
            )
            raise InputError(
                f"{what} needs a mechanism that runs on under constant loads, and at finite strain "
                'the shape changes as it runs. Set model.strain = "small".',
                f"analysis.{key}",
            )
        if kind == "load-path":
            return
        last = self.stages.listed[-1]
        materials = [unheated(region.material) for region in last.active.assigned_regions]
        when = " of the last stage" * self.materials.is_staged
        gives_way = any(term.can_give_way for term in self.stages.constraints.terms.values())
        if not (follows_path or gives_way or any(material.can_yield for material in materials)):
            complaint = (
                f"every material{when} is elastic, so nothing collapses. Give one a strength."
            )
        elif kind == "strength-reduction" and not (
            self.model.interfaces or any(m.weakened(2.0) is not m for m in materials)
        ):
            complaint = (
                f"no material{when} has a cohesion and a friction angle to reduce. Use "
                'mohr-coulomb, drucker-prager or hoek-brown, or type = "limit-load".'
            )
        elif not any(
            force[last.free].any()
            for amplitude, force in last.forces.items()
            if amplitude[-1] and (kind == "strength-reduction" or amplitude[-2] == 0)
        ):
            complaint = (
                f"no load{' that is not held' * (kind != 'strength-reduction')} acts on a free "
                "node, so nothing collapses. Add a [[load]]; prescribed displacements are always "
                "held."
            )
        else:
            return
        raise InputError(complaint, "analysis.type")

    def _check_output(self) -> None:
        output = self.model.output
        with under_key("output"):
            if output.cut is not None:
                depths_behind(output.cut, self.mesh)
            if output.view is not None:
                way_to_eye(output.view, self.mesh)

    def _warn(self) -> None:
        warn_of_tangled_cells(self.mesh, self.has_cell, self._ranks)
        suggested = self.mesh.suggested_kind
        if self.mesh.dimension == 2 and self.model.kind is None and suggested:
            log.warning(
                'The mesh file has %s cells, but the model is plane-strain. Set model.kind = "%s", '
                'or "plane-strain" to confirm.',
                suggested,
                suggested,
            )
        warn_of_locking(self.model, self.regions)
        warn_of_oversights(self.given, self.timeline)


def _added_keys(given: Model, opened: Model) -> list[str]:
    """The keys of the entries that bolts and interfaces have added, and the user does not know."""
    return [
        f"{table}[{index}]"
        for table in ("support", "load", "constraint")
        for index in range(*(len(getattr(each, f"{table}s")) for each in (given, opened)))
    ]
