"""Norton's creep, alone or with von Mises plasticity. Its tangent is derived."""

from dataclasses import dataclass

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY, YIELD_MARGIN, Parameter, Response, State, parameter
from gpuplast.materials.hardening import Metal, is_zero
from gpuplast.materials.roots import find_root

# The share of the stress by which the trapezoidal rule may differ from Euler's in one step. Its own
# error is of higher order, and stays below about this share over a whole relaxation.
_TOLERANCE = 0.002
_RELAXED = 1e-3  # of the stress that creep has taken away. Less than that needs no precision


@dataclass(frozen=True, kw_only=True, eq=False)
class Norton(Metal):
    """Creep at the rate `creep_coefficient` · q ** `creep_exponent`, for a von Mises stress q.

    It keeps the volume, and is integrated by the trapezoidal rule. With a `yield_stress` or a
    `hardening_curve`, the material also yields as `VonMises` does.
    """

    creep_coefficient: Parameter = parameter(above=0)
    creep_exponent: Parameter = parameter(at_least=1)

    _gives_tangent, _has_nonlinear_elasticity = False, True

    def __post_init__(self) -> None:
        if self._has_strength:
            super().__post_init__()
        elif not is_zero(self.isotropic_modulus):
            raise InputError("it is missing. Give it, or no isotropic_modulus.", "yield_stress")

    @property
    def hardens(self) -> bool:
        return not self._has_strength or super().hardens

    @property
    def unbounded(self) -> bool:
        return not self._has_strength or super().unbounded

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        tensors = {name: xp.zeros((components, points)) for name in ("creep_strain", "creep_rate")}
        creep = tensors | {"equivalent_creep_strain": xp.zeros(points)}
        return super().initial_state(xp, components, points) | creep | self._kept(xp.zeros(points))

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        half_step, stiffness, power = self.time_step / 2, 3 * self.shear, self.creep_exponent
        crept = state["creep_strain"] + half_step * state["creep_rate"]
        trial_stress = self.elastic_stress(strain - state["plastic_strain"] - crept)
        trial = xp.maximum(voigt.mises(trial_stress), TINY)
        # The other half of the creep is radial. It leaves the `share` x of the trial: x + c xⁿ = 1.
        fluidity = self.creep_coefficient * trial ** (power - 1)
        c = stiffness * half_step * fluidity

        def relaxation(x: Array) -> tuple[Array, Array]:
            return x + c * x**power - 1, 1 + c * power * x ** (power - 1)

        share = find_root(xp, relaxation, 0 * c, 0 * c + 1, 1e-14, (1 + c) ** (-1 / power))
        accumulated, increment, plastic = state["equivalent_plastic_strain"], 0.0, trial < 0
        if self._has_strength:

            def shortfall(increment: Array) -> tuple[Array, Array]:
                strength, slope = self._strength(xp, accumulated + increment)
                viscous = stiffness * half_step * self.creep_coefficient * strength ** (power - 1)
                excess = strength * (1 + viscous) + stiffness * increment - trial
                return excess, slope * (1 + power * viscous) + stiffness

            plastic = share * trial > (1 + YIELD_MARGIN) * self._strength(xp, accumulated)[0]
            most = plastic * trial / stiffness
            increment = find_root(xp, shortfall, 0 * most, most, 1e-14 * trial)
            share = xp.where(plastic, self._strength(xp, accumulated + increment)[0] / trial, share)
        deviator = voigt.deviator(trial_stress)
        direction = voigt.as_strain(1.5 / trial * deviator)
        rate = fluidity * trial * share**power * direction
        travelled = half_step * (_size(state["creep_rate"]) + _size(rate))
        new_state = {
            "plastic_strain": state["plastic_strain"] + increment * direction,
            "equivalent_plastic_strain": accumulated + increment,
            "creep_strain": crept + half_step * rate,
            "creep_rate": rate,
            "equivalent_creep_strain": state["equivalent_creep_strain"] + travelled,
        }
        new_state |= self._kept(share * trial)
        return Response(trial_stress - (1 - share) * deviator, new_state, plastic)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        """The work of creep counts too, at the mean of the stresses before and after."""
        creep = new["equivalent_creep_strain"] - old["equivalent_creep_strain"]
        work = (old["last_mises"][0] + voigt.mises(stress)) / 2 * creep
        return work + super().plastic_work(xp, stress, old, new) if self._has_strength else work

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        return super().hardening_left(xp, state) if self._has_strength else 0.0

    def time_error(
        self, xp: Namespace, old: State, new: State, stress: Array
    ) -> tuple[Array, Array]:
        before, after = old["last_mises"][0], voigt.mises(stress)
        # A point that is loaded as it cools creeps at neither end of a step, but only in between.
        mean = (before + after) / 2
        hump = sum(
            each["last_coefficient"][0] * mean ** each["last_exponent"][0]
            - _size(each["creep_rate"])
            for each in (old, new)
        )
        difference = xp.maximum(self._creep_difference(old, new), self.time_step * hump)
        relaxed = 3 * self.shear * new["equivalent_creep_strain"]
        noise = 1e-6 * voigt.norm(stress)  # a pressure has a deviator that is all round-off
        scale = xp.maximum(before, after) + _RELAXED * relaxed + noise
        return 3 * self.shear * difference / 2, _TOLERANCE * scale

    def _kept(self, mises: Array) -> State:
        """What the next step must know of this one. Each is a row, so that it makes no field."""
        zero = 0 * mises
        return {
            "last_mises": mises[None],
            "last_coefficient": (self.creep_coefficient + zero)[None],
            "last_exponent": (self.creep_exponent + zero)[None],
        }

    def _creep_difference(self, old: State, new: State) -> Array:
        return self.time_step * _size(new["creep_rate"] - old["creep_rate"])

    @property
    def _has_strength(self) -> bool:
        return self.yield_stress is not None or self.hardening_curve is not None


def _size(strain: Array) -> Array:
    """The equivalent value √(2/3 ε : ε) of a strain that keeps the volume."""
    squares = strain * strain
    return (2 / 3 * (voigt.trace(squares) + squares[3:].sum(axis=0) / 2)) ** 0.5
