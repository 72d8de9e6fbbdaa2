"""A job's steps, with their times and the settings of their increments."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.decks.audit import number
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.vocabulary import completions
from gpuplast.model.amplitudes import Segment
from gpuplast.model.incrementation import DeckFactors, Incrementation

MOST_INCREMENTS = 100_000  # in a step, and in a range of time points
MOST_IN_ALL = 1_000_000
"""The most in a whole deck: of increments, of time points, and of the rows of amplitudes that its
steps follow. A few lines can ask for far more of each than any memory holds."""
_SUDDEN = 1e-7  # the share of a *VISCO step in which sudden loads arrive, before any creep
_STEP_DATA = ("STATIC", "VISCO", "CLOAD", "DLOAD", "DSLOAD")
_CHANGES_BESIDE_LOADS = ("BOUNDARY", "TEMPERATURE", "MODELCHANGE", "VISCO")


class Table(NamedTuple):
    """An amplitude, or with no values a list of time points."""

    times: HostArray
    values: HostArray
    is_total: bool  # whether its time is that of the job, and not of the step

    def step_times(self, step: "DeckStep") -> HostArray:
        return np.asarray(self.times - step.start * self.is_total)

    def rows_in(self, step: "DeckStep") -> slice:
        """The rows of an amplitude that bear on a step."""
        first, last = self.step_times(step).searchsorted([0, step.period], side="right")
        return slice(max(first - 1, 0), last + 1)

    def segment(self, step: "DeckStep") -> Segment:
        rows = self.rows_in(step)
        table = tuple(self.step_times(step)[rows].tolist()), tuple(self.values[rows].tolist())
        return Segment(step.index, *table, step.period)


@dataclass
class DeckStep:
    """One *STEP, which becomes one leg of the model's path."""

    index: int
    keywords: list[Keyword]  # the first step has those before it too
    start: float  # in total time
    incrementation: Incrementation
    is_ramped: bool  # whether values with no amplitude change over the step, and not at its start
    output_times: Table | None = None  # the *TIME POINTS that are in force

    @property
    def period(self) -> float:
        return self.incrementation.period

    @property
    def is_visco(self) -> bool:
        return any(self.named("VISCO"))

    def ramp(self, before: float, after: float) -> Segment:
        """A change over the step, or with AMPLITUDE=STEP at its start."""
        first = before if self.is_ramped else after
        return Segment(self.index, (0.0, 1.0), (first, after))

    def named(self, *names: str, is_inside: bool = False) -> Iterator[Keyword]:
        """The step's keywords of those names. With `is_inside`, only those after its *STEP."""
        first = self.keywords.index(next(self.named("STEP"))) if is_inside else 0
        return (keyword for keyword in self.keywords[first:] if keyword.name in names)


