"""The stiffness that keeps cells with one integration point from hourglassing."""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.enhanced import hourglass_stiffness
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.mapping import block_matrix
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import inner_product
from gpuplast.terms.base import Term


class HourglassControl(Term):
    """A linear term: its force is a constant matrix times u.

    `energy` holds that of the accepted step on this rank, and `trace` is the matrix's.
    """

    def __init__(self, layout: Layout, matrix: Any) -> None:
        self._layout, self._matrix = layout, block_matrix(layout, matrix)
        self._backend = layout.backend
        self._alone = layout.backend.alone()  # the body adds up the totals of the ranks
        self._force = layout.backend.xp.zeros(layout.size)
        self.energy, self.trace = layout.backend.xp.zeros(1), float(matrix.trace())

    @classmethod
    def of(cls, layout: Layout) -> "HourglassControl | None":
        """The control of all reduced element blocks, or None if there are none."""
        matrices = [
            _hourglass(layout, block)
            for block in layout.blocks
            if block.region.formulation.name == "reduced"
        ]
        return cls(layout, sum(matrices[1:], matrices[0])) if matrices else None

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._backend.multiply(self._matrix, nodal, self._force)
        self._alone.fused(_add_with_work, self._force, nodal, force, totals=totals[0, 1:])

    def commit(self, nodal: Array, totals: Array) -> None:
        half_force = self._backend.multiply(self._matrix, nodal, self._force, 0.5)
        self._alone.fused(inner_product, half_force, nodal, totals=totals[0, :1])
        self.energy = totals[0, :1]

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        self._backend.multiply(self._matrix, nodal, force, 1.0, force)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        """The control resists no translation."""

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        BlockScatter(self._layout, self._matrix.pattern).add(self._matrix.values, free, matrix)


def _add_with_work(xp: Namespace, control_force: Array, nodal: Array, force: Array) -> list[Sum]:
    force += control_force
    return [Sum(control_force * nodal)]


def _hourglass(layout: Layout, block: ElementBlock) -> Any:
    region, material = block.region, getattr(block.region.material, "solid", block.region.material)
    pulls = np.eye(6)[:3, :, None] * np.ones(len(region.cells))
    young = 3 / sum(material.elastic_strain(pull)[k] for k, pull in enumerate(pulls))
    stiffness = (young * region.volumes[:, 0])[block.order]
    return hourglass_stiffness(layout.points, block.connectivity, stiffness, region.formulation)
