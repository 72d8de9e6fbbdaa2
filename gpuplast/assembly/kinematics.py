"""How strains follow from displacements, and how integrals are taken."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType, Rule
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import map_points


@dataclass(frozen=True)
class Kinematics:
    kind: str = "solid"  # or "plane-strain", "plane-stress", "axisymmetric"
    thickness: float = 1.0
    quadrature: tuple[tuple[str, int], ...] = ()  # points by cell type, where not the default
    b_bar: bool = False
    load_quadrature: tuple[tuple[str, int], ...] = ()  # where not the finest, for cells and facets
    enhancement: str = ""  # of linear quadrilaterals and bricks: "reduced" or "incompatible"

    @property
    def axisymmetric(self) -> bool:
        return self.kind == "axisymmetric"

    @property
    def depth(self) -> float:
        """The constant factor of every integral."""
        return 2 * np.pi if self.axisymmetric else self.thickness

    def rule(self, cell_type: CellType) -> Rule:
        if self.enhancement_of(cell_type) == "reduced":
            return cell_type.rule(1)
        return cell_type.rule(dict(self.quadrature).get(cell_type.name))

    def enhancement_of(self, cell_type: CellType) -> str:
        return self.enhancement * (cell_type.name in ("quad4", "hex8"))

    def load_rule(self, cell_type: CellType) -> Rule:
        size = dict(self.load_quadrature).get(cell_type.name)
        return cell_type.rule(size) if size else cell_type.finest_rule

    def extent(self, points: HostArray, block: CellBlock, rule: Rule) -> HostArray | float:
        """The length out of the plane at each point of the rule: a thickness, or 2π r."""
        if not self.axisymmetric:
            return self.depth
        return self.depth * map_points(points, block.type, block.nodes, rule.points)[..., 0]

    def projects_volume(self, cell_type: CellType) -> bool:
        return self.b_bar and cell_type.shape in ("quad", "hex")

    def volume_modes(self, points: HostArray, block: CellBlock, volumes: HostArray) -> HostArray:
        """The functions (modes, cells, points) that span B-bar's volumetric strain, orthonormal.

        They are constant on a linear cell, and linear in space on a quadratic one.
        """
        if not self.projects_volume(block.type):
            return np.empty((0, *volumes.shape))
        modes = [np.ones_like(volumes)]
        if block.type.linear_type:
            at = map_points(points, block.type, block.nodes, self.rule(block.type).points)
            modes += list(np.moveaxis(at - at[:, :1], 2, 0))
        for k, mode in enumerate(modes):
            for earlier in modes[:k]:
                mode -= earlier * (volumes * mode * earlier).sum(axis=1, keepdims=True)
            mode /= np.sqrt((volumes * mode**2).sum(axis=1, keepdims=True))
        return np.array(modes)
