"""What Newton's method holds fixed while it looks for equilibrium."""

from abc import ABC, abstractmethod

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
