"""Cutting a model's mesh open, and carrying all that it has by node over to the copies."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import InputError, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.cracks import Crack, cut_open, select_crack
from gpuplast.mesh.facets import FACET_KEY, facet_nodes
from gpuplast.model.conditions import Load, NodalForces, Temperature
from gpuplast.model.equations import Terms
from gpuplast.model.joints.bolt import Bolt
from gpuplast.model.joints.weld import welds_of
from gpuplast.model.model import Model, keyed_constraints, timeline_of
from gpuplast.model.nodes import AXES, Reference
from gpuplast.problem.active_cells import presence
from gpuplast.problem.joints.tightening import require_one_way, tightened
from gpuplast.terms.interface import Interface


def opened(model: Model) -> Model:
    """The model that is solved. Its lists start with the user's entries, in their places."""
    mesh, timeline = model.mesh, timeline_of(model)
    entries: dict[str, Any] = keyed_constraints(model)
    labels = {
        key: key if each.name is None else f"{key} {each.name!r}"
        for key, each in entries.items()
        if isinstance(each, Bolt | Interface)
    }
    references, loads, supports = list(model.references), list[Load](), list[Any]()
    present = presence(mesh, model.stages)
    for key, label in labels.items():
        with under_key(label):
            if model.analysis.refine:
                raise InputError(
                    "it does not carry over to a refined mesh. Set mesh.refine in place of "
                    "analysis.refine."
                )
            entry = entries[key]
            crack, has_side = select_crack(mesh, entry.on, entry.side)
            if isinstance(entry, Interface):
                entries[key] = replace(
                    entry, _crack=crack, _has_side=has_side, _is_searched=timeline.is_search
                )
                continue
            require_one_way(entry)
            if entry.reference is None:
                point = f"shortening of {key}"
                references.append(
                    Reference(point, mesh.centroids[crack.first[:, 0]].mean(axis=0).tolist())
                )
                has_both = present[1:, crack.first[:, 0]] & present[1:, crack.second[:, 0]]
                is_there = np.asarray(has_both.any(axis=1))
                entry, forces, holds = tightened(entry, point, model, timeline, is_there)
                loads, supports = loads + forces, supports + holds
            entries[key] = replace(entry, _crack=crack)
    cutting = {label: entries[key] for key, label in labels.items()}
    bolted = _require_apart(mesh, cutting)
    whole = Crack(*map(np.vstack, zip(*(each._crack for each in cutting.values()), strict=True)))
    cut = cut_open(mesh, whole, bolted)

    def listed(table: str) -> list[Any]:
        return [each for each in entries.values() if each._table == table]

    acting = []
    for label, each in cutting.items():
        if isinstance(each, Interface) and each._crack:
            with under_key(label):
                acting.append((each._crack, timeline.acting(each.stages)))
    for key, each in entries.items():
        if isinstance(each, Terms):  # the rows of references come after the copies
            is_later = each.rows >= mesh.node_count
            entries[key] = replace(
                each, rows=each.rows + is_later * (cut.node_count - mesh.node_count)
            )
    given = _carried_over(model, cut)
    return given.replace(
        references=references, loads=[*given.loads, *loads], interfaces=listed("interface"),
        supports=[*given.supports, *supports],
        constraints=[*listed("constraint"), *welds_of(acting, timeline.names)],
    )  # fmt: skip


def _require_apart(mesh: Mesh, cutting: dict[str, Any]) -> HostArray:
    """Interfaces may meet but share no facet, and a bolt meets nothing. Returns bolts' nodes."""
    labels = list(cutting)
    cracks = [each._crack for each in cutting.values()]
    nodes = [facet_nodes(mesh, crack.first) for crack in cracks]
    is_bolt = np.array([isinstance(each, Bolt) for each in cutting.values()])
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
