"""Materials and their sections."""

from dataclasses import dataclass
from random import Random

from tests.generators.decks.deck import row, rows
from tests.generators.decks.elements import has_uniform_layer
from tests.generators.decks.registry import MATERIAL, feature, option, quirk

option("two_materials", 0.4)
option("anisotropy", 0.3)
option("rubber", 0.3)  # with nlgeom
option("temperature_tables", 0.5)  # with heat
option("hot_moduli", 1.0)  # among those tables
quirk("back_stress", "ccx's kinematic hardening goes wrong from the second plastic increment on")
quirk("bent_kinematic", "with back_stress: a table that bends")

_THICKNESS = {"CPS": 0.01, "CPE": 0.7}


@dataclass
class Material:
    index: int
    stream: Random
    young: float
    poisson: float
    is_anisotropic: bool = False
    orientation: str = ""


def _table_temperatures(deck, material, name):
    """A random stream, and the rising temperatures of a table: none, if the deck has no tables."""
    stream = deck.random(f"table {name} {material.index}")
    if not (deck.has("heat") and deck.has("temperature_tables")):
        return stream, []
    if name == "elastic" and not deck.has("hot_moduli"):
        return stream, []
    return stream, sorted(stream.sample(range(-10, 100, 10), stream.randint(2, 4)))


def write_materials(deck):
    """The first column of each block is one material, and the rest may be another."""
    count, family = 2 if deck.has("two_materials") else 1, deck.element[:3]
    for index in range(count):
        labels = [each.label for each in deck.mesh.elements if min(each.column, count - 1) == index]
        deck.parts.append(f"E{index}")
        deck.put(f"*ELSET, ELSET=E{index}", *rows(sorted(labels)), f"*MATERIAL, NAME=M{index}")
        stream = deck.random(f"material {index}")
        material = Material(index, stream, stream.uniform(7e4, 2e5), stream.uniform(0.1, 0.38))
        deck.write_features(MATERIAL, material)
        turned = f", ORIENTATION={material.orientation}" if material.orientation else ""
        deck.put(f"*SOLID SECTION, ELSET=E{index}, MATERIAL=M{index}{turned}")
        if family in _THICKNESS:
            deck.put(row(_THICKNESS[family]))
    deck.force_scale = (_THICKNESS | {"CAX": 15.0}).get(family, 1.0)


@feature(MATERIAL)
def density(deck, material):
    deck.put("*DENSITY", row(material.stream.uniform(0.5, 2)))


@feature(MATERIAL)
def elasticity(deck, material):
    yields = material.index == 0 and deck.has("plastic")
    if deck.has("nlgeom") and not yields and deck.has("rubber"):
        _hyperelasticity(deck, material)
        return
    if yields or not deck.has("anisotropy"):
        poisson = 0 if has_uniform_layer(deck) else material.poisson
        stream, temperatures = _table_temperatures(deck, material, "elastic")
        table = [
            row(material.young * stream.uniform(0.5, 1), poisson * stream.uniform(0.8, 1), each)
            for each in temperatures
        ]
        deck.put("*ELASTIC", *(table or [row(material.young, poisson)]))
        return
    material.is_anisotropic, uniform = True, material.stream.uniform
    kind = material.stream.choice(["ORTHO", "ENGINEERING CONSTANTS", "ANISO"][: deck.dimension])
    if kind == "ENGINEERING CONSTANTS":
        constants = [material.young * uniform(0.6, 1) for _ in range(3)]
        constants += [uniform(0.1, 0.3) for _ in range(3)]
        constants += [material.young * uniform(0.2, 0.4) for _ in range(3)]
    else:
        constants = [
            material.young * uniform(*_stiffness_range(i, j))
            for j in range(6)
            for i in range(j + 1)
            if kind == "ANISO" or j < 3 or i == j
        ]
    deck.put(f"*ELASTIC, TYPE={kind}")
    own, temperatures = _table_temperatures(deck, material, "elastic")
    for temperature in temperatures:
        scale = own.uniform(0.6, 1)
        deck.put(*rows([*(each * scale * own.uniform(0.9, 1) for each in constants), temperature]))
    if not temperatures:
        deck.put(*rows(constants))


