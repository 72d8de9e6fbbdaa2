"""A model resolved on its mesh, on the host. Every mistake in a case shows here, before solving."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.region import Region
from gpuplast.backend import Backend, select_backend
from gpuplast.errors import InputError, log, under_key
from gpuplast.flow.conditions import WaterConditions
from gpuplast.flow.gravity import Gravity
from gpuplast.mesh.cut import depths_behind, way_to_eye
from gpuplast.mesh.quality import name_cells, warn_of_tangled_cells
from gpuplast.mesh.search.locate import locate
from gpuplast.mesh.selection import select_cells
from gpuplast.mesh.subset import only_cells
from gpuplast.model.formulation import element_cells, formulations_of
from gpuplast.model.model import Model, has_gravity, has_loaded_start, timeline_of, up_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.refinement import check_refinable
from gpuplast.parallel.partition import partition
from gpuplast.problem.active_cells import ActiveCells, describe_changes, presence
from gpuplast.problem.cell_materials import CellMaterials
from gpuplast.problem.initial import (
    initial_forces,
    initial_stresses,
    on_corners,
    warn_of_imbalance,
    warn_of_yield,
)
from gpuplast.problem.loads import Loads
from gpuplast.problem.preload import preload_of, with_supports_from_time_zero
from gpuplast.problem.rigidity import check_rigidity
from gpuplast.problem.sealed_faces import warn_of_sealed_faces
from gpuplast.problem.stages import ResolvedStages


class Problem:
    """The resolved model. A rank resolves all nodes and cells, but only its integration points."""

    def __init__(self, model: Model, solver: tuple[Backend, str] | None = None) -> None:
        """Seepage is solved on that back end, with the linear solver of that name."""
        solver = solver or (select_backend("cpu"), "direct")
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
        self.regions = materials.regions(self.formulations, self.has_cell, self._ranks)
        self.nodes = Nodes(self.formulations, model.references)
        owners = materials.by_time if materials.is_staged else self.material_of_cell
        self.loads = Loads(model, self.nodes, self.timeline, self.regions, owners)
        active_cells = self._active_cells(present, before_stages, solver)
        supported = with_supports_from_time_zero(model, self.timeline)
        self.stages = ResolvedStages(supported, self.nodes, self.timeline, self.loads, active_cells)
        self.caught |= materials.caught | self.stages.caught | self.loads.caught
        self._locate_probes(list(dict.fromkeys(active_cells)))
        self._check_analysis()
        self._check_output()
        if model.analysis.refine:
            check_refinable(model)
        check_rigidity(self.nodes, self.stages, self.timeline, model.allow_touching)
        self.initial_stretches: dict[str, HostArray] = {}  # of springs, by the key of their term
        self.initial_stresses = self._initial_stresses()
        self._warn()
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
        shapes = {
            each.cell_type.shape
            for each in self._plain_yielding_formulations()
            if each.cell_type.linear_type is None
            or (
                each.cell_type.shape in ("quad", "hex")
                and each.point_count >= each.cell_type.node_count
            )
        }
        if not shapes:
            return ""
        return self._b_bar_setting if shapes <= {"quad", "hex"} else 'mesh.element = "P2"'

    def _plain_yielding_formulations(self) -> set[Formulation]:
        """The formulations that may lock: of cells that can yield, and have no cure for it."""
        return {
            region.formulation
            for region in self.regions
            if region.material.can_yield
            and region.formulation.name == "displacement"
            and self.kinematics.kind != "plane-stress"
        }

    @property
    def _b_bar_setting(self) -> str:
        if any(element.formulation for element in self.model.elements):
            return 'formulation = "b-bar" for those cells'
        return 'model.formulation = "b-bar"'

    def _active_cells(
        self, present: HostArray, before_stages: HostArray, solver: tuple[Backend, str]
    ) -> list[ActiveCells]:
        """Those of time 0 and of each stage. Equal cells, materials and water share an object."""
        model, materials = self.model, self.materials
        up_of(model)
        if not present[0].any():
            raise InputError("every cell is added later. Leave [initial] out.", "initial")
        self._require_reduced_cells_to_stay(present)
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

    def _require_reduced_cells_to_stay(self, present: HostArray) -> None:
        """The stiffness of their hourglass control is the same in all stages."""
        reduced = self.formulations.cells_with("reduced")
        is_changing, change = ~present[:, reduced].all(axis=0), "come and go"
        if self.materials.is_staged and not is_changing.any():
            is_changing = np.ptp(self.materials.by_time[:, reduced], axis=0) > 0
            change = "change their material"
        if len(changing := reduced[is_changing]):
            keys = [
                f"element[{index}].formulation"
                for index, cells in enumerate(element_cells(self.model))
                if self.model.elements[index].formulation and changing[0] in cells
            ]
            raise InputError(
                f'"reduced" cells cannot {change}, as a stage asks of '
                f'{name_cells(self.mesh, changing)}. Use "incompatible" or "b-bar" there.',
                keys[0] if keys else "model.formulation",
            )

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

    def _locate_probes(self, active_cells: list[ActiveCells]) -> None:
        for index, probe in enumerate(self.model.probes):
            with under_key(f"probe[{index}]"):
                if checks.text(probe.name, "name") in active_cells[0].probes:
                    raise InputError(f"{probe.name!r} is taken. Give each probe its own.", "name")
                at = np.array(checks.number_list(probe.at, "at", [self.mesh.dimension]))
                with under_key("region"):
                    cells = select_cells(self.mesh, probe.region)
                found_by_materials: dict[bytes | bool, tuple[int, HostArray]] = {}
                for active in active_cells:
                    ranks = np.full(self.mesh.cell_count, -1)
                    ranks[cells] = active.material_of_cell[cells]
                    key = self.materials.is_staged and ranks.tobytes()
                    if key not in found_by_materials:
                        with under_key("at"):
                            found_by_materials[key] = locate(self.mesh, at, ranks)
                    found = found_by_materials[key]
                    active.probes[probe.name] = found if active.present[found[0]] else None
                    if not active.present[found[0]] and active.present[cells].any():
                        with suppress(InputError):  # its cells are absent
                            active.probes[probe.name] = locate(
                                self.mesh, at, np.where(active.present, ranks, -1)
                            )
            self.caught[f"probe[{index}]"] = f"the point {self.mesh.place(at)}"

    def _check_analysis(self) -> None:
        kind = self.model.analysis.type
        if kind == "load-path":
            return
        last = self.stages.listed[-1]
        materials = [region.material for region in last.active.assigned_regions]
        when = " of the last stage" * self.materials.is_staged
        if not any(material.can_yield for material in materials):
            complaint = (
                f"every material{when} is elastic, so nothing collapses. Give one a strength."
            )
        elif kind == "strength-reduction" and all(m.weakened(2.0) is m for m in materials):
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
                f"no load{' that is not held' * (kind == 'limit-load')} acts on a free node, so "
                "nothing collapses. Add a [[load]]; prescribed displacements are always held."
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
        plain = {formulation.cell_type for formulation in self._plain_yielding_formulations()}
        if locking := {cell_type for cell_type in plain if cell_type.linear_type is None}:
            remedy = 'mesh.element = "P2"'
            if all(cell_type.shape in ("quad", "hex") for cell_type in locking):
                remedy = f'{self._b_bar_setting}, or mesh.element = "Q2"'
            log.warning(
                "Linear cells (%s) lock in plastic flow, so they are too stiff and overstate the "
                "collapse load. Set %s.",
                ", ".join(sorted(cell_type.name for cell_type in locking)),
                remedy,
            )
