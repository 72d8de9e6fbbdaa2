"""The tangent of the unknowns under constraints that turn: Tᵀ K T, and the geometric stiffness."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.layers import Layer
from gpuplast.assembly.following.products import Congruence, room_for_product
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import block_matrix, zeros_on
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.backend.vectors import combine
from gpuplast.linalg.small import by_entry

if TYPE_CHECKING:
    from gpuplast.linalg.coarsening import Transfer


class TurningTangent:
    """Keeps the values of the `prolongation` at those of T at the trial.

    Each layer makes T + P φ′ G T of the last T. Only the rows that layers touch take part.
    """

    def __init__(
        self, layout: Layout, layers: Sequence[Layer], on_unknowns: Any, in_matrix: HostArray,
        precision: Any,
    ) -> None:  # fmt: skip
        """`on_unknowns` is the linear T. Only the rows that are `in_matrix` have a stiffness."""
        from scipy.sparse import diags_array

        backend = self._backend = layout.backend.alone()
        self._layout, self._layers, d = layout, layers, layout.dimension
        is_touched = np.zeros(layout.row_count, dtype=bool)
        for layer in layers:
            is_touched[layer.gauge.pattern.host.columns] = True
            is_touched |= np.diff(layer.spread.pattern.host.row_starts) > 0
        touched = diags_array(np.repeat(1.0 * is_touched, d))
        keep, matrix = block_matrix(layout, touched), block_matrix(layout, touched @ on_unknowns)
        self._products: list[tuple[BlockMatrix, BlockMatrix, BlockMatrix]] = []
        self._sums: dict[int, tuple[Array, Array]] = {}  # by the product that they follow
        self._geometric: list[tuple[Congruence, BlockScatter]] = []
        for layer in layers:
            gauged = self._product(layer.gauge, matrix)
            offsets = self._product(layer.slopes, gauged)
            added = room_for_product(backend, layer.spread, offsets).pattern
            both = _union(matrix.pattern.host, added.host)
            kept, added_part = (zeros_on(backend, both, d) for _ in range(2))
            self._products += [(keep, matrix, kept), (layer.spread, offsets, added_part)]
            self._sums[len(self._products) - 1] = kept.values, added_part.values
            matrix = kept
            if layer.is_in_matrix:
                geometric = Congruence(backend, gauged, layer.curvatures)
                self._geometric.append((geometric, BlockScatter(layout, geometric.product.pattern)))
        with_stiffness = diags_array(np.repeat(1.0 * in_matrix, d))
        self._turned = self._product(block_matrix(layout, with_stiffness @ touched), matrix)
        pattern, rows = self._turned.pattern.host, np.arange(layout.row_count)
        also = np.append(rows, pattern.block_rows()), np.append(rows, pattern.columns)
        self.prolongation = block_matrix(layout, with_stiffness @ on_unknowns, precision, also)
        places = _keys(self.prolongation.pattern.host).searchsorted(_keys(pattern))
        self._places = backend.to_device(places)
        self._rounded = backend.xp.zeros(self._turned.values.shape, dtype=precision)
        self._multiply = backend.recorded(self._find_turned)

    def keep_elastic(self, nodal: BlockMatrix) -> None:
        """Copy K_elast of u, since its projection changes too."""
        self._nodal_elastic = nodal.values.copy().reshape(-1)

    def project(
        self, transfer: "Transfer", changes: BlockMatrix, shares: Array, free: Array,
        elastic: BlockMatrix, tangent: BlockMatrix,
    ) -> None:  # fmt: skip
        """Finish a `tangent` that so far has `elastic`, and the share shares[1] of the last one.

        `changes` are the terms' differences from K_elast of u, times shares[0]. `free`
        covers the ghost rows too.
        """
        backend, share, memory = self._backend, shares[0, ...], shares[1, ...]
        self._multiply()
        if len(self._places):
            backend.put_rows(self._rounded, self._places, self.prolongation.values)
        backend.fused(_add_rest, memory, self._nodal_elastic, changes.values.reshape(-1))
        transfer.project(changes)
        flat = (each.values.reshape(-1) for each in (elastic, transfer.coarse, tangent))
        backend.fused(_replace_elastic, memory, *flat)
        diagonal = tangent.pattern.diagonal
        fixed, blocks = (backend.take_rows(each.values, diagonal) for each in (elastic, tangent))
        given = free.reshape(-1, self._layout.dimension).T, by_entry(fixed), by_entry(blocks)
        backend.fused(_keep_fixed, *given)
        backend.put_rows(blocks, diagonal, tangent.values)
        for layer in self._layers:
            layer.find_curvatures(share)
        for geometric, scatter in self._geometric:
            if len(geometric.product.values):
                geometric.update()
                scatter.add(geometric.product.values, free, tangent)

    def _product(self, left: BlockMatrix, right: BlockMatrix) -> BlockMatrix:
        self._products.append((left, right, out := room_for_product(self._backend, left, right)))
        return out

    def _find_turned(self) -> None:
        for number, (left, right, out) in enumerate(self._products):
            if len(out.values):  # supports may hold all that it has
                self._backend.multiply_matrices(left, right, out)
                if number in self._sums:
                    total, part = (each.reshape(-1) for each in self._sums[number])
                    self._backend.fused(combine, total, 1.0, part, total)
        if len(self._places):
            self._backend.copy(self._turned.values, self._rounded)


def _keys(pattern: Pattern) -> HostArray:
    return np.asarray(pattern.block_rows() * np.int64(pattern.column_count) + pattern.columns)


def _union(first: Pattern, second: Pattern) -> Pattern:
    rows, columns = np.divmod(np.union1d(_keys(first), _keys(second)), first.column_count)
    starts = rows.searchsorted(np.arange(first.row_count + 1))
    return Pattern.stored(starts, columns, first.column_count)


def _add_rest(xp: Namespace, memory: Array, elastic: Array, changes: Array) -> None:
    changes += (1 - memory) * elastic


def _replace_elastic(
    xp: Namespace, memory: Array, elastic: Array, projected: Array, tangent: Array
) -> None:
    tangent[...] = (tangent - (1 - memory) * elastic) + projected


def _keep_fixed(xp: Namespace, free: Array, elastic: Array, blocks: Array) -> None:
    """Give prescribed entries their diagonal again."""
    for k in range(len(blocks)):
        blocks[k, k] = xp.where(free[k] > 0, blocks[k, k], elastic[k, k])
