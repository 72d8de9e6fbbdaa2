"""Following the loads through time at finite strain, where the body may buckle or snap."""

from typing import Any

from gpuplast.analysis.control import LoadControl
from gpuplast.analysis.finite.kinking import warn_of_kink
from gpuplast.analysis.finite.newton import FiniteNewton
from gpuplast.analysis.finite.snapping import (
    has_jumped,
    has_released_energy,
    has_turned_off_its_guess,
    may_have_snapped,
)
from gpuplast.analysis.finite.stability import Stability
from gpuplast.analysis.increments import MAX_CUTS, Increment
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.staging import Staging
from gpuplast.analysis.stepping import Stepper
from gpuplast.arrays import Array
from gpuplast.errors import log

# How closely a loss of stability is located, as a share of an increment and of the leg so far.
_SHARPEST = 2**-6
_WORTH_BENDING = 0.1  # of a first guess's residual: the least force of curving that matters in it
_FOLLOW_THE_PATH = 'To follow a load past its peak, set analysis.type = "arc-length".'


class FiniteStepper(Stepper):
    """A stepper that cuts back an increment which loses stability, and reports one that must.

    A long increment can miss the turn that an imperfection gives the path, and end on an unstable
    branch nearby. Shorter ones follow the turn. A perfect structure has none, and goes on unstable.
    """

    newton: FiniteNewton
    _UNSTABLE = (
        "the equilibrium is unstable from there on, and a real body would leave it, by bending "
        "aside or by forming a neck or a band. The run goes on along the unstable path. To follow "
        "the buckled shape, add a small imperfection or side load."
    )

    def __init__(
        self, newton: FiniteNewton, loading: Loading, staging: Staging, adaptive: bool
    ) -> None:
        super().__init__(newton, loading, staging, adaptive)
        self.is_stable = True  # of the accepted state
        self.buckling_load_factor: float | None = None  # at the first loss of stability
        self._stability = Stability(newton) if self.body.layout.kinematics.is_finite else None
        self._is_trial_stable, self._has_snapped, self._has_kinked = True, False, False
        self._guess: Array = None
        self._curving: Array = None  # of the increment to the trial
        self._bend = self.body.backend.xp.zeros_like(self.increment)  # of the last step

    def columns(self) -> dict[str, float]:
        return super().columns() | ({"stable": int(self.is_stable)} if self._stability else {})

    def findings(self) -> dict[str, Any]:
        return {"buckling_load_factor": self.buckling_load_factor} if self._stability else {}

    def numbers(self) -> dict[str, Any]:
        checks = self._stability.checks if self._stability else 0
        return super().numbers() | {
            "stability": [self.is_stable, self.buckling_load_factor, checks]
        }

    def nodal_state(self) -> dict[str, Array]:
        return super().nodal_state() | {"bend": self._bend}

    def restore(self, numbers: dict[str, Any]) -> None:
        super().restore(numbers)
        self.is_stable, self.buckling_load_factor, checks = numbers["stability"]
        if self._stability:
            self._stability.checks = checks

    def advance(self) -> bool:
        self._prepare_newton()
        return super().advance()

    def accept(self, control: LoadControl) -> None:
        body, newton = self.body, self.newton
        if body.backend.norm(body.free * self._curving) > _WORTH_BENDING * newton.residuals[0]:
            change = body.trial.displacement - body.accepted.displacement
            self._bend = newton.bend(change, self._curving)
        else:
            self._bend.fill(0.0)
        super().accept(control)

    def _extrapolated(self, ratio: float) -> Array:
        """A guess on the parabola through the last two states, on which cells turn unstretched."""
        return super()._extrapolated(ratio) + ratio * (1 + ratio) * self._bend

    def _prepare_newton(self) -> None:
        self.newton.seeks_minimum, self.newton.last_increment = self.is_stable, self.increment

    def _linear_start(self, time: float, force: Array, prescribed: Array) -> Array:
        loading, now = self.loading, self.progress.time
        self.body.solid.set_time_step(0.0)
        start = self.newton.tangent_start(
            force, prescribed, lambda share: loading.set_temperatures(now + share * (time - now))
        )
        self._set_time(time)
        return start

    def _solve_from(self, start: Array, control: LoadControl) -> bool:
        self._guess = start
        return super()._solve_from(start, control)

    # Stability

    def _allows(self, found: Increment) -> bool:
        newton, guess = self.newton, self._guess
        is_sharp = found.size <= self._sharp_size(found.end)
        self._has_snapped = self.is_stable and (
            has_jumped(newton, guess, found.control.force)
            or (is_sharp and has_released_energy(newton, guess))
        )
        if self._has_snapped and not is_sharp:
            return False
        self._examine_trial()
        if is_sharp or not self.is_stable:
            return True
        if not self._is_trial_stable or may_have_snapped(newton, self._curving):
            return False
        is_heated = self.loading.is_heated_between(self.progress.time, found.end)
        return not (is_heated and has_turned_off_its_guess(newton, guess, self._curving))

    def _sharp_size(self, end: float) -> float:
        """The size of an increment to `end` that is not cut back further to locate buckling."""
        timeline, usual = self._timeline, self._increments.usual(self.progress.time)
        so_far = end - timeline.leg_times[timeline.legs_begun(end) - 1]
        return 1.01 * max(_SHARPEST * min(usual, so_far), usual / 2 ** (MAX_CUTS - 1))

    def _examine_trial(self) -> None:
        body, end = self.body, self.body.trial.displacement
        self._is_trial_stable = not self._stability or self._stability.of_trial()
        self._curving = self.newton.curving(end, end - body.accepted.displacement)

    def _step_on(self) -> None:
        factor, time = self.progress.load_factor, self.progress.time
        super()._step_on()
        place = f"beyond load factor {factor:.6g} (time {time:.6g})"
        if self._has_snapped:
            for vector in (self.increment, self._bend):  # they are no guide to the next step
                vector.fill(0.0)
            how = f"the body snaps through to a distant equilibrium. {_FOLLOW_THE_PATH}"
            self._report_buckling(factor, place, how)
        self._take_over_stability(factor, place)
        if not self._has_kinked and self.progress.time in self._timeline.leg_times:
            self._has_kinked = warn_of_kink(self.body)

    def _take_over_stability(self, factor: float, place: str) -> None:
        """If the accepted step has lost stability, report it at `factor`, or in words `place`."""
        if self.is_stable and not self._is_trial_stable:
            self._report_buckling(factor, place, self._UNSTABLE)
        self.is_stable = self._is_trial_stable

    def _report_buckling(self, factor: float, place: str, how: str) -> None:
        if self.buckling_load_factor is None:
            self.buckling_load_factor = factor
        if any(region.formulation.name == "incompatible" for region in self.body.layout.regions):
            how += (
                " Cells with incompatible modes also buckle by themselves, once they are squeezed "
                "by tens of percent. Other cells then avoid it."
            )
        log.warning("Buckling %s: %s", place, how)

    def _likely_cause(self) -> str:
        if self._controller.was_refused or not self._stability:
            return super()._likely_cause()
        if not self.is_stable:
            return (
                "The body has buckled before, and its unstable path ends here. To follow the "
                "buckled shape, add a small imperfection or side load."
            )
        return (
            "The load has probably reached its peak, where the body collapses, necks or buckles. "
            f"Lower it, or prescribe a displacement instead. {_FOLLOW_THE_PATH}"
        )
