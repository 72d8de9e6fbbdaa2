"""How each type of facet is divided into pieces of first order."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES, CellType

# Each word lists the corners of a piece, a digit each. Node 8 of a quad8 is its centre.
_CORNERS = {
    "line2": "01",
    "line3": "02 21",
    "tri3": "012",
    "tri6": "035 314 542 345",
    "quad4": "0123",
    "quad8": "0487 4158 8526 7863",
    "quad9": "0487 4158 8526 7863",
}
# From values at a piece's corners to the coefficients of 1, s, t and s t about its centre.
_EXPANSIONS = {
    "line": np.array([[1, 1], [-1, 1]]) / 2,
    "tri": np.array([[1 / 3, 1 / 3, 1 / 3], [-1, 1, 0], [-1, 0, 1], [0, 0, 0]]),
    "quad": np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, -1, 1, 1], [1, -1, 1, -1]]) / 4,
}


class PieceTable(NamedTuple):
    """The pieces of one type of facet. An expansion has the terms 1, s, and in 3D t and s t."""

    corners: HostArray  # (pieces, 2 or 4, nodes): from the nodes. A triangle repeats its last
    position: HostArray  # (pieces, terms, nodes): the expansion of the flat piece
    reference: HostArray  # (pieces, terms, dimension): that of the facet's own coordinates
    hats: HostArray  # (pieces, terms, nodes): that of each node's positive function


@cache
def piece_table(facet: CellType) -> PieceTable:
    places = np.array([list(map(int, word)) for word in _CORNERS[facet.name].split()])
    nodes, shares = facet.nodes, np.eye(facet.node_count)
    if facet.name == "quad8":  # the mid-side nodes share the hat of the centre
        nodes, shares = CELL_TYPES["quad9"].nodes, np.vstack([shares, np.repeat([0, 0.25], 4)])
    expansion, corners = _EXPANSIONS[facet.shape], facet.values(nodes)[places]
    padded = corners[:, [0, 1, 2, 2]] if facet.shape == "tri" else corners
    return PieceTable(
        padded, expansion @ corners, expansion @ nodes[places], expansion @ shares[places]
    )


def piece_terms(at: HostArray) -> HostArray:
    """The terms (patches, terms, points) of an expansion, at the coordinates s and t of pieces."""
    s, t = at[:, 0], at[:, -1]
    return np.stack([np.ones_like(s), s, t, s * t][: 2 * at.shape[1]], axis=1)


def piece_coordinates(expansion: HostArray, planar: HostArray) -> tuple[HostArray, HostArray]:
    """The s and t of points `planar` (patches, dimension, points), and the Jacobian there.

    `expansion` (patches, terms, dimension) is that of each piece in the same plane. The bilinear
    map is inverted in closed form.
    """
    offsets = planar - expansion[:, 0, :, None]
    if planar.shape[1] == 1:
        slope = expansion[:, 1, :, None]
        return offsets / slope, np.broadcast_to(np.abs(slope[:, 0]), offsets[:, 0].shape)
    along, across, twist = (expansion[:, term, :, None] for term in (1, 2, 3))
    middle = _cross(along, across)
    linear, constant = middle - _cross(offsets, twist), _cross(offsets, across)
    jacobian = np.sqrt(
        np.maximum(linear**2 + 4 * _cross(along, twist) * constant, 1e-12 * middle**2)
    )
    s = 2 * constant / (linear + np.copysign(jacobian, middle))
    ruling, rest = across + twist * s[:, None], offsets - along * s[:, None]
    t = (rest * ruling).sum(axis=1) / (ruling**2).sum(axis=1)
    return np.stack([s, t], axis=1), jacobian


def _cross(first: HostArray, second: HostArray) -> HostArray:
    return np.asarray(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
