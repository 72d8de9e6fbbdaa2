"""Reference cells: nodes, facets, shape functions and quadrature."""

from gpuplast.elements.catalogue import CELL_TYPES, ELEMENTS
from gpuplast.elements.cell_type import CellType
from gpuplast.elements.quadrature import Rule

__all__ = ["CELL_TYPES", "ELEMENTS", "CellType", "Rule"]
