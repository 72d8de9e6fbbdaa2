"""The discrete body: its internal force at a displacement, and the state that it has reached."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from gpuplast.analysis.law import Law, Points, parameters_of
from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.assembler import Assembler, Batch
from gpuplast.backend.base import Work
from gpuplast.errors import notices
from gpuplast.materials import State
from gpuplast.materials.base import state_at


@dataclass(frozen=True, eq=False)
class PointValues:
    """What the integration points of one part hold. It never leaves the back end unasked."""

    stress: Array  # of the accepted step
    state: State  # likewise
    plastic: Array  # of the trial


class Configuration(NamedTuple):
    displacement: Array
    internal_force: Array


class TrialTotals(NamedTuple):
    plastic_count: int
    energy_norm: float  # √(u · K_elast u)

    @classmethod
    def of(cls, by_batch: HostArray) -> "TrialTotals":
        count, energy = by_batch.sum(axis=0).tolist()
        return cls(int(count), math.sqrt(abs(energy)))


class Body:
    """`trial` is the step from `accepted` to the displacement that was evaluated last.

    Its arrays are never replaced, so that its work can be recorded once and replayed. The state is
    held once: a trial keeps none, and accepting it makes the step again.
    """

    def __init__(
        self, assembler: Assembler, clock: Stopwatch, reduces_strength: bool = False
    ) -> None:
        self.assembler, self.layout, self.backend = assembler, assembler.layout, assembler.backend
        self.free, self._clock = assembler.free, clock
        xp, layout, components = self.backend.xp, self.layout, self.layout.components
        self.materials = [part.material for part in layout.parts]
        say = cache(notices.warning)  # once, however many regions a material has
        self.laws = {
            part: Law(self.backend, part.region.material, components, reduces_strength, say)
            for part in layout.parts
        }
        self.can_collapse = not all(part.region.material.unbounded for part in layout.parts)
        self.points = [
            PointValues(
                xp.zeros((components, part.point_count)),
                part.material.initial_state(xp, components, part.point_count),
                xp.zeros(part.point_count, dtype=bool),
            )
            for part in layout.parts
        ]
        self.accepted, self.trial = (
            Configuration(xp.zeros(layout.size), xp.zeros(layout.size)) for _ in range(2)
        )
        self.earlier_states: list[State] | None = None  # give it a list to have them kept
        self.borrowers: set[Callable[[], None]] = set()  # each waits until `points` may change
        self.factor: Array = xp.ones(1)[0, ...] if reduces_strength else None
        self.trial_totals = xp.zeros((len(assembler.batches), 2))  # for `TrialTotals`
        self.step_totals = xp.zeros((len(assembler.batches), 4))  # as `Law.commit` gives them
        # An odd number of cache lines, so that the rows do not all want the same place in a cache.
        longest = max(batch.point_count for batch in assembler.batches) // 16 * 16 + 24
        self.buffer = xp.zeros((components, longest))
        self._replays: dict[str, Work] = {}

    def weaken(self, factor: float) -> None:
        """Divide the materials' full strength by `factor`."""
        self.factor.fill(factor)

    def weakening(self, factor: float, other: float) -> Array:
        """What the trial's internal force would gain with the `other` factor. The trial stays."""
        kept = [self.trial.internal_force, *(own.plastic for own in self.points)]
        copies = [each.copy() for each in kept]
        self.weaken(other)
        change = self.evaluate(self.trial.displacement) - copies[0]
        self.weaken(factor)
        for array, copy in zip(kept, copies, strict=True):
            array[...] = copy
        return change

    def evaluate(self, displacement: Array) -> Array:
        """The trial's internal force, after one implicit step from the accepted state."""
        if displacement is not self.trial.displacement:
            self.backend.copy(displacement, self.trial.displacement)
        with self._clock("material"):
            self.replay(self._respond)
        return self.trial.internal_force

    def totals(self) -> TrialTotals:
        return TrialTotals.of(self.backend.to_host(self.trial_totals))

    def accept(self) -> None:
        """Make the trial the converged state. `trial` then holds the vectors of the one before."""
        if self.earlier_states is not None:
            self.earlier_states[:] = [
                {name: values.copy() for name, values in own.state.items()} for own in self.points
            ]
        with self._clock("output"):
            while self.borrowers:
                self.borrowers.pop()()
        with self._clock("material"):
            self.replay(self._commit)

    def elastic_force(self, displacement: Array) -> Array:
        """K_elast u, prescribed entries included."""
        force = self.backend.xp.zeros_like(displacement)
        with self._clock("assembly"):
            for batch, law, at, _ in self.batches():
                self.assembler.strain(batch, displacement, self.buffer)
                law.run(law.stiffen, at, self.buffer[:, : batch.point_count], None)
                self.assembler.add_internal_force(batch, self.buffer, force)
        return force

    def review_laws(self) -> None:
        for law in self.laws.values():
            law.review()

    def batches(self) -> Iterator[tuple[Batch, Law, Points, PointValues]]:
        """Each with views of what its points hold."""
        values = dict(zip(self.layout.parts, self.points, strict=True))
        for batch in self.assembler.batches:
            part, points, own = batch.part, batch.points, values[batch.part]
            state, parameters = state_at(own.state, points), parameters_of(part.material.at(points))
            at = Points(parameters, self.factor, part.volumes[points], state)
            yield (
                batch,
                self.laws[part],
                at,
                PointValues(own.stress[:, points], state, own.plastic[points]),
            )

    def replay(self, work: Callable[[], None]) -> None:
        """Do `work` on the batches: with one launch, if it is all kernels."""
        if not (self.assembler.is_recordable and all(law.is_fused for law in self.laws.values())):
            return work()
        if work.__name__ not in self._replays:  # a method as a key would keep the body alive
            self._replays[work.__name__] = self.backend.recorded(work)
        return self._replays[work.__name__]()

    def forget_replays(self) -> None:
        self._replays.clear()

    def _respond(self) -> None:
        self.backend.fill(self.trial.internal_force, 0.0)
        for (batch, law, at, own), totals in zip(self.batches(), self.trial_totals, strict=True):
            self.assembler.strain(batch, self.trial.displacement, self.buffer)
            law.run(
                law.respond, at, own.plastic, self.buffer[:, : batch.point_count], totals=totals
            )
            self.assembler.add_internal_force(batch, self.buffer, self.trial.internal_force)

    def _commit(self) -> None:
        for (batch, law, at, own), totals in zip(self.batches(), self.step_totals, strict=True):
            self.assembler.strain(batch, self.trial.displacement, self.buffer)
            law.run(law.commit, at, self.buffer[:, : batch.point_count], own.stress, totals=totals)
        for accepted, trial in zip(self.accepted, self.trial, strict=True):
            self.backend.fused(_exchange, accepted, trial)


def _exchange(xp: Namespace, first: Array, second: Array) -> None:
    first[...], second[...] = second.copy(), first.copy()
