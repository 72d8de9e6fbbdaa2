"""Stages, and the amplitudes that supports and loads follow through them."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.model.amplitudes import Amplitude, AmplitudeTable, TabularAmplitude, knots_of
from gpuplast.model.incrementation import DeckFactors, Incrementation, Instants
from gpuplast.model.settings import Steps, counts_by_leg

__all__ = ["Amplitude", "Stage", "Timeline"]

_SCALING = ("limit-load", "arc-length")  # the analyses that scale the loads which are not held


@dataclass(frozen=True)
class Stage:
    """A leg of the path, in `count` steps, in which the same cells, supports and loads act.

    `remove` and `add` list selections of cells. With `reset_displacement`, displacements are
    reported from its start.

    What the last stage leaves out of balance, such as the reaction of a support that has ended, is
    given up over this one, or with `sudden` at its start. With a `ramp`, it spans a leg for each of
    its entries, which say how much of its changes are made by then.

    `duration` is the real time that it takes, which its legs share evenly. Creep depends on it.
    """

    name: str | None = None
    _: KW_ONLY
    remove: Any = None
    add: Any = None
    count: int | None = None
    reset_displacement: bool = False
    ramp: Sequence[float] = (1.0,)
    sudden: bool = False
    duration: float = 1.0


class Timeline:
    """The times of a model's legs and stages. A model without stages has one.

    Every amplitude is linear between the `times`, which are called knots. Leg k starts at knot
    `leg_knots[k]`, and stage k at knot `bounds[k]`, which is the time `stage_times[k]`. Each of
    those lists has one more entry, for the end. In a case file, knot k is leg k's start and time k.
    """

    def __init__(
        self, stages: Sequence[Stage], steps: Steps, analysis: str, count: int,
        paths: Iterable[object] = (),
    ) -> None:  # fmt: skip
        """`count` is the default number of steps in a leg. Loads and supports have the `paths`."""
        self._analysis, self.is_staged = analysis, bool(stages)
        self.names: list[str] = []
        self.leg_ramps: list[tuple[float, ...]] = []  # of each stage, at the ends of its legs
        self._durations: list[float] = []  # of each stage
        for index, stage in enumerate(stages):
            with under_key(f"stage[{index}]"):
                self._add(stage)
        if not stages:
            self.names = ["1"]
            self.leg_ramps = [tuple(np.linspace(0, 1, len(steps.path)).tolist())]
        self._places = {str(k + 1): k for k in range(len(self.names))}
        self._places |= {name: k for k, name in enumerate(self.names)}
        self._names_are_numbers = any(self._places[str(k + 1)] != k for k in range(len(self.names)))
        self.first_legs = [0, *accumulate(len(ramp) - 1 for ramp in self.leg_ramps)]
        self.leg_path = self._leg_path(steps)
        self.counts = self._counts(stages, steps, count)

        self._lay_knots(steps, stages, list(paths))
        self.times: list[float] = self._knots.total_times().tolist()
        self.leg_knots: list[int] = self._knots.leg_ends().tolist()
        self.leg_times = [self.times[knot] for knot in self.leg_knots]
        self.bounds = [self.leg_knots[leg] for leg in self.first_legs]
        self.stage_times = [self.times[knot] for knot in self.bounds]
        self.end: float = self.times[-1]
        if self.is_timed and (given := [k for k, each in enumerate(self._durations) if each != 1]):
            raise InputError(
                "the model comes from a deck, whose steps have their own periods. Remove this.",
                f"stage[{given[0]}].duration",
            )
        spans = np.diff(self.stage_times)
        is_real = self.is_timed or not stages  # a deck's time is, and a leg of a path takes 1
        self._paces = np.ones(len(spans)) if is_real else np.array(self._durations) / spans
        self._elapsed_by_stage: list[float] = [0.0, *np.cumsum(self._paces * spans).tolist()]
        if analysis != "load-path":  # a search has one more leg
            self.times.append(self.end + 1)
        self._path_factors = self._knots.interpolated(self.leg_path)
        self.path = tuple(self._path_factors.tolist())
        self.ramps = [
            tuple(self._knots.stage_ramp(first, ramp).tolist())
            for first, ramp in zip(self.first_legs, self.leg_ramps, strict=False)
        ]
        self._ramp_shares = np.concatenate([ramp[1:] for ramp in self.ramps])
        self._stage_of_share = np.repeat(np.arange(len(self.ramps)), np.diff(self.bounds))

    @property
    def is_search(self) -> bool:
        return self._analysis != "load-path"

    def table_of(self, path: Any) -> TabularAmplitude | None:
        """A path as a table in time, unless it has only a factor for the end of each leg."""
        if isinstance(path, TabularAmplitude):
            return path
        if self.is_timed and checks.is_list(path) and len(path) != len(self.leg_path):
            lengths = len(self.leg_path), self._planned_count + 1
            factors = checks.number_list(path, "path", sorted(set(lengths)))
            return TabularAmplitude.by_increment(self.incrementation, factors)
        return None

    def stage_at(self, time: float) -> int:
        """The stage that has led up to `time`."""
        return bisect_left(self.stage_times, time, 1, len(self.stage_times) - 1) - 1

    def elapsed(self, time: float) -> float:
        """The real time that has passed by `time`. A search's own leg takes none."""
        stage = self.stage_at(time)
        return self._elapsed_by_stage[stage] + self.time_step(self.stage_times[stage], time)

    def time_step(self, earlier: float, later: float) -> float:
        """The real time between two times of one stage."""
        return float(self._paces[self.stage_at(later)]) * (min(later, self.end) - earlier)

    def legs_begun(self, time: float) -> int:
        """How many legs have begun before `time`. Each step of a search counts as one."""
        beyond = math.ceil(max(time - self.end, 0))
        return bisect_left(self.leg_times, min(time, self.end)) + beyond

    def knots_of_stage(self, stage: int) -> range:
        """The knots from a stage's start to its end. The last stage has a search's too."""
        is_last = stage + 1 == len(self.names)
        return range(self.bounds[stage], len(self.times) if is_last else self.bounds[stage + 1] + 1)

    def factor_at(self, amplitude: Sequence[float], time: float, first_knot: int = 0) -> float:
        """The value at `time` of an amplitude that starts at `first_knot`."""
        after, *weights = self._weights(time, range(first_knot, first_knot + len(amplitude)))
        earlier, later = amplitude[after - first_knot - 1], amplitude[after - first_knot]
        return weights[0] * earlier + weights[1] * later

    def factors_at(self, amplitudes: AmplitudeTable, time: float) -> HostArray:
        """The value of each of many amplitudes at `time`."""
        after, earlier, later = self._weights(time, range(len(self.times)))
        return earlier * amplitudes.at_knot(after - 1) + later * amplitudes.at_knot(after)

    def stage_share(self, stage: int, time: float) -> float:
        """The share of a stage's changes that is made by `time`."""
        within = min(time, self.stage_times[stage + 1])
        return self.factor_at(self.ramps[stage], within, self.bounds[stage])

    def acting(self, stages: Any) -> tuple[bool, ...]:
        """For each stage, whether it is among `stages`, which are names or numbers from 1."""
        return tuple(self.acting_mask(stages).tolist())

    def acting_mask(self, stages: Any) -> HostArray:
        """What `acting` gives, as an array."""
        count = len(self.names)
        if stages is None:
            return np.ones(count, dtype=bool)
        if not self.is_staged:
            raise InputError("the model has none. Add a [[stage]] for each.", "stages")
        mask = np.zeros(count, dtype=bool)
        is_run = isinstance(stages, range) and stages.step == 1
        is_run = is_run and 0 < stages.start < stages.stop <= count + 1
        if is_run and not self._names_are_numbers:
            mask[stages.start - 1 : stages.stop - 1] = True
        else:
            mask[[self._place_of(str(each)) for each in checks.listed(stages)]] = True
        if not mask.any():
            raise InputError("it is empty. Name a stage, or remove this key.", "stages")
        return mask

    def factors(
        self, path: Sequence[float] | TabularAmplitude | None, held: bool, stages: Any = None
    ) -> Amplitude:
        """The amplitude of a load or support. In a search's last leg, a limit load grows by one."""
        analysis = self._analysis
        if analysis != "load-path" and path is not None and not self.is_staged:
            raise InputError(_finds_own_path(analysis), "path")
        if analysis in _SCALING and not held:
            if path is not None or stages is not None:
                raise InputError(
                    "the search scales it, after the last stage. Set held = true, or remove its "
                    "path and its stages."
                )
            return Amplitude(np.append(np.zeros(len(self.path)), 1.0))
        if (table := self.table_of(path)) is not None:
            factors = table.at(self._knots)
        elif path is None:
            factors = self._path_factors
        else:
            factors = self._knots.interpolated(
                checks.number_list(path, "path", [len(self.leg_path)])
            )
        if stages is not None:
            factors = factors * self._presence(self.acting_mask(stages))
        return self._held_in_a_search(factors)

    def is_scaled(self, amplitude: Amplitude) -> bool:
        """Whether an amplitude is that of a load which only a search for the limit load applies."""
        return self._analysis in _SCALING and amplitude[-2] != amplitude[-1]

    def gravity(self, is_there: bool) -> Amplitude:
        """The amplitude of weight and water. They grow over the first leg unless they are there."""
        at_leg_ends = (float(is_there), *[1.0] * len(self.counts))
        return self._held_in_a_search(self._knots.interpolated(at_leg_ends))

    def _weights(self, time: float, knots: range) -> tuple[int, float, float]:
        """The knot that follows `time`, the weight there of the knot before, and its own."""
        after = bisect_left(self.times, time, knots[1], knots[-1])
        start, end = self.times[after - 1], self.times[after]
        return after, (end - time) / (end - start), (time - start) / (end - start)

    def _place_of(self, stage: str) -> int:
        if stage not in self._places:
            checks.choice(stage, "stages", self._places)
        return self._places[stage]

    def _lay_knots(self, steps: Steps, stages: Sequence[Stage], paths: list[Any]) -> None:
        """A deck's increments hold while its amplitudes do, or while its steps are the legs."""
        legs = len(self.counts)
        of_deck = [each.incrementation for each in paths if isinstance(each, TabularAmplitude)]
        if others := set(map(len, of_deck)) - {legs}:
            raise InputError(
                f"it has {checks.counted(legs, 'leg')}, and the deck that the model comes from has "
                f"{checks.counted(min(others), 'step')}. Add or remove steps in the deck, or give "
                "each of its loads and supports another path.",
                "steps.path",
            )
        if len(steps._incrementation) == legs:
            of_deck.insert(0, tuple(steps._incrementation))
        for factors in (steps.path, *(stage.ramp for stage in stages)):
            if isinstance(factors, DeckFactors) and len(factors.incrementation) == legs:
                of_deck.append(factors.incrementation)
        self.is_timed = bool(of_deck)
        """Whether the legs are a deck's steps, with its times and increments."""
        self.incrementation = of_deck[0] if of_deck else (Incrementation(),) * legs
        self._knots = Instants.planned(self.incrementation)
        self._planned_count = len(self._knots.legs)
        if self.is_timed:
            tables = []
            for path in paths:
                with suppress(InputError):  # `factors` raises it, under the key of its owner
                    tables.append(self.table_of(path))
            self._knots = knots_of([t for t in tables if t is not None], self.incrementation)

    def _held_in_a_search(self, factors: HostArray) -> Amplitude:
        return Amplitude(np.append(factors, factors[-1]) if self.is_search else factors)

    def _leg_path(self, steps: Steps) -> tuple[float, ...]:
        """The load factor at time 0, and at the end of each leg."""
        path, legs = tuple(map(float, steps.path)), self.first_legs[-1]
        if path == (0, 1):
            path = (*self.leg_ramps[0], *[1.0] * (legs - self.first_legs[1]))
        elif self._analysis != "load-path" and not self.is_staged:
            raise InputError(_finds_own_path(self._analysis), "steps.path")
        if len(path) != legs + 1:
            raise InputError(
                f"it has {len(path)} factors, and the stages need {legs + 1}. Give one for "
                "time 0, and one for the end of each.",
                "steps.path",
            )
        return path

    def _counts(self, stages: Sequence[Stage], steps: Steps, default: int) -> tuple[int, ...]:
        """The number of steps in each leg."""
        with under_key("steps"):
            counts = list(counts_by_leg(steps, default, self.first_legs[-1]))
        for index, stage in enumerate(stages):
            if stage.count is not None:
                first, end = self.first_legs[index : index + 2]
                count = checks.count(stage.count, f"stage[{index}].count")
                counts[first:end] = [count] * (end - first)
        return tuple(counts)

    def _presence(self, acting: HostArray) -> HostArray:
        """The share of a load that acts: it grows in its first stage, and fades after its last."""
        stages = self._stage_of_share
        before, now = 1.0 * acting[np.maximum(stages - 1, 0)], 1.0 * acting[stages]
        return np.append(float(acting[0]), before + (now - before) * self._ramp_shares)

    def _add(self, stage: Stage) -> None:
        name = str(len(self.names) + 1) if stage.name is None else checks.text(stage.name, "name")
        if name in self.names:
            raise InputError(f"{name!r} is taken. Give each stage its own.", "name")
        ramp = checks.number_list(stage.ramp, "ramp")
        if ramp[-1:] != (1,):
            raise InputError("it must end with 1, as in [0.5, 1].", "ramp")
        checks.flag(stage.sudden, "sudden")
        checks.flag(stage.reset_displacement, "reset_displacement")
        self._durations.append(checks.positive(stage.duration, "duration"))
        self.names.append(name)
        self.leg_ramps.append((0.0, *ramp))


def _finds_own_path(analysis: str) -> str:
    article = "an" if analysis[0] in "aeiou" else "a"
    return f"{article} {analysis} analysis finds its own path. Remove this one."
