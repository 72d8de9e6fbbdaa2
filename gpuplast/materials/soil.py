"""What the frictional, perfectly plastic materials share."""

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError, log
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Parameter, Response, State, parameter
from gpuplast.materials.principal import from_principal
from gpuplast.materials.pyramid import Return, tangent_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Ground(Material):
    """The base of soil and rock, with their strength reduction and their rule of flow.

    Flow is associated, unless there is a `dilation_angle` ψ and `flow` is "non-associated".
    With "davis", ψ instead multiplies c and tan φ by cos ψ cos φ / (1 − sin ψ sin φ).
    """

    dilation_angle: Parameter = parameter(at_least=0, below=90, default=None)
    flow: str = "davis"

    _reduction: float = field(default=1.0, init=False, repr=False)

    def __post_init__(self) -> None:
        checks.choice(self.flow, "flow", ("davis", "non-associated"))
        if self.flow != "davis" and self.dilation_angle is None:
            raise InputError("non-associated flow needs one. Add it.", "dilation_angle")

    @property
    def symmetric(self) -> bool:
        return self.flow == "davis"

    def weakened(self, factor: float) -> Self:
        weak = copy.copy(self)
        object.__setattr__(weak, "_reduction", factor)
        return weak

    def reduced_slope(self, xp: Namespace, degrees: Array) -> Array:
        return xp.tan(degrees * (np.pi / 180)) / self._reduction

    def state_after_return(self, state: State, relaxation: Array, plastic: Array) -> State:
        """The state once plastic flow has taken the stress `relaxation` off the trial stress."""
        flow = voigt.deviator(relaxation)
        flow *= plastic / (2 * self.shear)
        distortion = (2 / 3) ** 0.5 * voigt.norm(flow)
        flow[:3] += plastic * voigt.trace(relaxation) / (9 * self.bulk)
        return {
            "plastic_strain": state["plastic_strain"] + voigt.as_strain(flow),
            "equivalent_plastic_strain": state["equivalent_plastic_strain"] + distortion,
        }

    @property
    def _is_true_flow(self) -> bool:
        return self.flow != "davis"

    @property
    def _has_guide(self) -> bool:
        return self._is_true_flow

    def _davis_factor(self, xp: Namespace, slope: Array) -> Array:
        """Davis's factor on the strength, where the tangent of the friction angle is `slope`."""
        if self.dilation_angle is None or self._is_true_flow:
            return 1.0
        dilation = xp.minimum(self.reduced_slope(xp, self.dilation_angle), slope)
        (sine, cosine), (flow_sine, flow_cosine) = map(sine_and_cosine, (slope, dilation))
        return flow_cosine * cosine / (1 - flow_sine * sine)

    def _response(
        self, xp: Namespace, state: State, trial_stress: Array, trial: Array, directions: Array,
        back: Return, plastic: Array,
    ) -> Response:  # fmt: skip
        """The response that follows from a return of the principal stresses."""
        count = len(trial_stress)
        relaxation = from_principal(xp, trial - back.values, directions, count)
        tangent, guide = (
            partial(tangent_of, xp, jacobian, back.values, trial, directions, self.shear, count)
            for jacobian in (back.jacobian, back.guide)
        )
        new_state = self.state_after_return(state, relaxation, plastic)
        return Response(trial_stress - relaxation, new_state, plastic, tangent, guide)


@dataclass(frozen=True, kw_only=True, eq=False)
class Soil(Ground):
    """A material whose strength is a cohesion and a friction angle."""

    cohesion: Parameter = parameter(at_least=0)
    friction_angle: Parameter = parameter(at_least=0, below=90)

    def strength(self, xp: Namespace) -> tuple[Array, Array, Array]:
        """The c, sin φ and cos φ in effect."""
        slope = self.reduced_slope(xp, self.friction_angle)
        factor = self._davis_factor(xp, slope)
        return factor * self.cohesion / self._reduction, *sine_and_cosine(factor * slope)

    def check(self) -> None:
        if np.any((self.cohesion == 0) & (self.friction_angle == 0)):
            raise InputError(
                "with no friction either, the material has no strength. Make one of them positive.",
                "cohesion",
            )
        if self.dilation_angle is None:
            return
        if np.any(self.dilation_angle > self.friction_angle):
            raise InputError("it is above the friction angle. Lower it.", "dilation_angle")
        if not self._is_true_flow and np.any(self.dilation_angle < self.friction_angle):
            log.warning(
                "A dilation angle below the friction angle is treated by Davis's reduction of "
                "strength: flow is associated, with c and tan(phi) times cos(psi) cos(phi) / "
                '(1 - sin(psi) sin(phi)). For displacements, set flow = "non-associated".'
            )

    def _flow_sine(self, xp: Namespace, sine: Array) -> Array:
        """The sine of the dilation angle in effect, where that of the friction angle is `sine`."""
        if not self._is_true_flow:
            return sine
        return sine_and_cosine(self.reduced_slope(xp, self.dilation_angle))[0]


def sine_and_cosine(slope: Array) -> tuple[Array, Array]:
    cosine = (1 + slope**2) ** -0.5
    return slope * cosine, cosine
