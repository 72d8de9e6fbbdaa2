"""Where and when heads, seepage faces and drains act, as stages dig faces free and cover them."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log, under_key
from gpuplast.flow.exposure import exposed_and_buried, node_mask, selected_in_stages
from gpuplast.flow.tied_faces import TiedFaces, tied_faces
from gpuplast.formula import evaluate
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import (
    boundary_facets,
    facet_nodes,
)
from gpuplast.model.ground import Drain, Head, SeepageFace, WaterCondition
from gpuplast.model.model import Model, changes_cells, up_of
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Timeline
from gpuplast.model.ties import Tie


class WaterBoundary(NamedTuple):
    """The conditions of one flow. The arrays are by node."""

    heads: HostArray  # prescribed, or NaN
    outlets: HostArray  # the head above which water leaves there, or NaN
    is_above_head: HostArray  # whether a head selects it, but lies lower
    owners: HostArray  # the place in `names` of the condition that acts there, or −1
    names: Sequence[str | None]
    tied_faces: Sequence[TiedFaces]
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
        # Water passes bolts and interfaces as if the mesh were not cut open.
        model, meshes = model.replace(mesh=model.mesh._closed), [each._closed for each in meshes]
        self._model, self._mesh, self._heights = model, model.mesh, model.mesh.points @ up_of(model)
        assert model.water
        self._conditions, self._meshes = model.water._conditions(), meshes
        self._present = dict(zip(meshes, present, strict=True))
        self._before_stages = before_stages
        self._is_used = {
            mesh: node_mask(mesh, mesh.nodes_of(np.arange(mesh.cell_count)))
            for mesh in self._present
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
        self._ties: dict[Tie, tuple[bool, ...]] = {}  # whether each acts, by time
        for tie in (each for each in model.constraints if isinstance(each, Tie)):
            with suppress(InputError):  # it is raised with those of the other constraints
                in_stages = timeline.acting(tie.stages)
                self._ties[tie] = (in_stages[0], *in_stages)

    def acting_at(self, time: int) -> tuple[bool, ...]:
        """For each condition and each tie, whether its `stages` include that time."""
        return tuple(acts[time] for acts in (*self._acting.values(), *self._ties.values()))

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
        tied = tied_faces(self._meshes[time], [t for t, acts in self._ties.items() if acts[time]])
        return WaterBoundary(heads, outlets, is_above_head, owners, names, tied, when)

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
            present = np.array([*self._present.values(), self._before_stages])
            exposed, is_buried = exposed_and_buried(self._model, condition.on, selected, present)
            selected = {mesh: exposed[mesh] | (selected[mesh] & is_buried) for mesh in selected}
            if isinstance(condition, SeepageFace) and is_buried.any():
                self._warn_of_buried_face(key, is_buried)
        return {mesh: np.flatnonzero(selected[mesh] & self._is_used[mesh]) for mesh in selected}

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
            is_buried = is_buried & ~node_mask(mesh, facet_nodes(mesh, boundary_facets(mesh)))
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
        if len({self._nodes_at(key, time).tobytes() for time in range(len(labels))}) == 1:
            self.caught[key] = checks.counted(counts[labels[1]], "node")
        if not any(counts.values()):
            or_buried = "it is buried or " * (not isinstance(self._conditions[key], Drain))
            log.warning(
                "%s never acts: in each of its stages, %sits cells are absent.", key, or_buried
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
