"""What the whole model shares: its kind (solid, plane or axisymmetric), and the rules for loads."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType, Rule
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import map_points


@dataclass(frozen=True)
class Kinematics:
    """How the mesh stands for a body in space. What differs by cell is in its `Formulation`."""

    kind: str = "solid"  # or "plane-strain", "plane-stress", "axisymmetric"
    thickness: float = 1.0
    is_finite: bool = False  # whether strains and rotations may be large
    load_quadrature: tuple[tuple[str, int], ...] = ()  # where not the finest, for cells and facets

    @property
    def axisymmetric(self) -> bool:
        return self.kind == "axisymmetric"

    @property
    def depth(self) -> float:
        """The constant factor of every integral."""
        return 2 * np.pi if self.axisymmetric else self.thickness

    def load_rule(self, cell_type: CellType) -> Rule:
        size = dict(self.load_quadrature).get(cell_type.name)
        return cell_type.rule(size) if size else cell_type.finest_rule

    def extent(self, points: HostArray, block: CellBlock, rule: Rule) -> HostArray | float:
        """The length out of the plane at each point of the rule: a thickness, or 2π r."""
        if not self.axisymmetric:
            return self.depth
        return self.depth * map_points(points, block.type, block.nodes, rule.points)[..., 0]
