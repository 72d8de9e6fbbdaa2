"""Warnings of input that is valid, but does not act as it reads."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.errors import InputError, log
from gpuplast.formula import Formula
from gpuplast.model.ground import warn_of_missing_weight
from gpuplast.model.model import Model, keyed_constraints
from gpuplast.model.settings import Analysis
from gpuplast.model.stages import Timeline

_NAMING_KEYS = ("name", "stages", "reference")


def warn_of_oversights(model: Model, timeline: Timeline) -> None:
    """The model must have passed its checks."""
    if model.analysis.type == "load-path" and model.analysis.tolerance != Analysis.tolerance:
        log.warning(
            "A load path does not heed analysis.tolerance, which only ends a search or locates a "
            "peak. Newton's method heeds solver.tolerance."
        )
    warn_of_missing_weight(model.materials)
    _warn_of_unused_k0(model)
    _warn_of_sized_down(model)
    if not (model.initial or timeline.is_timed):
        _warn_of_skipped_start(model, timeline)
    if model.mesh.dimension == 2:
        _warn_of_z(model)


def texts_in(given: Any) -> Iterator[str]:
    """The texts in some entries of a model that may be formulas."""
    if isinstance(given, str):
        yield given
    elif is_dataclass(given):
        keys = [each.name for each in fields(given) if each.init and each.name not in _NAMING_KEYS]
        yield from texts_in([getattr(given, key) for key in keys])
    elif isinstance(given, list | tuple):
        for entry in given:
            yield from texts_in(entry)


def _warn_of_unused_k0(model: Model) -> None:
    given = [index for index, material in enumerate(model.materials) if material.k0 is not None]
    if given and not model.initial:
        log.warning(
            "The k0 of material[%d] is not used, since the model has no initial stress. The "
            "horizontal stress follows from Poisson's ratio instead. Add [initial], with a k0.",
            given[0],
        )
    elif given and model.initial and model.initial.stress is not None:
        log.warning(
            "The k0 of material[%d] is not used, since the initial stress is given by its "
            "components. Remove that k0, or initial.stress.",
            given[0],
        )


def _warn_of_sized_down(model: Model) -> None:
    """A vector along one axis needs no size, so one such as 9.81 was meant as an acceleration."""
    sizes = [] if model.down is None else [abs(each) for each in model.down if each]
    if len(sizes) == 1 and not np.isclose(sizes[0], 1):
        log.warning(
            "Only the direction of gravity is used, and not its size %g. Give model.down the size "
            "1, and each material its weight per volume as unit_weight.",
            sizes[0],
        )


def _warn_of_skipped_start(model: Model, timeline: Timeline) -> None:
    """Time 0 is never solved, so a path that falls from there does not reach its first factor."""
    paths: dict[str, Any] = {}
    tables: dict[str, Any] = {"support": model.supports, "load": model.loads}
    for kind, entries in tables.items():
        for index, entry in enumerate(entries):
            if timeline.acting_mask(entry.stages)[0]:
                if entry.path is None:
                    paths["steps.path"] = timeline.leg_path
                elif checks.is_list(entry.path):
                    paths[f"{kind}[{index}].path"] = entry.path
    for key, (first, second, *_) in paths.items():
        if first * (second - first) < 0:
            log.warning(
                "The factor %g at the start of %s is never applied: the body starts unloaded, and "
                "the first step goes straight to a later factor. Start every path with 0, as in "
                "[0, 1, 0].",
                first, key,
            )  # fmt: skip


def _warn_of_z(model: Model) -> None:
    given = [model.materials, model.supports, model.loads, model.stages, model.elements]
    given += [model.probes, model.sections, model.diagrams, [*keyed_constraints(model).values()]]
    given += [[model.water, model.initial, model.initial_temperature, model.output.cut]]
    names = {*model.mesh.groups, *(each.name for each in model.references)}
    for text in sorted({text for text in texts_in(given) if "z" in text} - names):
        with suppress(InputError):  # it is no formula
            if Formula(text).uses("z"):
                log.warning(
                    "The formula %r uses z, which is 0 everywhere in a 2D model. Its coordinates "
                    "are x and y.",
                    text,
                )
