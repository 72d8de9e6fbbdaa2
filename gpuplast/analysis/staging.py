"""Moving the parts of a solver on from one stage to the next."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuplast.analysis.body import Body
from gpuplast.analysis.equations import Equations
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.monitor import Monitor
from gpuplast.errors import ConvergenceError
from gpuplast.model.problem import Problem


class Staging:
    def __init__(
        self, problem: Problem, body: Body, equations: Equations, loading: Loading, monitor: Monitor
    ) -> None:
        self.timeline, self._phases, self.stage = problem.timeline, problem.phases.listed, 0
        self._body, self._equations, self._loading, self._monitor = (
            body,
            equations,
            loading,
            monitor,
        )

    @contextmanager
    def stepping_from(self, time: float) -> Iterator[None]:
        """A stage that fails at once leaves the body as the last one did."""
        starts = time in self.timeline.bounds[1:-1]
        if starts:
            self.enter(self.stage + 1)
            self._loading.carry_over()
        try:
            yield
        except ConvergenceError as error:
            if self.timeline.is_staged:
                error.args = (f"in stage {self.timeline.names[self.stage]!r}, {error}",)
            if starts:
                self._show(self.stage - 1)
            raise

    def enter(self, stage: int) -> None:
        before, free = self._phases[self.stage].free, self._phases[stage].free
        self._show(stage)
        if (before != free).any():
            self._equations.renew(free.take(self._body.layout.user_nodes, axis=0))
        self._loading.enter(stage)
        self._monitor.enter(self._phases[stage])

    def _show(self, stage: int) -> None:
        self.stage = stage
        self._body.free[...] = self._body.layout.from_user(1.0 * self._phases[stage].free)
