"""The material of each cell in each stage, and the regions that follow from that."""

from dataclasses import replace

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.assembly.formulation import CellFormulations
from gpuplast.assembly.merging import merged_regions
from gpuplast.assembly.region import Region, integration_volumes, regions_of
from gpuplast.errors import InputError, log, under_key
from gpuplast.materials.base import Material
from gpuplast.materials.hardening import Metal
from gpuplast.materials.kinds import is_built_in
from gpuplast.materials.wrappers.base import law_of
from gpuplast.materials.wrappers.probing import depends_on_time
from gpuplast.mesh.quality import name_cells
from gpuplast.mesh.selection import select_cells
from gpuplast.model.model import Model
from gpuplast.model.stages import Timeline
from gpuplast.ranks import Ranks


class CellMaterials:
    """`by_time` (1 + stages, cells) has the index of each cell's material at time 0 and by stage.

    Time 0 has the materials of the first stage. An absent cell needs none, so it is listed with the
    one that it had last, or else will have first.
    """

    def __init__(self, model: Model, timeline: Timeline, present: HostArray) -> None:
        """`present` marks the active cells, at the same times."""
        self._model, self._mesh, self._present = model, model.mesh, present
        self._times = ["at time 0", *(f"in stage {name!r}" for name in timeline.names)]
        self.is_staged = any(material.stages is not None for material in model.materials)
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        owners = self._owners(timeline)
        if len(bare := np.flatnonzero((owners < 0).all(axis=0))):
            raise InputError(
                f"there is no material in {name_cells(self._mesh, bare)}. Add one, or widen a "
                "region.",
                "material",
            )
        self.by_time = np.broadcast_to(owners[0], present.shape)
        if self.is_staged:
            self.by_time = self._filled(np.vstack([owners[:1], owners]))
            self._require_all_used()
        if model.analysis.type != "load-path":
            _warn_of_idle_laws(model, np.flatnonzero(np.bincount(self.by_time[-1][present[-1]])))

    def regions(
        self, formulations: CellFormulations, has_cell: HostArray | None, ranks: Ranks,
        temperature: float | None = None,
    ) -> list[Region]:  # fmt: skip
        """Divide the cells by kind of material, by formulation, and by the stages they are in.

        A cell is in one region for each material that it has in turn. Materials that heed
        temperature start from the one given.
        """
        model, present = self._model, self._present
        volumes = integration_volumes(formulations, has_cell, ranks)
        histories = np.zeros(self._mesh.cell_count, dtype=int)  # equal where all stages are alike
        if self.is_staged or not present.all():
            by_cell = np.vstack([present, self.by_time]) if self.is_staged else present
            histories = np.unique(by_cell, axis=1, return_inverse=True)[1].ravel()
        regions: list[Region] = []
        indices, lives, life_numbers = list[int](), list[int](), dict[tuple[bytes, bytes], int]()
        with ranks.apart():
            for index, cells in self._cells_by_material():
                material = model.materials[index]
                if model.analysis.type in ("load-path", "arc-length"):
                    material = material._on_path()
                for _, rows in rows_by_value(histories[cells]):
                    first = cells[rows[0]]
                    times = self.by_time[:, first] == index if self.is_staged else None
                    life = present[:, first].tobytes(), b"" if times is None else times.tobytes()
                    with under_key(f"material[{index}]"):
                        given = formulations, volumes, material, cells[rows], has_cell, temperature
                        made = [replace(region, times=times) for region in regions_of(*given)]
                    regions += made
                    indices += [index] * len(made)
                    lives += [life_numbers.setdefault(life, len(life_numbers))] * len(made)
        return merged_regions(regions, indices, lives, 2 * self._mesh.dimension, ranks)

    def _cells_by_material(self) -> list[tuple[int, HostArray]]:
        """Each material's index, with the rising cells that have it at some time."""
        if not self.is_staged:
            return list(rows_by_value(self.by_time[0]))
        return [
            (index, np.unique(places % self._mesh.cell_count))
            for index, places in rows_by_value(self.by_time.ravel())
        ]

    def _owners(self, timeline: Timeline) -> HostArray:
        """The material that the user gave each cell, or −1: a row by stage, or one for all."""
        mesh, count = self._mesh, len(timeline.names) if self.is_staged else 1
        owners = np.full((count, mesh.cell_count), -1, dtype=np.int32)
        for index, material in enumerate(self._model.materials):
            key = f"material[{index}]"
            with under_key(key):
                stages = np.flatnonzero(timeline.acting(material.stages)[:count])
            with under_key(f"{key}.region"):
                cells = select_cells(mesh, material.region)
                if (earlier := owners[np.ix_(stages, cells)]).max() >= 0:
                    row = int((earlier >= 0).any(axis=1).argmax())
                    raise self._overlap(earlier[row], cells, int(stages[row]))
            owners[np.ix_(stages, cells)] = index
            self.caught[key] = checks.counted(len(cells), "cell")
            if material.stages is not None:
                names = ", ".join(repr(timeline.names[stage]) for stage in stages)
                self.caught[key] += f", in stage{'s' * (len(stages) > 1)} {names}"
        return owners

    def _overlap(self, others: HostArray, cells: HostArray, stage: int) -> InputError:
        place, remedy = name_cells(self._mesh, cells[others >= 0]), "regions that do not overlap"
        if self.is_staged:
            place, remedy = f"{place} {self._times[stage + 1]}", f"{remedy}, or no common stage"
        return InputError(
            f"there are two materials, this and material[{others[others >= 0][0]}], in {place}. "
            f"Give them {remedy}."
        )

    def _filled(self, owners: HostArray) -> HostArray:
        """The `owners` by time, with a material for the absent cells too."""
        present, cells = self._present, np.arange(self._mesh.cell_count)
        is_bare = present & (owners < 0)
        for time in (*range(1, len(owners)), 0):
            if is_bare[time].any():
                remedy = "Add one" if time else "That has the materials of the first stage. Add one"
                raise InputError(
                    f"there is no material in {name_cells(self._mesh, cells[is_bare[time]])} "
                    f"{self._times[time]}. {remedy}, or widen a region or its stages.",
                    "material",
                )
        first_time = np.where(present.any(axis=0), present, owners >= 0).argmax(axis=0)
        filled = [owners[first_time, cells]]
        for is_present, given in zip(present, owners, strict=True):
            filled.append(np.where(is_present, given, filled[-1]))
        return np.array(filled[1:])

    def _require_all_used(self) -> None:
        is_used = np.bincount(self.by_time[self._present], minlength=len(self._model.materials)) > 0
        for index, material in enumerate(self._model.materials):
            if material.stages is not None and not is_used[index]:
                raise InputError(
                    "it never acts, since its cells are absent in each of its stages. Change its "
                    "stages or its region, or remove it.",
                    f"material[{index}]",
                )