def _hyperelasticity(deck, material):
    """Ten times as soft as the other materials, with higher terms that count at its strains."""
    shear, uniform = material.young / 25, material.stream.uniform
    c10, higher = shear / 2, [shear * uniform(0, 20) for _ in range(7)]
    d = [uniform(0.2, 1) / shear, uniform(0.01, 1) / shear, uniform(0.01, 1) / shear]
    forms = {
        "NEO HOOKE": [c10, d[0]],
        "MOONEY-RIVLIN": [0.7 * c10, 0.3 * c10, d[0]],
        "YEOH": [c10, *higher[:2], *d],
        "REDUCED POLYNOMIAL, N=2": [c10, higher[0], *d[:2]],
        "POLYNOMIAL, N=3": [0.6 * c10, 0.4 * c10, *higher, *d],
        "OGDEN, N=2": [0.8 * shear, uniform(1.5, 6), 0.2 * shear, uniform(-4, -1), *d[:2]],
        "ARRUDA-BOYCE": [shear, uniform(1.5, 5), d[0]],
    }
    form = material.stream.choice(list(forms))
    deck.put(f"*HYPERELASTIC, {form}", *rows(forms[form]))
    deck.has_rubber = True


def _stiffness_range(i, j):
    """Bounds for an entry of the upper triangle, over Young's modulus, that keep it definite."""
    if i == j < 3:
        return 0.8, 1.4
    return (0.2, 0.4) if i == j or j < 3 else (-0.03, 0.03)


@feature(MATERIAL, "plastic", chance=0.35)
def plasticity(deck, material):
    if material.index:
        return
    stream = material.stream
    hardening = stream.choice(["ISOTROPIC", "ISOTROPIC", "KINEMATIC", "COMBINED"])
    hardening = hardening if deck.has("back_stress") else "ISOTROPIC"
    stress = stream.uniform(60, 150)

    def bent_table():
        return row(stress, 0), row(stress + stream.uniform(20, 50), 0.002), row(stress + 5000, 0.5)

    deck.put(f"*PLASTIC, HARDENING={hardening}")
    own, temperatures = _table_temperatures(deck, material, "plastic")
    if hardening == "ISOTROPIC" and temperatures:
        for temperature in temperatures:
            first, knee = stress * own.uniform(0.7, 1), own.choice([0.001, 0.002, 0.004])
            curve = (first, 0), (first + own.uniform(20, 50), knee), (first + 5000, 0.5)
            deck.put(*(row(*point, temperature) for point in curve))
    elif hardening == "ISOTROPIC" or deck.has("bent_kinematic"):
        deck.put(*bent_table())
    else:
        deck.put(row(stress, 0), row(stress + 6000, 0.5))
    if hardening == "COMBINED":
        deck.put("*CYCLIC HARDENING", *bent_table())
    deck.tolerances.append(2e-4)  # each program stops iterating somewhere


@feature(MATERIAL, "heat", chance=0.35)
def expansion(deck, material):
    stream = material.stream
    zero = stream.choice([0, 20, 100])
    count = 3 if material.is_anisotropic and stream.random() < 0.6 else 1
    rates = [stream.uniform(5e-6, 2e-5) for _ in range(count)]
    own, temperatures = _table_temperatures(deck, material, "expansion")
    table = [row(*(rate * own.uniform(0.8, 1.2) for rate in rates), each) for each in temperatures]
    deck.put(f"*EXPANSION{', TYPE=ORTHO' * (count == 3)}, ZERO={zero}", *(table or [row(*rates)]))


@feature(MATERIAL, "orientation", chance=0.5)
def orientation(deck, material):
    if material.is_anisotropic:
        material.orientation, is_cylindrical = f"O{material.index}", material.stream.random() < 0.4
        system = ", SYSTEM=CYLINDRICAL" if is_cylindrical else ""
        deck.put(f"*ORIENTATION, NAME={material.orientation}{system}")
        deck.put(deck.axes(material.stream, is_cylindrical))
