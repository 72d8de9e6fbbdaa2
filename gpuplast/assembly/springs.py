"""The stiffness that belongs to no material: springs, and the control of hourglass modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.enhanced import hourglass_stiffness
from gpuplast.assembly.layout import Layout, Part
from gpuplast.assembly.mapping import block_matrix
from gpuplast.backend import BlockMatrix


def joined_rows(stretches: Any, d: int) -> HostArray:
    """The pairs of rows that springs join, for `Layout`."""
    entries = (abs(stretches).T @ abs(stretches)).tocoo()
    return np.unique(np.column_stack([entries.row, entries.col]) // d, axis=0)


class Springs:
    """`matrix` u is their force."""

    def __init__(self, layout: Layout, matrices: Sequence[Any]) -> None:
        self._layout, self.matrix = layout, block_matrix(layout, sum(matrices[1:], matrices[0]))

    @classmethod
    def of(cls, layout: Layout, stretches: Any = None) -> "Springs | None":
        """The springs' energy is ½ |`stretches` u|², in the user's numbering."""
        matrices = [
            _hourglass(layout, part)
            for part in layout.parts
            if layout.kinematics.enhancement_of(part.block.type) == "reduced"
        ]
        if stretches is not None and stretches.shape[0]:
            matrices.append(layout.renumbered(stretches.T @ stretches))
        return cls(layout, matrices) if matrices else None

    def add_to(self, out: BlockMatrix, free: Array) -> None:
        """As `Backend.add_stiffness` does."""
        layout, to_device = self._layout, self._layout.backend.to_device
        own, whole = self.matrix.pattern.host, out.pattern.host
        keys, wanted = (
            each.block_rows() * np.int64(layout.row_count) + each.columns for each in (whole, own)
        )
        places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        stored, masks = np.flatnonzero(keys[places] == wanted), free.reshape(-1, layout.dimension)
        rows, columns = (masks[to_device(each[stored])] for each in (own.block_rows(), own.columns))
        blocks = self.matrix.values[to_device(stored)] * rows[:, :, None] * columns[:, None]
        out.values[to_device(places[stored])] += blocks.astype(out.values.dtype)


def _hourglass(layout: Layout, part: Part) -> Any:
    region, material = part.region, getattr(part.region.material, "solid", part.region.material)
    pulls = np.eye(6)[:3, :, None] * np.ones(len(region.cells))
    young = 3 / sum(material.elastic_strain(pull)[k] for k, pull in enumerate(pulls))
    stiffness = (young * region.volumes[:, 0])[part.order]
    return hourglass_stiffness(layout.points, part.block, stiffness, layout.kinematics)
