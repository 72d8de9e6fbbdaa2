"""Rules that earlier versions followed, and that their stored runs keep when they are resumed.

A fresh run follows none of them. A resumed run must end as it would have without the interruption,
so it keeps each rule that was in force when it began.
"""

from enum import Enum


class FormerRule(Enum):
    """A rule that has been replaced. Its value is its name in a checkpoint."""

    WATER_ON_SEALED_FACES = "water-on-sealed-faces"
    """In seepage, free water stands on each unsupported face that has pore pressure behind it."""
    BURIED_DRAINS = "buried-drains"
    """Heads and seepage faces act on every node that they select, even while it is buried."""
    WATER_ON_TURNED_SUPPORTS = "water-on-turned-supports"
    """Water presses on a face whose support has axes of its own."""
    INITIAL_TEMPERATURE_AGAIN = "initial-temperature-again"
    """An initial state has no temperatures, prescribed displacements or forces in springs."""
    SEVEN_POINT_TRIANGLES = "seven-point-triangles"
    """Quadratic triangles are plain in axisymmetry, with the volume held at all seven points."""
    TIES_BY_NEAREST_POINT = "ties-by-nearest-point"
    """A tie's tolerance is the distance to the nearest point, in any direction."""
    TIES_BY_NODES = "ties-by-nodes"
    """Each node of a tie follows the point across from it, with no average over its facets."""
    PLAIN_COMPARISONS = "plain-comparisons"
    """The two sides of any comparison are equal if they differ by under the slack of the mesh."""
    DECK_ELEMENTS = "deck-elements"
    """A deck's hourglass controls are passed over, and its elements have CalculiX's rules."""
    DECK_HYBRIDS = "deck-hybrids"
    """A deck's hybrid quadrilaterals and bricks have B-bar, and its other hybrids are plain."""
    DECK_SET_ORDER = "deck-set-order"
    """The nodes of a deck's set are in the order of their *NODE lines, and a set whose name is a
    number hides the node or the element of that number."""
    DECK_LOADS = "deck-loads"
    """A deck's body loads are kept by element, OP=NEW on *DSLOAD removes only pressures, and any
    load that it removes fades. The faces of C3D15 beside C3D20 have nine points."""
    DECK_TEMPERATURES = "deck-temperatures"
    """A node with no initial temperature starts from 0, and mid-side nodes keep their own."""
    DECK_SUPPORTS = "deck-supports"
    """*BOUNDARY means the same in both dialects, and a direction that a node lacks is dropped."""
    DECK_SPRINGS = "deck-springs"
    """The stiffness of a spring in an axisymmetric deck is for the whole ring."""
    DECK_LENIENCE = "deck-lenience"
    """Parameters that nothing reads are passed over, the last of two values or parts counts, model
    data may stand inside a step, and *TIME POINTS end no increments in later steps."""


FormerRules = frozenset[FormerRule]
NO_FORMER_RULES: FormerRules = frozenset()
