"""Contact as a term on a back end: its state, its forces and its stiffness.

K_elast has no contact in it, so that multigrid makes no aggregate across a gap. Each matrix gets
the stiffness of the nodes that are closed at the time, from `add_stiffness`.
"""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.terms.base import ElementState, Term
from gpuplast.terms.contact.checked import CheckedContact
from gpuplast.terms.contact.gauges import Gauges
from gpuplast.terms.contact.laws import Behaviour
from gpuplast.terms.contact.pairing import REACH, Pairing
from gpuplast.terms.contact.penalty import Anchors, Penalty
from gpuplast.terms.contact.points import Points
from gpuplast.terms.contact.results import SurfaceResults, surface_results
from gpuplast.terms.contact.stage_start import StageEnd, StageStart
from gpuplast.terms.contact.state import KEPT, ContactState
from gpuplast.terms.contact.watch import OverlapWatch


class ContactTerm(Term):
    """One contact. `analysis/contact` updates its multipliers and its pairing."""

    can_yield = can_give_way = is_contact = True

    def __init__(self, layout: Layout, resolved: CheckedContact) -> None:
        self._layout, self._backend, self.resolved = layout, layout.backend, resolved
        xp, d, count = self._backend.xp, layout.dimension, len(resolved.on.nodes)
        settings, behaviours = resolved.settings, resolved.settings.behaviours.values()
        self.is_symmetric = not any(
            each.friction or (each.cohesion and each.can_open) for each in behaviours
        )
        self.has_own_load = resolved.may_press_by_itself
        if settings.name is not None:
            self.history_columns = [f"{settings.name}.f{axis}" for axis in "xyz"[:d]]
            self.history_values = xp.zeros(d)
        self._state = ContactState(self._backend, count, d)
        self._at = self._state.at
        self._values, self._direction = xp.zeros((count, d)), xp.zeros((count, d))
        self._accepted = xp.zeros(layout.size)
        self._surface_rows = self._backend.to_device(layout.rows_of_user[resolved.whole.nodes])
        # The displacement of the accepted pairing, and in a last row its depth.
        self._paired_at = xp.zeros((len(resolved.whole.nodes) + 1, d))
        self._penalty = Penalty(resolved, layout.regions)
        self._anchors = Anchors(layout, resolved, self._penalty) if resolved.may_float else None
        # Of each surface, the facets whose cells are there, and those that this stage has added.
        self._present = self._facets_in(layout.regions)
        self._placed = [np.zeros_like(each) for each in self._present]
        self._kernels: dict[Behaviour, Points] = {}
        self._surfaces, self._was_acting = resolved.whole, np.zeros(count, dtype=bool)
        self._earlier = resolved.whole.in_mesh  # the pairing with which the last stage ended
        self._kept = self.gauges = Gauges(layout, resolved.whole.in_mesh)
        self._take_behaviour(settings.behaviours[0])
        self._started = self._points.behaviour
        self._watch, self._is_changed = OverlapWatch(resolved), False
        self._state.put("sizes", resolved.on.node_sizes)
        self._state.set_number("floats", float(resolved.may_float))

    # Forces

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._backend.fused(self._points.force, self._measured(nodal), self._at, totals=totals[0])
        self.gauges.add_forces(self._values, force)

    def commit(self, nodal: Array, totals: Array) -> None:
        backend = self._backend
        backend.fused(self._points.commit, self._measured(nodal), self._at, totals=totals[0, :2])
        backend.copy(nodal, self._accepted)
        if self.history_columns:
            backend.fused(self._points.resultant, self._at, totals=self.history_values)

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        self._backend.fused(self._points.start_force, self._measured(nodal), self._at)
        self.gauges.add_forces(self._values, force)

    def add_accepted_force(self, nodal: Array, force: Array) -> None:
        self._backend.fused(self._points.accepted_force, self._values.T, self._at)
        self.gauges.add_forces(self._values, force)

    def add_own_load(self, earlier: float, later: float, force: Array) -> None:
        self._backend.fused(self._points.own_load, self._values.T, self._at)
        self.gauges.add_forces(self._values, force)

    # Stiffness

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        self._free = free
        if self._anchors:
            self._anchors.add(1.0, free, matrix)

    def add_stiffness(self, nodal: Array, shares: Array, matrix: BlockMatrix) -> None:
        """Add the tangent, with the shares of `Stiffness.tangent`.

        With no `nodal`, it is the stiffness for a first guess instead.
        """
        moduli, memory = self.gauges.assembly.moduli, shares[1, ...]
        if nodal is None:
            self._backend.fused(self._points.start_tangent, self._at, moduli)
        else:
            given = self._measured(nodal), self._at, shares[0, ...], memory, moduli
            self._backend.fused(self._points.tangent, *given)
        self.gauges.assembly.add_to(matrix, self._free)
        if self._anchors:
            self._anchors.remove(memory, self._free, matrix)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        floating[self._layout.rows_of_user[self._surfaces.nodes]] = 0

    def update_unsymmetric_part(self, nodal: Array, share: Array, memory: Array) -> None:
        if not self.is_symmetric:
            self._backend.fused(
                self._points.keep_drag, self._measured(nodal), self._at, share, memory
            )

    def add_unsymmetric_product(self, nodal: Array, force: Array) -> None:
        if not self.is_symmetric:
            self._backend.fused(self._points.drag_force, self._measured(nodal), self._at)
            self.gauges.add_forces(self._values, force)

    def feel(self, unbalanced: Array) -> None:
        """Take note of the force that is out of balance, which sets the springs of seating."""
        if self._anchors:
            self._backend.fused(_sum_of_sizes, unbalanced, totals=self._state.number("unbalanced"))

    def take_direction(self, nodal: Array) -> None:
        """Keep the direction of a line search, for `measure_closing_work`."""
        self.gauges.measure(nodal, self._direction)

    def measure_closing_work(self, nodal: Array, total: Array) -> None:
        given = self._measured(nodal), self._direction.T, self._at
        self._backend.fused(self._points.closing_work, *given, totals=total)

    # The multipliers

    def measure_mismatch(self, nodal: Array, totals: Array) -> None:
        """Put the sums of `Points.mismatch` into `totals`."""
        self._backend.fused(self._points.mismatch, self._measured(nodal), self._at, totals=totals)

    def update_multipliers(self, nodal: Array) -> None:
        self._backend.fused(self._points.update, self._measured(nodal), self._at)
        self._is_changed = True

    def soften(self, factor: float) -> None:
        """Make the springs of the augmented Lagrangian that many times softer than usual."""
        self._state.set_number("softening", factor - 1)

    # Pairing

    def pair_anew(self, nodal: Array) -> bool:
        """Pair the surfaces at `nodal`, if they have moved too far. Returns whether it did."""
        pairing, displacement = self.gauges.pairing, self._on_surfaces(nodal)
        if not (self._surfaces.is_acting.any() and np.isfinite(displacement).all()):
            return False
        has_turned = pairing.has_turned(displacement)
        if self._keeps_partners and has_turned:
            pairing = self._surfaces.in_mesh.turned(displacement)
        elif not self._keeps_partners and (has_turned or pairing.has_slid(displacement)):
            pairing = pairing.following(displacement)
        else:
            return False
        self._use(Gauges(self._layout, pairing))
        self._is_changed = True
        return True

    def allowed_motion(self, nodal: Array) -> float:
        """The share of the step to `nodal` in which no node passes through or off unseen."""
        if not self._surfaces.is_acting.any():
            return 1.0
        before, after = self._on_surfaces(self._accepted), self._on_surfaces(nodal)
        if self._keeps_partners:
            self._watch.warn_of_sliding(self.gauges.pairing, after)
            return 1.0
        if self.gauges.pairing.has_slid(after):  # only a search for collapse ends like that
            self._watch.warn_of_unpaired_overlap(self.gauges.pairing, after)
        kept, sizes = self._kept.pairing, self.resolved.on.node_sizes
        depths = kept.intrusions(before, after)
        if self.gauges is not self._kept:
            depths = np.maximum(depths, kept.escapes(self.gauges.pairing, before, after))
        return float(REACH / max((depths / sizes).max(), REACH))

    def keep_pairing(self) -> None:
        """The pairing in use is now that of the accepted state."""
        self._is_changed = False
        if self._kept is not self.gauges:
            self._kept, pairing = self.gauges, self.gauges.pairing
            last = np.full(self._layout.dimension, pairing.depth)
            self._paired_at[...] = self._backend.to_device(np.vstack([pairing.displacement, last]))
            if not self._keeps_partners:
                self._watch.warn_of_buried_nodes(pairing)

    def review(self) -> None:
        """Forget the multipliers and the pairing of an attempt that was not accepted."""
        if self._is_changed:
            self._state.restore_multipliers()
            self._is_changed = False
            if self.gauges is not self._kept:
                self._use(self._kept)

    # Stages and state

    def enter(self, regions: Sequence[Region]) -> bool:
        self._penalty.enter(regions)
        before, self._present = self._present, self._facets_in(regions)
        self._placed = [now & ~earlier for now, earlier in zip(self._present, before, strict=True)]
        return False

    def set_acting(self, is_acting: HostArray) -> None:
        self._earlier, self._surfaces = self._kept.pairing, self.resolved.surfaces(is_acting)
        if is_acting.any():
            self._take_behaviour(self.resolved.behaviour(is_acting))
        if self._surfaces is self._kept.pairing.surfaces:
            self._use(self._kept)
        else:
            self._pair_as_kept()

    def start(self, time: float, end_of_leg: float) -> None:
        """Set the initial gaps of the nodes that begin to act, at the accepted displacement."""
        surfaces, behaviour = self._surfaces, self._points.behaviour
        kept = {name: self._state.copy_of(name) for name in KEPT}
        ended = StageEnd(self._earlier, self._was_acting, self._started)
        start = StageStart(self.resolved, surfaces, behaviour, ended, kept)
        start.forget_state(is_at_time_zero=time == 0)
        displacement = self._on_surfaces(self._accepted)
        if start.is_new.any() and self.pair_anew(self._accepted) and not self._keeps_partners:
            self._use(Gauges(self._layout, surfaces.first_pairing(displacement)))
        self.keep_pairing()
        start.set_gaps(self.gauges.pairing, displacement, self._placed, time, end_of_leg)
        self._was_acting, self._started = surfaces.is_acting, behaviour
        for name, values in kept.items():
            self._state.put(name, values)
        self._state.put("multipliers", kept["kept_multipliers"])
        self._use(self.gauges)

    def resume(self, nodal: Array) -> None:
        """Go on from the state of a checkpoint, whose displacement is `nodal`."""
        self._backend.copy(nodal, self._accepted)
        self._state.restore_multipliers()
        self._was_acting, self._started = self._surfaces.is_acting, self._points.behaviour
        self._pair_as_kept()

    def set_time(self, time: float) -> None:
        self.review()
        self._state.set_number("time", time)

    def weaken(self, factor: float) -> None:
        self._state.set_number("friction", self._points.behaviour.friction / factor)
        self._state.set_number("cohesion", self._points.behaviour.cohesion / factor)

    def element_state(self) -> dict[str, ElementState]:
        names = *KEPT, "drag"  # a search keeps a running mean of the drag
        arrays = {name: self._state.arrays[name] for name in names}
        arrays["paired_at"] = self._paired_at
        return {name: ElementState(a, np.arange(len(a)), len(a)) for name, a in arrays.items()}

    # Results

    def surface_results(self) -> SurfaceResults:
        return surface_results(self._kept.pairing, self._state, self._points.behaviour)

    def restraints_in_trial(self) -> object:
        """As `ResolvedTerm.restraints`, but only of the nodes that pressed or stuck last."""
        holds = self._backend.to_host(self._state.arrays["holding"]) > 0
        holds &= self.gauges.pairing.is_paired[:, None]
        return self.resolved.restraints_at(self.gauges.pairing, *holds.T)

    # Parts

    @property
    def _keeps_partners(self) -> bool:
        return not self.resolved.settings.slides_far

    def _facets_in(self, regions: Sequence[Region]) -> list[HostArray]:
        """For each surface, the mask of the facets whose cells are in the regions."""
        on, to = self.resolved.on, self.resolved.to
        is_present = np.zeros(on.mesh.cell_count, dtype=bool)
        for region in regions:
            is_present[region.cells] = True
        return [is_present[face.facets[:, 0]] for face in (on, to)]

    def _take_behaviour(self, behaviour: Behaviour) -> None:
        self._points = self._kernels.setdefault(behaviour, Points(behaviour))
        self.weaken(1.0)

    def _pair_as_kept(self) -> None:
        """Pair the acting facets at the displacement of the accepted pairing."""
        stored, surfaces = self._backend.host_copy(self._paired_at), self._surfaces
        pairing: Pairing = surfaces.in_mesh
        if stored[:-1].any() and self._keeps_partners:
            pairing = pairing.turned(stored[:-1])
        elif stored[:-1].any():
            pairing = surfaces.pairing(stored[:-1], float(stored[-1, 0]))
        self._kept = Gauges(self._layout, pairing)
        self._use(self._kept)

    def _use(self, gauges: Gauges) -> None:
        """Fill the arrays that depend on the pairing."""
        self.gauges, pairing = gauges, gauges.pairing
        areas = pairing.areas * (1 - self._backend.to_host(self._state.arrays["loose"]))
        stiffness = self._penalty.stiffness(pairing)
        per_area = 1 / areas.sum() if areas.any() else 0.0
        mean_gap = per_area * areas @ np.maximum(pairing.gaps, 0.0)
        self._state.put("areas", areas)
        self._state.put("cover", pairing.cover)
        self._state.put("frames", pairing.frames)
        self._state.put("shift", -pairing.gaps - pairing.in_frames(pairing.displacement)[:, 0])
        self._state.put("stiffness", stiffness)
        self._state.put("compliances", self._penalty.compliances(stiffness, self._points.behaviour))
        # No gap counts as narrower than this, so that one that has just opened can open further.
        self._state.put("seat", 1e-2 * mean_gap + 1e-4 * self.resolved.on.node_sizes)
        self._state.set_number("per_area", per_area)
        gauges.measure(self._accepted, self._state.arrays["rest"])

    def _measured(self, nodal: Array) -> Array:
        return self.gauges.measure(nodal, self._values)

    def _on_surfaces(self, nodal: Array) -> HostArray:
        by_row = nodal.reshape(-1, self._layout.dimension)
        return self._backend.to_host(self._backend.take_rows(by_row, self._surface_rows))


def _sum_of_sizes(xp: Namespace, values: Array) -> list[Sum]:
    return [Sum(abs(values))]
