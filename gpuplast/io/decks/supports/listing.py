"""What a deck's steps hold, as a list of the model's supports."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.histories import History
from gpuplast.io.decks.numbering import Numbering
from gpuplast.mesh import Group
from gpuplast.model.amplitudes import TabularAmplitude
from gpuplast.model.conditions import FEW_AMPLITUDES, Support
from gpuplast.model.nodes import AXES, TURNS
from gpuplast.model.rules import FormerRule


class HeldStage(NamedTuple):
    """The keys that are held from `first_step` on, and those that leave the place they were in."""

    first_step: int
    keys: HostArray
    starts: dict[str, HostArray]  # by the `start` of a support


class SupportList:
    """The supports in `listed` refer to `groups`. `sets` has the keys that each name reports."""

    def __init__(
        self, numbering: Numbering, freedoms: Freedoms, stages: Sequence[HeldStage],
        history: History, sets: Iterable[tuple[str, HostArray]],
    ) -> None:  # fmt: skip
        self._freedoms, self._node_count = freedoms, numbering.mesh.node_count
        self._first_steps = np.array([stage.first_step for stage in stages])
        self.listed: list[Support] = []
        self.given: list[tuple[HostArray, int]] = []  # the keys of each, and a step that has them
        self.groups: dict[str, Group] = {}
        every, terms = history.keys(), list(history.sparse_terms())
        self._is_lean = (
            max(len(terms), len(stages)) > FEW_AMPLITUDES
            and FormerRule.DECK_SUPPORTS not in numbering.former_rules
        )
        is_held = np.zeros((len(stages), len(every)), dtype=bool)
        for mask, stage in zip(is_held, stages, strict=True):
            mask[every.searchsorted(stage.keys)] = True
        self._patterns, self._pattern_of = _distinct_columns(is_held)

        for name, keys in sets:
            self._add(keys, np.flatnonzero(is_held[:, every.searchsorted(keys)].all(1)), name=name)
        for index, stage in enumerate(stages[1:], start=1):
            for start in ("ramp", "sudden"):
                self._add(stage.starts[start], np.array([index]), start=start)
        for acting, rows in self._held_alike(np.arange(len(every)), np.arange(len(stages))):
            self._add(every[rows], acting)
        for keys, values, amplitude in terms:
            places = every.searchsorted(keys)
            for acting, rows in self._held_alike(places, self._stages_of(amplitude)):
                self._add(keys[rows], acting, values[rows], path=amplitude, adds=True)

    def _stages_of(self, amplitude: TabularAmplitude) -> HostArray:
        """The stages in which an amplitude counts. A step starts where the last has ended."""
        if not self._is_lean:
            return np.arange(len(self._first_steps))
        steps = np.array([segment.leg for segment in amplitude.segments])
        return np.unique(self._first_steps.searchsorted([steps, steps + 1], side="right") - 1)

    def _held_alike(
        self, places: HostArray, stages: HostArray
    ) -> Iterator[tuple[HostArray, HostArray]]:
        """Each group of `stages` that holds some keys alike, and those keys' rows in `places`."""
        used, used_of = np.unique(self._pattern_of[places], return_inverse=True)
        patterns, pattern_of = _distinct_columns(self._patterns[np.ix_(stages, used)])
        for pattern, rows in rows_by_value(pattern_of[used_of]):
            yield stages[patterns[:, pattern]], rows

    def _add(
        self, keys: HostArray, stages: HostArray, values: HostArray | None = None, **more: Any
    ) -> None:
        """Add a support for each direction, system of axes and reference point among the `keys`."""
        freedoms, count = self._freedoms, self._node_count
        if not (len(stages) and len(keys)):
            return
        if len(stages) < len(self._first_steps):
            run = range(stages[0] + 1, stages[-1] + 2)
            is_run = self._is_lean and len(run) == len(stages)
            more["stages"] = run if is_run else tuple((1 + stages).tolist())
        step = int(self._first_steps[stages[0]])
        if values is not None:
            step = max(step, more["path"].segments[0].leg)
        rows, (nodes, directions) = freedoms.rows_of(keys), np.divmod(keys, DIRECTIONS)
        classes = rows * (rows >= count) * len(freedoms.systems) + freedoms.system_of[nodes]
        for _, places in rows_by_value(classes * 3 + directions % 3):
            first = places[0]
            self.given.append((keys[places], step))
            key = (TURNS if freedoms.is_turn(rows[first]) else AXES)[directions[first] % 3]
            given = freedoms.systems[freedoms.system_of[nodes[first]]]._asdict() | more
            given[key] = 0 if values is None else values[first]
            if rows[first] >= count:
                self.listed.append(Support(freedoms.name(int(rows[first])), **given))
                continue
            on = f"held set {len(self.groups) + 1}"
            self.groups[on] = Group(rows[places])
            if values is not None and not self._is_lean:
                given[key] = np.bincount(rows[places], values[places], count)
            elif values is not None and np.ptp(values[places]):
                given |= {key: 1.0, "_scales": values[places]}
            self.listed.append(Support(on, **given))


def _distinct_columns(mask: HostArray) -> tuple[HostArray, HostArray]:
    """The distinct columns in rising order, and the place of each column among them."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=0).T)
    _, first, places = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    return mask[:, first], places
