"""The factor by which the strength can be divided before the body collapses."""

import math

import numpy as np

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.control import LoadControl, ReducedStrength, WorkControl
from gpuplast.analysis.stepping import MAX_CUTS
from gpuplast.errors import ConvergenceError

_MAX_REDUCTION = 100.0
# The growth of the work in a step at which it takes control. It must be early: a direct step past
# collapse is slow to fail, and a small slide in a large body adds little work.
_STIRRING = 5e-4


class StrengthReduction(CollapseSearch):
    """The factor is raised directly while the work hardly moves, and only then solved for."""

    result_key = "safety_factor"

    def columns(self) -> dict[str, float]:
        return {**super().columns(), "strength_factor": self.progress.curve[-1][1]}

    def _control(self, factor: float) -> WorkControl:
        return ReducedStrength(self.body, self._held, factor)

    def _begin(self) -> None:
        """Apply the loads, to a soil that is made stronger until it stands."""
        prescribed = self.loading.prescribed(self.loading.factors(1))
        start = self.newton.elastic_start(self._held, prescribed)
        for factor in 0.5 ** np.arange(8):
            self.body.weaken(float(factor))
            if self.attempt(start, LoadControl(self._held)):
                self._record(self._held, float(factor))
                self.progress.load_factor, self.progress.size = 1.0, 0.1
                return
        raise ConvergenceError(
            f"no equilibrium was found even with {1 / factor:.0f} times the strength. Check the "
            "loads, their units, and that no soil without cohesion is pulled apart."
        )

    def _search_step(self) -> None:
        if self.progress.controls_work:
            super()._search_step()
        else:
            self._reduce()

    def _reduce(self) -> None:
        """Raise the factor by the share `progress.size`."""
        progress = self.progress
        work, factor = progress.curve[-1]
        last_rise = factor - progress.curve[-2][1] if len(progress.curve) > 1 else math.inf
        for _ in range(MAX_CUTS):
            present, rise = self.body.accepted.displacement, progress.size * factor
            self.body.weaken(factor + rise)
            start = present + rise / last_rise * self.body.free * self.increment
            if self.attempt(start, LoadControl(self._held)):
                self._record(self._held, factor + rise)
                growth = progress.curve[-1][0] / work - 1
                if growth > _STIRRING:
                    progress.controls_work, progress.size = True, 1.0
                elif growth < _STIRRING / 5:
                    progress.size = min(1.5 * progress.size, 0.15)
                return
            # Collapse may come within this step, and unannounced: push the body on instead.
            control = self._control(factor + rise)
            if self.attempt(present + progress.size / 2 * self.body.free * present, control):
                self._record(self._held, control.factor)
                progress.controls_work, progress.size = True, 1.0
                return
            progress.size /= 3
        raise ConvergenceError(self._failure())

    def _first_work(self, works: list[float]) -> float:
        return abs(works[0]) / 16

    def _is_finished(self) -> bool:
        return self.progress.curve[-1][1] > _MAX_REDUCTION or super()._is_finished()
