"""Gmsh's element types, and elements as its two formats deliver them."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.io.meshes.gmsh.stream import Stream

POINT = 15
_NAMES = {
    1: "line2", 2: "tri3", 3: "quad4", 4: "tet4", 5: "hex8", 6: "wedge6", 8: "line3", 9: "tri6",
    10: "quad9", 11: "tet10", 12: "hex27", 16: "quad8", 17: "hex20", 18: "wedge15",
}  # fmt: skip
_HEX20 = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
# The place in Gmsh's order of each node in VTK's.
ORDERS = {
    "tet10": [*range(8), 9, 8],
    "wedge15": [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11],
    "hex20": _HEX20,
    "hex27": [*_HEX20, 22, 23, 21, 24, 20, 25, 26],
}
_PYRAMIDS = (7, 14, 19)
_WEDGE18 = 13


@dataclass(frozen=True, eq=False)
class Elements:
    code: int
    labels: HostArray
    nodes: HostArray  # (elements, nodes), in Gmsh's order
    groups: dict[int, HostArray]  # the rows in each physical group

    @property
    def cell_type(self) -> CellType:
        return CELL_TYPES[_NAMES[self.code]]

    @property
    def dimension(self) -> int:
        return 0 if self.code == POINT else self.cell_type.dimension

    def nodes_in_vtk_order(self) -> HostArray:
        order = ORDERS.get(self.cell_type.name)
        return self.nodes if order is None else self.nodes[:, np.array(order)]


def node_count(code: int, where: Stream) -> int:
    if code == POINT:
        return 1
    if code in _NAMES:
        return CELL_TYPES[_NAMES[code]].node_count
    if code in _PYRAMIDS:
        raise where.error("pyramid cells are not supported", "Mesh with tetrahedra there.")
    if code == _WEDGE18:
        raise where.error(
            "18-node wedges are not supported", "Set Mesh.SecondOrderIncomplete = 1 in Gmsh."
        )
    raise where.error(f"element type {code} is not supported", "Mesh with order 1 or 2.")
