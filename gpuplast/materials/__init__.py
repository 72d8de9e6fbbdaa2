"""Constitutive models, each written once in array code for both back ends."""

from gpuplast.materials.base import Material, Response, State, parameter
from gpuplast.materials.cam_clay import CamClay
from gpuplast.materials.drucker_prager import DruckerPrager
from gpuplast.materials.elastic import Anisotropic, Elastic, Orthotropic
from gpuplast.materials.hill48 import Hill48
from gpuplast.materials.hoek_brown import HoekBrown
from gpuplast.materials.hyperelastic import (
    ArrudaBoyce,
    Hyperelastic,
    MooneyRivlin,
    NeoHooke,
    Ogden,
    Polynomial,
    Yeoh,
)
from gpuplast.materials.mohr_coulomb import MohrCoulomb
from gpuplast.materials.norton import Norton
from gpuplast.materials.point import strain_at_stress
from gpuplast.materials.von_mises import VonMises
from gpuplast.materials.wrappers.preparation import prepared

MATERIAL_TYPES: dict[str, type[Material]] = {
    "elastic": Elastic,
    "orthotropic": Orthotropic,
    "anisotropic": Anisotropic,
    "von-mises": VonMises,
    "hill48": Hill48,
    "norton": Norton,
    "drucker-prager": DruckerPrager,
    "mohr-coulomb": MohrCoulomb,
    "hoek-brown": HoekBrown,
    "cam-clay": CamClay,
    "neo-hooke": NeoHooke,
    "mooney-rivlin": MooneyRivlin,
    "yeoh": Yeoh,
    "polynomial": Polynomial,
    "ogden": Ogden,
    "arruda-boyce": ArrudaBoyce,
}
"""By their `type` in a case file."""

__all__ = [
    "MATERIAL_TYPES",
    "Anisotropic",
    "ArrudaBoyce",
    "CamClay",
    "DruckerPrager",
    "Elastic",
    "Hill48",
    "HoekBrown",
    "Hyperelastic",
    "Material",
    "MohrCoulomb",
    "MooneyRivlin",
    "NeoHooke",
    "Norton",
    "Ogden",
    "Orthotropic",
    "Polynomial",
    "Response",
    "State",
    "VonMises",
    "Yeoh",
    "parameter",
    "prepared",
    "strain_at_stress",
]
