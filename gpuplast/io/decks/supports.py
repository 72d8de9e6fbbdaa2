"""*BOUNDARY, as supports and the stages in which they act."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.io.decks.audit import Refusals, directions_of, number
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group
from gpuplast.model.conditions import Support
from gpuplast.model.nodes import AXES, TURNS
from gpuplast.model.stages import Stage

NAMED = {
    "ENCASTRE": (0, 1, 2, 3, 4, 5), "PINNED": (0, 1, 2), "XSYMM": (0, 4, 5), "YSYMM": (1, 3, 5),
    "ZSYMM": (2, 3, 4), "XASYMM": (1, 2, 3), "YASYMM": (0, 2, 4), "ZASYMM": (0, 1, 5),
}  # fmt: skip


class Supports:
    """A deck's supports. A set that is held reports its reaction under its name.

    A stage lasts from a step in which supports start or end to the next such step.
    """

    def __init__(
        self, numbering: Numbering, freedoms: Freedoms, schedule: Schedule, dialect: str,
        refusals: Refusals,
    ) -> None:  # fmt: skip
        self._numbering, self._freedoms = numbering, freedoms
        self._history = history = History(schedule, adds=False)
        self._sets: dict[tuple[str, int], tuple[str, HostArray]] = {}
        self._held: list[HostArray] = []  # by stage
        self._starts: list[dict[str, HostArray]] = []  # those that leave the place where they were
        self._listed: list[Support] = []
        self.groups: dict[str, Group] = {}
        step_counts: dict[int, int] = {}  # of each stage, by its first step
        held = kept = distinct([])  # the second are held where they were found
        for index, step in enumerate(schedule.steps):
            opening = step.keywords.index(next(step.named("STEP")))
            inside = [each for each in step.keywords[opening:] if each.name == "BOUNDARY"]
            if is_new := renews(inside, dialect):
                history.renewals.add(index)
            entries = []
            for keyword in inside if is_new else step.named("BOUNDARY"):
                with refusals.gathering():
                    entries.append(Entry(index, keyword, *self._values(keyword)))
            history.entries += entries
            now = distinct([*(entry.keys for entry in entries), held[: 0 if is_new else None]])
            starts = _starts(entries)
            moved = distinct([starts["ramp"], starts["sudden"]])
            if not index or not np.array_equal(now, held) or np.isin(moved, kept).any():
                self._held.append(now)
                self._starts.append(starts)
                step_counts[index] = 1
            else:
                step_counts[max(step_counts)] += 1
            held, kept = now, np.setdiff1d(distinct([kept, starts["in-place"]]), moved)
        self.stages = [
            Stage(f"step {index + 1}", ramp=(1.0,) * count, sudden=dialect == "calculix")
            for index, count in step_counts.items()
            if len(step_counts) > 1
        ]

    def resolved(self) -> list[Support]:
        """The model's supports, which refer to `groups`."""
        for name, keys in self._sets.values():
            self._add(keys, [np.isin(keys, held).all() for held in self._held], name=name)
        every, count = self._history.keys(), len(self._held)
        for stage, starts in enumerate(self._starts[1:], start=1):
            for start in ("ramp", "sudden"):
                self._add(starts[start], np.arange(count) == stage, start=start)
        patterns, which = np.unique(
            [np.isin(every, held) for held in self._held], axis=1, return_inverse=True
        )
        alike = [(patterns[:, k], places) for k, places in rows_by_value(which.ravel())]
        for acting, places in alike:
            self._add(every[places], acting)
        for values, amplitude in self._history.terms():
            for acting, places in alike:
                moved = places[values[places] != 0]
                self._add(every[moved], acting, values[moved], path=amplitude, adds=True)
        return self._listed

    def _add(
        self, keys: HostArray, acting: Any, values: HostArray | None = None, **more: Any
    ) -> None:
        """A support for each direction, system of axes and reference point among the `keys`."""
        freedoms, count = self._freedoms, self._numbering.mesh.node_count
        if not np.any(acting):
            return
        if not np.all(acting):
            more["stages"] = tuple((1 + np.flatnonzero(acting)).tolist())
        rows, (nodes, directions) = freedoms.rows_of(keys), np.divmod(keys, DIRECTIONS)
        classes = rows * (rows >= count) * len(freedoms.systems) + freedoms.system_of[nodes]
        for _, places in rows_by_value(classes * 3 + directions % 3):
            first, value = places[0], 0 if values is None else values[places[0]]
            if rows[first] < count:
                on = f"held set {len(self.groups) + 1}"
                self.groups[on] = Group(rows[places])
                value = 0 if values is None else np.bincount(rows[places], values[places], count)
            else:
                on = freedoms.name(int(rows[first]))
            key = (TURNS if freedoms.is_turn(rows[first]) else AXES)[directions[first] % 3]
            system = freedoms.systems[freedoms.system_of[nodes[first]]]._asdict()
            self._listed.append(Support(on, **(system | more | {key: value})))

    def _values(self, keyword: Keyword) -> tuple[HostArray, HostArray]:
        """Degrees of freedom, in the order of the lines, and their values: NaN for FIXED."""
        lines = list(keyword.placed_rows())
        is_held, values = np.zeros((len(lines), DIRECTIONS), dtype=bool), np.zeros(len(lines))
        for k, row in enumerate(lines):
            if len(row) > 1 and row[1].upper() in NAMED:
                is_held[k, list(NAMED[row[1].upper()])] = True
            else:
                is_held[k, directions_of(keyword, row, 1)], values[k] = (
                    True,
                    number(keyword, row, 3),
                )
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in lines], in_order=True)
        entries, directions = np.nonzero(is_held[places])
        places, keys = places[entries], nodes[entries] * DIRECTIONS + directions
        exists = self._freedoms.rows_of(keys) >= 0  # solids have no rotations
        in_cell = self._numbering.mesh_nodes[nodes[entries]] >= 0
        if values[places[~exists & in_cell & (directions == 2)]].any():
            raise keyword.error("a plane model cannot move in direction 3", "Remove that line.")
        places, keys = places[exists], keys[exists]
        for k, (name, *_) in enumerate(lines):
            if not name.rpartition(".")[2].isdecimal():
                listed = keys[slice(*places.searchsorted([k, k + 1]))]
                for direction, rows in rows_by_value(listed % DIRECTIONS):
                    spelt = next(
                        (n for n, _ in self._sets.values() if n.upper() == name.upper()), name
                    )
                    self._sets[name.upper(), direction] = spelt, distinct([listed[rows]])
        return keys, values[places] + (np.nan if "FIXED" in keyword.options else 0)


def _starts(entries: list[Entry]) -> dict[str, HostArray]:
    """The keys that a step gives, by how they start. The last line for each counts."""
    found = dict.fromkeys(("in-place", "ramp", "sudden"), distinct([]))
    for entry in entries:
        options = entry.keyword.options
        start = "in-place" if "FIXED" in options else "sudden" if "AMPLITUDE" in options else "ramp"
        found = {name: np.setdiff1d(keys, entry.keys) for name, keys in found.items()}
        found[start] = distinct([found[start], entry.keys])
    return found
