"""Constitutive models, each written once in array code for both back ends.

These names are what the solver needs of any material. `catalogue.py` lists the laws themselves.
"""

from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.hyperelastic import Hyperelastic
from gpuplast.materials.point.initial_strain import strain_at_stress
from gpuplast.materials.wrappers.preparation import prepared

__all__ = ["Hyperelastic", "Material", "Response", "State", "prepared", "strain_at_stress"]
