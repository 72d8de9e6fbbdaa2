"""What Newton's method holds fixed while it looks for equilibrium."""

from abc import ABC, abstractmethod

from gpuplast.analysis.loading import Loading
from gpuplast.arrays import Array
from gpuplast.terms.body import Body


class LoadControl:
    """Load control: the external force is given."""

    def __init__(self, force: Array) -> None:
        self.force = force

    def move(self, change: float) -> None:
        """Change the unknown factor, where there is one."""


class FactorControl(LoadControl, ABC):
    """A factor is unknown, and in its place the step keeps its length along the `sensitivity`.

    Unlike the factor, the motion goes on growing along the plateau of collapse.
    """

    def __init__(self, force: Array, factor: float) -> None:
        super().__init__(force)
        self.factor = factor

    @abstractmethod
    def sensitivity(self, free: Array) -> Array:
        """∂ residual / ∂ factor at the trial, as a new vector."""


class ScaledLoad(FactorControl):
    """The unknown factor scales a `pattern` of loads, which acts beside the `held` ones."""

    def __init__(self, held: Array, pattern: Array, factor: float) -> None:
        super().__init__(held + factor * pattern, factor)
        self._held, self._pattern = held, pattern

    def sensitivity(self, free: Array) -> Array:
        return free * self._pattern

    def move(self, change: float) -> None:
        self.factor += change
        self.force = self._held + self.factor * self._pattern


class ArcControl(FactorControl):
    """The unknown factor scales the loads that are not held, and the step ends in a plane.

    That plane lies across the unit vector `normal` (Riks 1979; Ramm 1981).
    """

    def __init__(self, loads: "LoadsOnPath", factor: float, normal: Array) -> None:
        super().__init__(loads.apply(factor), factor)
        self._loads, self.normal = loads, normal

    def sensitivity(self, free: Array) -> Array:
        return free * self._loads.rate(self.factor)

    def move(self, change: float) -> None:
        self.factor += change
        self.force = self._loads.apply(self.factor)


class LoadsOnPath:
    """The loads of path following from a given time on: those held, and those that it scales."""

    def __init__(self, body: Body, loading: Loading, start: float) -> None:
        self._body, self._loading, held = body, loading, loading.factors(start)
        self._held, self._pattern = map(loading.force, (held, loading.factors(start + 1) - held))

    def apply(self, factor: float) -> Array:
        """The external force at that factor. The loads that follow the body are set to it."""
        self._loading.set_search_factor(factor)
        return self._held + factor * self._pattern

    def rate(self, factor: float) -> Array:
        """The change of the loads with the factor, on the trial, which has that factor now."""
        body, step = self._body, abs(factor) or 1.0
        if not body.following:
            return self._pattern
        # What the loads gain by following is part of the internal force, and linear in the factor.
        self._loading.set_search_factor(factor + step)
        further = body.evaluate(body.trial.displacement).copy()
        self._loading.set_search_factor(factor)
        return self._pattern - (further - body.evaluate(body.trial.displacement)) / step


class ReducedStrength(FactorControl):
    """The unknown factor divides the strength of the body."""

    def __init__(self, body: Body, force: Array, factor: float) -> None:
        super().__init__(force, factor)
        self._body = body
        body.weaken(factor)

    def sensitivity(self, free: Array) -> Array:
        step = 1e-7 * self.factor
        return self._body.weakening(self.factor, self.factor + step) * free / -step

    def move(self, change: float) -> None:
        limit = 0.2 * self.factor  # the response is far from linear in the factor
        self.factor += min(max(change, -limit), limit)
        self._body.weaken(self.factor)
