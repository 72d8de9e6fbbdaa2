"""The factor on the loads at which the body collapses."""

from functools import cached_property

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.control import FactorControl, LoadControl, ScaledLoad
from gpuplast.analysis.increments import Equilibrium, Sizes
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError

_LEAST_MOTION = 1e-12  # of the body's size: the start for dry sand, which always yields
_SEATING = 1e-3  # the factor under which a part that only contact holds crosses its gap


class LimitLoad(CollapseSearch):
    """The search that scales the loads which are not held."""

    result_key = "limit_load_factor"

    @cached_property
    def _pattern(self) -> Array:
        factors = self.loading.factors
        return self.loading.force(factors(self._start + 1) - factors(self._start))

    def _apply_held(self) -> None:
        super()._apply_held()
        self.progress.load_factor = 0.0

    def _control(self, factor: float) -> FactorControl:
        return ScaledLoad(self._held, self._pattern, factor)

    def _record(self, factor: float) -> float:
        if not self.progress.curve:
            self.progress.curve.append([0.0, 0.0])
        self.progress.load_factor = factor
        return super()._record(factor)

    def _begin(self) -> None:
        """The first step ends where yield begins, unless that is nothing beside what is held."""
        is_any_held = self.loading.factors(self._start).any() or self.loading.has_own_loads
        if self.progress.time < self._start and is_any_held:
            self._apply_held()
            return
        newton = self.newton
        response = newton.solve_elastic(self._pattern, 1e-6)
        seating = self.progress.load_factor
        if not seating and self._crosses_a_gap(response):
            self._seat()
            return
        held = newton.energy_norm_of(self.body.free * self.body.accepted.displacement)
        factor = max(self._first_yield(response), held / 8 / newton.energy_norm_of(response))
        taken = self._controller.find(
            lambda tried: self._push(tried * response, seating + tried), Sizes.of_search(factor)
        )
        if taken is None:
            raise ConvergenceError(
                "no equilibrium was found under any part of the load. A soil without cohesion "
                "needs its weight, as a load with held = true."
            )
        self._accept_push(taken)

    def _crosses_a_gap(self, response: Array) -> bool:
        """Whether the loads take a part to its seat, which is as far under a trace of them."""
        if not any(term.resolved.may_float for term in self.body.contacts):
            return False
        norm, trace = self.body.backend.norm, _SEATING**2
        return norm(self.newton.solve_elastic(trace * self._pattern, 1e-6)) > _SEATING * norm(
            response
        )

    def _seat(self) -> None:
        """Close the gaps under a small load. A step of given length would end in mid-air."""

        def attempt(factor: float) -> Equilibrium | None:
            control, before = (
                LoadControl(self._held + factor * self._pattern),
                self.newton.iterations,
            )
            response = self.newton.solve_elastic(factor * self._pattern, 1e-6)
            if self.newton.solve(self.body.accepted.displacement + response, control):
                return Equilibrium(control, self.newton.iterations - before)
            return None

        if (taken := self._controller.find(attempt, Sizes.of_search(_SEATING))) is None:
            raise ConvergenceError(
                "no equilibrium was found under any part of the load. "
                + (self._staging.describe_loose_part() or "A part finds no seat on its contacts.")
            )
        self.accept(taken.control)
        self.progress.time = max(self.progress.time, self._start) + 1
        self.progress.load_factor = taken.size

    def _first_yield(self, response: Array) -> float:
        """The factor on the elastic `response` at first yield, by bisection to within a half."""
        body = self.body
        low = _LEAST_MOTION / self._relative_size(response)
        high = low / _LEAST_MOTION
        while high > 2 * low:
            middle = low * (high / low) ** 0.5
            body.evaluate(body.accepted.displacement + middle * response)
            has_yielded = body.totals().plastic_count - body.marked_elastic_in_trial()
            low, high = (low, middle) if has_yielded else (middle, high)
        return low
