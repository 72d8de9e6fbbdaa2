"""From a seed to a deck."""

from tests.generators.decks.deck import Deck
from tests.generators.decks.elements import choose_element
from tests.generators.decks.materials import write_materials
from tests.generators.decks.meshes import write_mesh
from tests.generators.decks.registry import MODEL

# isort: off
# Importing a module registers its features, so this is the order in which they write.
from tests.generators.decks import constraints, steps, conditions  # noqa: F401
# isort: on


def random_deck(seed, off=(), on=(), quirks=False):
    deck = Deck(seed, off, on, quirks)
    choose_element(deck)
    write_mesh(deck)
    write_materials(deck)
    deck.write_features(MODEL)
    steps.write_steps(deck)
    return deck


def without(deck, *names):
    """The deck of the same seed, but for some features."""
    return random_deck(deck.seed, deck.off | set(names), deck.on, deck.quirks)
