"""Products of block matrices and vectors, and the smoother. Sums have the vectors' precision."""

from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, call, kernel, scratch
from gpuplast.backend.cpu.compiler.values import INTEGER
from gpuplast.backend.cpu.kernels.blocks import (
    add_row_products,
    combined_rows,
    load,
    load_rows,
    prefetch,
    row_totals,
    store,
    trimmed,
    zero_row,
    zero_rows,
)

Matrix: TypeAlias = tuple[Array, Array, Array, Array, Array, Array]
"""The arrays of a matrix, as `BlockMatrix.arrays` gives them."""

_SPARE = 8  # rows that take what belongs to other tiles; several, so that no add waits for another
_AHEAD = 48  # blocks by which prefetching runs ahead


@kernel
def _finish(row: int, product: Any, base: Array, out: Array) -> None:
    store(out, row, product + load(base, row, len(product)) if len(base) else product)


@kernel
def multiply(
    task: int, rows: int, height: int, width: int, matrix: Matrix,
    x: Array, scale: float, base: Array, out: Array,
) -> None:  # fmt: skip
    """out = base + scale · A x, for a matrix whose blocks are all stored."""
    starts, columns, _, _, _, values = matrix
    for row in range(task * rows, min((task + 1) * rows, len(starts) - 1)):
        totals = zero_rows(x, height, width)
        for k in range(starts[row], starts[row + 1]):
            prefetch(values, (k + _AHEAD) * height * width)
            block = load_rows(values, k, x, height, width)
            totals = add_row_products(totals, block, load(x, columns[k], width))
        _finish(row, row_totals(totals, width) * scale, base, out)


@kernel
def multiply_transposed(
    task: int, rows: int, height: int, width: int, matrix: Matrix,
    x: Array, scale: float, base: Array, out: Array,
) -> None:  # fmt: skip
    """out = base + scale · A x, for a matrix whose blocks are all mirrored."""
    _, _, starts, columns, places, values = matrix
    for row in range(task * rows, min((task + 1) * rows, len(starts) - 1)):
        total = zero_row(x, height)
        for k in range(starts[row], starts[row + 1]):
            ahead = places[min(k + _AHEAD, len(places) - 1)]
            prefetch(values, ahead * height * width)
            prefetch(values, (ahead + 1) * height * width - 1)
            block = load_rows(values, places[k], x, width, height)
            total += combined_rows(block, load(x, columns[k], width))
        _finish(row, trimmed(total, height) * scale, base, out)


@kernel
def _clear(pending: Array) -> None:
    for k in range(len(pending)):
        pending[k] = 0.0


@kernel
def _symmetric_row(
    height: int, matrix: Matrix, x: Array, first: int, row: int, pending: Array
) -> Any:
    """A row of A x, once the earlier rows of the tile have left their share in `pending`."""
    starts, columns, _, _, _, values = matrix
    x_row, earlier, totals = (
        load(x, row, height),
        pending[row - first],
        zero_rows(x, height, height),
    )
    for k in range(starts[row], starts[row + 1]):
        prefetch(values, (k + _AHEAD) * height * height)
        block = load_rows(values, k, x, height, height)
        totals = add_row_products(totals, block, load(x, columns[k], height))
        place = _place(columns[k] - first, k, pending)
        pending[place] += combined_rows(block, x_row)
    return row_totals(totals, height) + trimmed(earlier, height)


def _place(row: Any, k: Any, pending: Array) -> Any:
    """The place in `pending` for a row that is counted from the tile's start.

    Rows outside the tile go to the spare places. Read as unsigned, one before the tile lies beyond
    it.
    """
    return call("umin.i64", INTEGER, row, pending.shape[0] - _SPARE + k % _SPARE)


@kernel
def multiply_symmetric(
    task: int, tile: int, height: int, _: int, matrix: Matrix,
    x: Array, scale: float, base: Array, out: Array,
) -> None:  # fmt: skip
    """out = base + scale · A x, for a symmetric matrix.

    A task is a tile, so it reads each block once and adds to no other task's rows.
    """
    pending = scratch(zero_row(x, height), tile + _SPARE)
    _clear(pending)
    for row in range(task * tile, min((task + 1) * tile, len(matrix[0]) - 1)):
        product = _symmetric_row(height, matrix, x, task * tile, row, pending)
        _finish(row, product * scale, base, out)


@kernel
def multiply_floating(
    task: int, tile: int, height: int, floating: Array, matrix: Matrix,
    x: Array, scale: float, base: Array, out: Array,
) -> None:  # fmt: skip
    """As `multiply_symmetric`, but on differences of x: see `BlockMatrix.floating`."""
    starts, columns, _, _, _, values = matrix
    pending, first = scratch(zero_row(x, height), tile + _SPARE), task * tile
    _clear(pending)
    for row in range(first, min(first + tile, len(starts) - 1)):
        x_row, earlier = load(x, row, height), pending[row - first]
        totals, origin = zero_rows(x, height, height), x_row * load(floating, row, height)
        for k in range(starts[row], starts[row + 1]):
            prefetch(values, (k + _AHEAD) * height * height)
            block, other = load_rows(values, k, x, height, height), load(x, columns[k], height)
            totals = add_row_products(totals, block, other - origin)
            place = _place(columns[k] - first, k, pending)
            pending[place] += combined_rows(
                block, x_row - other * load(floating, columns[k], height)
            )
        _finish(row, (row_totals(totals, height) + trimmed(earlier, height)) * scale, base, out)


@kernel
def smooth(
    task: int, tile: int, height: int, matrix: Matrix, scaling: Array, rhs: Array,
    x: Array, other: Array, weights: tuple[float, float, float],
) -> None:  # fmt: skip
    of_x, of_other, damping = weights
    pending = scratch(zero_row(x, height), tile + _SPARE)
    _clear(pending)
    for row in range(task * tile, min((task + 1) * tile, len(matrix[0]) - 1)):
        product = _symmetric_row(height, matrix, x, task * tile, row, pending)
        inverse = load_rows(scaling, row, x, height, height)  # it is symmetric
        correction = combined_rows(inverse, load(rhs, row, height) - product)
        result = load(x, row, height) * of_x + trimmed(correction, height) * damping
        store(other, row, result + load(other, row, height) * of_other if of_other else result)
