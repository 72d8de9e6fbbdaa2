"""The two things that contact changes between Newton's iterations: multipliers, and pairs.

The multipliers follow Uzawa's method. They are updated as soon as the residual is smaller than the
force that the update brings, so they converge alongside the plastic points and not after them.
"""

import math

import numpy as np

from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array
from gpuplast.errors import log
from gpuplast.model.settings import Solver
from gpuplast.terms.body import Body
from gpuplast.terms.contact.points import Mismatch

MOST_PAIRINGS = 10
"""How often one attempt may pair the surfaces anew, before the increment is cut back."""

MOST_UPDATES = 20
"""How often the multipliers may be updated with no solve in between."""

# The change of the tractions at which updates stop, at the default tolerance. The overlap that is
# left is then a tenth of this share of what a cell at the surface is compressed by.
_SETTLED = 3e-3
_LEAST_SHEAR = 0.03  # of the traction: a smaller shear need be no more exact than this one
_FAST = 4.0  # while each update gains this factor, they go on: smooth errors are cheap to remove
_SLOW = 1.2
_BOLD_ITERATIONS = 20
_CRAWL = 6  # iterations with no update, after which the edge of a contact may be crawling
_HARDENING, _SOFTEST = 30.0, 1e7
_OVERSHOOT = 10.0  # the growth of the tractions at which an extrapolation is given up


