"""Hill's orthotropic plasticity (Proc. R. Soc. A 193, 1948). Its tangent is derived."""

from dataclasses import dataclass
from typing import Any

from gpuplast import checks
from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY, YIELD_MARGIN, Response, State
from gpuplast.materials.hardening import Metal
from gpuplast.materials.roots import solve_equations

_CONSTANTS = ("_F", "_G", "_H", "_L", "_M", "_N")


@dataclass(frozen=True, kw_only=True, eq=False)
class Hill48(Metal):
    """Hill's plasticity, with isotropic elasticity and the isotropic hardening of `VonMises`.

    In its axes, it yields where the root of this reaches the strength:
    F (σ22 − σ33)² + G (σ33 − σ11)² + H (σ11 − σ22)² + 2 L σ23² + 2 M σ31² + 2 N σ12².
    `r_values` are Lankford's [r0, r45, r90] of a sheet in the plane 12, whose strength is that
    along axis 1. Or `yield_ratios` are the yield stresses [11, 22, 33, 12, 13, 23] over those of
    von Mises's material with the same strength.
    """

    r_values: Any = None
    yield_ratios: Any = None

    _gives_tangent = False
    _table_parameters = _CONSTANTS
    _unread_by_kernels = (*Metal._unread_by_kernels, "r_values", "yield_ratios")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.r_values is None) == (self.yield_ratios is None):
            raise InputError("give either r_values or yield_ratios.")
        if self.r_values is not None:
            r0, r45, r90 = _positive(self.r_values, "r_values", 3)
            f, g, h = r0 / r90 / (1 + r0), 1 / (1 + r0), r0 / (1 + r0)
            shears = [1.5, 1.5, (f + g) * (r45 + 0.5)]
        else:
            a, b, c, *rest = (each**-2 for each in _positive(self.yield_ratios, "yield_ratios", 6))
            f, g, h = (b + c - a) / 2, (c + a - b) / 2, (a + b - c) / 2
            shears = [1.5 * each for each in reversed(rest)]
        if f * g + g * h + h * f <= 0:
            raise InputError(
                "some stress would never yield. Bring the first three nearer to each other.",
                "yield_ratios",
            )
        vars(self).update(zip(_CONSTANTS, [f, g, h, *shears], strict=True))

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        f, g, h, l, m, n = (getattr(self, name) for name in _CONSTANTS)  # noqa: E741
        accumulated, shears = state["equivalent_plastic_strain"], (n, l, m)[: len(strain) - 3]
        trial = self.elastic_stress(strain - state["plastic_strain"])

        def flow(s: Array) -> Array:
            """P σ, where σ · P σ is the square of Hill's stress. It is the direction of flow."""
            a, b, c = f * (s[1] - s[2]), g * (s[2] - s[0]), h * (s[0] - s[1])
            in_shear = [2 * weight * s[3 + k] for k, weight in enumerate(shears)]
            return xp.stack([c - b, a - c, b - a, *in_shear])

        def hill_stress(deviator: Array) -> Array:
            return xp.sqrt(xp.maximum((deviator * flow(deviator)).sum(axis=0), TINY))

        def returned(increment: Array) -> tuple[Array, Array]:
            """The deviator and the strength after Δp: s = s_trial − Δp / strength · D P s."""
            strength, _ = self._strength(xp, accumulated + xp.maximum(0, increment))
            a, s = 2 * self.shear * increment / strength, voigt.deviator(trial)
            # Normal deviators span a plane, in which Cayley and Hamilton give (I + a P)⁻¹.
            trace, determinant = 2 * (f + g + h), 3 * (f * g + g * h + h * f)
            s[:3] = (s[:3] * (1 + a * trace) - a * flow(s)[:3]) / (
                1 + a * (trace + a * determinant)
            )
            for k, weight in enumerate(shears):
                s[3 + k] /= 1 + a * weight
            return s, strength

        def residuals(unknowns: Array) -> list[Array]:
            deviator, strength = returned(unknowns[0])
            return [strength / hill_stress(deviator) - 1]  # nearly linear in Δp

        start, _ = self._strength(xp, accumulated)
        plastic = hill_stress(voigt.deviator(trial)) > (1 + YIELD_MARGIN) * start
        (increment,) = solve_equations(xp, residuals, [0.0], where=plastic)
        deviator, strength = returned(increment)
        change = increment / strength * flow(deviator)
        new_state = {
            "plastic_strain": state["plastic_strain"] + change,
            "equivalent_plastic_strain": accumulated + increment,
        }
        deviator[:3] += voigt.trace(trial) / 3
        return Response(deviator, new_state, plastic)


def _positive(given: Any, key: str, count: int) -> list[float]:
    return [checks.positive(each, key) for each in checks.items(given, key, [count])]
