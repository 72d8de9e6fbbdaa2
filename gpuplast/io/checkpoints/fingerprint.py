"""Whether a model is that of a checkpoint, in all that has acted up to the checkpoint's time.

A fingerprint lists, by key, what the user gave. Each entry says in which leg of the path it starts
to act, so that all which lies beyond the checkpoint may change. A deck counts by its own keywords,
since the model that is made of it holds computed numbers.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplast.assembly.formulation import Unset
from gpuplast.errors import InputError
from gpuplast.io.checkpoints.digests import Digests, array_digest, is_default
from gpuplast.materials import Hyperelastic
from gpuplast.materials.temperature.heated import may_read_temperature
from gpuplast.model.conditions import Load, Support, Temperature
from gpuplast.model.model import Model, timeline_of
from gpuplast.model.stages import Amplitude, Timeline
from gpuplast.problem.problem import Problem

SHAPE = "the mesh's shape"  # far from the origin, the rounded coordinates would hide a change
MATERIALS, WATER_CONDITIONS = "materials", "water's heads, seepage faces and drains"
_PATH = "the path or its steps"
_DECK = "the deck's model data"
# A key is not named as changed beside another whose change brings its own about.
_CAUSES = {SHAPE: {"mesh"}, MATERIALS: {"mesh", "stage"}}
_NOT_LASTING = ("head", "seepage_face", "drain", "sealed_face")  # the last only spares a warning
_OPTIONS = {
    "kind": "plane-strain",
    "strain": "small",
    "thickness": 1,
    "quadrature": None,
    "formulation": "displacement",
    "down": None,
    "initial_temperature": None,
}


class Entry(NamedTuple):
    """One thing that the user gave. In a checkpoint it is a plain list."""

    digest: str
    first_leg: int = 0
    course: Sequence[Any] = ()
    """How it acts at the start of its first leg, and at the end of that and each later one."""


Fingerprint = dict[str, list[Entry]]


def fingerprint(problem: Problem, equivalent: Model | None = None) -> Fingerprint:
    """The fingerprint of a problem's model, or of an `equivalent` one with the same stages."""
    model = equivalent or problem.given
    timeline = timeline_of(equivalent) if equivalent else problem.timeline
    digests = Digests(model.mesh)
    settings = {
        "probe": model.probes,
        "section": () if model._source else model.sections,  # a deck's are requests for output
        "line": model.lines,
        "diagram": model.diagrams,
        "initial": model.initial,
        "analysis": model.analysis,
        "the use of stages": timeline.is_staged and model.analysis.type != "load-path",
        "steps.adaptive": model.steps.adaptive,
        "output.recovery": model.output.recovery,
    }
    found = {key: [Entry(digests.of(value))] for key, value in settings.items() if value}
    if model.water:
        conditions = list(model.water._conditions().values())
        found["water"] = [Entry(digests.of(model.water, without=_NOT_LASTING))]
        found[WATER_CONDITIONS] = list(_by_stages(conditions, timeline, digests, ["stages"]))
    for table in ("contact", "interface", "bar"):
        if listed := getattr(model, f"{table}s"):
            found[table] = list(
                _by_stages(listed, timeline, digests, ["name", "stages", "_changes"])
            )
    if changes := list(_changed_laws(model, timeline, digests)):
        found["the laws of contact"] = changes
    found[_PATH] = [Entry("", 0, _path_course(timeline, digests))]
    if model._source and (added := _added_to_deck(model)):
        return found | {
            _DECK: [Entry(model._source.model_data)],
            MATERIALS: [],
            "the deck's steps": [Entry(digest, leg) for leg, digest in model._source.steps],
            "constraint": list(_staged_constraints(added, timeline, digests)),
            "support": list(_supports(added, timeline, digests)),
            "load": list(_loads(added, timeline, digests)),
        }
    found |= {key: [Entry(digest)] for key, digest in _timeless(model, digests).items()}
    found["constraint"] += _staged_constraints(model, timeline, digests)
    return found | {
        MATERIALS: list(_materials(problem, timeline, digests)),
        "stage": list(_stages(problem, timeline)),
        "support": list(_supports(model, timeline, digests)),
        "load": list(_loads(model, timeline, digests)),
    }


def digest_as_read(model: Model) -> str:
    """The digest of all that a deck's reader puts into a model. It holds only on one machine."""
    digests = Digests(model.mesh)
    in_time = model.supports, model.loads, model.stages, model.steps.path, model.steps.count
    staged = [each for each in model.constraints if each.stages is not None]
    lasting = _timeless(model, digests), model.materials
    return digests.of([*lasting, *in_time, model.steps._incrementation, staged])


