"""*BOUNDARY: what each step holds, and the stages that those steps make."""

from collections.abc import Collection

import numpy as np

from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.errors import log
from gpuplast.io.decks.audit import Refusals, directions_of, number
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.histories import Entry, History, renews
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.origins import Origins, line_numbers
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.decks.supports.listing import HeldStage, SupportList
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group
from gpuplast.model.conditions import STARTS, Support
from gpuplast.model.incrementation import DeckFactors
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Stage

NAMED = {
    "ENCASTRE": (0, 1, 2, 3, 4, 5), "PINNED": (0, 1, 2), "XSYMM": (0, 4, 5), "YSYMM": (1, 3, 5),
    "ZSYMM": (2, 3, 4), "XASYMM": (1, 2, 3), "YASYMM": (0, 2, 4), "ZASYMM": (0, 1, 5),
}  # fmt: skip
_TURN_REMEDY = (
    "In CalculiX, directions 1 to 3 of the ROT NODE turn a rigid body. Use those, or set "
    "GPUPLAST_DIALECT=abaqus if the deck is for Abaqus."
)


class Supports:
    """A deck's supports. A set that is held reports its reaction under its name.

    A stage lasts from a step in which supports start or end, or from one of the `other_starts`, to
    the next such step. `first_steps` are those steps.
    """

    def __init__(
        self, numbering: Numbering, freedoms: Freedoms, schedule: Schedule, dialect: str,
        refusals: Refusals, other_starts: Collection[int],
    ) -> None:  # fmt: skip
        self._numbering, self._freedoms = numbering, freedoms
        self._is_former = FormerRule.DECK_SUPPORTS in numbering.former_rules
        self._has_abaqus_rules = dialect == "abaqus" and not self._is_former
        self._sets: dict[tuple[str, int], tuple[str, HostArray]] = {}  # by name and direction
        self._spellings: dict[str, str] = {}
        self._lost_turns: list[tuple[Keyword, list[str], HostArray]] = []
        self.groups: dict[str, Group] = {}
        self.places: list[str] = []  # the lines behind each of the model's supports
        self._origins = Origins(len(schedule.steps))
        by_step, renewals = list[list[Entry]](), set[int]()
        for index, step in enumerate(schedule.steps):
            opening = step.keywords.index(next(step.named("STEP")))
            before, inside = (
                [each for each in part if each.name == "BOUNDARY"]
                for part in (step.keywords[:opening], step.keywords[opening:])
            )
            if renews(inside, dialect):
                renewals.add(index)
                before = []
            by_step.append([])
            for place, keyword in enumerate([*before, *inside]):
                with refusals.gathering():
                    is_model_data = not index and place < len(before)
                    by_step[-1].append(self._entry(index, keyword, is_model_data))
        self._held = _held_stages(by_step, renewals, other_starts)
        self.first_steps = [each.first_step for each in self._held]
        ramped = schedule
        if self._has_abaqus_rules:  # a displacement with no amplitude always ramps
            ramped = schedule.with_ramped_supports(self.first_steps[1:])
        is_staged = len(self._held) > 1 or other_starts
        self.stages = self._model_stages(schedule, dialect) if is_staged else []
        self._history = History(ramped, adds=False)
        self._history.entries += [entry for entries in by_step for entry in entries]
        self._history.renewals |= renewals
        self._warn_of_lost_turns()

    def resolved(self) -> list[Support]:
        """The model's supports, which refer to `groups`."""
        found = SupportList(
            self._numbering, self._freedoms, self._held, self._history, self._sets.values()
        )
        self.groups |= found.groups
        self.places = [self._origins.place(*each, overlaps=True) for each in found.given]
        return found.listed

    def move_in_last_step(self) -> bool:
        """Whether the last step changes a prescribed value."""
        return bool(len(self._history.change_in_last_step()[0]))

    def _model_stages(self, schedule: Schedule, dialect: str) -> list[Stage]:
        firsts = self.first_steps
        return [
            Stage(
                f"step {first + 1}",
                ramp=DeckFactors.of((1.0,) * (end - first), schedule.incrementation),
                sudden=dialect == "calculix"
                or (self._has_abaqus_rules and not schedule.steps[first].is_ramped),
            )
            for first, end in zip(firsts, [*firsts[1:], len(schedule.steps)], strict=True)
        ]

    def _entry(self, step: int, keyword: Keyword, is_model_data: bool) -> Entry:
        """Degrees of freedom, in the order of the lines, and their values: NaN for FIXED."""
        lines = list(keyword.placed_rows())
        is_held, values = np.zeros((len(lines), DIRECTIONS), dtype=bool), np.zeros(len(lines))
        for k, row in enumerate(lines):
            if len(row) > 1 and row[1].upper() in NAMED:
                is_held[k, list(NAMED[row[1].upper()])] = True
            else:
                is_held[k, directions_of(keyword, row, 1)] = True
                values[k] = number(keyword, row, 3)
        if values.any() and "FIXED" in keyword.options:
            complaint = "is dropped, since FIXED holds the nodes where they are"
            _warn(keyword, lines[np.flatnonzero(values)[0]], complaint, "Remove one of the two.")
        elif values.any() and is_model_data and self._has_abaqus_rules:
            complaint = "is dropped, since before the first step Abaqus holds nodes only at zero"
            _warn(keyword, lines[np.flatnonzero(values)[0]], complaint, "Move it into a step.")
            values[:] = 0.0
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in lines], in_order=True)
        entries, directions = np.nonzero(is_held[places])
        places, keys = places[entries], nodes[entries] * DIRECTIONS + directions
        exists = self._freedoms.rows_of(keys) >= 0
        self._report_dropped(keyword, lines, places[~exists], keys[~exists], values)
        places, keys = places[exists], keys[exists]
        if (is_oblique := self._freedoms.is_oblique(keys)).any():
            line = lines[places[is_oblique][0]]
            raise keyword.error_in(
                line,
                f"{_quoted(line)} holds a direction that is neither in the "
                "model's plane nor normal to it",
                "Give its *TRANSFORM two axes in the plane.",
            )
        self._note_sets(lines, places, keys)
        self._origins.add(step, keyword, keys, line_numbers(lines)[places])
        values = values[places] + (np.nan if "FIXED" in keyword.options else 0)
        return Entry(step, keyword, keys, values)

    def _report_dropped(
        self, keyword: Keyword, lines: list[list[str]], places: HostArray, keys: HostArray,
        values: HostArray,
    ) -> None:  # fmt: skip
        """Report values for `keys` that the model lacks. `places` are their lines."""
        freedoms, (nodes, directions) = self._freedoms, np.divmod(keys, DIRECTIONS)
        is_moved, in_cell = values[places] != 0, self._numbering.mesh_nodes[nodes] >= 0
        if (leaves_plane := is_moved & in_cell & (directions < 3)).any():
            raise keyword.error_in(
                lines[places[leaves_plane][0]],
                f"a plane model cannot move in direction {directions[leaves_plane][0] + 1}",
                "Remove that line.",
            )
        is_turn = (directions >= 3) & freedoms.is_rigid_centre[nodes]
        if self._numbering.mesh.dimension == 2:
            is_turn &= directions == 5
        for line, rows in rows_by_value(places[is_turn & ~is_moved]):
            self._lost_turns.append((keyword, lines[line], keys[is_turn & ~is_moved][rows]))
        if not is_moved.any():
            return
        first = is_moved.argmax()
        node = f"node {self._numbering.labels[nodes[first]]}"
        complaint, remedy = f"{node} has no direction {directions[first] + 1}", "Remove it."
        if freedoms.rows[nodes[first], 0] < 0:
            complaint = f"{node} is in no element or constraint"
        elif is_turn[first]:
            remedy = _TURN_REMEDY
        elif in_cell[first]:
            remedy = "To turn a face, tie it to a reference node by *RIGID BODY or *COUPLING."
        if later := len(distinct([places[is_moved]])) - 1:
            complaint += f"; so are values on {later} more of its lines"
        _warn(keyword, lines[places[first]], f"is dropped, since {complaint}", remedy)

    def _warn_of_lost_turns(self) -> None:
        """Warn where a line is to keep a rigid body from turning, and no other does that."""
        if not self._lost_turns:
            return
        freedoms, held = self._freedoms, self._history.keys()
        held_axes = set((freedoms.rows_of(held) * 3 + held % 3).tolist())
        for keyword, line, keys in self._lost_turns:
            turn_rows = freedoms.rows[keys // DIRECTIONS, 0] + 1
            if not held_axes.issuperset((turn_rows * 3 + keys % 3).tolist()):
                complaint = "holds no rotation, since a REF NODE has no directions 4 to 6"
                _warn(keyword, line, complaint, _TURN_REMEDY)

    def _note_sets(self, lines: list[list[str]], places: HostArray, keys: HostArray) -> None:
        """Note the keys that each named set holds, under the first spelling of its name."""
        for k, name in enumerate(row[0] for row in lines):
            if not name.rpartition(".")[2].isdecimal():
                listed = keys[slice(*places.searchsorted([k, k + 1]))]
                for direction, rows in rows_by_value(listed % DIRECTIONS):
                    spelt = self._spellings.setdefault(name.upper(), name)
                    self._sets[name.upper(), direction] = spelt, distinct([listed[rows]])


def _warn(keyword: Keyword, line: list[str], complaint: str, remedy: str) -> None:
    log.warning("%s", keyword.error_in(line, f"*BOUNDARY {_quoted(line)} {complaint}", remedy))


def _quoted(line: list[str]) -> str:
    return repr(", ".join(line)[:80])


def _held_stages(
    by_step: list[list[Entry]], renewals: set[int], other_starts: Collection[int]
) -> list[HeldStage]:
    """A stage for each step that holds other keys, or moves some that were held in place."""
    stages = list[HeldStage]()
    held = in_place = distinct([])
    for index, entries in enumerate(by_step):
        starts = _starts(entries)
        now = distinct([*starts.values(), *([] if index in renewals else [held])])
        moved = distinct([starts["ramp"], starts["sudden"]])
        is_start = not index or index in other_starts
        if is_start or not np.array_equal(now, held) or np.isin(moved, in_place).any():
            stages.append(HeldStage(index, now, starts))
        held, in_place = now, np.setdiff1d(distinct([in_place, starts["in-place"]]), moved)
    return stages


def _starts(entries: list[Entry]) -> dict[str, HostArray]:
    """The keys that a step gives, by how they start. The last line for each counts."""
    if not entries:
        return dict.fromkeys(STARTS, distinct([]))
    by_entry = [STARTS.index(_start_of(entry.keyword)) for entry in entries]
    starts = np.repeat(by_entry, [len(entry.keys) for entry in entries])[::-1]
    keys, last = np.unique(np.concatenate([each.keys for each in entries])[::-1], return_index=True)
    return {start: keys[starts[last] == place] for place, start in enumerate(STARTS)}


def _start_of(keyword: Keyword) -> str:
    if "FIXED" in keyword.options:
        return "in-place"
    return "sudden" if "AMPLITUDE" in keyword.options else "ramp"
