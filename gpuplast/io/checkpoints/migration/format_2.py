"""Format 2, in which each planned increment of a deck was a leg of one unit of time.

The deck's model had factors at the ends of those in place of amplitudes, and nodal forces in place
of its loads. All that holds for format 1 too.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import HostArray
from gpuplast.io.checkpoints.fingerprint import (
    Fingerprint,
    digest_as_read,
    fingerprint,
    is_as_read,
)
from gpuplast.io.checkpoints.migration.format_3 import with_lasting_ground
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.conditions import DistributedLoad, Load, NodalForces, Temperature
from gpuplast.model.incrementation import Instants
from gpuplast.model.model import Model, timeline_of
from gpuplast.model.settings import Steps
from gpuplast.model.stages import Timeline
from gpuplast.problem.problem import Problem


def from_format_2(
    engine: Engine, stored: dict[str, Any]
) -> tuple[Fingerprint, Timeline, dict[str, Any]]:
    """The fingerprint and timeline that format 2 gave the model, and `stored` in today's terms."""
    problem, earlier = engine.problem, with_a_leg_per_increment(engine.problem)
    as_stored = with_lasting_ground(fingerprint(problem, earlier), earlier)
    return as_stored, timeline_of(earlier), in_real_time(stored, problem)


def in_real_time(stored: dict[str, Any], problem: Problem) -> dict[str, Any]:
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


def with_a_leg_per_increment(problem: Problem) -> Model:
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
