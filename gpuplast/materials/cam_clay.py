"""Modified Cam-Clay (Roscoe and Burland, 1968). Its tangent is derived."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import YIELD_MARGIN, Material, Parameter, Response, State, parameter
from gpuplast.materials.roots import solve_equations


@dataclass(frozen=True, kw_only=True, eq=False)
class CamClay(Material):
    """Modified Cam-Clay. It yields where q² = M² p (pc − p), with the pressure p.

    M is the `critical_slope`, and pc starts at the `preconsolidation`. Against ln p, the void ratio
    falls by λ, the `compression_slope`, on first loading, and else by κ, the `swelling_slope`.
    The bulk modulus is (1 + `void_ratio`) p / κ, where p counts as `least_pressure` at least: by
    default a thousandth of the `preconsolidation`. So the clay has no stress at zero strain.
    """

    young: Any = field(default=None, init=False, repr=False)
    poisson: Any = field(default=None, init=False, repr=False)
    shear_modulus: Parameter = parameter(above=0)
    compression_slope: Parameter = parameter(above=0)
    swelling_slope: Parameter = parameter(above=0)
    void_ratio: Parameter = parameter(above=0)
    critical_slope: Parameter = parameter(above=0, below=3)
    preconsolidation: Parameter = parameter(above=0)
    least_pressure: Parameter = parameter(above=0, default=None)

    _gives_tangent, _has_nonlinear_elasticity, _has_guide = False, True, True

    @property
    def shear(self) -> Array:
        return self.shear_modulus

    @property
    def bulk(self) -> Array:
        """The bulk modulus at the `preconsolidation`, which the solver's first guesses use."""
        return self.preconsolidation / self._swelling

    def check(self) -> None:
        if np.any(self.swelling_slope >= self.compression_slope):
            raise InputError("it is not below the compression_slope. Lower it.", "swelling_slope")
        if np.any(2 * self._least >= self.preconsolidation):
            raise InputError(
                "it is not below half the preconsolidation. Lower it.", "least_pressure"
            )

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        size = xp.zeros(points) + self.preconsolidation
        return super().initial_state(xp, components, points) | {"preconsolidation": size}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        elastic_strain, square = strain - state["plastic_strain"], self.critical_slope**2
        trial_deviator = voigt.deviator(voigt.hooke(elastic_strain, 0.0, self.shear))
        trial_square = 1.5 * voigt.inner(trial_deviator, trial_deviator)
        hardening = self.swelling_slope / (self.compression_slope - self.swelling_slope)
        compacted = -voigt.trace(state["plastic_strain"]) / self._swelling

        def returned(compaction: Array) -> tuple[Array, Array]:
            """p and pc after a plastic loss of volume, in units of κ / (1 + e)."""
            squeeze = -voigt.trace(elastic_strain) / self._swelling - compaction
            p = self._least * xp.where(squeeze > 1, xp.exp(squeeze - 1), squeeze)
            return p, self.preconsolidation * xp.exp(hardening * (compacted + compaction))

        def residuals(unknowns: Array) -> list[Array]:
            """The flow rule and the yield condition. The deviator shrinks by 1 + `relaxation`."""
            compaction, relaxation = unknowns
            p, size = returned(compaction)
            normal = relaxation * square / (6 * self.shear * self._swelling) * (2 * p - size)
            radius_square = trial_square / (1 + relaxation) ** 2 / square + (p - size / 2) ** 2
            return [(compaction - normal) / (1 + relaxation), xp.log(4 * radius_square / size**2)]

        p, size = returned(0.0)
        plastic = trial_square / square + p * (p - size) > YIELD_MARGIN * size**2
        compaction, relaxation = solve_equations(xp, residuals, [0.0, 0.0], where=plastic)
        relaxation = xp.where(relaxation < 0, xp.nan, relaxation)  # a root that flows backwards
        p, size = returned(compaction)
        stress = trial_deviator / (1 + relaxation)
        flow = relaxation / (2 * self.shear) * stress
        distortion = (2 / 3) ** 0.5 * voigt.norm(flow)
        stress[:3] -= p
        flow[:3] -= compaction * self._swelling / 3
        new_state = {
            "plastic_strain": state["plastic_strain"] + voigt.as_strain(flow),
            "equivalent_plastic_strain": state["equivalent_plastic_strain"] + distortion,
            "preconsolidation": size,  # for the results
        }
        return Response(stress, new_state, plastic)

    def elastic_energy(self, stress: Array) -> Array:
        p, deviator = -voigt.trace(stress) / 3, voigt.deviator(stress)
        linear = np.minimum(p, self._least)  # NumPy hands a CuPy array to CuPy
        volumetric = self._swelling * (p - linear + linear**2 / (2 * self._least))
        return volumetric + voigt.inner(deviator, deviator) / (4 * self.shear)

    def _strain_at(self, stress: Array) -> Array:
        ratio = -voigt.trace(stress) / 3 / self._least
        strain = voigt.as_strain(voigt.deviator(stress) / (2 * self.shear))
        strain[:3] -= self._swelling / 3 * (np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1)))
        return strain

    def _watched_strain(self, strain: Array, state: State) -> Array:
        """All but the elastic change of volume, most of which stands for the initial stress."""
        watched = strain.copy()
        watched[:3] -= voigt.trace(strain - state["plastic_strain"]) / 3
        return watched

    @property
    def _swelling(self) -> Array:
        return self.swelling_slope / (1 + self.void_ratio)

    @property
    def _least(self) -> Array:
        return self.preconsolidation / 1000 if self.least_pressure is None else self.least_pressure
