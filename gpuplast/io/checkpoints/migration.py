"""All that is known of older checkpoints.

In formats 1 and 2, each planned increment of a deck was a leg of one unit of time. The deck's model
had factors at the ends of those in place of amplitudes, and nodal forces in place of its loads.

In format 1, which releases 6c7dba1 and 0805fae wrote, also:

- The fingerprint covers all stages, supports and loads, whether or not they have acted. It names
  our classes, and holds a deck's nodal forces as they were computed.
- A region's arrays go by the region's rows, not by the numbers of its cells.
- The solve could heat the body for the next step while the file was being written. Such a file
  holds thermal strains that are ahead of its time, wholly or in part.
- One map u = T q served all stages, made as if all their supports acted at once.
- The curve of a search may hold only the work of the loads, and not the motion.
- The first release says in `solver.changeover` whether multigrid has given way to a direct solver.
"""

import json
import math
import numbers
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.analysis.collapse.curve import Rise
from gpuplast.analysis.collapse.search import CollapseSearch, Outcome
from gpuplast.analysis.continuation import has_same_loads
from gpuplast.analysis.engine import Engine
from gpuplast.analysis.snapshot import BY_REGION, restore
from gpuplast.arrays import Array, HostArray, rows_by_value
from gpuplast.assembly.layout import ElementBlock
from gpuplast.errors import InputError, log, notices
from gpuplast.formula import coordinates
from gpuplast.io.checkpoints.digests import array_digest, is_default, text_digest
from gpuplast.io.checkpoints.fingerprint import (
    SHAPE,
    Fingerprint,
    changed_model,
    digest_as_read,
    fingerprint,
    is_as_read,
    model_options,
)
from gpuplast.io.checkpoints.stored import StoredArrays
from gpuplast.mesh import Mesh
from gpuplast.mesh.selection import find_group
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.conditions import DistributedLoad, Load, NodalForces, Temperature
from gpuplast.model.incrementation import Instants
from gpuplast.model.model import Model, timeline_of
from gpuplast.model.settings import Steps
from gpuplast.model.stages import Timeline
from gpuplast.problem.problem import Problem

_ROUND_OFF = 1e-9  # the share by which sums of the same terms may differ
_LAST_DIGITS = 1e-14  # the share by which a factor differs if it is scaled before it is sampled
_IMBALANCE = 1e-6  # the share by which the same state may give another internal force
_STEEPEST_PLATEAU = 0.02  # that the first release took for collapse
_CHANGEOVER, _EQUATIONS = "solver.changeover", "solver.equations"


def from_format_2(
    engine: Engine, stored: dict[str, Any]
) -> tuple[Fingerprint, Timeline, dict[str, Any]]:
    """The fingerprint and timeline that format 2 gave the model, and `stored` in today's terms."""
    problem, earlier = engine.problem, _with_a_leg_per_increment(engine.problem)
    return fingerprint(problem, earlier), timeline_of(earlier), _in_real_time(stored, problem)


def restore_format_1(engine: Engine, header: dict[str, Any], archive: Any) -> None:
    """Bring a new engine to the stored step, or refuse a model that has changed."""
    model, simulation = engine.model, header["simulation"]
    is_heated = bool(engine.problem.loads.temperatures)
    earlier = _with_a_leg_per_increment(engine.problem)
    changed = _changed_keys(header["fingerprint"], earlier, simulation["progress"]["time"])
    simulation = _in_real_time(simulation, engine.problem)
    # Another processor rounds a deck's nodal forces otherwise, and so changes their digest.
    may_be_round_off = changed == ["load"] and model._source is not None
    if may_be_round_off and is_heated:  # the state does not show all earlier temperatures
        raise InputError(
            "the model has changed since the checkpoint, in load, or this installation rounds the "
            "deck's loads otherwise than the earlier release did. If the deck is as it was, resume "
            "it once on the machine and with the NumPy that began the run: after one step it "
            "resumes anywhere. Otherwise start afresh with --overwrite in place of --resume.",
            "--resume",
        )
    if changed and not may_be_round_off:
        raise _refusal(changed)
    scales = {name: size for name, size in simulation["scales"].items() if name != "load"}
    numbers = {"largest_rotation": 0.0} | simulation | {"scales": scales}
    with engine.backend.running():
        eigenstrains = engine.body.solid.eigenstrains if is_heated else {}
        unheated = {block: values.copy() for block, values in eigenstrains.items()}
        restore(engine, numbers, _ByRows(archive, engine.problem), has_grown=False)
        _convert_unknowns(engine, archive)
        if is_heated:
            _mend_thermal_strains(engine, unheated)
        if may_be_round_off and not _loads_are_as_stored(engine, header["run"]):
            raise _refusal(changed)
    recall_outcome(engine)


