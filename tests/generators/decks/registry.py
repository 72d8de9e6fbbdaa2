"""The features of random decks. Those of one place write in the order in which they are defined."""

from collections import defaultdict

# The places in a deck, with the arguments of a function that writes there.
MATERIAL = "material"  # (deck, material), after each *MATERIAL
MODEL = "model"  # (deck), between the last section and the first step
OPENING = "opening"  # (deck, step), before each *STEP is written, to add to its parameters
STEP = "step"  # (deck, step), after each *STATIC

WRITERS = defaultdict(list)
"""By place: the name of each feature, or None if all decks have it, and its function."""
CHANCES = {}
"""By name: the share of decks that have a feature or an option."""
QUIRKS = {}
"""By name: why ccx 2.20 differs if a deck has it. Quirks are off unless asked for."""
DIFFERENCES = {}
"""Likewise, but on by default. One explains a disagreement if the deck agrees without it."""


def feature(place, name=None, chance=None):
    """Register a function that writes at a `place`: in all decks, or in those that have `name`."""

    def register(write):
        if chance is not None:
            option(name, chance)
        WRITERS[place].append((name, write))
        return write

    return register


def option(name, chance):
    """Declare a choice that functions ask for by `deck.has`."""
    CHANCES[name] = chance


def quirk(name, cause):
    """Declare an option in which ccx 2.20 is wrong, or differs from gpuplast by design."""
    QUIRKS[name] = cause


def difference(name, cause):
    """Declare a form that decks keep, though ccx 2.20 is known to go wrong in some of them."""
    CHANCES[name], DIFFERENCES[name] = 1.0, cause
