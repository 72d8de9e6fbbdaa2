"""Adding the matrix of one term to the body's matrix, whose pattern holds the term's."""

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.assembly.layout import Layout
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
        keys, wanted = (
            each.block_rows() * np.int64(source.row_count) + each.columns
            for each in (pattern.host, source)
        )
        places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        stored = np.flatnonzero(keys[places] == wanted)
        indices = stored, places[stored], source.block_rows()[stored], source.columns[stored]
        self._sources, self._targets, self._rows, self._columns = (
            self._backend.to_device(each.astype(np.int64)) for each in indices
        )


class GaugeAssembly:
    """Adds Gᵀ D G to a matrix, for the blocks D that are in `moduli` (d, d, points)."""

    def __init__(self, layout: Layout, gather: BlockMatrix, scatter: BlockMatrix) -> None:
        backend, d = layout.backend.alone(), layout.dimension

        def matrix_on(pattern: Pattern) -> BlockMatrix:
            values = backend.xp.zeros((len(pattern.columns), d, d))
            return BlockMatrix(pattern.moved(backend.to_device), values)

        moduli = matrix_on(Pattern.identity(gather.pattern.row_count))
        halfway = BlockMatrix(gather.pattern, backend.xp.zeros_like(gather.values))
        product = matrix_on(graphs.product(scatter.pattern.host, gather.pattern.host))

        def multiply() -> None:
            backend.multiply_matrices(moduli, gather, halfway)
            backend.multiply_matrices(scatter, halfway, product)

        self.moduli, self._product = by_entry(moduli.values), product
        self._multiply: Work = backend.recorded(multiply)
        self._into_body = BlockScatter(layout, product.pattern)

    def add_to(self, matrix: BlockMatrix, free: Array) -> None:
        self._multiply()
        self._into_body.add(self._product.values, free, matrix)


def _add_masked(
    xp: Namespace, share: Array, blocks: Array, rows: Array, columns: Array, sums: Array
) -> None:
    sums += share * blocks * rows[:, None] * columns[None]
