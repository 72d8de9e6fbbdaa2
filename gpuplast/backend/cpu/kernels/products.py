"""The product of two block matrices, into a pattern that is known."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.blocks import (
    add_block_product,
    load,
    store,
    transposed,
    zero_block,
)
from gpuplast.backend.cpu.kernels.jit import Size, inlined, kernel
from gpuplast.backend.cpu.kernels.matrices import Matrix


@inlined
def _block(matrix: Matrix, row: int, k: int, height: Size, width: Size) -> tuple[Any, Any]:
    """The column and the values of a row's block k. The stored ones come first."""
    starts, columns, mirror_starts, mirror_columns, places, values = matrix
    at = np.uint64(starts[row] + k)
    if starts[row] + k < starts[row + 1]:
        return np.uint32(columns[at]), load(values, at, height, width)
    at = np.uint64(mirror_starts[row] + k - (starts[row + 1] - starts[row]))
    return np.uint32(mirror_columns[at]), transposed(load(values, places[at], width, height), width)


@inlined
def _length(matrix: Matrix, row: int) -> int:
    return matrix[0][row + 1] - matrix[0][row] + matrix[2][row + 1] - matrix[2][row]  # type: ignore[no-any-return]


@kernel
def multiply(
    task: int, height: Size, inner: Size, width: Size,
    left: Matrix, right: Matrix, out: Matrix, places_by_task: HostArray,
) -> None:  # fmt: skip
    """`places_by_task` has room for each column's place in a row. It need not be cleared."""
    starts, columns, _, _, _, values = out
    places, tasks, rows = places_by_task[task], len(places_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        first, length = np.uint64(starts[row]), np.uint64(starts[row + 1] - starts[row])
        for own in range(length):
            places[np.uint32(columns[first + own])] = own
            store(values, first + own, zero_block(values, height, width))
        for k in range(_length(left, row)):
            middle, factor = _block(left, row, k, height, inner)
            for m in range(_length(right, middle)):
                column, other = _block(right, middle, m, inner, width)
                place = np.uint64(places[column])
                if place < length and columns[first + place] == column:
                    total = load(values, first + place, height, width)
                    store(values, first + place, add_block_product(total, factor, other, inner))
