"""Whether an increment has snapped through: both of its ends are stable, but not all between."""

import numpy as np

from gpuplast.analysis.finite.newton import FiniteNewton
from gpuplast.arrays import Array

_NEARLY_LINEAR = 0.05  # of an increment's work: what turning may add, and change no stiffness much
_SHARES = np.array([0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])  # a peak comes early in a jump
_DIP = 0.5  # of the stiffness before and after
_SHORTFALL = 0.5  # of the increment, by the last tangent. Beyond a cubic's valley it is over 2/3
_NUDGE = 1e-4  # the share of the increment by which forces are differenced
_TOLERANCE = 1e-3
_LEAST_JUMP = 1e-3  # of the displacement
_QUADRATURE_ERROR = 0.1  # of the largest force, which a straight way between two states overstates


def may_have_snapped(newton: FiniteNewton, curving: Array) -> bool:
    """Whether the increment to the trial is too long to rule out a snap.

    The body then softens and stiffens again on the way, and ends far stiffer than its secant.
    Turning alone can give the first sign, and contact alone the second. It needs the trial's
    tangent, and the `curving` force of the increment.
    """
    body, backend = newton.body, newton.body.backend
    start, end = body.accepted.displacement, body.trial.displacement.copy()
    way = end - start
    work = backend.dot(way, body.trial.internal_force - body.accepted.internal_force)
    if abs(backend.dot(way, curving)) <= _NEARLY_LINEAR * abs(work):
        return False
    points = (end - (1 - share) * way for share in _SHARES.tolist())  # the last is the trial again
    forces = [backend.dot(way, body.evaluate(point)) for point in points]
    stiffness = np.diff(forces) / np.diff(_SHARES)
    if not stiffness[1:-1].min() < _DIP * min(stiffness[0], stiffness[-1]):
        return False
    free_way = body.free * way
    nudged_end = end - _NUDGE * (way - free_way)
    first, nudged = (body.evaluate(each).copy() for each in (start, nudged_end))
    last = body.evaluate(end)
    by_tangent = newton.solution_for(last - first - (last - nudged) / _NUDGE, _TOLERANCE)
    shortfall = backend.dot(free_way, free_way - by_tangent.x)
    return by_tangent.converged and shortfall > _SHORTFALL * backend.dot(way, way)


def has_jumped(newton: FiniteNewton, guess: Array, force: Array) -> bool:
    """Whether the trial lies far from its first guess, beyond a range that is not convex.

    Where the energy is convex, the force that drives the body there falls all the way, so its
    mean is below its first value. That mean does not depend on the way.
    """
    body, backend = newton.body, newton.body.backend
    if not _is_far_from(newton, guess):
        return False
    end = body.trial.displacement.copy()
    way = end - guess
    points, weights = np.polynomial.legendre.leggauss(4)
    first, *drives = (
        backend.dot(way, force - body.evaluate(guess + share * way))
        for share in (0.0, *((1 + points) / 2).tolist())
    )
    body.evaluate(end)
    return bool(weights / 2 @ drives > max(first, 0.0) + _QUADRATURE_ERROR * np.abs(drives).max())


def has_released_energy(newton: FiniteNewton, guess: Array) -> bool:
    """Whether the trial lies far from its first guess, and lower than the accepted state would.

    That is, it has less energy under the forces of the accepted state. After a short increment,
    only a snap gives that. A straight way between the two squeezes a slender body hard, so the
    energy is a small difference of large works, and needs a fine rule.
    """
    body, backend = newton.body, newton.body.backend
    start, end = body.accepted.displacement, body.trial.displacement.copy()
    if not _is_far_from(newton, guess):
        return False
    way, gains, largest = end - start, [], 0.0
    first = backend.dot(way, body.evaluate(start))
    for count in (8, 16):
        points, weights = np.polynomial.legendre.leggauss(count)
        shares = ((1 + points) / 2).tolist()
        rises = np.array([backend.dot(way, body.evaluate(start + s * way)) - first for s in shares])
        gains.append(weights / 2 @ rises)
        largest = np.abs(rises).max()
    body.evaluate(end)
    return bool(gains[1] + abs(gains[1] - gains[0]) + _TOLERANCE * largest < 0)


def has_turned_off_its_guess(newton: FiniteNewton, guess: Array, curving: Array) -> bool:
    """Whether the trial lies far from its first guess, and has turned enough to have snapped.

    Heat changes the energy itself. So the forces at the end of an increment may show no trace of a
    snap within it, and only shorter increments can tell.
    """
    if not _is_far_from(newton, guess):
        return False
    body, dot = newton.body, newton.body.backend.dot
    start, end = body.accepted.displacement, body.trial.displacement.copy()
    way = end - start
    first, last = (dot(way, body.evaluate(each)) for each in (start, end))
    return abs(dot(way, curving)) > _NEARLY_LINEAR * abs(last - first)


def _is_far_from(newton: FiniteNewton, guess: Array) -> bool:
    """Whether the trial has missed its first guess by more than that guess's own increment."""
    body, norm = newton.body, newton.body.backend.norm
    expected = norm(guess - body.accepted.displacement)
    end = body.trial.displacement
    return norm(end - guess) > max(expected, _LEAST_JUMP * norm(end))
