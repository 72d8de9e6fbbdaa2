"""A job's steps, and the increments in which they are taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.decks.audit import number
from gpuplast.io.meshes.abaqus.deck import Keyword

MOST_INCREMENTS = 100_000
_GROWTH = 1.5  # CalculiX's, where increments converge easily
_STEP_DATA = ("STATIC", "CLOAD", "DLOAD", "DSLOAD")


class Table(NamedTuple):
    """An amplitude, or with no values a list of time points."""

    times: HostArray
    values: HostArray
    is_total: bool  # whether its time is that of the job, and not of the step

    def step_times(self, step: "DeckStep") -> HostArray:
        return np.asarray(self.times - step.start * self.is_total)


@dataclass
class DeckStep:
    keywords: list[Keyword]  # the first has those before it too
    start: float  # in total time
    period: float
    is_ramped: bool
    ends: HostArray  # of its increments, in step time

    @property
    def ramp(self) -> HostArray:
        """The share of its changes that is made in each increment and those before."""
        return self.ends / self.period if self.is_ramped else np.ones(len(self.ends))

    def named(self, *names: str) -> Iterator[Keyword]:
        return (keyword for keyword in self.keywords if keyword.name in names)


class Schedule:
    def __init__(self, keywords: list[Keyword], is_linear: bool) -> None:
        self._tables = {
            (each.name, each.option("NAME").upper()): _table(each)
            for each in keywords
            if each.name in ("AMPLITUDE", "TIMEPOINTS")
        }
        self._named_so_far: dict[str, Table] = {}
        self.steps: list[DeckStep] = []
        self.is_only_checked = any(keyword.name == "NOANALYSIS" for keyword in keywords)
        own, opening = list[Keyword](), None
        for keyword in keywords:
            own.append(keyword)
            if keyword.name == "STEP" and not opening:
                opening = keyword
            elif keyword.name == "ENDSTEP" and opening:
                self.steps.append(self._step(opening, own, is_linear))
                own, opening = [], None
            elif keyword.name == "STEP" or (
                keyword.name in (*_STEP_DATA, "ENDSTEP") and not opening
            ):
                raise keyword.error(
                    f"*{keyword.name} is out of place", "Pair *STEP with *END STEP."
                )
        if opening:
            raise opening.error("this *STEP never ends", "Add *END STEP.")
        if not self.steps:
            raise InputError("the deck has no *STEP. Add one, or use its mesh in a case file.")
        if late := [keyword for keyword in own if keyword.name in ("BOUNDARY", "TEMPERATURE")]:
            raise late[0].error(f"this *{late[0].name} follows the last step", "Move it before.")

    @property
    def times(self) -> HostArray:
        """Total times, from 0, at the end of each increment."""
        return np.concatenate([[0], *(step.start + step.ends for step in self.steps)])

    def table(self, keyword: Keyword, kind: str) -> Table | None:
        """The amplitude or the time points that a keyword names."""
        if not (name := keyword.options.get(kind)):
            return None
        if (kind, name.upper()) not in self._tables:
            raise keyword.error(f"there is no *{kind} named {name!r}", "Define it.")
        return self._tables[kind, name.upper()]

    def _amplitudes(self, keywords: list[Keyword]) -> dict[str, Table]:
        """By name. On *STEP, the parameter means something else."""
        return {
            each.options["AMPLITUDE"].upper(): table
            for each in keywords
            if each.name != "STEP" and (table := self.table(each, "AMPLITUDE"))
        }

    def _step(self, opening: Keyword, keywords: list[Keyword], is_linear: bool) -> DeckStep:
        procedures = [each for each in keywords if each.name in ("STATIC", "NOANALYSIS")]
        if not procedures:
            raise opening.error("this step has no *STATIC", "Add it.")
        static, start = (
            procedures[0],
            self.steps[-1].start + self.steps[-1].period if self.steps else 0.0,
        )
        row = next(static.placed_rows(), [])
        period = number(static, row, 1) or 1.0
        size, most = (min(number(static, row, k) or period, period) for k in (0, 3))
        if min(period, size, most) <= 0 or period < 1e-9 * start:
            raise static.error(
                "its times must be positive, and not vanish beside the total", "Correct them."
            )
        is_ramped = opening.choice("AMPLITUDE", ("RAMP", "STEP")) == "RAMP"
        step = DeckStep(keywords, start, period, is_ramped, np.array([period]))
        if is_linear:
            return step
        size, most = (size, size) if "DIRECT" in static.options else (min(size, most), most)
        ends = [size]
        while ends[-1] < period:
            if len(ends) > MOST_INCREMENTS:
                raise static.error(f"that is over {MOST_INCREMENTS:,} increments", "Ask for fewer.")
            size = min(size * (_GROWTH if len(ends) > 1 else 1), most)
            ends.append(ends[-1] + size)
        # No peak of an amplitude may be stepped over.
        named = self._amplitudes(keywords)
        followed = named | {name: t for name, t in self._named_so_far.items() if t.is_total}
        self._named_so_far |= named
        marks = [_turns(amplitude, step) for amplitude in followed.values()]
        marks += [t.step_times(step) for each in keywords if (t := self.table(each, "TIMEPOINTS"))]
        times = np.unique(np.concatenate([ends, *marks]).clip(0, period))
        step.ends = times[(np.diff(times, append=np.inf) > 1e-9 * period) & (times > 1e-9 * period)]
        return step


def _turns(amplitude: Table, step: DeckStep) -> HostArray:
    """The step times at which it starts, stops or reverses."""
    signs = np.sign(
        np.diff(amplitude.values, prepend=amplitude.values[0], append=amplitude.values[-1])
    )
    return np.asarray(amplitude.step_times(step)[signs[1:] != signs[:-1]])


def _table(keyword: Keyword) -> Table:
    rows = list(keyword.placed_rows())
    values = np.array([number(keyword, row, k) for row in rows for k in range(len(row))])
    is_total = keyword.choice("TIME", ("STEPTIME", "TOTALTIME")) == "TOTALTIME"
    if keyword.name == "AMPLITUDE":
        if not len(values) or len(values) % 2 or (np.diff(values[::2]) < 0).any():
            raise keyword.error("it needs pairs of a time and a value, in order", "Correct them.")
        return Table(values[::2], values[1::2], is_total)
    if "GENERATE" in keyword.options:
        ranges = [[number(keyword, row, k) for k in range(3)] for row in rows]
        if not all(
            size > 0 and 0 <= end - first < MOST_INCREMENTS * size for first, end, size in ranges
        ):
            raise keyword.error("it needs a start, an end and an increment", "Correct them.")
        values = np.concatenate([[], *(np.append(np.arange(*own), own[1]) for own in ranges)])
    return Table(values, values[:0], is_total)
