"""Drucker-Prager perfect plasticity, with the returns to the cone and to its apex."""

from dataclasses import dataclass
from math import sqrt

from gpuplast import checks
from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY, YIELD_MARGIN, Response, State
from gpuplast.materials.soil import Soil


@dataclass(frozen=True, kw_only=True, eq=False)
class DruckerPrager(Soil):
    """Yields where |dev σ| / √2 + η tr(σ) / 3 = c, with associated flow.

    `match` fits η and c to Mohr-Coulomb's `cohesion` and `friction_angle`: for the same collapse
    load in "plane-strain", or through its "inner" (extension) or "outer" (compression) edges.
    """

    match: str

    def __post_init__(self) -> None:
        checks.choice(self.match, "match", ("plane-strain", "inner", "outer"))

    def cone(self, xp: Namespace) -> tuple[Array, Array]:
        """η and c."""
        cohesion, sine, cosine = self.strength(xp)
        if self.match == "plane-strain":
            factor = 3 / (9 + 3 * sine**2) ** 0.5
        else:
            factor = 6 / (sqrt(3) * (3 + sine if self.match == "inner" else 3 - sine))
        return factor * sine, factor * cosine * cohesion

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        bulk, shear = self.bulk, self.shear
        slope, strength = self.cone(xp)
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial_mean = voigt.trace(trial_stress) / 3
        direction = voigt.deviator(trial_stress)
        trial_radius = xp.maximum(voigt.norm(direction), TINY)
        direction /= trial_radius
        overstress = trial_radius / sqrt(2) + slope * trial_mean - strength
        plastic = overstress > YIELD_MARGIN * (strength + trial_radius)

        resistance = shear + bulk * slope**2
        multiplier = xp.maximum(overstress, 0) / resistance
        radius = xp.maximum(trial_radius - sqrt(2) * shear * multiplier, 0)
        on_cone = radius > 0  # the return would otherwise cross the axis, so it ends at the apex
        apex = strength / xp.maximum(slope, TINY)
        mean = xp.where(on_cone, trial_mean - bulk * slope * multiplier, apex)
        stress = radius * direction
        stress[:3] += mean

        def tangent() -> Array:
            # On the cone: K I⊗I + 2G (1 − s) I_dev + 2G s n⊗n − m⊗m / resistance. At the apex: 0.
            shrinkage = 1 - radius / trial_radius
            normal = sqrt(2) * shear * direction
            normal[:3] += bulk * slope
            result = voigt.outer(on_cone * (2 * shear * shrinkage) * direction, direction)
            result -= voigt.outer((on_cone & plastic) / resistance * normal, normal)
            return voigt.add_isotropic(result, on_cone * bulk, shear * (1 - shrinkage))

        new_state = self.state_after_return(state, trial_stress - stress, plastic)
        return Response(stress, new_state, plastic | ~on_cone, tangent)
