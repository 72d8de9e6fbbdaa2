"""Bars on a back end: springs that are elastic and perfectly plastic, and jacks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.region import Region
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.model.stages import Timeline
from gpuplast.ranks import Ranks
from gpuplast.terms.springs import ResolvedSprings, Springs

_NO_LIMIT = 1e290  # kernels get finite numbers
_LEAST_TANGENT = 1e-6  # of the elastic stiffness. It keeps a bar that slips all along regular


class SpringLimits(NamedTuple):
    """Forces by spring. A limit may be infinite."""

    pull: HostArray
    push: HostArray  # a spring for which it is 0 goes slack
    prestress: HostArray  # that a jack reaches, or at which a link begins

    @property
    def can_give_way(self) -> bool:
        """Whether any spring has a finite limit."""
        return bool(np.isfinite([self.pull, self.push]).any())


class Bars(Springs):
    """The springs of one rank's bars. Only the first of the d springs at a point is used.

    The stretch at which a spring has no force is its plastic stretch or slip.
    """

    def __init__(
        self, layout: Layout, springs: ResolvedSprings, limits: SpringLimits, timeline: Timeline,
        jack_stages: HostArray, names: Sequence[str | None], bar_of_spring: HostArray,
        per_bar: HostArray,
    ) -> None:  # fmt: skip
        """`jack_stages` are −1 for other springs. `per_bar` turns forces into one bar's."""
        super().__init__(layout, springs)
        xp, numbers = self._backend.xp, self._numbers
        self._limits = SpringLimits(*(each[numbers] for each in limits))
        self._timeline, self._jack_stages = timeline, jack_stages[numbers]
        self.has_own_load, self._time = bool((jack_stages >= 0).any()), 0.0
        self._bar_of_spring, self._per_bar = bar_of_spring, per_bar
        self.can_give_way = limits.can_give_way
        self.can_yield = self.can_give_way or self.follows_lines
        bounds = np.minimum([self._limits.pull, self._limits.push], _NO_LIMIT)
        self._bounds, self._jack_forces = self._backend.to_device(bounds), xp.zeros(len(numbers))
        self._last_forces = xp.zeros(len(numbers))  # at the last tangent of this attempt
        self._named = [place for place, name in enumerate(names) if name is not None]
        self.history_columns = [f"{names[place]}.force" for place in self._named]
        self.history_values = xp.zeros(max(len(numbers), 1))  # the force of each spring

    # Forces and stiffness

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        if self._gathered(nodal):
            given = *self._at_points, self._bounds, self._jack_forces
            self._backend.fused(_trial_force, *given, totals=totals[0])
            self._add_scattered(force)

    def commit(self, nodal: Array, totals: Array) -> None:
        if self._gathered(nodal):
            given = *self._at_points, self._bounds, self._jack_forces, self.history_values
            self._backend.fused(_commit, *given, totals=totals[0, :2])

    def review(self) -> None:
        self._last_forces.fill(0.0)

    def add_tangent_change(self, nodal: Array, share: Array, matrix: BlockMatrix) -> None:
        if self._gathered(nodal):
            given = *self._at_points, self._bounds, self._last_forces, share
            self._backend.fused(_tangent_change, *given, self._assembly.moduli)
            self._add_moduli(share, matrix)

    # Stages and time

    def set_acting(self, is_acting: HostArray) -> None:
        super().set_acting(is_acting)
        self.set_time(self._time)

    def set_time(self, time: float) -> None:
        self._time = time
        if self.has_own_load and len(self._numbers):
            self._jack_forces[...] = self._backend.to_device(self._jack_forces_at(time))

    def add_own_load(self, earlier: float, later: float, force: Array) -> None:
        if self.has_own_load and len(self._numbers):
            pulls = np.zeros(self._values.shape)
            pulls[:, 0] = self._jack_forces_at(earlier) - self._jack_forces_at(later)
            self._values[...] = self._backend.to_device(pulls)
            self._add_scattered(force)

    def _jack_forces_at(self, time: float) -> HostArray:
        is_jack = self._is_acting & (self._jack_stages >= 0)
        if not is_jack.any():
            return np.zeros(len(is_jack))
        share = self._timeline.stage_share(int(self._jack_stages[is_jack][0]), time)
        return np.asarray(share * is_jack * self._limits.prestress)

    def activate(self, added: Sequence[Region], nodal: Array) -> None:
        """New links start free of stress, but a tendon takes over the force of its jack."""
        super().activate(added, nodal)
        stiffness = self._resolved.stiffness[self._numbers, 0]
        is_locked = self._is_new & (stiffness > 0) & (self._limits.prestress != 0)
        if is_locked.any():
            stretches = np.zeros(self._rest.shape)
            stretches[is_locked, 0] = self._limits.prestress[is_locked] / stiffness[is_locked]
            self._rest -= self._backend.to_device(stretches)

    def resisted_motion(self, before: Array, after: Array) -> float:
        """Only a link that neither yields nor pulls out resists with no limit."""
        if not len(self._numbers):
            return 0.0
        stretches = []
        for nodal in (before, after):
            self._gathered(nodal)
            stretches.append(self._backend.host_copy(self._values)[:, 0])
        slipping_bars = self._bar_of_spring[self._per_bar == 0]
        is_unbounded = self._is_acting & (self._jack_stages < 0) & np.isinf(self._limits.pull)
        is_unbounded &= ~np.isin(self._bar_of_spring[self._numbers], slipping_bars)
        change = stretches[1] - stretches[0]
        resisted = np.where(self._limits.push > 0, abs(change), change)
        return float(resisted[is_unbounded].max(initial=0.0))

    # Results

    def accepted_forces(self, nodal: Array) -> HostArray:
        """The `history_values` of the accepted state, which a resumed run has yet to commit."""
        if self._gathered(nodal):
            given = *self._at_points, self._bounds, self._jack_forces
            self._backend.fused(_trial_force, *given, totals=self._backend.xp.empty(2))
        return self._backend.host_copy(self._values)[:, 0]

    def axial_forces(self, values: HostArray, ranks: Ranks) -> HostArray:
        """The force in one bar at the springs of all ranks, from this one's `history_values`."""
        forces = np.zeros(len(self._per_bar))
        forces[self._numbers] = values[: len(self._numbers)]
        return np.asarray(ranks.reduce(forces) * self._per_bar)

    def history_row(self, values: HostArray, ranks: Ranks) -> HostArray:
        """Each named bar's force of greatest size."""
        forces = self.axial_forces(values, ranks)
        order = np.lexsort((-abs(forces), self._bar_of_spring))
        return np.asarray(forces[order[self._bar_of_spring[order].searchsorted(self._named)]])


