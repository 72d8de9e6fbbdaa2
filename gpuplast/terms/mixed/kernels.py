"""What the mixed form does at each integration point.

The coefficients of a point's linear equations are the rows of one array, in the order of `ROWS`.
"""

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Sum
from gpuplast.materials import Material, State, voigt
from gpuplast.materials.mixed.wrapper import (
    MEAN_STRESS,
    at_present_temperature,
    bulk_of,
)
from gpuplast.materials.temperature.heated import unheated
from gpuplast.terms.material_kernels import MaterialKernels

ROWS = ("stress by pressure", "volume by strain", "compliance", "lent bulk modulus")

NORM_SHARE = 1e-4
"""In energy norms a pressure has the material's compliance, and this share of that in shear. So
the pressure of an incompressible one counts too."""

_CONSTRAINED = 4 / 3  # the modulus with which shear alone resists a swelling, in shear moduli


class PressureKernels:
    """Those that need a material. `MaterialKernels.run` gives them their first arguments."""

    def __init__(self, kernels: MaterialKernels) -> None:
        self._material_with = kernels.material_with

    def volume_gap(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        initial: Array, strain: Array, out: Array,
    ) -> list[Sum]:  # fmt: skip
        """The volume that the pressure stands for, less that which the strain gives.

        The `initial` part of the pressure is that for which the eigenstrain was found. The totals
        are those of `Term.add_force`.
        """
        whole, unknown = self._material_with(parameters, None), parameters[MEAN_STRESS]
        material = at_present_temperature(whole)
        change = material.volume_response(xp, voigt.trace(strain)).change
        allowed = material.compliance * (unknown - initial) + initial / material.bulk
        out[...] = volumes * (allowed - change)
        resistance = (material.augmentation + _CONSTRAINED) * material.shear
        compliance = material.compliance + NORM_SHARE / resistance
        return [Sum(0 * volumes), Sum(volumes * compliance * unknown**2)]

    def adopt_strain(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        strain: Array, initial: Array,
    ) -> None:  # fmt: skip
        """Change the `initial` pressure so that each point has the one that its strain gives."""
        material = at_present_temperature(self._material_with(parameters, None))
        change = material.volume_response(xp, voigt.trace(strain)).change
        initial += material.bulk * change - parameters[MEAN_STRESS]

    def elastic_coefficients(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        out: Array,
    ) -> None:  # fmt: skip
        """Those that go with K_elast."""
        material = self._material_with(parameters, None)
        out[:2], out[2] = 1.0, at_present_temperature(material).compliance
        out[3] = _lent_to_k_elast(material)

    def tangent_coefficients(
        self, xp: Namespace, parameters: State, factor: Array, volumes: Array, state: State,
        share: Array, memory: Array, undeformed: Array, strain: Array, out: Array,
    ) -> None:  # fmt: skip
        """Those that go with the matrix of `Stiffness.tangent`, for its shares.

        Stresses act on the `undeformed` volumes, also in cells that began on a deformed body.
        """
        whole = self._material_with(parameters, factor)
        material, response = at_present_temperature(whole), whole.update(xp, strain.copy(), state)
        volume = material.volume_response(xp, voigt.trace(strain))
        elastic = lent = _lent_to_k_elast(whole)
        if whole.can_yield:
            own = bulk_of(response.tangent()) - volume.stress_curvature
            lent = xp.where(response.plastic, own, elastic)
        ratio, earlier = volumes / undeformed, xp.where(memory > 0, out[3], elastic)
        out[0], out[1] = ratio * volume.stress_slope, volume.change_slope
        out[2] = material.compliance
        out[3] = elastic + share * (ratio * lent - elastic) + memory * (earlier - elastic)


def _lent_to_k_elast(material: Material) -> Array:
    return at_present_temperature(material).augmentation * unheated(material).shear


def product(
    xp: Namespace, coefficients: Array, volumes: Array, values: Array, pressure: Array
) -> None:
    """From small changes of strain and pressure to those of the stress and the gap in volume.

    The stress leaves out what the assembled matrix gives, and takes its lent modulus back.
    """
    by_pressure, by_strain, compliance, lent = coefficients
    volumetric = voigt.trace(values)
    values[:3], values[3:] = by_pressure * pressure - lent * volumetric, 0.0
    pressure[...] = volumes * (compliance * pressure - by_strain * volumetric)


def pressure_stress(
    xp: Namespace, augmentation: Array, coefficients: Array, pressure: Array, out: Array
) -> None:
    """The stress of a change of pressure, in the preconditioner.

    The lent modulus makes that one of an augmented Lagrangian (Benzi and Olshanskii 2006), which
    adds to the pressure.
    """
    factor = 1 + augmentation / (augmentation + _CONSTRAINED)
    out[:3], out[3:] = factor * coefficients[0] * pressure, 0.0


def weigh_by_compliance(
    xp: Namespace, augmentation: Array, share: Array, coefficients: Array, volumes: Array,
    values: Array,
) -> None:  # fmt: skip
    """Multiply by the volume that a unit of pressure gains: from the material, and by its motion.

    With the whole `share` of the latter, that is the Schur complement C + B S⁻¹ Bᵀ as a mass matrix
    (Silvester and Wathen 1994).
    """
    by_pressure, by_strain, compliance, lent = coefficients
    resistance = lent * (1 + _CONSTRAINED / augmentation)
    values *= volumes * (compliance + share * abs(by_pressure) * by_strain / resistance)
