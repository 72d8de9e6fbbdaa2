"""What is solved in each stage: the unknowns, and the forces and displacements that act on them."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, located
from gpuplast.materials.kinds import may_read_time
from gpuplast.model.amplitudes import Amplitude
from gpuplast.model.model import Model, ground_stages
from gpuplast.model.nodes import Nodes
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Timeline
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.constraint_maps import ConstraintMaps
from gpuplast.problem.constraints import ResolvedConstraints
from gpuplast.problem.loads import Loads
from gpuplast.problem.loads.patterns import PackedMask, Patterns
from gpuplast.problem.supports import Holds, Reactions, Supports

if TYPE_CHECKING:
    from gpuplast.problem.elimination import Elimination
    from gpuplast.terms.bars.resolved import ResolvedBars


@dataclass(frozen=True, eq=False)
class ResolvedStage:
    """All that acts in one stage. Its arrays are (rows, d), and belong to that stage's q."""

    active: ActiveCells
    elimination: "Elimination | None"  # gives u = T q; None where q is just u
    packed_free: PackedMask
    holds: Holds
    forces: Patterns
    reactions: Reactions
    acting_elements: dict[str, HostArray]  # of each term, by its key
    gap_loads: HostArray | None  # all loads on the eliminated entries, whose gaps take no force

    @property
    def free(self) -> HostArray:
        """The mask of the unknowns."""
        return self.packed_free.unpacked()

    @property
    def is_eliminated(self) -> HostArray:
        """The mask of the entries that constraints set. In q, those hold the constraints' gaps."""
        if not self.elimination:
            return np.zeros_like(self.free)
        return self.elimination.is_given.reshape(self.free.shape)

    def has_same_body(self, other: "ResolvedStage") -> bool:
        """Whether both have the same cells, constraint map and elements of other terms."""
        return (
            self.active is other.active
            and self.elimination is other.elimination
            and all(
                np.array_equal(mask, other.acting_elements[key])
                for key, mask in self.acting_elements.items()
            )
        )