def _forces(
    xp: Namespace, values: Array, rest: Array, stiffness: Array, bounds: Array
) -> tuple[Array, Array]:
    """The elastic trial force, and that force returned to within its bounds."""
    trial = stiffness[0] * (values[0] - rest[0])
    return trial, xp.minimum(xp.maximum(trial, -bounds[1]), bounds[0])


def _trial_force(
    xp: Namespace, values: Array, rest: Array, stiffness: Array, bounds: Array, jacks: Array
) -> list[Sum]:
    trial, force = _forces(xp, values, rest, stiffness, bounds)
    totals = [Sum(xp.where(force != trial, 1.0, 0.0)), Sum(trial * (values[0] - rest[0]))]
    values[0] = force + jacks
    return totals


def _commit(
    xp: Namespace, values: Array, rest: Array, stiffness: Array, bounds: Array, jacks: Array,
    out: Array,
) -> list[Sum]:  # fmt: skip
    trial, force = _forces(xp, values, rest, stiffness, bounds)
    compliance = 1 / xp.where(stiffness[0] > 0, stiffness[0], 1.0)
    flow = xp.where(force == 0, 0.0, (trial - force) * compliance)  # a slack link keeps its length
    rest[0] += flow
    out[...] = force + jacks
    return [Sum(force * force * compliance / 2), Sum(force * flow)]


def _tangent_change(
    xp: Namespace, values: Array, rest: Array, stiffness: Array, bounds: Array, last: Array,
    share: Array, moduli: Array,
) -> None:  # fmt: skip
    """A spring whose force has reversed since the `last` tangent takes the secant to that force.

    It has jumped over its narrow elastic range, and with no stiffness it would jump back. This is
    the tangent of the primal-dual method of Chan, Golub and Mulet (1999).
    """
    trial, force = _forces(xp, values, rest, stiffness, bounds)
    secant = xp.where(force * last < 0, (force - last) / xp.where(trial != 0, trial, 1.0), 0.0)
    kept = xp.minimum(xp.maximum(secant, _LEAST_TANGENT), 1.0)
    last[...] = force
    moduli[...] = 0.0
    moduli[0, 0] = xp.where(force != trial, (kept - 1) * share * stiffness[0], 0.0)
