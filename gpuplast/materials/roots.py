"""Equations at each of many points, solved all at once.

A derived tangent does not go through these iterations: it has the derivative of the root itself.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import is_tracing
from gpuplast.backend.tracing.derivatives import as_root, jacobian, variables
from gpuplast.backend.tracing.elimination import solved

_MAX_ITERATIONS = 200  # enough for bisection alone to reach round-off
_MAX_TRIALS = 100  # of a damped Newton's method, shortened steps included
_SHORTEST = 1 / 64  # of a step. One that is no better even then has met a kink, and must cross it
_HOPELESS = 2.0**-20  # of a step, at which it still ends in NaN


def find_root(
    xp: Namespace,
    equation: Callable[[Array], tuple[Array, Array]],
    start: Array,
    end: Array,
    tolerance: Array,
    guess: Array = None,
) -> Array:
    """The x between `start` and `end` where a rising function is within `tolerance` of zero.

    `equation(x)` returns its value and its slope. Newton's method begins at `guess` or `start`, and
    gives way to bisection wherever it leaves the bracket or is slow, as it can be at a kink.
    Where the bracket has no root, the result is its nearer end.
    """

    def step(x: Array, low: Array, high: Array, last_error: Array) -> tuple[Array, list[Array]]:
        value, slope = equation(x)
        error = abs(value)
        unsolved = (error > tolerance) & (high - low > 4e-16 * abs(x))
        low, high = xp.where(value < 0, x, low), xp.where(value > 0, x, high)
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (error < 0.7 * last_error)
        return unsolved, [xp.where(trusted, newton, (low + high) / 2), low, high, error]

    def residuals(unknowns: Array) -> list[Array]:
        """What stays zero as the data change: the function, or else the distance to an end."""
        (x,) = unknowns
        value, gap = equation(x)[0], x - xp.where(abs(x - start) <= abs(x - end), start, end)
        is_at_end = abs(gap) <= 1e-15 * (abs(start) + abs(end))
        return [xp.where(is_at_end & (abs(value) > tolerance), gap, value)]

    first = start if guess is None else guess
    values = [first, xp.minimum(start, end), xp.maximum(start, end), xp.inf]
    if is_tracing(xp):
        return as_root(xp.loop_while(step, values, _MAX_ITERATIONS)[0][None], residuals)[0]
    for _ in range(_MAX_ITERATIONS):
        unsolved, following = step(*values)
        if not unsolved.any():
            break
        values = [xp.where(unsolved, following[0], values[0]), *following[1:]]
    return values[0]


def solve_equations(
    xp: Namespace, residuals: Callable[[Array], Any], guess: Any, where: Array = True,
    tolerance: float = 1e-9,
) -> Array:  # fmt: skip
    """The unknowns (n, points) at which n residuals vanish, by Newton's method from `guess`.

    `residuals(unknowns)` returns a list of arrays, scaled so that `tolerance` is small for each.
    One more step follows once that is met. No Jacobian is needed. Points outside `where` keep their
    guess. Where no solution is found the result is NaN, which makes the solver cut the increment.
    """
    guess = _stacked(xp, guess, where)
    if guess.ndim == 1:  # only the residuals tell how many points there are
        guess = _stacked(xp, guess, _stacked(xp, residuals(guess[:, None]))[0])
    is_active = xp.zeros(guess.shape[1:], dtype=bool) | where

    def scaled(unknowns: Array) -> Array:
        return _stacked(xp, residuals(unknowns.copy()), guess[0]) * (1 / tolerance)

    linearised = _by_trace(scaled) if is_tracing(xp) else _by_differences(xp, scaled, guess)

    def newton_step(unknowns: Array) -> tuple[Array, Array]:
        values, slopes = linearised(unknowns)
        return values, solved(xp, slopes, -values[:, None])[:, 0]

    root, is_solved = damped_newton(xp, newton_step, guess, is_active, polishes=True)
    if is_tracing(xp):
        root = as_root(root, scaled)
    return xp.where(is_active, xp.where(is_solved, root, np.nan), guess)


def damped_newton(
    xp: Namespace, newton_step: Callable[[Array], tuple[Array, Array]], guess: Array,
    is_active: Array, first_step: Array = 0.0, polishes: bool = False,
) -> tuple[Array, Array]:  # fmt: skip
    """Newton's method, in which a step is halved until it does not raise the residual.

    `newton_step(x)` gives the residuals, in units of their tolerance, and the full step from x.
    It begins at `guess` + `first_step`. With `polishes`, one more step is taken from a solution.
    Returns x, and where it is a solution.
    """
    count = len(guess)

    def turn(*values: Array) -> tuple[Array, list[Array]]:
        start, step = xp.stack(values[:count]), xp.stack(values[count : 2 * count])
        length, last_error, turns = values[2 * count :]
        trial = start + length * step
        residuals, next_step = newton_step(trial)
        error = (residuals * residuals).sum(axis=0)
        next_step = xp.where(abs(next_step).sum(axis=0) < np.inf, next_step, 0.0)
        is_taken = (error < np.inf) & ((error <= (1 + 1e-9) * last_error) | (length <= _SHORTEST))
        goes_on = is_active & (length > _HOPELESS) & ~((last_error if polishes else error) <= 1)
        return goes_on, [
            *xp.where(is_taken, trial, start),
            *xp.where(is_taken, next_step, step),
            xp.where(is_taken, 1.0, length / 2),
            xp.where(is_taken, error, last_error),
            turns + 1,
        ]

    zero = xp.zeros_like(guess[0])
    starts = [*guess, *(xp.zeros_like(guess) + first_step), zero + 1, zero + xp.inf, zero]
    *vectors, length, _, turns = _repeated(xp, turn, starts, _MAX_TRIALS)
    found = xp.stack(vectors[:count]) + length * xp.stack(vectors[count:])
    return found, (turns < _MAX_TRIALS) & (length > _HOPELESS)


def _repeated(
    xp: Namespace, turn: Callable[..., tuple[Array, list[Array]]], values: list[Array], limit: int
) -> Sequence[Array]:
    """Replace `values` by those that `turn` gives, at each point until its first result fails."""
    if is_tracing(xp):
        return xp.loop_while(turn, values, limit)  # type: ignore[no-any-return]
    with np.errstate(all="ignore"):
        for _ in range(limit):
            goes_on, following = turn(*values)
            if not goes_on.any():
                break
            values = list(xp.where(goes_on, xp.stack(following), xp.stack(values)))
    return values


def _by_trace(function: Callable[[Array], Array]) -> Callable[[Array], tuple[Array, Array]]:
    def linearised(unknowns: Array) -> tuple[Array, Array]:
        values = function(unknowns := variables(unknowns))
        return values, jacobian(values, unknowns)

    return linearised


def _by_differences(
    xp: Namespace, function: Callable[[Array], Array], guess: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function's values with its Jacobian, by forward differences.

    The unknowns may have any units, and start at zero. So each length is adapted until it changes
    the values by about a hundred tolerances.
    """
    lengths = 1e-7 * xp.where(guess == 0, 1e-3, abs(guess))

    def linearised(unknowns: Array) -> tuple[Array, Array]:
        values, columns = function(unknowns), []
        wanted = xp.maximum(100.0, 1e-7 * abs(values).max(axis=0))
        for k, length in enumerate(lengths):
            for _ in range(8):
                nudged = unknowns.copy()
                nudged[k] += xp.maximum(length, 1e-12 * abs(unknowns[k]))
                change = function(nudged) - values
                ratio = xp.clip(abs(change).max(axis=0) / wanted, 1e-3, 1e6)
                is_off = (ratio < 0.03) | (ratio > 30)
                length[...] = xp.where(is_off, xp.clip(length / ratio, 1e-30, 1e6), length)
                if not is_off.any():
                    break
            columns.append(change / (nudged[k] - unknowns[k]))
        return values, xp.stack(columns).transpose(1, 0, 2)

    return linearised


def _stacked(xp: Namespace, rows: Any, *like: Array) -> Array:
    """Numbers and arrays as the rows of one array, as wide as the widest of them and of `like`."""
    shape = np.broadcast_shapes(*(getattr(each, "shape", ()) for each in (*rows, *like)))
    stacked = xp.zeros((len(rows), *shape))
    for k, row in enumerate(rows):
        stacked[k] = row
    return stacked
