"""Drucker-Prager perfect plasticity, with the returns to the cone and to its apex."""

from dataclasses import dataclass
from functools import partial
from math import sqrt

from gpuplast import checks
from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY, YIELD_MARGIN, Response, State
from gpuplast.materials.soil import Soil


@dataclass(frozen=True, kw_only=True, eq=False)
class DruckerPrager(Soil):
    """Drucker-Prager perfect plasticity, whose flow is chosen as `MohrCoulomb`'s is.

    It yields where |dev σ| / √2 + η tr(σ) / 3 = c.
    `match` fits η and c to Mohr-Coulomb's `cohesion` and `friction_angle`: for the same collapse
    load in "plane-strain", or through its "inner" (extension) or "outer" (compression) edges.
    """

    match: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice(self.match, "match", ("plane-strain", "inner", "outer"))

    def cone(self, xp: Namespace) -> tuple[Array, Array]:
        """The cone's slope η, and its strength c."""
        cohesion, sine, cosine = self.strength(xp)
        factor = self._fit(sine)
        return factor * sine, factor * cosine * cohesion

    def _fit(self, sine: Array) -> Array:
        if self.match == "plane-strain":
            return 3 / (9 + 3 * sine**2) ** 0.5
        return 6 / (sqrt(3) * (3 + sine if self.match == "inner" else 3 - sine))

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        bulk, shear = self.bulk, self.shear
        slope, strength = self.cone(xp)
        flow_sine = self._flow_sine(xp, self.strength(xp)[1])
        dilation = self._fit(flow_sine) * flow_sine
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial_mean = voigt.trace(trial_stress) / 3
        direction = voigt.deviator(trial_stress)
        trial_radius = xp.maximum(voigt.norm(direction), TINY)
        direction /= trial_radius
        overstress = trial_radius / sqrt(2) + slope * trial_mean - strength
        plastic = overstress > YIELD_MARGIN * (strength + trial_radius)

        multiplier = xp.maximum(overstress, 0) / (shear + bulk * slope * dilation)
        radius = xp.maximum(trial_radius - sqrt(2) * shear * multiplier, 0)
        on_cone = radius > 0  # the return would otherwise cross the axis, so it ends at the apex
        apex = strength / xp.maximum(slope, TINY)
        mean = xp.where(on_cone, trial_mean - bulk * dilation * multiplier, apex)
        stress = radius * direction
        stress[:3] += mean

        def tangent(friction: Array) -> Array:
            # On the cone: K I⊗I + 2G (1 − s) I_dev + 2G s n⊗n − flow⊗normal / h. At the apex: 0.
            shrinkage = 1 - radius / trial_radius
            flow, normal = sqrt(2) * shear * direction, sqrt(2) * shear * direction
            flow[:3] += bulk * dilation
            normal[:3] += bulk * friction
            result = voigt.outer(on_cone * (2 * shear * shrinkage) * direction, direction)
            result -= voigt.outer(
                (on_cone & plastic) / (shear + bulk * friction * dilation) * flow, normal
            )
            return voigt.add_isotropic(result, on_cone * bulk, shear * (1 - shrinkage))

        new_state = self.state_after_return(state, trial_stress - stress, plastic)
        tangents = partial(tangent, slope), partial(tangent, dilation)
        return Response(stress, new_state, plastic | ~on_cone, *tangents)
