"""The factor on the loads at which the body collapses."""

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.control import ScaledLoad, WorkControl
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.stepping import MAX_CUTS, PathStepper
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError


class LimitLoad(CollapseSearch):
    result_key = "limit_load_factor"

    def __init__(self, newton: Newton, loading: Loading, count: int, tolerance: float) -> None:
        super().__init__(newton, loading, count, tolerance)
        self._pattern = loading.force(loading.factors(2) - loading.factors(1))

    def _control(self, factor: float) -> WorkControl:
        return ScaledLoad(self._held, self._pattern, factor)

    def _record(self, pattern: Array, factor: float) -> None:
        super()._record(pattern, factor)
        self.progress.load_factor = factor

    def _begin(self) -> None:
        progress = self.progress
        if progress.time < 1 and self.loading.factors(1).any():
            PathStepper.advance(self)
            return
        response = self.newton.solve_elastic(self._pattern, 1e-6)
        factor = self._onset(response) / 2
        origin = self._work(self._pattern)
        for _ in range(MAX_CUTS):
            control = self._control(factor)
            if self.attempt(self.body.accepted.displacement + factor * response, control):
                progress.curve, progress.controls_work, progress.size = [[origin, 0.0]], True, 0.5
                self._record(self._pattern, control.factor)
                return
            factor /= 2
        raise ConvergenceError(
            "no equilibrium was found under any part of the load. A soil without cohesion needs "
            "its weight, as a load with held = true."
        )

    def _onset(self, response: Array) -> float:
        """The power of two at which the elastic `response` to the loads is clearly too stiff."""
        body, dot = self.body, self.body.backend.dot

        def has_softened(factor: float) -> bool:
            force = body.evaluate(body.accepted.displacement + factor * response)
            carried = dot(response, force - body.accepted.internal_force)
            return carried < 0.98 * factor * dot(response, self._pattern)

        softened = has_softened(1.0)
        for power in range(1, 48):
            factor = 2.0 ** (-power if softened else power)
            if has_softened(factor) != softened:
                return factor if softened else factor / 2
        return 1.0
