"""The two things that contact changes between Newton's iterations: multipliers, and pairs.

The multipliers follow Uzawa's method. They are updated as soon as the residual is smaller than the
force that the update brings, so they converge alongside the plastic points and not after them.
"""

import math

import numpy as np

from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array
from gpuplast.model.settings import Solver
from gpuplast.terms.body import Body
from gpuplast.terms.contact.points import Mismatch

MOST_PAIRINGS = 10
"""How often one attempt may pair the surfaces anew, before the increment is cut back."""

# The change of the tractions at which updates stop, at the default tolerance. The overlap that is
# left is then a tenth of this share of what a cell at the surface is compressed by.
_SETTLED = 3e-3
_LEAST_SHEAR = 0.03  # of the traction: a smaller shear need be no more exact than this one
_FAST = 4.0  # while each update gains this factor, they go on: smooth errors are cheap to remove
_BOLD_ITERATIONS = 20
_OVERSHOOT = 10.0  # the growth of the tractions at which an extrapolation is given up


class ContactIteration:
    """Drives the contacts of a body."""

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        self._body, self._tangent_system = body, tangent_system
        self._settled = _SETTLED * min(settings.tolerance / Solver.tolerance, 10.0)
        self._totals = body.backend.xp.zeros((len(body.contacts), len(Mismatch._fields)))
        self._gauges = [term.gauges for term in body.contacts]  # that the pattern is known to hold
        self._last_change, self._iterations = math.inf, 0

    def restart(self) -> None:
        """Go back to the accepted multipliers and pairs."""
        for term in self._body.contacts:
            term.review()
        self._last_change, self._iterations = math.inf, 0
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
        if not change > max(negligible, residual):
            return False
        shears = np.maximum(now.shear, _LEAST_SHEAR * now.traction)
        is_unsettled = (now.force > negligible) & (
            (now.change > self._settled * now.traction)
            | (now.shear_change > self._settled * shears)
        )
        if not (is_unsettled.any() or _FAST * change < self._last_change):
            return False
        self._last_change = change
        for term in body.contacts:
            term.update_multipliers(nodal)
        return True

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
        self._iterations *= not any(have_changed)
        return any(have_changed)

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
