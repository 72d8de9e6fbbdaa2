"""Mohr-Coulomb perfect plasticity, with the exact returns to the face, the edges and the apex."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError, log
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY, YIELD_MARGIN, Parameter, Response, State, parameter
from gpuplast.materials.principal import dyad, principal
from gpuplast.materials.soil import Soil, sine_and_cosine


@dataclass(frozen=True, kw_only=True, eq=False)
class MohrCoulomb(Soil):
    """Yields where (1 + sin φ) σ1 − (1 − sin φ) σ3 = 2 c cos φ, for σ1 ≥ σ2 ≥ σ3. φ = 0 is Tresca.

    Flow is associated. A `dilation_angle` ψ below φ multiplies c and tan φ by Davis's factor,
    cos ψ cos φ / (1 − sin ψ sin φ).
    """

    dilation_angle: Parameter = parameter(at_least=0, below=90, default=None)

    def check(self) -> None:
        super().check()
        if self.dilation_angle is None:
            return
        if np.any(self.dilation_angle > self.friction_angle):
            raise InputError("it is above the friction angle. Lower it.", "dilation_angle")
        if np.any(self.dilation_angle < self.friction_angle):
            log.warning(
                "A dilation angle below the friction angle is treated by Davis's reduction of "
                "strength: flow is associated, with c and tan(phi) times %.3g.",
                np.min(self._davis_factor(np)),
            )

    def strength(self, xp: Namespace) -> tuple[Array, Array, Array]:
        cohesion, sine, cosine = super().strength(xp)
        if self.dilation_angle is None:
            return cohesion, sine, cosine
        factor = self._davis_factor(xp)
        return factor * cohesion, *sine_and_cosine(factor * sine / cosine)

    def _davis_factor(self, xp: Namespace) -> Array:
        sine, cosine = sine_and_cosine(self.reduced_slope(xp, self.friction_angle))
        flow_sine, flow_cosine = sine_and_cosine(self.reduced_slope(xp, self.dilation_angle))
        return flow_cosine * cosine / (1 - flow_sine * sine)

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        shear, lame = self.shear, self.bulk - 2 / 3 * self.shear
        cohesion, sine, cosine = self.strength(xp)
        limit, major, minor = 2 * cohesion * cosine, 1 + sine, 1 - sine
        trial_stress = self.elastic_stress(strain - state["plastic_strain"])
        trial, directions = principal(xp, trial_stress)
        overstress = major * trial[0] - minor * trial[2] - limit
        plastic = overstress > YIELD_MARGIN * (limit + trial[0] - trial[2])

        # A return to the face closes the gaps between the values. If one shuts, it ends on an edge.
        along_face = 2 * shear * overstress / (4 * lame * sine**2 + 4 * shear * (1 + sine**2))
        upper_gap, lower_gap = (trial[0] - trial[1]) / major, (trial[1] - trial[2]) / minor
        on_edge = plastic & (along_face > xp.minimum(upper_gap, lower_gap))
        upper, lower = on_edge & (upper_gap <= lower_gap), on_edge & (upper_gap > lower_gap)

        def merged(first: Array, second: Array, third: Array) -> Array:
            """Three values, with the two that meet on the point's edge replaced by their mean."""
            down, up = upper * (first - second) / 2, lower * (second - third) / 2
            return xp.stack([first - down, second + down - up, third + up])

        normal, start = merged(major, 0.0, -minor), merged(*trial)
        stiff_normal = 2 * shear * normal + 2 * lame * sine
        resistance = (normal * stiff_normal).sum(axis=0)
        multiplier = plastic * ((normal * start).sum(axis=0) - limit) / resistance
        values = start - multiplier * stiff_normal
        at_apex = on_edge & (values[0] <= values[2]) & (sine > 0)
        values = xp.where(at_apex, limit / xp.maximum(2 * sine, TINY), values)

        projections = [dyad(xp, v, v, len(strain)) for v in directions]
        relaxation = _combine(trial - values, projections)

        def tangent() -> Array:
            # The principal values change by (λ 1⊗1 + 2G merged − m⊗m / resistance) dε.
            m = _combine(stiff_normal, projections)
            result = voigt.outer(plastic / -resistance * m, m)
            result[:3, :3] += lame
            for mean, projection in zip(merged(*projections), projections, strict=True):
                result += voigt.outer(2 * shear * mean, projection)
            # The directions turn, which shears each pair in the ratio of its gap to the trial gap.
            for i, j in ((0, 1), (1, 2), (0, 2)):
                ratio = (values[i] - values[j]) / xp.maximum(trial[i] - trial[j], TINY)
                shut = upper if j == 1 else lower if i == 1 else at_apex
                ratio = xp.where(plastic, ~shut * xp.clip(ratio, 0.0, 1.0), 1.0)
                pair = dyad(xp, directions[i], directions[j], len(strain))
                result += voigt.outer(4 * shear * ratio * pair, pair)
            result *= ~at_apex
            return result

        new_state = self.state_after_return(state, relaxation, plastic)
        return Response(trial_stress - relaxation, new_state, plastic, tangent)


def _combine(values: Array, projections: list[Array]) -> Array:
    return values[0] * projections[0] + values[1] * projections[1] + values[2] * projections[2]
