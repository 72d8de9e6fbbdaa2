"""Cutting a model's mesh open, and carrying all that it has by node over to the copies."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import InputError, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.cracks import Crack, cut_open, select_crack
from gpuplast.mesh.facets import FACET_KEY, facet_nodes
from gpuplast.model.conditions import Load, NodalForces, Support, Temperature
from gpuplast.model.equations import Terms
from gpuplast.model.joints.bolt import Bolt
from gpuplast.model.joints.weld import Weld, welds_of
from gpuplast.model.model import Model, keyed_constraints, timeline_of
from gpuplast.model.nodes import AXES, Reference
from gpuplast.model.relations import Constraint
from gpuplast.model.stages import Timeline
from gpuplast.problem.active_cells import presence
from gpuplast.problem.joints.tightening import require_one_way, tightened
from gpuplast.terms.interface import Interface


def opened(model: Model) -> Model:
    """The model that is solved. Its lists start with the user's entries, in their places."""
    timeline, entries = timeline_of(model), keyed_constraints(model)
    present, tightening = presence(model.mesh, model.stages), _Tightening([], [], [])
    joints: dict[str, Any] = {}  # the bolts and interfaces with their cracks, by label
    for key, entry in entries.items():
        if isinstance(entry, Bolt | Interface):
            with under_key(label := entry._label(key)):
                joint = _with_crack(entry, model, timeline)
                if isinstance(joint, Bolt):
                    joint = _with_reference(joint, key, model, timeline, present, tightening)
            entries[key] = joints[label] = joint
    bolted = _require_apart(model.mesh, joints)
    cut = cut_open(model.mesh, Crack.joined(each._crack for each in joints.values()), bolted)
    welds, given = _welds(joints, timeline), _carried_over(model, cut)
    constraints = [
        _renumbered(each, model.mesh, cut)
        for each in entries.values()
        if each._table == "constraint"
    ]
    return given.replace(
        references=[*given.references, *tightening.references],
        loads=[*given.loads, *tightening.loads],
        supports=[*given.supports, *tightening.supports],
        interfaces=[each for each in joints.values() if isinstance(each, Interface)],
        constraints=[*constraints, *welds],
    )


class _Tightening(NamedTuple):
    """What the bolts add to the model's lists."""

    references: list[Reference]
    loads: list[Load]
    supports: list[Support]


def _with_crack(joint: Bolt | Interface, model: Model, timeline: Timeline) -> Bolt | Interface:
    if model.analysis.refine:
        raise InputError(
            "it does not carry over to a refined mesh. Set mesh.refine in place of analysis.refine."
        )
    crack, has_side = select_crack(model.mesh, joint.on, joint.side)
    if isinstance(joint, Bolt):
        return replace(joint, _crack=crack)
    return replace(joint, _crack=crack, _has_side=has_side, _is_searched=timeline.is_search)


def _with_reference(
    bolt: Bolt, key: str, model: Model, timeline: Timeline, present: HostArray, added: _Tightening
) -> Bolt:
    """A bolt that has no reference point gets one, which is `added` with its loads and supports."""
    require_one_way(bolt)
    if bolt.reference is not None:
        return bolt
    assert bolt._crack
    first, second = (facets[:, 0] for facets in bolt._crack)
    point = Reference(f"shortening of {key}", model.mesh.centroids[first].mean(axis=0).tolist())
    is_there = np.asarray((present[1:, first] & present[1:, second]).any(axis=1))
    bolt, loads, supports = tightened(bolt, point.name, model, timeline, is_there)
    added.references.append(point)
    added.loads.extend(loads)
    added.supports.extend(supports)
    return bolt


def _welds(joints: dict[str, Any], timeline: Timeline) -> list[Weld]:
    """What keeps the interfaces among the `joints` shut, outside their stages."""
    acting = {}
    for label, joint in joints.items():
        if isinstance(joint, Interface) and joint._crack:
            with under_key(label):
                acting[label] = joint._crack, timeline.acting(joint.stages)
    return welds_of(acting, timeline.names)


def _renumbered(constraint: Constraint, mesh: Mesh, cut: Mesh) -> Constraint:
    """Equations by rows must know that those of reference points now come after the copies."""
    if not isinstance(constraint, Terms):
        return constraint
    shifts = (constraint.rows >= mesh.node_count) * (cut.node_count - mesh.node_count)
    return replace(constraint, rows=constraint.rows + shifts)


def _require_apart(mesh: Mesh, joints: dict[str, Any]) -> HostArray:
    """Interfaces may meet but share no facet, and a bolt meets nothing. Returns bolts' nodes."""
    labels = list(joints)
    cracks = [each._crack for each in joints.values()]
    nodes = [facet_nodes(mesh, crack.first) for crack in cracks]
    is_bolt = np.array([isinstance(each, Bolt) for each in joints.values()])
    for noun, members, matters in (
        ("facets", [np.vstack(crack) @ FACET_KEY for crack in cracks], np.ones_like(is_bolt)),
        ("nodes", nodes, is_bolt),
    ):
        owners, joined = np.arange(len(labels)).repeat(list(map(len, members))), np.hstack(members)
        order = np.argsort(joined, kind="stable")
        shared = np.flatnonzero(np.diff(joined[order]) == 0)
        pairs = owners[order][[shared, shared + 1]]
        if (pairs := pairs[:, matters[pairs].any(axis=0)]).size:
            raise InputError(
                f"it shares {noun} with {labels[pairs[0, 0]]}. Select others for one of them.",
                labels[pairs[1, 0]],
            )
    return distinct([own for own, matters in zip(nodes, is_bolt, strict=True) if matters])


def _carried_over(model: Model, cut: Mesh) -> Model:
    """The model on the mesh `cut`. A copy has the values of its node, and shares its force."""
    assert cut._copies
    (sources, follows), count = cut._copies, model.mesh.node_count

    def spread(values: Any) -> Any:
        is_by_node = isinstance(values, np.ndarray) and values.shape[:1] == (count,)
        return values[sources] if is_by_node else values

    def carried(load: Load) -> Load:
        if not isinstance(load, Temperature | NodalForces):
            return load
        value, rows = load.value, load._nodes
        if rows is None:
            value, nodes = spread(value), np.arange(len(sources))
        else:
            places = np.full(count, -1)
            places[rows] = np.arange(len(rows))
            rows = nodes = np.flatnonzero(places[sources] >= 0)
            value = np.asarray(value)[places[sources[rows]]]
        if isinstance(load, NodalForces) and np.shape(value) == (len(nodes), cut.dimension):
            shares = ~follows / np.bincount(sources, ~follows)[sources]
            value = value * shares[nodes, None]
        return replace(load, value=value, _nodes=rows)

    return model.replace(
        mesh=cut,
        loads=list(map(carried, model.loads)),
        supports=[
            replace(each, **{key: spread(getattr(each, key)) for key in AXES})
            for each in model.supports
        ],
        initial_temperature=spread(model.initial_temperature),
    )
