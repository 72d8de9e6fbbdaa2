"""A model on a back end. It yields converged steps, and neither prints nor writes."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.geostatic import geostatic_step, prestress
from gpuplast.analysis.hourglassing import HourglassWatch
from gpuplast.analysis.loading import Loading, following_loads
from gpuplast.analysis.methods import newton_for, solid_for, stepper_for, tangent_system_for
from gpuplast.analysis.plan import Plan, make_plan, require_memory, seepage_solver
from gpuplast.analysis.staging import Staging, mapping_of
from gpuplast.arrays import HostArray
from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import Backend
from gpuplast.backend.stopwatch import Stopwatch
from gpuplast.errors import log, reworded
from gpuplast.mesh.seams import SplitMesh
from gpuplast.model.model import Model, has_gravity, upright_axis
from gpuplast.parallel.share import Share
from gpuplast.problem.problem import Problem
from gpuplast.problem.spurious_modes import describe_spurious_mode
from gpuplast.results.fields import Fields
from gpuplast.results.monitor import Monitor
from gpuplast.terms.base import Term
from gpuplast.terms.body import Body
from gpuplast.terms.hourglass import HourglassControl
from gpuplast.terms.strain_limit import StrainLimit

_THICKNESS_STRAIN = 0.02  # from which a change of thickness shows in a contact's pressure


@dataclass(frozen=True)
class Step:
    """A converged step: its `number` from 1, its `time` on the path, and the `load_factor`."""

    number: int
    time: float
    load_factor: float
    row: dict[str, float]
    """The step's row of the history."""
    share_done: float | None
    """The share of the analysis that is done, from 0 to 1. None in a search for collapse."""


