"""Path following: the loads are scaled by a factor that may rise and fall, past any peak.

Each step goes a given length along the direction of the last, and solves for the factor. The length
follows the bends of the path, and shrinks at a peak until that is known to the tolerance.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

from gpuplast.analysis.control import ArcControl, LoadControl, LoadsOnPath
from gpuplast.analysis.finite.newton import FiniteNewton
from gpuplast.analysis.finite.stepping import FiniteStepper
from gpuplast.analysis.increments import EASY, MAX_CUTS, Equilibrium, Increment, Sizes
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.staging import Staging
from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Max
from gpuplast.errors import ConvergenceError, log
from gpuplast.model.settings import Analysis

_MAX_STEPS = 500
_FIRST_MOTION = 1e-3  # of the body's size
_LEAST_STEPS = 10  # to the last factor, and twice as many to the last displacement
# By how much a step should miss its first guess, and the most by which it may: in its displacement,
# as a share of its length, and in its factor, as a share of the largest so far.
_USUAL_TURN, _MOST_TURN = 0.2, 1.0
_USUAL_MISS, _MOST_MISS = 0.01, 0.05
_CORNER = 2**-5  # of a step. What still turns within that is a corner, as where a neck forms


class _Point(NamedTuple):
    """A point of the path. A checkpoint stores it as a row of `Progress.curve`."""

    factor: float
    slope: float  # of the factor against the length, over the step that led here
    is_rising: bool
    is_peak: bool = False  # whether that step passed a peak


class PathFollowing(FiniteStepper):
    """The stepper of an arc-length analysis.

    It first applies the held loads. Each step after that takes one unit of time.
    """

    def __init__(
        self, newton: FiniteNewton, loading: Loading, staging: Staging, analysis: Analysis
    ) -> None:
        super().__init__(newton, loading, staging, adaptive=False)
        layout, self._start = self.body.layout, staging.timeline.end
        self._size = layout.extent
        self._tolerance, self._max_factor = analysis.tolerance, analysis.max_factor
        whole = self._size
        if layout.kinematics.kind == "axisymmetric":  # a thin ring is far larger than its section
            whole = max(whole, float(layout.bounds[1][0]))
        self._max_displacement = analysis.max_displacement or whole
        self._is_node = layout.backend.to_device(1.0 * (layout.user_nodes < layout.node_count))
        self._found = _Point(0.0, 0.0, True)  # by the last attempt
        self._turn = self._miss = 0.0  # likewise

    @property
    def share_done(self) -> float | None:
        return None

    @property
    def curve(self) -> list[_Point]:
        rows = self.progress.curve
        return [_Point(factor, slope, *map(bool, marks)) for factor, slope, *marks in rows]

    @cached_property
    def _loads(self) -> LoadsOnPath:
        return LoadsOnPath(self.body, self.loading, self._start)

    def restore(self, numbers: dict[str, Any]) -> None:
        super().restore(numbers)
        if self.progress.curve:
            self._loads.apply(self.progress.load_factor)

    def advance(self) -> bool:
        progress = self.progress
        if progress.finished:
            return False
        is_any_held = self.loading.factors(self._start).any() or self.loading.has_own_loads
        if progress.time < self._start and (self._staging.is_eventful or is_any_held):
            super().advance()
            progress.load_factor = 0.0
            if self.buckling_load_factor is not None:  # it was a share of the held loads
                self.buckling_load_factor = 0.0
            return True
        if not (progress.curve or self.is_stable):
            raise ConvergenceError(
                "the body buckles under the loads that are held, before any other acts. Lower "
                "them, or do not hold them. Or add a small imperfection or side load."
            )
        self._prepare_newton()
        try:
            self._step_along()
        except ConvergenceError:
            self._loads.apply(progress.load_factor)
            raise
        progress.finished = self._has_ended()
        return True

    def findings(self) -> dict[str, Any]:
        return super().findings() | {
            "peak_load_factor": self._first_peak(),
            "largest_factor": max((point.factor for point in self.curve), default=None),
        }

    def _has_ended(self) -> bool:
        return self.progress.load_factor >= self._max_factor or self._has_gone_far()

    def _has_gone_far(self) -> bool:
        return self._largest(self.body.nodal(self.body.displacement())) >= self._max_displacement

    def _first_peak(self) -> float | None:
        curve = self.curve
        ends = (count for count, point in enumerate(curve, start=1) if point.is_peak)
        return max((point.factor for point in curve[: next(ends, 0)]), default=None)

    # A step

    def _step_along(self) -> None:
        progress, body = self.progress, self.body
        if len(progress.curve) >= _MAX_STEPS:
            raise ConvergenceError(
                f"the path has not ended in {_MAX_STEPS} steps, at load factor "
                f"{progress.load_factor:.6g}. Lower analysis.max_displacement."
            )
        if has_guide := self._has_guide:
            direction, slope = body.free * self.increment, self.curve[-1].slope
            direction /= body.backend.norm(direction)
        else:
            direction, slope = self._tangent_direction()
        reach = self._largest(body.nodal_change(direction)) or 1.0
        first = min(
            progress.size if has_guide else _FIRST_MOTION * self._size / reach,
            self._max_displacement / (2 * _LEAST_STEPS) / reach,
            self._max_factor / _LEAST_STEPS / abs(slope) if slope else math.inf,
        )
        taken = self._controller.find(
            lambda length: self._attempt_along(length, direction, slope),
            Sizes(first, first / 2 ** (MAX_CUTS if has_guide else 2 * MAX_CUTS)),
            lambda found: self._allows_along(found, direction, found.size <= _CORNER * first),
        )
        if taken is None:
            raise ConvergenceError(self._lost_path())
        self.accept(taken.control)
        point, growth = self._found, 2.0 if taken.iterations <= EASY else 1.0
        progress.curve.append([float(each) for each in point])
        progress.time, progress.load_factor = max(progress.time, self._start) + 1, point.factor
        bend = max(self._turn / _USUAL_TURN, math.sqrt(self._miss / _USUAL_MISS), 1 / growth)
        progress.size = taken.size / min(bend, 2.0)
        if not point.is_rising:  # beyond a peak, it is unstable as a matter of course
            self.is_stable = self._is_trial_stable
        self._take_over_stability(point.factor, f"at load factor {point.factor:.6g}")

    @property
    def _has_guide(self) -> bool:
        """Whether the last step shows the way. The first may only have closed the contacts."""
        return len(self.progress.curve) > bool(self.body.contacts)

    def _tangent_direction(self) -> tuple[Array, float]:
        """The unit vector along which the path starts, and the factor's slope along it."""
        newton, factor = self.newton, self.progress.load_factor
        newton.unload(self._loads.apply(factor + 1) - self._loads.apply(factor))
        rate = self._loads.rate(factor)
        newton.use_tangent_at_start()
        response = newton.response(rate)
        if not 0 < (length := self.body.backend.norm(response)) < math.inf:
            raise ConvergenceError(self._lost_path())
        return response / length, 1 / length

    def _attempt_along(self, length: float, direction: Array, slope: float) -> Equilibrium | None:
        body, newton, before = self.body, self.newton, self.newton.iterations
        accepted, factor = body.accepted.displacement, self.progress.load_factor
        guess, expected = accepted + length * direction, factor + length * slope
        if self._has_guide:
            guess = self._extrapolated(length / body.backend.norm(body.free * self.increment))
        control = LoadControl(self._loads.apply(expected))
        if self._has_guide or not body.contacts:  # no tangent foretells how far contacts give
            control = ArcControl(self._loads, expected, direction)
        if not newton.solve(guess, control):
            return None
        reached, self._turn, self._miss = expected, 0.0, 0.0
        if isinstance(control, ArcControl):
            reached = control.factor
            largest = max([abs(reached), *(abs(point.factor) for point in self.curve)]) or 1.0
            self._turn = body.backend.norm(body.trial.displacement - guess) / length
            self._miss = abs(reached - expected) / largest
        if reached > (1 - 1e-6) * self._max_factor:  # end just there
            share, reached = (self._max_factor - factor) / (reached - factor), self._max_factor
            control = LoadControl(self._loads.apply(reached))
            if not newton.solve(accepted + share * (body.trial.displacement - accepted), control):
                return None
        step = body.backend.norm(body.trial.displacement - accepted)
        self._found = _Point(reached, (reached - factor) / step, reached > factor)
        return Equilibrium(control, newton.iterations - before)

    def _allows_along(self, found: Increment, direction: Array, is_corner: bool) -> bool:
        """Whether a step is short enough for the bends of the path, its peaks and its forks."""
        if self._miss > _MOST_MISS or (self._turn > _MOST_TURN and not is_corner):
            return False
        self._examine_trial()
        point, curve = self._found, self.curve
        last = curve[-1] if curve else _Point(0.0, math.inf, True)
        loses_stability = self.is_stable and not self._is_trial_stable
        if not last.is_rising or (point.is_rising and not loses_stability):
            return True
        precision, slope = self._tolerance * abs(point.factor), self._slope_of_trial(direction)
        if point.is_rising and slope > 0:  # the path forks, or the step has left it for another
            return point.factor - last.factor <= precision
        self._found = point._replace(is_rising=False, is_peak=True)
        # The tangents at both ends of the step pass above the peak.
        return min(abs(last.slope), abs(slope)) * found.size <= precision

    def _slope_of_trial(self, direction: Array) -> float:
        """The slope of the factor against the length along `direction`, by the trial's tangent."""
        rate = self._loads.rate(self._found.factor)
        self.newton.use_tangent_of_trial()
        compliance = self.body.backend.dot(direction, self.newton.response(rate, 1e-6))
        return 1 / compliance if compliance else math.inf

    def _largest(self, nodal: Array) -> float:
        """The largest motion of a node."""
        backend, total = self.body.backend, self.body.backend.xp.empty(1)
        by_node = nodal.reshape(-1, self.body.layout.dimension).T
        backend.fused(_largest_square, by_node, self._is_node, totals=total)
        return math.sqrt(backend.to_host(total)[0])

    def _lost_path(self) -> str:
        return (
            f"the path could not be followed beyond load factor {self.progress.load_factor:.6g}, "
            f"even in steps {2**MAX_CUTS} times shorter. It may fork or turn back sharply there, "
            "or cells may be too distorted. To end before that, set analysis.max_displacement."
        )

    def _likely_cause(self) -> str:
        if self._controller.was_refused:
            return super()._likely_cause()
        return (
            "The loads that are held are probably beyond their peak by themselves. Lower them, or "
            "do not hold them."
        )


