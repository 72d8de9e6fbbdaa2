"""Following the loads through time, from one equilibrium to the next."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gpuplast.analysis.control import LoadControl
from gpuplast.analysis.increments import (
    MAX_CUTS,
    Equilibrium,
    Increment,
    IncrementController,
    Sizes,
    TimeIncrements,
)
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.staging import Staging
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError, log


@dataclass
class Progress:
    """All that a stepper needs to go on, in plain numbers. A checkpoint stores it."""

    time: float = 0.0
    load_factor: float = 0.0
    size: float = 0.0  # of the next step
    previous_time: float = 0.0
    increments_in_leg: int = 0
    # For the searches for collapse:
    curve: list[list[float]] = field(default_factory=list)  # rows of `curve.Point`
    controls_work: bool = False
    finished: bool = False
    outcome: list[Any] = field(default_factory=list)  # given where the curve does not show it


class Stepper:
    """Takes the body through the legs of the path, one accepted increment at a time."""

    def __init__(self, newton: Newton, loading: Loading, staging: Staging, adaptive: bool) -> None:
        self.newton, self.loading, self.body = newton, loading, newton.body
        self._staging, self._controller = staging, IncrementController(newton)
        creeps = self.body.solid.controls_time_steps
        self._increments = TimeIncrements(staging.timeline, adaptive, creeps)
        self._timeline = staging.timeline
        self._has_passed_turn = False
        self.progress = Progress()
        self.suspect: Callable[[], str] = str  # describes a known cause of failure, if there is one
        self.force = self.body.backend.xp.zeros_like(self.body.free)  # external, when accepted
        self.increment = self.body.backend.xp.zeros_like(self.body.free)  # of the last step

    @property
    def share_done(self) -> float | None:
        """The share of the analysis that is done, from 0 to 1, where that is known."""
        return self.progress.time / self._timeline.end

    def columns(self) -> dict[str, float]:
        """The history's columns of progress. A deck's `time` there counts its increments."""
        time = self._increments.planned_so_far(self.progress.time)
        return {"time": time, "load_factor": self.progress.load_factor}

    def elapsed(self, time: float) -> float:
        """The real time that has passed by a time of the timeline.

        A search that has no stages before it applies its held loads at once.
        """
        is_instant = self._timeline.is_search and not self._staging.is_eventful
        return 0.0 if is_instant else self._timeline.elapsed(time)

    def elapsed_at_row(self, time: float) -> float:
        """The real time for an entry of the history's column `time`."""
        return self.elapsed(self._increments.time_after(time))

    def findings(self) -> dict[str, Any]:
        """What the summary says beyond the usual."""
        return {}

    def numbers(self) -> dict[str, Any]:
        """What a checkpoint must hold of the stepper, besides its `nodal_state`."""
        return {"progress": asdict(self.progress)}

    def nodal_state(self) -> dict[str, Array]:
        return {"external_force": self.force, "increment": self.increment, **self.loading.carried}

    def restore(self, numbers: dict[str, Any]) -> None:
        """Go to the stored time and stage. The caller then fills in the arrays."""
        self.progress, timeline = Progress(**numbers["progress"]), self._timeline
        # A search's first step applies all that is held, or there is nothing to apply.
        self.loading.restore(min(self.progress.time, timeline.end))
        self._staging.enter(timeline.stage_at(self.progress.time))

    def accept(self, control: LoadControl) -> None:
        self.increment = self.body.trial.displacement - self.body.accepted.displacement
        self.force = control.force
        self.body.accept()

    def advance(self) -> bool:
        """Accept one more step, or return False at the end."""
        if self.progress.time >= self._timeline.end:
            return False
        with self._staging.stepping_from(self.progress.time):
            self._step_on()
        return True

    def _step_on(self) -> None:
        progress, now = self.progress, self.progress.time
        timeline = self._timeline
        sizes = self._up_to_turn(self._increments.sizes(now, progress.size))
        try:
            if (taken := self._controller.find(self._attempt, sizes, self._allows)) is None:
                raise ConvergenceError(self._failure())
            self._warn_of_limits(taken, sizes)
            self._warn_of_turn(taken)
            self.accept(taken.control)
        except ConvergenceError:
            self.loading.set_temperatures(now)
            raise
        finally:
            self.body.solid.set_time_step(0.0)  # none passes as a stage begins, or in a search
        most = self.body.solid.allowed_growth * taken.size
        progress.size = min(self._increments.proposal(now, taken), most)
        progress.previous_time, progress.time = now, taken.end
        progress.load_factor = timeline.factor_at(timeline.path, taken.end)
        ends_leg = taken.end == timeline.leg_times[timeline.legs_begun(taken.end)]
        progress.increments_in_leg = 0 if ends_leg else progress.increments_in_leg + 1

    def _up_to_turn(self, sizes: Sizes) -> Sizes:
        """The sizes, stopping at the next peak or dip of a table. A deck keeps its increments."""
        if self._timeline.is_timed:
            return sizes
        share = self.loading.share_before_turn(sizes.start, sizes.stop)
        stop = sizes.start + share * (sizes.stop - sizes.start)
        return sizes._replace(stop=stop) if share < 1 and stop > sizes.start else sizes

    def _warn_of_turn(self, taken: Increment) -> None:
        now = self.progress.time
        if not self._has_passed_turn and self.loading.share_before_turn(now, taken.end) < 1:
            self._has_passed_turn = True
            log.warning(
                "The increment from time %.6g passes over a peak or a dip of a table in "
                "temperature, and misses any yielding or creep that only happens there. Let the "
                "temperature change in smaller increments.",
                now,
            )

    def _warn_of_limits(self, taken: Increment, sizes: Sizes) -> None:
        """Say where a deck's step passes a limit at which CalculiX would stop. The run goes on."""
        now = self.progress.time
        settings, step = self._increments.settings(now), self._timeline.legs_begun(now)
        most, count = settings.max_increments, self._increments.count(now)
        if most and self.progress.increments_in_leg == count * (most + len(settings.time_points)):
            log.warning("Step %d takes more increments than its INC=%d. It goes on.", step, most)
        is_cut_back = taken.end < min(now + sizes.first, sizes.stop)
        if is_cut_back and taken.size < settings.minimum:
            log.warning(
                "Step %d is cut back below the minimum increment of its *%s, %g. It goes on.",
                step, "VISCO" if settings.creep_tolerance else "STATIC", settings.minimum,
            )  # fmt: skip

    def _allows(self, found: Increment) -> bool:
        """Whether an increment that has converged may be accepted."""
        return True

    def _failure(self) -> str:
        contacts = self.newton.contacts
        return (
            f"no equilibrium was found beyond load factor {self.progress.load_factor:.6g} "
            f"(time {self.progress.time:.6g}), even in steps {2**MAX_CUTS} times smaller. "
            + (
                self.suspect()
                or self._staging.describe_loose_part()
                or self._likely_cause() + (contacts.describe_hazards() if contacts else "")
            )
        )

    def _likely_cause(self) -> str:
        cause = (
            "The load is probably beyond collapse: lower it, or prescribe a displacement instead. "
            'Or find the limit with analysis.type = "limit-load".'
        )
        if any(term.can_give_way for term in self.body.terms):
            cause += " The body may also lift off what holds it, and overturn."
        if self._controller.was_refused and self.body.solid.allowed_growth < 1:
            cause = (
                "It creeps faster than the time can be divided. Check the units of the creep law, "
                "or let a far shorter duration come first."
            )
        elif self._controller.was_refused:
            cause = "The model needs still smaller ones to be accurate. Ask for more steps."
        elif not self.body.can_collapse:
            cause = (
                "These materials can carry any load, so the equations are too ill-conditioned for "
                "the solver. Look for a part that is barely held, or a huge contrast of stiffness. "
                "Or raise solver.max_iterations or solver.tolerance, or try another solver.linear."
            )
        return cause

    def _attempt(self, time: float) -> Equilibrium | None:
        """Look for equilibrium at `time`, starting from the last step's extrapolation."""
        loading, now, before = self.loading, self.progress.time, self.newton.iterations
        factors, present = loading.factors(time), loading.applied(now)
        force, prescribed = loading.force(factors), loading.prescribed(factors)
        is_first = now in self._timeline.stage_times
        last = present - loading.applied(now if is_first else self.progress.previous_time)
        change = factors - present
        self._set_time(time)
        creeps = self.body.solid.controls_time_steps and self._increments.settings(now).may_creep
        if creeps and not (is_first or change.any() or last.any()):
            ratio = (time - now) / (now - self.progress.previous_time)  # it creeps on as it did
            start = self.body.free * self._extrapolated(ratio) + prescribed
        elif change @ last > (1 - 1e-9) * np.linalg.norm(change) * np.linalg.norm(last):
            ahead = self._extrapolated((change @ last / (last @ last)).item())
            start = self.body.free * ahead + prescribed
            if self.newton.contacts and self.newton.contacts.overshoots(start):
                start = self._linear_start(time, force, prescribed)
        else:  # the load turns, so the plastic points will mostly unload
            start = self._linear_start(time, force, prescribed)
        if self._solve_from(start, control := LoadControl(force)):
            return Equilibrium(control, self.newton.iterations - before)
        return None

    def _extrapolated(self, ratio: float) -> Array:
        """The displacement after `ratio` times the last step again."""
        return self.body.accepted.displacement + ratio * self.increment

    def _set_time(self, time: float) -> None:
        """Give the body the temperatures at `time`, and the time that passes until then."""
        now = self.progress.time
        self.loading.set_temperatures(time)
        settings = self._increments.settings(now)
        time_step = self._timeline.time_step(now, time) * settings.may_creep
        self.body.solid.set_time_step(time_step, settings.creep_tolerance)

    def _linear_start(self, time: float, force: Array, prescribed: Array) -> Array:
        """The first guess at `time` where the last step is no guide."""
        thermal_force = self.loading.thermal_force(self.progress.time, time)
        return self.newton.elastic_start(force, prescribed, thermal_force)

    def _solve_from(self, start: Array, control: LoadControl) -> bool:
        return self.newton.solve(start, control)
