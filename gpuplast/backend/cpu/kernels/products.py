"""The product of two block matrices, into a pattern that is known."""

from typing import Any

from gpuplast.backend.cpu.compiler import Array, kernel
from gpuplast.backend.cpu.kernels.blocks import (
    add_block_product,
    load,
    store,
    transposed,
)
from gpuplast.backend.cpu.kernels.matrices import Matrix
from gpuplast.backend.cpu.kernels.simd import zeros


@kernel
def block_of(matrix: Matrix, row: int, k: int, height: int, width: int) -> tuple[Any, Any]:
    """The column and the values of a row's block k. The stored ones come first."""
    starts, columns, mirror_starts, mirror_columns, places, values = matrix
    at, block, column = starts[row] + k, zeros(values, height * width), 0
    if at < starts[row + 1]:
        column, block = columns[at], load(values, at, height * width)
    else:
        at += mirror_starts[row] - starts[row + 1]
        column = mirror_columns[at]
        block = transposed(load(values, places[at], height * width), width)
    return column, block


def row_length(matrix: Matrix, row: int) -> int:
    return matrix[0][row + 1] - matrix[0][row] + matrix[2][row + 1] - matrix[2][row]  # type: ignore[no-any-return]


@kernel
def multiply(
    task: int, height: int, inner: int, width: int,
    left: Matrix, right: Matrix, out: Matrix, places_by_task: Array,
) -> None:  # fmt: skip
    """out = left · right.

    `places_by_task` is scratch memory for each column's place in a row, and need not be cleared.
    """
    starts, columns, _, _, _, values = out
    places, tasks, rows = places_by_task[task], len(places_by_task), len(starts) - 1
    for row in range(rows * task // tasks, rows * (task + 1) // tasks):
        first, length = starts[row], starts[row + 1] - starts[row]
        for slot in range(length):
            places[columns[first + slot]] = slot
            store(values, first + slot, zeros(values, height * width))
        for k in range(row_length(left, row)):
            middle, factor = block_of(left, row, k, height, inner)
            for m in range(row_length(right, middle)):
                column, other = block_of(right, middle, m, inner, width)
                place = places[column]
                if 0 <= place < length and columns[first + place] == column:
                    total = load(values, first + place, height * width)
                    store(values, first + place, add_block_product(total, factor, other, inner))
