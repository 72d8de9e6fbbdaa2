"""The semismooth Newton method: inexact, damped, and judged in the elastic energy norm."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuplast.analysis.contact.iteration import MOST_PAIRINGS, MOST_UPDATES, ContactIteration
from gpuplast.analysis.control import LoadControl
from gpuplast.analysis.residual import Measures, Residual
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array
from gpuplast.backend.vectors import inner_product
from gpuplast.errors import log
from gpuplast.linalg.base import Solution
from gpuplast.linalg.iterative import JacobiCG
from gpuplast.model.settings import Solver
from gpuplast.terms.body import Body

_ROUND_OFF = 2e-15  # of a displacement, and of all that the strains are made from
_SPOILT = 1e-4  # the share of the reactions by which they may miss the loads with no word said
LEAST_STIFFENING = 1e-10  # the share of K_elast that keeps a perfectly plastic tangent regular
_LOOSEST_FORCING, _TIGHTEST_FORCING = 0.1, 1e-12
_RUNAWAY = 1e6  # the growth of the displacement at which there is taken to be no equilibrium
_MARGIN = 3.0  # how many times its estimate a correction may prove to be


@dataclass
class Scales:
    """The largest norms so far, which stand in for the present ones where the load returns to 0."""

    energy: float = 0.0
    force: float = 0.0
    displacement: float = 0.0
    compliance: float = 0.0
    """|δ|_e over |r|, for corrections δ and their residuals r. Only the last solves count."""
    diagonal_force: float = 0.0  # this and the next are kept only at finite strain
    diagonal_energy: float = 0.0


class Correction(NamedTuple):
    """The solution of one iteration's linear system."""

    vector: Array  # δ
    factor_change: float
    converged: bool
    slope: float  # δ · r, the rate at which the energy falls
    length: float
    energy_norm: float = 0.0  # |δ|_e. A search does not ask for it
    bend: Array = None  # w, where the step follows a curve


