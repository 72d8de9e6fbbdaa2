"""Moving the parts of a solver on from one stage to the next."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpuplast.analysis.loading import Loading
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import Mapping
from gpuplast.errors import ConvergenceError, log
from gpuplast.problem.problem import Problem
from gpuplast.problem.rigidity import describe_unseated
from gpuplast.problem.stages import ResolvedStage, ResolvedStages
from gpuplast.results.fields import Fields
from gpuplast.results.monitor import Monitor
from gpuplast.terms.body import Body
from gpuplast.terms.material_change import carry_stresses


class Staging:
    """Keeps all parts in the stage `resolved`, which at first may be that of the initial state."""

    def __init__(
        self, problem: Problem, body: Body, tangent_system: TangentSystem, loading: Loading,
        fields: Fields, monitor: Monitor,
    ) -> None:  # fmt: skip
        self.timeline, self._problem = problem.timeline, problem
        self._body, self._tangent_system, self._loading = body, tangent_system, loading
        self._fields, self._monitor = fields, monitor
        self.stage, self.resolved = 0, problem.stages.first
        self.is_eventful = self.timeline.is_staged or bool(problem.model.initial)
        self._start_contacts(0)

    @contextmanager
    def stepping_from(self, time: float) -> Iterator[None]:
        """The context of a step from `time`. It begins a stage, if one starts there.

        If that step fails, the body's results are put back as the last stage left them.
        """
        body, earlier, kept = self._body, self.resolved, []
        starts = time in self.timeline.stage_times[0 if self._problem.model.initial else 1 : -1]
        if starts:
            kept = [(array, array.copy()) for array in body.nodal_state().values()]
            self._begin(self.timeline.stage_times.index(time))
        try:
            yield
        except ConvergenceError as error:
            if self.timeline.is_staged:
                error.args = (f"in stage {self.timeline.names[self.stage]!r}, {error}",)
            if starts:
                self._set_body_and_fields(earlier)
            for array, copy in kept:
                array[...] = copy
            raise

    def enter(self, stage: int, keeps_displacement: bool = False) -> None:
        """Put all parts into a stage. Its state is then for the caller to give, as on a resume."""
        before, resolved = self.resolved, self._problem.stages.listed[stage]
        self.stage = stage
        self._set_body_and_fields(resolved, keeps_displacement)
        if not resolved.has_same_body(before) or (before.free != resolved.free).any():
            self._tangent_system.renew(resolved.free.take(self._body.layout.user_nodes, axis=0))
        self._loading.enter(stage)
        self._monitor.enter(resolved, self._loading.all_loads())

    def _begin(self, stage: int) -> None:
        body, before, stages = self._body, self.resolved, self._problem.model.stages
        if self._monitor.reports:
            self._monitor.reports.ended_links.note(stage)
        self.enter(stage, keeps_displacement=True)
        if not self.resolved.has_same_body(before):
            regions = self.resolved.active.regions
            has_added = (self.resolved.active.present & ~before.active.present).any()
            if has_added and body.layout.kinematics.is_finite:
                from gpuplast.terms.finite.added import shape_added_cells

                shape_added_cells(body, before.active.present)
            self._start_contacts(stage)
            body.activate([each for each in regions if each not in before.active.regions])
            carry_stresses(body, self._problem.model.materials, before.active, self.resolved.active)
            if body.layout.kinematics.is_finite:
                self._warn_of_kept_gaps(before)
        if stages and stages[stage].reset_displacement:
            body.reset_displacement()
        self._loading.carry_over()

    def _warn_of_kept_gaps(self, before: ResolvedStage) -> None:
        """A tie that begins keeps the difference of its sides' displacements, which cannot turn."""
        nodes, stages, now = self._problem.nodes, self._problem.stages, self.resolved
        is_new = np.asarray((now.is_eliminated & ~before.is_eliminated).any(axis=1))
        is_absent = now.active.absent_rows(nodes.shape[0], nodes.first_reference)
        relations = stages.constraints.acting_relations(self.stage, now.active, is_absent)
        for label, tie in relations.items():
            rows = tie.rows
            if tie.is_weld:  # the map may let the other copies follow
                rows = np.union1d(rows, tie.matrix.indices // nodes.shape[1])
            if tie.kind != "tie" or not len(rows := rows[is_new[rows]]):
                continue
            kept = self._body.at_nodes(rows, self._body.accepted.displacement)
            gaps = np.linalg.norm(kept * now.is_eliminated[rows], axis=1)
            if gaps.max() > stages.maps.negligible_gap:
                log.warning(
                    "%s begins where its sides have moved apart by up to %.3g, at %s. At finite "
                    "strain that gap keeps its direction, so shear crosses it without its moment, "
                    "and it strains the joint if that turns. Begin the tie sooner, or join the "
                    "sides by a contact.",
                    label, gaps.max(), nodes.describe(int(rows[gaps.argmax()])),
                )  # fmt: skip

    def _start_contacts(self, stage: int) -> None:
        leg = self.timeline.first_legs[stage]
        for term in self._body.contacts:
            term.start(*self.timeline.leg_times[leg : leg + 2])

    def describe_loose_part(self) -> str:
        """After a failed attempt, words for a part that its contacts no longer held, if any."""
        if not any(term.resolved.may_float for term in self._body.contacts):
            return ""
        holding = {term.resolved: term.restraints_in_trial() for term in self._body.contacts}
        return describe_unseated(self._problem.nodes, self._problem.stages, self.resolved, holding)

    def _set_body_and_fields(
        self, resolved: ResolvedStage, keeps_displacement: bool = False
    ) -> None:
        if resolved.elimination is not self.resolved.elimination:
            mapping = mapping_of(self._body.layout, self._problem.stages, resolved)
            assert mapping
            self._body.remap(mapping, keeps_displacement)
        self.resolved = resolved
        self._body.enter(resolved.free, resolved.active.regions)
        self._body.set_acting(resolved.acting_elements)
        self._fields.enter(resolved.active)


def mapping_of(layout: Layout, stages: ResolvedStages, resolved: ResolvedStage) -> Mapping | None:
    """The constraint map of a stage on a back end."""
    if not resolved.elimination:
        return None
    return stages.maps.mapping(layout, resolved.elimination, stages.has_stiffness)
