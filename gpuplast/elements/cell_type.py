"""A Lagrange cell, defined by its nodes and the monomials that span its shape functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements.quadrature import Rule, rule


@dataclass(frozen=True, eq=False, repr=False)
class CellType:
    shape: str  # "line", "tri", "quad", "tet", "wedge" or "hex"
    nodes: HostArray  # (nodes, dimension), in VTK order: corners first
    powers: HostArray  # (nodes, dimension): the exponents of each monomial
    # The counts of points in rules that leave a mesh no zero-energy mode. The first is the default.
    rule_sizes: tuple[int, ...]
    vtk_id: int
    # Each facet's type and corners, ordered so that its normal points outwards.
    sides: tuple[tuple["CellType", tuple[int, ...]], ...] = ()
    linear_type: "CellType | None" = None  # for a second-order cell

    def __repr__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        return f"{self.shape}{self.node_count}"

    @property
    def node_count(self) -> int:
        return len(self.nodes)

    @property
    def dimension(self) -> int:
        return int(self.nodes.shape[1])

    @property
    def linear(self) -> "CellType":
        """The first-order cell on the same corners."""
        return self.linear_type or self

    @property
    def corner_count(self) -> int:
        return self.linear.node_count

    @property
    def centre(self) -> HostArray:
        """The reference centroid, as one point (1, dimension)."""
        return np.asarray(self.linear.nodes.mean(axis=0, keepdims=True))

    def rule(self, size: int | None = None) -> Rule:
        return rule(self.shape, size or self.rule_sizes[0])

    @property
    def finest_rule(self) -> Rule:
        """The rule for loads and volumes, which is exact for the measure of a curved cell."""
        return self.rule(max(self.rule_sizes))

    def values(self, points: HostArray) -> HostArray:
        """Shape functions (points, nodes) at reference `points`."""
        return np.asarray(_monomials(points, self.powers) @ self._coefficients)

    def slopes(self, points: HostArray) -> HostArray:
        """Reference gradients (points, nodes, dimension) of the shape functions."""
        by_axis = [
            (self.powers @ axis) * _monomials(points, np.maximum(self.powers - axis, 0))
            for axis in np.eye(self.dimension, dtype=int)
        ]
        return np.stack([slope @ self._coefficients for slope in by_axis], axis=-1)

    @cached_property
    def corner_weights(self) -> HostArray:
        """Each node as a mean of corners: (nodes, corners)."""
        return self.linear.values(self.nodes).round(12)

    @cached_property
    def facets(self) -> tuple[tuple["CellType", HostArray], ...]:
        """Each facet's type, and all its nodes in that type's order."""
        return tuple(
            (facet, self.nodes_at(facet.corner_weights @ self.nodes[list(corners)]))
            for facet, corners in self.sides
        )

    @cached_property
    def mirror(self) -> HostArray:
        """The order of nodes that turns a cell inside out."""
        return self.nodes_at(self.nodes[:, [1, 0, *range(2, self.dimension)]])

    def nodes_at(self, points: HostArray) -> HostArray:
        """The numbers of the nodes that lie at reference `points`."""
        return np.asarray(np.abs(points[:, None] - self.nodes).sum(axis=2).argmin(axis=1))

    @cached_property
    def _coefficients(self) -> HostArray:
        # The coefficients are all multiples of 1/8, so rounding makes them exact.
        return np.linalg.inv(_monomials(self.nodes, self.powers)).round(9)


def _monomials(points: HostArray, powers: HostArray) -> HostArray:
    return np.asarray(np.prod(points[:, None, :] ** powers, axis=2))
