"""A scalar equation at each of many points, solved all at once."""

from collections.abc import Callable

from gpuplast.arrays import Array, Namespace

_MAX_ITERATIONS = 200  # enough for bisection alone to reach round-off


def find_root(
    xp: Namespace,
    equation: Callable[[Array], tuple[Array, Array]],
    start: Array,
    end: Array,
    tolerance: Array,
) -> Array:
    """The x between `start` and `end` where a rising function is within `tolerance` of zero.

    `equation(x)` returns its value and its slope. Newton's method begins at `start`, and gives way
    to bisection wherever it leaves the bracket or is slow, as it can be at a kink.
    """
    x, low, high = start, xp.minimum(start, end), xp.maximum(start, end)
    last_error = xp.inf
    for _ in range(_MAX_ITERATIONS):
        value, slope = equation(x)
        error = abs(value)
        unsolved = (error > tolerance) & (high - low > 4e-16 * abs(x))
        if not unsolved.any():
            break
        low, high = xp.where(value < 0, x, low), xp.where(value > 0, x, high)
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (error < 0.7 * last_error)
        x = xp.where(unsolved, xp.where(trusted, newton, (low + high) / 2), x)
        last_error = error
    return x
