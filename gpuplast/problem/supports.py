"""Supports, resolved on the nodes: what is held in each stage, and where it goes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.model.conditions import STARTS, Support, by_node
from gpuplast.model.nodes import AXES, TURNS, Nodes
from gpuplast.model.stages import Amplitude, Timeline
from gpuplast.problem.frames import PARALLEL, Frames


@dataclass(frozen=True, eq=False)
class Held:
    """One direction of one support."""

    support: int
    key: str
    rows: HostArray
    slots: HostArray  # the entry of each row, or −1 where others hold that direction together
    values: HostArray
    directions: HostArray | None = None  # of those entries, unless they are along the axes


@dataclass(frozen=True, eq=False)
class Holds:
    """What the supports of one stage prescribe. The arrays are (rows, d), in nodal axes."""

    fixed: HostArray
    starts: HostArray  # places in `STARTS`
    displacements: dict[Amplitude, HostArray] = field(default_factory=dict)  # at factor 1


class Supports:
    """A model's supports. `held` has their directions, before any node's axes are chosen."""

    def __init__(self, supports: Sequence[Support], nodes: Nodes, timeline: Timeline) -> None:
        self._supports, self._nodes, self._timeline = supports, nodes, timeline
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        self.acting: list[tuple[bool, ...]] = []
        self._amplitudes: list[Amplitude] = []
        self.held: list[Held] = []
        for index, support in enumerate(supports):
            with under_key(f"support[{index}]"):
                self._add(index, support)

    def acting_in(self, stage: int) -> list[bool]:
        """For each support, whether it acts in that stage."""
        return [acts[stage] for acts in self.acting]

    def in_nodal_axes(self, acts: Sequence[bool]) -> tuple[Frames, list[Held]]:
        """The axes that the supports marked by `acts` give the nodes, and `held` in those axes."""
        frames = Frames(self._held_along_axes(acts))
        held = [self._claimed(each, frames) if acts[each.support] else each for each in self.held]
        return frames, held

    def holds(self, stage: int, held: Sequence[Held]) -> Holds:
        """What a stage prescribes. `held` is in the nodal axes of that stage."""
        shape = self._nodes.shape
        holds = Holds(np.zeros(shape, dtype=bool), np.zeros(shape, dtype=np.int8))
        owners, amplitudes = (
            np.full(shape, -1),
            [self._amplitude_in(k, stage) for k in range(len(self._amplitudes))],
        )
        for each in (each for each in held if self.acting[each.support][stage]):
            support, amplitude, has_entry = (
                self._supports[each.support],
                amplitudes[each.support],
                each.slots >= 0,
            )
            at, values = (each.rows[has_entry], each.slots[has_entry]), each.values[has_entry]
            taken = holds.fixed[at]
            for owner in () if support.adds else np.unique(owners[at][taken]).tolist():
                shared = owners[at] == owner
                other = holds.displacements.get(amplitudes[owner], np.zeros(shape))[at]
                if not (values.any() or other.any()):  # they agree, however long their amplitudes
                    continue
                span = self.span(stage)
                course, other_course = (
                    np.outer(values, amplitude[span]),
                    np.outer(other, amplitudes[owner][span]),
                )
                gaps = np.abs(course - other_course).max(axis=1) * shared
                if gaps.max() > 1e-6 * max(np.abs(course).max(), self._largest(owner, span)):
                    raise self._contradiction(each, owner, at[0][gaps.argmax()])
            if (values := values * (support.adds | ~taken)).any():
                holds.displacements.setdefault(amplitude, np.zeros(shape))[at] += values
            owners[at] = np.where(taken, owners[at], each.support)
            holds.fixed[at] = True
            holds.starts[at] = np.maximum(holds.starts[at], STARTS.index(support.start))
        return holds

    def along_axes(self, stage: int) -> HostArray:
        """The mask (rows, d) of what a stage holds along x, y and z."""
        return self._held_along_axes(self.acting_in(stage))

    def projectors(self, stage: int) -> HostArray:
        """For each row, the matrix (d, d) that keeps the directions which a stage holds there."""
        acts, d = self.acting_in(stage), self._nodes.shape[1]
        plain = self.along_axes(stage)[:, :, None] & np.eye(d, dtype=bool)
        inclined = [
            (each.rows, each.directions)
            for each in self.held
            if each.directions is not None and acts[each.support]
        ]
        if not inclined:
            return np.asarray(plain)
        projectors = plain.astype(float)
        for rows, directions in inclined:
            rest = directions - np.einsum("nij,nj->ni", projectors[rows], directions)
            lengths = np.linalg.norm(rest, axis=1, keepdims=True)
            rest /= np.where(lengths > PARALLEL, lengths, np.inf)
            projectors[rows] += rest[:, :, None] * rest[:, None]
        return np.asarray(projectors)

    def span(self, stage: int) -> slice:
        """The places in an amplitude that belong to a stage. The last has a search's too."""
        bounds = self._timeline.bounds
        return slice(bounds[stage], bounds[stage + 1] + 1 if stage + 2 < len(bounds) else None)

    def reactions(self, stage: int, held: Sequence[Held]) -> dict[str, tuple[HostArray, HostArray]]:
        """For each name, the entries of q and the weights that sum its reaction from them.

        Named supports share an entry that several hold.
        """
        d, named = self._nodes.shape[1], dict[str, list[Held]]()
        for each in held:
            if (name := self._supports[each.support].name) is not None:
                named.setdefault(name, []).append(each)
        found, claims = {}, np.zeros(self._nodes.size)
        for name, directions in named.items():
            places, weights = [], []
            for each in directions:
                along = np.eye(d)[each.slots] if each.directions is None else each.directions
                both = np.hstack([along, 0 * along] if each.key in AXES else [0 * along, along])
                acts = (each.slots >= 0) & self.acting[each.support][stage]
                places.append((each.rows * np.int64(d) + each.slots)[acts])
                weights.append(both[acts] * ([1] * d + [self._nodes.arm] * d))
            entries, first = np.unique(np.concatenate(places), return_index=True)
            turns = any(each.key in TURNS for each in directions)
            found[name] = entries, np.vstack(weights)[first].T[: d * (d + 1) // 2 if turns else d]
            claims[entries] += 1
        return {name: (at, weights / claims[at]) for name, (at, weights) in found.items()}

    def _held_along_axes(self, acts: Sequence[bool]) -> HostArray:
        is_held = np.zeros(self._nodes.shape, dtype=bool)
        for each in self.held:
            if each.directions is None and acts[each.support]:
                is_held[each.rows, each.slots] = True
        return is_held

    def _add(self, index: int, support: Support) -> None:
        nodes, mesh = self._nodes, self._nodes.mesh
        with under_key("on"):
            rows = nodes.select(support.on)
        self.caught[f"support[{index}]"] = checks.counted(len(rows), "node")
        self._amplitudes.append(self._timeline.factors(support.path, held=True))
        self.acting.append(self._timeline.acting(support.stages))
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
        amplitude = list(self._amplitudes[support])
        if stage and not self.acting[support][stage - 1]:
            amplitude[self._timeline.bounds[stage]] = 0.0
        return tuple(amplitude)

    def _largest(self, support: int, span: slice) -> float:
        values = max(np.abs(each.values).max() for each in self.held if each.support == support)
        return float(values * max(map(abs, self._amplitudes[support][span])))

    def _contradiction(self, held: Held, other: int, row: int) -> InputError:
        return InputError(
            f"it contradicts support[{other}], which prescribes another value at "
            f"{self._nodes.mesh.place(self._nodes.points[row])}. Leave the shared nodes out of one "
            "selection, or make the values agree.",
            f"support[{held.support}].{held.key}",
        )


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
