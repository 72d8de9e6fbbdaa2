"""Isotropic hyperelasticity from the strain energy alone: the base class, and the usual forms."""

from gpuplast.materials.hyperelastic.base import Hyperelastic
from gpuplast.materials.hyperelastic.forms import (
    ArrudaBoyce,
    MooneyRivlin,
    NeoHooke,
    Ogden,
    Polynomial,
    Yeoh,
)

__all__ = [
    "ArrudaBoyce",
    "Hyperelastic",
    "MooneyRivlin",
    "NeoHooke",
    "Ogden",
    "Polynomial",
    "Yeoh",
]
