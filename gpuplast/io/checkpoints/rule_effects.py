"""Whether the former rules that a resumed run keeps can make it differ from a fresh one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.errors import InputError, log
from gpuplast.formula import Formula
from gpuplast.io.checkpoints.fingerprint import digest_as_read
from gpuplast.io.checkpoints.former_rules import muted, read_again
from gpuplast.mesh import Mesh
from gpuplast.mesh.selection import select_facets, select_nodes
from gpuplast.model.conditions import Load, Support, Temperature
from gpuplast.model.constraints import Spring
from gpuplast.model.formulation import formulations_of
from gpuplast.model.model import Model, changes_cells, timeline_of
from gpuplast.model.nodes import Nodes
from gpuplast.model.oversights import texts_in
from gpuplast.model.rules import NO_FORMER_RULES, FormerRule
from gpuplast.model.ties import Tie
from gpuplast.terms.base import TermConstraint

_SAME_WEIGHT = 1e-9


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


def _is_read_otherwise_today(model: Model) -> bool:
    if not (model._source and (reading := model._source.reading)):
        return False
    try:
        fresh = read_again(reading, NO_FORMER_RULES)
    except InputError:
        return True
    kept = reading.model
    if _digest_of_meaning(fresh) != _digest_of_meaning(kept):
        return True
    return any(  # a dialect says how far a node may overhang
        _tie_differently(kept.mesh, replace(former, _by_nearest_point=True), present)
        for former, present in zip(_ties(kept), _ties(fresh), strict=True)
        if FormerRule.TIES_BY_NEAREST_POINT in model._former_rules
    )


def _digest_of_meaning(model: Model) -> str:
    """A digest of a deck's model, less the way in which cells take temperatures that are alike."""
    has_fitted_cells = any(block.type.name in ("quad8", "hex20") for block in model.mesh.blocks)

    def plain(load: Load) -> Load:
        if not isinstance(load, Temperature):
            return load
        matters = has_fitted_cells and np.ptp(load._at_nodes(model.mesh)) > 0
        return load if matters else replace(load, _is_multilinear=False)

    return digest_as_read(model.replace(loads=list(map(plain, model.loads))))


def _has_seepage(model: Model) -> bool:
    return bool(model.water and model.water.head)


def _has_seepage_in_changing_ground(model: Model) -> bool:
    return _has_seepage(model) and changes_cells(model)


def _has_water_and_turned_supports(model: Model) -> bool:
    is_turned = (each.axes is not None or each.cylinder is not None for each in model.supports)
    return bool(model.water and model.water.ratio is None) and any(is_turned)


def _starts_with_more_than_stress(model: Model) -> bool:
    """Whether springs, a temperature or a prescribed displacement act in its initial state."""
    if not model.initial:
        return False
    timeline = timeline_of(model)

    def acts_at_first(given: Load | Support) -> bool:
        return bool(timeline.acting(given.stages)[0] and timeline.factors(given.path, True)[0])

    springs = (each for each in model.constraints if isinstance(each, Spring | TermConstraint))
    return (
        any(timeline.acting(each.stages)[0] for each in springs)
        or any(acts_at_first(each) for each in model.loads if isinstance(each, Temperature))
        or any(acts_at_first(each) for each in model.supports if _moves_nodes(each))
    )


def _moves_nodes(support: Support) -> bool:
    values = (getattr(support, key) for key in ("ux", "uy", "uz", "rx", "ry", "rz"))
    return any(value.any() if isinstance(value, np.ndarray) else value for value in values)


def _has_other_triangles_today(model: Model) -> bool:
    if model.kind != "axisymmetric":
        return False
    kept, fresh = map(formulations_of, (model, model.replace(_former_rules=NO_FORMER_RULES)))
    return list(kept.listed) != list(fresh.listed)


def _ties_other_nodes_today(model: Model) -> bool:
    return any(
        (model.analysis.refine and tie.tolerance is None)  # today, refinement keeps its reach
        or _tie_differently(model.mesh, replace(tie, _by_nearest_point=True), tie)
        for tie in _ties(model)
    )


def _averages_ties_today(model: Model) -> bool:
    """Where the meshes match, or the first refines the second, both rules give the same."""
    if not (ties := [tie for tie in _ties(model) if not tie._by_nodes]):
        return False
    nodes, changes = Nodes(formulations_of(model), ()), list[Any]()
    with muted(), suppress(InputError):  # then only the former tolerance ties it, which is told
        changes += [
            tie._relation(nodes).matrix - replace(tie, _by_nodes=True)._relation(nodes).matrix
            for tie in ties
        ]
    is_changed = any(np.abs(each.data).max(initial=0.0) > _SAME_WEIGHT for each in changes)
    return is_changed or bool(model.analysis.refine)


def _ties(model: Model) -> list[Tie]:
    return [each for each in model.constraints if isinstance(each, Tie)]


def _tie_differently(mesh: Mesh, first: Tie, second: Tie) -> bool:
    """Whether two ties of the same surfaces hold other nodes, or hold them to other points."""
    nodes, facets = select_nodes(mesh, first.on), select_facets(mesh, first.to, first.side)
    one, other = (tie._joint(mesh, nodes, facets) for tie in (first, second))
    if not np.array_equal(one.nodes[one.is_tied], other.nodes[other.is_tied]):
        return True
    change = one.weights[one.is_tied] - other.weights[other.is_tied]
    return bool(np.abs(change.data).max(initial=0.0) > _SAME_WEIGHT)


def _compares_otherwise_today(model: Model) -> bool:
    """Whether any formula has other values at the nodes or centroids."""
    mesh = model.mesh
    given = [model.materials, model.supports, model.loads, model.constraints, model.stages]
    given += [model.probes, model.elements, [model.water, model.initial]]
    for text in {text for text in texts_in(given) if set(text) & set("<=>")} - mesh.groups.keys():
        for points in (mesh.points, mesh.centroids):
            with suppress(InputError):  # it is a name, or has no value at some of those points
                formula = Formula(text)
                if np.any(formula(points, mesh.slack) != formula(points, float(mesh.slack))):
                    return True
    return False


# What each rule is about, and whether it can matter to a model. The reader's rules are not here:
# they matter if a deck gives another model without them.
_TOPICS: dict[FormerRule, tuple[str, Callable[[Model], bool]]] = {
    FormerRule.WATER_ON_SEALED_FACES: ("water on sealed faces", _has_seepage),
    FormerRule.BURIED_DRAINS: ("buried heads and seepage faces", _has_seepage_in_changing_ground),
    FormerRule.WATER_ON_TURNED_SUPPORTS: (
        "water on supports with axes of their own", _has_water_and_turned_supports,
    ),
    FormerRule.INITIAL_TEMPERATURE_AGAIN: ("what acts at time 0", _starts_with_more_than_stress),
    FormerRule.SEVEN_POINT_TRIANGLES: ("triangles in axisymmetry", _has_other_triangles_today),
    FormerRule.TIES_BY_NEAREST_POINT: ("the tolerance of ties", _ties_other_nodes_today),
    FormerRule.TIES_BY_NODES: ("ties between unlike meshes", _averages_ties_today),
    FormerRule.PLAIN_COMPARISONS: ("comparisons in formulas", _compares_otherwise_today),
}  # fmt: skip
