"""The type of a deck's elements, and the features that it rules out."""

from tests.generators.decks.registry import quirk

SOLIDS = [
    "C3D8", "C3D8R", "C3D8I", "C3D20", "C3D20R", "C3D4", "C3D10", "C3D6", "C3D15", "C3D8+6",
    "C3D20+15",
]  # fmt: skip
PLANES = [
    family + kind for family in ("CPE", "CPS", "CAX") for kind in ("3", "4", "4R", "6", "8", "8R")
]

quirk(
    "hourglass", "ccx scales hourglass control by the present tangent, and in 2D by the thickness"
)
quirk("one_point_faces", "C3D8R and C3D6 differ by about 1% if distorted, or under CENTRIF")
quirk("distorted_incompatible", "C3D8I differs by some percent if distorted")
quirk("thick_layer", "ccx solves plane stress as one layer of solids")


def choose_element(deck):
    stream = deck.random("type")
    element = stream.choice(SOLIDS) if stream.random() < 0.7 else stream.choice(PLANES)
    element = next((each for each in SOLIDS + PLANES if each in deck.on), element)
    if element[3:] == "4R" and not deck.has("hourglass"):
        element = element.removesuffix("R")
    deck.element = element
    if element == "C3D8R" and not deck.has("hourglass"):
        deck.off |= {"plastic", "anisotropy", "hot_moduli", "rubber"}
    if element in ("C3D8R", "C3D6", "C3D8+6") and not deck.has("one_point_faces"):
        deck.off |= {"distort", "spin"}
    if element == "C3D8I" and not deck.has("distorted_incompatible"):
        deck.off.add("distort")
    if has_uniform_layer(deck):
        deck.off |= {"plastic", "anisotropy", "heat", "rubber"}
    elif element.startswith("CPS"):
        deck.tolerances.append(1e-2)
    if element.startswith("CAX"):
        deck.tolerances.append(3e-3)  # ccx solves a wedge of two degrees, with flat sides
    if deck.dimension == 2:
        deck.off.add("tie")


def has_uniform_layer(deck):
    """Whether the deck is in plane stress, with nothing that would change its thickness."""
    return deck.element.startswith("CPS") and not deck.has("thick_layer")
