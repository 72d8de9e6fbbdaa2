"""The stiffness that belongs to no material: springs, and the control of hourglass modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.enhanced import hourglass_stiffness
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.mapping import block_matrix
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import inner_product
from gpuplast.terms.base import Term


def joined_rows(stretches: Any, d: int) -> HostArray:
    """The pairs of rows that springs join, for `Layout`."""
    entries = (abs(stretches).T @ abs(stretches)).tocoo()
    return np.unique(np.column_stack([entries.row, entries.col]) // d, axis=0)


class Springs(Term):
    """A linear term: its force is a constant matrix times u."""

    def __init__(self, layout: Layout, matrices: Sequence[Any]) -> None:
        self._layout, self._matrix = layout, block_matrix(layout, sum(matrices[1:], matrices[0]))
        self._backend = layout.backend
        self._alone = layout.backend.alone()  # the body adds up the totals of the ranks
        self._force = layout.backend.xp.zeros(layout.size)

    @classmethod
    def of(cls, layout: Layout, stretches: Any = None) -> "Springs | None":
        """The springs' energy is ½ |`stretches` u|², in the user's numbering."""
        matrices = [
            _hourglass(layout, block)
            for block in layout.blocks
            if layout.kinematics.enhancement_of(block.connectivity.type) == "reduced"
        ]
        if stretches is not None and stretches.shape[0]:
            matrices.append(layout.renumbered(stretches.T @ stretches))
        return cls(layout, matrices) if matrices else None

    def add_force(self, nodal: Array, force: Array, totals: Array) -> None:
        self._backend.multiply(self._matrix, nodal, self._force)
        self._alone.fused(_add_with_work, self._force, nodal, force, totals=totals[0, 1:])

    def commit(self, nodal: Array, totals: Array) -> None:
        half_force = self._backend.multiply(self._matrix, nodal, self._force, 0.5)
        self._alone.fused(inner_product, half_force, nodal, totals=totals[0, :1])

    def add_elastic_force(self, nodal: Array, force: Array) -> None:
        self._backend.multiply(self._matrix, nodal, force, 1.0, force)

    def mark_grounded(self, floating: HostArray, is_moved: HostArray) -> None:
        floating[self._layout.springs] = 0  # the hourglass control resists no translation

    def add_elastic_stiffness(self, matrix: BlockMatrix, free: Array) -> None:
        layout, to_device = self._layout, self._layout.backend.to_device
        own, whole = self._matrix.pattern.host, matrix.pattern.host
        keys, wanted = (
            each.block_rows() * np.int64(layout.row_count) + each.columns for each in (whole, own)
        )
        places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        stored, masks = np.flatnonzero(keys[places] == wanted), free.reshape(-1, layout.dimension)
        rows, columns = (masks[to_device(each[stored])] for each in (own.block_rows(), own.columns))
        blocks = self._matrix.values[to_device(stored)] * rows[:, :, None] * columns[:, None]
        matrix.values[to_device(places[stored])] += blocks.astype(matrix.values.dtype)


def _add_with_work(xp: Namespace, spring_force: Array, nodal: Array, force: Array) -> list[Sum]:
    force += spring_force
    return [Sum(spring_force * nodal)]


def _hourglass(layout: Layout, block: ElementBlock) -> Any:
    region, material = block.region, getattr(block.region.material, "solid", block.region.material)
    pulls = np.eye(6)[:3, :, None] * np.ones(len(region.cells))
    young = 3 / sum(material.elastic_strain(pull)[k] for k, pull in enumerate(pulls))
    stiffness = (young * region.volumes[:, 0])[block.order]
    return hourglass_stiffness(layout.points, block.connectivity, stiffness, layout.kinematics)
