"""Constitutive models, each written once in array code for both back ends."""

from gpuplast.materials.anisotropic import Anisotropic, Orthotropic
from gpuplast.materials.base import Material, Response, State, parameter
from gpuplast.materials.drucker_prager import DruckerPrager
from gpuplast.materials.elastic import Elastic
from gpuplast.materials.hoek_brown import HoekBrown
from gpuplast.materials.mohr_coulomb import MohrCoulomb
from gpuplast.materials.point import strain_at_stress
from gpuplast.materials.preparation import prepared
from gpuplast.materials.von_mises import VonMises

MATERIAL_TYPES: dict[str, type[Material]] = {
    "elastic": Elastic,
    "orthotropic": Orthotropic,
    "anisotropic": Anisotropic,
    "von-mises": VonMises,
    "drucker-prager": DruckerPrager,
    "mohr-coulomb": MohrCoulomb,
    "hoek-brown": HoekBrown,
}
"""By their `type` in a case file."""

__all__ = [
    "MATERIAL_TYPES",
    "Anisotropic",
    "DruckerPrager",
    "Elastic",
    "HoekBrown",
    "Material",
    "MohrCoulomb",
    "Orthotropic",
    "Response",
    "State",
    "VonMises",
    "parameter",
    "prepared",
    "strain_at_stress",
]