class Schedule:
    """The steps of a deck, and the tables that they name."""

    def __init__(
        self,
        keywords: list[Keyword],
        is_linear: bool,
        keeps_time_points: bool,
        creeps: bool = False,
        is_searched: bool = False,
    ) -> None:
        """If a material `creeps`, it does so only in the steps that have *VISCO.

        With `is_searched`, the last step leaves its loads to a search, as one with RIKS does.
        """
        self.riks: Keyword | None = None  # the last step's *STATIC, if it has RIKS
        self._keeps_time_points, self._creeps = keeps_time_points, creeps
        self._counts = {"increments": 0.0, "time points": 0.0, "rows of amplitudes": 0.0}
        self._tables = {
            (each.name, each.option("NAME").upper()): self._table(each)
            for each in keywords
            if each.name in ("AMPLITUDE", "TIMEPOINTS")
        }
        self._in_total_time: dict[str, Table] = {}  # the amplitudes that outlast their step
        self.steps: list[DeckStep] = []
        self.is_only_checked = any(keyword.name == "NOANALYSIS" for keyword in keywords)
        pending, opening = list[Keyword](), None
        for keyword in keywords:
            pending.append(keyword)
            if keyword.name == "STEP" and not opening:
                opening = keyword
            elif keyword.name == "ENDSTEP" and opening:
                self.steps.append(self._step(opening, pending, is_linear))
                pending, opening = [], None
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
        if late := [each for each in pending if each.name in ("BOUNDARY", "TEMPERATURE")]:
            raise late[0].error(f"this *{late[0].name} follows the last step", "Move it before.")
        last = self.steps[-1]
        self.is_searched = is_searched or bool(self.riks)
        if self.is_searched and not any(last.named(*_CHANGES_BESIDE_LOADS, is_inside=True)):
            last.incrementation = Incrementation(last.period)
        self.incrementation = tuple(step.incrementation for step in self.steps)

    @property
    def times(self) -> tuple[float, ...]:
        """The total time at the start, and at the end of each step."""
        ends = (step.start + step.period for step in self.steps)
        return DeckFactors.of((0.0, *ends), self.incrementation)

    def with_ramped_supports(self, stage_starts: Sequence[int]) -> "Schedule":
        """The schedule for supports that ramp even under AMPLITUDE=STEP, as Abaqus's do.

        In the steps `stage_starts`, a newly held node then ramps to its place too.
        """
        for step in (self.steps[index] for index in stage_starts):
            step.incrementation = replace(step.incrementation, is_ramped=True)
        self.incrementation = tuple(step.incrementation for step in self.steps)
        ramped = copy(self)
        ramped.steps = [replace(step, is_ramped=True) for step in self.steps]
        return ramped

    def table(self, keyword: Keyword, kind: str) -> Table | None:
        """The amplitude or the time points that a keyword names."""
        if not (name := keyword.options.get(kind)):
            return None
        if (kind, name.upper()) not in self._tables:
            raise keyword.error(f"there is no *{kind} named {name!r}", "Define it.")
        return self._tables[kind, name.upper()]

    def _amplitudes(self, keywords: list[Keyword]) -> dict[str, Table]:
        """The amplitudes that keywords name. On *STEP, the parameter means something else."""
        return {
            each.options["AMPLITUDE"].upper(): table
            for each in keywords
            if each.name != "STEP" and (table := self.table(each, "AMPLITUDE"))
        }

    def _step(self, opening: Keyword, keywords: list[Keyword], is_linear: bool) -> DeckStep:
        procedures = [each for each in keywords if each.name in ("STATIC", "VISCO", "NOANALYSIS")]
        if not procedures:
            raise opening.error("this step has no *STATIC", "Add it.")
        static, is_visco = procedures[0], procedures[0].name == "VISCO"
        if len({each.name for each in procedures} - {"NOANALYSIS"}) > 1:
            raise opening.error("this step has both *STATIC and *VISCO", "Keep one.")
        start = self.steps[-1].start + self.steps[-1].period if self.steps else 0.0
        if self.riks:
            raise self.riks.error(
                "RIKS before the last step is not supported", "End the deck there."
            )
        self.riks = static if "RIKS" in static.options else None
        row = [] if self.riks else next(static.placed_rows(), [])
        period = number(static, row, 1) or 1.0
        initial, maximum = (min(number(static, row, k) or period, period) for k in (0, 3))
        if min(period, initial, maximum) <= 0 or period < 1e-9 * start:
            raise static.error(
                "its times must be positive, and not vanish beside the total", "Correct them."
            )
        is_ramped = (
            opening.choice("AMPLITUDE", ("STEP", "RAMP") if is_visco else ("RAMP", "STEP"))
            == "RAMP"
        )
        tolerance = number(static, [static.options.get("CETOL") or ""], 0) if is_visco else 0.0
        if tolerance < 0:
            raise static.error("CETOL is negative", "Give a positive strain.")
        step = DeckStep(
            len(self.steps), keywords, start, Incrementation(period, is_ramped=is_ramped), is_ramped
        )
        step.output_times, followed = self._output_times(keywords), self._followed(step)
        row_count = sum(len(table.times[table.rows_in(step)]) for table in followed)
        self._count("rows of amplitudes", row_count, opening)
        if is_linear:
            return step
        is_direct = "DIRECT" in static.options
        largest = initial if is_direct else maximum
        if period > MOST_INCREMENTS * largest:
            raise static.error(f"that is over {MOST_INCREMENTS:,} increments", "Ask for fewer.")
        time_points = self._time_points(step, followed)
        if is_visco and self._creeps:
            time_points = tuple(sorted({_SUDDEN * period, *time_points}))
        self._count("increments", period / largest + len(time_points), static)
        step.incrementation = Incrementation(
            period,
            initial,
            minimum=0.0 if is_direct else number(static, row, 2),
            maximum=maximum,
            is_direct=is_direct,
            max_increments=_max_increments(opening),
            time_points=time_points,
            is_ramped=is_ramped,
            may_creep=is_visco or not self._creeps,
            creep_tolerance=tolerance,
        )
        return step

    def _count(self, noun: str, more: float, keyword: Keyword) -> None:
        """Add to one of the deck's totals, before anything of that size is made."""
        self._counts[noun] += more
        if round(self._counts[noun]) > MOST_IN_ALL:
            raise keyword.error(
                f"with this, the deck is past its limit of {MOST_IN_ALL:,} {noun} in all",
                "Ask for fewer.",
            )

    def _table(self, keyword: Keyword) -> Table:
        is_total = keyword.choice("TIME", ("STEPTIME", "TOTALTIME")) == "TOTALTIME"
        if keyword.name == "AMPLITUDE":
            return Table(*_amplitude(keyword), is_total)
        if "GENERATE" not in keyword.options:
            return Table(_numbers(keyword), np.empty(0), is_total)
        ranges = [[number(keyword, row, k) for k in range(3)] for row in keyword.placed_rows()]
        for first, end, size in ranges:
            if size <= 0 or end < first:
                raise keyword.error("it needs a start, an end and an increment", "Correct them.")
            if end - first >= MOST_INCREMENTS * size:
                raise keyword.error(
                    f"a range has over {MOST_INCREMENTS:,} time points", "Ask for fewer."
                )
            self._count("time points", (end - first) / size + 1, keyword)
        times = np.concatenate([[], *(np.append(np.arange(*row), row[1]) for row in ranges)])
        return Table(times, np.empty(0), is_total)

    def _output_times(self, keywords: list[Keyword]) -> Table | None:
        """Time points hold in later steps too, until a request gives others or a frequency."""
        points = self.steps[-1].output_times if self.steps and self._keeps_time_points else None
        if any(each.name == "OUTPUT" for each in keywords):  # Abaqus's requests start anew
            points = None
        for keyword in keywords:
            if keyword.name not in ("RESTART", "NSET") and frequency_of(keyword):
                points = None
            points = self.table(keyword, "TIMEPOINTS") or points
        return points

    def _followed(self, step: DeckStep) -> list[Table]:
        """The amplitudes that a step names, and those in total time that earlier steps named."""
        named = self._amplitudes(step.keywords)
        self._in_total_time |= {name: table for name, table in named.items() if table.is_total}
        return list((named | self._in_total_time).values())

    def _time_points(self, step: DeckStep, followed: list[Table]) -> tuple[float, ...]:
        """The *TIME POINTS within a step, and its amplitudes' peaks, which no increment skips."""
        marks = [_turns(amplitude, step) for amplitude in followed]
        listed = {id(t): t for each in step.keywords if (t := self.table(each, "TIMEPOINTS"))}
        tables = [*listed.values(), step.output_times]
        marks += [table.step_times(step) for table in tables if table]
        times = np.unique(np.concatenate([[], *marks]))
        return tuple(times[(times > 0) & (times < step.period)].tolist())