def _warn_of_idle_laws(model: Model, indices: HostArray) -> None:
    """Warn of the materials of a search, among those `indices`, of which it leaves a part out."""
    kind, materials = model.analysis.type, {k: model.materials[k] for k in indices.tolist()}
    creeping = [k for k, each in materials.items() if each._controls_time_steps]
    if creeping and not model.stages:
        log.warning(
            "No time passes in this analysis, so material[%d] does not creep. To let it creep "
            "first, add a stage with a duration.",
            creeping[0],
        )
    kept = {k: each for k, each in materials.items() if type(each).weakened is Material.weakened}
    if kind == "strength-reduction" and (len(kept) < len(materials) or model.interfaces):
        # A metal is taken for a structure, which is meant to keep its strength.
        ground = [k for k, each in kept.items() if each.can_yield and not isinstance(each, Metal)]
        if ground:
            log.warning(
                "Strength reduction leaves %s at full strength, so the safety factor says nothing "
                "of a failure there. Use mohr-coulomb in the last stage, or give a law of your own "
                "the method weakened.",
                ", ".join(f"material[{k}]" for k in ground),
            )


def warn_of_unchecked_time_steps(model: Model, regions: list[Region], ranks: Ranks) -> None:
    """Warn of users' laws that depend on time, and have no estimate of a step's error."""
    if model.analysis.type != "load-path" and not model.stages:  # then no time passes
        return
    names = {
        type(law_of(region.material)).__name__
        for region in regions
        if not (is_built_in(region.material) or region.material._controls_time_steps)
        and depends_on_time(region.material, 2 * model.mesh.dimension)
    }
    for name in sorted(set().union(*ranks.listed(names))):
        log.warning(
            "The material %s depends on time, and has no estimate of its error, so the answer "
            "depends on the increments. Compare a run in smaller ones. Or give the class a method "
            "for that estimate, as the manual's page on materials shows.",
            name,
        )
