"""Limit loads and safety factors.

Both searches raise the work of the loads step by step, and solve for the factor. Collapse is where
the factor stops rising: a plateau of converged steps, never a failure of Newton's method.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.analysis.control import (
    LoadControl,
    ReducedStrength,
    ScaledLoad,
    WorkControl,
    weaken,
)
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.stepping import HARD, MAX_CUTS, PathStepper
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError, log

_MAX_WORK = 2.0**16  # times that of the first step
_MAX_STEPS = 200
_MAX_REDUCTION = 100.0
# The growth of the work in a step at which it takes control. It must be early: a direct step past
# collapse is slow to fail, and a small slide in a large body adds little work.
_STIRRING = 5e-4
_ROUGH_PLATEAU = 0.02


@dataclass(frozen=True)
class _Plateau:
    factor: float
    change: float  # of the factor, relative, over the last doubling of the work


class CollapseSearch(PathStepper):
    """Its path applies what is held. Each step after that takes one unit of time."""

    result_key: str

    def __init__(self, newton: Newton, loading: Loading, count: int, tolerance: float) -> None:
        super().__init__(newton, loading, (0.0, 0.0), [count], adaptive=False)
        self._tolerance = tolerance
        self._held = loading.force(loading.factors(1))
        self._unbounded = all(material.unbounded for material in self.body.materials)

    @property
    def share_done(self) -> float | None:
        return None

    def advance(self) -> bool:
        progress = self.progress
        if progress.finished:
            return False
        if len(progress.curve) > _MAX_STEPS:
            raise ConvergenceError(self._failure())
        if progress.curve:
            self._search_step()
        else:
            self._begin()
        progress.finished = self._is_finished()
        if progress.finished:
            self._say_doubts()
        return True

    def findings(self) -> dict[str, Any]:
        plateau = self._plateau() if self.progress.finished else None
        return {
            self.result_key: plateau and plateau.factor,
            "last_change": plateau and plateau.change,
            "largest_factor": max((factor for _, factor in self.progress.curve), default=None),
            "collapsed": plateau is not None if self.progress.finished else None,
        }

    @abstractmethod
    def _begin(self) -> None:
        """Accept a step that leads to the start of the curve."""

    @abstractmethod
    def _control(self, factor: float) -> WorkControl:
        """The control of a step that is expected to end at `factor`."""

    def _search_step(self) -> None:
        """Extrapolate the last step, by the ratio `progress.size`."""
        progress = self.progress
        (_, earlier), (_, factor) = progress.curve[-2:]
        for _ in range(MAX_CUTS):
            start = (
                self.body.accepted.displacement + progress.size * self.body.free * self.increment
            )
            control = self._control(factor + progress.size * (factor - earlier) / 2)
            before = self.newton.iterations
            if self.attempt(start, control):
                self._record(control.pattern, control.factor)
                origin, last, now = (progress.curve[k][0] for k in (0, -2, -1))
                growth = 2.0 if self.newton.iterations - before <= HARD else 1.0
                progress.size = min(growth, (now - origin) / (now - last))
                return
            progress.size /= 2
        raise ConvergenceError(self._failure())

    def _failure(self) -> str:
        if not self.progress.curve:
            return (
                f"no equilibrium was found beyond {self.progress.time:.4g} of the loads that are "
                "held. They alone are probably beyond collapse: lower them, or do not hold them."
            )
        return (
            f"Newton's method failed at a factor of {self.progress.curve[-1][1]:.6g}, before a "
            "plateau showed, so that is only a lower bound. Raise solver.max_iterations or "
            'analysis.tolerance, or use solver.linear = "direct".'
        )

    def _work(self, pattern: Array) -> float:
        return self.body.backend.dot(pattern, self.body.accepted.displacement)

    def _record(self, pattern: Array, factor: float) -> None:
        self.progress.curve.append([self._work(pattern), factor])
        self.progress.time += 1

    def _changes(self) -> list[_Plateau]:
        """For each step under work control."""
        if not self.progress.controls_work:
            return []
        works, factors = np.array(self.progress.curve).T
        works = np.maximum.accumulate(works - works[0])
        halfway = np.interp(works / 2, works, factors)
        # Before the work has grown by a good part, a doubling of its growth shows nothing.
        grown = works > 0.02 * abs(self.progress.curve[0][0])
        return [
            _Plateau(float(factor), float(abs(1 - before / factor)))
            for factor, before in zip(factors[grown], halfway[grown], strict=True)
            if factor > 0
        ]

    def _plateau(self) -> _Plateau | None:
        flattest = min(self._changes(), key=lambda each: each.change, default=None)
        if (
            self._unbounded
            or not flattest
            or flattest.change > max(_ROUGH_PLATEAU, self._tolerance)
        ):
            return None
        return flattest

    def _is_finished(self) -> bool:
        if plateau := self._plateau():
            steepens = self._changes()[-1].change > 1.3 * plateau.change
            if plateau.change <= self._tolerance or steepens:
                return True
        works = [work for work, _ in self.progress.curve]
        return len(works) > 2 and works[-1] - works[0] > _MAX_WORK * self._first_work(works)

    def _first_work(self, works: list[float]) -> float:
        return works[1] - works[0]

    def _say_doubts(self) -> None:
        plateau = self._plateau()
        if not plateau:
            log.warning(
                "No collapse was found: the factor reached %.4g and was still rising. Hardening, "
                "confinement, an elastic part or cells that lock can carry any load.",
                self.progress.curve[-1][1],
            )
        elif plateau.change > self._tolerance:
            log.warning(
                "The plateau is not flat: at best the factor changed by %.2g%% as the work "
                'doubled. The cells lock; refine the mesh, or set model.formulation = "b-bar".',
                100 * plateau.change,
            )


class LimitLoad(CollapseSearch):
    result_key = "limit_load_factor"

    def __init__(self, newton: Newton, loading: Loading, count: int, tolerance: float) -> None:
        super().__init__(newton, loading, count, tolerance)
        self._pattern = loading.force(loading.factors(2) - loading.factors(1))

    def _control(self, factor: float) -> WorkControl:
        return ScaledLoad(self._held, self._pattern, factor)

    def _record(self, pattern: Array, factor: float) -> None:
        super()._record(pattern, factor)
        self.progress.load_factor = factor

    def _begin(self) -> None:
        progress = self.progress
        if progress.time < 1 and self.loading.factors(1).any():
            PathStepper.advance(self)
            return
        response = self.newton.solve_elastic(self._pattern, 1e-6)
        factor = self._onset(response) / 2
        origin = self._work(self._pattern)
        for _ in range(MAX_CUTS):
            control = self._control(factor)
            if self.attempt(self.body.accepted.displacement + factor * response, control):
                progress.curve, progress.controls_work, progress.size = [[origin, 0.0]], True, 0.5
                self._record(self._pattern, control.factor)
                return
            factor /= 2
        raise ConvergenceError(
            "no equilibrium was found under any part of the load. A soil without cohesion needs "
            "its weight, as a load with held = true."
        )

    def _onset(self, response: Array) -> float:
        """The power of two at which the elastic `response` to the loads is clearly too stiff."""
        body, dot = self.body, self.body.backend.dot

        def has_softened(factor: float) -> bool:
            force = body.evaluate(body.accepted.displacement + factor * response)
            carried = dot(response, force - body.accepted.internal_force)
            return carried < 0.98 * factor * dot(response, self._pattern)

        softened = has_softened(1.0)
        for power in range(1, 48):
            factor = 2.0 ** (-power if softened else power)
            if has_softened(factor) != softened:
                return factor if softened else factor / 2
        return 1.0


class StrengthReduction(CollapseSearch):
    """The factor is raised directly while the work hardly moves, and only then solved for."""

    result_key = "safety_factor"

    def columns(self) -> dict[str, float]:
        return {**super().columns(), "strength_factor": self.progress.curve[-1][1]}

    def _control(self, factor: float) -> WorkControl:
        return ReducedStrength(self.body, self._held, factor)

    def _begin(self) -> None:
        """Apply the loads, to a soil that is made stronger until it stands."""
        prescribed = self.loading.prescribed(self.loading.factors(1))
        start = self.newton.elastic_start(self._held, prescribed)
        for factor in 0.5 ** np.arange(8):
            weaken(self.body, float(factor))
            if self.attempt(start, LoadControl(self._held)):
                self._record(self._held, float(factor))
                self.progress.load_factor, self.progress.size = 1.0, 0.1
                return
        raise ConvergenceError(
            f"no equilibrium was found even with {1 / factor:.0f} times the strength. Check the "
            "loads, their units, and that no soil without cohesion is pulled apart."
        )

    def _search_step(self) -> None:
        if self.progress.controls_work:
            super()._search_step()
        else:
            self._reduce()

    def _reduce(self) -> None:
        """Raise the factor by the share `progress.size`."""
        progress = self.progress
        work, factor = progress.curve[-1]
        last_rise = factor - progress.curve[-2][1] if len(progress.curve) > 1 else math.inf
        for _ in range(MAX_CUTS):
            present, rise = self.body.accepted.displacement, progress.size * factor
            weaken(self.body, factor + rise)
            start = present + rise / last_rise * self.body.free * self.increment
            if self.attempt(start, LoadControl(self._held)):
                self._record(self._held, factor + rise)
                growth = progress.curve[-1][0] / work - 1
                if growth > _STIRRING:
                    progress.controls_work, progress.size = True, 1.0
                elif growth < _STIRRING / 5:
                    progress.size = min(1.5 * progress.size, 0.15)
                return
            # Collapse may come within this step, and unannounced: push the body on instead.
            control = self._control(factor + rise)
            if self.attempt(present + progress.size / 2 * self.body.free * present, control):
                self._record(self._held, control.factor)
                progress.controls_work, progress.size = True, 1.0
                return
            progress.size /= 3
        raise ConvergenceError(self._failure())

    def _first_work(self, works: list[float]) -> float:
        return abs(works[0]) / 16

    def _is_finished(self) -> bool:
        return self.progress.curve[-1][1] > _MAX_REDUCTION or super()._is_finished()
