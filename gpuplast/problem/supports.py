"""Supports, resolved on the nodes: what is held in each stage, and where it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.model.amplitudes import Amplitude
from gpuplast.model.conditions import STARTS, Support, by_node
from gpuplast.model.nodes import AXES, TURNS, Nodes
from gpuplast.model.stages import Timeline
from gpuplast.problem.frames import PARALLEL, Frames
from gpuplast.problem.loads.patterns import PackedMask, Patterns

Reactions = dict[str, tuple[HostArray, HostArray]]
"""For each name, the entries of q and the weights that sum its reaction from them."""


@dataclass(frozen=True, eq=False)
class Held:
    """One direction of one support."""

    support: int
    key: str
    rows: HostArray
    slots: HostArray  # the entry of each row, or −1 where others hold that direction together
    values: HostArray
    directions: HostArray | None = None  # of those entries, unless they are along the axes


class Holds:
    """What the supports of one stage prescribe. The arrays are (rows, d), in nodal axes."""

    def __init__(self, fixed: HostArray, starts: HostArray, displacements: Patterns) -> None:
        self._fixed, self._starts = PackedMask(fixed), [PackedMask(starts == k) for k in (1, 2)]
        self.displacements = displacements

    @property
    def fixed(self) -> HostArray:
        return self._fixed.unpacked()

    @property
    def starts(self) -> HostArray:
        """How each entry starts, as a place in `STARTS`."""
        is_ramped, is_sudden = (mask.unpacked().view(np.int8) for mask in self._starts)
        return np.asarray(is_ramped + 2 * is_sudden)


class Supports:
    """A model's supports. `held` has their directions, before any node's axes are chosen.

    The work for a stage follows the supports that change or move in it, and not all that act.
    """

    def __init__(self, supports: Sequence[Support], nodes: Nodes, timeline: Timeline) -> None:
        self._supports, self._nodes, self._timeline = supports, nodes, timeline
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        self.acting = np.zeros((len(supports), len(timeline.names)), dtype=bool)
        self._amplitudes: list[Amplitude] = []
        self.held: list[Held] = []
        for index, support in enumerate(supports):
            with under_key(f"support[{index}]"):
                self._add(index, support)
        self._owners = np.array([each.support for each in self.held], dtype=int)

        def marked(test: Callable[[Held, Support], Any]) -> HostArray:
            return np.array([bool(test(each, supports[each.support])) for each in self.held], bool)

        self._is_inclined = marked(lambda held, _: held.directions is not None)
        self._is_moved = marked(lambda held, _: held.values.any())
        self._adds = marked(lambda _, support: support.adds)
        self._leaves_place = marked(lambda _, support: support.start != "in-place")
        self._is_named = marked(lambda _, support: support.name is not None)
        # How many of the `_counted` hold each entry along x, y or z.
        self._counts = np.zeros(nodes.shape, dtype=np.int32)
        self._counted = np.zeros(len(self.held), dtype=bool)
        self._last_reactions: tuple[Sequence[Held], bytes, Reactions] = (), b"", {}

    def acting_in(self, stage: int) -> list[bool]:
        """For each support, whether it acts in that stage."""
        return list(self.acting[:, stage].tolist())

    def in_nodal_axes(self, acts: Sequence[bool]) -> tuple[Frames, list[Held]]:
        """The axes that the supports marked by `acts` give the nodes, and `held` in those axes."""
        frames = Frames(self._held_along_axes(acts))
        held = [self._claimed(each, frames) if acts[each.support] else each for each in self.held]
        return frames, held

    def holds(self, stage: int, held: Sequence[Held]) -> Holds:
        """What a stage prescribes. `held` is in the nodal axes of that stage."""
        acts, shape = self.acting[self._owners, stage], self._nodes.shape
        fixed, starts = self.along_axes(stage), np.zeros(shape, dtype=np.int8)
        for each in _chosen(held, acts & (self._is_inclined | self._leaves_place)):
            at, start = _entries(each)[0], STARTS.index(self._supports[each.support].start)
            fixed[at], starts[at] = True, np.maximum(starts[at], start)
        displacements = Patterns(shape)
        if (acts & self._is_moved & ~self._adds).any():
            self._prescribe(stage, _chosen(held, acts & ~self._adds), displacements)
        for each in _chosen(held, acts & self._is_moved & self._adds):
            at, values = _entries(each)
            displacements.edit(self._amplitude_in(each.support, stage))[at] += values
        return Holds(fixed, starts, displacements.compressed())

    def _prescribe(self, stage: int, held: Sequence[Held], displacements: Patterns) -> None:
        """Add the values of supports that must agree where they overlap. The first one counts."""
        owners, given = np.full(self._nodes.shape, -1), np.zeros(self._nodes.shape)
        span = self.span(stage)
        for each in held:
            (at, values), amplitude = _entries(each), self._amplitude_in(each.support, stage)
            taken, other = owners[at] >= 0, given[at]
            if values.any() or other.any():  # else they agree, however long their amplitudes
                for owner in np.unique(owners[at][taken]).tolist():
                    course = np.outer(values, amplitude[span])
                    other_course = np.outer(other, self._amplitude_in(owner, stage)[span])
                    gaps = np.abs(course - other_course).max(axis=1) * (owners[at] == owner)
                    if gaps.max() > 1e-6 * max(np.abs(course).max(), self._largest(owner, span)):
                        raise self._contradiction(each, owner, at[0][gaps.argmax()])
            if (values := values * ~taken).any():
                displacements.edit(amplitude)[at] += values
                given[at] += values
            owners[at] = np.where(taken, owners[at], each.support)

    def along_axes(self, stage: int) -> HostArray:
        """The mask (rows, d) of what a stage holds along x, y and z."""
        return self._held_along_axes(self.acting[:, stage])

    def projectors(self, stage: int) -> HostArray:
        """For each row, the matrix (d, d) that keeps the directions which a stage holds there."""
        acts, d = self.acting[:, stage], self._nodes.shape[1]
        plain = self.along_axes(stage)[:, :, None] & np.eye(d, dtype=bool)
        inclined = _chosen(self.held, acts[self._owners] & self._is_inclined)
        if not inclined:
            return np.asarray(plain)
        projectors = plain.astype(float)
        for each in inclined:
            rows, directions = each.rows, each.directions
            assert directions is not None
            rest = directions - np.einsum("nij,nj->ni", projectors[rows], directions)
            lengths = np.linalg.norm(rest, axis=1, keepdims=True)
            rest /= np.where(lengths > PARALLEL, lengths, np.inf)
            projectors[rows] += rest[:, :, None] * rest[:, None]
        return np.asarray(projectors)

    def span(self, stage: int) -> slice:
        """The places in an amplitude that belong to a stage. The last has a search's too."""
        knots = self._timeline.knots_of_stage(stage)
        return slice(knots.start, knots.stop)

    def reactions(self, stage: int, held: Sequence[Held]) -> Reactions:
        """The reactions of a stage. Those that are as in the last stage share its arrays."""
        acts = self.acting[self._owners[self._is_named], stage].tobytes()
        last_held, last_acts, last = self._last_reactions
        if held is not last_held or acts != last_acts:
            found = self._reactions(stage, held)
            for name in found.keys() & last.keys():
                if all(map(np.array_equal, found[name], last[name])):
                    found[name] = last[name]
            self._last_reactions = held, acts, found
        return self._last_reactions[2]

    def _reactions(self, stage: int, held: Sequence[Held]) -> Reactions:
        """Named supports share an entry that several hold."""
        d, named = self._nodes.shape[1], dict[str, list[Held]]()
        for each in _chosen(held, self._is_named):
            named.setdefault(str(self._supports[each.support].name), []).append(each)
        found, claims = {}, np.zeros(self._nodes.size)
        for name, directions in named.items():
            places, weights = [], []
            for each in directions:
                along = np.eye(d)[each.slots] if each.directions is None else each.directions
                both = np.hstack([along, 0 * along] if each.key in AXES else [0 * along, along])
                acts = (each.slots >= 0) & self.acting[each.support, stage]
                places.append((each.rows * np.int64(d) + each.slots)[acts])
                weights.append(both[acts] * ([1] * d + [self._nodes.arm] * d))
            entries, first = np.unique(np.concatenate(places), return_index=True)
            turns = any(each.key in TURNS for each in directions)
            found[name] = entries, np.vstack(weights)[first].T[: d * (d + 1) // 2 if turns else d]
            claims[entries] += 1
        shares = {name: (at, weights / claims[at]) for name, (at, weights) in found.items()}
        if d == 3 and self._nodes.kinematics.is_finite:
            return self._with_whole_moments(shares, stage, held)
        return shares

    def _with_whole_moments(self, shares: Reactions, stage: int, held: Sequence[Held]) -> Reactions:
        """At finite strain, the row of a rotation has the supports' whole moment about x, y and z.

        Once the point has turned, holding one of its angles may take a moment about any axis. The
        supports share the part that lies along none of the axes which they hold.
        """
        axes: dict[int, dict[int, HostArray]] = {}  # by row, and then by entry
        for each in _chosen(held, self.acting[self._owners, stage]):
            if each.key in TURNS and (slot := int(each.slots[0])) >= 0:
                axis = np.eye(3)[slot] if each.directions is None else each.directions[0]
                axes.setdefault(int(each.rows[0]), {})[slot] = axis
        whole = {}
        for name, (entries, weights) in shares.items():
            for row in np.intersect1d(entries // 3, list(axes)).tolist():
                slots, of_all = list(axes[row]), np.array(list(axes[row].values()))
                along = np.linalg.pinv(of_all.T)  # gives the moment's part along each held axis
                is_own = entries // 3 == row
                own = weights[3:, is_own]
                of_moment = own @ along[[slots.index(slot) for slot in entries[is_own] % 3]]
                share = np.linalg.norm(own, axis=0).sum() / len(slots)
                of_moment += share * (np.eye(3) - of_all.T @ along)
                entries = np.append(entries[~is_own], 3 * row + np.arange(3))
                weights = np.hstack([weights[:, ~is_own], np.vstack([0 * of_moment, of_moment])])
            whole[name] = entries, weights
        return whole

    def _held_along_axes(self, acts: Sequence[bool] | HostArray) -> HostArray:
        counted = np.asarray(acts, dtype=bool)[self._owners] & ~self._is_inclined
        for change, is_changed in ((1, counted & ~self._counted), (-1, self._counted & ~counted)):
            for each in _chosen(self.held, is_changed):
                self._counts[each.rows, each.slots] += change
        self._counted = counted
        return np.asarray(self._counts > 0)

    def _add(self, index: int, support: Support) -> None:
        nodes, mesh = self._nodes, self._nodes.mesh
        with under_key("on"):
            rows = nodes.select(support.on)
        self.caught[f"support[{index}]"] = checks.counted(len(rows), "node")
        self._amplitudes.append(self._timeline.factors(support.path, held=True))
        self.acting[index] = self._timeline.acting_mask(support.stages)
        checks.choice(support.start, "start", STARTS)
        if support.name is not None:
            checks.text(support.name, "name")
        if not checks.flag(support.adds, "adds") and index and self._supports[index - 1].adds:
            raise InputError("it follows a support that adds. List those last.")
        keys = [key for key in (*AXES, *TURNS) if getattr(support, key) is not None]
        if not keys:
            raise InputError("it holds nothing. Give one or more of ux, uy and uz, as in ux = 0.")
        for key in keys:
            held_rows, directions = nodes.along(rows, key, support.axes, support.cylinder)
            given = getattr(support, key)
            with under_key(key):
                if (
                    isinstance(given, np.ndarray)
                    and given.ndim
                    and not nodes.is_reference(support.on)
                ):
                    values = by_node(given, (mesh.node_count,), "")[rows]
                else:
                    values = evaluate(given, nodes.points[rows], mesh.slack)
                values = values * _scales_on(support, rows)
            is_plain = support.axes is None and support.cylinder is None
            values = values * (nodes.arm if key in TURNS else 1)
            slots = directions.argmax(axis=1)
            self.held.append(
                Held(index, key, held_rows, slots, values, None if is_plain else directions)
            )

    def _claimed(self, held: Held, frames: Frames) -> Held:
        if held.directions is None:
            return held
        slots, signs = frames.claim(held.rows, held.directions)
        signs[slots < 0] = 1
        if (moved := held.rows[(slots < 0) & (held.values != 0)]).size:
            raise InputError(
                f"other supports hold this direction already, at {self._nodes.listing(moved)}. "
                "Leave those nodes out of one selection.",
                f"support[{held.support}].{held.key}",
            )
        directions = signs[:, None] * held.directions
        return replace(held, slots=slots, values=signs * held.values, directions=directions)

    def _amplitude_in(self, support: int, stage: int) -> Amplitude:
        """A support's amplitude, as a stage sees it: one that starts there begins at zero."""
        if not stage or self.acting[support, stage - 1]:
            return self._amplitudes[support]
        factors = np.array(self._amplitudes[support])
        factors[self._timeline.bounds[stage]] = 0.0
        return Amplitude(factors)

    def _largest(self, support: int, span: slice) -> float:
        values = max(
            np.abs(each.values).max() for each in _chosen(self.held, self._owners == support)
        )
        return float(values * max(map(abs, self._amplitudes[support][span])))

    def _contradiction(self, held: Held, other: int, row: int) -> InputError:
        return InputError(
            f"it contradicts support[{other}], which prescribes another value at "
            f"{self._nodes.mesh.place(self._nodes.points[row])}. Leave the shared nodes out of one "
            "selection, or make the values agree.",
            f"support[{held.support}].{held.key}",
        )


def _chosen(held: Sequence[Held], mask: HostArray) -> list[Held]:
    return [held[place] for place in np.flatnonzero(mask).tolist()]


def _entries(held: Held) -> tuple[tuple[HostArray, HostArray], HostArray]:
    """The rows and slots of the entries that a direction holds by itself, and its values there."""
    has_entry = held.slots >= 0
    return (held.rows[has_entry], held.slots[has_entry]), held.values[has_entry]


def _scales_on(support: Support, rows: HostArray) -> HostArray | float:
    """The factors that a deck gives the nodes of a support."""
    if support._scales is None:
        return 1.0
    if len(support._scales) != len(rows):
        raise InputError(
            f"its deck gives it {len(support._scales)} values, one for each node, but it now acts "
            f"on {len(rows)}. Keep all that it acts on, or give a new support."
        )
    return support._scales
