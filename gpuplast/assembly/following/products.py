"""Sparse matrices of gauges, and products of matrices that change only their values."""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, entries_of
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import block_matrix, transposed, zeros_on
from gpuplast.backend import Backend, BlockMatrix, Pattern, graphs


def gauges_of(layout: Layout, matrix: Any, points: HostArray, count: int) -> BlockMatrix:
    """Some `points` of a matrix that reads `count` vectors for each, from u in the user's order."""
    d = layout.dimension
    rows, columns = entries_of(points, count * d), entries_of(layout.user_nodes, d)
    return block_matrix(layout, matrix.tocsr()[rows][:, columns])


def room_for_product(backend: Backend, left: BlockMatrix, right: BlockMatrix) -> BlockMatrix:
    pattern = graphs.product(left.pattern.host, right.pattern.host)
    return zeros_on(backend, pattern, left.block_shape[0])


def by_point(
    backend: Backend, count: int, height: int, width: int, d: int
) -> tuple[BlockMatrix, Array]:
    """A matrix with `height` by `width` blocks for each of `count` points, along its diagonal.

    With it comes a view of its values for array code: (height, d, width, d, points).
    """
    columns = entries_of(np.repeat(np.arange(count), height), width)
    pattern = Pattern.stored(width * np.arange(count * height + 1), columns, count * width)
    matrix = zeros_on(backend, pattern, d)
    return matrix, matrix.values.reshape(count, height, width, d, d).transpose(1, 3, 2, 4, 0)


class Congruence:
    """The `product` Gᵀ D G, for matrices whose values may change."""

    def __init__(self, backend: Backend, gauges: BlockMatrix, moduli: BlockMatrix) -> None:
        scatter, halfway = transposed(backend, gauges), room_for_product(backend, moduli, gauges)
        product = self.product = room_for_product(backend, scatter, halfway)

        def multiply() -> None:
            backend.multiply_matrices(moduli, gauges, halfway)
            backend.multiply_matrices(scatter, halfway, product)

        self.update = backend.recorded(multiply)
