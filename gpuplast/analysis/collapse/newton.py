"""Newton's method as a search needs it: to the precision of a factor, and near collapse.

A perfectly plastic tangent forgets that a point was elastic one iteration ago, so its corrections
overshoot and are hard to solve for. A running mean of the tangents remembers.
"""

import math

from gpuplast.analysis.balance import Measures
from gpuplast.analysis.control import FactorControl, LoadControl
from gpuplast.analysis.newton import Correction, Newton, products
from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Sum
from gpuplast.linalg.base import Border
from gpuplast.model.settings import Solver

_MEMORY = 0.3  # the share of the last matrix in the next
_STIFFENING = 1e-5  # the share of K_elast in it
_FORCING = 0.2


class SearchNewton(Newton):
    energy_norm = 0.0  # of the last equilibrium

    def search(
        self, start: Array, control: LoadControl, precision: float,
        most_iterations: float = math.inf, most_energy: float = math.inf,
    ) -> bool:  # fmt: skip
        """As `solve`, to that relative `precision` in the factor on the loads or on the strength.

        It gives up once the energy norm of the displacement passes `most_energy`.
        """
        if self._settings.tolerance != Solver.tolerance:
            precision = min(precision, self._settings.tolerance)
        self.body.review_laws()
        now, self.residuals = self._balance.at(control.force, start), []
        stiffening, reach = _STIFFENING, now.displacement
        for turn in range(int(min(self._settings.max_iterations, most_iterations))):
            self.residuals.append(now.residual)
            if not (math.isfinite(now.residual) and now.energy <= most_energy):
                return False
            if self._is_round_off(now):
                return self._found(now)
            self.equations.use_tangent(stiffening, now.plastic_count, _MEMORY * (turn > 0))
            correction, work = self._searching_correction(control)
            # The slope is twice the energy left to gain, which errs the factor as it errs the work.
            is_settled = abs(correction.slope) <= precision * (work + precision * now.energy**2)
            factor = control.factor if isinstance(control, FactorControl) else 1.0
            is_settled &= abs(correction.factor_change) <= precision * factor
            if correction.slope > 0:
                stiffening = max(stiffening / 10, _STIFFENING)
                now = self._step(correction, control, reach)
            elif not is_settled:  # the tangent is not positive, so lean towards K_elast
                stiffening = min(100 * stiffening, 1.0)
            if is_settled and correction.converged and math.isfinite(now.residual):
                return self._found(now)
        return False

    def _found(self, now: Measures) -> bool:
        self.energy_norm = now.energy
        return super()._found(now)

    def _searching_correction(self, control: LoadControl) -> tuple[Correction, float]:
        """Also the work that the loads do in this step, which is that of the mechanism."""
        backend, body, residual = self._backend, self.body, self._balance.residual
        totals, border, rhs, change = backend.xp.empty(3), None, residual, 0.0
        self.iterations += 1
        step = body.free * (body.trial.displacement - body.accepted.displacement)
        normal = control.sensitivity(body.free) if isinstance(control, FactorControl) else step
        backend.fused(_works, step, control.force, normal, residual, totals=totals)
        work, resisted, unbalanced = backend.to_host(totals).tolist()
        if isinstance(control, FactorControl):
            if not resisted > 0:
                return Correction(step, math.inf, False, 0.0, 0.0), 0.0
            # First the factor at which the step's virtual work balances. The rest keeps that work.
            border, change = Border(normal, step / resisted), -unbalanced / resisted
            rhs, work = residual + change * normal, control.factor * resisted
        solution = self.equations.solve(rhs, _FORCING, border, is_rough=True)
        self.linear_iterations += solution.iterations
        backend.fused(products, solution.x, rhs, solution.x, totals=totals[:2])
        slope, square, _ = backend.to_host(totals).tolist()
        change += solution.multiplier
        return Correction(solution.x, change, solution.converged, slope, square**0.5), abs(work)


def _works(xp: Namespace, step: Array, *forces: Array) -> list[Sum]:
    return [Sum(step * force) for force in forces]
