"""Putting a model under the former rules of the stored run that it resumes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from gpuplast.errors import InputError, log, notices
from gpuplast.model.model import Model
from gpuplast.model.rules import FormerRule, FormerRules
from gpuplast.model.source import DeckReading


def under_rules(model: Model, rules: FormerRules) -> Model:
    """The model as it is under `rules`. A deck is read again, and a script's changes are kept."""
    model = _as_read_under(model, rules)
    if (is_plain := FormerRule.PLAIN_COMPARISONS in rules) == model.mesh._has_plain_slack:
        return model
    return model.replace(mesh=replace(model.mesh, _has_plain_slack=is_plain))


def _as_read_under(model: Model, rules: FormerRules) -> Model:
    if rules == model._former_rules:
        return model
    if not (source := model._source) or not source.reading:
        return model.replace(_former_rules=rules)
    again = read_again(source.reading, rules)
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


def _merged(first: Any, second: Any, given: Any) -> Any:
    """A field of a model: the second reading's, with what a script has made of the first's."""
    if given is first:
        return second
    if not isinstance(given, tuple):
        return given
    if len(second) == len(first):
        counterparts = dict(zip(map(id, first), second, strict=True))
        return tuple(counterparts.get(id(entry), entry) for entry in given)
    of_deck = set(map(id, first))
    added = [entry for entry in given if id(entry) not in of_deck]
    if len(given) - len(added) < len(first):
        return given  # the fingerprint decides whether this is what the stored run had
    start = next((place for place, entry in enumerate(given) if id(entry) in of_deck), 0)
    return (*added[:start], *second, *added[start:])


def _merged_groups(first: Model, second: Model, given: Model) -> dict[str, Any]:
    """The groups of the second reading, and those that a script has added or replaced."""
    of_deck = first.mesh.groups
    own = {name: each for name, each in given.mesh.groups.items() if each is not of_deck.get(name)}
    return {**second.mesh.groups, **own}


def read_again(reading: DeckReading, rules: FormerRules) -> Model:
    """The model that a deck gives under `rules`."""
    from gpuplast.io.decks import read_job

    with muted():  # the first reading has said it all
        path, dialect, small_strain, is_searched, _ = reading
        return read_job(path, small_strain, dialect, rules, is_searched).model


@contextmanager
def muted() -> Iterator[None]:
    def drop(_: logging.LogRecord) -> bool:
        return False

    for logger in (log, notices):
        logger.filters.insert(0, drop)
    try:
        yield
    finally:
        for logger in (log, notices):
            logger.removeFilter(drop)
