"""Newton's method where the energy is not convex, and the body turns.

A straight step that turns a slender part also stretches it, by half the square of the angle. That
can be many times the yield strain, and a line search would creep. So such a step is bent into a
parabola that takes the stretch out again, as in geodesic acceleration (Transtrum and Sethna 2012).

A step that overshoots even so is taken on trust, and taken back unless the next correction is much
shorter: the watchdog of Chamberlain, Powell, Lemaréchal and Pedersen (1982), with Deuflhard's test
of natural monotonicity. Once that has failed, the attempt searches along every such step.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, cast

from gpuplast.analysis.control import ArcControl, LoadControl
from gpuplast.analysis.newton import LEAST_STIFFENING, Correction, Newton
from gpuplast.analysis.residual import Measures
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array
from gpuplast.backend.vectors import inner_product
from gpuplast.linalg.base import Solution
from gpuplast.model.settings import Solver
from gpuplast.terms.body import Body

if TYPE_CHECKING:
    from gpuplast.terms.finite.solid import FiniteSolid

_CONTRACTION = 0.5  # of a step on trust: the longest next correction that bears it out
_FEW_NEGATIVE = 3  # directions of negative curvature. With more, an iterate is far from any path
_BACK = 1e-3  # the share of the last increment that is undone, so that yielding points unload
_NUDGE = 1e-6  # the share of an increment by which forces are differenced. It yields no point again
_NEAR = 1e-3  # of the forces: the residual below which a tangent stands for the equilibrium's
_RESPONSE_TOLERANCE, _BEND_TOLERANCE = 1e-4, 1e-2
_SHORT = 0.1  # of the increment: a correction that climbs so little may be the solver's error


class _Line(NamedTuple):
    start: Array
    correction: Correction


class FiniteNewton(Newton):
    """Newton's method for finite strain and for path following. It may end at a saddle point.

    K_elast does not turn with the body, so corrections are measured by the tangent: √|δ · r|.
    """

    stall_iterations = 12

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        super().__init__(body, tangent_system, settings)
        self.seeks_minimum = True
        """Whether it starts from a stable state. Otherwise it follows the path as it goes."""
        self.last_increment: Array = 0.0
        self.has_near_tangent = False  # whether the tangent in use is that of the last equilibrium
        self._on_trust: _Line | None = None
        self._is_wary = False  # whether a step on trust has failed in this attempt
        self._control = LoadControl(None)
        layout, following = body.layout, body.following
        is_conservative = int(not following or following.is_symmetric)
        self._has_energy = bool(body.backend.ranks.reduce(is_conservative, "min"))
        self._longest = layout.extent * layout.whole_row_count**0.5

    def solve(self, displacement: Array, control: LoadControl) -> bool:
        self._control = control
        self.tangent_system.most_negative = _FEW_NEGATIVE if self._descends else math.inf
        return super().solve(displacement, control)

    def _iterate(self, displacement: Array, control: LoadControl) -> bool:
        self._on_trust, self.has_near_tangent, self._is_wary = None, False, False
        return super()._iterate(displacement, control)

    def _with_contacts_updated(self, now: Measures, control: LoadControl) -> Measures:
        if (updated := super()._with_contacts_updated(now, control)) is not now:
            self._on_trust = None  # the next correction belongs to other equations
        return updated

    def use_tangent_of_trial(self) -> None:
        self.tangent_system.use_tangent(LEAST_STIFFENING, self.body.totals().plastic_count)

    def response(self, force: Array, tolerance: float = _RESPONSE_TOLERANCE) -> Array:
        """The displacement under `force`, by the tangent in use."""
        return self.solution_for(force, tolerance).x

    def solution_for(self, force: Array, tolerance: float) -> Solution:
        return self._solve(self.body.free * force, tolerance)

    def curving(self, start: Array, change: Array) -> Array:
        """The force of the stretch that a straight `change` from `start` gives cells that turn."""
        body, force = self.body, self._backend.xp.zeros_like(change)
        if not body.layout.kinematics.is_finite:
            return force
        nodal = body.nodal(start).copy()
        solid = cast("FiniteSolid", body.solid)
        solid.add_force_of_curving(nodal, body.nodal_change(change), force)
        return body.gathered(force)

    def bend(self, change: Array, curving: Array) -> Array:
        """The w for which start + α change + α² w turns the cells without stretching them.

        It needs the tangent at the start. Only its stiff part matters, so the solve is rough.
        """
        backend, control, rhs = self._backend, self._control, self.body.free * curving
        if not self.body.layout.kinematics.is_finite:
            return rhs
        system = self.tangent_system  # a follower load can make the symmetric part alone singular
        solve = system.solve_symmetric if self._has_energy else system.solve
        solution = solve(rhs, _BEND_TOLERANCE, None, True)
        self.linear_iterations += solution.iterations
        bend = solution.x
        if isinstance(control, ArcControl):  # near a peak, it would run far along the path
            bend = bend - backend.dot(control.normal, bend) * control.normal
        return bend if backend.norm(bend) <= backend.norm(change) else 0 * change

    # The first guess

    def elastic_start(self, force: Array, prescribed: Array, thermal_force: Array = None) -> Array:
        assert thermal_force is None
        return self.tangent_start(force, prescribed, lambda share: None)

    def tangent_start(
        self, force: Array, prescribed: Array, go_to: Callable[[float], None]
    ) -> Array:
        """The displacement if the step were linear, with the accepted state's tangent to unloading.

        `go_to(share)` gives the terms the temperatures and loads at that share of the increment.
        Their effect, and that of the prescribed displacements, is a difference of internal forces.
        Neither point of it is the very start, from which a load may jump.
        """
        body, self._control = self.body, LoadControl(force)
        base = self._unloaded()
        change = (1 - body.free) * (prescribed - base)
        go_to(2 * _NUDGE)
        self._restart_contacts(force - body.accepted.internal_force)
        further = body.evaluate(base + _NUDGE * change).copy()
        go_to(_NUDGE)
        present = body.evaluate(base)
        unbalanced = force - present - (further - present) / _NUDGE
        self.use_tangent_at_start()
        self.iterations += 1
        change += self.response(unbalanced)
        return base + change + self.bend(change, self.curving(base, change))

    def unload(self, coming: Array) -> None:
        """Make the trial the accepted state, unloaded by a little, ahead of a `coming` force."""
        self._restart_contacts(coming)
        self.body.evaluate(self._unloaded())

    def use_tangent_at_start(self) -> None:
        self.tangent_system.most_negative = math.inf
        if self.scales.force or self.scales.displacement:
            self.use_tangent_of_trial()
        else:  # K_elast is the tangent, and shows the solver whether it suits the shape
            self.tangent_system.use_elastic()

    def _unloaded(self) -> Array:
        return self.body.accepted.displacement - _BACK * self.last_increment

    # When to stop

    def _rounded_sizes(self, now: Measures) -> tuple[float, float]:
        """A body that has turned full circle has no displacement, but keeps that of its way."""
        scales = self.scales
        force, energy = super()._rounded_sizes(now)
        return max(force, scales.diagonal_force), max(energy, scales.diagonal_energy)

    def _found(self, now: Measures, control: LoadControl) -> bool:
        self.scales.diagonal_force, self.scales.diagonal_energy = self._rounded_sizes(now)
        return super()._found(now, control)

    # How to move

    @property
    def _descends(self) -> bool:
        """Whether a correction that climbs is reversed. A follower load has no energy to climb."""
        return self.seeks_minimum and self._has_energy and not isinstance(self._control, ArcControl)

    def _use_tangent(self, stiffening: float, now: Measures) -> None:
        super()._use_tangent(stiffening, now)
        is_near = now.residual <= _NEAR * now.internal_force or self._is_balanced(now)
        self.has_near_tangent = is_near and stiffening == LEAST_STIFFENING

    def _correction(self, forcing: float) -> Correction:
        backend, rhs, control = self._backend, self._residual.vector, self._control
        self.iterations += 1
        x, _, converged, *_ = self._solve(rhs, forcing)
        totals, change = backend.xp.empty(2), 0.0
        if isinstance(control, ArcControl):  # the factor that keeps the iterate in its plane
            load = control.sensitivity(self.body.free)
            response = self.response(load, min(forcing, _RESPONSE_TOLERANCE))
            backend.fused(inner_product, control.normal, x, response, totals=totals)
            excess, compliance = backend.to_host(totals).tolist()
            change = -excess / compliance if compliance else math.nan
            x, rhs = x + change * response, rhs + change * load
        backend.fused(inner_product, x, rhs, x, totals=totals)
        slope, square = backend.to_host(totals).tolist()
        return Correction(x, change, converged, slope, math.sqrt(square), math.sqrt(abs(slope)))

    def _is_usable(self, correction: Correction) -> bool:
        return math.isfinite(correction.slope) and (correction.converged or bool(correction.slope))

    def _step(self, correction: Correction, control: LoadControl, reach: float) -> Measures:
        trusted, self._on_trust = self._on_trust, None
        if trusted and not correction.length <= _CONTRACTION * trusted.correction.length:
            self.has_near_tangent, self._is_wary = False, True
            return self._search(trusted, control)
        control.move(correction.factor_change)
        start = self.body.trial.displacement.copy()
        now = self._along(start, correction, control, 1.0)
        if not self._settings.line_search:
            return now
        gains_little = now.residual > self.residuals[-1] / 2 > 10 * self._round_off(now)
        if gains_little or _overshoots(correction, now):
            curving = self.curving(start, correction.vector)
            correction = correction._replace(bend=self.bend(correction.vector, curving))
            now = self._along(start, correction, control, 1.0)
        line, is_valid = _Line(start, correction), math.isfinite(now.residual)
        if not (is_valid and correction.length <= self._longest):
            return self._search(line, control)
        if correction.slope < 0 and self._descends:
            increment = self._backend.norm(start - self.body.accepted.displacement)
            if correction.length > _SHORT * increment:
                return self._search(line, control)
        if _overshoots(correction, now):
            if self._is_wary:
                return self._search(line, control)
            self._on_trust = line
        return now

    def _search(self, line: _Line, control: LoadControl) -> Measures:
        """Go to where the energy is level along a line, short of where a cell turns inside out.

        A correction that climbs has negative curvature. Its reverse leads down to a stable state.
        """
        start, correction = line
        if correction.slope < 0 and self._descends:
            correction = correction._replace(vector=-correction.vector, slope=-correction.slope)
        return self._line_search(start, correction, control, self._longest)


def _overshoots(correction: Correction, after: Measures) -> bool:
    """Whether a step has gone well past the point at which the energy is level."""
    return not math.copysign(1.0, correction.slope) * after.slope >= -0.5 * abs(correction.slope)
