"""Adding the matrix of one term to the body's matrix, whose pattern holds the term's."""

from dataclasses import replace

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import zeros_on
from gpuplast.backend import BlockMatrix, Pattern, graphs
from gpuplast.backend.base import Work
from gpuplast.linalg.small import by_entry


class BlockScatter:
    """Knows where the blocks of a symmetric matrix, stored with both triangles, go in the body's.

    The body's matrix stores only about half of its blocks, so the others are left out.
    """

    def __init__(self, layout: Layout, pattern: Pattern) -> None:
        self._backend, self._dimension = layout.backend, layout.dimension
        self._source = pattern.host
        self._target: Pattern | None = None

    def add(self, blocks: Array, free: Array, matrix: BlockMatrix, share: Array = 1.0) -> None:
        """Add `share` times `blocks` to `matrix`, in the rows and columns where `free` is 1.

        It never waits for the back end, but it allocates, and so cannot be recorded.
        """
        if matrix.pattern is not self._target:
            self._find_places(matrix.pattern)
        take, masks = self._backend.take_rows, free.reshape(-1, self._dimension)
        rows, columns = take(masks, self._rows).T, take(masks, self._columns).T
        added, sums = take(blocks, self._sources), take(matrix.values, self._targets)
        self._backend.fused(_add_masked, share, by_entry(added), rows, columns, by_entry(sums))
        self._backend.put_rows(sums, self._targets, matrix.values)

    def _find_places(self, pattern: Pattern) -> None:
        self._target, source = pattern, self._source
        stored, places = _stored_in(pattern.host, source)
        indices = stored, places, source.block_rows()[stored], source.columns[stored]
        self._sources, self._targets, self._rows, self._columns = (
            self._backend.to_device(each.astype(np.int64)) for each in indices
        )


class GaugeAssembly:
    """Adds Gᵀ D G to a matrix, for the blocks D that are in `moduli` (d, d, points).

    `scatter` is the transpose of `gather`, and shares its values. Unlike a `Congruence`, it forms
    only the blocks that the matrix stores, and only in the free rows and columns.
    """

    def __init__(self, layout: Layout, gather: BlockMatrix, scatter: BlockMatrix) -> None:
        self._layout, self._gather, self._scatter = layout, gather, scatter
        diagonal = Pattern.identity(gather.pattern.row_count)
        self._moduli = zeros_on(layout.backend, diagonal, layout.dimension)
        self.moduli = by_entry(self._moduli.values)
        self._target: Pattern | None = None

    def add_to(self, matrix: BlockMatrix, free: Array) -> None:
        if matrix.pattern is not self._target:
            self._prepare_for(matrix.pattern)
        backend, gather = self._layout.backend.alone(), self._gather
        masks = backend.take_rows(free.reshape(-1, self._layout.dimension), self._columns)
        backend.fused(_mask_columns, by_entry(gather.values), masks.T, by_entry(self._masked))
        self._multiply()
        sums = backend.take_rows(matrix.values, self._places)
        backend.fused(_add, self._product.values.reshape(-1), sums.reshape(-1))
        backend.put_rows(sums, self._places, matrix.values)

    def _prepare_for(self, target: Pattern) -> None:
        """Make room for those blocks of the product that the `target` stores: about half."""
        backend, moduli = self._layout.backend.alone(), self._moduli
        self._masked = backend.xp.zeros_like(self._gather.values)  # G, in the free columns
        gather, scatter = (
            replace(each, values=self._masked) for each in (self._gather, self._scatter)
        )
        whole = graphs.product(scatter.pattern.host, gather.pattern.host)
        stored, places = _stored_in(target.host, whole)
        starts = np.asarray(stored.searchsorted(whole.row_starts))
        half = Pattern.stored(starts, whole.columns[stored], whole.column_count)
        product = zeros_on(backend, half, self._layout.dimension)
        halfway = BlockMatrix(gather.pattern, backend.xp.zeros_like(gather.values))

        def multiply() -> None:
            backend.multiply_matrices(moduli, gather, halfway)
            backend.multiply_matrices(scatter, halfway, product)

        self._target, self._product = target, product
        self._multiply: Work = backend.recorded(multiply)
        self._places, self._columns = (
            backend.to_device(each.astype(np.int64))
            for each in (places, gather.pattern.host.columns)
        )


def _stored_in(target: Pattern, source: Pattern) -> tuple[HostArray, HostArray]:
    """The blocks of `source` that `target` stores, and their places there."""
    keys, wanted = (
        each.block_rows() * np.int64(source.row_count) + each.columns for each in (target, source)
    )
    places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    stored = np.flatnonzero(keys[places] == wanted)
    return stored, places[stored]


def _add_masked(
    xp: Namespace, share: Array, blocks: Array, rows: Array, columns: Array, sums: Array
) -> None:
    sums += share * blocks * rows[:, None] * columns[None]


def _mask_columns(xp: Namespace, blocks: Array, columns: Array, out: Array) -> None:
    out[...] = blocks * columns[None]


def _add(xp: Namespace, values: Array, sums: Array) -> None:
    sums += values
