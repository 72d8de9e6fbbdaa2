"""The paper's assembly: K = K_elast + Bᵀ (D − D_elast) B, as products of sparse matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.assembler import Assembler, Batch
from gpuplast.assembly.formulation import Formulation
from gpuplast.assembly.gradient import SparseGradient
from gpuplast.assembly.layout import ElementBlock, Layout
from gpuplast.assembly.matrices import matrix_on, strain_matrix, tangent_matrix
from gpuplast.backend import BlockMatrix
from gpuplast.errors import ResourceError
from gpuplast.materials.voigt import triangle_places
from gpuplast.mesh import CellBlock

# Multiplications in one sparse product. cuSPARSE needs about 100 bytes for each, so this suits a
# small card. Ten times as many took 22 GB on an H100, and a quarter of the time.
MAX_PRODUCTS = 2e7

CellsAlone = tuple[HostArray, CellBlock, HostArray, Formulation, HostArray]
"""The arguments of `strain_matrix`."""


@dataclass(frozen=True, eq=False)
class _Slab:
    """The rows of B for a batch, without the columns in which they are empty."""

    dofs: Array  # the columns that are kept
    strain: Any
    transpose: Any  # stored by rows too, as cuSPARSE's transposed product does not repeat


class SparseAssembler(Assembler):
    """Stores B batch by batch, and forms strains, forces and stiffness as sparse products."""

    is_recordable = False

    def __init__(self, layout: Layout, free: Array) -> None:
        super().__init__(layout, free)
        self._slabs = {_key(batch): self._slab(batch) for batch in self.batches}
        self._gradients: dict[tuple[int, int], SparseGradient] = {}
        self._keyed: Any = None  # the pattern of `_block_keys`. Contact may widen the layout's
        self._triangle = self.backend.to_device(triangle_places(layout.components))

    def strain(self, batch: Batch, displacement: Array, out: Array, only: Array = None) -> None:
        slab = self._slabs[_key(batch)]
        if batch.cells.is_deformed:
            shape, local = batch.cells.displacement[slab.dofs], displacement[slab.dofs]
            out[:, : batch.point_count] = self._gradient(batch).strain(shape, local)
            return
        by_point = (slab.strain @ displacement[slab.dofs]).reshape(-1, len(out))
        out[:, : batch.point_count] = by_point.T

    def gradient(self, batch: Batch, displacement: Array, out: Array) -> None:
        dofs, gradient = self._slabs[_key(batch)].dofs, self._gradient(batch)
        if batch.cells.is_deformed:
            found = gradient.spatial(batch.cells.displacement[dofs], displacement[dofs])
        else:
            found = gradient.of(displacement[dofs])
        out[:, : batch.point_count] = found

    def add_internal_force(self, batch: Batch, stress: Array, out: Array) -> None:
        slab = self._slabs[_key(batch)]
        weighted = stress[:, : batch.point_count] * batch.block.volumes[batch.points]
        if batch.cells.is_deformed:
            shape = batch.cells.displacement[slab.dofs]
            out[slab.dofs] += self._gradient(batch).force(shape, weighted)
        else:
            out[slab.dofs] += slab.transpose @ weighted.T.ravel()

    def add_stiffness(
        self, batch: Batch, tangent: Array, out: BlockMatrix, only: Array = None
    ) -> None:
        xp, slab = self.backend.xp, self._slabs[_key(batch)]
        if batch.cells.is_deformed:
            weighted = tangent[:, : batch.point_count] * batch.cells.volumes
            shape = batch.cells.displacement[slab.dofs]
            self._add_product(slab, self._gradient(batch).stiffness_factors(shape, weighted), out)
            return
        points = xp.arange(batch.point_count) if only is None else xp.flatnonzero(only)
        if not len(points):
            return
        at_points = tangent.take(points, axis=1) if tangent.shape[1] > 1 else tangent
        weighted = at_points[self._triangle] * batch.block.volumes[batch.points][points]
        moduli = tangent_matrix(self.backend, weighted, points, batch.point_count)
        self._add_product(slab, [slab.strain, moduli, slab.transpose], out)

    def _batch_cells(self, block: ElementBlock) -> int:
        d, nodes = self.layout.dimension, block.nodes.shape[1]
        return int(MAX_PRODUCTS / (block.points_per_cell * (2 * d - 1) * (nodes * d) ** 2))

    def _alone(self, batch: Batch) -> tuple[HostArray, CellsAlone]:
        """The rows that a batch uses, and its cells in the numbering of those."""
        block = batch.block
        used, local = np.unique(block.nodes[batch.cut], return_inverse=True)
        nodes = local.reshape(-1, block.nodes.shape[1])
        cell_type = block.connectivity.type
        cells = CellBlock(cell_type, nodes[:, : cell_type.node_count])
        volumes = block.region.volumes[block.order[batch.cut]]
        return used, (self.layout.points[used], cells, volumes, block.region.formulation, nodes)

    def _gradient(self, batch: Batch) -> SparseGradient:
        if _key(batch) not in self._gradients:
            self._gradients[_key(batch)] = SparseGradient(self.backend, *self._alone(batch)[1])
        return self._gradients[_key(batch)]

    def _slab(self, batch: Batch) -> _Slab:
        (used, cells), d = self._alone(batch), self.layout.dimension
        strain = strain_matrix(*cells)
        return _Slab(
            self.backend.to_device((used[:, None].astype(np.int64) * d + np.arange(d)).ravel()),
            matrix_on(self.backend, strain),
            matrix_on(self.backend, strain.T.tocsr()),
        )

    def _add_product(self, slab: _Slab, factors: list[Any], out: BlockMatrix) -> None:
        """Add the product of the `factors`, which are listed from right to left.

        It is tested, since on a GPU that runs out of room it can be zero in silence.
        """
        xp = self.backend.xp
        probe = xp.sin(xp.arange(len(slab.dofs), dtype=float) ** 2)
        stiffness, expected = factors[0], factors[0] @ probe
        for factor in factors[1:]:
            stiffness, expected = factor @ stiffness, factor @ expected
        if abs(stiffness @ probe - expected).max() > 1e-8 * abs(expected).max():
            raise ResourceError(
                "a sparse matrix product came out wrong, as it can when memory is short. "
                'Use solver.assembly = "fused".'
            )
        self._scatter(slab, stiffness.tocoo(), out)

    def _scatter(self, slab: _Slab, stiffness: Any, out: BlockMatrix) -> None:
        xp, d, tile = self.backend.xp, self.layout.dimension, out.pattern.tile
        if out.pattern is not self._keyed:
            self._keyed, pattern = out.pattern, out.pattern.host
            keys = pattern.block_rows() * np.int64(pattern.row_count) + pattern.columns
            self._block_keys = self.backend.to_device(keys)
        rows, columns = slab.dofs[stiffness.row], slab.dofs[stiffness.col]
        row_nodes, column_nodes = rows // d, columns // d
        stored = xp.flatnonzero(
            (column_nodes >= row_nodes) | (column_nodes < row_nodes // tile * tile)
        )
        keys = (row_nodes * self.layout.row_count + column_nodes)[stored]
        rows, columns = rows[stored], columns[stored]
        places = (xp.searchsorted(self._block_keys, keys) * d + rows % d) * d + columns % d
        out.values.reshape(-1)[places] += (
            stiffness.data[stored] * self.free[rows] * self.free[columns]
        )


def _key(batch: Batch) -> tuple[int, int]:
    """What a batch has in common with its deformed copies."""
    return batch.block.index, batch.cut.start
