"""How far the body is from equilibrium at a displacement, measured with one wait."""

import math
from typing import NamedTuple

from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import combine
from gpuplast.terms.body import Body, TrialTotals


class Measures(NamedTuple):
    """Measures of the body's trial state. All but the last two are norms."""

    residual: float
    displacement: float
    internal_force: float
    load: float
    diagonal_force: float  # diag(K) u, to which the round-off of the residual is proportional
    diagonal_energy: float  # √(u · diag(K) u), likewise for the energy norm
    energy: float
    plastic_count: int
    slope: float  # direction · residual, the rate at which the energy falls along the direction


class Residual:
    """The out-of-balance force on the free unknowns, which `vector` holds."""

    def __init__(self, body: Body, tangent_system: TangentSystem) -> None:
        self._body, self._backend, self._tangent_system = body, body.backend, tangent_system
        self.vector = body.backend.xp.zeros_like(body.free)
        self._totals = body.backend.xp.empty(7)

    def at(
        self, force: Array, start: Array, direction: Array = None, length: float = 0.0
    ) -> Measures:
        """Make start + length · direction the trial, and find its residual."""
        body, backend, trial = self._body, self._backend, self._body.trial
        if direction is not None:
            backend.fused(combine, start, length, direction, trial.displacement)
        body.evaluate(start if direction is None else trial.displacement)
        vectors = body.free, self._tangent_system.stiffness.diagonal, force, *trial
        along = start if direction is None else direction
        backend.fused(_measure, *vectors, along, self.vector, totals=self._totals)
        sums, by_batch = backend.read(self._totals, body.trial_totals)
        *squares, slope = sums.tolist()
        residual, displacement, internal, load, noise, work = map(math.sqrt, squares)
        count, energy = TrialTotals.of(by_batch, backend.ranks)
        return Measures(residual, displacement, internal, load, noise, work, energy, count, slope)

    def imbalance(self, force: Array) -> tuple[HostArray, HostArray]:
        """By how much the reactions miss the loads along each axis, and the sum of their sizes."""
        body, d = self._body, self._body.layout.dimension
        vectors = (each.reshape(-1, d).T for each in (body.free, force, body.trial.internal_force))
        self._backend.fused(_outer_forces, *vectors, totals=self._totals[: 2 * d])
        sums = self._backend.to_host(self._totals)
        return sums[:d], sums[d : 2 * d]


def _measure(
    xp: Namespace, free: Array, diagonal: Array, force: Array, displacement: Array,
    internal_force: Array, direction: Array, residual: Array,
) -> list[Sum]:  # fmt: skip
    residual[...] = free * (force - internal_force)
    vectors = residual, displacement, internal_force, free * force, diagonal * displacement
    squares = [*(each * each for each in vectors), abs(diagonal) * displacement**2]
    return [*map(Sum, squares), Sum(direction * residual)]


def _outer_forces(xp: Namespace, free: Array, force: Array, internal_force: Array) -> list[Sum]:
    outer = xp.where(free > 0, force, internal_force)
    return [Sum(free * (force - internal_force)), Sum(abs(outer))]
