"""What the searches for a limit load and for a safety factor share.

Both push the body further in each step, and solve for the factor. Collapse is where the factor
stops rising: a plateau of converged steps, never a failure of Newton's method.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.analysis.collapse.curve import Point, Rise, rises
from gpuplast.analysis.collapse.newton import SearchNewton
from gpuplast.analysis.control import FactorControl, LoadControl
from gpuplast.analysis.increments import EASY, HARD, Attempt, Equilibrium, Increment, Sizes
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.staging import Staging
from gpuplast.analysis.stepping import Stepper
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError, log
from gpuplast.materials.wrappers.base import law_of

_MAX_STEPS = 200
_FAR = 1e4  # times its size: a body that has moved this far has yielded wherever it ever will
_LOCKED_PLATEAU = 0.02  # the steepest that still tells something, where cells lock
_GROWTH = 3.0
_FALL = 10.0  # times the tolerance. A factor that falls by less may be the solver's imprecision
_IN_MECHANISM = 0.05  # of its largest motion. On a plateau, what is outside it moves far less


class Outcome(NamedTuple):
    """The verdict of a search."""

    name: str  # "collapse", "lower-bound" or "no-collapse"
    reason: str
    plateau: Rise | None = None


class CollapseSearch(Stepper, ABC):
    """A search first applies the held loads. Each step after that takes one unit of time."""

    result_key: str
    newton: SearchNewton

    def __init__(
        self, newton: SearchNewton, loading: Loading, staging: Staging, tolerance: float,
        unlocking: str,
    ) -> None:  # fmt: skip
        """`unlocking` is the remedy, if the cells are of a kind that can lock."""
        super().__init__(newton, loading, staging, adaptive=False)
        self._tolerance, self._unlocking = tolerance, unlocking
        self._start = staging.timeline.end  # the time at which the search itself starts
        self._unbounded = not self.body.can_collapse
        self._has_failed = False

    @property
    def share_done(self) -> float | None:
        return None

    @cached_property
    def _held(self) -> Array:
        return self.loading.force(self.loading.factors(self._start))

    @property
    def curve(self) -> list[Point]:
        return [Point(*row) for row in self.progress.curve]

    def advance(self) -> bool:
        progress = self.progress
        if progress.finished:
            return False
        if len(progress.curve) > _MAX_STEPS:
            raise ConvergenceError(self._failure())
        if progress.curve:
            self._search_step()
        elif self._staging.is_eventful and progress.time < self._start:
            self._apply_held()
        else:
            self._begin()
        if outcome := self.outcome():
            progress.finished = True
            if not outcome.plateau:
                log.warning("No collapse was found: %s", outcome.reason)
            elif self._springs_resist_mechanism():
                log.warning(
                    "The mechanism moves against springs or a foundation, which never yield, so "
                    "there is no true limit. They are soft enough to show a plateau, where %s. "
                    "Take that as the factor without their help in the mechanism.",
                    _evidence(outcome.plateau),
                )
            elif outcome.plateau.change > self._tolerance:
                log.warning("The plateau is not flat: %s", outcome.reason)
            self._warn_of_peak()
        return True

    def findings(self) -> dict[str, Any]:
        outcome = None
        if self.progress.finished:
            with self.body.backend.running():
                outcome = self.outcome()
        elif self._has_failed and self.progress.curve:
            outcome = Outcome("lower-bound", "Newton's method failed before a plateau showed.")
        plateau, largest = (
            outcome and outcome.plateau,
            max((p.factor for p in self.curve), default=None),
        )
        return {
            self.result_key: plateau and plateau.factor,
            "outcome": outcome and outcome.name,
            "reason": outcome and outcome.reason,
            "last_change": plateau and plateau.change,
            "largest_factor": largest,
            "collapsed": plateau is not None if self.progress.finished else None,
        }

    @abstractmethod
    def _begin(self) -> None:
        """Accept a step that leads to the start of the curve."""

    @abstractmethod
    def _control(self, factor: float) -> FactorControl:
        """The control of a step that is expected to end at `factor`."""

    # Stepping

    def _apply_held(self) -> None:
        super().advance()

    def _search_step(self) -> None:
        """Extrapolate the last step, by the ratio `progress.size`."""
        progress, (earlier, last) = self.progress, self.curve[-2:]

        def attempt(ratio: float) -> Equilibrium | None:
            # Too high a guess would start Newton's method beyond collapse.
            gain = (last.factor - earlier.factor) * min(ratio, 1) / 3
            step = ratio * self.body.free * self.increment
            return self._push(step, max(last.factor + gain, last.factor / 2))

        self._accept_push(self._find(attempt, progress.size))

    def _find(self, attempt: Attempt, size: float) -> Increment:
        if taken := self._controller.find(attempt, Sizes.of_search(size)):
            return taken
        raise ConvergenceError(self._failure())

    def _push(self, step: Array, factor: float) -> Equilibrium | None:
        """Move the body by about `step`, and solve for the factor, which is near `factor`."""
        control = self._control(factor)
        # A step that grows far beyond its plan has let some part fly off.
        start, length = self.body.accepted.displacement + step, self.newton.energy_norm_of(step)
        self.body.evaluate(start)
        most_energy = 2 * self.body.totals().energy_norm + 2 * length
        return self._solve(start, control, most_energy=most_energy)

    def _accept_push(self, taken: Increment) -> None:
        """Accept a step that `_push` found, and size the next."""
        assert isinstance(taken.control, FactorControl)
        self.accept(taken.control)
        length, iterations = self._record(taken.control.factor), taken.iterations
        growth = _GROWTH if iterations <= EASY else 2.0 if iterations <= HARD else 1.0
        growth *= 3 if iterations <= 1 else 1
        self.progress.controls_work = True
        self.progress.size = min(growth, (growth - 0.5) * self.curve[-1].motion / length)

    def _solve(self, start: Array, control: LoadControl, **limits: float) -> Equilibrium | None:
        before = self.newton.iterations
        if self.newton.search(start, control, self._tolerance, **limits):
            return Equilibrium(control, self.newton.iterations - before)
        return None

    def _record(self, factor: float) -> float:
        """Add the accepted step to the curve. Returns its length."""
        backend, curve = self.body.backend, self.curve
        length = self.newton.energy_norm_of(self.body.free * self.increment)
        motion = (
            curve[-1].motion + length if curve and curve[-1].motion else self.newton.energy_norm
        )
        totals = backend.to_host(self.body.step_totals).sum(axis=0)
        _, work, pending, _ = backend.ranks.reduce(totals).tolist()
        load_work = backend.dot(self.force, self.body.accepted.displacement)
        self.progress.curve.append(
            [load_work, factor, motion, abs(pending / work) if pending else 0.0]
        )
        self.progress.time += 1
        return length

    def _failure(self) -> str:
        self._has_failed = True
        hazards = self.newton.contacts.describe_hazards() if self.newton.contacts else ""
        if not self.progress.curve and self._staging.is_eventful:
            return (
                f"no equilibrium was found beyond time {self.progress.time:.4g}, so the body "
                "collapses before the search begins. For a factor below 1, solve that shape "
                f"without stages and without [initial].{hazards}"
            )
        if not self.progress.curve:
            return (
                f"no equilibrium was found beyond {self.progress.time:.4g} of the loads that are "
                "held. They alone are probably beyond collapse: lower them, or do not hold them."
                + hazards
            )
        is_iterative = self.newton.tangent_system.solver.max_iterations > 0
        return (
            f"Newton's method failed at a factor of {self.curve[-1].factor:.6g}, before a plateau "
            "showed, so that is only a lower bound. Raise solver.max_iterations or "
            "analysis.tolerance" + ', or use solver.linear = "direct"' * is_iterative + "."
        )

    # The verdict

    def outcome(self) -> Outcome | None:
        """The verdict, or None while the search should go on."""
        if self.progress.outcome:
            name, reason, plateau = self.progress.outcome
            return Outcome(name, reason, plateau and Rise(*plateau))
        found = [each for each in rises(self.curve) if each.hardening_left <= self._tolerance]
        if found and not self._unbounded:
            if found[-1].change <= self._tolerance:
                return Outcome("collapse", f"{_evidence(found[-1])}.", found[-1])
            flattest = min(found, key=lambda each: each.change)
            steepens = (
                found[-1].change > 1.3 * flattest.change and found[-1].factor > flattest.factor
            )
            if self._unlocking and steepens and flattest.change <= _LOCKED_PLATEAU:
                locking = f"and then by more, as it does where cells lock. Set {self._unlocking}."
                return Outcome("collapse", f"at best {_evidence(flattest)}, {locking}", flattest)
        if self.curve and self._has_gone_far():
            reached = f"the factor reached {self.curve[-1].factor:.4g} and was still rising."
            return Outcome("no-collapse", f"{reached} {self._what_holds()}")
        return None

    def _warn_of_peak(self) -> None:
        peak, last = max(point.factor for point in self.curve), self.curve[-1].factor
        if last < (1 - _FALL * self._tolerance) * peak:
            log.warning(
                "The factor rose to %.4g, and fell to %.4g as the body softened. The result is "
                "what is left after that. The peak may lie between two steps, and be higher.",
                peak, last,
            )  # fmt: skip

    def _has_springs(self) -> bool:
        """Whether any spring or foundation acts in the stage that is searched."""
        return any(mask.any() for mask in self._staging.resolved.acting_elements.values())

    def _springs_resist_mechanism(self) -> bool:
        """Whether the last step stretched a spring by a good share of its largest motion."""
        body, reduce = self.body, self.body.backend.ranks.reduce
        if not self._has_springs():
            return False
        after = body.nodal(body.accepted.displacement).copy()
        before = body.nodal(body.accepted.displacement - self.increment).copy()
        resisted = max(term.resisted_motion(before, after) for term in body.terms)
        largest = float(np.abs(body.backend.to_host(after - before)).max(initial=0.0))
        return bool(reduce(resisted, "max") > _IN_MECHANISM * reduce(largest, "max"))

    def _has_gone_far(self) -> bool:
        far = 0.1 if self._unbounded else _FAR  # then only the start of the curve is of interest
        return self._relative_size(self.body.accepted.displacement) > far

    def _relative_size(self, displacement: Array) -> float:
        """The root mean square of a displacement, over the size of the body."""
        layout = self.body.layout
        return self.body.backend.norm(displacement) / math.sqrt(layout.node_count) / layout.extent

    def _what_holds(self) -> str:
        if self._unbounded and not any(law_of(m)._has_strength for m in self.body.solid.materials):
            return "No material has a strength, and none creeps in a search. Give one a strength."
        if self._unbounded or self.curve[-1].hardening_left > self._tolerance:
            return (
                "The material hardens with no end. Remove its linear hardening, or give a "
                "hardening_curve, which ends at its last row."
            )
        causes = ["the supports or the loads confine the body"]
        if self.body.has_unbounded_region:
            causes.append("a part that stays elastic or hardens carries the load")
        if self._has_springs():
            causes.append("springs or a foundation, which never yield, hold it back")
        if self._unlocking and self.newton.plastic_count:
            causes.append(f"the cells lock: set {self._unlocking}")
        return f"No mechanism can form: {', or '.join(causes)}."


def _evidence(plateau: Rise) -> str:
    return f"the factor changes by {100 * plateau.change:.2g}% as the motion doubles"
