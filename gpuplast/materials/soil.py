"""What the frictional, perfectly plastic materials share."""

import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Parameter, State, parameter


@dataclass(frozen=True, kw_only=True, eq=False)
class Soil(Material):
    cohesion: Parameter = parameter(at_least=0)
    friction_angle: Parameter = parameter(at_least=0, below=90)

    _reduction: float = field(default=1.0, init=False, repr=False)

    def weakened(self, factor: float) -> Self:
        weak = copy.copy(self)
        object.__setattr__(weak, "_reduction", factor)
        return weak

    def strength(self, xp: Namespace) -> tuple[Array, Array, Array]:
        """The c, sin φ and cos φ in effect."""
        slope = self.reduced_slope(xp, self.friction_angle)
        return self.cohesion / self._reduction, *sine_and_cosine(slope)

    def reduced_slope(self, xp: Namespace, degrees: Array) -> Array:
        return xp.tan(degrees * (np.pi / 180)) / self._reduction

    def check(self) -> None:
        if np.any((self.cohesion == 0) & (self.friction_angle == 0)):
            raise InputError(
                "with no friction either, the material has no strength. Make one of them positive.",
                "cohesion",
            )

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


def sine_and_cosine(slope: Array) -> tuple[Array, Array]:
    cosine = (1 + slope**2) ** -0.5
    return slope * cosine, cosine