class ResolvedStages:
    """The stages of a model, in `listed`. `first` is what acts at time 0.

    That is the first stage, unless the model has an initial state with other cells.
    `has_stiffness` marks the rows that a cell or a term holds in some stage.
    """

    def __init__(
        self,
        model: Model,
        nodes: Nodes,
        timeline: Timeline,
        loads: Loads,
        active_cells: Sequence[ActiveCells],
        bars: "ResolvedBars | None" = None,
    ) -> None:
        """`active_cells` are those of time 0, and then those of each stage."""
        self._nodes, self._loads, self._timeline = nodes, loads, timeline
        self._former_rules = model._former_rules
        self._supports = supports = Supports(model.supports, nodes, timeline)
        self.constraints = constraints = ResolvedConstraints(model, nodes, timeline, bars)
        self.caught = supports.caught | constraints.caught
        needs_map = bool(constraints.has_relations or model.references)
        self.maps = ConstraintMaps(nodes, supports, [*constraints.relations.values()], needs_map)
        self.has_stiffness = np.arange(nodes.shape[0]) < nodes.first_reference
        self.has_stiffness[nodes.first_pressure_row :] = True
        for term in constraints.terms.values():
            self.has_stiffness[term.incidence.indices] = True
        self._idle: dict[tuple[Any, ...], HostArray] = {}  # the last stage's, for the next
        self._last_loads: tuple[Any, ...] = (None,) * 4
        self.listed = [
            self._resolve(stage, supports.span(stage), active)
            for stage, active in enumerate(active_cells[1:])
        ]
        self.first = self.listed[0]
        if active_cells[0] is not active_cells[1]:
            self.first = replace(self._resolve(0, slice(1), active_cells[0]), reactions={})
        loads.require_all_found()
        constraints.require_all_found()
        is_switching = self._switching_stages(model)
        may_creep = any(map(may_read_time, model.materials))  # then time alone is a change
        for index, stage in enumerate(model.stages):
            if (
                (index or stage.name is None)
                and not (is_switching[index] or may_creep or stage.duration != 1)
                and self._is_empty(model, index)
            ):
                raise InputError(
                    "it is empty: no cell, material, support, constraint, load or water changes in "
                    "it. Give it cells to remove or add, name it among the stages of one of those, "
                    "or leave it out.",
                    f"stage[{index}]",
                )

    def gathered(self, forces: HostArray) -> Any:
        """The forces on the q of time 0, for those on u."""
        return _on_unknowns(self.first.elimination, forces)

    def supported_directions(self, stage: int) -> HostArray:
        """For each row, the projector (d, d) onto the directions that supports keep water off."""
        if FormerRule.WATER_ON_TURNED_SUPPORTS in self._former_rules:
            along_axes = self._supports.along_axes(stage)
            return np.asarray(along_axes[:, :, None] & np.eye(along_axes.shape[1], dtype=bool))
        return self._supports.projectors(stage)

    def dependencies(self) -> Any:
        """A sparse matrix with the entries that T has in any stage, or None if there is no T."""
        matrices = [each.dependencies() for each in self.maps.eliminations]
        return sum(matrices[1:], matrices[0]) if matrices else None

    def _resolve(self, stage: int, times: slice, active: ActiveCells) -> ResolvedStage:
        nodes, supports, constraints = self._nodes, self._supports, self.constraints
        is_absent = active.absent_rows(nodes.shape[0], nodes.first_reference)
        acting = constraints.acting_elements(stage, active.present, is_absent)
        with self._naming(stage):
            relations = constraints.acting_relations(stage, active, is_absent)
            elimination, held = self.maps.in_stage(stage, relations)
        if (key := (elimination, *(mask.tobytes() for mask in acting.values()))) not in self._idle:
            self._idle = {key: self._idle_entries(elimination, acting)}
        holds, is_idle = supports.holds(stage, held), self._idle[key]
        free = ~(holds.fixed | is_idle | is_absent[:, None])
        forces, gap_loads = self._forces(stage, times, active, elimination)
        if elimination:
            with self._naming(stage):
                if elimination.may_conflict:
                    elimination.check_conflicts(free, self._prescribed(stage, holds))
                self._require_carried(forces, times, is_idle & ~holds.fixed)
        reactions = supports.reactions(stage, held)
        return ResolvedStage(
            active, elimination, PackedMask(free), holds, forces, reactions, acting, gap_loads
        )

    def _forces(
        self, stage: int, times: slice, active: ActiveCells, elimination: "Elimination | None"
    ) -> tuple[Patterns, HostArray | None]:
        """A stage's `forces` and `gap_loads`. They are the last stage's, if nothing differs."""
        given = self._loads.forces(stage, times, active, partial(self.supported_directions, stage))
        if given is not self._last_loads[0] or elimination is not self._last_loads[1]:
            forces, gap_loads, nodes = given, None, self._nodes
            if elimination or not active.is_whole:
                is_there = ~active.absent_rows(nodes.shape[0], nodes.first_reference)[:, None]
                forces = given.mapped(lambda each: _on_unknowns(elimination, each) * is_there)
            if elimination and given and self._timeline.is_staged:
                gap_loads = elimination.on_gaps(given.combined(dict.fromkeys(given, 1.0)))
            self._last_loads = given, elimination, forces, gap_loads
        return self._last_loads[2], self._last_loads[3]

    def _prescribed(self, stage: int, holds: Holds) -> Patterns:
        """A stage's prescribed displacements, by the part of their amplitudes that lies in it."""
        prescribed = Patterns(self._nodes.shape)
        for amplitude, values in holds.displacements.items():
            prescribed.edit(Amplitude(amplitude[self._supports.span(stage)]))[...] += values
        return prescribed

    def _naming(self, stage: int) -> Any:
        """A context in which errors say which stage they are in."""
        names = self._timeline.names
        return located(f"in stage {names[stage]!r}") if len(names) > 1 else nullcontext()

    def _idle_entries(
        self, elimination: "Elimination | None", acting_elements: dict[str, HostArray]
    ) -> HostArray:
        """The entries of q that move nothing which resists. Those eliminated are among them."""
        nodes = self._nodes
        resists = np.arange(nodes.size) < nodes.first_reference * nodes.shape[1]
        if not resists.all():
            resists |= abs(self.constraints.restraints(acting_elements)).sum(axis=0) > 0
        if not elimination:
            return np.asarray(~resists).reshape(nodes.shape)
        resistance = abs(elimination.constraint_matrix).T @ (1.0 * resists)
        return np.asarray(resistance == 0).reshape(nodes.shape)

    def _require_carried(self, forces: Patterns, times: slice, is_loose: HostArray) -> None:
        """Refuse a load on entries that nothing holds, unless it only fades out."""
        for amplitude in forces.amplitudes.acting_in(range(len(self._timeline.times))[times]):
            force, sizes = forces[amplitude], np.abs(amplitude[times])
            is_lost = is_loose & (np.abs(force) > 1e-9 * np.abs(force).max())
            if is_lost.any() and (sizes[-1] or (np.diff(sizes) > 0).any()):
                raise InputError(
                    f"nothing carries the load on {self._nodes.listing(is_lost.nonzero()[0])}. "
                    "Couple it to the body in that direction, or remove the load.",
                    "load",
                )

    def _switching_stages(self, model: Model) -> HostArray:
        """The mask of the stages that have, or follow one with, something which others lack.

        So do those in which a contact gets other laws.
        """
        others = [*self.constraints.acting, *map(self._timeline.acting, ground_stages(model))]
        acting = np.vstack([self._supports.acting, self._loads.acting, *others])
        has_some = np.asarray(acting[~acting.all(axis=1)].any(axis=0))
        changes = [k for each in model.contacts for k in getattr(each, "_changes", None) or ()]
        has_new_laws = np.isin(np.arange(len(has_some)), changes)
        return np.asarray(has_some | np.roll(has_some, 1) | has_new_laws)

    def _is_empty(self, model: Model, index: int) -> bool:
        """Whether no cell and no amplitude changes in a stage."""
        stage, resolved = model.stages[index], self.listed[index]
        knots = self._timeline.knots_of_stage(index)
        patterns = resolved.forces, resolved.holds.displacements, self._loads.temperatures
        return not (
            checks.listed(stage.remove)
            or checks.listed(stage.add)
            or stage.reset_displacement
            or resolved.holds.starts.any()
            or any(each.amplitudes.changes_in(knots) for each in patterns)
            or not (index or model.initial)
        )


def _on_unknowns(elimination: "Elimination | None", forces: HostArray) -> Any:
    """Tᵀ f."""
    if not elimination:
        return forces
    return (elimination.constraint_matrix.T @ forces.ravel()).reshape(forces.shape)
