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

MOST_PAIRINGS = 10
"""How often one attempt may pair the surfaces anew, before the increment is cut back."""

# The change of the tractions at which updates stop, at the default tolerance. The overlap that is
# left is then a tenth of this share of what a cell at the surface is compressed by.
_SETTLED = 3e-3
_FAST = 4.0  # while each update gains this factor, they go on: smooth errors are cheap to remove


class ContactIteration:
    """Drives the contacts of a body."""

    def __init__(self, body: Body, tangent_system: TangentSystem, settings: Solver) -> None:
        self._body, self._tangent_system = body, tangent_system
        self._settled = _SETTLED * min(settings.tolerance / Solver.tolerance, 10.0)
        self._totals = body.backend.xp.zeros((len(body.contacts), 3))
        self._gauges = [term.gauges for term in body.contacts]  # that the pattern is known to hold
        self._last_change = math.inf

    def restart(self) -> None:
        """Go back to the accepted multipliers and pairs."""
        for term in self._body.contacts:
            term.review()
        self._last_change = math.inf
        self._take_up_pairs()

    def resume(self) -> None:
        """Pair the surfaces as the state of a checkpoint has them."""
        body = self._body
        for term in body.contacts:
            term.resume(body.nodal(body.accepted.displacement))
        self.restart()

    def feel(self, unbalanced: Array) -> None:
        """Before a matrix is assembled, tell the contacts what it is to be solved for."""
        for term in self._body.contacts:
            term.feel(unbalanced)

    def updates_multipliers(self, residual: float, negligible: float) -> bool:
        """Update the multipliers if that is due, at the trial whose residual has that norm.

        `negligible` is a force that does not matter. If it did, the trial must be evaluated again.
        """
        body = self._body
        nodal = body.nodal(body.trial.displacement)
        for term, totals in zip(body.contacts, self._totals, strict=True):
            term.measure_mismatch(nodal, totals)
        forces, changes, tractions = np.sqrt(body.backend.to_host(self._totals)).T
        change = float(np.linalg.norm(forces))
        if not change > max(negligible, residual):
            return False
        is_unsettled = (changes > self._settled * tractions) & (forces > negligible)
        if not (is_unsettled.any() or _FAST * change < self._last_change):
            return False
        self._last_change = change
        for term in body.contacts:
            term.update_multipliers(nodal)
        return True

    def pairs_anew(self, displacement: Array) -> bool:
        """Pair those surfaces anew that have moved too far. Returns whether there were any."""
        nodal = self._body.nodal(displacement)
        have_changed = [term.pair_anew(nodal) for term in self._body.contacts]
        self._take_up_pairs()
        return any(have_changed)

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
