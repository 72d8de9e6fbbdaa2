"""A model resolved on its mesh, on the host. Every mistake in a case shows here, before solving."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.region import Region, integration_volumes, regions_of
from gpuplast.elements import CellType
from gpuplast.errors import InputError, log, under_key
from gpuplast.mesh.locate import locate
from gpuplast.mesh.quality import name_cells, warn_of_tangled_cells
from gpuplast.mesh.seams import SplitMesh, split_by_material
from gpuplast.mesh.selection import select_cells
from gpuplast.model.loads import Loads
from gpuplast.model.model import Model, can_yield, timeline_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.phases import Phases
from gpuplast.model.refinement import check_refinable
from gpuplast.model.rigidity import check_rigidity

_FORMULATIONS = ("displacement", "b-bar", "reduced", "incompatible")


class Problem:
    def __init__(self, model: Model) -> None:
        self.model, self.mesh = model, model.mesh
        self.kinematics, self.timeline = kinematics_of(model), timeline_of(model)
        self.caught: dict[str, str] = {}
        self.material_of_cell = np.full(self.mesh.cell_count, -1, dtype=np.int32)
        self.regions = self._regions()
        self.nodes = Nodes(self.mesh, self.kinematics, model.references)
        self.loads = Loads(model, self.nodes, self.timeline, self.regions)
        self.phases = Phases(model, self.nodes, self.timeline, self.loads)
        self.caught |= self.phases.caught | self.loads.caught
        self.probes = self._probes()
        self._check_analysis()
        if model.analysis.refine:
            check_refinable(model)
        check_rigidity(self.nodes, self.phases, self.timeline, model.allow_touching)
        self._warn()

    @cached_property
    def split(self) -> SplitMesh:
        return split_by_material(self.mesh, self.material_of_cell)

    def counts(self) -> dict[str, int]:
        return {
            "nodes": self.mesh.node_count,
            "cells": self.mesh.cell_count,
            "points": sum(region.volumes.size for region in self.regions),
            "unknowns": max(int(phase.free.sum()) for phase in self.phases.listed),
        }

    def unlocking(self) -> str:
        """What to set against locking in plastic flow. It is empty if these cells do not lock."""
        kinematics, shapes = self.kinematics, set()
        for region in self.regions:
            cell_type = region.block.type
            if cell_type.shape in ("quad", "hex"):
                is_full = len(region.rule) >= cell_type.node_count
                is_mended = kinematics.projects_volume(cell_type) or kinematics.enhancement_of(
                    cell_type
                )
                locks = is_full and not is_mended
            else:
                locks = cell_type.linear_type is None
            shapes |= {cell_type.shape} if locks and region.material.can_yield else set()
        if not shapes or kinematics.kind == "plane-stress":
            return ""
        return 'model.formulation = "b-bar"' if shapes <= {"quad", "hex"} else 'mesh.element = "P2"'

    def _regions(self) -> list[Region]:
        mesh, owner = self.mesh, self.material_of_cell
        for index, material in enumerate(self.model.materials):
            with under_key(f"material[{index}].region"):
                cells = select_cells(mesh, material.region)
                if len(taken := cells[owner[cells] >= 0]):
                    raise InputError(
                        f"there are two materials, this and material[{owner[taken[0]]}], in "
                        f"{name_cells(mesh, taken)}. Give them regions that do not overlap."
                    )
            owner[cells] = index
            self.caught[f"material[{index}]"] = checks.counted(len(cells), "cell")
        if len(bare := np.flatnonzero(owner < 0)):
            raise InputError(
                f"there is no material in {name_cells(mesh, bare)}. Add one, or widen a region.",
                "material",
            )
        volumes = integration_volumes(mesh, self.kinematics)
        regions: list[Region] = []
        for index, material in enumerate(self.model.materials):
            with under_key(f"material[{index}]"):
                cells = np.flatnonzero(owner == index)
                regions += regions_of(mesh, self.kinematics, volumes, material, cells)
        return regions

    def _probes(self) -> dict[str, tuple[int, HostArray]]:
        """By name: the cell that holds each, and its shape functions there."""
        probes = {}
        for index, probe in enumerate(self.model.probes):
            with under_key(f"probe[{index}]"):
                if checks.text(probe.name, "name") in probes:
                    raise InputError(f"{probe.name!r} is taken. Give each probe its own.", "name")
                at = np.array(checks.number_list(probe.at, "at", [self.mesh.dimension]))
                with under_key("region"):
                    cells, ranks = (
                        select_cells(self.mesh, probe.region),
                        np.full(self.mesh.cell_count, -1),
                    )
                ranks[cells] = self.material_of_cell[cells]
                with under_key("at"):
                    probes[probe.name] = locate(self.mesh, at, ranks)
            self.caught[f"probe[{index}]"] = f"the point {self.mesh.place(at)}"
        return probes

    def _check_analysis(self) -> None:
        kind = self.model.analysis.type
        if kind == "load-path":
            return
        last = self.phases.listed[-1]
        materials = [region.material for region in self.regions]
        if not can_yield(self.model):
            complaint = "every material is elastic, so nothing collapses. Give one a strength."
        elif kind == "strength-reduction" and all(m.weakened(2.0) is m for m in materials):
            complaint = (
                "no material has a cohesion and a friction angle to reduce. Use mohr-coulomb or "
                'drucker-prager, or type = "limit-load".'
            )
        elif not any(
            force[last.free].any()
            for path, force in last.forces.items()
            if path[-1] and (kind == "strength-reduction" or path[-2] == 0)
        ):
            complaint = (
                f"no load{' that is not held' * (kind == 'limit-load')} acts on a free node, so "
                "nothing collapses. Add a [[load]]; prescribed displacements are always held."
            )
        else:
            return
        raise InputError(complaint, "analysis.type")

    def _warn(self) -> None:
        warn_of_tangled_cells(self.mesh)
        suggested = self.mesh.suggested_kind
        if self.mesh.dimension == 2 and self.model.kind is None and suggested:
            log.warning(
                'The mesh file has %s cells, but the model is plane-strain. Set model.kind = "%s", '
                'or "plane-strain" to confirm.',
                suggested,
                suggested,
            )
        locking = {
            region.block.type
            for region in self.regions
            if region.material.can_yield
            and region.block.type.linear_type is None
            and not self.kinematics.projects_volume(region.block.type)
            and not self.kinematics.enhancement_of(region.block.type)
        }
        if locking and self.kinematics.kind != "plane-stress":
            remedy = 'mesh.element = "P2"'
            if all(cell_type.shape in ("quad", "hex") for cell_type in locking):
                remedy = 'model.formulation = "b-bar", or mesh.element = "Q2"'
            log.warning(
                "Linear cells (%s) lock in plastic flow, so they are too stiff and overstate the "
                "collapse load. Set %s.",
                ", ".join(sorted(cell_type.name for cell_type in locking)),
                remedy,
            )


def kinematics_of(model: Model) -> Kinematics:
    with under_key("model"):
        kind, thickness = _kind_and_thickness(model)
        checks.flag(model.allow_touching, "allow_touching")
        types = [block.type for block in model.mesh.blocks]
        checks.flag(model.watch_rotation, "watch_rotation")
        formulation = checks.choice(model.formulation, "formulation", _FORMULATIONS)
        b_bar, enhancement = (
            formulation == "b-bar",
            formulation * (formulation in _FORMULATIONS[2:]),
        )
        rules = _rule_sizes(model.quadrature, types)
        kinematics = Kinematics(kind, thickness, rules, b_bar, enhancement=enhancement)
        if enhancement and not any(map(kinematics.enhancement_of, types)):
            raise InputError(
                "it is for linear quadrilaterals and hexahedra. For fewer points in other cells, "
                "set model.quadrature.",
                "formulation",
            )
        if b_bar and kind == "plane-stress":
            raise InputError("plane stress does not lock. Remove this key.", "formulation")
        if b_bar and not any(map(kinematics.projects_volume, types)):
            raise InputError(
                'B-bar needs quadrilaterals or hexahedra. Use mesh.element = "P2" instead.',
                "formulation",
            )
    return kinematics


def _rule_sizes(given: object, types: list[CellType]) -> tuple[tuple[str, int], ...]:
    """A plain number is for the cell types that have such a rule."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        by_name = {each.name: each for each in types}
        own = [
            (by_name[checks.choice(name, "quadrature", by_name)], size)
            for name, size in given.items()
        ]
        return tuple(
            pair
            for each, size in own
            for pair in _rule_sizes(checks.count(size, "quadrature"), [each])
        )
    size = checks.count(given, "quadrature")
    # Decks have that wedge. It resists no twist, and so needs neighbours that do.
    offered = {each: each.rule_sizes + (2,) * (each.name == "wedge6") for each in types}
    rules = {n for own in offered.values() for n in own}
    if size not in rules:
        raise InputError(
            f"{' and '.join(map(str, types))} cells have no rule of {size} points. "
            f"Choose from {', '.join(map(str, sorted(rules)))}.",
            "quadrature",
        )
    return tuple((each.name, size) for each in types if size in offered[each])


def _kind_and_thickness(model: Model) -> tuple[str, float]:
    mesh, kind = model.mesh, "plane-strain" if model.kind is None else model.kind
    if mesh.dimension == 3:
        if model.kind is not None:
            raise InputError("it is for 2D meshes, and this one is 3D. Remove it.", "kind")
        kind = "solid"
    else:
        checks.choice(kind, "kind", ("plane-strain", "plane-stress", "axisymmetric"))
    if kind == "axisymmetric" and mesh.bounds[0, 0] < -mesh.slack:
        raise InputError(
            f"x is the radius, but the mesh reaches x = {mesh.bounds[0, 0]:g}. Keep it to x >= 0.",
            "kind",
        )
    thickness = 1.0 if model.thickness is None else checks.positive(model.thickness, "thickness")
    if thickness != 1 and not kind.startswith("plane"):
        raise InputError("only plane models have one. Remove it.", "thickness")
    return kind, thickness
