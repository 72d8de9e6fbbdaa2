"""A deck while it is written: its lines, its random streams, and what features tell each other."""

import math
import random

from tests.generators.decks.registry import CHANCES, QUIRKS, WRITERS


def row(*fields):
    """A data line."""
    return ", ".join(f"{each:.8g}" if isinstance(each, float) else str(each) for each in fields)


def rows(fields, width=8):
    return [row(*fields[k : k + width]) for k in range(0, len(fields), width)]


class Deck:
    """A bar along x, held at its first face. It has all features of `on`, and none of `off`."""

    def __init__(self, seed, off=(), on=(), quirks=False):
        self.seed, self.off, self.on, self.quirks = seed, set(off), set(on), quirks
        self.lines = ["*HEADING", f"random deck {seed}"]
        self.used = []  # the features and options that it has
        self.element = ""  # such as C3D8, or C3D8+6 for bricks beside wedges
        self.mesh = None
        self.node_sets = {}
        self.spare_nodes = []  # within the bar, in random order; each gets one use
        self.parts = []  # the element set of each material
        self.has_rubber = False
        self.force_scale = 1.0  # in proportion to the thickness, or to the length of a ring
        self.grip = None  # the name of the feature that couples the tip to a reference node
        self.grip_freedoms = []  # (node, direction, whether it is a rotation)
        self.printed_references = []
        self.turned_sets = []  # those with a *TRANSFORM
        self.is_tip_sprung = False  # by a spring between two nodes
        self.amplitudes = []  # (name, whether it is in total time)
        self.splits_strain = False  # into elastic, plastic and thermal parts, under NLGEOM
        self.tolerances = []  # any that a feature needs, since ccx models it in another way

    @property
    def text(self):
        return "\n".join(self.lines) + "\n"

    @property
    def dimension(self):
        return 3 if self.element.startswith("C3D") else 2

    @property
    def directions(self):
        return range(1, self.dimension + 1)

    @property
    def takes_increments(self):
        return self.has("plastic") or self.has("nlgeom")

    def random(self, name):
        """The random stream of that name, from its start."""
        return random.Random(f"{self.seed} {name}")

    def has(self, name):
        chance = 0.5 * self.quirks if name in QUIRKS else CHANCES[name]
        is_drawn = name not in self.off and self.random(f"has {name}").random() < chance
        if (is_drawn or name in self.on) and name not in self.used:
            self.used.append(name)
        return is_drawn or name in self.on

    def write_features(self, place, *subject):
        for name, write in WRITERS[place]:
            if name is None or self.has(name):
                write(self, *subject)

    def put(self, *lines):
        self.lines += lines

    def put_node_set(self, name, nodes):
        self.node_sets[name] = nodes
        self.put(f"*NSET, NSET={name}", *rows(nodes))

    def put_surface(self, name, faces):
        self.put(f"*SURFACE, NAME={name}, TYPE=ELEMENT")
        self.put(*(row(element, f"S{face}") for element, face in faces))

    def put_node(self, point):
        """Add a node of no element, and return its number."""
        label = next(self.mesh.node_labels)
        self.put("*NODE", row(label, *point))
        return label

    def axes(self, stream, is_cylindrical):
        """The data line of an *ORIENTATION or a *TRANSFORM."""
        uniform = stream.uniform
        if self.dimension == 2:
            angle = uniform(0, 6)
            cos, sin = math.cos(angle), math.sin(angle)
            return row(-3, -2, 0, -3, -2, 1) if is_cylindrical else row(cos, sin, 0, -sin, cos, 0)
        if is_cylindrical:
            return row(-1, -2, -3, *(each + uniform(-0.3, 0.3) for each in (0, -2, -3)))
        first = 1, uniform(-1, 1), uniform(-1, 1)
        return row(*first, uniform(-0.5, 0.5), 1, uniform(-0.5, 0.5))
