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
    guess: Array = None,
) -> Array:
    """The x between `start` and `end` where a rising function is within `tolerance` of zero.

    `equation(x)` returns its value and its slope. Newton's method begins at `guess` or `start`, and
    gives way to bisection wherever it leaves the bracket or is slow, as it can be at a kink.
    """

    def step(x: Array, low: Array, high: Array, last_error: Array) -> tuple[Array, list[Array]]:
        value, slope = equation(x)
        error = abs(value)
        unsolved = (error > tolerance) & (high - low > 4e-16 * abs(x))
        low, high = xp.where(value < 0, x, low), xp.where(value > 0, x, high)
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (error < 0.7 * last_error)
        return unsolved, [xp.where(trusted, newton, (low + high) / 2), low, high, error]

    first = start if guess is None else guess
    values = [first, xp.minimum(start, end), xp.maximum(start, end), xp.inf]
    if hasattr(xp, "loop_while"):  # it is being traced
        return xp.loop_while(step, values, _MAX_ITERATIONS)[0]
    for _ in range(_MAX_ITERATIONS):
        unsolved, following = step(*values)
        if not unsolved.any():
            break
        values = [xp.where(unsolved, following[0], values[0]), *following[1:]]
    return values[0]
