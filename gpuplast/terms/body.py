"""The discrete body: the sum of a list of terms, as a function of the unknowns."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import ElementBlock
from gpuplast.assembly.mapping import Mapping
from gpuplast.assembly.region import Region
from gpuplast.backend.base import Work
from gpuplast.backend.stopwatch import Stopwatch
from gpuplast.ranks import Ranks
from gpuplast.terms.base import ElementState, Term
from gpuplast.terms.solid import Solid
from gpuplast.terms.unknowns import Unknowns

if TYPE_CHECKING:
    from gpuplast.terms.contact.term import ContactTerm
    from gpuplast.terms.following.term import FollowingLoads


class TrialTotals(NamedTuple):
    plastic_count: int
    energy_norm: float  # √(u · K_elast u)

    @classmethod
    def of(cls, by_row: HostArray, ranks: Ranks) -> "TrialTotals":
        count, energy = ranks.reduce(by_row.sum(axis=0)).tolist()
        return cls(int(count), math.sqrt(abs(energy)))


class Body(Unknowns):
    """The sum of all terms. `trial` is the step from `accepted` to the last one evaluated.

    Its arrays are never replaced, so that its work can be recorded once and replayed.

    The solver goes through `terms`. Only loads and results, which speak of cells, name the `solid`.

    At finite strain, loads gain by following the body. The internal force is less by that gain, so
    that it balances the loads as they are on the undeformed body.
    """

    def __init__(
        self, solid: Solid, clock: Stopwatch, mapping: Mapping | None = None,
        other_terms: dict[str, Term] | None = None, following: "FollowingLoads | None" = None,
    ) -> None:  # fmt: skip
        """The keys of `other_terms` stay fixed, since a checkpoint names their state by them."""
        layout = solid.assembler.layout
        turns = bool(mapping and following and len(layout.references))
        super().__init__(layout, solid.assembler.backend, solid.assembler.free, mapping, turns)
        self._other_terms = other_terms or {}
        self.solid, self.terms = solid, [*self._other_terms.values(), solid]
        self.contacts = cast("list[ContactTerm]", [term for term in self.terms if term.is_contact])
        self.following = following
        self.terms += [following] if following else []  # it reads the trial of the solid
        if following:
            following.watch(solid)
        xp, size, self._clock = self.backend.xp, self.layout.size, clock
        self._agree_on_traits()
        if mapping and following:
            following.note_rows_in_matrix(mapping.in_matrix)
        # The internal force's part that is due to the loads' gain: accepted, and the one before.
        self._due_to_gain = [xp.zeros(size) for _ in range(2 if following else 0)]
        self._first_rows = [0, *accumulate(term.total_rows for term in self.terms)]
        self.trial_totals = xp.zeros((self._first_rows[-1], 2))  # as `Term.add_force` gives them
        self.step_totals = xp.zeros((self._first_rows[-1], 4))  # as `Term.commit` gives them
        self._replays: dict[str, Work] = {}

    def _agree_on_traits(self) -> None:
        """Find what the solver branches on, which must be the same on all ranks."""
        ranks = self.backend.ranks
        can_yield = any(term.can_yield for term in self.terms)
        self.can_yield = bool(ranks.reduce(int(can_yield), "max"))
        is_symmetric = all(term.is_symmetric for term in self.terms)  # by this rank's parameters
        self.is_symmetric = bool(ranks.reduce(int(is_symmetric), "min"))
        is_weak = all(term.is_symmetric or term.has_weak_remainder for term in self.terms)
        self.has_weak_remainder = bool(ranks.reduce(int(is_weak), "min"))
        marks = any(each.marks_every_point for each in self.solid.material_kernels.values())
        self._marks_elastic_points = bool(ranks.reduce(int(marks), "max"))
        by_region = np.array([material.unbounded for material in self.solid.materials], dtype=int)
        unbounded = ranks.reduce(by_region, "min")
        self.can_collapse = not unbounded.all() or any(term.can_give_way for term in self.terms)
        is_in_last_stage = [region.has_cells_at(-1) for region in self.layout.regions]
        self.has_unbounded_region = bool(unbounded[is_in_last_stage].any())

    @property
    def has_fused_assembly(self) -> bool:
        """Whether forces and matrices are summed by kernels, and not by sparse products."""
        return self.solid.assembler.is_recordable

    # A step

    def review(self) -> None:
        """Let the terms prepare for an attempt at a step, outside any recording."""
        for term in self.terms:
            term.review()

    def evaluate(self, displacement: Array) -> Array:
        """The trial's internal force, after one implicit step from the accepted state."""
        if displacement is not self.trial.displacement:
            self.backend.copy(displacement, self.trial.displacement)
        with self._clock("material"):
            self.replay(self._sum_trial_force)
        return self.trial.internal_force

    def totals(self) -> TrialTotals:
        return TrialTotals.of(self.backend.to_host(self.trial_totals), self.backend.ranks)

    def allowed_share(self, time_increment: float) -> float:
        """The least share of the trial's increment that any term allows, on any rank."""
        least = min(term.allowed_share(time_increment) for term in self.terms)
        for contact in self.contacts:
            least = min(least, contact.allowed_motion(self.nodal(self.trial.displacement)))
        return float(self.backend.ranks.reduce(least, "min"))

    def plastic_points(self, plastic_count: int) -> int:
        """The `plastic_count` of the step just accepted, less the points that do not yield.

        Those are the nonlinear points of other terms than the solid, and of nonlinear elasticity.
        """
        if self._marks_elastic_points:
            marked = self.backend.to_host(self.solid.marked_elastic).sum()
            plastic_count -= int(self.backend.ranks.reduce(marked))
        if not any(term.can_yield for term in self._other_terms.values()):
            return plastic_count
        by_row = self.backend.to_host(self.trial_totals)[: self._first_rows[len(self._other_terms)]]
        return plastic_count - TrialTotals.of(by_row, self.backend.ranks).plastic_count

    def marked_elastic_in_trial(self) -> int:
        """How many of the solid's points the trial has marked as plastic, but do not yield."""
        if not self._marks_elastic_points:
            return 0
        by_batch = self.solid.count_marked_elastic(self.nodal(self.trial.displacement))
        return int(self.backend.ranks.reduce(self.backend.to_host(by_batch).sum()))

    def accept(self) -> None:
        """Make the trial the converged state. `trial` then holds the vectors of the one before."""
        self.solid.keep_states()
        for contact in self.contacts:
            contact.keep_pairing()
        with self._clock("material"):
            self.replay(self._commit)
        self.solid.watch_accepted()

    # Forces

    def elastic_force(self, displacement: Array) -> Array:
        """K_elast u, prescribed entries included."""
        force, nodal = self.backend.xp.zeros_like(displacement), self._unturned(displacement)
        with self._clock("assembly"):
            for term in self.terms:
                term.add_elastic_force(nodal, force)
        if self.mapping:
            force = self.backend.multiply(self.mapping.backward, force, force.copy())
        return self._halo.collect(force) if self._halo else force

    def stored_force(self) -> Array:
        """The internal force, summed anew from the accepted state of the terms."""
        force = self.force_of_terms()
        return force + self._accepted_due_to_gain() if self.following else force

    def force_of_terms(self) -> Array:
        """The `nodal_force`, as the constraints pass it on."""
        force = self._summed_force()
        if self.mapping:
            self.mapping.linearise()
        return self.gathered(force)

    def outer_forces(self) -> list[Array]:
        """The loads and reactions of the accepted state, and of the one before it.

        Ask after `accept`, before the next trial.
        """
        forces = [self.accepted.internal_force, self.trial.internal_force]
        return [a - b for a, b in zip(forces, self._due_to_gain, strict=False)] or forces

    def nodal_force(self) -> Array:
        """The accepted internal force of all terms, before constraints pass it on."""
        if self.mapping or self.following:
            return self._summed_force()
        return self.accepted.internal_force

    # Strength reduction

    def weaken(self, factor: float) -> None:
        """Divide the full strength of every term by `factor`."""
        for term in self.terms:
            term.weaken(factor)

    def weakening(self, factor: float, other: float) -> Array:
        """What the trial's internal force would gain with the `other` factor. The trial stays."""
        kept = [self.trial.internal_force, *(a for term in self.terms for a in term.trial_state())]
        copies = [array.copy() for array in kept]
        self.weaken(other)
        change = self.evaluate(self.trial.displacement) - copies[0]
        self.weaken(factor)
        for array, copy in zip(kept, copies, strict=True):
            array[...] = copy
        return change

    # Stages

    def enter(self, free: HostArray, regions: Sequence[Region]) -> None:
        """Set the unknowns, in the user's numbering, and the regions whose cells are active."""
        self._set_free(free)
        have_changed = [term.enter(regions) for term in self.terms]
        if any(have_changed):
            self.forget_replays()
            for totals in (self.trial_totals, self.step_totals):
                totals.fill(0.0)

    def remap(self, mapping: Mapping, keeps_displacement: bool) -> None:
        """With `keeps_displacement`, `activate` must follow, for the internal force."""
        super().remap(mapping, keeps_displacement)
        if self.following:
            self.following.note_rows_in_matrix(mapping.in_matrix)
        self.forget_replays()

    def set_acting(self, acting_elements: dict[str, HostArray]) -> None:
        """Give the terms, by key, the masks of their elements that act from now on."""
        for key, is_acting in acting_elements.items():
            self._other_terms[key].set_acting(is_acting)

    def activate(self, added: Sequence[Region]) -> None:
        """Start the `added` regions, and the terms' new elements, free of stress.

        That is at the accepted displacement, whose internal force is then summed anew.
        """
        nodal = self.nodal(self.accepted.displacement)
        for term in self.terms:
            term.activate(added, nodal)
        self._sum_accepted_force()

    def take_up_loads(self) -> None:
        """Put the gain of a new stage's loads into the accepted internal force."""
        if self.following:
            self._sum_accepted_force()

    # State

    def nodal_state(self) -> dict[str, Array]:
        """The vectors that a checkpoint must hold, by name."""
        optional = {
            "origin": self._origin,
            "nodal_origin": self._nodal_origin,
            "fitted_turns": self._fitted_turns,
            "due_to_gain": self._due_to_gain[0] if self.following else None,
        }
        state = self.accepted._asdict() | {name: a for name, a in optional.items() if a is not None}
        return state | {name: a for term in self.terms for name, a in term.nodal_state().items()}

    def point_state(self, block: ElementBlock) -> dict[str, Array]:
        """The arrays at an element block's points that a checkpoint must hold, by name."""
        return {name: a for term in self.terms for name, a in term.point_state(block).items()}

    def gathered_element_state(self) -> dict[str, HostArray]:
        """The terms' state at the elements of all ranks, by name, in new arrays on the host."""
        arrays = {}
        for name, (values, numbers, count) in self._element_states():
            whole = np.zeros((count, *values.shape[1:]))
            whole[numbers] = self.backend.to_host(values)
            arrays[name] = self.backend.ranks.reduce(whole)
        return arrays

    def restore_element_state(
        self, names: Collection[str], read: Callable[[str], HostArray]
    ) -> None:
        """Take over the stored arrays with those `names`. Elements that they lack keep zeros."""
        for name, (values, numbers, count) in self._element_states():
            if name in names:
                whole, stored = np.zeros((count, *values.shape[1:])), read(name)[:count]
                whole[: len(stored)] = stored
                values[...] = self.backend.to_device(whole[numbers])

    def _element_states(self) -> Iterator[tuple[str, ElementState]]:
        for key, term in self._other_terms.items():
            yield from ((f"{key}.{name}", state) for name, state in term.element_state().items())

    # Recording

    def replay(self, work: Callable[[], None]) -> None:
        """Do `work` on the terms: with one launch, if it is all kernels."""
        if self._halo or not all(term.is_recordable for term in self.terms):
            return work()
        if work.__name__ not in self._replays:  # a method as a key would keep the body alive
            self._replays[work.__name__] = self.backend.recorded(work)
        return self._replays[work.__name__]()

    def forget_replays(self) -> None:
        self._replays.clear()

    def _with_rows(self, totals: Array) -> Iterator[tuple[Term, Array]]:
        """Each term, with its rows of `totals`."""
        for term, (first, end) in zip(self.terms, pairwise(self._first_rows), strict=True):
            yield term, totals[first:end]

    def _summed_force(self) -> Array:
        force = self.backend.xp.zeros(self.layout.size)
        nodal = self.nodal(self.accepted.displacement)
        for term in self.terms:
            term.add_accepted_force(nodal, force)
        return force

    def _sum_accepted_force(self) -> None:
        self.accepted.internal_force[...] = self.stored_force()
        if self.following:
            self._due_to_gain[0][...] = self._accepted_due_to_gain()

    def _accepted_due_to_gain(self) -> Array:
        out = self.backend.xp.empty(self.layout.size)
        self._resist_gain(self.nodal(self.accepted.displacement), out)
        return out

    def _resist_gain(self, nodal: Array, out: Array) -> None:
        force = self._nodal.internal_force if self.mapping else out
        self.backend.fill(force, 0.0)
        assert self.following
        self.following.add_accepted_gain(nodal, force)
        self.gather(force, out, loads=self.following.nodal_loads)

    def _sum_trial_force(self) -> None:
        force, nodal = self._nodal.internal_force, self.nodal(self.trial.displacement)
        if self.mapping:
            self.mapping.linearise()
        self.backend.fill(force, 0.0)
        for term, totals in self._with_rows(self.trial_totals):
            term.add_force(nodal, force, totals)
        loads = self.following.nodal_loads if self.following else None
        self.gather(force, self.trial.internal_force, loads=loads, is_trial=True)

    def _commit(self) -> None:
        nodal = self.nodal(self.trial.displacement)
        for term, totals in self._with_rows(self.step_totals):
            term.commit(nodal, totals)
        if self.mapping:
            self.mapping.commit(self._fitted_turns)
        if self.following:
            self.backend.copy(*self._due_to_gain)
            self._resist_gain(nodal, self._due_to_gain[0])
        for accepted, trial in zip(self.accepted, self.trial, strict=True):
            self.backend.fused(_exchange, accepted, trial)


def _exchange(xp: Namespace, first: Array, second: Array) -> None:
    first[...], second[...] = second.copy(), first.copy()
