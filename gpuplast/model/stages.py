"""Stages, and the paths that supports and loads follow through them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.errors import InputError, under_key
from gpuplast.model.settings import Steps, counts_by_leg

Amplitude = tuple[float, ...]


@dataclass(frozen=True)
class Stage:
    """A leg of the path, in `count` steps, in which the same cells, supports and loads act.

    `remove` and `add` list selections of cells. With `reset_displacement`, displacements are
    reported from its start.

    What the last stage leaves out of balance, such as the reaction of a support that has ended, is
    given up over this one, or with `sudden` at its start. With a `ramp`, it spans a leg for each of
    its entries, which say how much of its changes are made by then.
    """

    name: str | None = None
    _: KW_ONLY
    remove: Any = None
    add: Any = None
    count: int | None = None
    reset_displacement: bool = False
    ramp: Sequence[float] = (1.0,)
    sudden: bool = False


class Timeline:
    """Stage k spans the times `bounds[k]` to `bounds[k + 1]`. A model without stages has one."""

    def __init__(self, stages: Sequence[Stage], steps: Steps, analysis: str, count: int) -> None:
        """`count` is that of a leg's steps, where none is given."""
        self._analysis, self.is_staged = analysis, bool(stages)
        self.path: Amplitude = tuple(map(float, steps.path))
        self.names: list[str] = []
        self.ramps: list[Amplitude] = []
        for index, stage in enumerate(stages):
            with under_key(f"stage[{index}]"):
                self._add(stage)
        if not stages:
            self.names, self.ramps = ["1"], [tuple(np.linspace(0, 1, len(self.path)).tolist())]
        self.bounds = [0, *accumulate(len(ramp) - 1 for ramp in self.ramps)]
        legs = self.bounds[-1]
        if self.path == (0, 1):
            self.path = (*self.ramps[0], *[1.0] * (legs - self.bounds[1]))
        elif analysis != "load-path" and not stages:
            raise InputError(
                f"a {analysis} analysis finds its own path. Remove this one.", "steps.path"
            )
        if len(self.path) != legs + 1:
            raise InputError(
                f"it has {len(self.path)} factors, and the stages need {legs + 1}. Give one for "
                "time 0, and one for the end of each.",
                "steps.path",
            )
        with under_key("steps"):
            counts = list(counts_by_leg(steps, count, legs))
        for index, stage in enumerate(stages):
            if stage.count is not None:
                first, end = self.bounds[index : index + 2]
                counts[first:end] = [checks.count(stage.count, f"stage[{index}].count")] * (
                    end - first
                )
        self.counts = tuple(counts)

    def stage_at(self, time: float) -> int:
        """That which has led up to `time`."""
        return int(np.searchsorted(self.bounds[1:-1], time))

    def acting(self, stages: Any) -> tuple[bool, ...]:
        """For each stage, whether it is among those, which are names or numbers from 1."""
        if stages is None:
            return (True,) * len(self.names)
        if not self.is_staged:
            raise InputError("the model has none. Add a [[stage]] for each.", "stages")
        places = {str(k + 1): k for k in range(len(self.names))}
        places |= {name: k for k, name in enumerate(self.names)}
        chosen = {
            places[checks.choice(str(each), "stages", places)] for each in checks.listed(stages)
        }
        if not chosen:
            raise InputError("it is empty. Name a stage, or remove this key.", "stages")
        return tuple(k in chosen for k in range(len(self.names)))

    def factors(self, own: Sequence[float] | None, held: bool, stages: Any = None) -> Amplitude:
        """At each time. A search has one more leg, in which a limit load grows by one."""
        analysis = self._analysis
        if analysis != "load-path" and own is not None and not self.is_staged:
            raise InputError(f"a {analysis} analysis finds its own path. Remove this one.", "path")
        if analysis == "limit-load" and not held:
            if own is not None or stages is not None:
                raise InputError(
                    "the search scales it, after the last stage. Set held = true, or remove its "
                    "path and its stages."
                )
            return (*[0.0] * len(self.path), 1.0)
        path = checks.number_list(self.path if own is None else own, "path", [len(self.path)])
        if stages is not None:
            path = tuple((path * self._presence(self.acting(stages))).tolist())
        return path + path[-1:] * (analysis != "load-path")

    def is_scaled(self, path: Amplitude) -> bool:
        """Whether it is that of a load which only a search for the limit load applies."""
        return self._analysis == "limit-load" and path[-2] != path[-1]

    def gravity(self, is_there: bool) -> Amplitude:
        """The factors of weight and water, which grow over the first leg unless they are there."""
        return (float(is_there), *[1.0] * (len(self.path) - (self._analysis == "load-path")))

    def _presence(self, acting: tuple[bool, ...]) -> Any:
        """It grows over a load's first stage, and fades over that after its last."""
        shares = [float(acting[0])]
        for now, ramp in zip(acting, self.ramps, strict=True):
            before = shares[-1]
            shares += [before + (now - before) * share for share in ramp[1:]]
        return np.array(shares)

    def _add(self, stage: Stage) -> None:
        name = str(len(self.names) + 1) if stage.name is None else checks.text(stage.name, "name")
        if name in self.names:
            raise InputError(f"{name!r} is taken. Give each stage its own.", "name")
        ramp = checks.number_list(stage.ramp, "ramp")
        if ramp[-1:] != (1,):
            raise InputError("it must end with 1, as in [0.5, 1].", "ramp")
        checks.flag(stage.sudden, "sudden")
        checks.flag(stage.reset_displacement, "reset_displacement")
        self.names.append(name)
        self.ramps.append((0.0, *ramp))
