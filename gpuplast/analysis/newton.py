"""The semismooth Newton method: inexact, damped, and judged in the elastic energy norm."""

import math
from dataclasses import dataclass

from gpuplast.analysis.body import Body
from gpuplast.analysis.control import LoadControl, WorkControl
from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import Array
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.base import LinearSolver, Solution
from gpuplast.model.settings import Solver

_ROUND_OFF = 2e-15  # of the residual, relative to |diag(K) u|
_LEAST_STIFFENING = 1e-10  # the share of K_elast that keeps a perfectly plastic tangent regular
_LOOSEST_FORCING = 0.1
_RUNAWAY = 1e6  # the growth of the displacement at which there is taken to be no equilibrium
_STALL = 25  # iterations in which the residual must halve


@dataclass
class Scales:
    """The largest norms so far. They stand in for the present ones where the load returns to 0."""

    energy: float = 0.0
    force: float = 0.0
    load: float = 0.0
    displacement: float = 0.0


class Newton:
    def __init__(
        self, body: Body, linear: LinearSolver, settings: Solver, clock: Stopwatch
    ) -> None:
        self.body, self.linear, self._settings, self._clock = body, linear, settings, clock
        self._backend = body.backend
        self.scales = Scales()
        self.iterations = self.linear_iterations = 0  # whoever reports them resets them
        self.residuals: list[float] = []  # of the last attempt

    def elastic_start(self, force: Array, prescribed: Array) -> Array:
        """The displacement if the step from the accepted state were elastic."""
        body = self.body
        start = body.accepted
        change = (1 - body.free) * (prescribed - start.displacement)
        unbalanced = force - start.internal_force
        if self._backend.norm(change):
            unbalanced -= body.elastic_force(change)
        can_yield = any(material.can_yield for material in body.materials)
        tolerance = 1e-4 if can_yield else self._settings.tolerance / 2
        return start.displacement + change + self.solve_elastic(unbalanced, tolerance)

    def solve_elastic(self, force: Array, tolerance: float) -> Array:
        self._prepare(self.body.elastic_matrix)
        self.iterations += 1
        return self._solve(self.body.free * force, tolerance).x

    def solve(self, displacement: Array, control: LoadControl) -> bool:
        """Look for equilibrium from `displacement`. If it is found, it is the body's trial.

        It is found when the residual is small and the next correction δ has
        |δ|_e ≤ 2 · tolerance · |u|_e, or when the residual is all round-off.
        """
        body, norm, tolerance = self.body, self._backend.norm, self._settings.tolerance
        reach = max(norm(displacement), self.scales.displacement)
        residual = self._residual(displacement, control)
        sizes = self.residuals = []
        stiffening, recent_tangent = _LEAST_STIFFENING, False
        for _ in range(self._settings.max_iterations):
            sizes.append(norm(residual))
            displacement = body.trial.displacement
            if _has_stalled(sizes) or not norm(displacement) <= _RUNAWAY * reach:
                return False
            force_scale = max(norm(body.trial.internal_force), self.scales.force)
            round_off = self._round_off(control)
            is_stuck = len(sizes) > 1 and sizes[-1] > sizes[-2] / 2
            if sizes[-1] <= round_off * (30 if is_stuck else 1):
                return self._found(control, body.energy_norm())
            is_balanced = sizes[-1] <= 10 * tolerance * force_scale
            # The last tangent is good enough to confirm that the next correction is small.
            if not (is_balanced and recent_tangent):
                self._prepare(body.tangent_matrix(stiffening))
            recent_tangent = not is_balanced
            energy = body.energy_norm() if is_balanced else 0.0
            forcing = self._forcing(goal=max(tolerance * force_scale, round_off))
            correction, factor_change, slope = self._correction(residual, forcing, control)
            if is_balanced and correction.converged:
                allowed = 2 * tolerance * max(energy, self.scales.energy)
                if self._energy_norm(correction.x) <= allowed:
                    return self._found(control, energy, displacement)
            if slope > 0:
                control.move(factor_change)
                residual = self._search(displacement, correction.x, slope, control, reach)
                stiffening = max(stiffening / 10, _LEAST_STIFFENING)
            else:  # the tangent is not positive
                residual = self._residual(displacement, control)
                stiffening, recent_tangent = min(max(100 * stiffening, 1e-4), 1.0), False
        return False

    def _residual(self, displacement: Array, control: LoadControl) -> Array:
        return self.body.free * (control.force - self.body.evaluate(displacement))

    def _round_off(self, control: LoadControl) -> float:
        body, norm = self.body, self._backend.norm
        noise = _ROUND_OFF * norm(body.diagonal * body.trial.displacement)
        # A body that runs away has ever more round-off, and must not pass for that.
        load = max(norm(body.free * control.force), self.scales.load)
        return min(noise, 1e-5 * load) if load else noise

    def _forcing(self, goal: float) -> float:
        """How far to reduce the linear residual: after Eisenstat and Walker, but not past need."""
        sizes = self.residuals
        if not self.body.plastic_count(self.body.trial):
            forcing = 0.0
        elif len(sizes) == 1:
            forcing = _LOOSEST_FORCING
        else:
            forcing = 0.9 * (sizes[-1] / sizes[-2]) ** 2
        return min(max(forcing, goal / sizes[-1] / 2), _LOOSEST_FORCING)

    def _correction(
        self, residual: Array, forcing: float, control: LoadControl
    ) -> tuple[Solution, float, float]:
        """Newton's correction δ, that of the factor, and the rate δ · r at which energy falls."""
        dot, change = self._backend.dot, 0.0
        self.iterations += 1
        correction = self._solve(residual, forcing)
        if isinstance(control, WorkControl):
            sensitivity = self.body.free * control.sensitivity()
            response = self._solve(sensitivity, forcing)
            work = dot(control.pattern, response.x)
            if not abs(work) > 0:
                return Solution(correction.x, 0, False), 0.0, 0.0
            change = -dot(control.pattern, correction.x) / work
            converged = correction.converged and response.converged
            correction = Solution(correction.x + change * response.x, 0, converged)
            residual = residual + change * sensitivity
        return correction, change, dot(correction.x, residual)

    def _search(
        self, start: Array, direction: Array, slope: float, control: LoadControl, reach: float
    ) -> Array:
        """Step to near the least energy along `direction`, and return the residual there.

        The energy is convex, so its slope δ · r falls along the line, and alone can guide us.
        """
        norm = self._backend.norm
        if not self._settings.line_search:
            return self._residual(start + direction, control)
        length = min(1.0, 10 * max(reach, norm(start)) / norm(direction))
        low, low_slope, high, high_slope = 0.0, slope, math.inf, -math.inf
        for _ in range(12):
            residual = self._residual(start + length * direction, control)
            found = self._backend.dot(direction, residual)
            if found >= -0.5 * slope and (found <= 0.5 * slope or high == math.inf):
                break
            if found > 0:
                low, low_slope = length, found
            else:
                high, high_slope = length, found if math.isfinite(found) else -math.inf
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.2), 0.8)
        return residual

    def _energy_norm(self, vector: Array) -> float:
        backend = self._backend
        image = backend.multiply(self.body.elastic_matrix, vector, backend.xp.empty_like(vector))
        return math.sqrt(abs(backend.dot(vector, image)))

    def _found(self, control: LoadControl, energy: float, displacement: Array = None) -> bool:
        body, norm, scales = self.body, self._backend.norm, self.scales
        if displacement is not None and isinstance(control, WorkControl):
            body.evaluate(displacement)  # finding the sensitivity may have spoilt the trial
        scales.energy = max(scales.energy, energy)
        scales.force = max(scales.force, norm(body.trial.internal_force))
        scales.load = max(scales.load, norm(body.free * control.force))
        scales.displacement = max(scales.displacement, norm(body.trial.displacement))
        return True

    def _prepare(self, matrix: BlockMatrix) -> None:
        with self._clock("linear"):
            self.linear.prepare(matrix)

    def _solve(self, rhs: Array, tolerance: float) -> Solution:
        with self._clock("linear"):
            solution = self.linear.solve(rhs, tolerance)
        self.linear_iterations += solution.iterations
        return solution


def _has_stalled(sizes: list[float]) -> bool:
    if not math.isfinite(sizes[-1]):
        return True
    return len(sizes) > _STALL + 5 and min(sizes[-_STALL:]) > min(sizes[5:-_STALL]) / 2
