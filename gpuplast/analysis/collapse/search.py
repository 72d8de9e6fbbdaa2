"""What the searches for a limit load and for a safety factor share.

Both raise the work of the loads step by step, and solve for the factor. Collapse is where the
factor stops rising: a plateau of converged steps, never a failure of Newton's method.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.analysis.control import WorkControl
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.stepping import HARD, MAX_CUTS, PathStepper
from gpuplast.arrays import Array
from gpuplast.errors import ConvergenceError, log

_MAX_WORK = 2.0**16  # times that of the first step
_MAX_STEPS = 200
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