class Engine:
    """The parts of a solver, put together. Between steps they hold the last converged one."""

    def __init__(self, model: Model, backend: Backend, clock: Stopwatch | None = None) -> None:
        self.model, self.backend = model, backend
        self.clock = clock or Stopwatch(backend)
        with in_users_words(model), backend.running(), self.clock("setup"):
            self.plan, self.problem = _prepare(model, backend)
            self._build()
        self.step_count, self._needs_geostatic_step = 0, bool(model.initial)
        is_thinning = model.strain == "finite" and model.kind == "plane-stress"
        self._watches_thickness: bool = is_thinning and bool(self.body.contacts)

    def steps(self) -> Iterator[Step]:
        stepper, newton = self.stepper, self.newton
        while True:
            with in_users_words(self.model), self.backend.running():
                if self._needs_geostatic_step and not self.step_count:
                    geostatic_step(newton, self.body.layout.from_user(self.problem.initial_force()))
                self._needs_geostatic_step = False
                newton.iterations = newton.linear_iterations = 0
                if self._has_reached_strain_limit() or not stepper.advance():
                    return
                self.step_count += 1
                with self.clock("output"):
                    row = {
                        "step": self.step_count,
                        **stepper.columns(),
                        "newton_iterations": max(newton.iterations, 1),
                        "linear_iterations": newton.linear_iterations,
                        "plastic_points": self.body.plastic_points(newton.plastic_count),
                        **self.monitor.observe(stepper.force, self._water_share),
                    }
                    if self.monitor.reports:
                        progress = stepper.progress
                        row |= self.monitor.reports.observe(
                            progress.time, progress.load_factor, stepper.force
                        )
                    if self._hourglass_watch:
                        self._hourglass_watch.observe(row)
                    self._warn_of_thickness()
                    row["elapsed"] = stepper.elapsed(stepper.progress.time)
            yield Step(self.step_count, row["time"], row["load_factor"], row, stepper.share_done)

    def _warn_of_thickness(self) -> None:
        """Say once that contact takes the thickness of the mesh, when that has come to matter."""
        if self._watches_thickness and self.monitor.largest_strain > _THICKNESS_STRAIN:
            self._watches_thickness = False
            log.warning(
                "In plane stress, the tractions of a contact are per the initial thickness, which "
                "strains of over %g%% have changed. The forces balance, but the true pressure "
                "differs by that change, and so does the overlap under a soft law. Solve the "
                "model in 3D if that matters.",
                100 * _THICKNESS_STRAIN,
            )

    def _has_reached_strain_limit(self) -> bool:
        return bool(self._strain_limit and self.step_count and self._strain_limit.is_reached())

    def _findings(self) -> dict[str, Any]:
        found = self.stepper.findings()
        if not self._strain_limit:
            return found
        curve = self.stepper.progress.curve  # it is empty until a search begins
        factor = self.stepper.curve[-1].factor if curve else None  # type: ignore[attr-defined]
        with self.backend.running():
            return found | self._strain_limit.findings(self.model.analysis.type, factor)

    @property
    def split(self) -> SplitMesh:
        """The active cells, cut open between the materials."""
        return self.staging.resolved.active.shown

    def fields(self) -> dict[str, HostArray]:
        """Values at the nodes of `split`, by name. A rank has those of `outputs.numbers`."""
        with in_users_words(self.model), self.backend.running(), self.clock("output"):
            stepper = self.stepper
            is_search = isinstance(stepper, CollapseSearch) and not (
                self.staging.is_eventful and not stepper.progress.curve
            )
            return self.outputs.nodal(
                stepper.force, self._water_share, stepper.increment if is_search else None
            )

    @property
    def _water_share(self) -> float:
        share = self.stepper.progress.time / self.problem.timeline.leg_times[1]
        return 1.0 if self.model.initial else min(share, 1.0)

    def summary(self) -> dict[str, Any]:
        rotation = {"largest_rotation": self.monitor.largest_rotation}
        seepage = (gravity := self.staging.resolved.active.gravity) and gravity.seepage
        return {
            "title": self.model.title,
            "analysis": self.model.analysis.type,
            **self._findings(),
            "steps": self.step_count,
            "load_factor": self.stepper.progress.load_factor,
            "largest_strain": self.monitor.largest_strain,
            **(rotation if self.model.watch_rotation else {}),
            **({"discharge": seepage.discharge} if seepage else {}),
            **({"up": "xyz"[upright_axis(self.model)]} if has_gravity(self.model) else {}),
            **({"largest_overlap": self._largest_overlap()} if self.body.contacts else {}),
            **self.problem.counts(),
            "ranks": self.backend.ranks.size,
            **self._division,
            "backend": self.backend.name,
            "device": self.backend.description,
            "assembly": self.plan.assembly,
            "linear": self.tangent_system.solver_name,
            "seconds": self.clock.seconds,
            "estimated_memory_bytes": int(self.plan.host_memory),
        }

    def _largest_overlap(self) -> float:
        gaps = np.concatenate([term.surface_results().gap for term in self.body.contacts])
        return float(np.nanmax(-gaps, initial=0.0))

    def _build(self) -> None:
        problem, model, plan = self.problem, self.model, self.plan
        stages, reduces_strength = problem.stages, model.analysis.type == "strength-reduction"
        free, incidence = stages.first.free, stages.constraints.incidence()
        share = self._share(incidence)
        joined = _joined_rows(share.incidence if share else incidence)
        given = problem.formulations, problem.regions, problem.nodes.reference_points
        layout = Layout(self.backend, *given, joined, share, problem.nodes.term_points)
        self._division = _division(layout) if share else {}
        mapping = mapping_of(layout, stages, stages.first)
        kind = FusedAssembler if plan.assembly == "fused" else SparseAssembler
        assembler = kind(layout, self.backend.xp.ones(layout.size))
        terms: dict[str, Term] = {
            key: resolved.build(layout) for key, resolved in stages.constraints.terms.items()
        }
        if hourglass := HourglassControl.of(layout):
            terms["hourglass"] = hourglass
        self._hourglass_watch = None
        if len(problem.formulations.cells_with("reduced")):
            self._hourglass_watch = HourglassWatch(hourglass, self.backend, model.mesh.dimension)
        solid = solid_for(assembler, reduces_strength)
        if problem.pressures:
            from gpuplast.terms.mixed.term import PressureTerm

            terms["pressure"] = PressureTerm(solid, problem.pressures)
        self._strain_limit = None
        if (limit := model.analysis.max_plastic_strain) is not None:
            terms["strain_limit"] = self._strain_limit = StrainLimit(solid, limit)
        self.body = Body(solid, self.clock, mapping, terms, following_loads(problem, layout))
        self.body.enter(free, stages.first.active.regions)
        self.body.set_acting(stages.first.acting_elements)
        is_free = free.take(layout.user_nodes, axis=0)
        self.tangent_system = tangent_system_for(problem)(
            self.body, is_free, plan.linear, self.clock, plan.patience, plan.reserve,
            model.solver._petsc_pairs(),
        )  # fmt: skip
        self.newton = newton_for(model, self.body, self.tangent_system)
        self.loading = loading = Loading(problem, self.body)
        self.outputs = Fields(model, self.body, stages.first.active)
        reports = None
        reports_shut = any(i.name is not None and i.stages is not None for i in model.interfaces)
        if model.sections or model.lines or model.diagrams or reports_shut:
            from gpuplast.results.reports import Reports

            reports = Reports(problem, self.body, self.outputs)
        self.monitor: Monitor = Monitor(
            problem, self.body, self.outputs, loading.all_loads(), reports
        )
        self.staging = Staging(
            problem, self.body, self.tangent_system, loading, self.outputs, self.monitor
        )
        self.newton.least_reach = prestress(problem, self.body)
        self.stepper = stepper_for(problem, self.newton, loading, self.staging)

    def _share(self, incidence: Any) -> Share | None:
        problem, ranks = self.problem, self.backend.ranks
        if problem.has_cell is None:
            return None
        nodes = [region.nodes for region in problem.regions]
        if problem.pressures:
            nodes += problem.pressures.rows_in(problem.regions, problem.nodes.shape[0])
        followed = problem.stages.dependencies()
        return Share.of(ranks, problem.has_cell, nodes, problem.nodes.shape, followed, incidence)


def _joined_rows(incidence: Any) -> HostArray | None:
    """The pairs of rows that the elements of terms join, which the matrix pattern must have."""
    return None if incidence is None else np.column_stack((incidence.T @ incidence).nonzero())


def _division(layout: Layout) -> dict[str, Any]:
    """The most points on a rank over their mean, and the most bytes that one passes at a time."""
    assert layout.halo
    of_this_rank = sum(block.point_count for block in layout.blocks), layout.halo.traffic
    points, traffic = zip(*layout.backend.ranks.listed(of_this_rank), strict=True)
    return {
        "imbalance": max(points) * len(points) / sum(points),
        "halo_bytes": 8 * layout.dimension * max(traffic),
    }


def prepare(model: Model, backend: Backend) -> tuple[Plan, Problem]:
    """Check a model. Lack of memory shows first, as the other checks take time on a large mesh."""
    with in_users_words(model), backend.running():
        return _prepare(model, backend)


def _prepare(model: Model, backend: Backend) -> tuple[Plan, Problem]:
    plan = make_plan(model, backend)
    require_memory(plan, model, backend)
    problem = Problem(model, (backend, seepage_solver(model, backend, plan)))
    if mode := describe_spurious_mode(problem):
        log.warning("%s", mode)
    return plan, problem


def in_users_words(model: Model) -> AbstractContextManager[None]:
    """The context in which messages about a deck's model come out in the deck's words."""
    wording = model._source.wording if model._source else None
    return reworded(partial(wording, model)) if wording else nullcontext()
