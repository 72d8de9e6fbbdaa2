"""The bar's nodes and elements. With a tie, it is two blocks with unlike meshes."""

import itertools
import re
from typing import NamedTuple

from tests.generators.decks.deck import row, rows
from tests.generators.decks.registry import difference, option, quirk

option("distort", 0.6)  # corners are moved
option("curved", 0.25)  # and so are mid-side nodes
option("labels", 0.4)  # numbers are random
quirk("free_modes", "a single row of C3D20R has modes of zero energy")
difference("warped_coupling", "ccx weights the nodes of a distributing coupling by a coarser rule")
difference("uneven_tie", "ccx ties a node that lies just inside one face to the edge of the next")

_CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


class Shape(NamedTuple):
    """Each word lists corners by their digits: of the cube in `split`, and else of the element."""

    split: str
    edges: str
    faces: str


_BRICK = Shape("01234567", "01 12 23 30 45 56 67 74 04 15 26 37", "0123 4765 0451 1562 2673 3740")
_WEDGE = Shape("012456 023467", "01 12 20 34 45 53 03 14 25", "012 345 0143 1254 2035")
_TETRAHEDRON = Shape("0126 0236 0376 0746 0456 0516", "01 12 20 03 13 23", "012 031 132 230")
_QUADRILATERAL = Shape("0123", "01 12 23 30", "01 12 23 30")
_TRIANGLE = Shape("012 023", "01 12 20", "01 12 20")
_LINEAR = {
    (3, 8): _BRICK, (3, 6): _WEDGE, (3, 4): _TETRAHEDRON, (2, 4): _QUADRILATERAL, (2, 3): _TRIANGLE,
}  # fmt: skip
_QUADRATIC = {
    (3, 20): _BRICK, (3, 15): _WEDGE, (3, 10): _TETRAHEDRON, (2, 8): _QUADRILATERAL,
    (2, 6): _TRIANGLE,
}  # fmt: skip
"""Shapes by dimension and count of nodes."""


class Element(NamedTuple):
    label: int
    type: str
    shape: Shape
    block: int
    column: int  # along x, within its block
    corners: list  # their places in the block's grid
    nodes: list


