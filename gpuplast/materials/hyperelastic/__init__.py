"""Isotropic hyperelasticity from the strain energy alone. `forms.py` has the usual energies."""

from gpuplast.materials.hyperelastic.base import Hyperelastic

__all__ = ["Hyperelastic"]
