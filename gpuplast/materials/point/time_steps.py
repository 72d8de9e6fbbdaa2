"""Dividing the steps of a driven point, until its law's estimate of the error allows each.

They also end at each peak and dip of a table in temperature.
"""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import ConvergenceError
from gpuplast.materials.base import Material, State
from gpuplast.materials.kinds import may_read_time
from gpuplast.materials.point.control import PointValues, follow
from gpuplast.materials.temperature.heated import at_temperature, unheated
from gpuplast.materials.temperature.turns import Turn, turns_of

_MOST_ROUNDS = 60  # in each, a step is halved. Its length then nears the round-off of the time


def follow_in_time(
    material: Material, by_stress: tuple[bool, ...], targets: HostArray, start: HostArray,
    state: State, time_steps: HostArray, temperatures: HostArray | None = None,
) -> tuple[PointValues, HostArray]:  # fmt: skip
    """As `follow`, but `targets` and `temperatures` have a first row for the start.

    Between rows they are linear.
    """
    is_asked = np.ones(len(targets), dtype=bool)
    if temperatures is not None and unheated(material).can_yield and (turns := turns_of(material)):
        steps, shares = _steps_to_turns(turns, temperatures)
        is_asked = np.append(True, shares == 1)
        begun = np.where(is_asked[:-1], 0.0, np.roll(shares, 1))
        time_steps = time_steps[steps] * (shares - begun)
        targets, temperatures = (_between(rows, steps, shares) for rows in (targets, temperatures))
    for _ in range(_MOST_ROUNDS):
        in_time = time_steps if may_read_time(material) else None
        at_ends = None if temperatures is None else temperatures[1:]
        given = by_stress, targets[1:], start, state, True, in_time, at_ends
        values, is_solved = follow(material, *given)
        coarse = _too_long(material, values, is_solved, time_steps, at_ends)
        if not len(coarse):
            asked = {name: array[is_asked] for name, array in values.state.items()}
            is_solved = np.logical_and.accumulate(is_solved)[is_asked[1:]]
            return PointValues(values.strain[is_asked], values.stress[is_asked], asked), is_solved
        targets = _with_middles(targets, coarse)
        temperatures = None if temperatures is None else _with_middles(temperatures, coarse)
        is_asked = np.insert(is_asked, coarse + 1, False)
        time_steps = np.where(np.isin(range(len(time_steps)), coarse), 0.5, 1.0) * time_steps
        time_steps = np.insert(time_steps, coarse, time_steps[coarse])
    raise ConvergenceError("the point creeps too fast for any step of time. Check the units.")


def _steps_to_turns(turns: list[Turn], temperatures: HostArray) -> tuple[HostArray, HostArray]:
    """For each of the divided steps, the step that it is part of, and the share of that done."""
    at_turns = np.array([turn.temperature for turn in turns])
    with np.errstate(all="ignore"):
        shares = (at_turns - temperatures[:-1, None]) / np.diff(temperatures)[:, None]
    inside = np.sort(np.where((shares > 0) & (shares < 1), shares, np.nan))
    ends = np.column_stack([inside, np.ones(len(inside))])
    steps, places = np.nonzero(ends > 0)
    return steps, ends[steps, places]


def _between(rows: HostArray, steps: HostArray, shares: HostArray) -> HostArray:
    """The first row, and those after the `shares` of some `steps`."""
    shares = shares.reshape(-1, *[1] * (rows.ndim - 1))
    return np.concatenate([rows[:1], (1 - shares) * rows[steps] + shares * rows[steps + 1]])


def _with_middles(rows: HostArray, steps: HostArray) -> HostArray:
    return np.insert(rows, steps + 1, (rows[steps] + rows[steps + 1]) / 2, 0)


def _too_long(
    material: Material, values: PointValues, is_solved: HostArray, time_steps: HostArray,
    temperatures: HostArray | None,
) -> HostArray:  # fmt: skip
    """The steps whose error is too large, at any point."""
    if not material._controls_time_steps:
        return np.empty(0, dtype=int)
    steps, points = is_solved.shape

    def flat(array: HostArray) -> HostArray:
        return np.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], -1)

    old, new = (
        {name: flat(array[rows]) for name, array in values.state.items()}
        for rows in (slice(-1), slice(1, None))
    )
    timed = material.at(np.tile(np.arange(points), steps))._in_step(np.repeat(time_steps, points))
    if temperatures is not None:
        timed = at_temperature(timed, np.repeat(temperatures, points))
    error, allowed = timed.time_error(np, old, new, flat(values.stress[1:]))
    is_taken = np.logical_and.accumulate(is_solved.all(axis=1))
    return np.flatnonzero((error > allowed).reshape(steps, points).any(axis=1) & is_taken)