class Newton:
    """Finds the equilibrium at the end of one increment."""

    stall_iterations = 25  # in which the residual must halve

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        self.body, self.tangent_system, self._settings = body, tangent_system, settings
        self._backend, self._residual = body.backend, Residual(body, tangent_system)
        self.contacts = ContactIteration(body, tangent_system, settings) if body.contacts else None
        self.scales = Scales()
        self.least_reach = 0.0  # the norm of the displacement that an initial stress stands for
        self.iterations = self.linear_iterations = 0  # whoever reports them resets them
        self.plastic_count = 0  # at the last equilibrium
        self.residuals: list[float] = []  # of the last attempt
        self._has_warned = False

    def solve(self, displacement: Array, control: LoadControl) -> bool:
        """Look for equilibrium from `displacement`. If it is found, it is the body's trial."""
        self._review()
        if not self.contacts:
            return self._iterate(displacement, control)
        self.contacts.pair_ahead(displacement)
        for _ in range(MOST_PAIRINGS):
            if not self._iterate(displacement, control):
                return False
            if not self.contacts.pairs_anew(displacement := self.body.trial.displacement.copy()):
                return True
        return False

    def _review(self) -> None:
        self.body.review()
        if self.contacts:
            self.contacts.restart()

    def _restart_contacts(self, unbalanced: Array) -> None:
        """Put the contacts back as they were accepted, for a first guess under that force."""
        if self.contacts:
            self.contacts.restart()
            self.contacts.feel(self.body.free * unbalanced)

    def _with_contacts_updated(self, now: Measures, control: LoadControl) -> Measures:
        """The measures after an update of the contacts' multipliers, if one is due."""
        if contacts := self.contacts:
            negligible = 10 * max(self._allowed_residual(now), self._round_off(now))
            for _ in range(MOST_UPDATES):  # those that only load the supports need no solve
                if not contacts.updates_multipliers(now.residual, negligible):
                    break
                now = self._residual.at(control.force, self.body.trial.displacement)
                if not now.residual <= negligible:
                    break
            else:
                contacts.warn_of_forced_overlap()
            contacts.feel(self._residual.vector)
        return now

    def _iterate(self, displacement: Array, control: LoadControl) -> bool:
        now = self._residual.at(control.force, displacement)
        reach = max(now.displacement, self.scales.displacement, self.least_reach)
        if not reach and math.inf > now.residual > self._round_off(now):
            now = self._relieved(now, control)
            reach = now.displacement
        self.residuals, stiffening, keeps_tangent = [], LEAST_STIFFENING, False
        compliances: list[float] = []
        for _ in range(self._settings.max_iterations):
            now = self._with_contacts_updated(now, control)
            self.residuals.append(now.residual)
            if self._has_stalled() or not now.displacement <= _RUNAWAY * reach:
                return False
            is_exact = now.residual <= min(self._round_off(now), self._allowed_residual(now))
            if is_exact or self._expects_negligible(compliances, now):
                break
            # The last tangent is good enough to confirm that the next correction is small.
            if not (self._is_balanced(now) and keeps_tangent):
                self._use_tangent(stiffening, now)
            correction = self._correction(self._forcing(now))
            if correction.converged and now.residual:
                compliances.append(correction.energy_norm / now.residual)
            if self._is_balanced(now) and self._is_negligible(correction, now):
                break
            if self._is_usable(correction):
                keeps_tangent = not self._is_balanced(now)
                stiffening = max(stiffening / 10, LEAST_STIFFENING)
                now = self._step(correction, control, max(reach, now.displacement))
            else:  # the tangent is not positive, so lean towards K_elast
                keeps_tangent, stiffening = False, min(max(100 * stiffening, 1e-4), 1.0)
        else:
            return False
        self.scales.compliance = max(compliances, default=self.scales.compliance)
        return self._found(now, control)

    def _relieved(self, now: Measures, control: LoadControl) -> Measures:
        """The measures after an elastic step, for a body at rest that its own law strains.

        As in free expansion, no stress may be left to measure balance by, so this sets the scales.
        """
        start, scales = self.body.trial.displacement.copy(), self.scales
        response = self.solve_elastic(self._residual.vector, 1e-4)
        scales.force = max(scales.force, now.residual)
        scales.energy = max(scales.energy, self.energy_norm_of(response))
        return self._residual.at(control.force, start + response)

    def elastic_start(self, force: Array, prescribed: Array, thermal_force: Array = None) -> Array:
        """The displacement if the step from the accepted state were elastic.

        `thermal_force` is equivalent to the step's thermal strain, if it has any.
        """
        body, scales = self.body, self.scales
        start = body.accepted
        change = (1 - body.free) * (prescribed - start.displacement)
        unbalanced = force - start.internal_force
        self._restart_contacts(unbalanced)
        if self._backend.norm(change):
            unbalanced -= body.elastic_force(change)
        if thermal_force is not None:
            unbalanced += thermal_force
        tolerance = 1e-4 if body.can_yield else self._settings.tolerance / 2
        response = self.solve_elastic(unbalanced, tolerance)
        size, energy = self._backend.norm(body.free * unbalanced), self.energy_norm_of(response)
        scales.compliance = energy / size if size else 0.0
        if thermal_force is not None:  # free expansion leaves no stress to measure balance by
            scales.force, scales.energy = max(scales.force, size), max(scales.energy, energy)
        return start.displacement + change + response

    def solve_elastic(self, force: Array, tolerance: float) -> Array:
        self._restart_contacts(force)
        self.tangent_system.use_elastic()
        self.iterations += 1
        return self._solve(self.body.free * force, tolerance).x

    def energy_norm_of(self, vector: Array) -> float:
        """The energy norm √(v · K_elast v), of a vector that is zero at the supports."""
        return math.sqrt(abs(self._backend.dot(vector, self._elastic_image(vector))))

    def numbers(self) -> dict[str, Any]:
        """What a checkpoint must hold of Newton's method."""
        return {"scales": asdict(self.scales)}

    def restore(self, numbers: dict[str, Any]) -> None:
        self.scales = Scales(**numbers["scales"])

    # When to stop

    def _has_stalled(self) -> bool:
        sizes, stall = self.residuals, self.stall_iterations
        if not math.isfinite(sizes[-1]):
            return True
        return len(sizes) > stall + 5 and min(sizes[-stall:]) > min(sizes[5:-stall]) / 2

    def _rounded_sizes(self, now: Measures) -> tuple[float, float]:
        """The force and the energy norm to which the round-off in those two is proportional."""
        return now.diagonal_force, now.diagonal_energy

    def _round_off(self, now: Measures) -> float:
        """The residual norm that rounding alone can cause.

        A smaller, smooth imbalance can hide below it.
        """
        return _ROUND_OFF * self._rounded_sizes(now)[0]

    def _allowed_residual(self, now: Measures) -> float:
        return self._settings.tolerance * max(now.internal_force, self.scales.force)

    def _is_balanced(self, now: Measures) -> bool:
        return now.residual <= 10 * max(self._allowed_residual(now), self._round_off(now))

    def _allowed_correction(self, now: Measures) -> float:
        """The energy norm of a negligible δ: 2 · tolerance · |u|_e, or that of u's rounding."""
        allowed = 2 * self._settings.tolerance * max(now.energy, self.scales.energy)
        return max(allowed, _ROUND_OFF * self._rounded_sizes(now)[1])

    def _is_negligible(self, correction: Correction, now: Measures) -> bool:
        return correction.converged and correction.energy_norm <= self._allowed_correction(now)

    def _expects_negligible(self, compliances: list[float], now: Measures) -> bool:
        """Whether the forces balance, and an estimate of the next correction is negligible.

        The body is taken to yield to this residual as it did to the worst of this attempt, whose
        `compliances` are given. Before the first, an elastic body yields as it last did. That fails
        where a smooth error can hide: beneath the round-off, or in what Jacobi's method leaves.
        """
        before = 0.0 if now.plastic_count else self.scales.compliance
        expected = max(compliances, default=before) * now.residual
        return (
            self._is_balanced(now)
            and self._round_off(now) <= self._allowed_residual(now)
            and self.tangent_system.solver_name != JacobiCG.name
            and 0 < _MARGIN * expected <= self._allowed_correction(now)
        )

    def _found(self, now: Measures, control: LoadControl) -> bool:
        scales = self.scales
        is_strained = now.energy > max(
            100 * _ROUND_OFF * now.diagonal_energy, _SPOILT * scales.energy
        )
        if is_strained and now.residual > 10 * self._allowed_residual(now):
            self._check_reactions(now, control)
        scales.energy = max(scales.energy, now.energy)
        scales.force = max(scales.force, now.internal_force)
        scales.displacement = max(scales.displacement, now.displacement)
        self.plastic_count = now.plastic_count
        return True

    def _check_reactions(self, now: Measures, control: LoadControl) -> None:
        if self._has_warned or self.body.mapping or now.residual > 10 * self._round_off(now):
            return
        missing, sizes = self._residual.imbalance(control.force)
        # An axis along which nothing acts has nothing but round-off.
        shares = abs(missing) / np.maximum(sizes, 1e-3 * sizes.max() or 1.0)
        shares[0] *= not self.body.layout.kinematics.axisymmetric  # hoop stress bears the rest
        if shares.max() > _SPOILT:
            self._has_warned = True
            log.warning(
                "Round-off spoils the balance: the reactions miss the loads by %.2g%% "
                "of their size. "
                "Those on the stiffest part are the least sure. Lower the contrast of stiffness; "
                "1e6 already makes a part rigid.",
                100 * shares.max(),
            )

    # How to move

    def _use_tangent(self, stiffening: float, now: Measures) -> None:
        self.tangent_system.use_tangent(stiffening, now.plastic_count)

    def _is_usable(self, correction: Correction) -> bool:
        return correction.slope > 0

    def _forcing(self, now: Measures) -> float:
        """How far to reduce the linear residual: after Eisenstat and Walker, but not past need."""
        sizes = self.residuals
        goal = max(self._allowed_residual(now), _TIGHTEST_FORCING * now.residual)
        if not now.plastic_count or now.residual <= 10 * self._round_off(now):
            forcing = 0.0
        elif len(sizes) == 1:
            forcing = _LOOSEST_FORCING
        else:
            forcing = 0.9 * (sizes[-1] / sizes[-2]) ** 2
        return min(max(forcing, goal / sizes[-1] / 2), _LOOSEST_FORCING)

    def _correction(self, forcing: float) -> Correction:
        backend, residual, totals = self._backend, self._residual.vector, self._backend.xp.empty(3)
        self.iterations += 1
        x, _, converged, *_ = self._solve(residual, forcing)
        backend.fused(inner_product, x, residual, x, self._elastic_image(x), totals=totals)
        slope, square, energy = backend.to_host(totals).tolist()
        return Correction(x, 0.0, converged, slope, math.sqrt(square), math.sqrt(abs(energy)))

    def _step(self, correction: Correction, control: LoadControl, reach: float) -> Measures:
        control.move(correction.factor_change)
        start = self.body.trial.displacement.copy()
        if not self._settings.line_search:
            return self._residual.at(control.force, start, correction.vector, 1.0)
        return self._line_search(start, correction, control, 10 * reach)

    def _line_search(
        self, start: Array, correction: Correction, control: LoadControl, longest: float
    ) -> Measures:
        """Go to near the first point along the correction at which the energy is level.

        Its slope δ · r alone guides us. A force that is undefined counts as lying beyond.
        """
        sign, first = math.copysign(1.0, correction.slope), abs(correction.slope)
        length = min(1.0, longest / correction.length) if correction.length else 1.0
        low, low_slope, high, high_slope = 0.0, first, math.inf, -math.inf
        for _ in range(12):
            now = self._along(start, correction, control, length)
            slope = sign * now.slope
            if slope >= -0.5 * first and (slope <= 0.5 * first or high == math.inf):
                break
            if slope > 0:
                low, low_slope = length, slope
            else:
                high, high_slope = length, slope if math.isfinite(slope) else -math.inf
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.2), 0.8)
        return now

    def _along(
        self, start: Array, correction: Correction, control: LoadControl, length: float
    ) -> Measures:
        """Go to start + α δ + α² w, for α = `length`. The slope is that along this curve."""
        direction = correction.vector
        if correction.bend is not None:
            direction = direction + 2 * length * correction.bend
            start = start - length**2 * correction.bend
        now = self._residual.at(control.force, start, direction, length)
        if self.contacts and now.slope < 0 < correction.slope:
            now = now._replace(slope=now.slope + self.contacts.closing_slope(direction))
        return now

    def _elastic_image(self, vector: Array) -> Array:
        stiffness = self.tangent_system.stiffness
        return stiffness.multiply(stiffness.elastic, vector, self._backend.xp.empty_like(vector))

    def _solve(self, rhs: Array, tolerance: float) -> Solution:
        solution = self.tangent_system.solve(rhs, tolerance)
        self.linear_iterations += solution.iterations
        return solution
