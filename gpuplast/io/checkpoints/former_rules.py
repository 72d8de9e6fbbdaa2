"""Putting a model under the former rules of the stored run that it resumes."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from gpuplast.errors import InputError, log, notices
from gpuplast.model.conditions import Temperature
from gpuplast.model.constraints import Tie
from gpuplast.model.model import Model, changes_cells, timeline_of
from gpuplast.model.rules import NO_FORMER_RULES, FormerRule, FormerRules
from gpuplast.model.source import DeckReading


def under_rules(model: Model, rules: FormerRules) -> Model:
    """The model as it is under `rules`. A deck is read again, and a script's changes are kept."""
    if rules == model._former_rules:
        return model
    if not (source := model._source) or not source.reading:
        return model.replace(_former_rules=rules)
    again = _read_again(source.reading, rules)
    assert again._source
    if (again._source.model_data, again._source.steps) != (source.model_data, source.steps):
        raise InputError(
            f"{source.reading.path} has changed since it was read, and this run of an earlier "
            "version needs the deck itself. Read it again.",
            "resume",
        )
    merged = {
        each.name: _merged(
            *(getattr(one, each.name) for one in (source.reading.model, again, model))
        )
        for each in fields(model)
        if not each.name.startswith("_")
    }
    if model.mesh is not source.reading.model.mesh:
        groups = _merged_groups(source.reading.model, again, model)
        merged["mesh"] = replace(model.mesh, groups=groups)
    parts = again._source.parts + source.parts  # a script may have made loads from the first's
    return again.replace(_source=again._source._replace(parts=parts), **merged)


def warn_of_kept_rules(model: Model) -> None:
    """Warn if a former rule that the model follows can make its results differ from a fresh run."""
    topics = [
        topic
        for rule, (topic, can_matter) in _TOPICS.items()
        if rule in model._former_rules and can_matter(model)
    ]
    if model._former_rules and _is_read_otherwise_today(model):
        topics.append("reading this deck")
    if topics:
        log.warning(
            "An earlier version began this run, which keeps that version's rules for %s. A fresh "
            "run follows corrected rules, and may differ: start one with --overwrite in place of "
            "--resume.",
            ", and for ".join(topics),
        )


def _merged(as_read: Any, read_again: Any, given: Any) -> Any:
    """A field of a model: the second reading's, with what a script has made of the first's."""
    if given is as_read:
        return read_again
    if not isinstance(given, tuple):
        return given
    if len(read_again) == len(as_read):
        counterparts = dict(zip(map(id, as_read), read_again, strict=True))
        return tuple(counterparts.get(id(entry), entry) for entry in given)
    of_deck = set(map(id, as_read))
    added = [entry for entry in given if id(entry) not in of_deck]
    if len(given) - len(added) < len(as_read):
        return given  # the fingerprint decides whether this is what the stored run had
    start = next((place for place, entry in enumerate(given) if id(entry) in of_deck), 0)
    return (*added[:start], *read_again, *added[start:])


def _merged_groups(as_read: Model, read_again: Model, given: Model) -> dict[str, Any]:
    """The groups of the second reading, and those that a script has added or replaced."""
    of_deck = as_read.mesh.groups
    own = {name: each for name, each in given.mesh.groups.items() if each is not of_deck.get(name)}
    return {**read_again.mesh.groups, **own}


def _is_read_otherwise_today(model: Model) -> bool:
    if not (source := model._source) or not source.reading:
        return False
    try:
        fresh = _read_again(source.reading, NO_FORMER_RULES)._source
    except InputError:
        return True
    assert fresh
    return fresh.as_read != source.as_read


def _read_again(reading: DeckReading, rules: FormerRules) -> Model:
    from gpuplast.io.decks import read_job

    with _muted():  # the first reading has said it all
        return read_job(reading.path, True, reading.dialect, rules).model


@contextmanager
def _muted() -> Iterator[None]:
    def drop(_: logging.LogRecord) -> bool:
        return False

    for logger in (log, notices):
        logger.filters.insert(0, drop)
    try:
        yield
    finally:
        for logger in (log, notices):
            logger.removeFilter(drop)


def _has_seepage(model: Model) -> bool:
    return bool(model.water and model.water.head)


def _has_seepage_in_changing_ground(model: Model) -> bool:
    return _has_seepage(model) and changes_cells(model)


def _has_water_and_turned_supports(model: Model) -> bool:
    is_turned = (each.axes is not None or each.cylinder is not None for each in model.supports)
    return bool(model.water) and any(is_turned)


def _is_prestressed_and_heated_at_first(model: Model) -> bool:
    heats = [each for each in model.loads if isinstance(each, Temperature)]
    if not (model.initial and heats):
        return False
    timeline = timeline_of(model)
    return any(timeline.factors(each.path, True, each.stages)[0] for each in heats)


def _has_axisymmetric_quadratic_triangles(model: Model) -> bool:
    has_triangles = any(block.type.name == "tri6" for block in model.mesh.blocks)
    given = model.quadrature
    has_own_rule = isinstance(given, int) or "tri6" in (given or ())
    return model.kind == "axisymmetric" and has_triangles and not has_own_rule


def _has_ties(model: Model) -> bool:
    return any(isinstance(each, Tie) for each in model.constraints)


# What each rule is about, and whether it can matter to a model. The reader's rules are not here:
# they matter if a deck gives another model without them.
_TOPICS: dict[FormerRule, tuple[str, Callable[[Model], bool]]] = {
    FormerRule.WATER_ON_SEALED_FACES: ("water on sealed faces", _has_seepage),
    FormerRule.BURIED_DRAINS: ("buried heads and seepage faces", _has_seepage_in_changing_ground),
    FormerRule.WATER_ON_TURNED_SUPPORTS: (
        "water on supports with axes of their own", _has_water_and_turned_supports,
    ),
    FormerRule.INITIAL_TEMPERATURE_AGAIN: (
        "temperatures at time 0", _is_prestressed_and_heated_at_first,
    ),
    FormerRule.SEVEN_POINT_TRIANGLES: (
        "triangles in axisymmetry", _has_axisymmetric_quadratic_triangles,
    ),
    FormerRule.TIES_BY_NEAREST_POINT: ("the tolerance of ties", _has_ties),
}  # fmt: skip