class Mesh:
    """Blocks on grids. A place in a grid counts half cells, so mid-side nodes have one too."""

    def __init__(self, deck):
        self._deck, self._is_tied = deck, deck.has("tie")
        self.is_quadratic = self._kind(deck.element) in _QUADRATIC
        is_coupled = self.is_quadratic and deck.dimension == 3 and deck.has("distributing")
        if is_coupled and not deck.has("warped_coupling"):
            deck.off |= {"distort", "curved"}
        if self._is_tied and deck.has("distort") and not deck.has("uneven_tie"):
            deck.off.add("distort")
        self.counts = self._cell_counts()
        self.points, self.elements, self._node_at = {}, [], {}
        if deck.has("labels"):
            self.node_labels = iter(deck.random("labels").sample(range(1, 3000), 2000))
            self._element_labels = iter(deck.random("cells").sample(range(1, 900), 200))
        else:
            self.node_labels, self._element_labels = itertools.count(1), itertools.count(1)
        for block, counts in enumerate(self.counts):
            for cube in itertools.product(*map(range, counts[: deck.dimension])):
                self._add_cube(block, (*cube, 0)[:3])

    def nodes_where(self, block, holds):
        """The nodes of a block for whose place along x the condition holds."""
        return sorted(
            n for (b, place), n in self._node_at.items() if b == block and holds(place[0])
        )

    def faces(self, block, axis, at_end=True):
        """The elements and their faces on one side of a block."""
        level = 2 * self.counts[block][axis] if at_end else 0
        return [
            (element.label, number)
            for element in self.elements
            for number, face in enumerate(_corner_lists(element.shape.faces), start=1)
            if element.block == block and all(element.corners[k][axis] == level for k in face)
        ]

    def _kind(self, element_type):
        return self._deck.dimension, int(re.match(r"\d+", element_type[3:])[0])

    def _cell_counts(self):
        stream = self._deck.random("mesh")
        along = stream.choice([2, 3])
        counts = (along, stream.choice([1, 2]), 1) if self.is_quadratic else (along, 2, 2)
        if self._deck.element == "C3D20R" and not self._deck.has("free_modes"):
            counts = (2, 2, 2)
        return [counts, (1, counts[1] + 1, counts[2])] if self._is_tied else [counts]

    def _add_cube(self, block, cube):
        element_type, _, other = self._deck.element.partition("+")
        if other and cube[0] == 1:
            element_type = f"C3D{other}"
        shape = (_LINEAR | _QUADRATIC)[self._kind(element_type)]
        for part in _corner_lists(shape.split):
            corners = [
                tuple(2 * (a + b) for a, b in zip(cube, _CUBE[k], strict=True)) for k in part
            ]
            nodes = [self._node(block, place, self._corner(block, place)) for place in corners]
            for first, second in _corner_lists(shape.edges) if self.is_quadratic else ():
                ends = zip(corners[first], corners[second], strict=True)
                place = tuple((a + b) // 2 for a, b in ends)
                point = self._mid_side(block, place, nodes[first], nodes[second])
                nodes.append(self._node(block, place, point))
            label = next(self._element_labels)
            self.elements.append(
                Element(label, element_type, shape, block, cube[0], corners, nodes)
            )

    def _node(self, block, place, point):
        if (block, place) not in self._node_at:
            self._node_at[block, place] = label = next(self.node_labels)
            self.points[label] = point
        return self._node_at[block, place]

    def _corner(self, block, place):
        deck, counts = self._deck, self.counts[block]
        sizes = 1 if block else 3, 1.5, 1
        point = [p / (2 * n) * size for p, n, size in zip(place, counts, sizes, strict=True)]
        point[0] += 3 * block + (2 if deck.element.startswith("CAX") else 0)
        if deck.has("distort"):  # the held face stays flat, and a tied bar keeps its outline
            stream = deck.random(f"jitter {block} {place}")
            for axis in range(deck.dimension):
                if 0 < place[axis] < 2 * counts[axis] or (place[0] and not self._is_tied):
                    point[axis] += stream.uniform(-0.07, 0.07)
        return point

    def _mid_side(self, block, place, first, second):
        point = [(a + b) / 2 for a, b in zip(self.points[first], self.points[second], strict=True)]
        if not self._is_tied and self._deck.has("curved"):
            stream = self._deck.random(f"bend {block} {place}")
            for axis in range(self._deck.dimension):
                point[axis] += 0.02 * stream.uniform(-1, 1)
        return point


def write_mesh(deck):
    """Write the mesh, the node sets ROOT and TIP, and the surfaces TOP and END."""
    deck.mesh = mesh = Mesh(deck)
    deck.put("*NODE, NSET=NALL", *(row(n, *point) for n, point in sorted(mesh.points.items())))
    for element_type in dict.fromkeys(element.type for element in mesh.elements):
        deck.put(f"*ELEMENT, TYPE={element_type}, ELSET=EALL")
        for element in sorted(each for each in mesh.elements if each.type == element_type):
            deck.put(",\n".join(rows([element.label, *element.nodes], width=12)))
    last = len(mesh.counts) - 1
    deck.put_node_set("ROOT", mesh.nodes_where(0, lambda x: x == 0))
    deck.put_node_set("TIP", mesh.nodes_where(last, lambda x: x == 2 * mesh.counts[last][0]))
    deck.spare_nodes = mesh.nodes_where(0, lambda x: 0 < x < 2 * mesh.counts[0][0])
    deck.random("inner").shuffle(deck.spare_nodes)
    deck.put_surface("TOP", mesh.faces(0, axis=1))
    deck.put_surface("END", mesh.faces(last, axis=0))


def _corner_lists(words):
    return [list(map(int, word)) for word in words.split()]
