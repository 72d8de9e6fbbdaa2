"""*HYPERELASTIC, in each of its forms."""

from typing import Any

from gpuplast.backend.tracing import UntraceableError
from gpuplast.errors import log
from gpuplast.io.decks.audit import number
from gpuplast.io.decks.materials.tables import blaming, sets_by_temperature, table_of
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.materials import Hyperelastic, Material
from gpuplast.materials.elastic import Elastic
from gpuplast.materials.hyperelastic.forms import (
    ArrudaBoyce,
    MooneyRivlin,
    NeoHooke,
    Ogden,
    Polynomial,
    Yeoh,
)

_FORMS = (
    "POLYNOMIAL", "REDUCEDPOLYNOMIAL", "OGDEN", "NEOHOOKE", "MOONEY-RIVLIN", "YEOH", "ARRUDA-BOYCE",
)  # fmt: skip
_HIGHEST_ORDERS = {"POLYNOMIAL": 3, "REDUCEDPOLYNOMIAL": 6, "OGDEN": 6}
_ZERO_IN_CALCULIX = 1e-10  # a smaller D asks for the default


def rubber_of(keyword: Keyword, dialect: str, is_finite: bool, common: dict[str, Any]) -> Material:
    """Unless strain `is_finite`, it is Hooke's law with the moduli at rest."""
    kind, names, order = _form(keyword)
    temperatures, sets = sets_by_temperature(keyword, len(names) + order)
    laws = []
    for values in sets:
        shape = dict(zip(names, values, strict=False))
        if kind is NeoHooke:
            shape = {"shear_modulus": 2 * shape["c10"]}
        shear = _shear_at_rest(keyword, kind(**shape))
        modulus = shape["mu"] if kind is ArrudaBoyce else shear
        volume = _volume_keys(keyword, values[len(names) :], modulus, dialect)
        laws.append(shape | volume if is_finite else _at_rest(keyword, shear, volume))
    if any(law.keys() != laws[0].keys() for law in laws):
        raise keyword.error("a D that is 0 at only some temperatures is not supported", "")
    keys = {name: table_of(keyword, temperatures, [law[name] for law in laws]) for name in laws[0]}
    if not is_finite:
        log.warning("%s is run as *ELASTIC, with its moduli at rest.", keyword.place)
    with blaming(keyword):
        return (kind if is_finite else Elastic)(**keys, **common)


def _form(keyword: Keyword) -> tuple[type[Hyperelastic], list[str], int]:
    """The class, the names of the constants in the order of a data line, and the count of D."""
    forms = [form for form in _FORMS if form in keyword.options] or ["POLYNOMIAL"]
    if len(forms) > 1:
        raise keyword.error("it names two forms of the energy", "Keep one.")
    highest = _HIGHEST_ORDERS.get(form := forms[0])
    order = number(keyword, [keyword.options.get("N", "")], 0, 1.0) if highest else 1
    if highest and order not in range(1, highest + 1):
        raise keyword.error(f"N={order:g} is not supported", f"Give 1 to {highest}.")
    terms = range(1, int(order) + 1)
    by_form: dict[str, tuple[type[Hyperelastic], list[str]]] = {
        "POLYNOMIAL": (Polynomial, [f"c{k - j}{j}" for k in terms for j in range(k + 1)]),
        "REDUCEDPOLYNOMIAL": (Polynomial, [f"c{k}0" for k in terms]),
        "OGDEN": (Ogden, [f"{name}{k}" for k in terms for name in ("mu", "alpha")]),
        "NEOHOOKE": (NeoHooke, ["c10"]),
        "MOONEY-RIVLIN": (MooneyRivlin, ["c10", "c01"]),
        "YEOH": (Yeoh, ["c10", "c20", "c30"]),
        "ARRUDA-BOYCE": (ArrudaBoyce, ["mu", "locking_stretch"]),
    }
    return *by_form[form], 3 if form == "YEOH" else len(terms)


def _shear_at_rest(keyword: Keyword, law: Hyperelastic) -> float:
    try:
        shear = float(law.shear)
    except UntraceableError:
        raise keyword.error(
            "its energy divides by a constant that is 0",
            "Give each exponent and locking stretch a value, or lower N.",
        ) from None
    if not shear > 0:
        raise keyword.error("its shear modulus at rest is not positive", "Check the constants.")
    return shear


def _volume_keys(
    keyword: Keyword, given: tuple[float, ...], shear: float, dialect: str
) -> dict[str, float]:
    """The keys for D1, D2 and so on. In Abaqus, a D of 0 is no term, and D1 = 0 incompressible."""
    if min(given) < 0:
        raise keyword.error("a D is negative", "Give 0 or more.")
    factors = list(given)
    if dialect == "calculix" and min(given) < _ZERO_IN_CALCULIX:
        factors = [
            d if d >= _ZERO_IN_CALCULIX else (0.1 / shear) ** i for i, d in enumerate(given, 1)
        ]
        if factors[0] != given[0]:
            log.warning(
                "%s has D1 = 0. As in ccx, that means D1 = %.4g, or a Poisson's ratio of 0.475.",
                keyword.place, factors[0],
            )  # fmt: skip
    if not factors[0] and any(factors):
        raise keyword.error("D1 = 0 makes it incompressible, but a later D is not 0", "Give D1.")
    keys = {f"d{i}": d for i, d in enumerate(factors, 1) if d}
    return {"bulk_modulus": 2 / keys.pop("d1"), **keys} if keys else {}


def _at_rest(keyword: Keyword, shear: float, volume: dict[str, float]) -> dict[str, float]:
    if not (bulk := volume.get("bulk_modulus")):
        complaint = "an incompressible material without NLGEOM is not supported"
        raise keyword.error(complaint, "Give it a D1, or leave out --small-strain.")
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    return {"young": 2 * shear * (1 + poisson), "poisson": poisson}