def is_as_read(model: Model) -> bool:
    """Whether the model is that of a deck, and no script has changed what the deck gave."""
    return bool(model._source and model._source.as_read == digest_as_read(model))


def comparable(present: Fingerprint, stored: Fingerprint, problem: Problem) -> Fingerprint:
    """The `present` fingerprint, by a deck's keywords only if the stored one goes by those too."""
    if _DECK in present and _DECK not in stored:
        return fingerprint(problem, problem.given.replace(_source=None))
    return present


def require_same_past(
    stored: Fingerprint, present: Fingerprint, timeline: Timeline, progress: dict[str, Any]
) -> None:
    """Refuse a model that differs in a leg of its `timeline` which the stored run has begun."""
    if _DECK in stored and _DECK not in present:
        raise changed_model(["what the deck gave"])
    # Once a search has a point on its curve, it has begun, whatever the time.
    legs = timeline.legs_begun(progress["time"]) + bool(progress["curve"])
    changed = [
        key
        for key in present | stored
        if _acted(stored.get(key, []), legs) != _acted(present.get(key, []), legs)
    ]
    if _PATH in changed:  # supports and loads follow the path, so they differ too
        changed = [key for key in changed if key not in ("support", "load", _PATH)]
        until = timeline.leg_times[legs] if legs < len(timeline.leg_times) else progress["time"]
        changed.append(f"{_PATH} up to time {until:.12g}")
    if changed:
        raise changed_model([key for key in changed if not _CAUSES.get(key, set()) & {*changed}])


def changed_model(
    keys: Sequence[str], also_allowed: str = "whatever has not begun to act"
) -> InputError:
    return InputError(
        f"the model has changed since the checkpoint, in {' and '.join(keys)}. Undo that, or start "
        "afresh with --overwrite in place of --resume. Only the solver's settings and the choice "
        f"of fields and plots may change, and {also_allowed}.",
        "--resume",
    )


def model_options(model: Model) -> dict[str, Any]:
    """The keys of `[model]` that shape the answer, unless they have their defaults."""
    given = {name: getattr(model, name) for name in _OPTIONS}
    if not any(map(may_read_temperature, model.materials)):
        del given["initial_temperature"]
    has_rubber = any(isinstance(material, Hyperelastic) for material in model.materials)
    if has_rubber and isinstance(model.formulation, Unset):
        given["formulation"] = "by the material"
    return {
        name: value
        for name, value in given.items()
        if value is not None and not is_default(value, _OPTIONS[name])
    }


def _added_to_deck(model: Model) -> Model | None:
    """A deck's model with only the supports, loads and staged constraints that a script has added.

    None if the script has changed anything else that the deck gave.
    """
    assert model._source
    if is_as_read(model):
        return model.replace(supports=(), loads=(), constraints=())
    of_deck = set(map(id, model._source.parts))
    own, added = (
        {
            name: [each for each in getattr(model, name) if (id(each) in of_deck) == is_own]
            for name in ("supports", "loads", "constraints")
        }
        for is_own in (True, False)
    )
    is_staged = all(each.stages is not None for each in added["constraints"])
    return model.replace(**added) if is_staged and is_as_read(model.replace(**own)) else None


def _acted(entries: list[Entry], legs: int) -> list[Entry]:
    """The entries that start in the first `legs`, each cut off at the end of those."""
    return [
        Entry(digest, first_leg, list(course[: legs + 1 - first_leg]))
        for digest, first_leg, course in entries
        if first_leg < legs
    ]


def _timeless(model: Model, digests: Digests) -> dict[str, str]:
    """The digests of what holds for the whole of a run."""
    mesh = model.mesh
    lasting = [each for each in model.constraints if each.stages is None]
    cells = [(block.type.name, block.nodes) for block in mesh.blocks]
    return {
        "mesh": digests.of([mesh.points.astype(np.float32), *cells]),
        SHAPE: digests.of((mesh.points - mesh.bounds[0]).astype(np.float32)),
        "model": digests.of(model_options(model)),
        "reference": digests.of(model.references),
        "constraint": digests.of(lasting, without=["name"]),
    } | ({"element": digests.of(model.elements)} if model.elements else {})


def _path_course(timeline: Timeline, digests: Digests) -> list[list[Any]]:
    """At time 0 and at each leg's end, the load factor and how the leg is divided."""
    course: list[list[Any]] = [
        list(each) for each in zip(timeline.leg_path, (0, *timeline.counts), strict=True)
    ]
    of_deck = timeline.incrementation if timeline.is_timed else ()
    for entry, leg in zip(course[1:], of_deck, strict=False):
        sizes = leg.period, leg.initial, leg.maximum, leg.is_direct
        entry.append(digests.of([*sizes, leg.time_points, leg.is_ramped]))
    return course


