"""Products of block matrices on the host, for setting up multigrid."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.blocks import add_block_product, load, store, zero_block
from gpuplast.backend.cpu.jit import (
    Size,
    helper,
    parallel_range,
    signed,
    size,
    thread_count,
    threaded,
)
from gpuplast.backend.structures import BlockMatrix

_Arrays = tuple[HostArray, HostArray, HostArray]  # row starts, columns, values


class TripleProduct:
    """R A P, for any A with the pattern that it was made for. R A is never stored."""

    def __init__(self, left: BlockMatrix, middle: BlockMatrix, right: BlockMatrix) -> None:
        self._left, self._right = left, right
        half = _graph(left) @ _graph(middle)
        self._widest = int(np.diff(half.indptr).max())
        pattern = half @ _graph(right)
        pattern.sort_indices()
        self._row_starts = pattern.indptr.astype(np.int64)
        self._columns = pattern.indices.astype(np.int32, copy=False)

    def __call__(self, middle: BlockMatrix) -> BlockMatrix:
        left, right = self._left, self._right
        values = np.zeros((len(self._columns), left.block_shape[0], right.block_shape[1]))
        product = BlockMatrix(self._row_starts, self._columns, values, right.column_count)
        tasks = thread_count()
        _triple_product(
            size(left.block_shape[0]),
            size(middle.block_shape[0]),
            size(right.block_shape[1]),
            *left.arrays,
            *middle.arrays,
            *right.arrays,
            *product.arrays,
            np.full((tasks, middle.column_count), -1, dtype=np.int32),
            np.empty((tasks, right.column_count), dtype=np.int32),
            np.empty((tasks, self._widest), dtype=np.int32),
            np.empty((tasks, self._widest, *left.block_shape)),
        )
        return product


def _graph(matrix: BlockMatrix) -> Any:
    index = np.int32 if len(matrix.columns) < 2**31 else np.int64
    arrays = (
        np.ones(len(matrix.columns), dtype=bool),
        matrix.columns,
        matrix.row_starts.astype(index),
    )
    return csr_array(arrays, shape=(matrix.row_count, matrix.column_count))


@helper
def _product_row(
    height: Size,
    inner: Size,
    width: Size,
    left: _Arrays,
    middle: _Arrays,
    right: _Arrays,
    out: _Arrays,
    scratch: tuple[HostArray, HostArray, HostArray, HostArray],
    row: int,
) -> None:
    # The row of R A is gathered in `blocks`, at `columns`; `places` is the inverse of that list.
    places, out_places, columns, blocks = scratch
    count = 0
    for k in range(np.uint64(left[0][row]), np.uint64(left[0][row + 1])):
        factor, node = load(left[2], k, height, inner), np.uint32(left[1][k])
        for m in range(np.uint64(middle[0][node]), np.uint64(middle[0][node + 1])):
            column = np.uint32(middle[1][m])
            if places[column] < 0:
                places[column], columns[count] = count, column
                store(blocks, count, zero_block(blocks, height, inner))
                count += 1
            total = load(blocks, places[column], height, inner)
            total = add_block_product(total, factor, load(middle[2], m, inner, inner), inner)
            store(blocks, places[column], total)
    first = out[0][row]
    for place in range(out[0][row + 1] - first):
        out_places[out[1][first + place]] = place
    for place in range(count):
        factor, node = load(blocks, place, height, inner), np.uint32(columns[place])
        places[node] = -1
        for m in range(np.uint64(right[0][node]), np.uint64(right[0][node + 1])):
            target = first + out_places[np.uint32(right[1][m])]
            total = load(out[2], target, height, width)
            total = add_block_product(total, factor, load(right[2], m, inner, width), inner)
            store(out[2], target, total)


@threaded
def _triple_product(
    height: Size, inner: Size, width: Size,
    left_starts: HostArray, left_columns: HostArray, left_values: HostArray,
    middle_starts: HostArray, middle_columns: HostArray, middle_values: HostArray,
    right_starts: HostArray, right_columns: HostArray, right_values: HostArray,
    out_starts: HostArray, out_columns: HostArray, out_values: HostArray,
    places: HostArray, out_places: HostArray, columns: HostArray, blocks: HostArray,
) -> None:  # fmt: skip
    tasks, rows = len(places), len(left_starts) - 1
    for task in parallel_range(tasks):
        for row in range(rows * signed(task) // tasks, rows * (signed(task) + 1) // tasks):
            _product_row(
                height, inner, width,
                (left_starts, left_columns, left_values),
                (middle_starts, middle_columns, middle_values),
                (right_starts, right_columns, right_values),
                (out_starts, out_columns, out_values),
                (places[task], out_places[task], columns[task], blocks[task]),
                row,
            )  # fmt: skip
