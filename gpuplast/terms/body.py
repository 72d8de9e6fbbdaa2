"""The discrete body: a list of terms, and the map from the unknowns to their displacements."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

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

if TYPE_CHECKING:
    from gpuplast.terms.contact.term import ContactTerm
    from gpuplast.terms.following.term import FollowingLoads


class Configuration(NamedTuple):
    displacement: Array
    internal_force: Array


class TrialTotals(NamedTuple):
    plastic_count: int
    energy_norm: float  # √(u · K_elast u)

    @classmethod
    def of(cls, by_row: HostArray, ranks: Ranks) -> "TrialTotals":
        count, energy = ranks.reduce(by_row.sum(axis=0)).tolist()
        return cls(int(count), math.sqrt(abs(energy)))


class Body:
    """The sum of all terms. `trial` is the step from `accepted` to the last one evaluated.

    Its arrays are never replaced, so that its work can be recorded once and replayed.

    With a `mapping`, displacements and forces are those of q, unless they are called nodal. The
    solver goes through `terms`. Only loads and results, which speak of cells, name the `solid`.

    At finite strain, loads gain by following the body. The internal force is less by that gain, so
    that it balances the loads as they are on the undeformed body.
    """

    def __init__(
        self, solid: Solid, clock: Stopwatch, mapping: Mapping | None = None,
        other_terms: dict[str, Term] | None = None, following: "FollowingLoads | None" = None,
    ) -> None:  # fmt: skip
        """The keys of `other_terms` stay fixed, since a checkpoint names their state by them."""
        self._other_terms = other_terms or {}
        self.solid, self.terms, self.mapping = solid, [*self._other_terms.values(), solid], mapping
        self.contacts = cast("list[ContactTerm]", [term for term in self.terms if term.is_contact])
        self.following = following
        self.terms += [following] if following else []  # it reads the trial of the solid
        if following:
            following.watch(solid)
        self.layout, self.backend = solid.assembler.layout, solid.assembler.backend
        xp, size = self.backend.xp, self.layout.size
        self._clock, self._halo = clock, self.layout.halo
        self.nodal_free = solid.assembler.free  # the rows of u that take stiffness
        self.free = self.nodal_free.copy()
        can_yield = any(term.can_yield for term in self.terms)
        self.can_yield = bool(self.backend.ranks.reduce(int(can_yield), "max"))
        is_symmetric = all(term.is_symmetric for term in self.terms)  # by this rank's parameters
        self.is_symmetric = bool(self.backend.ranks.reduce(int(is_symmetric), "min"))
        is_weak = all(term.is_symmetric or term.has_weak_remainder for term in self.terms)
        self.has_weak_remainder = bool(self.backend.ranks.reduce(int(is_weak), "min"))
        marks = any(kernels.marks_every_point for kernels in solid.material_kernels.values())
        self._marks_elastic_points = bool(self.backend.ranks.reduce(int(marks), "max"))
        by_region = np.array([material.unbounded for material in solid.materials], dtype=int)
        unbounded = self.backend.ranks.reduce(by_region, "min")
        self.can_collapse = not unbounded.all() or any(term.can_give_way for term in self.terms)
        is_in_last_stage = [region.has_cells_at(-1) for region in self.layout.regions]
        self.has_unbounded_region = bool(unbounded[is_in_last_stage].any())
        self.accepted, self.trial = (
            Configuration(xp.zeros(size), xp.zeros(size)) for _ in range(2)
        )
        self._nodal = Configuration(xp.zeros(size), xp.zeros(size)) if mapping else self.trial
        self._ghosted = xp.zeros(size) if self._halo else None
        self._origin: Array = None  # from which displacements are reported
        # Where reference points turn, u is not linear in q. It then has an origin of its own.
        self._turns = bool(mapping and following and len(self.layout.references))
        self._nodal_origin: Array = None
        self._fitted_turns = xp.zeros(size) if self._turns else None  # see `FitLayer`
        if mapping and following:
            following.note_rows_in_matrix(mapping.in_matrix)
        # The internal force's part that is due to the loads' gain: accepted, and the one before.
        self._due_to_gain = [xp.zeros(size) for _ in range(2 if following else 0)]
        self._first_rows = [0, *accumulate(term.total_rows for term in self.terms)]
        self.trial_totals = xp.zeros((self._first_rows[-1], 2))  # as `Term.add_force` gives them
        self.step_totals = xp.zeros((self._first_rows[-1], 4))  # as `Term.commit` gives them
        self._replays: dict[str, Work] = {}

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

    def support_forces(self, force: Array) -> Array:
        """What the supports bear under that `force`, in nodal axes. Read only the held entries.

        At finite strain in 3D, the row of a rotation has instead the whole moment about x, y and z.
        """
        forces = self.accepted.internal_force - force
        return self._with_true_moments(forces, (1 - self.free) * forces) if self._turns else forces

    def reaction(self, force: Array) -> Array:
        """The force of the supports, in the accepted state under that `force`, along x, y and z."""
        held = (1 - self.free) * (self.accepted.internal_force - force)
        reaction = self.mapping.in_global_axes(held) if self.mapping else held
        return self._with_true_moments(reaction, held) if self._turns else reaction

    def _with_true_moments(self, forces: Array, held: Array) -> Array:
        assert self.mapping
        nodal = self.displace(self.accepted.displacement, self._changed)
        return self.mapping.with_true_moments(forces, self.mapping.in_global_axes(held), nodal)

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
        self.free[...] = self.layout.from_user(1.0 * free)
        if not self.mapping:
            self.nodal_free[...] = self.layout.update_ghosts(self.free)
        have_changed = [term.enter(regions) for term in self.terms]
        if any(have_changed):
            self.forget_replays()
            for totals in (self.trial_totals, self.step_totals):
                totals.fill(0.0)

    def at_nodes(self, nodes: HostArray, vector: Array) -> HostArray:
        """The rows of a vector at some of the mesh's `nodes`, on the host of every rank."""
        layout, backend = self.layout, self.backend
        rows, by_node = layout.rows_of_user[nodes], vector.reshape(-1, layout.dimension)
        values = backend.to_host(backend.take_rows(by_node, backend.to_device(rows.clip(min=0))))
        return np.asarray(backend.ranks.reduce(values * layout.owns(rows)[:, None]))

    def remap(self, mapping: Mapping, keeps_displacement: bool) -> None:
        """Take the constraint map of another stage.

        With `keeps_displacement`, the accepted q and the origin are converted, so that u stays as
        it is. `activate` must then follow, for the internal force.
        """
        backend, accepted, origin = self.backend, self.accepted.displacement, self._origin

        def convert(vector: Array, linear: Array) -> None:
            unknowns = mapping.unknowns_for(backend.to_host(linear))
            unknowns[self.layout.owned_count * self.layout.dimension :] = 0.0  # the ghosts
            vector[...] = backend.to_device(unknowns)

        if keeps_displacement and self.mapping:
            nodal = self.nodal(accepted)
            convert(accepted, mapping.without_offsets(nodal, self._fitted_turns, self.mapping))
            if origin is not None:
                convert(origin, self._unturned(origin))
        self.mapping = mapping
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

    def reset_displacement(self) -> None:
        """Report displacements from the accepted one on."""
        if self._origin is None:
            self._origin = self.backend.xp.empty(self.layout.size)
            self._nodal_origin = self.backend.xp.empty(self.layout.size) if self._turns else None
        self._origin[...] = self.accepted.displacement
        if self._turns:
            self._nodal_origin[...] = self.nodal(self._origin)

    def displacement(self) -> Array:
        """The accepted displacement, as it is reported."""
        whole = self.accepted.displacement
        return whole if self._origin is None else whole - self._origin

    def nodal_displacement(self) -> Array:
        """The same for all nodes. The array lasts as that of `nodal` does."""
        if self._nodal_origin is None:
            return self.nodal(self.displacement())
        return self.nodal(self.accepted.displacement) - self.layout.update_ghosts(
            self._nodal_origin
        )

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

    # Constraints and ranks

    def nodal(self, displacement: Array) -> Array:
        """u for q, in an array that lasts until the next call."""
        return self.displace(displacement, self._nodal.displacement)

    def displace(self, displacement: Array, out: Array) -> Array:
        """u for q: in `out`, if there is a mapping."""
        displacement = self._with_ghosts(displacement)
        if not self.mapping:
            return displacement
        if self._halo and self.mapping.has_fits:
            self._halo.update_ghosts(self._fitted_turns)
        return self.mapping.displace(displacement, out, self._fitted_turns)

    def nodal_change(self, direction: Array) -> Array:
        """The change of u for a small one of q, at the trial. It lasts until the next call."""
        direction = self._with_ghosts(direction)
        return self.mapping.change(direction, self._changed) if self.mapping else direction

    def gather(self, force: Array, out: Array, **options: Any) -> Array:
        """Tᵀ f of all ranks, at the trial: in `out` if there is a mapping, and else in place.

        It may overwrite `force`. The `options` are those of `Mapping.pass_on`.
        """
        if self.mapping:
            force = self.mapping.pass_on(force, out, **options)
        return self._halo.collect(force) if self._halo else force

    def gather_remainder(self, force: Array, out: Array) -> Array:
        """`gather`, for the tangent's remainder. It adds the map's own, for the `nodal_change`."""
        if self.mapping:
            force = self.mapping.pass_on_remainder(force, out)
        return self._halo.collect(force) if self._halo else force

    def _with_ghosts(self, vector: Array) -> Array:
        if not self._halo:
            return vector
        self.backend.copy(vector, self._ghosted)
        return self._halo.update_ghosts(self._ghosted)

    def _unturned(self, displacement: Array) -> Array:
        """u for q, by the linear map."""
        if not self.mapping:
            return self._with_ghosts(displacement)
        given = self._with_ghosts(displacement), self._nodal.displacement
        return self.backend.multiply(self.mapping.forward, *given)

    @cached_property
    def _changed(self) -> Array:
        return self.backend.xp.zeros(self.layout.size)

    def gathered(self, force: Array) -> Array:
        """Tᵀ f of all ranks. It may overwrite `force`."""
        return self.gather(force, force.copy() if self.mapping else force)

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
