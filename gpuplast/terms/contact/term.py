"""Contact as a term on a back end: its state, its forces and its stiffness.

K_elast has no contact in it, so that multigrid makes no aggregate across a gap. Each matrix gets
the stiffness of the nodes that are closed at the time, from `add_stiffness`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.errors import log
from gpuplast.linalg.small import by_entry
from gpuplast.terms.base import ElementState, Term
from gpuplast.terms.contact.checked import CheckedContact
from gpuplast.terms.contact.gauges import Gauges
from gpuplast.terms.contact.laws import Behaviour
from gpuplast.terms.contact.pairing import REACH, Pairing
from gpuplast.terms.contact.penalty import Anchors, Penalty
from gpuplast.terms.contact.points import Points

_NUMBERS = ("time", "friction", "cohesion", "floats", "per_area", "softening", "unbalanced")
_KEPT = ("kept_multipliers", "traction", "elastic_slip", "slip", "overlap", "offsets", "loose")


class SurfaceResults(NamedTuple):
    """The accepted state at the acting `nodes` of the first surface, in the user's numbering."""

    nodes: HostArray
    pressure: HostArray
    gap: HostArray  # NaN where the second surface is not across
    slip: HostArray
    shear: HostArray  # the traction on the first surface
    normals: HostArray
    areas: HostArray
    mean_pressure: HostArray  # over the areas, so that their products are the nodes' forces
    mean_shear: HostArray
    other_nodes: HostArray  # of the second surface
    other_pressure: HostArray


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
        shapes = {
            **dict.fromkeys(("areas", "shift", "stiffness", "sizes", "seat"), ()),
            **dict.fromkeys(("overlap", "loose", "in_matrix", "cover"), ()),
            **dict.fromkeys(("rest", "multipliers", "kept_multipliers", "traction"), (d,)),
            **dict.fromkeys(("elastic_slip", "slip", "drag"), (d - 1,)),
            "compliances": (2,),
            "holding": (2,),
            "offsets": (4,),
            "frames": (d, d),
        }
        self._arrays = {name: xp.zeros((count, *shape)) for name, shape in shapes.items()}
        self._numbers = xp.zeros(len(_NUMBERS))
        self._at = {name: by_entry(a) if a.ndim > 2 else a.T for name, a in self._arrays.items()}
        self._at |= {name: self._numbers[k, ...] for k, name in enumerate(_NUMBERS)}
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
        self._has_warned = self._is_changed = False
        self._put("sizes", resolved.on.node_sizes)
        self._set_number("floats", float(resolved.may_float))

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
            self._backend.fused(_sum_of_sizes, unbalanced, totals=self._numbers[-1:])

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
        self._set_number("softening", factor - 1)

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
            self._warn_of_sliding(after)
            return 1.0
        if self.gauges.pairing.has_slid(after):  # only a search for collapse ends like that
            self._warn_of_unseen_overlap(after)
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
            if not (self._has_warned or self._keeps_partners):
                self._warn_at(
                    pairing.buried_nodes(pairing.displacement),
                    "%s has let one body into the other near %s, through a face that is no part "
                    "of its surfaces. Add that face to them, or give it a contact of its own.",
                )

    def review(self) -> None:
        """Forget the multipliers and the pairing of an attempt that was not accepted."""
        if self._is_changed:
            self._backend.copy(self._arrays["kept_multipliers"], self._arrays["multipliers"])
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
        resolved, surfaces, behaviour = self.resolved, self._surfaces, self._points.behaviour
        state = {name: self._backend.host_copy(self._arrays[name]) for name in _KEPT}
        is_new, earlier = surfaces.is_acting & ~self._was_acting, self._earlier
        if (surfaces.acts_to & ~earlier.surfaces.acts_to).any():  # they may find a partner now
            is_new |= surfaces.is_acting & (~earlier.is_paired | (state["loose"] > 0))
        is_joined = ~is_new & (self._started.can_open and not behaviour.can_open)
        self._was_acting, self._started = surfaces.is_acting, behaviour
        for values in state.values():
            values[is_new | ~surfaces.is_acting] = 0.0
        if time == 0 and resolved.initial_tractions is not None:
            for name in ("kept_multipliers", "traction"):
                state[name][is_new] = resolved.initial_tractions[is_new]
        displacement = self._on_surfaces(self._accepted)
        if is_new.any() and self.pair_anew(self._accepted) and not self._keeps_partners:
            self._use(Gauges(self._layout, surfaces.first_pairing(displacement)))
        self.keep_pairing()
        pairing, offsets = self.gauges.pairing, state["offsets"]
        initial = resolved.initial_gaps(surfaces.in_mesh)
        keeps_offsets = resolved.closes_found_gaps or not behaviour.can_open
        # `clearance` and `adjust` correct the mesh, so they leave what displacements have made.
        is_corrected = is_new if keeps_offsets else is_new | surfaces.in_mesh.is_paired
        offsets[is_corrected, 0] = resolved.corrections(surfaces.in_mesh)[is_corrected]
        wanted = gaps = pairing.change(displacement).gaps + offsets[:, 0]
        if resolved.closes_found_gaps:
            wanted = np.where(is_new, 0.0, gaps)
        elif not behaviour.can_open:  # added cells are joined free of stress, as by a tie
            is_placed = pairing.involves(*self._placed) & surfaces.in_mesh.is_paired
            wanted = np.where(is_new & is_placed, initial, gaps)
        if keeps_offsets:
            stays = pairing.has_other_facets(earlier) & ~is_new  # their mean has another offset
            wanted = np.where(stays, -state["overlap"], wanted)
        if behaviour.can_open:
            state["loose"][...] = 0.0
        else:
            is_attached, is_set = (
                resolved.is_attached(wanted) & pairing.is_paired,
                is_new | is_joined,
            )
            state["loose"][is_set] = ~is_attached[is_set]
            wanted = np.where(is_set & is_attached, np.minimum(wanted, 0.0), wanted)
            self._warn_of_untied(is_set & surfaces.is_acting, is_attached)
        offsets[:, 0] += wanted - gaps
        if resolved.settings.is_gradual:
            offsets[is_new, 1] = np.maximum(-wanted[is_new], 0.0)
            offsets[is_new, 2:] = end_of_leg, 1 / (end_of_leg - time)
        state["overlap"][is_new] = -(wanted + offsets[:, 1])[is_new]
        for name, values in state.items():
            self._put(name, values)
        self._put("multipliers", state["kept_multipliers"])
        self._use(self.gauges)

    def resume(self, nodal: Array) -> None:
        """Go on from the state of a checkpoint, whose displacement is `nodal`."""
        self._backend.copy(nodal, self._accepted)
        self._backend.copy(self._arrays["kept_multipliers"], self._arrays["multipliers"])
        self._was_acting, self._started = self._surfaces.is_acting, self._points.behaviour
        self._pair_as_kept()

    def set_time(self, time: float) -> None:
        self.review()
        self._set_number("time", time)

    def weaken(self, factor: float) -> None:
        self._set_number("friction", self._points.behaviour.friction / factor)
        self._set_number("cohesion", self._points.behaviour.cohesion / factor)

    def element_state(self) -> dict[str, ElementState]:
        arrays = {name: self._arrays[name] for name in (*_KEPT, "drag")}  # a search's running mean
        arrays["paired_at"] = self._paired_at
        return {name: ElementState(a, np.arange(len(a)), len(a)) for name, a in arrays.items()}

    # Results

    def surface_results(self) -> SurfaceResults:
        surfaces, pairing = self._surfaces, self._kept.pairing
        traction, slip, overlap, loose = (
            self._backend.host_copy(self._arrays[name])
            for name in ("traction", "slip", "overlap", "loose")
        )
        tangents = pairing.frames[:, 1:]
        means = traction[:, 0], -np.einsum("nk,nki->ni", traction[:, 1:], tangents)
        is_closed = pairing.is_paired & traction.any(axis=1)
        fitted = pairing.at_nodes(np.column_stack(means), is_closed)
        pressure, shear = _admissible(fitted[:, 0], fitted[:, 1:], self._points.behaviour)
        at_nodes = (
            surfaces.on.nodes, pressure, np.where(pairing.is_paired, 0.0 - overlap, np.nan),
            np.einsum("nk,nki->ni", slip, tangents), shear,
            pairing.frames[:, 0], pairing.areas * (1 - loose), *means,
        )  # fmt: skip
        weights = abs(pairing.partners)[:, surfaces.rows_to].T
        totals = weights @ pairing.areas
        across = weights @ (pairing.areas * pressure) / np.where(totals > 0, totals, 1.0)
        acts = surfaces.to.incidence.T @ (1.0 * surfaces.acts_to) > 0
        own = (values[surfaces.is_acting] for values in at_nodes)
        return SurfaceResults(*own, surfaces.to.nodes[acts], across[acts])  # type: ignore[call-arg]

    def restraints_in_trial(self) -> object:
        """As `ResolvedTerm.restraints`, but only of the nodes that pressed or stuck last."""
        holds = self._backend.to_host(self._arrays["holding"]) > 0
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
        areas = pairing.areas * (1 - self._backend.to_host(self._arrays["loose"]))
        stiffness = self._penalty.stiffness(pairing)
        per_area = 1 / areas.sum() if areas.any() else 0.0
        mean_gap = per_area * areas @ np.maximum(pairing.gaps, 0.0)
        self._put("areas", areas)
        self._put("cover", pairing.cover)
        self._put("frames", pairing.frames)
        self._put("shift", -pairing.gaps - pairing.in_frames(pairing.displacement)[:, 0])
        self._put("stiffness", stiffness)
        self._put("compliances", self._penalty.compliances(stiffness, self._points.behaviour))
        # No gap counts as narrower than this, so that one that has just opened can open further.
        self._put("seat", 1e-2 * mean_gap + 1e-4 * self.resolved.on.node_sizes)
        self._set_number("per_area", per_area)
        gauges.measure(self._accepted, self._arrays["rest"])

    def _warn_of_sliding(self, displacement: HostArray) -> None:
        """Say once if a contact that keeps its partners has slid far, or overlaps unseen."""
        in_mesh, sizes = self._surfaces.in_mesh, self.resolved.on.node_sizes
        if self._has_warned or not self.resolved.far_sliding_remedy:
            return
        if not self.gauges.pairing.has_slid(displacement):
            return
        gaps, slides = self.gauges.pairing.change(displacement)
        slides = np.linalg.norm(self.gauges.pairing.in_frames(displacement)[:, 1:], axis=1)
        is_wrong = (slides > sizes / 2) & (gaps < slides) & in_mesh.is_paired
        if not is_wrong.any():
            now = self.gauges.pairing.following(displacement)
            is_wrong = ~in_mesh.is_paired & (now.gaps < 0)
        self._warn_at(
            is_wrong,
            "%s has moved too far for small sliding, near %s, so its surfaces may pass through "
            f"each other. {self.resolved.far_sliding_remedy}.",
        )

    def _warn_of_untied(self, begins: HostArray, is_attached: HostArray) -> None:
        """Say if a law that pulls leaves out nodes which it should join from now on."""
        is_left = begins & ~is_attached
        if is_attached.any():  # then those with nothing across are merely beyond the edge of `to`
            is_left &= self.gauges.pairing.cover > 0.5
        if is_left.any():
            on = self.resolved.on
            log.warning(
                "%s leaves %s untied, as near %s, where the surfaces are over a twentieth of a "
                "facet apart. Nothing holds them together or apart there. Close the gap, or "
                "leave those facets out.",
                self.resolved.subject, checks.counted(int(is_left.sum()), "node"),
                on.mesh.place(on.mesh.points[on.nodes[is_left.argmax()]]),
            )  # fmt: skip

    def _warn_of_unseen_overlap(self, displacement: HostArray) -> None:
        """Say once if nodes that have no partner are inside the other surface."""
        pairing = self.gauges.pairing
        if not self._has_warned and pairing.intrusions(pairing.displacement, displacement).any():
            self._warn_at(
                ~pairing.is_paired & (pairing.following(displacement).gaps < 0),
                "%s overlaps near %s, where its surfaces were too far apart to be paired when the "
                "search began. The factor ignores that. Follow the load path to include it.",
            )

    def _warn_at(self, is_wrong: HostArray, message: str) -> None:
        """Warn with the contact's name and the first such node of `on`, if there is one."""
        if is_wrong.any():
            self._has_warned, on = True, self.resolved.on
            place = on.mesh.place(on.mesh.points[on.nodes[is_wrong.argmax()]])
            log.warning(message, self.resolved.subject, place)

    def _measured(self, nodal: Array) -> Array:
        return self.gauges.measure(nodal, self._values)

    def _on_surfaces(self, nodal: Array) -> HostArray:
        by_row = nodal.reshape(-1, self._layout.dimension)
        return self._backend.to_host(self._backend.take_rows(by_row, self._surface_rows))

    def _put(self, name: str, values: HostArray) -> None:
        self._arrays[name][...] = self._backend.to_device(np.asarray(values, dtype=float))

    def _set_number(self, name: str, value: float) -> None:
        place = _NUMBERS.index(name)
        self._numbers[place : place + 1].fill(value)


def _admissible(
    pressure: HostArray, shear: HostArray, behaviour: Behaviour
) -> tuple[HostArray, HostArray]:
    """Fitted tractions, less what the fit has put beyond the law and Coulomb's cone."""
    if behaviour.can_open:
        pressure = np.maximum(pressure, 0.0)
    if behaviour.is_tied:
        return pressure, shear
    strength = behaviour.cohesion + behaviour.friction * np.maximum(pressure, 0.0)
    sizes = np.linalg.norm(shear, axis=1)
    return pressure, shear * (np.minimum(strength, sizes) / np.where(sizes > 0, sizes, 1))[:, None]


def _sum_of_sizes(xp: Namespace, values: Array) -> list[Sum]:
    return [Sum(abs(values))]
