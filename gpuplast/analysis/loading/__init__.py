"""Forces, prescribed displacements and temperatures on the back end, as functions of time."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from gpuplast.analysis.loading.combiner import Combiner
from gpuplast.analysis.loading.following import Magnitudes, following_loads
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.backend import Backend
from gpuplast.materials import Material
from gpuplast.materials.temperature.heated import Heated, temperature_of, unheated
from gpuplast.materials.temperature.turns import share_before_turn, turns_of
from gpuplast.model.amplitudes import Amplitude, AmplitudeTable
from gpuplast.model.conditions import STARTS
from gpuplast.model.incrementation import Instants
from gpuplast.model.model import has_loaded_start
from gpuplast.problem.problem import Problem
from gpuplast.terms.base import Term
from gpuplast.terms.body import Body

__all__ = ["Loading", "following_loads"]


def _at_points_of(
    problem: Problem, backend: Backend, blocks: Iterable[ElementBlock], temperatures: HostArray
) -> Array:
    """A pattern of temperatures on the back end, for each of the blocks in turn."""
    by_region = problem.loads.by_region(temperatures)
    by_block = [block.from_region(by_region[block.index]) for block in blocks]
    return backend.to_device(np.concatenate(by_block))


def _nonzero(amplitudes: AmplitudeTable, factors: HostArray) -> dict[Amplitude, float]:
    """The factors that are not zero, by amplitude. Any beyond the amplitudes are left out."""
    places = np.flatnonzero(factors[: len(amplitudes.listed)]).tolist()
    return {amplitudes.listed[place]: float(factors[place]) for place in places}


class Loading:
    """The loading of the present stage.

    `carried` holds what that stage started with: the forces that were out of balance, and how far
    the held nodes were from their prescribed places. The first fades, and part of the second.
    """

    def __init__(self, problem: Problem, body: Body) -> None:
        self._problem, self._timeline, self._body = problem, problem.timeline, body
        layout, to_device = body.layout, body.backend.to_device
        may_carry = len(problem.timeline.names) > 1 or problem.model.initial
        names = ("leftover", "kept_gap", "fading_gap") if may_carry else ()
        self.carried = {name: body.backend.xp.zeros(layout.size) for name in names}
        self._expansions: dict[ElementBlock, Array] = {}
        self._at_start: dict[ElementBlock, Array] = {}  # the temperatures that materials heed
        for block in layout.blocks if problem.loads.temperatures else ():
            if isinstance(block.material, Heated):
                self._at_start[block] = temperature_of(block.material).copy()
                if block.material.dependence.expansion:
                    body.solid.eigenstrain(block)
            if (expansion := block.region.expansion) is not None:
                self._expansions[block] = to_device(
                    block.from_region(expansion) if expansion.shape[1] > 1 else expansion
                )
                body.solid.eigenstrain(block)
        self._heated = list(self._expansions | self._at_start)
        # A bound method here would keep the body's arrays until the garbage collector runs.
        upload = partial(_at_points_of, problem, body.backend, self._heated)
        self._temperatures = Combiner(problem.loads.temperatures, upload)
        self._forces = Combiner(problem.stages.listed[0].forces, layout.from_user)
        self._all_loads: Array = None
        self.has_own_loads = any(term.has_own_load for term in body.terms)
        self.heated_until = 0.0  # the time whose thermal strains the body has
        self.enter(0)
        if body.following and problem.model.initial:  # the loads of time 0, on its own cells
            first = problem.stages.first
            magnitudes = Magnitudes(problem, layout, body.following, 0, first.active)
            magnitudes.set({amplitude: amplitude[0] for amplitude in first.forces})

    def enter(self, stage: int) -> None:
        resolved, from_user = self._problem.stages.listed[stage], self._body.layout.from_user
        self._stage, self._carries = stage, bool(stage or self._problem.model.initial)
        if resolved.forces is not self._forces.patterns:
            self._forces, self._all_loads = Combiner(resolved.forces, from_user), None
        self._displacements = Combiner(resolved.holds.displacements, from_user)
        knots = self._timeline.knots_of_stage(stage)
        acting = self._forces.acting_in(knots) + self._displacements.acting_in(knots)
        acting += self._temperatures.patterns.amplitudes.acting_in(knots)  # alike on all ranks
        self._followers: Magnitudes | None = None
        if term := self._body.following:
            given = self._problem, self._body.layout, term
            self._followers = Magnitudes(*given, stage, resolved.active)
            acting += self._followers.acting_in(knots)
        self._amplitudes = AmplitudeTable(list(dict.fromkeys(acting)))
        self._follow_time(self.heated_until)

    def follow(self, factors: HostArray) -> None:
        """Give the loads that follow the body these factors, for the trials to come."""
        if self._followers:
            self._followers.set(_nonzero(self._amplitudes, factors))

    def set_search_factor(self, factor: float) -> None:
        """Let the loads follow as they are at that factor of a search. It may be any number."""
        if self._followers:
            held, scaled = (self.factors(self._timeline.end + later) for later in (0, 1))
            self.follow(held + factor * (scaled - held))

    def carry_over(self) -> None:
        """Start the stage from the body's accepted state."""
        body, carried = self._body, self.carried
        holds = self._problem.stages.listed[self._stage].holds
        for vector in carried.values():
            vector.fill(0.0)
        factors = self.factors(self._timeline.stage_times[self._stage])
        self.follow(factors)
        body.take_up_loads()
        gap = (1 - body.free) * (body.accepted.displacement - self.prescribed(factors))
        if not self._stage:  # supports count from the undeformed body, but constraints do not
            gap *= body.layout.from_user(1.0 * self._problem.stages.listed[0].is_eliminated)
        carried["leftover"][...] = body.free * (body.accepted.internal_force - self.force(factors))
        for name, start in (("kept_gap", "in-place"), ("fading_gap", "ramp")):
            carried[name][...] = gap * body.layout.from_user(
                1.0 * (holds.starts == STARTS.index(start))
            )

    def factors(self, time: float) -> HostArray:
        """The factor of each amplitude that acts in the stage. Two more are for what it carries."""
        timeline, stages = self._timeline, self._problem.model.stages
        factors = timeline.factors_at(self._amplitudes, time)
        if not self._carries:
            return factors
        left = 1 - timeline.stage_share(self._stage, time)
        is_sudden = stages and stages[self._stage].sudden
        return np.append(
            factors, [left, time <= timeline.stage_times[self._stage] if is_sudden else left]
        )

    def applied(self, time: float) -> HostArray:
        """The factors that the body has felt. With no initial state, it starts unloaded."""
        return self.factors(time) * (time > 0 or self._carries)

    def force(self, factors: HostArray) -> Array:
        total = self._combine(self._forces, factors)
        return total + float(factors[-1]) * self.carried["leftover"] if self._carries else total

    def all_loads(self) -> Array:
        """The sum of all loads at factor 1, but for a deck's that no increment's end would see."""
        if self._all_loads is None:
            timeline, seen = self._timeline, list(self._forces.patterns)
            if timeline.is_timed:
                ends = Instants.planned(timeline.incrementation).total_times()
                times = np.array(timeline.times)
                seen = [each for each in seen if np.interp(ends, times, each).any()]
            zeros = self._body.backend.xp.zeros(self._body.layout.size)
            self._all_loads = self._forces.add_to(zeros, dict.fromkeys(seen, 1.0))
        return self._all_loads

    def prescribed(self, factors: HostArray) -> Array:
        total = self._combine(self._displacements, factors)
        if self._carries:
            total += self.carried["kept_gap"] + float(factors[-2]) * self.carried["fading_gap"]
        return total

    def is_heated_between(self, earlier: float, later: float) -> bool:
        """Whether a temperature load differs at those times. All ranks give the same answer."""
        amplitudes = self._temperatures.patterns.amplitudes
        before, after = (self._timeline.factors_at(amplitudes, t) for t in (earlier, later))
        return bool(
            (after != before * (earlier > 0 or has_loaded_start(self._problem.model))).any()
        )

    def set_temperatures(self, time: float) -> None:
        """Give the body the thermal strains and the temperatures of that time."""
        for block, strain in self.thermal_strains(self.heated_until, time).items():
            self._body.solid.eigenstrains[block] += strain
        self.restore(time)

    def restore(self, time: float) -> None:
        """Give the terms a time whose thermal strains the body has, and its temperatures."""
        for block, temperature in self._temperatures_at(time).items():
            temperature_of(block.material)[...] = temperature
        self.heated_until = time
        self._follow_time(time)
        for term in self._body.terms:
            term.set_time(time)

    def thermal_force(self, earlier: float, later: float) -> Array:
        """The force that is equivalent to the thermal strain between two times, or None.

        The terms' own loads are part of it.
        """
        body, strains = self._body, self.thermal_strains(earlier, later)
        if not (body.backend.ranks.reduce(len(strains)) or self.has_own_loads):
            return None
        force = body.backend.xp.zeros(body.layout.size)
        for term in body.terms:
            term.add_force_of_strains(strains, force)
            term.add_own_load(earlier, later, force)
        return body.gathered(force)

    def thermal_strains(self, earlier: float, later: float) -> dict[ElementBlock, Array]:
        """The thermal strain between two times. That of time 0 is part of an initial state."""
        rises = self._rises(earlier, later)
        strains = {block: each * rises[block] for block, each in self._expansions.items() if rises}
        by_table = {
            block: block.material
            for block in rises
            if isinstance(block.material, Heated) and block.material.dependence.expansion
        }
        before = self._temperatures_at(earlier) if by_table else {}
        xp, components = self._body.backend.xp, self._body.layout.components
        for block, material in by_table.items():
            after = before[block] + rises[block]
            strains[block] = material.secant_strain(xp, before[block], after, components)
        return strains

    def share_before_turn(self, earlier: float, later: float) -> float:
        """The share of an increment after which a point is at a peak or a dip of a table, or 1."""
        if not self._heeds_turns:
            return 1.0
        backend, least = self._body.backend, 1.0
        before, after = self._temperatures_at(earlier), self._temperatures_at(later)
        for block in self._body.solid.present:
            if block.point_count and (turns := turns_of(block.material)):
                shares = share_before_turn(backend.xp, turns, before[block], after[block])
                least = min(least, float(backend.to_host(shares.min())))
        return float(backend.ranks.reduce(least, "min"))

    @cached_property
    def _heeds_turns(self) -> bool:
        """Whether any table has a peak or a dip, and the body can keep a trace of passing it."""
        if not self._problem.loads.temperatures:
            return False
        body, solid = self._body, self._body.solid
        parts: list[Material | Term]
        parts = [*map(unheated, solid.materials), *(t for t in body.terms if t is not solid)]
        found = any(each.can_yield for each in parts), any(map(turns_of, solid.materials))
        return bool(body.backend.ranks.reduce(np.array(found, dtype=int), "max").all())

    def _temperatures_at(self, time: float) -> dict[ElementBlock, Array]:
        """The temperatures at the integration points of each block whose material reads them."""
        rises = self._rises(0.0, time) if self._at_start else {}
        return {block: start + rises.get(block, 0.0) for block, start in self._at_start.items()}

    def _rises(self, earlier: float, later: float) -> dict[ElementBlock, Array]:
        """The rise in temperature between two times, if any, in each block that feels it."""
        amplitudes = self._temperatures.patterns.amplitudes
        if not self._heated:
            return {}
        is_felt_at_start = has_loaded_start(self._problem.model)
        before, after = (
            self._timeline.factors_at(amplitudes, time) * (time > 0 or is_felt_at_start)
            for time in (earlier, later)
        )
        if not (changes := _nonzero(amplitudes, after - before)):
            return {}
        ends = np.cumsum([0, *(block.point_count for block in self._heated)]).tolist()
        rise = self._temperatures.add_to(self._body.backend.xp.zeros(ends[-1]), changes)
        return {block: rise[ends[k] : ends[k + 1]] for k, block in enumerate(self._heated)}

    def _follow_time(self, time: float) -> None:
        if self._followers:
            self.follow(self.applied(time))

    def _combine(self, combiner: Combiner, factors: HostArray) -> Array:
        zeros = self._body.backend.xp.zeros(self._body.layout.size)
        return combiner.add_to(zeros, _nonzero(self._amplitudes, factors))
