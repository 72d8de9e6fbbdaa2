"""Hoek-Brown perfect plasticity, as the envelope of the Mohr-Coulomb pyramids that touch it."""

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError, log
from gpuplast.materials import voigt
from gpuplast.materials.base import YIELD_MARGIN, Parameter, Response, State, parameter
from gpuplast.materials.principal import principal
from gpuplast.materials.pyramid import Plane, Return, either, to_pyramid
from gpuplast.materials.roots import find_root
from gpuplast.materials.soil import Ground, sine_and_cosine

_STEEPEST = 1e6  # the pyramid that stands for the tip, which is within a millionth of σci of it
_DEEPEST = 20.0  # ln w, at a confinement far beyond any rock's

_Jet = tuple[Array, Array, Array]  # a value, and its first two derivatives


class _Touch(NamedTuple):
    """The return to the pyramid that touches the envelope at one place."""

    back: Return
    plastic: Array
    apex: Array
    steepness: Array
    miss: Array  # σ1 after it, less σ1 of that place
    slope: Array  # of the miss, by ln w
    bending: Array  # how the direction of flow turns with ln w, times the multiplier


@dataclass(frozen=True, kw_only=True, eq=False)
class HoekBrown(Ground):
    """Generalised Hoek-Brown perfect plasticity, for rock.

    It yields where σ1 − σ3 = σci wᵃ, with w = s − mb σ1 / σci and tension positive.
    σci is the `intact_strength`. `gsi`, `mi` and `disturbance` may give `mb`, `s` and `a`, after
    Hoek, Carranza-Torres and Corkum (2002). `dilation_angle` and `flow` are as for `MohrCoulomb`,
    with the friction angle of the envelope at each stress, which also bounds the dilation.
    """

    intact_strength: Parameter = parameter(above=0)
    mb: Parameter = parameter(above=0, default=None)
    s: Parameter = parameter(at_least=0, default=None)
    a: Parameter = parameter(above=0, below=1, default=None)
    gsi: Parameter = parameter(above=0, below=100.001, default=None)
    mi: Parameter = parameter(above=0, default=None)
    disturbance: Parameter = parameter(at_least=0, below=1.001, default=None)

    _is_on_path: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.ranges().keys() & {"mb", "s", "a", "gsi", "mi", "disturbance"}
        if given not in ({"mb", "s", "a"}, {"gsi", "mi"}, {"gsi", "mi", "disturbance"}):
            raise InputError("give either mb, s and a, or gsi and mi with or without disturbance.")

    def check(self) -> None:
        if self.dilation_angle is not None and not self._is_true_flow:
            log.warning(
                "A dilation angle is treated by Davis's reduction of strength, with associated "
                'flow. For displacements, set flow = "non-associated".'
            )

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        state = super().initial_state(xp, components, points)
        return state | ({"last_steepness": xp.zeros((1, points))} if self._is_on_path else {})

    def constants(self, xp: Namespace) -> tuple[Array, Array, Array]:
        """The rock mass's constants mb, s and a."""
        if self.gsi is None:
            return self.mb, self.s, self.a
        gsi, disturbance = self.gsi, 0.0 if self.disturbance is None else self.disturbance
        mb = self.mi * xp.exp((gsi - 100) / (28 - 14 * disturbance))
        s = xp.exp((gsi - 100) / (9 - 3 * disturbance))
        return mb, s, 1 / 2 + (xp.exp(-gsi / 15) - float(np.exp(-20 / 3))) / 6

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        mb, s, a = self.constants(xp)
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial, directions = principal(xp, trial_stress)
        size = abs(trial[0]) + abs(trial[2]) + s * self.intact_strength / mb

        last = state["last_steepness"][0] if self._is_on_path else None

        def equation(place: Array) -> tuple[Array, Array]:
            touch = self._touch(xp, trial, size, place, last)
            return touch.miss, touch.slope

        low = xp.log(_STEEPEST / (a * mb)) / (a - 1) + 0 * size
        at_tip = equation(low)[0] >= 0
        guess = xp.log(xp.maximum(s - mb * trial[0] / self.intact_strength, xp.exp(low)))
        high = xp.where(at_tip, low, _DEEPEST)
        place = find_root(xp, equation, low, high, 1e-14 * size, xp.minimum(guess, high))
        back, plastic, apex, steepness, _, slope, bending = self._touch(
            xp, trial, size, place, last
        )

        def bent(jacobian: Array) -> Array:
            """The Jacobian, given that the place and the direction of flow move with strain."""
            turn = bending / (slope + bending * (back.jacobian[0, 0] - jacobian[0, 0]))
            return jacobian + voigt.outer(xp.where(at_tip, 0.0, turn) * jacobian[:, 0], jacobian[0])

        back = back._replace(jacobian=bent(back.jacobian), guide=bent(back.guide))
        back = either(
            xp, plastic & (back.values[0] <= back.values[2]), Return(apex, 0.0, 0.0), back
        )
        response = self._response(xp, state, trial_stress, trial, directions, back, plastic)
        if not self._is_on_path:
            return response
        return replace(
            response, state=response.state | {"last_steepness": (plastic * steepness)[None]}
        )

    @property
    def _has_guide(self) -> bool:
        return self._is_true_flow or self._is_on_path

    def _on_path(self) -> Self:
        """The material for a load path.

        Associated flow then has the mean direction of a step that lowers the confinement.
        The direction at its end is far more dilatant, and would need ten times the steps.
        """
        changed = copy.copy(self)
        object.__setattr__(changed, "_is_on_path", not self._is_true_flow)
        return changed

    def _touch(self, xp: Namespace, trial: Array, size: Array, place: Array, last: Array) -> _Touch:
        """Return to the pyramid σ1 − σ3 = N (apex − σ1) that touches at ln w = `place`.

        No strength reduction moves that apex.
        """
        mb, s, a = self.constants(xp)
        steepness, rate, curvature = self._steepness(xp, place)
        reach = self.intact_strength / mb * (1 / a - 1) * xp.exp(place)
        apex = s * self.intact_strength / mb + reach
        dilatancy, turning = steepness, rate
        if self._is_true_flow:
            most = _from_tangent(xp, self.reduced_slope(xp, self.dilation_angle))[0]
            dilatancy, turning = xp.minimum(steepness, most), rate * (steepness < most)
        elif last is not None:
            is_rising = (last > 0) & (last < steepness)
            dilatancy = xp.where(is_rising, xp.sqrt(last * steepness), steepness)
            turning = xp.where(is_rising, dilatancy / (2 * steepness) * rate, rate)
        surface, flow = Plane(1 + steepness, 1.0), Plane(1 + dilatancy, 1.0)
        excess = trial[0] - trial[2] - steepness * (apex - trial[0])
        plastic, lame = excess > YIELD_MARGIN * size, self.bulk - 2 / 3 * self.shear
        back = to_pyramid(xp, trial, self.shear, lame, surface, steepness * apex, flow, plastic)
        miss = back.values[0] - apex - reach * steepness / rate
        bending = back.multiplier * turning
        slope = -reach * (2 + steepness / rate * (1 - curvature / rate))
        slope = slope - bending * back.jacobian[0, 0] - back.relief[0] * rate * miss
        return _Touch(back, plastic, apex, steepness, miss, slope, bending)

    def _steepness(self, xp: Namespace, place: Array) -> _Jet:
        """The steepness N, after strength reduction and Davis's factor have acted on tan φ."""
        mb, _, a = self.constants(xp)
        n = a * mb * xp.exp((a - 1) * place)
        scale = 1 / (2 * xp.sqrt(1 + n) * self._reduction)
        by_n = n * scale, scale * (2 + n) / (2 + 2 * n), -scale * (4 + n) / (2 + 2 * n) ** 2
        friction = _chain(by_n, (n, (a - 1) * n, (a - 1) ** 2 * n))
        if self.dilation_angle is not None and not self._is_true_flow:
            friction = _chain(self._davis(xp, friction[0]), friction)
        return _chain(_from_tangent(xp, friction[0]), friction)

    def _davis(self, xp: Namespace, friction: Array) -> _Jet:
        dilation = self.reduced_slope(xp, self.dilation_angle)
        sine, cosine = sine_and_cosine(xp.minimum(dilation, friction))
        secant = xp.sqrt(1 + friction**2)
        divisor = secant - sine * friction
        rate = cosine / (secant * divisor**2)
        bend = friction / secant**2 + 2 * (friction / secant - sine) / divisor
        return cosine * friction / divisor, rate, -rate * bend * (dilation < friction)


def _from_tangent(xp: Namespace, slope: Array) -> _Jet:
    """N = 2 sin φ / (1 − sin φ), as a function of tan φ."""
    secant = xp.sqrt(1 + slope**2)
    rate = 2 * (slope + secant) ** 2 / secant
    return 2 * slope * (slope + secant), rate, rate * (2 - slope / secant) / secant


def _chain(outer: _Jet, inner: _Jet) -> _Jet:
    return outer[0], outer[1] * inner[1], outer[2] * inner[1] ** 2 + outer[1] * inner[2]
