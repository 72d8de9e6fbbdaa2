"""Abaqus's element types."""

import re
from dataclasses import dataclass
from functools import lru_cache

from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.io.meshes.abaqus.deck import Keyword

_SOLIDS = {"4": "tet4", "6": "wedge6", "8": "hex8", "10": "tet10", "15": "wedge15", "20": "hex20"}
_PLANES = {"3": "tri3", "4": "quad4", "6": "tri6", "8": "quad8"}
_FAMILIES = (
    (r"D?C3D(\d+)([A-Z]*)", _SOLIDS | {"27": "hex27"}),
    (r"(?:CPE|CPS|CAX|DC2D|DCAX)(\d+)([A-Z]*)", _PLANES),
    (r"M3D(9)()", {"9": "quad9"}),  # as Gmsh writes these
    (r"T[23]D(\d)()", {"2": "line2", "3": "line3"}),  # as Gmsh writes the lines of a group
)
_REFUSED = (
    (r"C3D(5|13)\D*", "pyramid"),
    (r"(S\d|SC\d|STRI|SAX|DS\d|M3D|MAX|SFM).*", "shell"),
    (r"(B\d|PIPE|ELBOW|FRAME).*", "beam"),
)
_NOT_PART_OF_A_BODY = r"(MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|R\dD|RAX|RB\d).*"
_ORDERS = {"line3": [0, 2, 1], "hex27": [*range(20), 26, 24, 23, 25, 21, 22, 20]}

FACES = {
    "tri": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tet": ["012", "013", "123", "023"],
    "wedge": ["012", "345", "0143", "1254", "0253"],
    "hex": ["0123", "4567", "0154", "1265", "2376", "0374"],
}
"""The corners of the faces S1, S2, and so on, by the shape of the cell."""


@dataclass(frozen=True)
class ElementType:
    """A TYPE of *ELEMENT, and the cell that it stands for."""

    name: str
    cell_type: CellType | None  # None for masses, springs and rigid surfaces
    is_variant: bool = False  # of reduced integration, hybrid, or otherwise not the plain cell

    @property
    def node_order(self) -> list[int] | slice:
        return _ORDERS.get(str(self.cell_type), slice(None))


def element_type(keyword: Keyword) -> ElementType:
    if found := _supported(name := keyword.option("TYPE").upper()):
        return found
    kind = next((f"{kind} " for pattern, kind in _REFUSED if re.fullmatch(pattern, name)), "")
    raise keyword.error(
        f"{kind}elements of type {name} are not supported",
        "Mesh the body with tetrahedra, wedges or bricks (C3D), or with CPE, CPS or CAX cells.",
    )


@lru_cache
def _supported(name: str) -> ElementType | None:
    for pattern, cells in _FAMILIES:
        if (match := re.fullmatch(pattern, name)) and match[1] in cells:
            return ElementType(name, CELL_TYPES[cells[match[1]]], bool(match[2]))
    return ElementType(name, None) if re.fullmatch(_NOT_PART_OF_A_BODY, name) else None
