"""The paper's assembly: K = K_elast + Bᵀ (D − D_elast) B, as products of sparse matrices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gpuplast.arrays import Array, chunks
from gpuplast.assembly.assembler import Assembler
from gpuplast.assembly.layout import Layout, Part
from gpuplast.assembly.matrices import matrix_on, strain_matrix, tangent_matrix
from gpuplast.backend import BlockMatrix
from gpuplast.errors import ResourceError
from gpuplast.mesh import CellBlock

# Multiplications in one sparse product. cuSPARSE keeps each in memory, and fails near 1e9.
MAX_PRODUCTS = 2e7


@dataclass(frozen=True, eq=False)
class _Slab:
    """The rows of B for a run of cells, without the columns in which they are empty."""

    first_cell: int
    points: slice
    dofs: Array  # the columns that are kept
    strain: Any
    transpose: Any  # stored by rows too, as cuSPARSE's transposed product does not repeat


class SparseAssembler(Assembler):
    def __init__(self, layout: Layout, free: Array) -> None:
        super().__init__(layout, free)
        self._slabs = {part: list(self._cut(part)) for part in layout.parts}
        xp = self.backend.xp
        rows = xp.searchsorted(layout.row_starts, xp.arange(len(layout.columns)), side="right") - 1
        self._block_keys = rows * layout.node_count + layout.columns

    def strain(self, part: Part, displacement: Array, out: Array) -> None:
        for slab in self._slabs[part]:
            out[:, slab.points] = (slab.strain @ displacement[slab.dofs]).reshape(-1, len(out)).T

    def add_internal_force(self, part: Part, stress: Array, out: Array) -> None:
        for slab in self._slabs[part]:
            weighted = stress[:, slab.points] * part.volumes[slab.points]
            out[slab.dofs] += slab.transpose @ weighted.T.ravel()

    def add_stiffness(self, part: Part, chosen: Array, tangent: Array, out: BlockMatrix) -> None:
        backend, xp, per_cell = self.backend, self.backend.xp, part.points_per_cell
        slabs = self._slabs[part]
        firsts = backend.to_device(np.array([slab.first_cell for slab in slabs]))
        bounds = [*backend.to_host(xp.searchsorted(chosen, firsts)).tolist(), len(chosen)]
        for slab, (first, end) in zip(slabs, pairwise(bounds), strict=True):
            if first == end:
                continue
            points = (chosen[first:end, None] * per_cell + xp.arange(per_cell)).ravel()
            own = slice(first * per_cell, end * per_cell) if tangent.shape[2] > 1 else slice(None)
            weighted = tangent[..., own] * part.volumes[points]
            count = slab.points.stop - slab.points.start
            moduli = tangent_matrix(backend, weighted, points - slab.points.start, count)
            stiffness = slab.transpose @ (moduli @ slab.strain)
            self._check(slab, moduli, stiffness)
            self._scatter(slab, stiffness.tocoo(), out)

    def _cut(self, part: Part) -> Iterator[_Slab]:
        layout, per_cell, d = self.layout, part.points_per_cell, self.layout.dimension
        products = per_cell * (2 * d - 1) * (part.block.type.node_count * d) ** 2
        for cells in chunks(len(part.block), int(MAX_PRODUCTS / products)):
            used, local = np.unique(part.block.nodes[cells], return_inverse=True)
            block = CellBlock(part.block.type, local.reshape(-1, part.block.type.node_count))
            volumes = part.region.volumes[part.order[cells]]
            strain = strain_matrix(layout.points[used], block, volumes, layout.kinematics)
            yield _Slab(
                cells.start,
                slice(cells.start * per_cell, cells.stop * per_cell),
                self.backend.to_device((used[:, None].astype(np.int64) * d + np.arange(d)).ravel()),
                matrix_on(self.backend, strain),
                matrix_on(self.backend, strain.T.tocsr()),
            )

    def _check(self, slab: _Slab, moduli: Any, stiffness: Any) -> None:
        """A sparse product that runs out of room on a GPU can return zeros in silence."""
        xp = self.backend.xp
        probe = xp.sin(xp.arange(len(slab.dofs), dtype=float) ** 2)
        expected = slab.transpose @ (moduli @ (slab.strain @ probe))
        if abs(stiffness @ probe - expected).max() > 1e-8 * abs(expected).max():
            raise ResourceError(
                "a sparse matrix product came out wrong, as it can when memory is short. "
                'Use solver.assembly = "fused".'
            )

    def _scatter(self, slab: _Slab, stiffness: Any, out: BlockMatrix) -> None:
        d = self.layout.dimension
        rows, columns = slab.dofs[stiffness.row], slab.dofs[stiffness.col]
        keys = rows // d * self.layout.node_count + columns // d
        places = (self.backend.xp.searchsorted(self._block_keys, keys) * d + rows % d) * d
        values = stiffness.data * self.free[rows] * self.free[columns]
        out.values.reshape(-1)[places + columns % d] += values
