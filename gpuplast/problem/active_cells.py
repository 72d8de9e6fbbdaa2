"""The body as it stands in each stage, where stages remove and add cells, and its probes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.region import Region
from gpuplast.errors import InputError, log, under_key
from gpuplast.flow.gravity import Gravity
from gpuplast.mesh import Mesh
from gpuplast.mesh.quality import name_cells
from gpuplast.mesh.seams import SplitMesh, split_by_material
from gpuplast.mesh.search.locate import locate
from gpuplast.mesh.selection import select_cells
from gpuplast.mesh.subset import only_cells
from gpuplast.model.model import Model
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Stage


def presence(mesh: Mesh, stages: Sequence[Stage]) -> HostArray:
    """The mask (1 + stages, cells) of the cells that are active at time 0, and in each stage."""
    changes = np.zeros((max(len(stages), 1), mesh.cell_count), dtype=np.int8)
    for index, stage in enumerate(stages):
        for key, change in (("remove", -1), ("add", 1)):
            with under_key(f"stage[{index}].{key}"):
                for selection in checks.listed(getattr(stage, key)):
                    cells = select_cells(mesh, selection)
                    if len(both := cells[changes[index, cells] == -change]):
                        raise InputError(
                            f"it also removes {name_cells(mesh, both)}. Take two stages."
                        )
                    changes[index, cells] = change
    # A cell that is added before it is ever removed is absent until then.
    present = [changes[(changes != 0).argmax(axis=0), np.arange(mesh.cell_count)] <= 0]
    for index, in_stage in enumerate(changes):
        for key, change in (("remove", -1), ("add", 1)):
            if (in_stage == change).any() and (
                present[-1][in_stage == change] == (change > 0)
            ).all():
                raise InputError(
                    f"those cells are {'there' if change > 0 else 'gone'} already. Select others.",
                    f"stage[{index}].{key}",
                )
        present.append(np.where(in_stage == 0, present[-1], in_stage > 0))
        if not present[-1].any():
            raise InputError("it leaves no cell. Remove fewer.", f"stage[{index}]")
    return np.array(present)


def describe_changes(present: HostArray, stages: Sequence[Stage]) -> dict[str, str]:
    """What each stage does to the cells, in words and by key. `present` is that of `presence`."""
    described = {}
    for index, (before, after) in enumerate(pairwise(present[: len(stages) + 1])):
        counts = {"removes": before & ~after, "adds": after & ~before, "has": after}
        described[f"stage[{index}]"] = ", ".join(
            f"{verb} {checks.counted(int(cells.sum()), 'cell')}"
            for verb, cells in counts.items()
            if cells.any()
        )
    return described


class ActiveCells:
    """The cells of a stage, with their materials and their water.

    `mesh` has the cells that are `present`, and all nodes of the whole. Each cell, present or not,
    is in one of the `assigned_regions`.
    """

    def __init__(
        self, nodes: Nodes, present: HostArray, mesh: Mesh, assigned_regions: Sequence[Region],
        material_of_cell: HostArray, make_gravity: Callable[["ActiveCells"], Gravity] | None,
    ) -> None:  # fmt: skip
        self._whole, self._formulations = nodes.mesh, nodes.formulations
        self.present, self.mesh, self.is_whole = present, mesh, mesh is nodes.mesh
        self.assigned_regions, self.material_of_cell = assigned_regions, material_of_cell
        self.regions = [region for region in assigned_regions if present[region.cells[:1]].any()]
        """The active regions of which this rank has cells."""
        self.gravity = make_gravity(self) if make_gravity else None
        self.probes: dict[str, tuple[int, HostArray] | None] = {}
        """By name: the cell of the whole that holds each, and its shape functions there."""

    @cached_property
    def split(self) -> SplitMesh:
        """The whole mesh, cut open between materials. Absent cells take no part in its seams."""
        return split_by_material(self._whole, self.material_of_cell, self.present)

    @cached_property
    def shown(self) -> SplitMesh:
        """The mesh of `split`, without the absent cells."""
        split = self.split
        return SplitMesh(
            only_cells(split.mesh, self.present), split.originals, split.materials[self.present]
        )

    def absent_rows(self, row_count: int, first_reference: int) -> HostArray:
        """The mask of the rows that no active cell has. Reference points are never among them."""
        is_absent = (np.arange(row_count) < first_reference) & (not self.is_whole)
        if not self.is_whole:
            for block in self.mesh.blocks:
                is_absent[block.nodes] = False
            is_absent[self._formulations.inner_rows(np.flatnonzero(self.present))] = False
        return is_absent


def locate_probes(model: Model, active_cells: Sequence[ActiveCells]) -> dict[str, str]:
    """Fill in the `probes` of all `active_cells`. Returns each probe's place in words, by key."""
    mesh, caught = model.mesh, {}
    for index, probe in enumerate(model.probes):
        with under_key(f"probe[{index}]"):
            if checks.text(probe.name, "name") in active_cells[0].probes:
                raise InputError(f"{probe.name!r} is taken. Give each probe its own.", "name")
            at = np.array(checks.number_list(probe.at, "at", [mesh.dimension]))
            with under_key("region"):
                cells = select_cells(mesh, probe.region)
            with under_key("at"):
                _locate(mesh, probe.name, at, cells, active_cells)
        if probe.region is None and len(model.materials) > 1:
            _warn_of_seam(mesh, probe.name, at, active_cells)
        caught[f"probe[{index}]"] = f"the point {mesh.place(at)}"
    return caught


def _locate(
    mesh: Mesh, name: str, at: HostArray, cells: HostArray, active_cells: Sequence[ActiveCells]
) -> None:
    """Of the `cells` that meet at the probe, take an active one of the first material."""
    priorities, found = np.full(mesh.cell_count, -1), None
    for active in active_cells:
        if found is None or (priorities[cells] != active.material_of_cell[cells]).any():
            priorities[cells] = active.material_of_cell[cells]
            found = locate(mesh, at, priorities)
        active.probes[name] = found if active.present[found[0]] else None
        if not active.present[found[0]] and active.present[cells].any():
            with suppress(InputError):  # its cells are absent
                active.probes[name] = locate(mesh, at, np.where(active.present, priorities, -1))


def _warn_of_seam(
    mesh: Mesh, name: str, at: HostArray, active_cells: Sequence[ActiveCells]
) -> None:
    """A probe reads the first of the materials that meet at it, whichever is more stressed."""
    for active in active_cells:
        if not (place := active.probes[name]):
            continue
        materials = active.material_of_cell
        other, _ = locate(mesh, at, np.where(active.present, materials.max() - materials, -1))
        if materials[other] != materials[place[0]]:
            log.warning(
                "The probe %r lies where material[%d] and material[%d] meet, and reads the stress "
                "of the first. To choose, give it a region.",
                name, materials[place[0]], materials[other],
            )  # fmt: skip
            return
