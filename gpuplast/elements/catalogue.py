"""The cell types that gpuplast knows."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from gpuplast.elements.cell_type import CellType

CELL_TYPES: dict[str, CellType] = {}

_SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
_CORNERS: dict[str, Sequence[tuple[int, ...]]] = {
    "line": [(-1,), (1,)],
    "tri": _TRIANGLE,
    "quad": _SQUARE,
    "tet": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "wedge": [(*corner, z) for z in (-1, 1) for corner in _TRIANGLE],
    "hex": [(*corner, z) for z in (-1, 1) for corner in _SQUARE],
}
# Each word lists corners, a digit each.
_EDGES = {
    "line": "01",
    "tri": "01 12 20",
    "quad": "01 12 23 30",
    "tet": "01 12 20 03 13 23",
    "wedge": "01 12 20 34 45 53 03 14 25",
    "hex": "01 12 23 30 45 56 67 74 04 15 26 37",
}
_SIDES = {
    "line": "",
    "tri": _EDGES["tri"],
    "quad": _EDGES["quad"],
    "tet": "021 013 123 032",
    "wedge": "021 345 0143 1254 2035",
    "hex": "0473 1265 0154 3762 0321 4567",
}


def _corner_lists(words: str) -> list[tuple[int, ...]]:
    return [tuple(map(int, word)) for word in words.split()]


def _define(
    shape: str,
    spans: Callable[..., bool],
    rule_sizes: tuple[int, ...],
    vtk_id: int,
    facets: Sequence[CellType] = (),
    linear: CellType | None = None,
    centres: str = "",
) -> CellType:
    """Register a cell whose shape functions are the monomials with `spans(*exponents)`.

    A cell with a `linear` form has a node on each edge, then one amid each of `centres`.
    """
    corners = np.array(_CORNERS[shape], dtype=float)
    amid = _corner_lists(f"{_EDGES[shape]} {centres}") if linear else []
    nodes = np.vstack([corners, *(corners[list(span)].mean(axis=0) for span in amid)])
    powers = np.array([p for p in product(range(3), repeat=corners.shape[1]) if spans(*p)])
    facet_with = {facet.corner_count: facet for facet in facets}
    sides = tuple((facet_with[len(side)], side) for side in _corner_lists(_SIDES[shape]))
    cell_type = CellType(shape, nodes, powers, rule_sizes, vtk_id, sides, linear)
    CELL_TYPES[cell_type.name] = cell_type
    return cell_type


LINE2 = _define("line", lambda i: i <= 1, (2, 3), 3)
LINE3 = _define("line", lambda i: i <= 2, (3, 4), 21, linear=LINE2)

TRI3 = _define("tri", lambda *p: sum(p) <= 1, (1, 3, 7), 5, [LINE2])
TRI6 = _define("tri", lambda *p: sum(p) <= 2, (7, 3), 22, [LINE3], TRI3)
QUAD4 = _define("quad", lambda *p: max(p) <= 1, (4, 9), 9, [LINE2])
QUAD8 = _define("quad", lambda *p: p.count(2) <= 1, (9, 4), 23, [LINE3], QUAD4)
QUAD9 = _define("quad", lambda *p: max(p) <= 2, (9,), 28, [LINE3], QUAD4, "0123")

TET4 = _define("tet", lambda *p: sum(p) <= 1, (1, 4), 10, [TRI3])
TET10 = _define("tet", lambda *p: sum(p) <= 2, (4, 11), 24, [TRI6], TET4)
WEDGE6 = _define("wedge", lambda i, j, k: i + j <= 1 and k <= 1, (6, 9), 13, [TRI3, QUAD4])
WEDGE15 = _define(
    "wedge", lambda i, j, k: i + j <= 2 and i + j + k <= 3, (9, 21), 26, [TRI6, QUAD8], WEDGE6
)
HEX8 = _define("hex", lambda *p: max(p) <= 1, (8, 27), 12, [QUAD4])
HEX20 = _define("hex", lambda *p: p.count(2) <= 1, (27, 8), 25, [QUAD8], HEX8)
HEX27 = _define("hex", lambda *p: max(p) <= 2, (27,), 29, [QUAD9], HEX8, _SIDES["hex"] + " 06")

ELEMENTS: dict[str, dict[int, CellType]] = {
    "P1": {2: TRI3, 3: TET4},
    "P2": {2: TRI6, 3: TET10},
    "Q1": {2: QUAD4, 3: HEX8},
    "Q2": {2: QUAD8, 3: HEX20},
}
"""The paper's four elements, by dimension. Q2 is the serendipity element."""
