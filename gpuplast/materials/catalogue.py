"""The built-in laws, by their `type` in a case file. A run imports only those that it names."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from gpuplast.materials.base import Material

_CLASSES = {
    "elastic": "elastic.Elastic",
    "orthotropic": "elastic.Orthotropic",
    "anisotropic": "elastic.Anisotropic",
    "von-mises": "von_mises.VonMises",
    "hill48": "hill48.Hill48",
    "norton": "norton.Norton",
    "drucker-prager": "drucker_prager.DruckerPrager",
    "mohr-coulomb": "mohr_coulomb.MohrCoulomb",
    "hoek-brown": "hoek_brown.HoekBrown",
    "cam-clay": "cam_clay.CamClay",
    "neo-hooke": "hyperelastic.forms.NeoHooke",
    "mooney-rivlin": "hyperelastic.forms.MooneyRivlin",
    "yeoh": "hyperelastic.forms.Yeoh",
    "polynomial": "hyperelastic.forms.Polynomial",
    "ogden": "hyperelastic.forms.Ogden",
    "arruda-boyce": "hyperelastic.forms.ArrudaBoyce",
}
"""The module and the class of each law, within this package."""


class _MaterialTypes(Mapping[str, type[Material]]):
    """The classes by their `type`. Each is imported when it is looked up."""

    def __getitem__(self, name: str) -> type[Material]:
        module, _, class_name = _CLASSES[name].rpartition(".")
        law: type[Material] = getattr(import_module(f"{__package__}.{module}"), class_name)
        return law

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASSES)

    def __len__(self) -> int:
        return len(_CLASSES)


MATERIAL_TYPES = _MaterialTypes()


def material_type_of(kind: type) -> str | None:
    """The `type` that names a class in a case file, if it is a built-in law."""
    names = {f"{__package__}.{path}": name for name, path in _CLASSES.items()}
    return names.get(f"{kind.__module__}.{kind.__qualname__}")
