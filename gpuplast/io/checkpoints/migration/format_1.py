"""Format 1. Beyond what holds for format 2:

- A region's arrays go by the region's rows, not by the numbers of its cells.
- One map u = T q served all stages, made as if all their supports acted at once.
- The first release says in `solver.changeover` whether multigrid has given way to a direct solver.
- Its fingerprint and its thermal strains have modules of their own.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import BY_REGION, restore
from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.errors import log
from gpuplast.io.checkpoints.migration.format_1_fingerprint import (
    changed_keys,
    loads_are_as_stored,
    refusal,
)
from gpuplast.io.checkpoints.migration.format_1_heat import has_stored_force, mend_thermal_strains
from gpuplast.io.checkpoints.migration.format_2 import in_real_time, with_a_leg_per_increment
from gpuplast.io.checkpoints.migration.searches import recall_outcome
from gpuplast.io.checkpoints.stored import StoredArrays
from gpuplast.problem.problem import Problem

_CHANGEOVER, _EQUATIONS = "solver.changeover", "solver.equations"


def restore_format_1(engine: Engine, header: dict[str, Any], archive: Any) -> None:
    """Bring a new engine to the stored step, or refuse a model that has changed."""
    model, simulation = engine.model, header["simulation"]
    is_heated = bool(engine.problem.loads.temperatures)
    earlier = with_a_leg_per_increment(engine.problem)
    changed = changed_keys(header["fingerprint"], earlier, simulation["progress"]["time"])
    simulation = in_real_time(simulation, engine.problem)
    # Another processor rounds a deck's nodal forces otherwise, and so changes their digest.
    may_be_round_off = changed == ["load"] and model._source is not None
    if changed and not may_be_round_off:
        raise refusal(changed)
    scales = {name: size for name, size in simulation["scales"].items() if name != "load"}
    numbers = {"largest_rotation": 0.0} | simulation | {"scales": scales}
    with engine.backend.running():
        eigenstrains = engine.body.solid.eigenstrains if is_heated else {}
        unheated = {block: values.copy() for block, values in eigenstrains.items()}
        restore(engine, numbers, _ByRows(archive, engine.problem), has_grown=False)
        _convert_unknowns(engine, archive)
        if is_heated:
            mend_thermal_strains(engine, unheated)
        if may_be_round_off and not loads_are_as_stored(engine, header["run"]):
            raise refusal(changed)
        if may_be_round_off and is_heated:
            if not has_stored_force(engine):
                raise refusal(changed)
            log.warning(
                "This installation rounds the deck's loads otherwise than the release that began "
                "the run. Its present temperatures fit the checkpoint, but earlier ones cannot be "
                "checked. If you have changed those, start afresh with --overwrite."
            )
    recall_outcome(engine)


class _ByRows(StoredArrays):
    """Format 1 has a region for each material, each set of stages and each cell type, in turn."""

    def __init__(self, archive: Any, problem: Problem) -> None:
        super().__init__(archive, problem.mesh.cell_count)
        self._problem = problem
        if _CHANGEOVER in self.names and _EQUATIONS not in self.names:
            self.names = {*self.names, _EQUATIONS}

    def whole(self, name: str) -> HostArray:
        if name == _EQUATIONS and name not in self._archive:
            return np.array([0.0, 0.0, 0.0, super().whole(_CHANGEOVER)[1]])
        return super().whole(name)

    @cached_property
    def _by_cell(self) -> HostArray:
        problem, stages, blocks = self._problem, self._problem.stages, self._problem.mesh.blocks
        present = [each.active.present for each in (stages.first, *stages.listed)]
        types = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        keys = np.array([problem.material_of_cell, *present, types])
        regions = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        places = np.empty_like(regions)
        for region, cells in rows_by_value(regions):
            places[cells] = np.argsort(self.whole(f"{BY_REGION}{region}.order"))
        return np.array([regions, places])


def _convert_unknowns(engine: Engine, archive: Any) -> None:
    """Turn a restored engine's vectors from the q of all stages into the q of its own stage."""
    stages, resolved = engine.problem.stages, engine.staging.resolved
    if len(stages.maps.eliminations) < 2:
        return
    all_supports = [True] * len(engine.model.supports)
    old = stages.maps.make(all_supports, stages.constraints.relations).elimination
    new, is_free = resolved.elimination, resolved.free.ravel()
    assert old is not None
    assert new is not None
    if new.is_given.sum() > old.is_given.sum():
        log.warning(
            "The release that began this run let a tie give way to supports that were not acting, "
            "so its results may be wrong. Start afresh with --overwrite in place of --resume."
        )

    def unknowns(name: str) -> HostArray:
        in_axes = new.frames @ (old.constraint_matrix @ archive[name].ravel())
        return np.asarray(in_axes - new.is_given * (new.frames @ (new.constraint_matrix @ in_axes)))

    for name, vector in (engine.body.nodal_state() | engine.stepper.nodal_state()).items():
        if name in ("internal_force", "external_force", "leftover"):
            values = new.constraint_matrix.T @ (old.frames.T @ archive[name].ravel())
            values *= is_free if name == "leftover" else 1
        elif name in ("kept_gap", "fading_gap"):
            values = unknowns(name) * ~(is_free | new.is_given)
            values += unknowns("displacement") * new.is_given if name == "kept_gap" else 0
        else:
            values = unknowns(name)
        vector[...] = engine.body.layout.from_user(values.reshape(resolved.free.shape))
