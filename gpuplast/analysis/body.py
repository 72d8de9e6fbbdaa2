"""The discrete body: its internal force at a displacement, and the state that it has reached."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuplast.analysis.law import Law, Points, parameters_of
from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.assembler import Assembler, Batch
from gpuplast.assembly.layout import Part
from gpuplast.assembly.mapping import Mapping
from gpuplast.assembly.region import Region
from gpuplast.assembly.springs import Springs
from gpuplast.backend.base import Work
from gpuplast.backend.vectors import inner_product
from gpuplast.errors import notices
from gpuplast.materials import State
from gpuplast.materials.base import state_at
from gpuplast.ranks import Ranks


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
    def of(cls, by_batch: HostArray, ranks: Ranks) -> "TrialTotals":
        count, energy = ranks.reduce(by_batch.sum(axis=0)).tolist()
        return cls(int(count), math.sqrt(abs(energy)))


class Body:
    """`trial` is the step from `accepted` to the displacement that was evaluated last.

    Its arrays are never replaced, so that its work can be recorded once and replayed. The state is
    held once: a trial keeps none, and accepting it makes the step again.

    With a `mapping`, displacements and forces are those of q, unless they are called nodal.
    """

    def __init__(
        self, assembler: Assembler, clock: Stopwatch, reduces_strength: bool = False,
        mapping: Mapping | None = None, springs: Springs | None = None,
    ) -> None:  # fmt: skip
        self.assembler, self.layout, self.backend = assembler, assembler.layout, assembler.backend
        self.free, self._clock, self._halo = assembler.free.copy(), clock, self.layout.halo
        self._alone = self.backend.alone()  # for totals by batch, since ranks differ in those
        self.mapping, self.springs = mapping, springs
        xp, layout, components = self.backend.xp, self.layout, self.layout.components
        self.materials = [region.material for region in layout.regions]
        say = cache(notices.warning)  # once, however many regions a material has
        self.laws = {
            part: Law(self._alone, part.region.material, components, reduces_strength, say)
            for part in layout.parts
        }
        self.can_yield = any(material.can_yield for material in self.materials)
        own = np.array([material.unbounded for material in self.materials], dtype=int)
        unbounded = self.backend.ranks.reduce(own, "min")
        self.can_collapse, self.has_unbounded_region = not unbounded.all(), bool(unbounded.any())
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
        self.factor: Array = xp.ones(1)[0, ...] if reduces_strength else None
        self.offsets: dict[Part, Array] = {}  # the strains at which points are free of stress
        self._nodal = self.trial
        if mapping:
            self._nodal = Configuration(xp.zeros(layout.size), xp.zeros(layout.size))
        self._ghosted = xp.zeros(layout.size) if self._halo else None
        self.present = list(layout.parts)
        self._origin: Array = None  # from which displacements are reported
        self._spring_force = xp.zeros(layout.size) if springs else None
        rows = len(assembler.batches) + bool(springs)
        self.trial_totals = xp.zeros((rows, 2))  # for `TrialTotals`
        self.step_totals = xp.zeros((rows, 4))  # as `Law.commit` gives them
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
        return TrialTotals.of(self.backend.to_host(self.trial_totals), self.backend.ranks)

    def accept(self) -> None:
        """Make the trial the converged state. `trial` then holds the vectors of the one before."""
        if self.earlier_states is not None:
            self.earlier_states[:] = [
                {name: values.copy() for name, values in own.state.items()} for own in self.points
            ]
        with self._clock("material"):
            self.replay(self._commit)

    def enter(self, free: HostArray, regions: Sequence[Region]) -> None:
        """From now on, those are the unknowns, in the user's numbering, and the cells."""
        self.free[...] = self.layout.from_user(1.0 * free)
        if not self.mapping:
            self.assembler.free[...] = self.layout.spread(self.free)
        if (present := [p for p in self.layout.parts if p.region in regions]) != self.present:
            self.present = present
            self.forget_replays()
            for totals in (self.trial_totals, self.step_totals):
                totals.fill(0.0)

    def renew_parts(self, added: Sequence[Part]) -> None:
        """Those start free of stress as they lie, and the accepted force is that of all present."""
        nodal, xp = self.nodal(self.accepted.displacement), self.backend.xp
        for batch, _, _, _ in self.batches():
            if batch.part in added:
                self.assembler.strain(batch, nodal, self.buffer)
                self.offset(batch.part)[:, batch.points] = self.buffer[:, : batch.point_count]
        for part in added:
            own = self.points[self.layout.parts.index(part)]
            own.stress.fill(0.0)
            for name, values in part.material.initial_state(xp, *own.stress.shape).items():
                own.state[name][...] = values
        self.accepted.internal_force[...] = self.stored_force()

    def stored_force(self) -> Array:
        """The internal force that the accepted stresses and the springs give."""
        return self._gathered(self._summed_force())

    def origins(self) -> list[Array]:
        """That of the displacements, if they have one."""
        return [] if self._origin is None else [self._origin]

    def reset_displacement(self) -> None:
        self._origin = (
            self.backend.xp.empty(self.layout.size) if self._origin is None else self._origin
        )
        self._origin[...] = self.accepted.displacement

    def displacement(self) -> Array:
        """The accepted one, as it is reported."""
        whole = self.accepted.displacement
        return whole if self._origin is None else whole - self._origin

    def offset(self, part: Part) -> Array:
        """Its entry of `offsets`, which starts as zeros."""
        if part not in self.offsets:
            self.offsets[part] = self.backend.xp.zeros((self.layout.components, part.point_count))
            self.forget_replays()
        return self.offsets[part]

    def nodal(self, displacement: Array) -> Array:
        """u = T q, in an array that lasts until the next call."""
        if self._halo:
            self.backend.copy(displacement, self._ghosted)
            displacement = self._halo.spread(self._ghosted)
        if not self.mapping:
            return displacement
        return self.backend.multiply(self.mapping.forward, displacement, self._nodal.displacement)

    def strain(self, batch: Batch, nodal: Array, only: Array = None) -> Array:
        """What the material feels. It is a view of `buffer`."""
        self.assembler.strain(batch, nodal, self.buffer, only)
        strain = self.buffer[:, : batch.point_count]
        if batch.part in self.offsets:
            self.backend.fused(_subtract, self.offsets[batch.part][:, batch.points], strain)
        return strain

    def elastic_force(self, displacement: Array, swelling: dict[Part, Array]) -> Array:
        """K_elast u, prescribed entries included, less the force that would hold the `swelling`."""
        force, nodal = self.backend.xp.zeros_like(displacement), self.nodal(displacement)
        with self._clock("assembly"):
            for batch, law, at, _ in self.batches():
                self.assembler.strain(batch, nodal, self.buffer)
                strain = self.buffer[:, : batch.point_count]
                if batch.part in swelling:
                    self.backend.fused(_subtract, swelling[batch.part][:, batch.points], strain)
                law.run(law.stiffen, at, strain, None)
                self.assembler.add_internal_force(batch, self.buffer, force)
            if self.springs:
                self.backend.multiply(self.springs.matrix, nodal, force, 1.0, force)
        return self._gathered(force)

    def reaction(self, force: Array) -> Array:
        """Of the supports, in the accepted state under that `force`, along x, y and z."""
        reaction = (1 - self.free) * (self.accepted.internal_force - force)
        return self.mapping.in_global_axes(reaction) if self.mapping else reaction

    def nodal_force(self) -> Array:
        """The accepted internal force of cells and springs, before constraints pass it on."""
        return self._summed_force() if self.mapping else self.accepted.internal_force

    def gather(self, force: Array, out: Array) -> Array:
        """Tᵀ f of all ranks, in `out` if there is a mapping, and else in place."""
        if self.mapping:
            force = self.backend.multiply(self.mapping.backward, force, out)
        return self._halo.collect(force) if self._halo else force

    def _gathered(self, force: Array) -> Array:
        return self.gather(force, force.copy() if self.mapping else force)

    def _summed_force(self) -> Array:
        force = self.backend.xp.zeros(self.layout.size)
        for batch, _, _, own in self.batches():
            self.buffer[:, : batch.point_count] = own.stress
            self.assembler.add_internal_force(batch, self.buffer, force)
        if self.springs:
            nodal = self.nodal(self.accepted.displacement)
            self.backend.multiply(self.springs.matrix, nodal, force, 1.0, force)
        return force

    def review_laws(self) -> None:
        for law in self.laws.values():
            law.review()

    def batches(self) -> Iterator[tuple[Batch, Law, Points, PointValues]]:
        """Those that are present, each with views of what its points hold."""
        values = dict(zip(self.layout.parts, self.points, strict=True))
        for batch in (each for each in self.assembler.batches if each.part in self.present):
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
        backend, force = self.backend, self._nodal.internal_force
        nodal = self.nodal(self.trial.displacement)
        backend.fill(force, 0.0)
        if self.springs:
            backend.multiply(self.springs.matrix, nodal, force)
            self._alone.fused(inner_product, force, nodal, totals=self.trial_totals[-1, 1:])
        for (batch, law, at, own), totals in zip(self.batches(), self.trial_totals, strict=False):
            law.run(law.respond, at, own.plastic, self.strain(batch, nodal), totals=totals)
            self.assembler.add_internal_force(batch, self.buffer, force)
        self.gather(force, self.trial.internal_force)

    def _commit(self) -> None:
        nodal = self.nodal(self.trial.displacement)
        if self.springs:
            half = self.backend.multiply(self.springs.matrix, nodal, self._spring_force, 0.5)
            self._alone.fused(inner_product, half, nodal, totals=self.step_totals[-1, :1])
        for (batch, law, at, own), totals in zip(self.batches(), self.step_totals, strict=False):
            law.run(law.commit, at, self.strain(batch, nodal), own.stress, totals=totals)
        for accepted, trial in zip(self.accepted, self.trial, strict=True):
            self.backend.fused(_exchange, accepted, trial)


def _exchange(xp: Namespace, first: Array, second: Array) -> None:
    first[...], second[...] = second.copy(), first.copy()


def _subtract(xp: Namespace, offset: Array, strain: Array) -> None:
    strain -= offset