def _stages(problem: Problem, timeline: Timeline) -> Iterator[Entry]:
    """A stage counts by the cells that it has: one that adds cells takes them from all before."""
    model, stages = problem.model, problem.stages
    yield Entry(array_digest(np.flatnonzero(~stages.first.active.present)))
    for index, resolved in enumerate(stages.listed):
        absent = array_digest(np.flatnonzero(~resolved.active.present))
        stage = model.stages[index] if model.stages else None
        flags = [bool(stage and stage.reset_displacement), bool(stage and stage.sudden)]
        ramp = timeline.leg_ramps[index] if index else ()  # the first one's is in the path
        duration = f" {float(stage.duration)!r}" if stage and stage.duration != 1 else ""
        yield Entry(f"{absent} {flags}{duration}", timeline.first_legs[index], ramp)


def _materials(problem: Problem, timeline: Timeline, digests: Digests) -> Iterator[Entry]:
    """For time 0 and each stage, the materials of the cells that are there.

    Regions and stages count only by those cells, so a script may split a material in order to
    replace a part of it later.
    """
    kinds = [digests.of(each, without=["region", "stages"]) for each in problem.model.materials]
    numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
    distinct, number_of_material = np.array(list(numbers)), np.array([numbers[k] for k in kinds])
    stages, earlier, digest = (problem.stages.first, *problem.stages.listed), None, ""
    for resolved, leg in zip(stages, (0, *timeline.first_legs), strict=False):
        if (active := resolved.active) is not earlier:
            of_cell = number_of_material[active.material_of_cell[active.present]]
            is_used = np.bincount(of_cell, minlength=len(distinct)) > 0
            digest = digests.of([distinct[is_used].tolist(), np.cumsum(is_used)[of_cell]])
        earlier = active
        yield Entry(digest, leg)


def _staged_constraints(model: Model, timeline: Timeline, digests: Digests) -> Iterator[Entry]:
    staged = [each for each in model.constraints if each.stages is not None]
    return _by_stages(staged, timeline, digests, ["name", "stages"])


def _by_stages(
    listed: Sequence[Any], timeline: Timeline, digests: Digests, without: Sequence[str]
) -> Iterator[Entry]:
    """The entries of things that either act in a stage or do not."""
    for given in listed:
        acting = timeline.acting(given.stages)
        first_leg = timeline.first_legs[acting.index(True)]
        course = [acting[timeline.stage_at(time)] for time in timeline.leg_times[first_leg:]]
        yield Entry(digests.of(given, without), first_leg, course)


def _changed_laws(model: Model, timeline: Timeline, digests: Digests) -> Iterator[Entry]:
    """An entry for each stage in which a contact gets other laws."""
    for contact in model.contacts:
        for stage, keys in sorted((getattr(contact, "_changes", None) or {}).items()):
            yield Entry(digests.of([contact.name, keys]), timeline.first_legs[stage])


def _supports(model: Model, timeline: Timeline, digests: Digests) -> Iterator[Entry]:
    for support in model.supports:
        first_leg = timeline.first_legs[timeline.acting(support.stages).index(True)]
        course = _course(timeline, timeline.factors(support.path, held=True), support)
        yield Entry(digests.of(support, without=["path", "stages"]), first_leg, course[first_leg:])


def _loads(model: Model, timeline: Timeline, digests: Digests) -> Iterator[Entry]:
    for load in model.loads:
        is_held = load.held or isinstance(load, Temperature)
        factors = timeline.factors(load.path, is_held, load.stages)
        if any(factors):
            first_time = timeline.times[np.flatnonzero(factors)[0]]
            first_leg = max(timeline.legs_begun(first_time) - 1, 0)
            course = _course(timeline, factors, load)
            yield Entry(digests.of(load, without=["path", "stages"]), first_leg, course[first_leg:])


def _course(timeline: Timeline, factors: Amplitude, given: Load | Support) -> list[list[Any]]:
    """At each leg's end: the factor, whether it acts in that stage, and its tables in that leg."""
    acting = timeline.acting(given.stages)
    knots = [*timeline.leg_knots, *range(timeline.leg_knots[-1] + 1, len(factors))]
    course: list[list[Any]] = [
        [factors[knot], acting[timeline.stage_at(timeline.times[knot])]] for knot in knots
    ]
    if (table := timeline.table_of(given.path)) is not None:
        for leg, times, values, period in table.segments:
            course[leg + 1].append(array_digest(np.array([*times, *values, period])))
    return course