class ContactIteration:
    """Drives the contacts of a body."""

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        self._body, self._tangent_system = body, tangent_system
        self._settled = _SETTLED * min(settings.tolerance / Solver.tolerance, 10.0)
        self._totals = body.backend.xp.zeros((len(body.contacts), len(Mismatch._fields)))
        self._gauges = [term.gauges for term in body.contacts]  # that the pattern is known to hold
        self._softness, self._has_warned = 1.0, False
        self._is_soft = np.zeros(len(body.contacts), dtype=bool)
        self._begin_pass()

    def restart(self) -> None:
        """Go back to the accepted multipliers and pairs."""
        for term in self._body.contacts:
            term.review()
        self._soften(1.0)
        self._begin_pass()
        self._take_up_pairs()

    def resume(self) -> None:
        """Pair the surfaces as the state of a checkpoint has them."""
        body = self._body
        for term in body.contacts:
            term.resume(body.nodal(body.accepted.displacement))
        self.restart()

    def feel(self, unbalanced: Array) -> None:
        """Before a matrix is assembled, tell the contacts what it is to be solved for."""
        self._iterations += 1
        for term in self._body.contacts:
            term.feel(unbalanced)

    def updates_multipliers(self, residual: float, negligible: float) -> bool:
        """Update the multipliers if that is due, at the trial whose residual has that norm.

        `negligible` is a force that does not matter. If it did, the trial must be evaluated again.
        """
        body = self._body
        nodal = body.nodal(body.trial.displacement)
        now = self._mismatch(nodal)
        change = float(np.linalg.norm(now.force))
        if not self._residuals:
            self._first_tractions = now.traction
        self._residuals.append(residual)
        is_due = change > max(negligible, residual)
        if self._softness > 1 and (is_due or residual <= negligible):
            self._update(nodal, change)
            self._soften(max(self._softness / _HARDENING, 1.0) if is_due else 1.0)
            return True
        if not is_due:
            return self._softens(now.traction)
        shears = np.maximum(now.shear, _LEAST_SHEAR * now.traction)
        # A tolerance below the default is pursued only while the updates gain.
        settled = self._settled if _SLOW * change < self._last_change else _SETTLED
        settled = max(settled, self._settled)
        is_unsettled = (now.force > negligible) & (
            (now.change > settled * now.traction) | (now.shear_change > settled * shears)
        )
        if not (is_unsettled.any() or _FAST * change < self._last_change):
            return False
        self._update(nodal, change)
        return True

    def warn_of_forced_overlap(self) -> None:
        """Say once that the multipliers grow and move nothing, if it is those of the pressure."""
        now = self._mismatch(self._body.nodal(self._body.trial.displacement))
        is_forced = now.change > 2 * now.shear_change + self._settled * now.traction
        if is_forced.any() and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s has surfaces that supports hold inside each other. They overlap there, and its "
                "force means nothing. Let one side yield, or leave those facets out.",
                self._body.contacts[int(is_forced.argmax())].resolved.subject,
            )

    def describe_hazards(self) -> str:
        """Sentences for a failure: the ways in which contact fails where an equilibrium exists."""
        hazards = ['where long surfaces touch with hardly any pressure: set a soft law = "linear"']
        if self._body.layout.kinematics.is_finite:
            hazards.append("between soft bodies under a high pressure: give it some friction")
        if self._settled < _SETTLED:
            hazards.append("at a solver.tolerance below the default: raise that")
        return f" Or a contact or an interface is the cause. One can fail {'; or '.join(hazards)}."

    def closing_slope(self, direction: Array) -> float:
        """What a line search should add to its slope, so as not to stop where more nodes close.

        The spring of such a node is far stiffer than a part that bends, so the least energy lies
        just behind it, and each iteration would find one node. A full step finds them all, as in
        the primal-dual active set method. In case that cycles, later searches feel every node.
        """
        if self._iterations > _BOLD_ITERATIONS:
            return 0.0
        body = self._body
        change = body.nodal_change(direction)
        for term in body.contacts:
            term.take_direction(change)
        nodal = body.nodal(body.trial.displacement)
        for term, totals in zip(body.contacts, self._totals, strict=True):
            term.measure_closing_work(nodal, totals[:1])
        return float(body.backend.to_host(self._totals)[:, 0].sum())

    def overshoots(self, displacement: Array) -> bool:
        """Whether an extrapolation to that displacement drives a part on into what stopped it."""
        self.restart()
        ahead = self._mismatch(self._body.nodal(displacement))
        return bool((ahead.traction > _OVERSHOOT * ahead.accepted).any())

    def pair_ahead(self, guess: Array) -> None:
        """Pair at a first guess, which spares a solve where surfaces slide on.

        A small-strain model that has not slid stays linear, however far off the guess is.
        """
        pairings = [term.gauges.pairing for term in self._body.contacts]
        has_slid = any(each.displacement.any() for each in pairings)
        if has_slid or self._body.layout.kinematics.is_finite:
            self.pairs_anew(guess)

    def pairs_anew(self, displacement: Array) -> bool:
        """Pair those surfaces anew that have moved too far. Returns whether there were any."""
        nodal = self._body.nodal(displacement)
        have_changed = [term.pair_anew(nodal) for term in self._body.contacts]
        self._take_up_pairs()
        if any(have_changed):
            self._begin_pass()
        return any(have_changed)

    def _begin_pass(self) -> None:
        self._last_change, self._first_tractions = math.inf, np.zeros(len(self._totals))
        self._residuals: list[float] = []
        self._iterations = 0

    def _update(self, nodal: Array, change: float) -> None:
        self._last_change = change
        for term in self._body.contacts:
            term.update_multipliers(nodal)

    def _softens(self, tractions: Array) -> bool:
        """Soften the springs if the iteration crawls. Returns whether it did.

        After a deep overlap, a part that bends is closed all over, and peels off by one row of
        nodes in each iteration. On soft springs it peels in long strides, and they then harden
        with each update. They start so soft that the first overlap would give this residual.
        """
        sizes = self._residuals
        if len(sizes) < _CRAWL or self._last_change < math.inf or self._softness > 1:
            return False
        if not sizes[-1] > sizes[-3] / 2:
            return False
        softness = sizes[0] / sizes[-1]
        self._is_soft = self._first_tractions > _HARDENING * tractions
        if not (self._is_soft.any() and softness > _HARDENING**2):
            return False
        self._soften(min(softness, _SOFTEST))
        return True

    def _soften(self, softness: float) -> None:
        if softness != self._softness:
            self._softness = softness
            for term, is_soft in zip(self._body.contacts, self._is_soft, strict=True):
                term.soften(softness if is_soft else 1.0)

    def _mismatch(self, nodal: Array) -> Mismatch:
        """The norms at `nodal`, each for every contact."""
        for term, totals in zip(self._body.contacts, self._totals, strict=True):
            term.measure_mismatch(nodal, totals)
        return Mismatch(*np.sqrt(self._body.backend.to_host(self._totals)).T)

    def _take_up_pairs(self) -> None:
        """Drop what was recorded with other pairs, and widen the pattern if it lacks one."""
        body, gauges = self._body, [term.gauges for term in self._body.contacts]
        if not (new := [each for each in gauges if each not in self._gauges]):
            return
        self._gauges = gauges
        body.forget_replays()
        self._tangent_system.forget_operators()
        if not all(body.layout.joins(each.joined_rows()) for each in new):
            body.layout.widen(np.vstack([each.joined_rows(has_margin=True) for each in gauges]))
            self._tangent_system.renew()
