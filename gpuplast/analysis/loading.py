"""Forces, prescribed displacements and temperatures on the back end, as functions of time."""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.model.conditions import STARTS
from gpuplast.model.incrementation import Instants
from gpuplast.model.model import has_loaded_start
from gpuplast.model.stages import Amplitude
from gpuplast.problem.problem import Problem
from gpuplast.terms.body import Body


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
        self._temperatures: dict[Amplitude, dict[ElementBlock, Array]] = {
            amplitude: {} for amplitude in problem.loads.temperatures
        }
        for block in layout.blocks:
            if self._temperatures and (expansion := block.region.expansion) is not None:
                self._expansions[block] = to_device(
                    block.from_region(expansion) if expansion.shape[1] > 1 else expansion
                )
                for amplitude, by_region in problem.loads.temperatures.items():
                    self._temperatures[amplitude][block] = to_device(
                        block.from_region(by_region[block.index].ravel())
                    )
                body.solid.eigenstrain(block)
        self.heated_until = 0.0  # the time whose thermal strains the body has
        self.enter(0)

    def enter(self, stage: int) -> None:
        resolved, from_user = self._problem.stages.listed[stage], self._body.layout.from_user
        self._stage, self._carries = stage, bool(stage or self._problem.model.initial)
        self._forces, self._displacements = (
            {amplitude: from_user(values) for amplitude, values in vectors.items() if values.any()}
            for vectors in (resolved.forces, resolved.holds.displacements)
        )
        self._amplitudes = list({**self._forces, **self._displacements, **self._temperatures})

    def carry_over(self) -> None:
        """Start the stage from the body's accepted state."""
        body, carried = self._body, self.carried
        holds = self._problem.stages.listed[self._stage].holds
        for vector in carried.values():
            vector.fill(0.0)
        factors = self.factors(self._timeline.stage_times[self._stage])
        gap = (1 - body.free) * (body.accepted.displacement - self.prescribed(factors))
        if not self._stage:  # supports count from the undeformed body, but constraints do not
            gap *= body.layout.from_user(1.0 * self._problem.stages.listed[0].is_eliminated)
        carried["leftover"][...] = body.free * (body.accepted.internal_force - self.force(factors))
        for name, start in (("kept_gap", "in-place"), ("fading_gap", "ramp")):
            carried[name][...] = gap * body.layout.from_user(
                1.0 * (holds.starts == STARTS.index(start))
            )

    def factors(self, time: float) -> HostArray:
        """The factor of each distinct amplitude. Two more are for what a stage carries."""
        timeline, stages = self._timeline, self._problem.model.stages
        factors = [timeline.factor_at(amplitude, time) for amplitude in self._amplitudes]
        if self._carries:
            left = 1 - timeline.stage_share(self._stage, time)
            is_sudden = stages and stages[self._stage].sudden
            factors += [left, time <= timeline.stage_times[self._stage] if is_sudden else left]
        return np.array(factors, dtype=float)

    def applied(self, time: float) -> HostArray:
        """The factors that the body has felt. With no initial state, it starts unloaded."""
        return self.factors(time) * (time > 0 or self._carries)

    def force(self, factors: HostArray) -> Array:
        total = self._combine(self._forces, factors)
        return total + float(factors[-1]) * self.carried["leftover"] if self._carries else total

    def all_loads(self) -> Array:
        """The sum of all loads at factor 1, but for a deck's that no increment's end would see."""
        factors, timeline = np.ones(len(self._amplitudes)), self._timeline
        if timeline.is_timed:
            ends = Instants.planned(timeline.incrementation).total_times()
            factors[:] = [np.interp(ends, timeline.times, each).any() for each in self._amplitudes]
        return self._combine(self._forces, factors)

    def prescribed(self, factors: HostArray) -> Array:
        total = self._combine(self._displacements, factors)
        if self._carries:
            total += self.carried["kept_gap"] + float(factors[-2]) * self.carried["fading_gap"]
        return total

    def set_temperatures(self, time: float) -> None:
        """Give the body the thermal strains of that time."""
        for block, strain in self.thermal_strains(self.heated_until, time).items():
            self._body.solid.eigenstrains[block] += strain
        self.heated_until = time

    def thermal_force(self, earlier: float, later: float) -> Array:
        """The force that is equivalent to the thermal strain between two times, or None."""
        body, strains = self._body, self.thermal_strains(earlier, later)
        if not body.backend.ranks.reduce(len(strains)):
            return None
        force = body.backend.xp.zeros(body.layout.size)
        body.solid.add_force_of_strains(strains, force)
        return body.gathered(force)

    def thermal_strains(self, earlier: float, later: float) -> dict[ElementBlock, Array]:
        """The thermal strain between two times. That of time 0 is part of an initial state."""
        factor_at, is_felt_at_start = (
            self._timeline.factor_at,
            has_loaded_start(self._problem.model),
        )
        changes = {
            amplitude: factor_at(amplitude, later) * (later > 0 or is_felt_at_start)
            - factor_at(amplitude, earlier) * (earlier > 0 or is_felt_at_start)
            for amplitude in self._temperatures
        }
        return {
            block: expansion
            * sum(
                change * self._temperatures[amplitude][block]
                for amplitude, change in changes.items()
                if change
            )
            for block, expansion in self._expansions.items()
            if any(changes.values())
        }

    def _combine(self, vectors: dict[Amplitude, Array], factors: HostArray) -> Array:
        total = self._body.backend.xp.zeros(self._body.layout.size)
        for amplitude, factor in zip(self._amplitudes, factors.tolist(), strict=False):
            if factor and amplitude in vectors:
                total += factor * vectors[amplitude]
        return total
