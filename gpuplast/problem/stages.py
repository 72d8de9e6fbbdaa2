"""What is solved in each stage: the unknowns, and the forces and displacements that act on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.model.model import Model
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Amplitude, Timeline
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.constraints import ResolvedConstraints
from gpuplast.problem.loads import Loads
from gpuplast.problem.supports import Holds, Supports

if TYPE_CHECKING:
    from gpuplast.problem.elimination import Elimination


@dataclass(frozen=True, eq=False)
class ResolvedStage:
    """Its arrays are (rows, d), and belong to q."""

    active: ActiveCells
    free: HostArray
    holds: Holds
    forces: dict[Amplitude, HostArray]  # at factor 1
    reactions: dict[str, tuple[HostArray, HostArray]]  # as `Supports.reactions` gives them
    acting_elements: dict[str, HostArray]  # of each term, by its key

    def has_same_terms(self, other: "ResolvedStage") -> bool:
        """Whether the same cells, and the same elements of the other terms, act in both."""
        return self.active is other.active and all(
            np.array_equal(mask, other.acting_elements[key])
            for key, mask in self.acting_elements.items()
        )


class ResolvedStages:
    """`listed` has one for each stage. `first` is that of the initial state, if there is one.

    `links` is None where q is just u. `is_sprung` marks the rows that a cell or a spring holds.
    """

    def __init__(
        self,
        model: Model,
        nodes: Nodes,
        timeline: Timeline,
        loads: Loads,
        active_cells: Sequence[ActiveCells],
    ) -> None:
        """`scenes` are those of time 0, and of each stage."""
        self._nodes, self._loads = nodes, loads
        self.constraints = constraints = ResolvedConstraints(model, nodes, timeline)
        self._supports = supports = Supports(
            model.supports, nodes, timeline, bool(constraints.has_relations or model.references)
        )
        self.caught = supports.caught | constraints.caught
        self.is_sprung = np.arange(nodes.shape[0]) < nodes.first_reference
        self.links: Elimination | None = self._eliminate() if supports.frames else None
        self._is_idle = np.zeros(nodes.shape, dtype=bool)  # it moves nothing that resists
        for term in constraints.terms.values():
            self.is_sprung[term.incidence.indices] = True
        if self.links:
            every = {
                key: np.ones(term.incidence.shape[0], bool)
                for key, term in constraints.terms.items()
            }
            resists = np.arange(nodes.size) < nodes.first_reference * nodes.shape[1]
            resists = resists | (abs(constraints.restraints(every)).sum(axis=0) > 0)
            self._is_idle = (abs(self.links.constraint_matrix).T @ (1.0 * resists) == 0).reshape(
                nodes.shape
            )
        self.listed = [
            self._resolve(stage, supports.span(stage), active)
            for stage, active in enumerate(active_cells[1:])
        ]
        self.first = self.listed[0]
        if active_cells[0] is not active_cells[1]:
            self.first = replace(self._resolve(0, slice(1), active_cells[0]), reactions={})
        loads.require_all_found()
        for index, stage in enumerate(model.stages):
            if (index or stage.name is None) and self._is_empty(model, timeline, index):
                raise InputError(
                    "it is empty: no cell, support or load changes in it. Give it some to remove "
                    "or add, name it among the stages of one, or leave it out.",
                    f"stage[{index}]",
                )

    def gathered(self, forces: HostArray) -> Any:
        """Those on q, for those on u."""
        return (
            (self.links.constraint_matrix.T @ forces.ravel()).reshape(forces.shape)
            if self.links
            else forces
        )

    def _eliminate(self) -> "Elimination":
        from gpuplast.problem.elimination import (  # SciPy is slow to load
            Elimination,
            Surplus,
            along,
        )

        nodes, supports = self._nodes, self._supports
        assert supports.frames
        links = Elimination(nodes, supports.frames, self.constraints.relations)
        for each in supports.held:
            if each.directions is not None and (mixed := each.slots < 0).any():
                matrix = along(nodes, each.rows[mixed], each.directions[mixed])
                key, acting = f"support[{each.support}].{each.key}", supports.acting[each.support]
                links.surplus.append(Surplus(key, each.rows[mixed], matrix, acting))
        return links

    def _resolve(self, stage: int, times: slice, active: ActiveCells) -> ResolvedStage:
        nodes, supports = self._nodes, self._supports
        holds, is_absent = (
            supports.holds(stage),
            active.absent_rows(nodes.shape[0], nodes.first_reference),
        )
        free = ~(holds.fixed | self._is_idle | is_absent[:, None])
        given = self._loads.forces(stage, times, active, supports.along_axes(stage))
        forces = {amplitude: self.gathered(each) for amplitude, each in given.items()}
        if not active.is_whole:
            forces = {amplitude: each * ~is_absent[:, None] for amplitude, each in forces.items()}
        if self.links:
            prescribed: dict[Amplitude, Any] = {}
            for amplitude, values in holds.displacements.items():
                own = amplitude[supports.span(stage)]
                prescribed[own] = prescribed.get(own, 0) + values
            self.links.check_surplus(stage, free, prescribed)
            self._check_links(is_absent, holds, forces)
        acting = self.constraints.acting_elements(stage, active.present, is_absent)
        return ResolvedStage(active, free, holds, forces, supports.reactions(stage), acting)

    def _check_links(
        self, is_absent: HostArray, holds: Holds, forces: dict[Amplitude, HostArray]
    ) -> None:
        assert self.links
        nodes, d = self._nodes, self._nodes.shape[1]
        if is_absent.any():
            rows, columns = (each // d for each in self.links.constraint_matrix.nonzero())
            linked = np.concatenate([rows[rows != columns], columns[rows != columns]])
            if len(lost := linked[is_absent[linked]]):
                raise InputError(
                    f"it holds {nodes.listing(lost)}, whose cells are absent in a stage. Leave "
                    "those out of it.",
                    "constraint",
                )
        for each in forces.values():
            is_lost = self._is_idle & ~holds.fixed & (np.abs(each) > 1e-9 * np.abs(each).max())
            if is_lost.any():
                raise InputError(
                    f"nothing carries the load on {nodes.listing(is_lost.nonzero()[0])}. Couple it "
                    "to the body in that direction, or remove the load.",
                    "load",
                )

    def _is_empty(self, model: Model, timeline: Timeline, index: int) -> bool:
        stage, resolved, span = model.stages[index], self.listed[index], self._supports.span(index)
        amplitudes = *resolved.forces, *resolved.holds.displacements, *self._loads.heats
        acting = [*self._supports.acting, *(timeline.acting(each.stages) for each in model.loads)]
        acting += self.constraints.acting
        return not (
            checks.listed(stage.remove)
            or checks.listed(stage.add)
            or stage.reset_displacement
            or resolved.holds.starts.any()
            or any(len(set(amplitude[span])) > 1 for amplitude in amplitudes)
            or (any(len(set(own)) > 1 and (own[index] or own[index - 1]) for own in acting))
            or not (index or model.initial)
        )
