"""The factor on the loads at which the body collapses."""

from functools import cached_property

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.control import FactorControl, ScaledLoad
from gpuplast.analysis.increments import Sizes
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError

_LEAST_MOTION = 1e-12  # of the body's size: the start for dry sand, which always yields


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
        held = newton.energy_norm_of(self.body.free * self.body.accepted.displacement)
        factor = max(self._first_yield(response), held / 8 / newton.energy_norm_of(response))
        taken = self._controller.find(
            lambda tried: self._push(tried * response, tried), Sizes.of_search(factor)
        )
        if taken is None:
            raise ConvergenceError(
                "no equilibrium was found under any part of the load. A soil without cohesion "
                "needs its weight, as a load with held = true."
            )
        self._accept_push(taken)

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