class PeakSearch(PathFollowing):
    """The search for a limit load at finite strain. It ends at the first peak or fork."""

    _UNSTABLE = "the equilibrium is unstable from there on. An imperfect body may carry far less."

    def __init__(
        self, newton: FiniteNewton, loading: Loading, staging: Staging, analysis: Analysis
    ) -> None:
        super().__init__(newton, loading, staging, analysis)
        self._max_factor = math.inf

    def findings(self) -> dict[str, Any]:
        found = super().findings()
        limit, outcome, reason = self._verdict()
        return found | {
            "limit_load_factor": limit,
            "outcome": outcome,
            "reason": reason,
            "last_change": None,
            "collapsed": limit is not None if self.progress.finished else None,
        }

    def _has_ended(self) -> bool:
        if self.curve[-1].is_peak or not self.is_stable:
            return True
        if has_ended := self._has_gone_far():
            log.warning("No collapse was found: %s", self._still_rising())
        return has_ended

    def _verdict(self) -> tuple[float | None, str | None, str | None]:
        """The limit load, the outcome and its reason."""
        if (peak := self._first_peak()) is not None:
            return peak, "collapse", "the load passes its peak there."
        if self.progress.finished and not self.is_stable:
            return self.progress.load_factor, "collapse", "the body buckles there."
        if self.progress.finished:
            return None, "no-collapse", self._still_rising()
        if self.progress.curve:
            return None, "lower-bound", "the path ended before a peak showed."
        return None, None, None

    def _still_rising(self) -> str:
        return (
            f"the factor reached {self.progress.load_factor:.4g} and was still rising, at a "
            f"displacement of {self._max_displacement:.4g}. To follow it further, raise "
            "analysis.max_displacement. A body that grows stronger as it deforms has no peak. "
            'For the limit load of its undeformed shape, set model.strain = "small".'
        )


def _largest_square(xp: Namespace, by_node: Array, is_node: Array) -> list[Max]:
    return [Max(is_node * (by_node**2).sum(axis=0))]
