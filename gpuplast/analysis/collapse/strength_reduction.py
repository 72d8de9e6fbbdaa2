"""The factor by which the strength can be divided before the body collapses."""

import math

from gpuplast.analysis.collapse.search import CollapseSearch
from gpuplast.analysis.control import FactorControl, LoadControl, ReducedStrength
from gpuplast.analysis.increments import EASY, Equilibrium
from gpuplast.errors import ConvergenceError

_MAX_REDUCTION = 1e6
_FIRST_RISE = 0.2
_STRENGTHENINGS = (1, 2, 4, 16, 128, 2048, 2**20)


class StrengthReduction(CollapseSearch):
    """The search for the safety factor.

    It prescribes the factor or the motion, whichever grows faster, and solves for the other.
    """

    result_key = "safety_factor"

    def columns(self) -> dict[str, float]:
        factor = self.curve[-1].factor if self.progress.curve else 1.0
        return {**super().columns(), "strength_factor": factor}

    def _control(self, factor: float) -> FactorControl:
        return ReducedStrength(self.body, self._held, factor)

    def _begin(self) -> None:
        """Apply the loads, to a soil that is made stronger until it stands."""
        loading, time = self.loading, self._start
        prescribed = loading.prescribed(loading.factors(time))
        thermal_force = loading.thermal_force(self.progress.time, time)
        loading.set_temperatures(time)
        start = self.newton.elastic_start(self._held, prescribed, thermal_force)
        self.body.evaluate(start)
        elastic = self.body.totals().energy_norm
        for gain in _STRENGTHENINGS:
            self.body.weaken(1 / gain)
            limits = {"most_iterations": EASY * (1 + gain), "most_energy": (1 + gain) * elastic}
            if found := self._solve(start, LoadControl(self._held), **limits):
                self.accept(found.control)
                self._record(1 / gain)
                self.progress.load_factor, self.progress.size = 1.0, _FIRST_RISE
                return
        raise ConvergenceError(
            "no equilibrium was found even with a million times the strength. Check the loads, "
            "their units, and that no soil without cohesion is pulled apart."
        )

    def _search_step(self) -> None:
        if not self.progress.controls_work:
            self._reduce()
            return
        super()._search_step()
        earlier, last = self.curve[-2:]
        if last.factor / earlier.factor > max(
            last.motion / (earlier.motion or math.inf), 1 + _FIRST_RISE
        ):
            self.progress.controls_work, self.progress.size = False, _FIRST_RISE

    def _reduce(self) -> None:
        """Raise the factor by the share `progress.size`."""
        progress, body, curve = self.progress, self.body, self.curve
        present, factor = body.accepted.displacement, curve[-1].factor
        last_rise = factor - curve[-2].factor if len(curve) > 1 else math.inf
        body.evaluate(present)
        energy_norm = body.totals().energy_norm

        def attempt(share: float) -> Equilibrium | None:
            rise = share * factor
            body.weaken(factor + rise)
            start = present + rise / last_rise * body.free * self.increment
            limits = {"most_iterations": EASY, "most_energy": energy_norm * (1 + 2 * share)}
            if found := self._solve(start, LoadControl(self._held), **limits):
                return found
            # Collapse may lie within this step. Then the failed attempt has shown its mechanism.
            step = body.free * (body.trial.displacement - present)
            length = self.newton.energy_norm_of(step)
            if not 0 < length < math.inf:
                return None
            step *= min(share * energy_norm / length, 1.0)
            return self._push(step, factor + rise / 2)

        taken = self._find(attempt, progress.size)
        if isinstance(taken.control, FactorControl):
            self._accept_push(taken)
            return
        self.accept(taken.control)
        share = progress.size = taken.size
        motion_per_rise = self._record(factor + share * factor) / energy_norm / share
        if motion_per_rise > 1:
            progress.controls_work, progress.size = True, 2.0
        elif motion_per_rise < 0.01:
            progress.size = min(2 * share, 1.0)

    def _has_gone_far(self) -> bool:
        return self.curve[-1].factor > _MAX_REDUCTION or super()._has_gone_far()
