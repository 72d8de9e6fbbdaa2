"""Where and when heads, seepage faces and drains act, as stages dig faces free and cover them."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.errors import EmptySelectionError, InputError, log, under_key
from gpuplast.formula import evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_nodes,
    facets_within,
    node_set_classes,
    whole_facets,
)
from gpuplast.mesh.selection import Selection, find_group, select_nodes
from gpuplast.model.ground import Drain, Head, SeepageFace, WaterCondition
from gpuplast.model.model import Model, changes_cells, up_of
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Timeline


class WaterBoundary(NamedTuple):
    """The conditions of one flow. The arrays are by node."""

    heads: HostArray  # prescribed, or NaN
    outlets: HostArray  # the head above which water leaves there, or NaN
    is_above_head: HostArray  # whether a head selects it, but lies lower
    owners: HostArray  # the place in `names` of the condition that acts there, or −1
    names: Sequence[str | None]
    when: str  # for messages, as in " in stage 'dig'". Without stages it is empty


class WaterConditions:
    """A model's heads, seepage faces and drains, at time 0 and in each stage.

    Those are the `times` here, counted from 0. Time 0 has the conditions of the first stage.
    """

    def __init__(
        self, model: Model, timeline: Timeline, present: HostArray, meshes: Sequence[Mesh],
        before_stages: HostArray,
    ) -> None:  # fmt: skip
        """For each time, `present` marks the active cells, and `meshes` has only those.

        The first stage frees or covers faces of the cells `before_stages`, even where no initial
        state is solved on those.
        """
        assert model.water
        self._model, self._mesh, self._heights = model, model.mesh, model.mesh.points @ up_of(model)
        self._conditions, self._meshes = model.water._conditions(), meshes
        self._present = dict(zip(meshes, present, strict=True))
        self._before_stages = before_stages
        self._is_used = {
            mesh: _mask(mesh, mesh.nodes_of(np.arange(mesh.cell_count))) for mesh in self._present
        }
        self._labels = ["at time 0", *(f"in stage {name!r}" for name in timeline.names)]
        self._acting: dict[str, tuple[bool, ...]] = {}
        self._nodes: dict[str, dict[Mesh, HostArray]] = {}
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        for key, condition in self._conditions.items():
            with under_key(key):
                if condition.name is not None:
                    checks.text(condition.name, "name")
                in_stages = timeline.acting(condition.stages)
                self._acting[key] = (in_stages[0], *in_stages)
                self._nodes[key] = self._acting_nodes(key, condition)
            self._describe(key)

    def acting_at(self, time: int) -> tuple[bool, ...]:
        """For each condition, whether its `stages` include that time."""
        return tuple(acts[time] for acts in self._acting.values())

    def boundary_at(self, time: int) -> WaterBoundary:
        mesh, heights = self._mesh, self._heights
        label = self._labels[time if self._model.initial else max(time, 1)]
        when = f" {label}" if self._model.stages else ""
        heads, outlets = np.full((2, mesh.node_count), np.nan)
        is_above_head, owners = np.zeros(mesh.node_count, dtype=bool), np.full(mesh.node_count, -1)
        for index, (key, condition) in enumerate(self._conditions.items()):  # heads come first
            if not len(nodes := self._nodes_at(key, time)):
                continue
            with under_key(key):
                levels = _levels(condition, mesh, nodes, heights)
                if not isinstance(condition, Head):
                    is_lowest = np.isnan(heads[nodes]) & ~(outlets[nodes] <= levels)
                    outlets[nodes[is_lowest]], owners[nodes[is_lowest]] = levels[is_lowest], index
                    continue
                is_wet = heights[nodes] <= levels + mesh.slack
                is_above_head[nodes[~is_wet]] = True
                nodes, levels = nodes[is_wet], levels[is_wet]
                if (differs := np.abs(heads[nodes] - levels) > mesh.slack).any():
                    node = nodes[differs.argmax()]
                    raise InputError(
                        f"it contradicts head[{owners[node]}] at {mesh.place(mesh.points[node])}"
                        f"{when}. Leave the shared nodes out of one selection, or give the two "
                        "heads different stages."
                    )
            heads[nodes], owners[nodes] = levels, np.where(owners[nodes] < 0, index, owners[nodes])
        names = [condition.name for condition in self._conditions.values()]
        return WaterBoundary(heads, outlets, is_above_head, owners, names, when)

    def _nodes_at(self, key: str, time: int) -> HostArray:
        nodes = self._nodes[key][self._meshes[time]]
        return nodes if self._acting[key][time] else nodes[:0]

    def _acting_nodes(self, key: str, condition: WaterCondition) -> dict[Mesh, HostArray]:
        """For each set of active cells, the nodes on which a condition can act."""
        with nullcontext() if isinstance(condition, SeepageFace) else under_key("on"):
            selected = selected_in_stages(self._mesh, list(self._present), condition.on)
        ever = np.logical_or.reduce(list(selected.values()))
        if isinstance(condition, Head) and ever.any():
            self._require_wet_node(condition, np.flatnonzero(ever))
        is_face = not isinstance(condition, Drain) and changes_cells(self._model)
        if is_face and FormerRule.BURIED_DRAINS not in self._model._former_rules:
            exposed, is_buried = self._exposed_and_buried(selected, ever)
            selected = {mesh: exposed[mesh] | (selected[mesh] & is_buried) for mesh in selected}
            if isinstance(condition, SeepageFace) and is_buried.any():
                self._warn_of_buried_face(key, is_buried)
        return {mesh: np.flatnonzero(selected[mesh] & self._is_used[mesh]) for mesh in selected}

    def _exposed_and_buried(
        self, selected: dict[Mesh, HostArray], ever: HostArray
    ) -> tuple[dict[Mesh, HostArray], HostArray]:
        """The nodes of each stage's whole boundary facets, and those that are buried on purpose.

        The latter are on no such facet in any stage. Nor are they joined, through other selected
        nodes, to a facet that is dug free or covered, or to a whole cell that comes or goes.
        """
        whole, present = self._mesh, np.array([*self._present.values(), self._before_stages])
        facets, corners = facets_within(whole, ever)
        classes, has_cell = node_set_classes(corners), present[:, facets[:, 0]]
        cell_counts = np.array([np.bincount(classes, each)[classes] for each in has_cell])
        is_outer = has_cell & (cell_counts == 1)
        exposed = {
            mesh: _mask(whole, facet_nodes(whole, whole_facets(whole, facets[outer], chosen)))
            for (mesh, chosen), outer in zip(selected.items(), is_outer[:-1], strict=True)
        }
        is_freed = is_outer.any(axis=0) & (cell_counts == 2).any(axis=0)
        is_changing = _mask(whole, facet_nodes(whole, whole_facets(whole, facets[is_freed], ever)))
        comes_or_goes = present.any(axis=0) & ~present.all(axis=0)
        for _, block in whole.split(np.flatnonzero(comes_or_goes)):
            is_changing[block.nodes[ever[block.nodes].all(axis=1)]] = True
        pieces = _pieces(whole, ever)
        is_buried = ever & ~np.isin(pieces, pieces[is_changing])
        return exposed, is_buried & ~np.logical_or.reduce(list(exposed.values()))

    def _require_wet_node(self, head: Head, nodes: HostArray) -> None:
        heights = self._heights
        if (heights[nodes] > _levels(head, self._mesh, nodes, heights) + self._mesh.slack).all():
            raise InputError(
                f"all its nodes lie above it, the lowest at {heights[nodes].min():g}. Give the "
                "level of the water, not its depth or its pressure.",
                "value",
            )

    def _warn_of_buried_face(self, key: str, is_buried: HostArray) -> None:
        for mesh in self._present:
            is_buried = is_buried & ~_mask(mesh, facet_nodes(mesh, boundary_facets(mesh)))
        if is_buried.any():
            log.warning(
                "%s has nodes inside the ground that no stage frees, as at %s, so those act as a "
                "drain all along. If that is meant, give them as a water.drain.",
                key, self._mesh.place(self._mesh.points[is_buried.argmax()]),
            )  # fmt: skip

    def _describe(self, key: str) -> None:
        """Say how many nodes a condition has at each time, and warn if that cannot be meant."""
        model, labels = self._model, self._labels
        counts = {label: len(self._nodes_at(key, time)) for time, label in enumerate(labels)}
        if not model.initial:
            del counts[labels[0]]
        self.caught[key] = ", ".join(
            f"{checks.counted(count, 'node')} {label}" for label, count in counts.items()
        )
        if len(set(counts.values())) == 1:
            self.caught[key] = checks.counted(counts[labels[1]], "node")
        if not any(counts.values()):
            log.warning(
                "%s never acts: in each of its stages, it is buried or its cells are absent.", key
            )
        elif (
            model.initial
            and self._conditions[key].stages is not None
            and all(self._acting[key])
            and counts[labels[0]]
        ):
            log.warning(
                "%s acts in the first stage, and so at time 0 too, where what it does is part of "
                "the initial state. To see the ground respond, put a named stage before its first.",
                key,
            )


def selected_in_stages(
    whole: Mesh, meshes: Sequence[Mesh], selection: Selection
) -> dict[Mesh, HostArray]:
    """The mask of the nodes that a selection picks in each of the `meshes`, absent or not."""
    if find_group(whole, selection):  # water does not ask which cell a group's facet belongs to
        return dict.fromkeys(meshes, _mask(whole, select_nodes(whole, selection)))
    selected = {mesh: np.zeros(whole.node_count, dtype=bool) for mesh in meshes}
    for mesh, is_selected in selected.items():
        with suppress(EmptySelectionError) if mesh is not whole else nullcontext():
            is_selected[select_nodes(mesh, selection)] = True
    return selected


def _levels(
    condition: WaterCondition, mesh: Mesh, nodes: HostArray, heights: HostArray
) -> HostArray:
    """At each node: the value of a head, or the head above which water leaves."""
    if isinstance(condition, Head):
        with under_key("value"):
            return evaluate(condition.value, mesh.points[nodes], mesh.slack)
    if isinstance(condition, SeepageFace) or condition.level is None:
        return np.asarray(heights[nodes])
    with under_key("level"):
        levels = evaluate(condition.level, mesh.points[nodes], mesh.slack)
    return np.asarray(np.maximum(levels, heights[nodes]))


def _pieces(mesh: Mesh, chosen: HostArray) -> HostArray:
    """A number for each node, which is equal for `chosen` nodes that cells join."""
    firsts, others = [], []
    for block in mesh.blocks:
        is_chosen = chosen[block.nodes]
        cells, places = is_chosen.nonzero()
        firsts.append(block.nodes[cells, is_chosen.argmax(axis=1)[cells]])
        others.append(block.nodes[cells, places])
    return graphs.components(mesh.node_count, np.concatenate(firsts), np.concatenate(others))


def _mask(mesh: Mesh, nodes: HostArray) -> HostArray:
    mask = np.zeros(mesh.node_count, dtype=bool)
    mask[nodes] = True
    return mask
