"""Newton's method as a search needs it: to the precision of a factor, and near collapse.

A perfectly plastic tangent forgets that a point was elastic one iteration ago, so its corrections
overshoot and are hard to solve for. A running mean of the tangents remembers.
"""

import math

from gpuplast.analysis.control import FactorControl, LoadControl
from gpuplast.analysis.newton import Correction, Newton
from gpuplast.analysis.residual import Measures
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array
from gpuplast.backend.vectors import inner_product
from gpuplast.linalg.base import Border
from gpuplast.model.settings import Solver
from gpuplast.terms.body import Body

_MEMORY = 0.3  # the share of the last matrix in the next
_STIFFENING = 1e-5  # the share of K_elast in it
_LEAST_STIFFENING = 1e-8  # that share, while a part runs free
_FORCING = 0.3
_UNRESISTED = 0.8  # the share of a correction's slope that is left after it, if nothing resists it


class SearchNewton(Newton):
    """Newton's method with a running mean of the tangents, which may solve for a factor too."""

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        super().__init__(body, tangent_system, settings)
        tangent_system.stores_tangent = True  # the mean runs on from step to step
        self.energy_norm = 0.0  # of the last equilibrium

    def search(
        self, start: Array, control: LoadControl, tolerance: float,
        most_iterations: float = math.inf, most_energy: float = math.inf,
    ) -> bool:  # fmt: skip
        """Look for equilibrium as `solve` does, well within a relative `tolerance` on the factor.

        It gives up once the energy norm of the displacement passes `most_energy`.
        """
        if self._settings.tolerance != Solver.tolerance:
            tolerance = min(tolerance, self._settings.tolerance)
        self._review()
        now, self.residuals = self._residual.at(control.force, start), []
        stiffening, reach, settled = _STIFFENING, max(now.displacement, self.least_reach), 0
        # CG may end having seen only the rough part of the error. The next solve sees the rest.
        needed = 2 if self.tangent_system.solver.max_iterations else 1
        for _ in range(int(min(self._settings.max_iterations, most_iterations))):
            self.residuals.append(now.residual)
            if self._has_stalled() or not now.energy <= most_energy:
                return False
            if now.residual <= min(10 * self._round_off(now), tolerance / 100 * now.load):
                return self._found(now, control)
            if self.contacts:  # a factor of collapse does not depend on their multipliers
                self.contacts.feel(self._residual.vector)
            self.tangent_system.use_tangent(stiffening, now.plastic_count, _MEMORY)
            is_balanced, forcing = self._is_within(now, tolerance), _FORCING
            if is_balanced and now.residual > tolerance * now.load:  # look beneath the round-off
                forcing *= tolerance * now.load / now.residual
            correction, work = self._searching_correction(control, forcing)
            is_settled = is_balanced and _is_settled(now, correction, control, work, tolerance)
            is_sound = correction.converged and correction.slope > 0
            if correction.slope > 0:
                now = self._step(correction, control, reach)
            runs_free = is_sound and is_settled and self._runs_free(now, correction, tolerance)
            settled = settled + 1 if is_settled and not runs_free else 0
            if settled >= needed and self._is_within(now, tolerance):
                return self._found(now, control)
            if runs_free:
                stiffening = max(stiffening / 10, _LEAST_STIFFENING)
            elif is_sound:
                stiffening = max(stiffening / 10, min(stiffening, _STIFFENING))
            else:  # the tangent proved too soft to trust, so lean towards K_elast
                stiffening = min(10 * stiffening, 1.0)
        return False

    def _runs_free(self, after: Measures, correction: Correction, tolerance: float) -> bool:
        """Whether only the stiffening has held a correction back, and a residual is left.

        Then a small part is past its own collapse, though its residual is small against the whole
        load. It must get the room to become the mechanism, or the factor would end too high.
        """
        is_unresisted = after.slope > _UNRESISTED * correction.slope
        return is_unresisted and not self._is_within(after, tolerance / 10)

    def _is_within(self, now: Measures, tolerance: float) -> bool:
        """Whether the residual is small. It shows a sliding skin before the energy does."""
        return now.residual <= max(tolerance * now.load, self._round_off(now))

    def _found(self, now: Measures, control: LoadControl) -> bool:
        self.energy_norm = now.energy
        return super()._found(now, control)

    def _searching_correction(
        self, control: LoadControl, forcing: float
    ) -> tuple[Correction, float]:
        """The correction, and the work that the loads do on the mechanism in this step."""
        backend, body, residual = self._backend, self.body, self._residual.vector
        totals, border, rhs, change = backend.xp.empty(4), None, residual, 0.0
        self.iterations += 1
        step = body.free * (body.trial.displacement - body.accepted.displacement)
        normal = control.sensitivity(body.free) if isinstance(control, FactorControl) else step
        backend.fused(inner_product, step, control.force, normal, residual, step, totals=totals)
        work, resisted, unbalanced, step_square = backend.to_host(totals).tolist()
        if isinstance(control, FactorControl):
            if not resisted > 0:
                return Correction(step, 0.0, False, 0.0, 0.0), 0.0
            # First the factor at which the step's virtual work balances. The rest keeps that work.
            border, change = Border(normal, step / resisted), -unbalanced / resisted
            rhs, work = residual + change * normal, control.factor * resisted
        solution = self.tangent_system.solve(rhs, forcing, border, is_rough=True)
        self.linear_iterations += solution.iterations
        backend.fused(inner_product, solution.x, rhs, solution.x, totals=totals[:2])
        slope, square, *_ = backend.to_host(totals).tolist()
        vector, change = solution.x, change + solution.multiplier
        if border and square > step_square:  # the tangent is no guide beyond the step's own length
            share = math.sqrt(step_square / square)
            return Correction(
                share * vector, share * change, False, share * slope, step_square**0.5
            ), work
        if not slope > 0 and border:  # nothing is amiss but the factor
            slope = abs(change * unbalanced)
        return Correction(vector, change, solution.converged, slope, square**0.5), abs(work)


def _is_settled(
    now: Measures, correction: Correction, control: LoadControl, work: float, tolerance: float
) -> bool:
    """Whether a correction is too small to matter for the factor.

    Its slope is twice the energy left to gain, which errs the factor as it errs the work.
    """
    factor, precision = control.factor if isinstance(control, FactorControl) else 1.0, tolerance / 4
    return (
        correction.converged
        and abs(correction.slope) <= precision * (work + precision * now.energy**2)
        and abs(correction.factor_change) <= precision * factor
    )