def recall_outcome(engine: Engine) -> None:
    """Give a finished search its verdict, if its curve holds only the work of the loads."""
    search = engine.stepper
    if isinstance(search, CollapseSearch) and search.progress.finished:
        with engine.backend.running():
            if not search.outcome():
                search.progress.outcome = list(_outcome_by_work(search, engine.model))


def _outcome_by_work(search: CollapseSearch, model: Model) -> Outcome:
    works, factors = np.array([point[:2] for point in search.curve]).T
    works = np.maximum.accumulate(works - works[0])
    grown = (works > 0.02 * abs(search.curve[0].work)) & (factors > 0)
    changes = np.abs(1 - np.interp(works / 2, works, factors)[grown] / factors[grown])
    steepest = max(_STEEPEST_PLATEAU, model.analysis.tolerance)
    if not search.body.can_collapse or changes.min(initial=1.0) > steepest:
        return Outcome("no-collapse", "the factor was still rising.")
    plateau = Rise(float(factors[grown][changes.argmin()]), float(changes.min()), 0.0)
    reason = f"the factor changed by {100 * plateau.change:.2g}% as the work doubled."
    return Outcome("collapse", reason, plateau)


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


# A deck's increments as legs


def _in_real_time(stored: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The stored numbers, with times in place of counts of planned increments."""
    if not problem.timeline.is_timed:
        return stored
    ends = Instants.planned(problem.timeline.incrementation).total_times()
    progress, count = dict(stored["progress"]), len(ends) - 1
    if progress["time"] < count:
        progress["size"] *= float(np.diff(ends)[int(progress["time"])])
    for key in ("time", "previous_time"):
        beyond = max(progress[key] - count, 0)  # by the steps of a search
        progress[key] = float(np.interp(progress[key], np.arange(count + 1), ends)) + beyond
    return stored | {"progress": progress}


def _with_a_leg_per_increment(problem: Problem) -> Model:
    """The model that earlier versions made of a deck. Any other model is as it was."""
    model, timeline = problem.model, problem.timeline
    if not timeline.is_timed:
        return model
    planned = Instants.planned(timeline.incrementation)
    is_total_time = timeline.leg_path == tuple(timeline.leg_times)
    path = planned.total_times() if is_total_time else planned.interpolated(timeline.leg_path)
    ramps = map(planned.stage_ramp, timeline.first_legs, timeline.leg_ramps)
    earlier = model.replace(
        supports=[
            _sampled(each, timeline, planned) for each in model.supports if _shows(each, planned)
        ],
        loads=_as_nodal_forces(problem, planned),
        stages=[
            replace(stage, ramp=tuple(ramp[1:].tolist()))
            for stage, ramp in zip(model.stages, ramps, strict=False)
        ],
        steps=Steps(
            tuple(path.tolist()),
            np.array(timeline.counts)[planned.legs].tolist(),
            model.steps.adaptive,
        ),
        _source=None,
    )
    if not (model._source and is_as_read(model)):
        return earlier
    first_legs = planned.leg_ends().tolist()
    steps = tuple((first_legs[leg], digest) for leg, digest in model._source.steps)
    source = model._source._replace(steps=steps, as_read=digest_as_read(earlier))
    return earlier.replace(_source=source)


def _sampled(given: Any, timeline: Timeline, planned: Instants) -> Any:
    """A load or support, with a factor for the end of each increment."""
    if given.path is None:
        return given
    table = timeline.table_of(given.path)
    factors = planned.interpolated(given.path) if table is None else table.at(planned)
    return replace(given, path=tuple(factors.tolist()))


def _shows(given: Any, planned: Instants) -> bool:
    """Whether a load or support acts at the end of an increment. If not, it was left out."""
    if not isinstance(amplitude := given.path, TabularAmplitude):
        return True
    alone = (replace(amplitude, segments=(segment,)) for segment in amplitude.segments)
    return any(each.at(planned).any() for each in alone)


def _as_nodal_forces(problem: Problem, planned: Instants) -> list[Load]:
    """The model's loads. The deck's forces on the mesh are summed, for each distinct path."""
    listed: list[Load | tuple[float, ...]] = []  # a path stands for all the deck's forces on it
    on_mesh: dict[tuple[float, ...], HostArray] = {}
    on_references: dict[tuple[float, ...], list[Load]] = {}
    source = problem.model._source
    of_deck = {_all_but_path(each) for each in source.parts} if source else set()
    for given in (each for each in problem.model.loads if _shows(each, planned)):
        load = _sampled(given, problem.timeline, planned)
        path = load.path
        is_of_deck = isinstance(given.path, TabularAmplitude) or _all_but_path(given) in of_deck
        if isinstance(load, Temperature) or path is None or not is_of_deck:
            listed.append(load)
            continue
        if path not in on_mesh:
            listed.append(path)
            on_mesh[path], on_references[path] = np.zeros_like(problem.mesh.points), []
        if isinstance(load, DistributedLoad | NodalForces):
            on_mesh[path] += load._forces(problem.nodes, problem.mesh)[0]
        else:
            on_references[path].append(load)
    loads: list[Load] = []
    for entry in listed:
        if isinstance(entry, Load):
            loads.append(entry)
            continue
        if on_mesh[entry].any():
            loads.append(NodalForces(on_mesh[entry], path=entry))
        loads += on_references[entry]
    return loads


def _all_but_path(given: Any) -> tuple[int, ...]:
    """What stays of a load's identity when a script replaces its path."""
    return tuple(id(getattr(given, each.name)) for each in fields(given) if each.name != "path")


# The fingerprint of format 1


def _refusal(changed: list[str]) -> InputError:
    return changed_model(
        changed,
        "the path may grow. To add a stage or a step to this run of an earlier release, first "
        "resume it once as it was",
    )


def _changed_keys(stored: dict[str, Any], model: Model, time: float) -> list[str]:
    """The keys in which a model has changed. Its path may differ in legs that have not begun."""
    present = _fingerprint(model)
    nothing = text_digest("[]")  # what the first release has of a list that it does not know
    changed = [
        key
        for key, digest in present["digests"].items()
        if stored["digests"].get(key, digest if key == SHAPE else nothing) != digest
    ]
    changed = [key for key in changed if key != SHAPE or "mesh" not in changed]
    legs = math.ceil(time)
    before, now = (
        np.concatenate([each["counts"][:legs], *(path[: legs + 1] for path in each["paths"])])
        for each in (stored, present)
    )
    is_same = before.shape == now.shape and np.allclose(before, now, rtol=_LAST_DIGITS, atol=0)
    if set(changed) <= {"load"} and not is_same:
        changed.append(f"the path or its steps up to time {legs}")
    return changed


def _loads_are_as_stored(engine: Engine, run: dict[str, Any]) -> bool:
    """Whether the present force is the stored one, and all loads do the work that was stored."""
    backend = engine.backend
    loads, displacement = engine.loading.all_loads(), engine.body.displacement()
    missing = backend.dot(loads, displacement) - run["rows"][-1][run["columns"].index("load_work")]
    size = backend.norm(loads) * backend.norm(displacement)
    # An unloaded body that lies at rest says nothing of its loads.
    is_moved = backend.norm(displacement) > _IMBALANCE * engine.newton.scales.displacement
    return has_same_loads(engine) and is_moved and abs(missing) <= _ROUND_OFF * size


def _fingerprint(model: Model) -> dict[str, Any]:
    mesh, timeline = model.mesh, timeline_of(model)
    parts = {
        "mesh": [mesh.points.astype(np.float32), *(block.nodes for block in mesh.blocks)],
        "model": model_options(model),
        "material": model.materials,
        "support": model.supports,
        "load": model.loads,
        "probe": model.probes,
        "analysis": model.analysis,
        "steps.adaptive": model.steps.adaptive,
        "output.recovery": model.output.recovery,
        SHAPE: (mesh.points - mesh.bounds[0]).astype(np.float32),
        "reference": model.references,
        "constraint": [replace(each, name=None) for each in model.constraints],
        "stage": model.stages,
        "element": model.elements,
        "water": checks.listed(model.water),
        "initial": checks.listed(model.initial),
    }
    paths: list[Any] = [None, *(each.path for each in model.supports)]
    paths += [each.path for each in model.loads]
    return {
        "digests": {
            key: text_digest(json.dumps(_plain(part, mesh))) for key, part in parts.items()
        },
        "paths": [list(map(float, timeline.path if path is None else path)) for path in paths],
        "counts": list(timeline.counts),
    }


def _plain(value: Any, mesh: Mesh) -> Any:
    if is_dataclass(value):
        given = {
            entry.name: _plain_field(entry.name, getattr(value, entry.name), mesh)
            for entry in fields(value)
            if entry.init
            and entry.name != "path"
            and not is_default(getattr(value, entry.name), entry.default)
        }
        return [type(value).__name__, sorted(given.items())]
    if callable(value):
        with np.errstate(all="ignore"):
            return array_digest(np.asarray(value(*coordinates(mesh.points)), dtype=np.float32))
    if isinstance(value, np.ndarray):
        return array_digest(value) if value.size > 3 else _plain(value.tolist(), mesh)
    if isinstance(value, list | tuple):
        return [_plain(entry, mesh) for entry in value]
    if isinstance(value, dict):
        return sorted((key, _plain(entry, mesh)) for key, entry in value.items())
    return float(value) if isinstance(value, numbers.Real) else "".join(str(value).split())


def _plain_field(name: str, value: Any, mesh: Mesh) -> Any:
    if name == "name":
        return value
    if name in ("on", "to", "region", "side") and (group := find_group(mesh, value)):
        return array_digest(group.nodes if name in ("on", "to") else group.cells)
    return _plain(value, mesh)


# The map of all stages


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


# Thermal strains


def _mend_thermal_strains(engine: Engine, unheated: dict[ElementBlock, Array]) -> None:
    """Give a restored engine the thermal strains of its time, or refuse the checkpoint.

    `unheated` are the eigenstrains before any heat. Cells that a stage has added also have
    the strain at which they came, which cannot be worked out again, so those are only checked.
    """
    body, backend, loading = engine.body, engine.backend, engine.loading
    thermal, added = loading.thermal_strains(0.0, loading.heated_until), _added_blocks(engine)
    is_mended = False
    for block in (unheated.keys() & body.solid.present) - added:
        right = unheated[block] + thermal.get(block, 0.0)
        stored, wanted = backend.to_host(body.solid.eigenstrains[block]), backend.to_host(right)
        if np.abs(stored - wanted).max() > _ROUND_OFF * np.abs(stored).max():
            body.solid.eigenstrains[block][...], is_mended = right, True
    if backend.ranks.reduce(int(is_mended)):
        notices.warning("The thermal strains are set anew from the checkpoint's time.")
    if backend.ranks.reduce(len(added)):
        _require_stored_force(engine)


def _added_blocks(engine: Engine) -> set[ElementBlock]:
    stages = engine.problem.stages
    so_far = [stages.first, *stages.listed[: engine.staging.stage + 1]]
    return {
        block
        for block in engine.body.layout.blocks
        for before, after in pairwise(so_far)
        if block.region in after.active.regions and block.region not in before.active.regions
    }


def _require_stored_force(engine: Engine) -> None:
    body, norm = engine.body, engine.backend.norm
    stored = body.accepted.internal_force
    change = body.evaluate(body.accepted.displacement) - stored
    if norm(change) > _IMBALANCE * max(norm(stored), engine.newton.scales.force):
        raise InputError(
            "an earlier release wrote this checkpoint while it heated the next step, so the added "
            "cells have wrong thermal strains. Start afresh with --overwrite in place of --resume.",
            "--resume",
        )
