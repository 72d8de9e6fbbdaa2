"""Which materials, as the user wrote them, can have a pressure of their own, and which need one."""

import math
from numbers import Real

from gpuplast.backend.tracing import UntraceableError
from gpuplast.materials.base import Material
from gpuplast.materials.finite.st_venant import StVenant
from gpuplast.materials.hyperelastic import Hyperelastic
from gpuplast.materials.wrappers.base import law_of

LOCKING_RATIO = 20.001
"""The bulk over the shear modulus beyond which plain cells lock: a Poisson's ratio above 0.475."""

# Beyond this one CG with B-bar takes more work than GMRES with the pressures, since its iterations
# grow as the root of the ratio.
_STALLING_RATIO = 500.0


def takes_mixed_form(material: Material, is_finite: bool = True) -> bool:
    """Whether its change of volume is elastic, and has no bearing on its deviatoric stress."""
    return material.isochoric and not (is_finite and isinstance(material, StVenant))


def is_incompressible(material: Material) -> bool:
    law = law_of(material)
    return isinstance(law, Hyperelastic) and law._is_incompressible


def is_nearly_incompressible(material: Material, is_finite: bool, if_unknown: bool) -> bool:
    """Whether it is enough so for the pressure to pay as an unknown.

    Moduli that are not plain numbers give `if_unknown`.
    """
    ratio = _bulk_over_shear(material)
    if math.isnan(ratio):
        return if_unknown
    return ratio > (LOCKING_RATIO if is_finite else _STALLING_RATIO)


def _bulk_over_shear(material: Material) -> float:
    """NaN if that is not known, or if the material has a mistake, which shows later."""
    if isinstance(material, Hyperelastic):
        if material._is_incompressible:
            return math.inf
        if not all(isinstance(getattr(material, name), Real) for name in material.ranges()):
            return math.nan
        try:
            return float(material.bulk / material.shear)
        except (UntraceableError, ZeroDivisionError):
            return math.nan
    young, poisson = material.young, material.poisson
    if not (isinstance(young, Real) and isinstance(poisson, int | float) and poisson < 0.5):
        return math.nan
    return 2 * (1 + poisson) / (3 * (1 - 2 * poisson))
