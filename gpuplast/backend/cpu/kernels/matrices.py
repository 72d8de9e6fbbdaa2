"""Products of block matrices and vectors, and the smoother. Sums have the vectors' precision."""

from typing import Any, TypeAlias

import numpy as np

from gpuplast.arrays import HostArray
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
from gpuplast.backend.cpu.kernels.jit import Size, inlined, kernel
from gpuplast.backend.cpu.kernels.simd import scratch

Matrix: TypeAlias = tuple[HostArray, HostArray, HostArray, HostArray, HostArray, HostArray]
"""As in `BlockMatrix.arrays`."""

_ONE = (0,)
_SPARE = 8  # rows that take what belongs to other tiles; several, so that no add waits for another
_AHEAD = 48  # blocks


@inlined
def _finish(row: int, height: Size, product: Any, base: HostArray, out: HostArray) -> None:
    store(out, row, product + load(base, row, height, _ONE) if len(base) else product)


@kernel
def multiply(
    task: int, rows: int, height: Size, width: Size, matrix: Matrix,
    x: HostArray, scale: float, base: HostArray, out: HostArray,
) -> None:  # fmt: skip
    """For a matrix whose blocks are all stored as they are."""
    starts, columns, _, _, _, values = matrix
    for row in range(task * rows, min((task + 1) * rows, len(starts) - 1)):
        totals = zero_rows(x, height, width)
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            prefetch(values, (np.int64(k) + _AHEAD) * len(height) * len(width))
            block = load_rows(values, k, totals, width)
            totals = add_row_products(totals, block, load(x, columns[k], _ONE, width))
        _finish(row, height, row_totals(totals, width) * scale, base, out)


@kernel
def multiply_transposed(
    task: int, rows: int, height: Size, width: Size, matrix: Matrix,
    x: HostArray, scale: float, base: HostArray, out: HostArray,
) -> None:  # fmt: skip
    """For one whose blocks are all mirrored."""
    _, _, starts, columns, places, values = matrix
    like = zero_rows(x, width, height)
    for row in range(task * rows, min((task + 1) * rows, len(starts) - 1)):
        total = zero_row(x, height)
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            ahead = places[min(k + np.uint64(_AHEAD), np.uint64(len(places) - 1))]
            prefetch(values, ahead * len(height) * len(width))
            prefetch(values, (ahead + 1) * len(height) * len(width) - 1)
            block = load_rows(values, places[k], like, height)
            total += combined_rows(block, load(x, columns[k], _ONE, width))
        _finish(row, height, trimmed(total, height) * scale, base, out)


@inlined
def _symmetric_row(
    height: Size, matrix: Matrix, x: HostArray, first: int, row: int, pending: Any
) -> Any:
    """A row of A x, once the earlier rows of the tile have left their share in `pending`."""
    starts, columns, _, _, _, values = matrix
    own, earlier = load(x, row, height, _ONE), pending[np.uint64(row - first)]
    totals, tile = zero_rows(x, height, height), np.uint64(len(pending) - _SPARE)
    for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        prefetch(values, (np.int64(k) + _AHEAD) * len(height) ** 2)
        block = load_rows(values, k, totals, height)
        totals = add_row_products(totals, block, load(x, columns[k], _ONE, height))
        place = min(np.uint64(columns[k] - first), tile + k % np.uint64(_SPARE))
        pending[place] += combined_rows(block, own)
    return row_totals(totals, height) + trimmed(earlier, height)


@kernel
def multiply_symmetric(
    task: int, tile: int, height: Size, _: Size, matrix: Matrix,
    x: HostArray, scale: float, base: HostArray, out: HostArray,
) -> None:  # fmt: skip
    """A task is a tile, so it reads each block once and adds to no other task's rows."""
    pending = scratch(zero_row(x, height), (tile + _SPARE,))
    for k in range(len(pending)):
        pending[k] = zero_row(x, height)
    for row in range(task * tile, min((task + 1) * tile, len(matrix[0]) - 1)):
        product = _symmetric_row(height, matrix, x, task * tile, row, pending)
        _finish(row, height, product * scale, base, out)


@kernel
def multiply_floating(
    task: int, tile: int, height: Size, floating: HostArray, matrix: Matrix,
    x: HostArray, scale: float, base: HostArray, out: HostArray,
) -> None:  # fmt: skip
    """The same with `BlockMatrix.floating`."""
    starts, columns, _, _, _, values = matrix
    pending, first = scratch(zero_row(x, height), (tile + _SPARE,)), task * tile
    for k in range(len(pending)):
        pending[k] = zero_row(x, height)
    for row in range(first, min(first + tile, len(starts) - 1)):
        own, earlier = load(x, row, height, _ONE), pending[np.uint64(row - first)]
        totals, origin = zero_rows(x, height, height), own * load(floating, row, height, _ONE)
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            prefetch(values, (np.int64(k) + _AHEAD) * len(height) ** 2)
            block, other = load_rows(values, k, totals, height), load(x, columns[k], _ONE, height)
            totals = add_row_products(totals, block, other - origin)
            place = min(np.uint64(columns[k] - first), np.uint64(tile) + k % np.uint64(_SPARE))
            pending[place] += combined_rows(
                block, own - other * load(floating, columns[k], _ONE, height)
            )
        _finish(
            row, height, (row_totals(totals, height) + trimmed(earlier, height)) * scale, base, out
        )


@kernel
def smooth(
    task: int, tile: int, height: Size, matrix: Matrix, scaling: HostArray, rhs: HostArray,
    x: HostArray, other: HostArray, weights: tuple[float, float, float],
) -> None:  # fmt: skip
    of_x, of_other, damping = weights
    pending = scratch(zero_row(x, height), (tile + _SPARE,))
    for k in range(len(pending)):
        pending[k] = zero_row(x, height)
    for row in range(task * tile, min((task + 1) * tile, len(matrix[0]) - 1)):
        product = _symmetric_row(height, matrix, x, task * tile, row, pending)
        inverse = load_rows(scaling, row, zero_rows(x, height, height), height)  # it is symmetric
        correction = combined_rows(inverse, load(rhs, row, height, _ONE) - product)
        result = load(x, row, height, _ONE) * of_x + trimmed(correction, height) * damping
        store(
            other, row, result + load(other, row, height, _ONE) * of_other if of_other else result
        )