def frequency_of(request: Keyword) -> int | None:
    """The FREQUENCY of an output request, if it has one."""
    given = next((v for k, v in request.options.items() if completions(k, ["FREQUENCY"])), "")
    return int(given) if given.isdecimal() else None


def _max_increments(opening: Keyword) -> int | None:
    """INC only draws a warning, so one that is no count is passed over."""
    given = str(opening.options.get("INC") or "")
    return int(given) if given.isdecimal() else None


def _turns(amplitude: Table, step: DeckStep) -> HostArray:
    """The step times at which an amplitude starts, stops or reverses."""
    signs = np.sign(
        np.diff(amplitude.values, prepend=amplitude.values[0], append=amplitude.values[-1])
    )
    return np.asarray(amplitude.step_times(step)[signs[1:] != signs[:-1]])


def _numbers(keyword: Keyword) -> HostArray:
    rows = keyword.placed_rows()
    return np.array([number(keyword, row, k) for row in rows for k in range(len(row))])


def _amplitude(keyword: Keyword) -> tuple[HostArray, HostArray]:
    """The times and the values of an *AMPLITUDE, to which SHIFTX and SHIFTY are added."""
    given = _numbers(keyword)
    if not len(given) or len(given) % 2 or (np.diff(given[::2]) < 0).any():
        raise keyword.error("it needs pairs of a time and a value, in order", "Correct them.")
    shifts = [keyword.options.get(name, "") for name in ("SHIFTX", "SHIFTY")]
    return given[::2] + number(keyword, shifts, 0), given[1::2] + number(keyword, shifts, 1)
